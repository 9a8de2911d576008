package page

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

const (
	// bandErrors is the half-width of a band, which then holds 19 results of 20.
	bandErrors = 2
	// mostRows is how many categories a plot shows.
	mostRows = 40
	// noticeable is the least importance that counts as an effect, and has a plot beyond the first few.
	noticeable = 0.02
)

// mattersSection says which parameters matter, and how.
func (c *campaign) mattersSection() section {
	return section{ID: "matters", Link: "What matters", Question: "Which parameters matter, and how?", Parts: c.eachOutcome(c.matters)}
}

// varying returns the indices of the parameters that are not constant.
func (c *campaign) varying() (indices []int) {
	for i, d := range c.domains {
		if d.Size() > 1 {
			indices = append(indices, i)
		}
	}
	return indices
}

func (c *campaign) matters(o *outcome) []part {
	ranked, importances := c.varying(), o.Fit.Importances
	if o.constant() {
		return []part{{Answer: fmt.Sprintf("Nothing has changed %s so far: all %s gave %s.", o.label, count(len(o.measured), "run"), o.reading(o.result(o.measured[0])))}}
	}
	if importances == nil || slices.ContainsFunc(importances, math.IsNaN) { // as where predictions overflow
		return []part{c.rawResults(o, ranked)}
	}
	slices.SortStableFunc(ranked, func(i, j int) int { return cmp.Compare(importances[j], importances[i]) })
	bars := each(ranked, func(i int) bar {
		return bar{Name: c.params[i].GetName(), Text: percent(importances[i]), Percent: math.Round(1000*importances[i]) / 10}
	})
	const mostBars = 10
	parts := []part{{Answer: c.ranking(o.Fit.Importances, ranked), Bars: first(bars, mostBars), Notes: []string{
		fmt.Sprintf("Each bar is the share of the variation in %s, over the whole space, in which that parameter has a part. "+
			"Parameters that act together both get the credit, so the shares can add up to more than 100%%.", o.label),
	}}}
	if len(ranked) == 1 {
		parts[0] = part{Answer: fmt.Sprintf("Only %s varies.", short(bars[0].Name))}
	}
	if len(bars) > mostBars {
		parts = append(parts, part{Group: &group{Title: "The other " + count(len(bars)-mostBars, "parameter"), Parts: []part{{Bars: bars[mostBars:]}}}})
	}
	if len(o.Effects) > 0 {
		parts = append(parts, c.effects(o))
	}
	if o.Map != nil {
		parts = append(parts, c.mapOf(o))
	}
	return parts
}

func (c *campaign) ranking(importances []float64, ranked []int) string {
	name := func(i int) string {
		return fmt.Sprintf("%s (%s)", short(c.params[i].GetName()), percent(importances[i]))
	}
	const major = 0.1
	lead := where(first(ranked, 3), func(i int) bool { return i == ranked[0] || importances[i] >= major })
	text := "What matters most is " + series(each(lead, name))
	if idle := where(ranked[1:], func(i int) bool { return importances[i] < noticeable }); len(idle) > 3 {
		text += fmt.Sprintf(". Little or no effect was found for %d of the %d parameters", len(idle), len(ranked))
	} else if len(idle) > 0 {
		text += ". Little or no effect was found for " + series(each(idle, func(i int) string { return short(c.params[i].GetName()) }))
	}
	return text + "."
}

// rawResults stands in for a model that is too poor.
func (c *campaign) rawResults(o *outcome, varying []int) part {
	const most = 9
	p := part{
		Answer: fmt.Sprintf("It is too early to tell: the model of %s is not yet good enough to rank the parameters.", o.label),
		Notes:  []string{"Here are the results against each parameter, with no model."},
	}
	if len(varying) > most {
		p.Notes[0] = fmt.Sprintf("Here are the results against the first %d parameters, with no model.", most)
	}
	for _, i := range first(varying, most) {
		p.Plots = append(p.Plots, c.against(o, i, o.resultAxis(), nil))
	}
	return p
}

// givingWay completes a sentence on what the other parameters do.
func (c *campaign) givingWay() (text string) {
	if c.constrained() {
		text = " They give way only where a constraint demands it."
	}
	if slices.ContainsFunc(c.params, func(p *repelv1.Parameter) bool { return len(p.GetWhen()) > 0 }) {
		text += " One that comes into use takes the middle of its range, or its first category."
	}
	return text
}

func (c *campaign) effects(o *outcome) part {
	const fewest = 6
	through := c.numbered(o.Effects[0].Through)
	p := part{Heading: "One parameter at a time", Notes: []string{
		fmt.Sprintf("Each plot shows the expected %s when one parameter changes, and the others stay as in %s.%s "+
			"The runs are there for comparison: their other settings differ, so they need not lie near the line.", o.label, through, c.givingWay()),
	}}
	var shown []sampler.Slice
	var ends []float64
	for i, s := range o.Effects {
		if i < fewest || o.Fit.Importances[s.Parameters[0]] >= noticeable {
			shown, ends = append(shown, s), append(ends, s.Means...)
		}
	}
	results := o.resultAxis(ends...)
	room := results.Upper/4 - results.Lower/4 // a band is widest where it says least, so it gets no more
	for _, s := range shown {
		for i, mean := range s.Means {
			reach := min(bandErrors*s.Errors[i], room)
			ends = append(ends, mean-reach, mean+reach)
		}
	}
	results = o.resultAxis(ends...)
	for _, s := range shown {
		plot := c.against(o, s.Parameters[0], results, &s)
		if other := c.numbered(s.Through); other != through {
			plot.Caption = fmt.Sprintf("%s does not use this parameter, so the others are as in %s. %s", capital(through.String()), other, plot.Caption)
		}
		p.Plots = append(p.Plots, plot)
	}
	return p
}

// against plots the results against a parameter, with a slice unless that is nil.
func (c *campaign) against(o *outcome, index int, results axis, s *sampler.Slice) *plot {
	param := c.params[index]
	if param.GetCategorical() != nil {
		return c.againstCategories(o, index, results, s)
	}
	lost := inState(c.runs, failed, expired)
	p := &plot{Title: param.GetName(), Size: "small", X: parameterAxis(param), Y: results}
	p.X.Name, p.Y.Inactive, p.Y.none = "", len(lost) > 0, "failed"
	if s != nil {
		p.band(*s)
		p.line("line", s.Values[0], s.Means)
		p.explain("line", "expected")
		p.explain("band", "where 19 of 20 new runs should land")
	}
	p.limits(nil, o)
	c.plotRuns(p, slices.Concat(o.measured, lost), func(r *run) (x, y float64) {
		if r.GetFailed() {
			return r.GetCoordinates()[index], math.NaN()
		}
		return r.GetCoordinates()[index], o.result(r)
	})
	return p
}

// againstCategories gives each category a row, so that long names can be read. With a slice, the best come first.
func (c *campaign) againstCategories(o *outcome, index int, results axis, s *sampler.Slice) *plot {
	param := c.params[index]
	names := param.GetCategorical().GetNames()
	order := make([]int, len(names))
	for i := range order {
		order[i] = i
	}
	if s != nil {
		order = where(order, func(i int) bool { return !math.IsNaN(s.Means[i]) })
		slices.SortStableFunc(order, func(i, j int) int {
			return cmp.Compare(convert.Cost(o.Outcome, s.Means[i]), convert.Cost(o.Outcome, s.Means[j]))
		})
	}
	p := &plot{Title: param.GetName(), Size: "small", X: results}
	if len(order) > mostRows {
		which := "first"
		if s != nil && convert.Objective(o.Outcome) {
			which = "best"
		}
		order, p.Caption = order[:mostRows], fmt.Sprintf("The %s %d of %d categories.", which, mostRows, len(order))
	}
	slices.Reverse(order) // an axis runs upwards
	p.Y.Axis = chart.Axis{Lower: -0.5, Upper: float64(len(order)) - 0.5, Categories: each(order, func(i int) string { return names[i] })}
	for row, i := range order {
		if y := float64(row); s != nil {
			low, high := s.Means[i]-bandErrors*s.Errors[i], s.Means[i]+bandErrors*s.Errors[i]
			p.line("band", []float64{low, high, high, low}, []float64{y - 0.3, y - 0.3, y + 0.3, y + 0.3})
			p.line("line", []float64{s.Means[i], s.Means[i]}, []float64{y - 0.4, y + 0.4})
			p.explain("line", "expected")
			p.explain("band", "where 19 of 20 new runs should land")
		}
	}
	p.limits(o, nil)
	rowOf := func(r *run) int {
		return slices.IndexFunc(order, func(i int) bool { return float64(i) == r.GetCoordinates()[index] })
	}
	c.plotRuns(p, where(o.measured, func(r *run) bool { return rowOf(r) >= 0 }), func(r *run) (x, y float64) {
		return o.result(r), float64(rowOf(r)) + jitter(r, 0)
	})
	return p
}
