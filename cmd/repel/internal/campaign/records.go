package campaign

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
)

// LabelPrefix starts the name of a column that is read as a label without --keep. The Python client uses it too.
const LabelPrefix = "label:"

// RecordColumns name what a file of points has beside their parameters, results and labels.
type RecordColumns struct{ ID, Value, Failed, Created, Reported string }

// RecordColumns returns the names. One that a parameter or an outcome has gains underscores, as in the Python client.
func (c *Campaign) RecordColumns() RecordColumns {
	free := func(name string) string {
		for spec.Index(c.Parameters(), name) >= 0 || indexOf(c.Outcomes(), name) >= 0 || name != "value" && name == c.resultColumn() {
			name += "_"
		}
		return name
	}
	return RecordColumns{free("id"), cmp.Or(c.resultColumn(), free("value")), free("failed"), free("create_time"), free("report_time")}
}

// readRecords reads --given with some columns of results, and with all that `repel points` adds.
func (c *Campaign) readRecords(results []table.Column) (PointFile, error) {
	const flag = "--given"
	name, params, own := c.Flags.Given.Given, c.Parameters(), c.RecordColumns()
	texts := []string{own.ID, own.Value, own.Failed, own.Created, own.Reported}
	rows, warnings, err := c.readRows(flag, name, params, results, texts)
	switch exported := hasText(rows, own.Failed) && results == nil; {
	case exported && hasText(rows, own.Value):
		c.Results = own.Value
		return c.readRecords([]table.Column{{Name: own.Value, Optional: true}})
	case exported && hasText(rows, own.Created):
		warnings = append(warnings, "its results are not read: name their columns, with a goal, --record or --value")
	case err != nil && c.Existing != nil && results != nil:
		if bare, said := c.readWithoutParameters(results, texts); bare != nil {
			rows, warnings, err, params = bare, said, nil, nil
		}
	}
	if err := c.report(flag, name, warnings, err); err != nil {
		return PointFile{}, err
	}
	file, err := c.pointsOf(flag, name, rows, params, results)
	for i, p := range file.Points {
		texts := rows[i].Texts
		p.Id, _ = strconv.ParseInt(strings.TrimSuffix(texts[own.ID], ".0"), 10, 64) // any table may have other things in these columns
		p.CreateTime, p.ReportTime = timeOf(texts[own.Created]), timeOf(texts[own.Reported])
	}
	if err == nil && (results != nil || hasText(rows, own.Created)) {
		c.markFailures(file, rows, own.Failed)
	}
	return file, err
}

// readWithoutParameters returns the rows of a file that names its points by id or label alone, or nil if it is no such file.
func (c *Campaign) readWithoutParameters(results []table.Column, texts []string) (rows []table.Row, warnings []string) {
	var params []string
	for _, p := range c.Parameters() {
		params = append(params, p.GetName())
	}
	results = slices.Clone(results)
	if !slices.ContainsFunc(results, func(column table.Column) bool { return !column.MayLack }) {
		results[0].MayLack = false // or any row would pass for the header
	}
	rows, warnings, err := c.readRows("--given", c.Flags.Given.Given, nil, results, slices.Concat(texts, params))
	has := func(name string) bool { return hasText(rows, name) }
	if err != nil || slices.ContainsFunc(params, has) || !has(c.RecordColumns().ID) && (len(rows) == 0 || c.labelsOf(rows[0]) == nil) {
		return nil, nil
	}
	return rows, warnings
}

func hasText(rows []table.Row, name string) bool {
	return slices.ContainsFunc(rows, func(row table.Row) bool { _, ok := row.Texts[name]; return ok })
}

func timeOf(text string) *timestamppb.Timestamp {
	t, err := time.Parse(time.RFC3339, strings.Replace(text, " ", "T", 1))
	if err != nil {
		return nil
	}
	return timestamppb.New(t)
}

// markFailures reads a column that tells the runs that failed from those that are still going.
func (c *Campaign) markFailures(file PointFile, rows []table.Row, column string) {
	// A spreadsheet translates true and false.
	yes := []string{"true", "yes", "y", "x", "1", "failed", "wahr", "vrai", "verdadero", "vero", "waar"}
	no := []string{"", "false", "no", "n", "0", "falsch", "faux", "falso", "onwaar"}
	word := func(row table.Row) string { return strings.ToLower(strings.TrimSpace(row.Texts[column])) }
	for _, row := range rows {
		if !slices.Contains(yes, word(row)) && !slices.Contains(no, word(row)) {
			c.Notef("warning: --given %s: column %q is ignored, since row %d has %.40q, and not true or false", file.Name, column, row.Number, row.Texts[column])
			return
		}
	}
	var unused []int
	for i, p := range file.Points {
		if p.Failed = slices.Contains(yes, word(rows[i])); p.Failed && (p.Value != nil || p.Results != nil) {
			p.Value, unused = nil, append(unused, file.Rows[i])
		}
	}
	if unused != nil {
		c.Notef("warning: --given %s: column %q marks %s with results, starting with row %d: to use those, clear it", file.Name, column, english.Plural(len(unused), "run", ""), unused[0])
	}
}

// labelsOf returns those of a row, or nil.
func (c *Campaign) labelsOf(row table.Row) (labels map[string]string) {
	set := func(name, text string) {
		if c.kept[name] = true; text != "" {
			if labels == nil {
				labels = map[string]string{}
			}
			labels[name] = text
		}
	}
	for column, text := range row.Texts {
		if name, ok := strings.CutPrefix(column, LabelPrefix); ok && name != "" {
			set(name, text)
		}
	}
	for _, name := range c.Flags.Given.Keep {
		if text, ok := row.Texts[name]; ok {
			set(name, text)
		}
	}
	return labels
}

// CheckKept checks the columns of --keep, once the files have been read.
func (c *Campaign) CheckKept() error {
	for _, name := range c.Flags.Given.Keep {
		switch {
		case spec.Index(c.Parameters(), name) >= 0 || indexOf(c.Outcomes(), name) >= 0 || name == c.Results:
			return BadFlag(quote("--keep", name), "is a parameter or a result, and kept as that")
		case !c.kept[name] && len(c.Given.Points)+len(c.Choices.Points) > 0:
			c.Notef("warning: --keep: no file has a column %q", name)
		}
	}
	return nil
}

// Labels parses the arguments of a flag of the form NAME=TEXT.
func Labels(flag string, arguments []string) (labels map[string]string, err error) {
	for _, argument := range arguments {
		name, text, ok := strings.Cut(argument, "=")
		if name = strings.TrimSpace(name); !ok || name == "" || strings.ToValidUTF8(argument, "") != argument {
			return nil, BadFlag(quote(flag, argument), "want NAME=TEXT, in UTF-8")
		}
		if labels == nil {
			labels = map[string]string{}
		}
		labels[name] = text
	}
	return labels, nil
}
