package campaign

import (
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A PointFile holds the points of a file, and where each stood in it. Those of --given have the id
// that their row claims, if any, and no coordinates if the file has only ids or labels.
type PointFile struct {
	Name   string
	Points []*repelv1.Point
	Rows   []int
}

// row says where point i stood, or returns "".
func (f PointFile) row(i int) string {
	return items(f.Rows, func(row int) string { return fmt.Sprintf("%s: row %d", f.Name, row) })(i)
}

// Columns returns a column for each parameter.
func (c *Campaign) Columns() []table.Column { return columnsOf(c.Parameters()) }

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

// ColumnsWith returns the parameters' columns and some more. If a name is taken, it blames the flag.
func (c *Campaign) ColumnsWith(flag string, names ...string) ([]table.Column, error) {
	columns := c.Columns()
	for _, name := range names {
		if slices.ContainsFunc(columns, func(column table.Column) bool { return column.Name == name }) {
			return nil, BadFlag(flag, "the output has a column %q, which is also a parameter's name or an outcome's", name)
		}
		columns = append(columns, table.Column{Name: name})
	}
	return columns, nil
}

// readPoints reads the file that a flag names, with some more columns. Those are the results of
// outcomes, or else there is at most one, of values.
func (c *Campaign) readPoints(flag, name string, extra ...table.Column) (PointFile, error) {
	rows, warnings, err := c.readRows(flag, name, c.Parameters(), extra, nil)
	if err := c.report(flag, name, warnings, err); err != nil {
		return PointFile{}, err
	}
	return c.pointsOf(flag, name, rows, c.Parameters(), extra)
}

// readRows reads the columns of some parameters and some more, and as texts those of --keep and some more.
func (c *Campaign) readRows(flag, name string, params []*repelv1.Parameter, extra []table.Column, texts []string) (_ []table.Row, warnings []string, _ error) {
	data, options, err := c.open(flag, name)
	if err != nil {
		return nil, nil, err
	}
	for _, column := range extra {
		if spec.Index(params, column.Name) >= 0 {
			return nil, nil, BadFlag(flag, "the column %q cannot be both a parameter and a result", column.Name)
		}
	}
	options.Texts, c.unread = slices.Concat(c.Flags.Given.Keep, texts), nil
	options.IsText = func(column string) bool {
		if labelName(column) == "" && column != "" && !slices.Contains(c.unread, column) {
			c.unread = append(c.unread, column)
		}
		return labelName(column) != ""
	}
	return table.Read(data, append(columnsOf(params), extra...), options)
}

// pointsOf returns the points of some rows from readRows.
func (c *Campaign) pointsOf(flag, name string, rows []table.Row, params []*repelv1.Parameter, extra []table.Column) (PointFile, error) {
	file, domains := PointFile{Name: name}, convert.Domains(params)
	for _, row := range rows {
		point := &repelv1.Point{Coordinates: row.Cells[:len(params)], Labels: c.labelsOf(row)}
		for i, p := range params {
			if v := row.Cells[i]; v <= 0 && domains[i].Log {
				return file, BadFlag(flag+" "+name, "row %d, column %q: %v has no place on a log scale %s", row.Number, p.GetName(), v, rangeOf(domains[i]))
			}
		}
		for i, v := range row.Cells[len(params):] {
			switch {
			case math.IsNaN(v):
			case flag != "--given" || !c.named():
				point.Value = &v
			case point.Results == nil:
				point.Results = map[string]float64{extra[i].Name: v}
			default:
				point.Results[extra[i].Name] = v
			}
		}
		file.Points, file.Rows = append(file.Points, point), append(file.Rows, row.Number)
	}
	return file, nil
}

// outside describes the first coordinate beyond its parameter's bounds, or returns nil.
func (f PointFile) outside(params []*repelv1.Parameter) error {
	domains := convert.Domains(params)
	for k, point := range f.Points {
		for i, v := range point.GetCoordinates() {
			if domains[i].Beyond(v) {
				return fmt.Errorf("row %d: %v is outside the range of %q, %s", f.Rows[k], v, params[i].GetName(), rangeOf(domains[i]))
			}
		}
	}
	return nil
}

// infeasible describes the first row that breaks a constraint by more than rounding or weighing
// would explain, such as fractions where percentages belong, or returns nil.
func (f PointFile) infeasible(space *repelv1.Space) error {
	const slack = 0.02
	index := map[string]int{}
	for i, p := range space.GetParameters() {
		index[p.GetName()] = i
	}
	for k, point := range f.Points {
		x := point.GetCoordinates()
		if len(x) == 0 {
			break
		}
		for _, c := range space.GetConstraints() {
			sum, size, applies := 0.0, 0.0, false
			for name, coefficient := range c.GetCoefficients() {
				if i, ok := index[name]; ok && !math.IsNaN(x[i]) {
					sum, size, applies = sum+coefficient*x[i], size+math.Abs(coefficient*x[i]), true
				}
			}
			if excess := sum - c.GetUpper(); applies && (excess > slack*size || c.GetEqual() && -excess > slack*size) {
				return fmt.Errorf("row %d misses a constraint on %q by %.3g", f.Rows[k], slices.Sorted(maps.Keys(c.GetCoefficients())), math.Abs(excess))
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
				return fmt.Errorf("row %d has %d of %q where --at-most allows %d", f.Rows[k], present, group.GetParameters(), group.GetCount())
			}
		}
	}
	return nil
}
