package region

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A solution computes one continuous axis, the pivot, from an equality.
//
// The slice of a box is then a polytope in the other axes. The map between the two is linear, so what
// is uniform on one is uniform on the other, whichever axis is the pivot.
type solution struct {
	pivot term
	rest  constraint // the equality without the pivot
	tidier
}

// derive sets the pivot of x from the other axes.
func (s *solution) derive(spans []Span, x []float64) {
	v := (s.rest.upper - s.rest.sum(x)) / s.pivot.coefficient
	x[s.pivot.index] = spans[s.pivot.axis].clamp(s.tidy(v))
}

// narrow cuts the pivot's span to the values that the others' spans can give it, as tighten has done for those.
func (s *solution) narrow(axes []Axis, spans []Span) {
	least, _ := s.rest.least(spans)
	from, to := (s.rest.upper-least)/s.pivot.coefficient, (s.rest.upper-s.rest.greatest(spans))/s.pivot.coefficient
	whole := spans[s.pivot.axis]
	spans[s.pivot.axis], _ = axes[s.pivot.axis].span(whole.clamp(s.tidy(min(from, to))), whole.clamp(s.tidy(max(from, to))))
}

// eliminate solves each equality for a pivot, whose bounds become constraints. It returns the
// solutions, of which each may rest on later ones, and the constraints on the axes that are left.
func (m *maker) eliminate(spans []Span, constraints []constraint) (solutions []solution, left []constraint) {
	left = slices.Clone(constraints)
	for {
		i := slices.IndexFunc(left, func(c constraint) bool { return c.equal })
		if i < 0 {
			return solutions, left
		}
		s := solve(m.axes, spans, left[i])
		left = slices.Delete(left, i, i+1)
		span, unit := spans[s.pivot.axis], term{s.pivot.axis, s.pivot.index, 1}
		mostSlack := loosest * roundoff * max(-span.Lo, span.Hi)
		left = append(left, constraint{terms: []term{unit}, upper: span.Hi, mostSlack: mostSlack})
		unit.coefficient = -1
		left = append(left, constraint{terms: []term{unit}, upper: -span.Lo, mostSlack: mostSlack})
		for j := range left {
			if m.stopped() {
				return nil, nil
			}
			s.substitute(m.axes, &left[j])
		}
		solutions = append(solutions, s)
	}
}

// solve takes as the pivot the term that can change the sum most, which keeps rounding errors small and its
// bounds wide. It avoids a log scale, whose density costs rejections.
func solve(axes []Axis, spans []Span, c constraint) solution {
	const lastResort = 1e-3
	best, highest := 0, -1.0
	for i, t := range c.terms {
		merit := math.Abs(t.leverage(spans[t.axis]))
		if axes[t.axis].Log {
			merit *= lastResort
		}
		if !axes[t.axis].Discrete() && merit > highest {
			best, highest = i, merit
		}
	}
	pivot := c.terms[best]
	c.terms = slices.Delete(slices.Clone(c.terms), best, best+1)
	margin, span := c.slack/math.Abs(pivot.coefficient), spans[pivot.axis]
	if own := roundoff * max(-span.Lo, span.Hi); margin > loosest*own {
		margin = own // this equality would not notice more, but the others that name the pivot would
	}
	return solution{pivot, c, newTidier(margin)}
}

// substitute rewrites c without the pivot.
func (s *solution) substitute(axes []Axis, c *constraint) {
	at := slices.IndexFunc(c.terms, func(t term) bool { return t.axis == s.pivot.axis })
	if at < 0 {
		return
	}
	factor := c.terms[at].coefficient / s.pivot.coefficient
	terms := slices.Delete(slices.Clone(c.terms), at, at+1)
	for _, t := range s.rest.terms {
		terms = append(terms, term{t.axis, t.index, -factor * t.coefficient})
	}
	slices.SortStableFunc(terms, func(a, b term) int { return a.axis - b.axis })
	c.terms = nil
	for _, t := range terms {
		last := len(c.terms) - 1
		if last < 0 || c.terms[last].axis != t.axis {
			c.terms = append(c.terms, t)
			continue
		}
		c.terms[last].coefficient += t.coefficient
		// What is left of two terms that cancel is rounding.
		if math.Abs(c.terms[last].coefficient) <= cancelled*math.Abs(t.coefficient) {
			c.terms = c.terms[:last]
		}
	}
	c.upper -= factor * s.rest.upper
	c.computed = true
	// An equality with huge terms is that inexact, but it must not make the other constraints so.
	if slack := c.slack + 2*math.Abs(factor)*s.rest.slack; slack <= c.mostSlack || c.mostSlack == 0 {
		c.slack = slack
	}
	c.classify(axes)
}

// A Pivot is an axis that follows from the others. On the unit scale it is Offset plus each of them times its slope.
type Pivot struct {
	Axis   int
	Offset float64
	Slopes []float64 // one for each axis; 0 for all pivots
}

// Pivots returns the axes that are Solved, or nil if an equality names one on a log scale. The region must not have cases.
func (r *Region) Pivots() (pivots []Pivot) {
	for _, k := range r.bodies[0].blocks {
		for _, s := range k.solutions {
			a := &r.Axes[s.pivot.axis]
			if a.Log || slices.ContainsFunc(s.rest.terms, func(t term) bool { return r.Axes[t.axis].Log }) {
				return nil
			}
			scale := s.pivot.coefficient * a.Length
			p := Pivot{s.pivot.axis, (s.rest.upper - s.pivot.coefficient*a.Origin) / scale, make([]float64, len(r.Axes))}
			for _, t := range s.rest.terms {
				p.Offset -= t.coefficient * r.Axes[t.axis].Origin / scale
				p.Slopes[t.axis] = -t.coefficient * r.Axes[t.axis].Length / scale
			}
			for _, earlier := range pivots {
				slope := p.Slopes[earlier.Axis]
				p.Slopes[earlier.Axis], p.Offset = 0, p.Offset+slope*earlier.Offset
				floats.AddScaled(p.Slopes, slope, earlier.Slopes)
			}
			pivots = append(pivots, p)
		}
	}
	return pivots
}
