package campaign

import (
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// wantedSpace returns the space that the flags ask for. If they name no parameters, those of the existing session stand in.
func (c *Campaign) wantedSpace() (*repelv1.Space, error) {
	params, err := c.Flags.Model.parameters(c.Existing)
	if err != nil {
		return nil, err
	}
	if err := c.fillDomains(params); err != nil {
		return nil, err
	}
	if err := c.Flags.Law.Shape.setConditions(params); err != nil {
		return nil, err
	}
	space := &repelv1.Space{Parameters: params}
	for _, text := range c.Flags.Law.Shape.Constraint {
		constraints, err := spec.Constraint(text, params)
		if err != nil {
			return nil, &FlagError{quote("--constraint", text), err}
		}
		space.Constraints = append(space.Constraints, constraints...)
		c.origins = append(c.origins, slices.Repeat([]string{text}, len(constraints))...)
	}
	for _, text := range c.Flags.Law.Shape.AtMost {
		group, err := spec.AtMost(text, params)
		if err != nil {
			return nil, &FlagError{quote("--at-most", text), err}
		}
		space.AtMost = append(space.AtMost, group)
	}
	return space, nil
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

// setConditions replaces the conditions of params with those of --when.
func (s ShapeFlags) setConditions(params []*repelv1.Parameter) error {
	for _, p := range params {
		p.When = nil
	}
	for _, text := range s.When {
		child, condition, err := spec.When(text, params)
		if err != nil {
			return &FlagError{quote("--when", text), err}
		}
		params[child].When = append(params[child].When, condition)
	}
	return nil
}

// fillDomains gives each parameter that is only named its values. Those of the existing session
// come first, since a later file of candidates may hold just the ones that are left.
func (c *Campaign) fillDomains(params []*repelv1.Parameter) error {
	held := c.Existing.GetSpace().GetParameters()
	var open []int
	for i, p := range params {
		if p.GetDomain() != nil {
			continue
		}
		if k := spec.Index(held, p.GetName()); k >= 0 {
			p.Domain = held[k].GetDomain()
			continue
		}
		if c.Flags.Candidates == "" {
			return BadFlag(quote("--param", p.GetName()), "want NAME= and then %s. A name alone takes its values from --candidates, in sample and predict", spec.Forms)
		}
		open = append(open, i)
	}
	if open == nil {
		return nil
	}
	// The conditions tell which columns may have gaps.
	if err := c.Flags.Law.Shape.setConditions(params); err != nil {
		return err
	}
	columns, err := c.discover(c.Flags.Candidates, columnsOf(params), open)
	if err != nil {
		return err
	}
	for _, i := range open {
		if column := columns[i]; column.Categories != nil {
			params[i].Domain = &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: column.Categories}}
		} else {
			params[i].Domain = &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: column.Levels}}
		}
	}
	return nil
}

// spaceText holds a space as the arguments of its flags. Spaces that mean the same have the same text.
type spaceText struct {
	params, conditions, constraints, groups []string
}

func formatSpace(s *repelv1.Space) (text spaceText) {
	for _, p := range s.GetParameters() {
		text.params = append(text.params, quote("", spec.Format(p)))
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
