package region

import (
	"math"
	"slices"
)

// Place returns the point of the region nearest to u, a place on the unit scale. Under constraints it
// is only a near one, and it is nil if none is found.
func (r *Region) Place(u []float64) []float64 {
	x := r.NewPoint()
	for d := range r.Axes {
		x[r.Axes[d].Index] = r.Axes[d].nearest(r.Spans[d], u[d])
	}
	const rounds = 16 // mending one constraint may break another
	for range rounds {
		if r.Feasible(x) {
			return x
		}
		for i := range r.constraints {
			if !r.constraints[i].mend(r, x) {
				return nil
			}
		}
	}
	return nil
}

// nearest returns the value in s that is closest to u on the unit scale.
func (a *Axis) nearest(s Span, u float64) float64 {
	v := a.Value(s, u)
	if a.Discrete() {
		v = s.clamp(a.level(math.Round(a.levelOf(v))))
	}
	return v
}

// mend moves x straight back inside the constraint, if it is outside, along the axes that have room.
// Those are the continuous ones; if they have none, one discrete axis gives way. It reports whether any could.
func (c *constraint) mend(r *Region, x []float64) bool {
	if c.holds(r, x) {
		return true
	}
	excess := c.sum(r, x) - c.upper
	free := slices.DeleteFunc(slices.Clone(c.terms), func(t term) bool {
		return t.coefficient*x[r.Axes[t.axis].Index] <= t.least(r.Spans[t.axis])
	})
	if len(free) == 0 {
		return false
	}
	// How much a unit step along an axis changes the sum.
	leverage := func(t term) float64 { a := &r.Axes[t.axis]; return t.coefficient * (a.upper - a.lower) }
	norm := 0.0
	for _, t := range free {
		if !r.Axes[t.axis].Discrete() {
			norm = math.Hypot(norm, leverage(t))
		}
	}
	if norm == 0 {
		// Which one follows from the point, so that no axis is always the one to give way.
		t := free[r.Key(x)%uint64(len(free))]
		a := &r.Axes[t.axis]
		steps := math.Ceil(excess/math.Abs(t.coefficient)/a.step - onLevel)
		x[a.Index] = r.Spans[t.axis].clamp(a.level(a.levelOf(x[a.Index]) - math.Copysign(steps, t.coefficient)))
		return true
	}
	for _, t := range free {
		if a := &r.Axes[t.axis]; !a.Discrete() {
			share := leverage(t) / norm
			x[a.Index] = r.Spans[t.axis].clamp(x[a.Index] - (excess+2*c.slack)*share*share/t.coefficient)
		}
	}
	return true
}

// Gap returns the distance on the unit scale from u to the next level up, or 0 if the axis is continuous.
func (a *Axis) Gap(s Span, u float64) float64 {
	if !a.Discrete() {
		return 0
	}
	v := a.nearest(s, u)
	return a.Unit(v+a.step) - a.Unit(v)
}
