package region

import (
	"math"
	"slices"
)

// Allows reports whether a run at x counts as one within the region. It may lie between two levels, and
// miss a limit by as much as the rounding in a sheet would.
func (r *Region) Allows(x []float64) bool {
	const rounding = 1e-3 // of a range
	const shares = 0.02   // of the terms of an equality, which are often typed with two digits
	for d, s := range r.Spans {
		a := &r.Axes[d]
		if v := x[a.Index]; !math.IsNaN(v) && math.Abs(a.Unit(v)-a.Unit(s.clamp(v))) > rounding || a.excludes(x[a.Index]) {
			return false
		}
	}
	for i := range r.constraints {
		c := &r.constraints[i]
		tolerance := c.typedTolerance(x) * shares / typed
		if !c.equal {
			tolerance = c.solvedTolerance()
			for _, t := range c.terms {
				if a := &r.Axes[t.axis]; !a.Discrete() && !math.IsNaN(x[t.index]) {
					tolerance += rounding * math.Abs(t.coefficient*x[t.index])
				}
			}
		}
		if !c.holdsWithin(x, tolerance) {
			return false
		}
	}
	return !slices.ContainsFunc(r.sparse, func(g sparseGroup) bool { return !g.holds(r.Axes, x) })
}
