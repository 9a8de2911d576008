package campaign

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// describe gives categories the descriptors of --descriptors, or else those that they have in the existing session.
func (c *Campaign) describe(params []*repelv1.Parameter) error {
	const flag = "--descriptors"
	files := map[string]string{}
	for _, text := range c.Flags.Model.Descriptors {
		name, file, ok := strings.Cut(text, "=")
		switch i := spec.Index(params, strings.TrimSpace(name)); {
		case !ok:
			return BadFlag(quote(flag, text), "want NAME=FILE")
		case i < 0 || params[i].GetCategorical() == nil:
			return BadFlag(quote(flag, text), "no parameter with categories is named %q", name)
		default:
			files[params[i].GetName()] = file
		}
	}
	for _, p := range params {
		file, named := files[p.GetName()]
		var err error
		switch categories := p.GetCategorical(); {
		case categories == nil:
		case !named:
			err = c.inheritDescriptors(p)
		case file == none:
			categories.Descriptors = nil
		default:
			categories.Descriptors, err = c.readDescriptors(file, table.Column{Name: p.GetName(), Categories: categories.GetNames()})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Campaign) readDescriptors(name string, column table.Column) (descriptors []*repelv1.Descriptors, err error) {
	const flag = "--descriptors"
	data, options, err := c.open(flag, name)
	if err != nil {
		return nil, err
	}
	rows, warnings, err := table.ReadDescriptors(data, column, options)
	for _, row := range rows {
		descriptors = append(descriptors, &repelv1.Descriptors{Values: row})
	}
	return descriptors, c.report(flag, name, warnings, err)
}

// inheritDescriptors matters only for a new space, since a flag that is left out contradicts nothing.
func (c *Campaign) inheritDescriptors(p *repelv1.Parameter) error {
	held, categories := c.held(p.GetName()).GetCategorical(), p.GetCategorical()
	categories.Descriptors = nil
	if len(held.GetDescriptors()) != len(held.GetNames()) || held == nil {
		return nil
	}
	for _, name := range categories.GetNames() {
		i := slices.Index(held.GetNames(), name)
		if i < 0 && c.Flags.Change.UpdateSpace {
			return BadFlag("--descriptors", "the new category %q needs some, as the others of %q have: give a file with all, or %s", name, p.GetName(), quote("", p.GetName()+"="+none))
		}
		if i >= 0 {
			categories.Descriptors = append(categories.Descriptors, held.GetDescriptors()[i])
		}
	}
	return nil
}

// formatDescriptors stands for those of a parameter, or is empty.
func formatDescriptors(p *repelv1.Parameter) string {
	rows, sum := p.GetCategorical().GetDescriptors(), sha256.New()
	if len(rows) == 0 {
		return ""
	}
	for _, row := range rows {
		_, _ = fmt.Fprint(sum, row.GetValues()) // a hash cannot fail
	}
	return fmt.Sprintf("%d columns for %s (checksum %.4x)", len(rows[0].GetValues()), Word(p.GetName()), sum.Sum(nil))
}
