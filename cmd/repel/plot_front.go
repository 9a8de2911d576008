package main

import (
	"context"
	"fmt"
	"image/color"
	"math"
	"slices"

	"gonum.org/v1/plot/vg"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A cloud is some runs that are marked alike, by their results.
type cloud struct {
	label string
	dot   chart.Dot
	runs  []map[string]float64
}

// missesDot marks a run that has results, but is not known to meet the limits.
var missesDot = chart.Dot{Fill: color.White, Edge: chart.Blue, Radius: 2.2}

// outcomesToShow returns the objectives that have results or, if there are none, the other outcomes that the goal is about.
func outcomesToShow(s *repelv1.Settings, points []*repelv1.Point) []*repelv1.Outcome {
	const most = 8
	outcomes := where(append([]*repelv1.Outcome{{Goal: s.GetGoal()}}, s.GetOutcomes()...), func(o *repelv1.Outcome) bool {
		return convert.Wanted(o) && slices.ContainsFunc(points, func(p *repelv1.Point) bool { _, ok := convert.ResultOf(p, o); return ok })
	})
	if objectives := where(outcomes, convert.Objective); len(objectives) > 0 {
		return objectives
	}
	return outcomes[:min(len(outcomes), most)]
}

// front shows the results of some outcomes against each other, in pairs, with the runs to trust and what is expected of the new points.
func (p *picture) front(ctx context.Context, points []*repelv1.Point, drawn map[int64]bool, fit learnt, axes []*repelv1.Outcome) (chart.Figure, error) {
	plain := &cloud{label: "with results", dot: chart.Dot{Fill: chart.Blue, Radius: 2.2}}
	misses := &cloud{label: "not within the limits", dot: missesDot}
	fresh := &cloud{label: "drawn, as predicted", dot: chart.Dot{Fill: color.White, Edge: chart.Orange, Radius: 2.8}}
	best := &cloud{label: "on the Pareto front", dot: chart.Dot{Fill: chart.Green, Edge: color.White, Radius: 3.6}}
	switch {
	case fit.trusted().GetMissesLimits():
		best.label = "nearest"
	case !convert.Objective(axes[0]):
		best.label = "to trust"
	}
	var places [][]float64
	for _, point := range points {
		group := plain
		switch {
		case drawn[point.GetId()]:
			places = append(places, point.GetCoordinates())
			continue
		case point.GetFailed() || !hasResult(point):
			continue
		case slices.ContainsFunc(fit.best, func(r *repelv1.Recommendation) bool { return r.GetPoint().GetId() == point.GetId() }):
			group = best
		case !convert.Meets(fit.outcomes, point.GetResults()):
			group = misses
		}
		group.runs = append(group.runs, point.GetResults())
	}
	predicted, err := p.job.predictAt(ctx, places)
	if err != nil {
		return chart.Figure{}, err
	}
	for i := range places {
		fresh.runs = append(fresh.runs, map[string]float64{})
		for _, o := range predicted.GetOutcomes() {
			fresh.runs[i][o.GetName()] = o.GetMeans()[i]
		}
	}

	var figure chart.Figure
	clouds := where([]*cloud{misses, plain, best, fresh}, func(c *cloud) bool { return len(c.runs) > 0 })
	for _, c := range clouds {
		if c == plain && len(best.runs) > 0 {
			c.label = "others"
		}
		figure.Keys = append(figure.Keys, chart.Key{Label: fmt.Sprint(len(c.runs), " ", c.label), Dot: c.dot})
	}
	side := max(420/vg.Length(len(axes)-1), 120)
	for row, y := range axes[1:] {
		panels := make([]*chart.Panel, len(axes)-1)
		for column, x := range axes[:row+1] {
			panel := &chart.Panel{X: outcomeAxis(x, clouds), Y: outcomeAxis(y, clouds), Width: side, Height: side * 3 / 4}
			panel.X.Bare, panel.Y.Bare = row < len(axes)-2, column > 0
			markLimits(panel, x, y)
			for _, c := range clouds {
				panel.Dots(c.pairs(x.GetName(), y.GetName()))
			}
			panels[column] = panel
		}
		figure.Rows = append(figure.Rows, panels)
	}
	return figure, nil
}

// pairs returns two results of each run that has both, and the mark for them.
func (c *cloud) pairs(a, b string) (xs, ys []float64, dot chart.Dot) {
	for _, run := range c.runs {
		x, hasX := run[a]
		if y, hasY := run[b]; hasX && hasY && !math.IsNaN(x+y) {
			xs, ys = append(xs, x), append(ys, y)
		}
	}
	return xs, ys, c.dot
}

// outcomeAxis needs the clouds to have a result for the outcome.
func outcomeAxis(o *repelv1.Outcome, clouds []*cloud) chart.Axis {
	var results []float64
	for _, c := range clouds {
		own, _, _ := c.pairs(o.GetName(), o.GetName())
		results = append(results, own...)
	}
	low, high := chart.SpanOf(o, results)
	name := o.GetName() + map[repelv1.Goal]string{repelv1.Goal_GOAL_MINIMIZE: " (lower is better)", repelv1.Goal_GOAL_MAXIMIZE: " (higher is better)"}[o.GetGoal()]
	return chart.Axis{Name: name, Lower: low, Upper: high}.Padded(0.05)
}

// markLimits draws a line at each limit and target of the outcomes on a panel's axes.
func markLimits(panel *chart.Panel, x, y *repelv1.Outcome) {
	for _, mark := range chart.MarksOf(x) {
		if mark >= panel.X.Lower && mark <= panel.X.Upper {
			panel.Line([]float64{mark, mark}, []float64{panel.Y.Lower, panel.Y.Upper}, chart.Orange, 0.6)
		}
	}
	for _, mark := range chart.MarksOf(y) {
		if mark >= panel.Y.Lower && mark <= panel.Y.Upper {
			panel.Line([]float64{panel.X.Lower, panel.X.Upper}, []float64{mark, mark}, chart.Orange, 0.6)
		}
	}
}
