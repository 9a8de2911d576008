// Package stationary evaluates the squared-exponential and Matérn kernels, a tile at a time.
package stationary

import (
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/metric"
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
	metric.Embedding // in which the distance is r
	product          bool
}

// New prepares k, which has a matrix, or lengthscales as a Metric takes them.
func New(k kernels.Kernel, m metric.Metric) (s *Kernel, err error) {
	shape, ok := shapes[k.Family.Smoothness()]
	if !ok {
		return nil, field.Errorf("family", "%v is not a stationary kernel that the sampler knows", k.Family)
	}
	s = &Kernel{shape: shape, product: !shape.smooth && len(m) > 1 && k.Family.Factorises(len(m))}
	if len(k.Matrix) > 0 {
		s.Embedding, err = m.Whitening(k.Matrix, s.rate)
	} else {
		s.Embedding = m.Embedding(k.Lengthscales, s.rate)
	}
	return s, err
}

// Radial reports whether the kernel depends only on the distance, once each axis is multiplied by its Scale.
// Drift and Bend then hold in every direction.
func (k *Kernel) Radial() bool { return !k.product && k.Aligned() }

// Cost returns roughly how many nanoseconds one value takes.
func (k *Kernel) Cost() float64 {
	if k.product {
		return 3 * float64(k.Dim())
	}
	return 3 + float64(k.Dim())/8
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
			k.Squares((*vec.Block)(dst[i:]), points, x)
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
	k.Squares(slopes, points, x)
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
	for d := range k.Lengths() {
		k.LengthSquares(shares, d, points, x)
		sum := 0.0
		for r := range shares {
			sum += floats.Dot(shares[r][:], slopes[r][:])
		}
		grad[d] += factor * sum
	}
}

func (k *Kernel) multiply(dst *vec.Block, points []vec.Column, x []vec.Row) {
	var factor vec.Block
	for d := range points {
		k.SlotSquares(&factor, d, points, x)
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
	r := h * k.Scale(axis)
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
	return k.bend * math.Pow(h*k.Scale(axis), k.order)
}
