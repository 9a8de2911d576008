package region

import "math"

// Users write decimals, which float64 only comes near: 0.1 + 0.2 exceeds 0.3. So each constraint has a slack, the
// rounding error that its sum can have, and this file says who gets the benefit of it.
const (
	// roundoff is the error of a sum of terms, relative to their sizes: two units in the last place.
	roundoff = 0x1p-51
	// cancelled is how small the sum of two coefficients must be, beside one of them, to count as 0.
	cancelled = 128 * roundoff
	// spread is how many slacks a sum may be out once some of its values have been solved for or pinned.
	spread = 64
	// typed is the relative error of a share that someone has written with six digits.
	typed = 5e-6
)

// drawTolerance returns by how much a proposal may exceed the limit. Levels need the slack to reach a limit
// that they meet exactly; a continuous value with room to move does not.
func (c *constraint) drawTolerance() float64 {
	if c.discrete {
		return c.slack
	}
	return 0
}

// solvedTolerance returns by how much a point may exceed the limit where it has no room to move.
func (c *constraint) solvedTolerance() float64 {
	if c.discrete && len(c.terms) > 0 {
		return c.slack
	}
	return spread * c.slack
}

// tolerance returns by how much a point of r may exceed the limit of c.
func (r *Region) tolerance(c *constraint) float64 {
	if r.Flat {
		return c.solvedTolerance()
	}
	return c.drawTolerance()
}

// typedTolerance returns that of the caller's point x. Shares such as thirds cannot be typed in full.
func (c *constraint) typedTolerance(x []float64) float64 {
	size := 0.0
	for _, t := range c.terms {
		if v := x[t.index]; c.equal && !math.IsNaN(v) {
			size += math.Abs(t.coefficient * v)
		}
	}
	return max(c.solvedTolerance(), typed*size)
}

// A tidier turns a computed 0.09999999999999998 into the 0.1 that a user would type, so that the two are one point.
type tidier struct{ margin, scale float64 }

// newTidier takes the error of the values.
func newTidier(margin float64) tidier {
	const spareDigits = 3 // so that chance seldom brings a value that near
	digits := -math.Ceil(math.Log10(margin)) - spareDigits
	return tidier{margin, math.Pow(10, min(max(digits, 0), 22))} // higher powers of ten are not exact
}

func (t tidier) tidy(v float64) float64 {
	if short := math.Round(v*t.scale) / t.scale; math.Abs(short-v) <= t.margin {
		return short + 0 // adding 0 turns -0 into 0
	}
	return v
}
