package axis

import (
	"math"

	"github.com/repel-dpp/repel/internal/dd"
)

var sqrtHalf = dd.Sqrt(dd.From(0.5))

// gauss returns exp(-c·z²).
func gauss(z dd.Float, c float64) dd.Float { return dd.Exp(z.Mul(z).Scale(-c)) }

// gaussMean returns the mean of exp(-y²) between from and to, which are width apart.
func gaussMean(from, to, width dd.Float) dd.Float {
	if width.Hi >= 0.5 {
		return dd.Erf(to).Sub(dd.Erf(from)).Mul(dd.SqrtPi).Div(width.Scale(2))
	}
	// The error functions would cancel, so average the Taylor series about the middle.
	// Its terms, at the end of the interval, follow the Hermite recurrence.
	middle := from.Add(to).Scale(0.5)
	previous, term := dd.Float{}, gauss(middle, 1)
	sum, a, b := term, middle.Mul(width), width.Mul(width).Scale(-0.5)
	for n := 1; math.Abs(term.Hi)+math.Abs(previous.Hi) > 1e-34; n++ {
		previous, term = term, a.MulAdd(term, b.Mul(previous)).Mul(reciprocals[n])
		if n%2 == 0 {
			sum = term.MulAdd(reciprocals[n+1], sum)
		}
	}
	return sum
}

func (v *Interval) singleSE(x float64) dd.Float {
	from, to := v.kernel.offset(v.lower, x), v.kernel.offset(v.upper, x)
	return gaussMean(from.Mul(sqrtHalf), to.Mul(sqrtHalf), v.width.Mul(sqrtHalf))
}

// pairSE uses that the product of two bells is a narrower one halfway between them.
func (v *Interval) pairSE(a, b *Site) dd.Float {
	half := v.kernel.offset(b.x, a.x).Scale(0.5)
	height := gauss(half, 1)
	if height.Hi < 1e-40 {
		return dd.Float{}
	}
	return height.Mul(gaussMean(a.from.Sub(half), a.to.Sub(half), v.width))
}

// halfMomentsSE returns the integrals of exp(-z²/2) and of z times that, from 0 to width.
func halfMomentsSE(width dd.Float) (mass, moment dd.Float) {
	mass = dd.Erf(width.Mul(sqrtHalf)).Mul(dd.SqrtPi).Mul(sqrtHalf)
	return mass, decayMoments(width.Mul(width).Scale(0.5), 1)[0]
}
