// Package axis provides the one-dimensional factors of the kernels that factorise,
// and their integrals, in double-double arithmetic.
//
// Integrals are given as means over an interval, so that they stay of order one however
// narrow it is. Their absolute error is a few times dd.Epsilon for every lengthscale.
// Points may lie anywhere, inside the interval or not.
package axis

import (
	"fmt"
	"math"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
)

// Kernel is a stationary kernel on the line, with k(x, x) = 1. In terms of
// z = rate·|a - b| it is exp(-z²/2), or a polynomial times exp(-z).
type Kernel struct {
	rate  dd.Float
	order int // the number of coefficients of that polynomial; 0 for the squared exponential
}

// maxOrder is the order of Matérn 5/2.
const maxOrder = 3

// New returns one factor of family, which must be SE or a Matérn, radial or product.
func New(family kernels.Family, lengthscale float64) Kernel {
	nu, order := family.Smoothness(), 0
	if !math.IsInf(nu, 1) {
		order = int(nu + 0.5)
	}
	if nu == 0 || order > maxOrder {
		panic(fmt.Sprintf("axis: %v has no one-dimensional factor", family))
	}
	root := dd.Sqrt(dd.From(float64(max(1, 2*order-1))))
	return Kernel{rate: root.Div(dd.From(lengthscale)), order: order}
}

// far is a scaled distance at which every kernel has underflowed.
const far = 1e30

// offset returns rate·(a - b), limited to ±far so that its powers stay finite.
func (k Kernel) offset(a, b float64) dd.Float {
	if math.Abs(a-b)*k.rate.Hi > far {
		return dd.From(math.Copysign(far, a-b))
	}
	return dd.Diff(a, b).Mul(k.rate)
}

// At returns k(a, b).
func (k Kernel) At(a, b float64) dd.Float {
	z := k.offset(a, b).Abs()
	if k.order == 0 {
		return gauss(z, 0.5)
	}
	return k.polynomial(z)[0].Mul(dd.Exp(z.Neg()))
}

// Interval is a kernel with a range to average over.
type Interval struct {
	kernel       Kernel
	lower, upper float64
	width        dd.Float // scaled by the rate
}

// Over returns the interval from lower to upper, which may be equal.
func (k Kernel) Over(lower, upper float64) Interval {
	return Interval{k, lower, upper, k.offset(upper, lower)}
}

// narrow reports whether the kernel is constant on the interval, to working precision.
func (v *Interval) narrow() bool { return v.width.Hi < 1e-34 }

// Single returns the mean of k(t, x) over t.
func (v *Interval) Single(x float64) dd.Float {
	switch {
	case v.narrow():
		return v.kernel.At(v.lower, x)
	case v.kernel.order == 0:
		return v.singleSE(x)
	default:
		return v.singleMatern(x)
	}
}

// Site is a point with the work that all its pair integrals over one interval share.
type Site struct {
	x float64
	// For the squared exponential, the scaled offsets of the ends of the interval from x.
	from, to dd.Float
	// For Matérn, the integrals of k(t, x)·zʲe⁻ᶻ over the parts of the interval below
	// and above x, where z is the scaled distance from the point of the interval nearest to x.
	below, above [maxOrder]dd.Float
}

// Site prepares x for Pair.
func (v *Interval) Site(x float64) Site {
	if v.narrow() || v.kernel.order == 0 {
		return Site{x: x, from: v.kernel.offset(v.lower, x), to: v.kernel.offset(v.upper, x)}
	}
	return v.siteMatern(x)
}

// Pair returns the mean of k(t, a)·k(t, b) over t.
func (v *Interval) Pair(a, b *Site) dd.Float {
	if a.x > b.x {
		a, b = b, a
	}
	switch {
	case v.narrow():
		return v.kernel.At(v.lower, a.x).Mul(v.kernel.At(v.lower, b.x))
	case v.kernel.order == 0:
		return v.pairSE(a, b)
	default:
		return v.pairMatern(a, b)
	}
}

// Double returns the mean of k(t, u) over both t and u.
func (v *Interval) Double() dd.Float {
	if v.narrow() {
		return dd.One
	}
	// The distance z between t and u has density 2(width - z)/width².
	var mass, moment dd.Float
	if v.kernel.order == 0 {
		mass, moment = halfMomentsSE(v.width)
	} else {
		p, m := v.kernel.polynomial(dd.Float{}), decayMoments(v.width, 1)
		mass, moment = dd.Dot(p[:], m[:]), dd.Dot(p[:], m[1:])
	}
	return mass.Sub(moment.Div(v.width)).Div(v.width).Scale(2)
}
