// Package stationary evaluates the squared-exponential and Matérn kernels, a tile at a time.
//
// Points are first embedded: scaled so that plain Euclidean distance is what the
// kernel needs, with the categorical coordinates last.
package stationary

import (
	"math"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
)

// shape is a kernel in one dimension. With r = rate × distance in lengthscales, it is
// exp(-r²) if smooth, and (1 + c1·r + c2·r²) exp(-r) otherwise.
type shape struct {
	smooth       bool
	rate, c1, c2 float64
	// Over a step of r, linear interpolation errs by at most bend·r^order in the RKHS norm.
	bend, order float64
}

// shapes has the kernels that package vec can evaluate, by kernels.Family.Smoothness.
//
// Where k has a fourth derivative, bend is √k⁗(0) / 8. For the rougher kernels it follows
// from integrating min(ω²r²/8, 2)² against the tail of the spectral density.
var shapes = map[float64]shape{
	0.5:         {rate: 1, bend: math.Sqrt(8 / (3 * math.Pi)), order: 0.5},
	1.5:         {rate: math.Sqrt(3), c1: 1, bend: math.Sqrt(1 / (3 * math.Pi)), order: 1.5},
	2.5:         {rate: math.Sqrt(5), c1: 1, c2: 1. / 3, bend: 1. / 8, order: 2},
	math.Inf(1): {smooth: true, rate: math.Sqrt(0.5), bend: math.Sqrt(12) / 8, order: 2},
}

// Kernel is a kernel with k(x, x) = 1. It is safe for concurrent use.
type Kernel struct {
	shape
	product bool
	scales  []float64   // r per unit length, along each axis
	slots   []int       // each axis's place in an embedded point
	caps    []float64   // r² between two categories, for the last slots
	whiten  [][]float64 // the rows of a triangular embedding, in place of scales and slots
}

// New prepares k, which has one lengthscale per axis or a matrix. On a categorical
// axis, coordinates are whole numbers and all that differ are a unit apart.
func New(k kernels.Kernel, categorical []bool) (*Kernel, error) {
	shape, ok := shapes[k.Family.Smoothness()]
	if !ok {
		return nil, field.Errorf("family", "%v is not a stationary kernel that the sampler knows", k.Family)
	}
	dim := len(categorical)
	s := &Kernel{shape: shape, scales: make([]float64, dim), slots: make([]int, dim)}
	s.product = !s.smooth && dim > 1 && k.Family.Factorises(dim)
	if len(k.Matrix) > 0 {
		return s, s.setMatrix(mat.NewSymDense(dim, k.Matrix))
	}
	slot := 0
	for _, last := range []bool{false, true} {
		for d, l := range k.Lengthscales {
			if categorical[d] != last {
				continue
			}
			s.scales[d], s.slots[d] = s.rate/l, slot
			slot++
			if last {
				s.caps = append(s.caps, s.scales[d]*s.scales[d])
			}
		}
	}
	return s, nil
}

// setMatrix embeds by C⁻¹, where M = CCᵀ.
func (k *Kernel) setMatrix(m *mat.SymDense) error {
	var chol mat.Cholesky
	var c, inverse mat.TriDense
	if !chol.Factorize(m) {
		return field.Errorf("matrix", "must be positive definite")
	}
	chol.LTo(&c)
	if inverse.InverseTri(&c) != nil {
		return field.Errorf("matrix", "is too close to singular")
	}
	inverse.ScaleTri(k.rate, &inverse)
	for d := range k.scales {
		k.whiten = append(k.whiten, mat.Row(nil, d, &inverse)[:d+1])
		k.scales[d] = floats.Norm(mat.Col(nil, d, &inverse), 2)
	}
	return nil
}

// Dim returns the number of axes.
func (k *Kernel) Dim() int { return len(k.scales) }

// Radial reports whether the kernel depends only on the distance, once each axis is multiplied by its Scale.
// Drift and Bend then hold in every direction.
func (k *Kernel) Radial() bool { return !k.product && k.whiten == nil }

// Scale returns how much a step along an axis counts.
func (k *Kernel) Scale(axis int) float64 { return k.scales[axis] }

// Cost returns roughly how many nanoseconds one value takes.
func (k *Kernel) Cost() float64 {
	if k.product {
		return 3 * float64(k.Dim())
	}
	return 3 + float64(k.Dim())/8
}

// Embed sets x from a tile of points on the unit scale.
func (k *Kernel) Embed(x, units []vec.Row) {
	for d, scale := range k.scales {
		if k.whiten == nil {
			floats.ScaleTo(x[k.slots[d]][:], scale, units[d][:])
			continue
		}
		x[d] = vec.Row{}
		for j, w := range k.whiten[d] {
			for l := range x[d] {
				x[d][l] += w * units[j][l]
			}
		}
	}
}

// Gather writes up to a tile of points into the lanes of units.
func Gather(units []vec.Row, points ...[]float64) {
	for l, p := range points {
		for d, u := range p {
			units[d][l] = u
		}
	}
}

// Values sets dst[i][l] to the kernel between point i and lane l of x. The points are
// embedded and grouped in fours, each group Dim columns long. len(dst) is a multiple of four.
func (k *Kernel) Values(dst []vec.Row, points []vec.Column, x []vec.Row) {
	dim := k.Dim()
	for i := 0; i < len(dst); i += vec.Rows {
		if k.product {
			k.multiply((*vec.Block)(dst[i:]), points[:dim], x)
		} else {
			vec.Distances((*vec.Block)(dst[i:]), points[:dim], x, k.caps)
		}
		points = points[dim:]
	}
	switch {
	case k.smooth:
		vec.Gaussian(dst)
	case !k.product:
		vec.Matern(dst, k.c1, k.c2)
	}
}

// LengthGradient adds to grad[d] the sum over a block of weight × ∂k/∂(log of lengthscale d), for four
// points and a tile as Values takes them. The kernel must be SE or a radial Matérn 5/2, without a matrix.
// It overwrites scratch.
func (k *Kernel) LengthGradient(grad []float64, weights *vec.Block, points []vec.Column, x []vec.Row, scratch *[2]vec.Block) {
	// Each derivative is -2·dk/d(r²) times the axis's share of r².
	slopes, shares := &scratch[0], &scratch[1]
	vec.Distances(slopes, points[:k.Dim()], x, k.caps)
	factor := 2.0
	if k.smooth {
		vec.Gaussian(slopes[:])
	} else {
		vec.Matern(slopes[:], 1, 0)
		factor = 1. / 3
	}
	for r := range slopes {
		floats.Mul(slopes[r][:], weights[r][:])
	}
	for d, slot := range k.slots {
		vec.Distances(shares, points[slot:slot+1], x[slot:], k.capOf(slot))
		sum := 0.0
		for r := range shares {
			sum += floats.Dot(shares[r][:], slopes[r][:])
		}
		grad[d] += factor * sum
	}
}

// capOf returns the cap of one slot, in a list that is empty unless the slot is categorical.
func (k *Kernel) capOf(slot int) []float64 {
	if i := slot - (k.Dim() - len(k.caps)); i >= 0 {
		return k.caps[i : i+1]
	}
	return nil
}

func (k *Kernel) multiply(dst *vec.Block, points []vec.Column, x []vec.Row) {
	var factor vec.Block
	for d := range points {
		vec.Distances(&factor, points[d:d+1], x[d:], k.capOf(d))
		vec.Matern(factor[:], k.c1, k.c2)
		if d == 0 {
			*dst = factor
			continue
		}
		for r := range dst {
			floats.Mul(dst[r][:], factor[r][:])
		}
	}
}

// Drift bounds the standard deviation of f(x + h·e) - f(x) under the prior, for a step
// of up to h along an axis. It is √(2 - 2k), by bounds that do not cancel.
func (k *Kernel) Drift(axis int, h float64) float64 {
	r := h * k.scales[axis]
	switch {
	case k.smooth:
		return math.Sqrt2 * min(r, 1)
	case k.c1 == 0:
		return math.Sqrt(2 * min(r, 1))
	default:
		return min(r*math.Sqrt(1-2*k.c2), math.Sqrt2)
	}
}

// Bend bounds the prior standard deviation of the error of linear interpolation between
// two points that are h apart along an axis.
func (k *Kernel) Bend(axis int, h float64) float64 {
	return k.bend * math.Pow(h*k.scales[axis], k.order)
}
