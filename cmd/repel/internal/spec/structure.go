package spec

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// When parses NAME:PARENT=VALUE,... and returns the place of the parameter NAME with its new condition.
// The values of a parent that has no domain yet are kept as categories.
//
// It refuses a condition that closes a cycle with those that params have, since files are
// read by the conditions before a server sees them.
func When(text string, params []*repelv1.Parameter) (child int, _ *repelv1.Condition, _ error) {
	const form = "NAME:PARENT=VALUE,..."
	head, tail, ok := strings.Cut(text, "=")
	names, err := split(head, ':', "name", form)
	if !ok || err != nil || len(names) != 2 {
		return 0, nil, errors.New("want " + form + ", with double quotes around a name that holds a colon")
	}
	if err := checkNames(names, params); err != nil {
		return 0, nil, err
	}
	if dependsOn(params, names[1], names[0], map[string]bool{}) {
		return 0, nil, fmt.Errorf("makes a cycle: %q would depend on itself", names[0])
	}
	c, err := condition(params[Index(params, names[1])], tail, form)
	return Index(params, names[0]), c, err
}

// Exclude parses NAME=VALUE,...
func Exclude(text string, params []*repelv1.Parameter) (*repelv1.Condition, error) {
	const form = "NAME=VALUE,..."
	p, values, err := assignment(text, params, form)
	if err != nil {
		return nil, err
	}
	return condition(p, values, form)
}

// Value parses NAME=VALUE, and returns the value as a coordinate.
func Value(text string, params []*repelv1.Parameter) (name string, coordinate float64, err error) {
	p, value, err := assignment(text, params, "NAME=VALUE")
	if err != nil {
		return "", 0, err
	}
	lower, upper, err := interval(value, p)
	if err == nil && lower != upper {
		err = errors.New("want NAME=VALUE")
	}
	return p.GetName(), lower, err
}

// assignment splits NAME=TEXT, where NAME is a parameter's.
func assignment(text string, params []*repelv1.Parameter, form string) (*repelv1.Parameter, string, error) {
	name, rest, ok := strings.Cut(text, "=")
	if !ok {
		return nil, "", errors.New("want " + form)
	}
	name = strings.TrimSpace(name)
	if err := checkNames([]string{name}, params); err != nil {
		return nil, "", err
	}
	return params[Index(params, name)], rest, nil
}

// Names parses NAME,NAME,... or one name, whatever that holds.
func Names(text string, params []*repelv1.Parameter) ([]string, error) {
	if Index(params, text) >= 0 {
		return []string{text}, nil
	}
	names, err := split(text, ',', "name", "NAME,...")
	return names, cmp.Or(err, checkNames(names, params))
}

// condition parses a list of a parameter's values. form is for errors.
func condition(p *repelv1.Parameter, values, form string) (c *repelv1.Condition, err error) {
	c, known := &repelv1.Condition{Parameter: p.GetName()}, p.GetCategorical().GetNames()
	switch {
	case continuous(p):
		err = fmt.Errorf("%q is continuous, so it never has a listed value: give it levels or a step", p.GetName())
	case slices.Contains(known, values): // one category needs no quotes for its commas
		c.Categories = []string{values}
	case p.GetDomain() == nil, known != nil:
		c.Categories, err = split(values, ',', "value", form)
	default:
		c.Values, err = numbers(values, ",")
	}
	for _, name := range c.GetCategories() {
		if known != nil && !slices.Contains(known, name) {
			return nil, fmt.Errorf("%q has no category %q", p.GetName(), name)
		}
	}
	return c, err
}

// dependsOn reports whether the parameter name is ancestor, or descends from it.
func dependsOn(params []*repelv1.Parameter, name, ancestor string, seen map[string]bool) bool {
	if name == ancestor {
		return true
	}
	if seen[name] {
		return false
	}
	seen[name] = true
	return slices.ContainsFunc(params[Index(params, name)].GetWhen(), func(c *repelv1.Condition) bool {
		return dependsOn(params, c.GetParameter(), ancestor, seen)
	})
}

// FormatWhen is the inverse of When. The order of the values does not show.
func FormatWhen(child string, c *repelv1.Condition) string {
	values := joinSorted(c.GetValues())
	if len(c.GetCategories()) > 0 {
		values = join(slices.Compact(slices.Sorted(slices.Values(c.GetCategories()))), ',')
	}
	return join([]string{child, c.GetParameter()}, ':') + "=" + values
}

// AtMost parses K:NAME,NAME,...
func AtMost(text string, params []*repelv1.Parameter) (*repelv1.AtMost, error) {
	const form = "K:NAME,NAME,..."
	head, tail, ok := strings.Cut(text, ":")
	count, err := strconv.ParseInt(strings.TrimSpace(head), 10, 32)
	if !ok || err != nil || count < 1 {
		return nil, errors.New("want " + form + ", where K is a whole number from 1")
	}
	names, err := split(tail, ',', "name", form)
	if err != nil {
		return nil, err
	}
	return &repelv1.AtMost{Count: int32(count), Parameters: names}, checkNames(names, params)
}

// FormatAtMost is the inverse of AtMost. The order of the names does not show.
func FormatAtMost(a *repelv1.AtMost) string {
	return fmt.Sprintf("%d:%s", a.GetCount(), join(slices.Sorted(slices.Values(a.GetParameters())), ','))
}

func checkNames(names []string, params []*repelv1.Parameter) error {
	for _, name := range names {
		if Index(params, name) < 0 {
			return fmt.Errorf("no parameter is named %q", name)
		}
	}
	return nil
}

func continuous(p *repelv1.Parameter) bool { return math.IsInf(convert.Domain(p).Size(), 1) }
