package campaign

import (
	"cmp"
	"fmt"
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

// labelName returns that of the label that a column holds, or "".
func labelName(column string) string {
	if n := len(LabelPrefix); len(column) > n && strings.EqualFold(column[:n], LabelPrefix) {
		return column[n:]
	}
	return ""
}

// RecordColumns name what a file of points has beside their parameters, results and labels.
type RecordColumns struct{ ID, Value, Failed, Expired, Created, Reported string }

// RecordColumns returns the names. One that a parameter or an outcome has gains underscores, as in the Python client.
func (c *Campaign) RecordColumns() RecordColumns {
	free := func(name string) string {
		for spec.Index(c.Parameters(), name) >= 0 || indexOf(c.Outcomes(), name) >= 0 || name != "value" && name == c.ResultColumn() {
			name += "_"
		}
		return name
	}
	return RecordColumns{free("id"), cmp.Or(c.ResultColumn(), free("value")), free("failed"), free("expired"), free("create_time"), free("report_time")}
}

// readRecords reads --given with some columns of results, and with all that `repel points` adds.
func (c *Campaign) readRecords(results []table.Column) (PointFile, error) {
	const flag = "--given"
	name, params, own := c.Flags.Given.Given, c.Parameters(), c.RecordColumns()
	texts := append([]string{own.ID, own.Value, own.Failed, own.Expired, own.Created, own.Reported, fitTimeColumn}, statusColumns...)
	rows, warnings, err := c.readRows(flag, name, params, results, texts)
	switch exported := hasText(rows, own.Failed) && results == nil; {
	case exported && hasText(rows, own.Value):
		c.Results = own.Value
		return c.readRecords([]table.Column{{Name: own.Value, Optional: true}})
	case hasText(rows, own.Failed) && hasText(rows, own.Created) && c.unread != nil:
		warnings = append(warnings, fmt.Sprintf("the columns %.40q are not read: name them with a goal, --record or --keep", c.Unread()))
	case err != nil && c.Existing != nil:
		bare, said, isBare := c.readWithoutParameters(results, texts)
		if bare != nil {
			rows, warnings, err, params = bare, said, nil, nil
		} else if isBare {
			err = fmt.Errorf("%w. To do without the parameters, give it a column %q or one for --keep, and name its results, as with --maximize", err, own.ID)
		}
	}
	if err := c.report(flag, name, warnings, err); err != nil {
		return PointFile{}, err
	}
	if len(rows) == 0 {
		c.Notef("warning: --given %s holds no points", name)
	}
	file, err := c.pointsOf(flag, name, rows, params, results)
	untimed := 0
	for i, p := range file.Points {
		texts := rows[i].Texts
		p.Id, _ = strconv.ParseInt(strings.TrimSuffix(texts[own.ID], ".0"), 10, 64) // any table may have other things in these columns
		p.CreateTime, p.ReportTime = timeOf(texts[own.Created]), timeOf(texts[own.Reported])
		if p.CreateTime == nil && texts[own.Created] != "" {
			untimed++
		}
	}
	if untimed > 0 && hasText(rows, own.Failed) {
		c.Notef("warning: --given %s: column %q is ignored in %s: write times as repel points does, with their zone", name, own.Created, english.Plural(untimed, "row", ""))
	}
	if err != nil || results == nil && !hasText(rows, own.Created) {
		return file, err
	}
	c.markFailures(file, rows, own)
	return c.withoutUnstarted(file, rows), nil
}

// readWithoutParameters returns the rows of a file that names its points by id or label alone, or nil if it is no
// such file. bare says whether it seems meant as one.
func (c *Campaign) readWithoutParameters(results []table.Column, texts []string) (_ []table.Row, warnings []string, bare bool) {
	var params []string
	for _, p := range c.Parameters() {
		params = append(params, p.GetName())
	}
	// One column must be there, or any row would pass for the header. Each of the results is tried, and then the ids.
	for anchor := range len(results) + 1 {
		columns := slices.Clone(results)
		if anchor < len(results) {
			columns[anchor].MayLack = false
		} else {
			for i := range columns {
				columns[i].MayLack = true
			}
			columns = append(columns, table.Column{Name: c.RecordColumns().ID})
		}
		rows, warnings, err := c.readRows("--given", c.Flags.Given.Given, nil, columns, slices.Concat(texts, params))
		if err != nil || len(rows) == 0 {
			continue
		}
		if slices.ContainsFunc(params, func(name string) bool { return hasText(rows, name) }) {
			break
		}
		labelled := slices.ContainsFunc(rows, func(row table.Row) bool { return c.labelsOf(row) != nil })
		if anchor < len(results) && (labelled || hasText(rows, c.RecordColumns().ID)) {
			return rows, warnings, true
		}
		if anchor < len(results) || !labelled || c.unread != nil { // which may be results that no flag names
			return nil, nil, true
		}
		for i, row := range rows {
			row.Texts[c.RecordColumns().ID], rows[i].Cells = strconv.FormatFloat(row.Cells[anchor], 'f', -1, 64), row.Cells[:anchor]
		}
		return rows, warnings, true
	}
	return nil, nil, false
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
		if name := labelName(column); name != "" {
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
