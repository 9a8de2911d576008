package axis

import "github.com/repel-dpp/repel/internal/dd"

// Every integral here is split at the points, and each part is measured from its end
// nearest to them. All terms are then positive and all exponents negative, so nothing
// cancels or overflows.

// polynomial returns the coefficients, in powers of y, of the Matérn polynomial at z + y.
func (k Kernel) polynomial(z dd.Float) [maxOrder]dd.Float {
	switch k.order {
	case 1:
		return [maxOrder]dd.Float{dd.One}
	case 2:
		return [maxOrder]dd.Float{dd.One.Add(z), dd.One}
	default:
		third := z.Mul(reciprocals[3])
		inner := dd.One.Add(third)
		return [maxOrder]dd.Float{z.MulAdd(inner, dd.One), inner.Add(third), reciprocals[3]}
	}
}

// beyond returns c such that the kernel at the scaled distance z + y is Σ c[j]·yʲe⁻ʸ.
func (k Kernel) beyond(z dd.Float) [maxOrder]dd.Float {
	c, decay := k.polynomial(z), dd.Exp(z.Neg())
	for j := range k.order {
		c[j] = c[j].Mul(decay)
	}
	return c
}

func (v *Interval) nearest(x float64) float64 { return min(max(x, v.lower), v.upper) }

// sides returns the kernel about x as seen from the nearest point of the interval, and the
// moments of exp(-c·z) from there to each end.
func (v *Interval) sides(x, c float64) (shape [maxOrder]dd.Float, below, above [2*maxOrder - 1]dd.Float) {
	k, near := v.kernel, v.nearest(x)
	return k.beyond(k.offset(x, near).Abs()),
		decayMoments(k.offset(near, v.lower), c), decayMoments(k.offset(v.upper, near), c)
}

func (v *Interval) singleMatern(x float64) dd.Float {
	shape, below, above := v.sides(x, 1)
	return dd.Dot(shape[:], below[:]).Add(dd.Dot(shape[:], above[:])).Div(v.width)
}

func (v *Interval) siteMatern(x float64) Site {
	shape, below, above := v.sides(x, 2)
	site := Site{x: x}
	for j := range v.kernel.order {
		site.below[j], site.above[j] = dd.Dot(shape[:], below[j:]), dd.Dot(shape[:], above[j:])
	}
	return site
}

// betas[i][j] is the integral of yⁱ(1 - y)ʲ from 0 to 1.
var betas = [maxOrder][maxOrder]dd.Float{
	{reciprocals[1], reciprocals[2], reciprocals[3]},
	{reciprocals[2], reciprocals[6], reciprocals[12]},
	{reciprocals[3], reciprocals[12], reciprocals[30]},
}

// pairMatern needs a.x <= b.x.
func (v *Interval) pairMatern(a, b *Site) dd.Float {
	k, from, to := v.kernel, v.nearest(a.x), v.nearest(b.x)
	var sum dd.Float
	if from > v.lower {
		shape := k.beyond(k.offset(b.x, from))
		sum = dd.Dot(shape[:k.order], a.below[:])
	}
	if to < v.upper {
		shape := k.beyond(k.offset(to, a.x))
		sum = sum.Add(dd.Dot(shape[:k.order], b.above[:]))
	}
	if from < to { // Between the points, the two exponentials multiply to a constant.
		gap := k.offset(to, from)
		p, q := k.polynomial(k.offset(from, a.x)), k.polynomial(k.offset(b.x, to))
		scalePowers(p[:k.order], gap)
		scalePowers(q[:k.order], gap)
		var mean dd.Float
		for i := range k.order {
			mean = p[i].MulAdd(dd.Dot(q[:k.order], betas[i][:]), mean)
		}
		sum = mean.Mul(gap).MulAdd(dd.Exp(k.offset(a.x, b.x)), sum)
	}
	return sum.Div(v.width)
}
