package spec

import (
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
	condition := &repelv1.Condition{Parameter: names[1]}
	parent := params[Index(params, names[1])]
	switch {
	case continuous(parent):
		err = fmt.Errorf("%q is continuous, so it never has a listed value: give it levels or a step", parent.GetName())
	case parent.GetDomain() == nil, parent.GetCategorical() != nil:
		condition.Categories, err = split(tail, ',', "value", form)
	default:
		condition.Values, err = numbers(tail, ",")
	}
	if err != nil {
		return 0, nil, err
	}
	for _, name := range condition.GetCategories() {
		known := parent.GetCategorical().GetNames()
		if known != nil && !slices.Contains(known, name) {
			return 0, nil, fmt.Errorf("%q has no category %q", parent.GetName(), name)
		}
	}
	return Index(params, names[0]), condition, nil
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
