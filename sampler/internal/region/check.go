package region

import (
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
)

// farthest is how many ranges from the space a point may lie, so that squared distances stay finite.
const farthest = 1e9

// String names the parameter and its values, for an error.
func (a *Axis) String() string {
	const fewLevels = 8
	switch {
	case a.Categorical:
		return fmt.Sprintf("%q (the index of a category, from 0 to %v)", a.name, a.Upper)
	case len(a.Listed) > fewLevels:
		return fmt.Sprintf("%q (%d levels from %v to %v)", a.name, len(a.Listed), a.Lower, a.Upper)
	case a.Listed != nil:
		return fmt.Sprintf("%q (the levels %v)", a.name, a.Listed)
	case a.Discrete():
		return fmt.Sprintf("%q (from %v to %v in steps of %v)", a.name, a.Lower, a.Upper, a.Step)
	}
	return fmt.Sprintf("%q (from %v to %v)", a.name, a.Lower, a.Upper)
}

// Check reports, under the given field name, why the kernel cannot be evaluated at x, once that has been
// through Blank. A point outside the region is fine.
func (r *Region) Check(name string, x []float64) error {
	if len(x) != len(r.parameters) {
		return field.Errorf(name, "need %d values (one per parameter), got %d", len(r.parameters), len(x))
	}
	var inactive []bool
	if r.Conditional() {
		x, inactive = r.Blank(slices.Clone(x)), make([]bool, len(x))
		for _, d := range r.conditional {
			inactive[r.Axes[d].Index] = !r.active(d, x)
		}
	}
	for i, v := range x {
		if inactive != nil && inactive[i] {
			continue
		}
		if err := r.parameters[i].Check(name, v); err != nil {
			return err
		}
	}
	return nil
}

// Check is Region.Check for one value.
func (a *Axis) Check(name string, v float64) error {
	switch {
	case a.Categorical && !a.Contains(v):
		return field.Errorf(name, "%v is not a value of %v", v, a)
	case !field.Finite(v):
		return field.Errorf(name, "must be finite, got %v for %v", v, a)
	case a.Log && v <= 0:
		return field.Errorf(name, "%v has a log scale, so it must be positive, got %v", a, v)
	case a.Length > 0 && math.Abs(a.Unit(v)) > farthest:
		return field.Errorf(name, "%v is more than %g ranges away from %v", v, farthest, a)
	}
	return nil
}

// Admit returns a copy of x with exact levels, and NaN where it is inactive. It reports, under the given
// field name, why x is not a point of the space.
func (r *Region) Admit(name string, x []float64) ([]float64, error) { return r.admit(name, x, false) }

// AdmitWritten is Admit for a point that someone has listed, which need meet an equality only within its own rounding.
func (r *Region) AdmitWritten(name string, x []float64) ([]float64, error) {
	return r.admit(name, x, true)
}

func (r *Region) admit(name string, x []float64, written bool) ([]float64, error) {
	if err := r.Check(name, x); err != nil {
		return nil, err
	}
	out := r.Blank(slices.Clone(x))
	for i, v := range out {
		if math.IsNaN(v) {
			continue
		}
		a := &r.parameters[i]
		if out[i] = a.Snap(v); !a.Contains(out[i]) {
			return nil, field.Errorf(name, "%v is not a value of %v", v, a)
		}
	}
	for i := range r.constraints {
		if c := &r.constraints[i]; !c.holdsWithin(out, c.typedTolerance(out)) && (!written || !r.roundedOff(c, out)) {
			if c.equal {
				return nil, field.Errorf(name, "breaks a constraint, %s, by more than rounding explains", r.rules[c.rule])
			}
			return nil, field.Errorf(name, "breaks a constraint, %s", r.rules[c.rule])
		}
	}
	for _, g := range r.sparse {
		if !g.holds(r.Axes, out) {
			return nil, field.Errorf(name, "breaks a constraint, %s", r.rules[g.rule])
		}
	}
	return out, nil
}

// Bounds returns the box of the region's spans, as Within takes it.
func (r *Region) Bounds() (lower, upper []float64) {
	lower, upper = r.NewPoint(), r.NewPoint()
	for d, s := range r.Spans {
		lower[r.Axes[d].Index], upper[r.Axes[d].Index] = s.Lo, s.Hi
	}
	return lower, upper
}

// spansWithin returns the spans of the axes in a box. Errors name the field "box".
func (r *Region) spansWithin(lower, upper []float64) ([]Span, error) {
	box := [2][]float64{slices.Clone(lower), slices.Clone(upper)}
	for side, end := range box {
		name := []string{"box.lower", "box.upper"}[side]
		if len(end) != len(r.parameters) {
			return nil, field.Errorf(name, "need %d values (one per parameter), got %d", len(r.parameters), len(end))
		}
		// A box that is built around a point has NaN where that point is inactive.
		for _, d := range r.conditional {
			if a := &r.Axes[d]; math.IsNaN(end[a.Index]) {
				end[a.Index] = []float64{a.Lower, a.Upper}[side]
			}
		}
		if i := slices.IndexFunc(end, func(v float64) bool { return !field.Finite(v) }); i >= 0 {
			return nil, field.Errorf(name, "must be finite, got %v for %v", end[i], &r.parameters[i])
		}
	}
	lower, upper = box[0], box[1]
	for i := range r.parameters {
		a := &r.parameters[i]
		if upper[i] < lower[i] {
			return nil, field.Errorf("box.upper", "%v for %q is below the lower end %v", upper[i], a.name, lower[i])
		}
		if _, ok := a.span(lower[i], upper[i]); !ok {
			return nil, field.Errorf("box", "%v has no value from %v to %v", a, lower[i], upper[i])
		}
	}
	spans := make([]Span, len(r.Axes))
	for d := range r.Axes {
		a := &r.Axes[d]
		spans[d], _ = a.span(lower[a.Index], upper[a.Index])
	}
	return spans, nil
}

// InBox returns a test of whether a point from Admit lies in a box. Errors name the field "box".
func (r *Region) InBox(lower, upper []float64) (func(x []float64) bool, error) {
	spans, err := r.spansWithin(lower, upper)
	return func(x []float64) bool {
		for d, s := range spans {
			if v := x[r.Axes[d].Index]; v < s.Lo || v > s.Hi {
				return false
			}
		}
		return true
	}, err
}
