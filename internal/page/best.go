package page

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// bestSection says which run to trust, or which trade-offs there are.
func (c *campaign) bestSection() section {
	s := section{ID: "best", Link: "Best run", Question: "Which run should we trust?"}
	unmeasured := where(c.outcomes, func(o *outcome) bool { return convert.Judged(o.Outcome) && len(o.measured) == 0 })
	switch objectives := c.having(convert.Objective); {
	case !slices.ContainsFunc(c.wishes, convert.Judged):
		s.Parts = []part{{Answer: "No run ranks above another, since nothing is to be maximized, minimized or kept within limits."}}
	case c.unfitted != "":
		s.Parts = []part{{Answer: "No model can be fitted to say.", Notes: []string{capital(c.unfitted) + "."}}}
	case len(unmeasured) > 0:
		s.Parts = []part{{Answer: fmt.Sprintf("None yet: no run has a result for %s.", labelsOf(unmeasured))}}
	case len(c.best) == 0:
		s.Parts = []part{{Answer: fmt.Sprintf("None yet: no run within the present ranges and constraints has a result for %s.", labelsOf(c.having(convert.Judged)))}}
	case c.best[0].MissesLimits:
		s.Parts = c.oneRun(fmt.Sprintf("No run meets the limits yet. %s comes nearest.", capital(c.best[0].String())))
	case len(objectives) > 1 && len(c.best) > 1:
		s.Link, s.Question, s.Parts = "Trade-offs", "Which trade-offs are there?", c.front(objectives)
	case len(objectives) > 1:
		s.Parts = append(c.oneRun(fmt.Sprintf("%s. So far there is no trade-off: no other run%s does better in %s.", capital(c.best[0].String()), c.withinLimits(), labelsOf(objectives))), c.pairs(objectives))
	case len(objectives) == 0:
		s.Parts = c.oneRun(fmt.Sprintf("%s is the surest to meet the limits again.", capital(c.best[0].String())))
		if len(c.best) > 1 {
			s.Parts = append(s.Parts, c.bestTable("The runs to trust, from the surest"))
		}
		if n := len(inState(c.runs, done)) - len(c.best); n > 0 {
			s.Parts[0].Notes = append(s.Parts[0].Notes, fmt.Sprintf("Of the runs that met the limits, the page leaves out %d as repeats, as outside the space, or as likely to miss next time.", n))
		}
	default:
		o, run := objectives[0], c.best[0]
		mean, _, _ := strings.Cut(chart.PlusMinus(run.expected(o)), " ± ")
		s.Parts = c.oneRun(fmt.Sprintf("%s. In a repeat, %s should be about %s.", capital(run.String()), o.label, mean))
		if _, far := o.doubted[run.run]; far {
			s.Parts[0].Answer = fmt.Sprintf("%s, if it is no slip. Its %s of %s is far from all the others, so repeat it.", capital(run.String()), o.label, o.reading(o.result(run.run)))
		}
		if mean, deviation := run.expected(o); convert.Cost(o.Outcome, mean)-o.cost(run.run) > deviation {
			s.Parts[0].Notes = append(s.Parts[0].Notes, fmt.Sprintf("It gave %s, but the model puts part of that down to luck.", o.reading(o.result(run.run))))
		}
		s.Parts[0].Notes = append(s.Parts[0].Notes, c.record(o)...)
	}
	return s
}

// trustedWord is what the runs to trust are called in a key and in the table.
func (c *campaign) trustedWord() string {
	switch objectives := len(where(c.wishes, convert.Objective)); {
	case len(c.best) > 0 && c.best[0].MissesLimits:
		return "nearest to the limits"
	case objectives > 1:
		return "best trade-off"
	}
	return "run to trust"
}

func (t trusted) expected(o *outcome) (mean, deviation float64) {
	if o.GetName() == "" {
		return t.Mean, t.Error
	}
	return t.Means[o.GetName()], t.Errors[o.GetName()]
}

// oneRun shows the first of the runs to trust.
func (c *campaign) oneRun(answer string) []part {
	run := c.best[0]
	p := part{Answer: answer, Notes: []string{"The model expects these results of a repeat. About two times in three, it should be right to within the ± figure."}}
	for _, o := range c.shown() {
		figure := entry{Name: o.column, Text: "not known", Note: "not measured in this run"}
		if mean, deviation := run.expected(o); finite(mean) && finite(deviation) && !o.constant() {
			figure.Text = chart.PlusMinus(mean, deviation)
		} else if o.constant() {
			figure.Text = o.reading(o.result(o.measured[0]))
		}
		if o.has(run.run) {
			figure.Note = "measured " + number(o.result(run.run), o.idle+tableDigits)
		}
		p.Figures = append(p.Figures, figure)
	}
	if run.Chance != nil {
		p.Figures = append(p.Figures, entry{Name: "Chance of meeting the limits", Text: percent(*run.Chance), Note: "in a repeat"})
	}
	if poor := where(c.having(convert.Judged), func(o *outcome) bool { return o.Fit.Importances == nil && !o.constant() }); len(poor) > 0 {
		p.Notes = append(p.Notes, fmt.Sprintf("The model of %s is still poor, so repeat the run before you rely on it.", labelsOf(poor)))
	}
	settings := part{Heading: "Settings of " + run.String()}
	for i, param := range c.params {
		if x := run.GetCoordinates()[i]; !math.IsNaN(x) {
			settings.Settings = append(settings.Settings, entry{Name: param.GetName(), Text: c.setting(i, x, tableDigits)})
		}
	}
	settings.Settings = append(settings.Settings, entriesOf(run.GetLabels())...)
	return []part{p, settings}
}

// record explains why the best reading is not the run to trust, if that is so.
func (c *campaign) record(o *outcome) []string {
	record := slices.MinFunc(inState(o.measured, done), func(a, b *run) int { return cmp.Compare(o.cost(a), o.cost(b)) })
	if o.cost(record) >= o.cost(c.best[0].run) {
		return nil
	}
	why := "one reading may be lucky, and the model goes by all the runs."
	switch {
	case c.outside(record):
		why = "it lies outside the present ranges."
	case o.doubted[record]:
		why = "the runs near it do not bear that out."
	case c.constrained():
		why += " Nor does a run count that breaks a constraint."
	}
	gave, _ := o.readings(o.result(record), o.result(c.best[0].run))
	return []string{fmt.Sprintf("%s gave %s, but %s", capital(record.String()), gave, why)}
}

func (c *campaign) front(objectives []*outcome) []part {
	ranges := each(objectives, func(o *outcome) string {
		results := each(c.best, func(t trusted) float64 { return o.result(t.run) })
		least, most := o.readings(slices.Min(results), slices.Max(results))
		return fmt.Sprintf("%s from %s to %s", o.label, least, most)
	})
	lead := part{
		Answer: fmt.Sprintf("%s offer the best trade-offs, with %s.", count(len(c.best), "run"), series(ranges)),
		Notes:  []string{fmt.Sprintf("They are the Pareto front: by the model, no run%s beats any of them in every objective. Which to take is your choice.", c.withinLimits())},
	}
	if len(objectives) > 2 {
		lead.Answer = fmt.Sprintf("%s offer the best trade-offs between %s.", count(len(c.best), "run"), labelsOf(objectives))
		lead.Notes = append(lead.Notes, fmt.Sprintf("They have %s.", english.WordSeries(ranges, "and")))
	}
	return []part{lead, c.pairs(objectives), c.bestTable("The best trade-offs")}
}

// pairs plots each two objectives against each other or, if they are many, the first against each of the others.
func (c *campaign) pairs(objectives []*outcome) (p part) {
	const mostForAll = 4
	for i, x := range objectives {
		for _, y := range objectives[i+1:] {
			if i > 0 && len(objectives) > mostForAll {
				return p
			}
			pair := &plot{Size: "square", X: x.resultAxis(), Y: y.resultAxis()}
			if len(objectives) == 2 {
				pair.Size = "wide"
				edge := edgeOf(x, y)
				pair.line("front", each(edge, x.result), each(edge, y.result))
			}
			pair.X.Name, pair.Y.Name = x.directed(), y.directed()
			pair.limits(x, y)
			c.plotRuns(pair, where(x.measured, y.has), func(r *run) (float64, float64) { return x.result(r), y.result(r) })
			p.Plots = append(p.Plots, pair)
		}
	}
	return p
}

// edgeOf returns the runs to trust that no other beats in the readings of two objectives, in order. Under noise, a line through all would zigzag.
func edgeOf(x, y *outcome) (edge []*run) {
	front := where(x.measured, func(r *run) bool { return r.trusted && y.has(r) })
	slices.SortFunc(front, func(a, b *run) int { return cmp.Compare(x.cost(a), x.cost(b)) })
	for _, r := range front {
		if len(edge) == 0 || y.cost(r) < y.cost(edge[len(edge)-1]) {
			edge = append(edge, r)
		}
	}
	return edge
}

// directed returns the label, with the direction in which results are better.
func (o *outcome) directed() string {
	return o.label + map[repelv1.Goal]string{repelv1.Goal_GOAL_MINIMIZE: " (lower is better)", repelv1.Goal_GOAL_MAXIMIZE: " (higher is better)"}[o.GetGoal()]
}

func (c *campaign) bestTable(heading string) part {
	const most = 20
	runs := each(c.best, func(t trusted) *run { return t.run })
	p := part{Heading: heading, Table: c.table(first(runs, most))}
	if len(c.having(convert.Objective)) > 1 {
		p.Table = c.table(evenly(runs, most))
	}
	if len(runs) > most {
		p.Notes = []string{fmt.Sprintf("These are %d of them. The table of all runs marks every one.", most)}
	}
	return p
}
