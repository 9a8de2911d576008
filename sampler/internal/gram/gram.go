// Package gram keeps the inverse of K + sI for a kernel that factorises, in
// double-double arithmetic, while points come and go.
package gram

import (
	"errors"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
)

// ErrPrecision is returned, wrapped, in place of a result that rounding errors could have spoilt.
var ErrPrecision = errors.New("the points are too dense for the working precision: raise the noise or shorten the lengthscales")

// Inverse holds points and (K + sI)⁻¹. Its exported fields are for reading.
//
// Both updates use the stored inverse alone. It therefore remains the exact inverse of
// a slightly perturbed matrix, and each update adds to the perturbation without
// magnifying it. Mixing in solutions from a separate factor would lose that.
type Inverse struct {
	Axes   []axis.Kernel
	Noise  float64
	Coords [][]float64 // by axis, then by point
	Matrix Triangle

	wear   []float64 // for each point, the sum of its diagonal element's squares over all updates
	broken bool

	// The last call of Variance, which is usually about the point appended next.
	asked, solved []dd.Float
	// Likewise, each axis's last kernel values: those between place and the points.
	last []axisValues
}

type axisValues struct {
	place  float64
	values []dd.Float
}

// New returns an Inverse of no points, with one axis for each lengthscale.
func New(family kernels.Family, lengthscales []float64, noise float64) *Inverse {
	g := &Inverse{Noise: noise, Coords: make([][]float64, len(lengthscales)), last: make([]axisValues, len(lengthscales))}
	for _, l := range lengthscales {
		g.Axes = append(g.Axes, axis.New(family, l))
	}
	return g
}

// Len returns the number of points.
func (g *Inverse) Len() int { return len(g.wear) }

// Prior returns 1 + s, the variance far from every point.
func (g *Inverse) Prior() dd.Float { return dd.Sum(1, g.Noise) }

// Ones returns a vector with a 1 for each point.
func (g *Inverse) Ones() []dd.Float { return slices.Repeat([]dd.Float{dd.One}, g.Len()) }

// MulAxis multiplies each dst[a] by the kernel of axis d between t and point a.
func (g *Inverse) MulAxis(dst []dd.Float, d int, t float64) {
	last := &g.last[d]
	if last.place != t {
		last.place, last.values = t, last.values[:0]
	}
	for _, x := range g.Coords[d][len(last.values):] {
		last.values = append(last.values, g.Axes[d].At(t, x))
	}
	dd.Mul(dst, dst, last.values)
}

// Solve returns (K + sI)⁻¹ y.
func (g *Inverse) Solve(y []dd.Float) []dd.Float {
	x := make([]dd.Float, g.Len())
	g.Matrix.MulVec(x, y)
	return x
}

// Variance returns V at the point whose kernel values are k, which must not change afterwards.
func (g *Inverse) Variance(k []dd.Float) dd.Float {
	if !slices.Equal(k, g.asked) {
		g.asked, g.solved = k, g.Solve(k)
	}
	return g.Prior().Sub(dd.Dot(k, g.solved))
}

// Append adds a point in O(N² + ND). It returns the kernel between it and the others.
func (g *Inverse) Append(x []float64) []dd.Float {
	n, k := g.Len(), g.Ones()
	for d := range g.Axes {
		g.MulAxis(k, d, x[d])
		g.Coords[d] = append(g.Coords[d], x[d])
	}
	variance := g.Variance(k)
	v := g.solved
	g.asked, g.solved = nil, nil
	if !(variance.Hi > g.Noise/2) {
		g.broken = true
	}
	g.Matrix = g.Matrix.Resize(n + 1)
	clear(g.Matrix.Row(n))
	g.Matrix.addOuter(append(v, dd.One.Neg()), variance)
	g.wear = append(g.wear, 0)
	g.addWear()
	return k
}

// Remove deletes point i in O(N² + ND), keeping the order of the others.
func (g *Inverse) Remove(i int) {
	g.asked, g.solved = nil, nil
	g.addWear()
	column := make([]dd.Float, g.Len())
	for j := range column {
		column[j] = g.Matrix.At(i, j)
	}
	pivot := column[i]
	g.Matrix = g.Matrix.Delete(i)
	g.Matrix.addOuter(slices.Delete(column, i, i+1), pivot.Neg())
	g.wear = slices.Delete(g.wear, i, i+1)
	for d, coords := range g.Coords {
		g.Coords[d], g.last[d].values = slices.Delete(coords, i, i+1), g.last[d].values[:0]
	}
}

func (g *Inverse) addWear() {
	for i := range g.wear {
		diagonal := g.Matrix.At(i, i).Hi
		g.wear[i] += diagonal * diagonal
	}
}

// Trace returns the sum of the diagonal of Matrix.
func (g *Inverse) Trace() (sum float64) {
	for i := range g.Len() {
		sum += g.Matrix.At(i, i).Hi
	}
	return sum
}

// Rounding estimates the absolute error of a quadratic form in Matrix and a vector of
// elements up to 1, treating the roundings of all updates as independent. It is +Inf
// once an update has gone visibly wrong.
func (g *Inverse) Rounding() float64 {
	if g.broken {
		return math.Inf(1)
	}
	var sum float64
	for i, wear := range g.wear {
		diagonal := g.Matrix.At(i, i).Hi
		sum += wear + diagonal*diagonal*float64(len(g.Axes))
	}
	return dd.Epsilon * math.Sqrt(sum)
}
