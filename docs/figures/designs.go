package main

import (
	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/sampler"
)

// designs shows the selections side by side, each with its values of one parameter along the foot.
func designs() chart.Figure {
	const n, side = 32, 186
	panel := func(title string, points [][]float64) *chart.Panel {
		p := &chart.Panel{Title: title, X: unit(""), Y: unit(""), Width: side, Height: side}
		for _, x := range points {
			p.Line([]float64{x[0], x[0]}, []float64{0, 0.04}, chart.Ink, 0.8)
		}
		p.Dots(coordinate(points, 0), coordinate(points, 1), drawnDot)
		return p
	}
	var row []*chart.Panel
	for _, s := range []sampler.Selection{sampler.Latin, sampler.MinError, sampler.MaxVariance, sampler.Sample} {
		row = append(row, panel(s.String(), design(2, n, sampler.Settings{Selection: s})))
	}
	return chart.Figure{Rows: [][]*chart.Panel{append(row, panel("uniform", uniform(2, n)))}}
}
