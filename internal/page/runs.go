package page

import (
	"fmt"
	"maps"
	"slices"

	"github.com/dustin/go-humanize/english"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// statusSection says what is running and what has failed.
func (c *campaign) statusSection() section {
	const most = 12
	going, lost := inState(c.runs, running), inState(c.runs, failed, expired)
	s := section{ID: "status", Link: "Running and failed", Question: "What is running, and what failed?"}
	if len(c.runs) == 0 {
		return s
	}
	some := func(runs []*run, none, one, many string) string {
		if len(runs) == 0 {
			return none
		}
		return count(len(runs), "run") + " " + english.PluralWord(len(runs), one, many)
	}
	lead := part{Answer: some(going, "No run awaits a result", "awaits a result", "await results") + ", and " + some(lost, "none has failed", "has failed", "have failed") + "."}
	if n := len(inState(lost, expired)); n > 0 {
		lead.Notes = append(lead.Notes, fmt.Sprintf("Of the failures, %d gave no result in time. A result that comes later is still taken.", n))
	}
	for _, o := range c.outcomes {
		if n := len(c.measured) - len(o.measured); n > 0 {
			lead.Notes = append(lead.Notes, fmt.Sprintf("There is no result for %s in %s with other results.", o.label, count(n, "run")))
		}
	}
	s.Parts = []part{lead}
	list := func(heading string, runs []*run) {
		if len(runs) > most {
			heading = fmt.Sprintf("%s: the latest %d", heading, most)
		}
		if len(runs) > 0 {
			s.Parts = append(s.Parts, part{Heading: heading, Table: c.table(runs[max(len(runs)-most, 0):])})
		}
	}
	if len(c.measured) > 0 { // otherwise the table of all runs says the same
		list("Running", going)
	}
	list("Failed", lost)
	return s
}

// runsSection has the first runs, for a reader without scripts. The script replaces them with all.
func (c *campaign) runsSection() section {
	const most = 100
	s := section{ID: "runs", Link: "All runs", Question: "Every run"}
	if len(c.runs) > 0 {
		s.Parts = []part{{Table: c.table(first(c.runs, most))}}
		s.Parts[0].Table.All = true
	}
	return s
}

// table lists some runs with their settings, a few labels, and those outcomes for which any has a result.
func (c *campaign) table(runs []*run) *table {
	outcomes := where(c.outcomes, func(o *outcome) bool {
		return slices.ContainsFunc(runs, func(r *run) bool { return o.recorded(r) != nil })
	})
	const mostLabels = 3
	names := map[string]string{}
	for _, r := range runs {
		maps.Copy(names, r.GetLabels())
	}
	labels := first(slices.Sorted(maps.Keys(names)), mostLabels)
	t := &table{Columns: slices.Concat(
		each(outcomes, func(o *outcome) column { return column{Name: o.column} }),
		each(c.params, func(p *repelv1.Parameter) column { return column{Name: p.GetName(), Text: p.GetCategorical() != nil} }),
		each(labels, func(name string) column { return column{Name: name, Text: true} }),
	)}
	for _, r := range runs {
		cells := each(outcomes, func(o *outcome) string {
			if y := o.recorded(r); y != nil {
				return number(*y, o.idle+tableDigits)
			}
			return ""
		})
		for i, x := range r.GetCoordinates() {
			cells = append(cells, c.setting(i, x, tableDigits))
		}
		cells = append(cells, each(labels, func(name string) string { return r.GetLabels()[name] })...)
		t.Rows = append(t.Rows, row{Run: r.GetId(), Cells: cells})
	}
	return t
}

// recorded returns a run's result, even if the run has failed, or nil.
func (o *outcome) recorded(r *run) *float64 {
	if y, ok := convert.ResultsOf(r.Point)[o.GetName()]; ok {
		return orNull(y)
	}
	return nil
}

// data is all that page.js knows of the runs.
type data struct {
	Outcomes   []quantity `json:"outcomes"`
	Parameters []quantity `json:"parameters"`
	Trusted    string     `json:"trusted"`
	// A row has a run's id, state, whether it is trusted, results, coordinates, labels and two times. What is lacking is null.
	Rows [][]any `json:"rows"`
}

type quantity struct {
	Name       string   `json:"name"`
	Digits     int      `json:"digits"`
	Categories []string `json:"categories,omitempty"`
	Descending bool     `json:"descending,omitempty"` // the best come first in that order
}

func (c *campaign) data() data {
	d := data{Trusted: c.trustedWord()}
	for _, o := range c.outcomes {
		d.Outcomes = append(d.Outcomes, quantity{Name: o.column, Digits: o.idle + tableDigits, Descending: o.GetGoal() == repelv1.Goal_GOAL_MAXIMIZE})
	}
	for i, p := range c.params {
		d.Parameters = append(d.Parameters, quantity{Name: p.GetName(), Digits: c.idle(i) + tableDigits, Categories: p.GetCategorical().GetNames()})
	}
	d.Rows = each(c.runs, func(r *run) []any {
		results := each(c.outcomes, func(o *outcome) *float64 { return o.recorded(r) })
		return []any{r.GetId(), r.state, r.trusted, results, each(r.GetCoordinates(), orNull), r.GetLabels(), microseconds(r.GetCreateTime()), microseconds(r.GetReportTime())}
	})
	return d
}

func orNull(v float64) *float64 {
	if !finite(v) {
		return nil
	}
	return &v
}

func microseconds(t *timestamppb.Timestamp) any {
	if t == nil {
		return nil
	}
	return t.AsTime().UnixMicro()
}
