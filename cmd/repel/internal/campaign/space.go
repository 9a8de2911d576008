package campaign

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// none is the argument that takes from a space all that a flag has given it.
const none = "none"

// wantedSpace returns the space that the flags ask for. Where they leave a part out, that of the existing session stands in.
func (c *Campaign) wantedSpace(id string) (*repelv1.Space, error) {
	if m := c.Flags.Model; id != "" && c.Existing == nil && m.Dim == nil && m.Param == nil {
		return nil, BadFlag("--session", "the server has no session %q: see repel sessions, or start one with --param or --dim", id)
	}
	params, err := c.Flags.Model.parameters(c.Existing)
	if err != nil {
		return nil, err
	}
	for _, step := range []func([]*repelv1.Parameter) error{c.fillDomains, c.setConditions, c.describe} {
		if err := step(params); err != nil {
			return nil, err
		}
	}
	space, shape := &repelv1.Space{Parameters: params}, c.Flags.Law.Shape
	if shape.Constraint == nil {
		space.Constraints = c.Existing.GetSpace().GetConstraints()
	}
	if shape.AtMost == nil {
		space.AtMost = c.Existing.GetSpace().GetAtMost()
	}
	for _, text := range withoutNone(shape.Constraint) {
		constraints, err := spec.Constraint(text, params)
		if err != nil {
			return nil, &FlagError{quote("--constraint", text), err}
		}
		space.Constraints = append(space.Constraints, constraints...)
		c.origins = append(c.origins, slices.Repeat([]string{text}, len(constraints))...)
	}
	for _, text := range withoutNone(shape.AtMost) {
		group, err := spec.AtMost(text, params)
		if err != nil {
			return nil, &FlagError{quote("--at-most", text), err}
		}
		space.AtMost = append(space.AtMost, group)
	}
	return space, nil
}

func withoutNone(arguments []string) []string {
	return slices.DeleteFunc(slices.Clone(arguments), func(text string) bool { return text == none })
}

// held returns the existing session's parameter of that name, or nil.
func (c *Campaign) held(name string) *repelv1.Parameter {
	params := c.Existing.GetSpace().GetParameters()
	if i := spec.Index(params, name); i >= 0 {
		return params[i]
	}
	return nil
}

// Earlier returns the coordinates of --earlier.
func (c *Campaign) Earlier() (map[string]float64, error) {
	earlier := map[string]float64{}
	for _, text := range c.Flags.Change.Earlier {
		name, v, err := spec.Value(text, c.Parameters())
		if err != nil {
			return nil, &FlagError{quote("--earlier", text), err}
		}
		earlier[name] = v
	}
	return earlier, nil
}

func (m ModelFlags) parameters(existing *repelv1.Session) ([]*repelv1.Parameter, error) {
	const mostDim = 1 << 20 // far beyond any server's limit, but harmless to build
	var params []*repelv1.Parameter
	switch {
	case m.Dim != nil && (*m.Dim < 1 || *m.Dim > mostDim):
		return nil, BadFlag("--dim", "must be between 1 and the server's limit on parameters, got %d", *m.Dim)
	case m.Dim != nil:
		for i := range *m.Dim {
			params = append(params, &repelv1.Parameter{Name: fmt.Sprint("x", i+1), Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 1}}})
		}
	case m.Param != nil:
		for _, text := range m.Param {
			p, err := spec.Parameter(text)
			if err != nil {
				return nil, &FlagError{quote("--param", text), err}
			}
			if spec.Index(params, p.GetName()) >= 0 {
				return nil, BadFlag(quote("--param", text), "the name %q is repeated", p.GetName())
			}
			params = append(params, p)
		}
	case existing != nil:
		params = proto.CloneOf(existing.GetSpace()).GetParameters()
	default:
		return nil, BadFlag("--dim or --param", "needed to start a session")
	}
	return params, nil
}

// setConditions gives params the conditions of --when or, without that flag, those that they have in the existing session.
func (c *Campaign) setConditions(params []*repelv1.Parameter) error {
	when := c.Flags.Law.Shape.When
	for _, p := range params {
		p.When = nil
		for _, held := range c.held(p.GetName()).GetWhen() {
			if when == nil && spec.Index(params, held.GetParameter()) >= 0 {
				p.When = append(p.When, held)
			}
		}
	}
	for _, text := range withoutNone(when) {
		child, condition, err := spec.When(text, params)
		if err != nil {
			return &FlagError{quote("--when", text), err}
		}
		params[child].When = append(params[child].When, condition)
	}
	return nil
}

// fillDomains gives each parameter that is only named its values. Those of the existing session come first, since
// a later file of candidates may hold just the ones that are left. Under --update-space that file may add to them.
func (c *Campaign) fillDomains(params []*repelv1.Parameter) error {
	var open []int
	for i, p := range params {
		held := proto.CloneOf(c.held(p.GetName()))
		grows := c.Flags.Change.UpdateSpace && c.Flags.Candidates != "" && (held.GetCategorical() != nil || held.GetLevels() != nil)
		switch {
		case p.GetDomain() != nil && held != nil && spec.Format(p) == spec.Format(held), p.GetDomain() == nil && held != nil && !grows:
			p.Domain = held.GetDomain() // which may have literals
		case p.GetDomain() != nil:
		case c.Flags.Candidates == "":
			return BadFlag(quote("--param", p.GetName()), "want NAME= and then %s. A name alone takes its values from --candidates, in sample, best, report and predict", spec.Forms)
		default:
			open = append(open, i)
		}
	}
	if open == nil {
		return nil
	}
	// The conditions tell which columns may have gaps.
	if err := c.setConditions(params); err != nil {
		return err
	}
	columns, err := c.discover(c.Flags.Candidates, columnsOf(params), open)
	if err != nil {
		return err
	}
	for _, i := range open {
		switch column, held := columns[i], c.held(params[i].GetName()); {
		case column.Categories != nil:
			params[i].Domain = &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: union(held.GetCategorical().GetNames(), column.Categories)}}
		default:
			params[i].Domain = &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: union(held.GetLevels().GetValues(), column.Levels), Log: held.GetLevels().GetLog()}}
		}
	}
	return nil
}

// union returns the first list, and then what the second adds.
func union[T comparable](first, second []T) []T {
	return slices.Concat(first, slices.DeleteFunc(second, func(v T) bool { return slices.Contains(first, v) }))
}

// spaceText holds a space as the arguments of its flags. Spaces that mean the same have the same text.
type spaceText struct {
	params, descriptors, conditions, constraints, groups []string
}

func formatSpace(s *repelv1.Space) (text spaceText) {
	for _, p := range s.GetParameters() {
		text.params = append(text.params, quote("", spec.Format(p)))
		if described := formatDescriptors(p); described != "" {
			text.descriptors = append(text.descriptors, described)
		}
		for _, c := range p.GetWhen() {
			text.conditions = append(text.conditions, quote("", spec.FormatWhen(p.GetName(), c)))
		}
	}
	for _, c := range s.GetConstraints() {
		// In halves, an equality is the same whichever way round it was written or sent.
		for _, half := range spec.Inequalities(c) {
			text.constraints = append(text.constraints, quote("", spec.FormatInequality(half)))
		}
	}
	for _, group := range s.GetAtMost() {
		text.groups = append(text.groups, quote("", spec.FormatAtMost(group)))
	}
	slices.Sort(text.conditions)
	slices.Sort(text.constraints)
	slices.Sort(text.groups)
	return text
}

// DescribeSpace gives a space as the flags that would make it, but for any descriptors.
func DescribeSpace(s *repelv1.Space) string {
	var words []string
	text := formatSpace(s)
	for i, arguments := range [][]string{text.params, text.conditions, text.constraints, text.groups} {
		for _, argument := range arguments {
			words = append(words, []string{"--param", "--when", "--constraint", "--at-most"}[i], argument)
		}
	}
	return strings.Join(words, " ")
}
