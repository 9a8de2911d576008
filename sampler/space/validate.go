package space

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/internal/field"
)

// Validate reports the first field that is wrong. It does not find out whether the
// constraints leave any point, nor whether a condition's numbers are values of its parameter.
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
	for i, g := range s.AtMost {
		if err := g.validate(byName); err != nil {
			return field.In(err, "at_most[%d]", i)
		}
	}
	return s.validateConditions(byName)
}

func (p Parameter) validate() error {
	if p.Name == "" {
		return field.Errorf("name", "must not be empty")
	}
	if len(p.Categories) > 0 {
		return p.validateCategories()
	}
	if len(p.Descriptors) > 0 {
		return field.Errorf("descriptors", "only categories have them")
	}
	if len(p.Levels) > 0 {
		return p.validateLevels()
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
	if p.Lower != 0 || p.Upper != 0 || p.Step != 0 || p.Log || len(p.Levels) > 0 {
		return field.Errorf("categories", "a categorical parameter has no bounds, step, levels or scale")
	}
	seen := make(map[string]bool, len(p.Categories))
	for _, c := range p.Categories {
		if seen[c] {
			return field.Errorf("categories", "%q is repeated", c)
		}
		seen[c] = true
	}
	return p.validateDescriptors()
}

func (p Parameter) validateDescriptors() error {
	rows := p.Descriptors
	if len(rows) > 0 && len(rows) != len(p.Categories) {
		return field.Errorf("descriptors", "need %d rows (one per category), got %d", len(p.Categories), len(rows))
	}
	varies := len(rows) < 2
	for i, row := range rows {
		if len(row) != len(rows[0]) {
			return field.Errorf("descriptors", "%q has %d numbers, but %q has %d", p.Categories[i], len(row), p.Categories[0], len(rows[0]))
		}
		if j := slices.IndexFunc(row, func(v float64) bool { return !field.Finite(v) }); j >= 0 {
			return field.Errorf("descriptors", "must be finite, got %v for %q at index %d", row[j], p.Categories[i], j)
		}
		varies = varies || !slices.Equal(row, rows[0])
	}
	if !varies {
		return field.Errorf("descriptors", "are the same for every category of %q", p.Name)
	}
	return nil
}

func (p Parameter) validateLevels() error {
	if p.Lower != 0 || p.Upper != 0 || p.Step != 0 {
		return field.Errorf("levels", "a parameter with levels has no bounds or step")
	}
	levels := slices.Sorted(slices.Values(p.Levels))
	for i, v := range levels {
		switch {
		case !field.Finite(v):
			return field.Errorf("levels", "must be finite, got %v", v)
		case !field.Finite(v - levels[0]):
			return field.Errorf("levels", "the range from %v to %v is too wide for float64", levels[0], v)
		case p.Log && v <= 0:
			return field.Errorf("levels", "must be positive on a log scale, got %v", v)
		case i > 0 && v == levels[i-1]:
			return field.Errorf("levels", "%v is repeated", v)
		case i > 0 && p.Log && math.Log(v) == math.Log(levels[i-1]):
			return field.Errorf("levels", "%v and %v are too close for a log scale", levels[i-1], v)
		}
	}
	return nil
}

// largest returns the greatest absolute value of a parameter that is not categorical.
func (p Parameter) largest() float64 {
	if len(p.Levels) > 0 {
		return max(-slices.Min(p.Levels), slices.Max(p.Levels))
	}
	return max(-p.Lower, p.Upper)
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
		reach += 2 * math.Abs(c.Coefficients[name]) * p.largest()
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

func (g AtMost) validate(byName map[string]Parameter) error {
	if g.Count < 1 {
		return field.Errorf("count", "must be at least 1, got %d", g.Count)
	}
	if len(g.Parameters) == 0 {
		return field.Errorf("parameters", "need at least one")
	}
	seen := make(map[string]bool, len(g.Parameters))
	for _, name := range g.Parameters {
		p, ok := byName[name]
		switch {
		case !ok:
			return field.Errorf("parameters", "no parameter is named %q", name)
		case len(p.Categories) > 0:
			return field.Errorf("parameters", "%q is categorical, so it has no zero", name)
		case seen[name]:
			return field.Errorf("parameters", "%q is repeated", name)
		}
		seen[name] = true
	}
	return nil
}

func (s Space) validateConditions(byName map[string]Parameter) error {
	cleared := map[string]bool{}
	for i, p := range s.Parameters {
		parents := map[string]bool{}
		for j, c := range p.When {
			if err := c.validate(byName); err != nil {
				return field.In(err, "parameters[%d].when[%d]", i, j)
			}
			if parents[c.Parameter] {
				return field.Errorf(fmt.Sprintf("parameters[%d].when[%d].parameter", i, j), "%q has a condition on %q already: list all its values in one", p.Name, c.Parameter)
			}
			parents[c.Parameter] = true
		}
		if cycle := findCycle(byName, []string{p.Name}, cleared); cycle != nil {
			first := slices.IndexFunc(s.Parameters, func(q Parameter) bool { return q.Name == cycle[0] })
			for k, name := range cycle {
				cycle[k] = fmt.Sprintf("%q", name)
			}
			return field.Errorf(fmt.Sprintf("parameters[%d].when", first), "the conditions form a cycle: %s", strings.Join(cycle, " depends on "))
		}
	}
	return nil
}

// findCycle extends a path of parameters, each a parent of the one before, and returns a cycle if it meets one.
// cleared holds the parameters that are known to lead to none.
func findCycle(byName map[string]Parameter, path []string, cleared map[string]bool) []string {
	last := path[len(path)-1]
	if cleared[last] {
		return nil
	}
	if first := slices.Index(path, last); first < len(path)-1 {
		return path[first:]
	}
	for _, c := range byName[last].When {
		if cycle := findCycle(byName, append(path, c.Parameter), cleared); cycle != nil {
			return cycle
		}
	}
	cleared[last] = true
	return nil
}

func (c Condition) validate(byName map[string]Parameter) error {
	parent, ok := byName[c.Parameter]
	categorical := len(parent.Categories) > 0
	switch {
	case !ok:
		return field.Errorf("parameter", "no parameter is named %q", c.Parameter)
	case parent.Step == 0 && parent.Lower < parent.Upper:
		return field.Errorf("parameter", "%q is continuous, so it has no values to list: give it a step or levels", c.Parameter)
	case categorical && (len(c.Categories) == 0 || len(c.Values) > 0):
		return field.Errorf("categories", "%q is categorical: need at least one of its names, and no numbers", c.Parameter)
	case !categorical && (len(c.Values) == 0 || len(c.Categories) > 0):
		return field.Errorf("values", "%q is not categorical: need at least one of its numbers, and no names", c.Parameter)
	}
	unknown := make(map[string]bool, len(c.Categories))
	for _, name := range c.Categories {
		unknown[name] = true
	}
	for _, name := range parent.Categories {
		delete(unknown, name)
	}
	if i := slices.IndexFunc(c.Categories, func(name string) bool { return unknown[name] }); i >= 0 {
		return field.Errorf("categories", "%q is not a category of %q", c.Categories[i], c.Parameter)
	}
	return nil
}
