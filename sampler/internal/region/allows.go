package region

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// twoDigits is by how much of its terms a written point may miss an equality, since those are often typed with two digits.
const twoDigits = 0.02

// Allows reports whether a run at x counts as one within the region. It may lie between two levels, and
// miss a limit by as much as the rounding in a sheet would.
func (r *Region) Allows(x []float64) bool {
	const rounding = 1e-3 // of a range
	for d, s := range r.Spans {
		a := &r.Axes[d]
		if v := x[a.Index]; !math.IsNaN(v) && math.Abs(a.Unit(v)-a.Unit(s.clamp(v))) > rounding || a.excludes(x[a.Index]) {
			return false
		}
	}
	for i := range r.constraints {
		c := &r.constraints[i]
		tolerance := c.typedTolerance(x) * twoDigits / typed
		if !c.equal {
			tolerance = c.solvedTolerance()
			for _, t := range c.terms {
				if a := &r.Axes[t.axis]; !a.Discrete() && !math.IsNaN(x[t.index]) {
					tolerance += rounding * math.Abs(t.coefficient*x[t.index])
				}
			}
		}
		if !c.holdsWithin(x, tolerance) && !r.roundedOff(c, x) {
			return false
		}
	}
	return !slices.ContainsFunc(r.sparse, func(g sparseGroup) bool { return !g.holds(r.Axes, x) })
}

// roundedOff reports whether c is a side of an equality that x may have met before it was written with few
// digits, as in a published recipe whose shares sum to 99.9. Steps and whole numbers are not rounded.
func (r *Region) roundedOff(c *constraint, x []float64) bool {
	// The coarsest decimal place stands for all, since 50 may be 50.0. Without any decimals it is the units.
	place, reach := 0.0, 0.0
	for _, t := range c.terms {
		a, v := &r.Axes[t.axis], x[t.index]
		if math.IsNaN(v) || a.Discrete() && a.Listed == nil {
			continue
		}
		if _, decimals, ok := strings.Cut(strconv.FormatFloat(v, 'f', -1, 64), "."); ok {
			place = max(place, math.Pow10(-len(decimals)))
		}
		// Halves are rounded up, so a value may have been half a place less, but not quite half a place more:
		// 13 and 88 may have summed to 100, and 33 and 66 cannot have.
		const less, more = 0.51, 0.49
		if t.coefficient*v > 0 {
			reach += less * math.Abs(t.coefficient)
		} else {
			reach += more * math.Abs(t.coefficient)
		}
	}
	return c.holdsWithin(x, min(reach*cmp.Or(place, 1), twoDigits*c.size(x))) && r.isEquality(c)
}

func (r *Region) isEquality(c *constraint) bool {
	return c.equal || c.lowerLimit(r.constraints) == c.upper
}
