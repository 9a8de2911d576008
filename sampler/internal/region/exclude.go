package region

import (
	"fmt"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/space"
)

// Exclusions are values that no point is to take, in rising order, by the index of their parameter.
type Exclusions map[int][]float64

// Exclusions returns the categories and levels that some conditions name. Errors name the field "exclude".
func (r *Region) Exclusions(conditions []space.Condition) (Exclusions, error) {
	out := Exclusions{}
	for i, c := range conditions {
		a, err := r.Parameter(fmt.Sprintf("exclude[%d].parameter", i), c.Parameter)
		if err != nil {
			return nil, err
		}
		if !a.HasChoices() {
			return nil, field.Errorf(fmt.Sprintf("exclude[%d].parameter", i), "%q has no categories or listed levels to leave out: a box narrows a range", a.name)
		}
		values, err := a.valuesOf(c)
		if err != nil {
			return nil, field.In(err, "exclude[%d]", i)
		}
		if len(values) > 0 {
			out.Add(a.Index, values...)
		}
		if float64(len(out[a.Index])) == a.Size() {
			return nil, field.Errorf(fmt.Sprintf("exclude[%d]", i), "leaves %q no value", a.name)
		}
	}
	return out, nil
}

// Add excludes more values of one parameter.
func (e Exclusions) Add(index int, values ...float64) {
	e[index] = slices.Compact(slices.Sorted(slices.Values(slices.Concat(e[index], values))))
}

// Hit reports whether a point from Admit takes one of the values.
func (e Exclusions) Hit(x []float64) bool {
	for index, values := range e {
		if _, found := slices.BinarySearch(values, x[index]); found {
			return true
		}
	}
	return false
}

// Parameter returns the one that has a name, for reading, or an error that names a field.
func (r *Region) Parameter(at, name string) (*Axis, error) {
	if i := slices.IndexFunc(r.parameters, func(a Axis) bool { return a.name == name }); i >= 0 {
		return &r.parameters[i], nil
	}
	return nil, field.Errorf(at, "no parameter is named %q", name)
}

// HasChoices reports whether the values were given one by one, so that some can be left out.
func (a *Axis) HasChoices() bool { return a.Categorical || a.Listed != nil }

func (a *Axis) excludes(v float64) bool {
	_, found := slices.BinarySearch(a.excluded, v)
	return found
}

// Without returns the part of r in which no point takes some values. Errors name the field "exclude".
//
// An axis that loses values lists those that remain, and keeps its unit scale.
func (r *Region) Without(excluded Exclusions) (*Region, error) {
	sub := &Region{layout: r.layout, Spans: slices.Clone(r.Spans)}
	sub.Axes = slices.Clone(r.Axes)
	for _, d := range r.Order {
		a := &sub.Axes[d]
		a.when = slices.Clone(a.when)
		for i, c := range a.when {
			a.when[i].values = slices.DeleteFunc(slices.Clone(c.values), sub.Axes[c.parent].excludes)
		}
		if excluded[a.Index] == nil {
			continue
		}
		a.excluded = slices.Sorted(slices.Values(slices.Concat(a.excluded, excluded[a.Index])))
		left := slices.DeleteFunc(a.Levels(r.Spans[d]), a.excludes)
		if len(left) == 0 {
			return nil, field.Errorf("exclude", "leaves %q no value that the box and the constraints allow", a.name)
		}
		a.Domain = a.Only(left)
		sub.Spans[d], _ = a.span(a.Lower, a.Upper)
	}
	spans := slices.Clone(sub.Spans)
	if err := sub.prepare(); err != nil {
		return nil, field.Errorf("exclude", "without these, the constraints leave %s", sub.explain(spans, err))
	}
	return sub, nil
}
