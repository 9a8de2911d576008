package main

import (
	"cmp"
	"fmt"
	"image/color"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// results shows how one outcome is going: its results in order with the record so far, and then against each
// parameter. Points without a result stand in a strip along the foot. Some point must have one.
func (p *picture) results(points []*repelv1.Point, drawn map[int64]bool, fit learnt, o *repelv1.Outcome, name string) chart.Figure {
	const mostParameters = 8
	shown, trusted := p.shown[:min(len(p.shown), mostParameters)], fit.trusted()
	perRow := 3
	if len(shown) == 3 {
		perRow = 2 // so that no panel stands alone
	}
	values := make([]*float64, len(points))
	meets := func(i int) bool { return convert.Meets(fit.outcomes, points[i].GetResults()) }
	var results, stairX, stairY []float64 // the record so far is a staircase over the points' numbers
	for i, point := range points {
		result, ok := convert.ResultOf(point, o)
		if !ok {
			continue
		}
		values[i], results = &result, append(results, result)
		if !meets(i) {
			continue
		}
		before, record := result, result
		if len(stairY) > 0 {
			if before = stairY[len(stairY)-1]; convert.Cost(o, before) <= convert.Cost(o, result) {
				record = before
			}
		}
		stairX, stairY = append(stairX, float64(i+1), float64(i+1)), append(stairY, before, record)
	}
	low, high := chart.SpanOf(o, results)
	y := chart.Axis{Name: name, Lower: low, Upper: high, Inactive: len(results) < len(points)}.Padded(0.05)

	groups := []struct {
		label string
		dot   chart.Dot
		has   func(i int) bool
	}{
		{"with a result", chart.Dot{Fill: chart.Blue, Radius: 2.2}, func(i int) bool { return values[i] != nil && meets(i) }},
		{"not within the limits", missesDot, func(i int) bool { return values[i] != nil && !meets(i) }},
		{"failed", chart.Dot{Fill: chart.Ink, Radius: 2.2}, func(i int) bool { return points[i].GetFailed() }},
		{"awaited", chart.Dot{Fill: color.White, Edge: chart.Grey, Radius: 2.2}, func(i int) bool {
			return values[i] == nil && !points[i].GetFailed() && !drawn[points[i].GetId()]
		}},
		{"drawn", chart.Dot{Fill: chart.Orange, Edge: color.White, Radius: 2.6}, func(i int) bool { return drawn[points[i].GetId()] }},
		{"best", chart.Dot{Fill: chart.Green, Edge: color.White, Radius: 3.6}, func(i int) bool { return points[i].GetId() == trusted.GetPoint().GetId() }},
	}
	var figure chart.Figure
	var panels []*chart.Panel
	addPanel := func(x chart.Axis, position func(i int) float64) {
		panel := &chart.Panel{X: x, Y: y, Width: 190, Height: 150}
		panel.Y.Bare = len(panels)%perRow > 0
		markLimits(panel, &repelv1.Outcome{}, o)
		if len(panels) == 0 && convert.Objective(o) && len(stairX) > 0 {
			panel.Line(stairX, stairY, chart.Grey, 1)
		}
		for _, g := range groups {
			var xs, ys []float64
			for i := range points {
				if g.has(i) {
					xs, ys = append(xs, position(i)), append(ys, *cmp.Or(values[i], new(math.NaN())))
				}
			}
			panel.Dots(xs, ys, g.dot)
			if len(panels) == 0 && len(xs) > 0 {
				figure.Keys = append(figure.Keys, chart.Key{Label: fmt.Sprint(len(xs), " ", g.label), Dot: g.dot})
			}
		}
		panels = append(panels, panel)
	}
	addPanel(chart.Axis{Name: "point", Upper: float64(len(points) + 1), Whole: true}, func(i int) float64 { return float64(i + 1) })
	for _, d := range shown {
		addPanel(chart.AxisOf(p.params[d]), func(i int) float64 { return points[i].GetCoordinates()[d] })
	}
	if last := len(figure.Keys) - 1; slices.ContainsFunc(points, func(p *repelv1.Point) bool { return p.GetId() == trusted.GetPoint().GetId() }) {
		word, mean, deviation := "best", trusted.GetMean(), trusted.GetError()
		if o.GetName() != "" {
			mean, deviation = trusted.GetMeans()[name], trusted.GetErrors()[name]
		}
		if trusted.GetMissesLimits() {
			word = "nearest"
		}
		lead := chart.Key{Label: word + " run: expect " + chart.PlusMinus(mean, deviation), Dot: figure.Keys[last].Dot}
		figure.Keys = append([]chart.Key{lead}, figure.Keys[:last]...)
	}
	if len(shown) < len(p.shown) {
		panels[0].Title = fmt.Sprintf("%d of %d parameters are shown", len(shown), len(p.shown))
	}
	figure.Rows = slices.Collect(slices.Chunk(panels, perRow))
	return figure
}
