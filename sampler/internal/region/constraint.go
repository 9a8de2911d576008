package region

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/space"
)

// A constraint requires Σ coefficient × value ≤ upper, with the constants moved to the right.
// An equality is two constraints, one for each side.
type constraint struct {
	terms     []term // in order of axis
	upper     float64
	slack     float64 // the rounding error of the sum; see rounding.go
	mostSlack float64 // up to which it takes on the slack of equalities, or 0 for no limit
	leeway    float64 // see missed
	computed  bool    // whether it comes of solving an equality, so that its limit is no more exact than the slack
	discrete  bool
	equal     bool // whether it is one side of an equality that has a continuous term
	optional  bool // whether it names only conditional parameters, and so may not apply
	rule      int  // its place in Region.rules
}

type term struct {
	axis, index int // the index is that of the axis's parameter
	coefficient float64
}

func (t term) least(s Span) float64 { return min(t.coefficient*s.Lo, t.coefficient*s.Hi) }

// leverage returns how much the term can change the sum within a span.
func (t term) leverage(s Span) float64 { return t.coefficient * (s.Hi - s.Lo) }

// setConstraints takes those of the space. axisOf has the axes by name.
func (r *Region) setConstraints(sp space.Space, axisOf map[string]int) {
	for rule, given := range sp.Constraints {
		c := constraint{upper: given.Upper, optional: true, rule: rule}
		sizes := sizes{limit: math.Abs(given.Upper)}
		for i := range r.parameters {
			p := &r.parameters[i]
			coefficient := given.Coefficients[p.name]
			if coefficient == 0 {
				continue
			}
			sizes.add(coefficient, p)
			d, varies := axisOf[p.name]
			c.optional = c.optional && varies && r.Axes[d].Conditional()
			if varies {
				c.terms = append(c.terms, term{d, i, coefficient})
			} else {
				c.upper -= coefficient * r.corner[i]
			}
		}
		c.optional = c.optional && len(c.terms) > 0
		c.setSlack(sizes)
		c.classify(r.Axes)
		r.constraints = append(r.constraints, c)
		if given.Equal {
			r.constraints = append(r.constraints, c.opposite())
		}
	}
	for i := range r.constraints {
		c := &r.constraints[i]
		c.equal = !c.discrete && !r.watch.stopped() && c.lowerLimit(r.constraints) == c.upper
	}
}

// classify finds whether all terms are discrete.
func (c *constraint) classify(axes []Axis) {
	finest := math.Inf(1)
	for _, t := range c.terms {
		finest = min(finest, math.Abs(t.coefficient)*axes[t.axis].Step)
	}
	c.discrete = !slices.ContainsFunc(c.terms, func(t term) bool { return !axes[t.axis].Discrete() })
	if c.discrete {
		c.slack, c.equal = min(c.slack, finest/4), false
	}
}

// stride returns a number of which all differences between the sums of a discrete constraint are multiples.
func (c *constraint) stride(axes []Axis) float64 {
	strides := list.Map(c.terms, func(t term) float64 { return math.Abs(t.coefficient) * axes[t.axis].Step })
	return param.Divisor(strides)
}

func (c *constraint) opposite() constraint {
	other := *c
	other.terms, other.upper = slices.Clone(c.terms), -c.upper
	for i := range other.terms {
		other.terms[i].coefficient *= -1
	}
	return other
}

// lowerLimit returns the highest limit from below that one of some constraints puts on c's sum.
func (c *constraint) lowerLimit(others []constraint) float64 {
	lower := math.Inf(-1)
	for i := range others {
		if ratio := others[i].ratio(c); ratio < 0 && others[i].optional == c.optional {
			lower = max(lower, others[i].upper/ratio)
		}
	}
	return lower
}

// ratio returns the multiple of other's left side that c's is, or 0 if it is none.
func (c *constraint) ratio(other *constraint) float64 {
	if len(c.terms) == 0 || len(c.terms) != len(other.terms) {
		return 0
	}
	ratio := c.terms[0].coefficient / other.terms[0].coefficient
	for i, t := range c.terms {
		if o := other.terms[i]; t.axis != o.axis || math.Abs(t.coefficient/o.coefficient-ratio) > 2*roundoff*math.Abs(ratio) {
			return 0
		}
	}
	return ratio
}

// Constrained reports whether the region is more than a box: whether the space has constraints or conditions.
func (r *Region) Constrained() bool { return len(r.rules) > 0 || r.Conditional() }

// Cut reports whether a constraint excludes some of the spans.
func (r *Region) Cut() bool { return slices.Contains(r.bound, true) }

// Binds reports whether such a constraint names axis d, or one that depends on it.
func (r *Region) Binds(d int) bool { return r.bound[d] }

func (c *constraint) greatest(spans []Span) (sum float64) {
	for _, t := range c.terms {
		sum += max(t.coefficient*spans[t.axis].Lo, t.coefficient*spans[t.axis].Hi)
	}
	return sum
}

// Feasible reports whether x meets the constraints, and is NaN just where it is inactive.
func (r *Region) Feasible(x []float64) bool {
	for _, d := range r.conditional {
		if r.active(d, x) == math.IsNaN(x[r.Axes[d].Index]) {
			return false
		}
	}
	for i := range r.constraints {
		if c := &r.constraints[i]; !c.holdsWithin(x, r.tolerance(c)) {
			return false
		}
	}
	return !slices.ContainsFunc(r.sparse, func(g sparseGroup) bool { return !g.holds(r.Axes, x) })
}

func (c *constraint) holdsWithin(x []float64, tolerance float64) bool {
	return c.sum(x) <= c.upper+tolerance || !c.applies(x)
}

func (c *constraint) applies(x []float64) bool {
	return !c.optional || slices.ContainsFunc(c.terms, func(t term) bool { return !math.IsNaN(x[t.index]) })
}

func (c *constraint) sum(x []float64) (sum float64) {
	for _, t := range c.terms {
		if v := x[t.index]; !math.IsNaN(v) {
			sum += t.coefficient * v
		}
	}
	return sum
}

// unconditional reports whether c names no conditional parameter, so that it limits the spans in every case.
func (c *constraint) unconditional(axes []Axis) bool {
	return !slices.ContainsFunc(c.terms, func(t term) bool { return axes[t.axis].Conditional() })
}

// least returns the least sum over the spans, and the sum of its terms' sizes.
func (c *constraint) least(spans []Span) (sum, size float64) {
	for _, t := range c.terms {
		least := t.least(spans[t.axis])
		sum += least
		size += math.Abs(least)
	}
	return sum, size
}

func mayMeet(constraints []constraint, spans []Span) bool {
	for i := range constraints {
		c := &constraints[i]
		if least, _ := c.least(spans); least > c.upper+c.solvedTolerance() {
			return false
		}
	}
	return true
}

// MayMeet is false only if no point within the spans meets the constraints.
func (r *Region) MayMeet(spans []Span) bool { return mayMeet(r.unconditional, spans) }

// tighten narrows the spans to what each constraint allows. It reports whether any point is left, and whether
// a constraint has pinned continuous parameters to one corner.
func tighten(axes []Axis, spans []Span, constraints []constraint) (ok, pinned bool) {
	for range 4 { // one constraint's gain may help another
		for i := range constraints {
			c := &constraints[i]
			least, size := c.least(spans)
			room := c.upper - least
			if room < -c.solvedTolerance() {
				return false, pinned
			}
			cornered := !c.discrete && !c.equal && (room <= roundoff*size || c.computed && room <= c.slack)
			for _, t := range c.terms {
				s := spans[t.axis]
				if s.fixed() || c.equal && !axes[t.axis].Discrete() { // solving it keeps better track of rounding
					continue
				}
				from := s.Lo // where the term is least
				if t.coefficient < 0 {
					from = s.Hi
				}
				to := from + (room+c.slack)/t.coefficient
				if cornered {
					to, pinned = from, true
				} else if len(c.terms) == 1 && !c.discrete {
					to = c.upper / t.coefficient // exactly the bound that was meant
				}
				to = s.clamp(to)
				spans[t.axis], _ = axes[t.axis].span(min(from, to), max(from, to))
			}
		}
	}
	return true, pinned
}

// fold returns the constraints that still cut the spans, with the terms that have one value moved to the right.
// It reports whether those that have no other term hold.
func fold(axes []Axis, spans []Span, constraints []constraint) (left []constraint, ok bool) {
	for _, c := range constraints {
		all := c.terms
		c.terms, c.optional = nil, false
		for _, t := range all {
			if s := spans[t.axis]; s.fixed() {
				c.upper -= t.coefficient * s.Lo
			} else {
				c.terms = append(c.terms, t)
			}
		}
		c.classify(axes)
		switch {
		case len(c.terms) == 0 && c.upper < -c.solvedTolerance():
			return nil, false
		case len(c.terms) == 0:
		case c.equal || c.greatest(spans) > c.upper+c.drawTolerance():
			left = append(left, c)
		}
	}
	return left, true
}
