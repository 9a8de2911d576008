package axis

import (
	"math"

	"github.com/repel-dpp/repel/internal/dd"
)

// Negligible is the absolute error in a kernel value that a Panel allows itself. A
// variance of 1e-12 keeps about nine digits in spite of it.
const Negligible = 1e-22

// MaxRank bounds the Rank of every panel.
const MaxRank = 160

// Reach returns the distance beyond which the kernel is Negligible.
func (k Kernel) Reach() float64 {
	if k.order == 0 {
		return 10.1 / k.rate.Hi
	}
	return 58 / k.rate.Hi
}

// PanelWidth returns the greatest width of a Panel. A wider one would need too many
// terms or, for Matérn, magnify rounding errors through its growing exponential.
func (k Kernel) PanelWidth() float64 {
	if k.order == 0 {
		return 10.5 / k.rate.Hi
	}
	return 2.3 / k.rate.Hi
}

// Panel is a short range of t in which k(t, x) is, for every x, a combination of the
// same few basis functions. With y running from -1 to 1 across the panel, and h its
// scaled half-width, these are
//
//	yʲ exp(-h²y²/2)              for the squared exponential, a truncated series;
//	yʲ exp(-hy) and yʲ exp(hy)   for Matérn, exactly, above and below x respectively.
//
// They are numbered, with gaps, so that the product of functions i and j depends on
// i + j alone. Multiplying two combinations is therefore a convolution.
type Panel struct {
	kernel       Kernel
	lower, upper float64
	half         dd.Float
	rank         int
}

// Panel returns the panel from lower to upper > lower that serves the given points,
// which must be within Reach of it.
func (k Kernel) Panel(lower, upper float64, points []float64) Panel {
	p := Panel{kernel: k, lower: lower, upper: upper, half: k.offset(upper, lower).Scale(0.5)}
	if k.order == 0 {
		p.rank = p.seriesLength(points)
	} else {
		p.rank = p.spacing() + k.order
	}
	p.rank = (p.rank + dd.Lanes - 1) / dd.Lanes * dd.Lanes
	return p
}

// seriesLength returns the first j from which the terms exp(-(z² + h²)/2)·(hz)ʲ/j! are
// negligible, for the scaled distance z of any of the points from the middle.
func (p *Panel) seriesLength(points []float64) int {
	h := p.half.Hi
	farthest := h
	for _, x := range points {
		farthest = max(farthest, math.Abs(x-(p.lower+p.upper)/2)*p.kernel.rate.Hi)
	}
	for j := math.Floor(h*h) + 1; ; j++ {
		z := min(farthest, math.Sqrt(j)) // where the term is largest
		logFactorial, _ := math.Lgamma(j + 1)
		if h*z == 0 || j*math.Log(h*z)-(z*z+h*h)/2-logFactorial < math.Log(Negligible) {
			return int(j)
		}
	}
}

// spacing is the number of the first growing Matérn function.
func (p *Panel) spacing() int { return 2*p.kernel.order - 1 }

// Width returns the length of the panel.
func (p *Panel) Width() float64 { return p.upper - p.lower }

// Rank returns the number of basis functions, a multiple of dd.Lanes.
func (p *Panel) Rank() int { return p.rank }

// Products returns the number of distinct products of two basis functions.
func (p *Panel) Products() int {
	if p.kernel.order == 0 {
		return 2*p.rank - 1
	}
	return 3 * p.spacing()
}

// position returns the scaled offset of x from the middle of the panel.
func (p *Panel) position(x float64) dd.Float { return p.kernel.offset(x, p.lower).Sub(p.half) }

// Expand fills dst with Rank rows. Row j holds, for each point, the coefficient of basis
// function j in k(t, point) for t just above the panel's lower end.
func (p *Panel) Expand(dst []dd.Float, points []float64) {
	n := len(points)
	row := func(j int) []dd.Float { return dst[j*n : (j+1)*n] }
	clear(dst[:p.rank*n])
	if p.kernel.order > 0 {
		for a, x := range points {
			first, c := p.branch(x, x <= p.lower)
			for j := range p.kernel.order {
				row(first + j)[a] = c[j]
			}
		}
		return
	}
	ratio := row(p.rank - 1) // borrowed until its own turn comes
	for a, x := range points {
		z := p.position(x)
		dst[a], ratio[a] = gauss(z, 0.5), z.Mul(p.half)
	}
	for j := 1; j < p.rank-1; j++ {
		dd.AddScaled(row(j), reciprocals[j], row(j-1))
		dd.Mul(row(j), row(j), ratio)
	}
	for a, previous := range row(p.rank - 2) {
		ratio[a] = previous.Mul(reciprocals[p.rank-1]).Mul(ratio[a])
	}
}

// Smooth reports whether the kernel is the squared exponential.
func (k Kernel) Smooth() bool { return k.order == 0 }

// Series returns, in float64 and for a Smooth kernel, what Expand needs of a point: its
// coefficient of basis function j is first·ratioʲ/j!.
func (p *Panel) Series(x float64) (first, ratio float64) {
	z := p.position(x).Hi
	return math.Exp(-z * z / 2), z * p.half.Hi
}

// branch returns the Matérn coefficients that hold above x, or below it, and the number
// of the first.
func (p *Panel) branch(x float64, above bool) (first int, c [maxOrder]dd.Float) {
	distance, slope := p.position(x).Neg(), p.half
	if !above {
		first, distance, slope = p.spacing(), distance.Neg(), slope.Neg()
	}
	c = p.kernel.beyond(distance)
	scalePowers(c[:p.kernel.order], slope)
	return first, c
}

// HasKink reports whether the coefficients of k(t, x) change inside the panel, at t = x.
func (p *Panel) HasKink(x float64) bool { return p.kernel.order > 0 && p.lower < x && x < p.upper }

// PastKink sets dst to the Rank coefficients of k(t, x) for t above such an x.
func (p *Panel) PastKink(dst []dd.Float, x float64) {
	_, c := p.branch(x, true)
	clear(dst)
	copy(dst, c[:p.kernel.order])
}

// Place returns the y that belongs to t.
func (p *Panel) Place(t float64) dd.Float {
	return dd.Diff(t, p.lower).Div(dd.Diff(p.upper, p.lower)).Scale(2).Sub(dd.One)
}

// Integrals sets dst[n] to the integral of product n from 0 to y.
func (p *Panel) Integrals(dst []dd.Float, y dd.Float) {
	if p.kernel.order == 0 {
		moments(dst[:p.Products()], y, p.half.Mul(p.half), 2)
		return
	}
	for i, n := 0, p.spacing(); i < 3; i++ {
		moments(dst[i*n:(i+1)*n], y, p.half.Scale(float64(2-2*i)), 1)
	}
}

// Value returns the sum of c[n] times product n, at y.
func (p *Panel) Value(c []dd.Float, y dd.Float) dd.Float {
	z := y.Mul(p.half)
	if p.kernel.order == 0 {
		return horner(c, y).Mul(gauss(z, 1))
	}
	n, growth := p.spacing(), dd.Exp(z.Scale(2))
	return horner(c[:n], y).Div(growth).Add(horner(c[n:2*n], y)).Add(horner(c[2*n:], y).Mul(growth))
}

func horner(c []dd.Float, y dd.Float) dd.Float { return dd.Horner(dd.Float{}, c, y) }
