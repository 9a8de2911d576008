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
	// loosest is how many times the rounding of its own terms a slack may be. A sum then still has seven digits.
	loosest = 1 << 20
	// typed is the relative error of a share that someone has written with six digits.
	typed = 5e-6
)

// sizes are those of a constraint's numbers, within the bounds of its parameters.
type sizes struct {
	limit        float64
	coefficients float64
	rounding     float64 // of all terms at their largest
	above, below float64 // the most that the positive terms, and the negative ones, can add up to
}

func (s *sizes) add(coefficient float64, p *Axis) {
	s.coefficients += math.Abs(coefficient)
	s.rounding += roundoff * math.Abs(coefficient) * max(-p.Lower, p.Upper)
	s.above += max(coefficient*p.Lower, coefficient*p.Upper, 0)
	s.below -= min(coefficient*p.Lower, coefficient*p.Upper, 0)
}

func (c *constraint) setSlack(s sizes) {
	c.slack = s.rounding
	// A bound may stand for infinity. Shares that sum to 1 are small, even if each may be up to 1e15.
	if atLimit := roundoff * (s.limit + 2*min(s.above, s.below)); atLimit > 0 && c.slack > loosest*atLimit {
		c.slack = atLimit
	}
	c.mostSlack = loosest * c.slack
	// Terms that are all near 0 have no digits to go by. They count as 1, or as their bounds if those are smaller.
	c.leeway = spread * min(c.mostSlack, loosest*roundoff*(s.coefficients+s.limit))
}

// missed returns a constraint that x misses by more than any slack can excuse, or nil. Where the scales of constraints
// differ too much, solving them loses all digits of some. So this goes by the constraints as given, and by x's own terms.
func (r *Region) missed(x []float64) *constraint {
	for i := range r.constraints {
		c := &r.constraints[i]
		if excess := c.sum(x) - c.upper; excess > c.leeway && excess > spread*loosest*roundoff*c.size(x) && c.applies(x) {
			return c
		}
	}
	return nil
}

// size returns the sum of the terms' sizes at x.
func (c *constraint) size(x []float64) (size float64) {
	for _, t := range c.terms {
		if v := x[t.index]; !math.IsNaN(v) {
			size += math.Abs(t.coefficient * v)
		}
	}
	return size
}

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
	if !c.equal {
		return c.solvedTolerance()
	}
	return max(c.solvedTolerance(), typed*c.size(x))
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
