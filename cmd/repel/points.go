package main

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server"
)

// pointFile holds the points of a file, and where each stood in it.
type pointFile struct {
	name   string
	points []*repelv1.Point
	rows   []int
}

func columnsOf(params []*repelv1.Parameter) []table.Column {
	columns := make([]table.Column, len(params))
	for i, p := range params {
		d := convert.Domain(p)
		fraction := func(v float64) bool { return v != math.Trunc(v) }
		columns[i] = table.Column{
			Name:       p.GetName(),
			Categories: p.GetCategorical().GetNames(),
			Levels:     d.Listed,
			Whole:      p.GetInteger() != nil || d.Listed != nil && !slices.ContainsFunc(d.Listed, fraction),
			Range:      rangeOf(d),
		}
		for _, c := range p.GetWhen() {
			columns[i].When = append(columns[i].When, conditionOf(c, params))
		}
	}
	return columns
}

func conditionOf(c *repelv1.Condition, params []*repelv1.Parameter) table.Condition {
	condition := table.Condition{Column: spec.Index(params, c.GetParameter()), Values: slices.Clone(c.GetValues())}
	for i, name := range params[condition.Column].GetCategorical().GetNames() {
		if slices.Contains(c.GetCategories(), name) {
			condition.Values = append(condition.Values, float64(i))
		}
	}
	return condition
}

func rangeOf(d *param.Domain) string { return fmt.Sprintf("from %v to %v", d.Lower, d.Upper) }

func domainsOf(params []*repelv1.Parameter) []*param.Domain {
	domains := make([]*param.Domain, len(params))
	for i, p := range params {
		domains[i] = convert.Domain(p)
	}
	return domains
}

// withColumns returns the parameters' columns and some more. If a name is taken, it blames the flag.
func withColumns(flag string, params []*repelv1.Parameter, names ...string) ([]table.Column, error) {
	columns := columnsOf(params)
	for _, name := range names {
		if slices.ContainsFunc(columns, func(c table.Column) bool { return c.Name == name }) {
			return nil, badFlag(flag, "the output has a column %q, which is also a parameter's name", name)
		}
		columns = append(columns, table.Column{Name: name})
	}
	return columns, nil
}

// readPoints reads the file that a flag names, with values from the column extra if that has a name.
func (j *job) readPoints(flag, name string, extra table.Column) (pointFile, error) {
	file, params := pointFile{name: name}, j.parameters()
	columns := columnsOf(params)
	if spec.Index(params, extra.Name) >= 0 {
		return file, badFlag(flag, "the column %q cannot be both a parameter and a result", extra.Name)
	}
	if extra.Name != "" {
		columns = append(columns, extra)
	}
	rows, err := j.files.read(flag, name, columns, j.limitOn(flag))
	if err != nil {
		return file, err
	}
	domains := domainsOf(params)
	for _, row := range rows {
		point := &repelv1.Point{Coordinates: row.Cells[:len(params)]}
		for i, p := range params {
			if v := row.Cells[i]; v <= 0 && domains[i].Log {
				return file, badFlag(flag+" "+name, "row %d, column %q: %v has no place on a log scale %s", row.Number, p.GetName(), v, rangeOf(domains[i]))
			}
		}
		if extra.Name != "" && !math.IsNaN(row.Cells[len(params)]) {
			point.Value = &row.Cells[len(params)]
		}
		file.points, file.rows = append(file.points, point), append(file.rows, row.Number)
	}
	return file, nil
}

func (j *job) limitOn(flag string) rowLimit {
	switch {
	case flag == "--at": // is sent in parts
		return rowLimit{}
	case flag == "--candidates":
		return candidateLimit()
	case finiteRank(cmp.Or(j.existing, j.want)):
		return rowLimit{"finite_rank_points", server.DefaultLimits().FiniteRankPoints}
	}
	return rowLimit{"points", server.DefaultLimits().Points}
}

// outside describes the first coordinate beyond its parameter's bounds, or returns nil.
func (f pointFile) outside(params []*repelv1.Parameter) error {
	domains := domainsOf(params)
	for k, point := range f.points {
		for i, v := range point.GetCoordinates() {
			if domains[i].Beyond(v) {
				return fmt.Errorf("row %d: %v is outside the range of %q, %s", f.rows[k], v, params[i].GetName(), rangeOf(domains[i]))
			}
		}
	}
	return nil
}

// infeasible describes the first row that breaks a constraint by more than rounding or weighing
// would explain, such as fractions where percentages belong, or returns nil.
func (f pointFile) infeasible(space *repelv1.Space) error {
	const slack = 0.02
	index := map[string]int{}
	for i, p := range space.GetParameters() {
		index[p.GetName()] = i
	}
	for k, point := range f.points {
		x := point.GetCoordinates()
		for _, c := range space.GetConstraints() {
			sum, size, applies := 0.0, 0.0, false
			for name, coefficient := range c.GetCoefficients() {
				if i, ok := index[name]; ok && !math.IsNaN(x[i]) {
					sum, size, applies = sum+coefficient*x[i], size+math.Abs(coefficient*x[i]), true
				}
			}
			if excess := sum - c.GetUpper(); applies && (excess > slack*size || c.GetEqual() && -excess > slack*size) {
				return fmt.Errorf("row %d misses a constraint on %q by %.3g", f.rows[k], slices.Sorted(maps.Keys(c.GetCoefficients())), math.Abs(excess))
			}
		}
		for _, group := range space.GetAtMost() {
			present := 0
			for _, name := range group.GetParameters() {
				if i, ok := index[name]; ok && math.Abs(x[i]) > 0 {
					present++
				}
			}
			if present > int(group.GetCount()) {
				return fmt.Errorf("row %d has %d of %q where --at-most allows %d", f.rows[k], present, group.GetParameters(), group.GetCount())
			}
		}
	}
	return nil
}
