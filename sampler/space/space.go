// Package space describes a search space: named, typed parameters and linear
// constraints on them.
//
// A point is a []float64 with one coordinate per parameter, in that parameter's
// own units. A categorical coordinate is the index of its category.
package space

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
)

// Space is a search space.
type Space struct {
	Parameters  []Parameter
	Constraints []Constraint
}

// Parameter is one dimension of a Space: categorical if it has Categories, stepped
// if it has a Step, and continuous otherwise. An integer has whole bounds and a
// Step of 1. A parameter with one value is a constant, and takes no part in distances.
type Parameter struct {
	Name string
	// Lower and Upper bound the values, both included.
	Lower, Upper float64
	// Step, if positive, allows only Lower, Lower+Step, ... up to Upper.
	Step float64
	// Log measures and draws on a logarithmic scale. It suits continuous parameters
	// and integers; an integer v then has weight log((v+½)/(v-½)).
	Log bool
	// Categories are unordered choices: two are the same or one range apart.
	Categories []string
}

// Constraint requires Σ coefficient × value ≤ Upper.
type Constraint struct {
	Coefficients map[string]float64 // by parameter name
	Upper        float64
}

// Cube returns the unit cube, with parameters x1, x2, and so on.
func Cube(dim int) Space {
	var s Space
	for i := range dim {
		s.Parameters = append(s.Parameters, Parameter{Name: fmt.Sprint("x", i+1), Upper: 1})
	}
	return s
}

// Validate reports the first field that is wrong. It does not find out whether the
// constraints leave any point.
func (s Space) Validate() error {
	if len(s.Parameters) == 0 {
		return field.Errorf("parameters", "need at least one")
	}
	byName := make(map[string]Parameter, len(s.Parameters))
	for i, p := range s.Parameters {
		if err := p.validate(); err != nil {
			return field.In(err, "parameters[%d]", i)
		}
		if _, seen := byName[p.Name]; seen {
			return field.Errorf(fmt.Sprintf("parameters[%d].name", i), "%q is repeated", p.Name)
		}
		byName[p.Name] = p
	}
	for i, c := range s.Constraints {
		if err := c.validate(byName); err != nil {
			return field.In(err, "constraints[%d]", i)
		}
	}
	return nil
}

func (p Parameter) validate() error {
	if p.Name == "" {
		return field.Errorf("name", "must not be empty")
	}
	if len(p.Categories) > 0 {
		return p.validateCategories()
	}
	switch {
	case !field.Finite(p.Lower):
		return field.Errorf("lower", "must be finite, got %v", p.Lower)
	case !field.Finite(p.Upper):
		return field.Errorf("upper", "must be finite, got %v", p.Upper)
	case p.Upper < p.Lower:
		return field.Errorf("upper", "%v is below the lower bound %v", p.Upper, p.Lower)
	case !field.Finite(p.Upper - p.Lower):
		return field.Errorf("upper", "the range from %v to %v is too wide for float64", p.Lower, p.Upper)
	case p.Log && p.Lower <= 0:
		return field.Errorf("lower", "must be positive on a log scale, got %v", p.Lower)
	case !field.Finite(p.Step) || p.Step < 0:
		return field.Errorf("step", "must be finite and not negative, got %v", p.Step)
	case p.Log && p.Step != 0 && (p.Step != 1 || p.Lower != math.Trunc(p.Lower)):
		return field.Errorf("step", "a log scale takes only integers with a step of 1")
	case p.Step > 0 && max(-p.Lower, p.Upper)/p.Step > 1<<52:
		return field.Errorf("step", "%v is too fine for float64 between %v and %v", p.Step, p.Lower, p.Upper)
	}
	return nil
}

func (p Parameter) validateCategories() error {
	if p.Lower != 0 || p.Upper != 0 || p.Step != 0 || p.Log {
		return field.Errorf("categories", "a categorical parameter has no bounds, step or scale")
	}
	seen := make(map[string]bool, len(p.Categories))
	for _, c := range p.Categories {
		if seen[c] {
			return field.Errorf("categories", "%q is repeated", c)
		}
		seen[c] = true
	}
	return nil
}

func (c Constraint) validate(byName map[string]Parameter) error {
	if !field.Finite(c.Upper) {
		return field.Errorf("upper", "must be finite, got %v", c.Upper)
	}
	if len(c.Coefficients) == 0 {
		return field.Errorf("coefficients", "need at least one")
	}
	reach := 0.0
	for _, name := range slices.Sorted(maps.Keys(c.Coefficients)) {
		p, ok := byName[name]
		reach += 2 * math.Abs(c.Coefficients[name]) * max(-p.Lower, p.Upper)
		switch {
		case !ok:
			return field.Errorf("coefficients", "no parameter is named %q", name)
		case len(p.Categories) > 0:
			return field.Errorf("coefficients", "%q is categorical, so it has no size", name)
		case !field.Finite(reach):
			return field.Errorf("coefficients", "the term in %q must be finite, got a coefficient of %v", name, c.Coefficients[name])
		}
	}
	return nil
}
