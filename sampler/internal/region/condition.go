package region

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/space"
)

// Inactive is where the kernel sees a number that is inactive: in the middle of the unit scale. It is
// one float64 beyond, so that it can be told from an active value there.
const Inactive = 0.5 + 0x1p-53

// inactive returns the place of the axis on the unit scale while it is inactive.
func (a *Axis) inactive() float64 {
	if a.Categorical {
		return -1 // a category of its own
	}
	return Inactive
}

// A condition holds where the parent axis has one of some values.
type condition struct {
	parent int
	values []float64 // in rising order
}

// Conditional reports whether the axis is active only for some values of others.
func (a *Axis) Conditional() bool { return len(a.when) > 0 }

// Conditional reports whether any axis is.
func (r *Region) Conditional() bool { return len(r.conditional) > 0 }

// Parents returns the axes that the conditions of an axis name.
func (a *Axis) Parents() []int {
	return list.Map(a.when, func(c condition) int { return c.parent })
}

// setConditions gives the axes their conditions, and puts them in order. axisOf has the axes by name.
func (r *Region) setConditions(sp space.Space, axisOf map[string]int) error {
	for d := range r.Axes {
		a := &r.Axes[d]
		for j, given := range sp.Parameters[a.Index].When {
			c := condition{parent: axisOf[given.Parameter]}
			var err error
			if c.values, err = r.Axes[c.parent].valuesOf(given); err != nil {
				return field.In(err, "parameters[%d].when[%d]", a.Index, j)
			}
			a.when = append(a.when, c)
		}
	}
	placed := make([]bool, len(r.Axes))
	for d := range r.Axes {
		r.Order = r.withAncestors(r.Order, placed, d)
	}
	r.conditional = slices.DeleteFunc(slices.Clone(r.Order), func(d int) bool { return !r.Axes[d].Conditional() })
	return nil
}

// valuesOf returns those that a condition on the axis names, in rising order.
func (a *Axis) valuesOf(c space.Condition) (values []float64, err error) {
	for _, v := range c.Values {
		level := a.Snap(v)
		if a.Categorical || !a.Contains(level) {
			return nil, field.Errorf("values", "%v is not a value of %v", v, a)
		}
		values = append(values, level)
	}
	unknown := map[string]bool{}
	for _, name := range c.Categories {
		unknown[name] = true
	}
	for i, name := range a.categories {
		if unknown[name] {
			values, unknown[name] = append(values, float64(i)), false
		}
	}
	if i := slices.IndexFunc(c.Categories, func(name string) bool { return unknown[name] }); i >= 0 {
		return nil, field.Errorf("categories", "%q is not a category of %q", c.Categories[i], a.name)
	}
	slices.Sort(values)
	return slices.Compact(values), nil
}

// withAncestors appends axis d to an order, after those that it depends on, leaving out any that are placed already.
func (r *Region) withAncestors(order []int, placed []bool, d int) []int {
	if placed[d] {
		return order
	}
	placed[d] = true
	for _, c := range r.Axes[d].when {
		order = r.withAncestors(order, placed, c.parent)
	}
	return append(order, d)
}

// active reports whether the conditions of axis d hold at x, whose inactive parents are NaN.
func (r *Region) active(d int, x []float64) bool {
	for _, c := range r.Axes[d].when {
		parent := &r.Axes[c.parent]
		v := x[parent.Index]
		if math.IsNaN(v) {
			return false
		}
		if _, found := slices.BinarySearch(c.values, parent.Snap(v)); !found {
			return false
		}
	}
	return true
}

// Active reports whether a parameter, by its index, is active at x, which has been through Blank.
func (r *Region) Active(index int, x []float64) bool {
	return !slices.ContainsFunc(r.conditional, func(d int) bool { return r.Axes[d].Index == index && !r.active(d, x) })
}

// Blank sets the inactive coordinates of x to NaN, as the other methods expect, and returns x.
func (r *Region) Blank(x []float64) []float64 {
	for _, d := range r.conditional {
		if !r.active(d, x) {
			x[r.Axes[d].Index] = math.NaN()
		}
	}
	return x
}

// Refill is Blank for a point whose parents have changed. It also draws the coordinates that have become active.
func (r *Region) Refill(rng *rand.PCG, x []float64) {
	for _, d := range r.conditional {
		switch a := &r.Axes[d]; {
		case !r.active(d, x):
			x[a.Index] = math.NaN()
		case math.IsNaN(x[a.Index]):
			x[a.Index] = a.Pick(&r.Spans[d], random.Uniform(rng))
		}
	}
}

// Corners returns a box on the unit scale that holds all points within some spans, one per axis.
func (r *Region) Corners(spans []Span) (lower, upper []float64) {
	lower, upper = make([]float64, len(spans)), make([]float64, len(spans))
	for d, s := range spans {
		lower[d], upper[d] = r.Axes[d].Unit(s.Lo), r.Axes[d].Unit(s.Hi)
	}
	if !r.Conditional() {
		return lower, upper
	}
	never, notAlways := make([]bool, len(spans)), make([]bool, len(spans))
	for _, d := range r.conditional {
		for _, c := range r.Axes[d].when {
			s := spans[c.parent]
			first, _ := slices.BinarySearch(c.values, s.Lo)
			end, _ := slices.BinarySearch(c.values, math.Nextafter(s.Hi, math.Inf(1)))
			never[d] = never[d] || never[c.parent] || first == end
			notAlways[d] = notAlways[d] || notAlways[c.parent] || float64(end-first) < r.Axes[c.parent].Count(s)
		}
		switch place := r.Axes[d].inactive(); {
		case never[d]:
			lower[d], upper[d] = place, place
		case notAlways[d]:
			lower[d], upper[d] = min(lower[d], place), max(upper[d], place)
		}
	}
	return lower, upper
}
