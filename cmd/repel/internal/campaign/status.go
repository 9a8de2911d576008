package campaign

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"
	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// statusColumns are where people and other optimizers say how a run has gone.
var statusColumns = []string{"state", "status", "trial_state", "trial_status", "run_status", "job_status", "result.status"}

// fitTimeColumn marks the results of a search by scikit-learn, which has no status: every fit has ended, and a failed one has no score.
const fitTimeColumn = "mean_fit_time"

// stateOf returns the gravest that a row says of its run, and the column that says it. A status may go on, as "failed (leak)" does.
func stateOf(row table.Row) (state table.State, column string) {
	for _, name := range statusColumns {
		text := row.Texts[name]
		first := text[:strings.IndexAny(text+" ", " :,;(")]
		if s := cmp.Or(table.StateOf(text), table.StateOf(first)); s > state {
			state, column = s, name
		}
	}
	return state, column
}

func hasResults(p *repelv1.Point) bool { return p.Value != nil || p.Results != nil }

// markFailures tells the runs that failed from those that are still going, by a status or by a column of true and false.
// A run that was only stopped, or had only expired, has not failed if its row has a result.
func (c *Campaign) markFailures(file PointFile, rows []table.Row, own RecordColumns) {
	flagged := c.holdsFlags(file, rows, own.Failed)
	var unused, early, awaited remark
	for i, p := range file.Points {
		state, column := stateOf(rows[i])
		expired := false
		if flagged && says(rows[i], own.Failed, yes) {
			state, column, expired = table.Failed, own.Failed, says(rows[i], own.Expired, yes)
		}
		switch {
		case !hasResults(p):
			p.Failed, p.Expired = state >= table.Stopped || rows[i].Texts[fitTimeColumn] != "", expired
			if state == table.Done {
				awaited.add(column, file.Rows[i])
			}
		case expired:
		case state == table.Failed:
			if p.Value == nil || field.Finite(*p.Value) {
				unused.add(column, file.Rows[i])
			}
			p.Failed, p.Value = true, nil
		case state >= table.Running && field.Finite(p.GetValue()):
			early.add(column, file.Rows[i])
		}
	}
	c.warn(file, unused, "with results as failed", "to use those, clear it")
	c.warn(file, early, "with results as stopped or still going", "those results count as final")
	c.warn(file, awaited, "without results as done", `such a run counts as pending, until you write "failed" or a result`)
}

// A remark counts some rows, and says where the first was.
type remark struct {
	count, row int
	column     string
}

func (r *remark) add(column string, row int) {
	if r.count++; r.count == 1 {
		r.column, r.row = column, row
	}
}

func (c *Campaign) warn(file PointFile, r remark, kind, effect string) {
	if r.count > 0 {
		c.Notef("warning: --given %s: column %q marks %s %s, starting with row %d: %s", file.Name, r.column, english.Plural(r.count, "run", ""), kind, r.row, effect)
	}
}

// A spreadsheet translates true and false.
var (
	yes = []string{"true", "yes", "y", "x", "1", "failed", "wahr", "vrai", "verdadero", "vero", "waar"}
	no  = []string{"", "false", "no", "n", "0", "falsch", "faux", "falso", "onwaar"}
)

func says(row table.Row, column string, words []string) bool {
	return slices.Contains(words, strings.ToLower(strings.TrimSpace(row.Texts[column])))
}

// holdsFlags reports whether a column has nothing but true and false, and warns if not.
func (c *Campaign) holdsFlags(file PointFile, rows []table.Row, column string) bool {
	for _, row := range rows {
		if !says(row, column, yes) && !says(row, column, no) {
			c.Notef("warning: --given %s: column %q is ignored, since row %d has %.40q, and not true or false", file.Name, column, row.Number, row.Texts[column])
			return false
		}
	}
	return true
}

// withoutUnstarted serves one sheet of all that could be run, with results filled in as they come. If --given lists just
// the points of --candidates, then a row that says nothing of its run is only a candidate.
func (c *Campaign) withoutUnstarted(file PointFile, rows []table.Row) PointFile {
	started := PointFile{Name: file.Name}
	ahead := knownAhead(file.Points)
	for i, p := range file.Points {
		if state, _ := stateOf(rows[i]); p.Value != nil || len(p.Results) > ahead || p.Failed || rows[i].Running || state > table.Planned {
			started.Points, started.Rows = append(started.Points, p), append(started.Rows, file.Rows[i])
		}
	}
	left := len(file.Points) - len(started.Points)
	if left == 0 || ahead > 0 && ahead == len(c.Outcomes()) || c.Flags.Candidates == "" || !c.areCandidates(file.Points) {
		return file
	}
	c.Notef(`--given %s lists the candidates, so %s as not yet run. To keep one from being chosen again, write "running" for its result`,
		file.Name, english.Plural(left, "row without a result counts", "rows without a result count"))
	return started
}

// knownAhead counts the outcomes that every row has, as it may have a cost before it is run.
func knownAhead(points []*repelv1.Point) int {
	if len(points) == 0 {
		return 0
	}
	common := maps.Clone(points[0].GetResults())
	for _, p := range points {
		maps.DeleteFunc(common, func(name string, _ float64) bool { _, has := p.Results[name]; return !has })
	}
	return len(common)
}

// areCandidates leaves it to ReadCandidates to say what is wrong with their file.
func (c *Campaign) areCandidates(points []*repelv1.Point) bool {
	data, options, err := c.open("--candidates", c.Flags.Candidates)
	if err != nil {
		return false
	}
	rows, _, _ := table.Read(data, c.Columns(), options)
	return slices.EqualFunc(rows, points, func(row table.Row, p *repelv1.Point) bool { return floats.Same(row.Cells, p.GetCoordinates()) })
}
