package axis

import (
	"math"

	"github.com/repel-dpp/repel/internal/dd"
)

// reciprocals[n] is 1/n, as far as the longest series here goes.
var reciprocals = func() (table [1024]dd.Float) {
	for n := 1; n < len(table); n++ {
		table[n] = dd.One.Div(dd.From(float64(n)))
	}
	return table
}()

// scalePowers multiplies each c[j] by zʲ.
func scalePowers(c []dd.Float, z dd.Float) {
	power := z
	for j := 1; j < len(c); j++ {
		c[j], power = c[j].Mul(power), power.Mul(z)
	}
}

// moments sets dst[n] to the integral of yⁿ·exp(-c·y^q) from 0 to z, for q = 1 or 2.
// The exponent must stay between -30 and 3.
//
// Integration by parts gives a recurrence that is stable downwards, so it starts at a
// degree high enough for the starting value not to matter.
func moments(dst []dd.Float, z, c dd.Float, q int) {
	a := c.Mul(z)
	if q == 2 {
		a = a.Mul(z)
	}
	power := dd.Exp(a.Neg())
	a = a.Scale(float64(q))
	top := len(dst)
	for influence := 1.0; influence > 1e-33; top += q {
		influence *= math.Abs(a.Hi) * reciprocals[top].Hi
	}
	var next, afterNext dd.Float
	for n := top - 1; n >= 0; n-- {
		from := next
		if q == 2 {
			from = afterNext
		}
		afterNext, next = next, a.MulAdd(from, dd.One).Mul(reciprocals[n+1])
		if n < len(dst) {
			dst[n] = next
		}
	}
	for n := range dst {
		power = power.Mul(z)
		dst[n] = dst[n].Mul(power)
	}
}

// decayMoments returns the integrals of yⁿ·exp(-c·y) from 0 to any z >= 0, for c = 1 or 2.
func decayMoments(z dd.Float, c float64) (m [2*maxOrder - 1]dd.Float) {
	if c*z.Hi < 6 {
		moments(m[:], z, dd.From(c), 1)
		return m
	}
	// Past the peak of the last integrand, the same recurrence is stable upwards.
	edge := dd.Exp(z.Scale(-c))
	m[0] = dd.One.Sub(edge).Scale(1 / c)
	for n := 1; n < len(m); n++ {
		edge = edge.Mul(z)
		m[n] = m[n-1].Scale(float64(n)).Sub(edge).Scale(1 / c)
	}
	return m
}
