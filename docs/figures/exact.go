package main

import (
	"image/color"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/sampler"
)

// samples shows uniform points beside repelling ones. Every panel is shaded by the variance
// that its points leave under one kernel, so that light means a gap in all of them.
func samples() chart.Figure {
	const n, side, shading = 100, 232, 0.07
	spread := se(shading)
	spread.Selection = sampler.MaxVariance
	var row []*chart.Panel
	for _, c := range []struct {
		title  string
		points [][]float64
	}{
		{"Uniform", uniform(2, n)},
		{"Repel, lengthscale 0.05", design(2, n, se(0.05))},
		{"Repel, lengthscale 0.1", design(2, n, se(0.1))},
		{"Repel, max-variance", design(2, n, spread)},
	} {
		p := &chart.Panel{Title: c.title, X: unit(""), Y: unit(""), Width: side, Height: side}
		p.Field(variances(holding(se(shading), c.points), grid(p.X.Grid(200), p.Y.Grid(200))), 1, nil)
		p.Dots(coordinate(c.points, 0), coordinate(c.points, 1), chart.Dot{Fill: color.NRGBA{0xff, 0xb0, 0x5c, 0xff}, Radius: 2.4})
		row = append(row, p)
	}
	return chart.Figure{Rows: [][]*chart.Panel{row}}
}

var steps = []chart.Key{{Label: "points held", Dot: heldDot}, {Label: "the next point", Dot: drawnDot}}

// cdf1D repeats the draw of the paper's Figure 2, from the same points and the same u.
func cdf1D() chart.Figure {
	const u = 0.356490294977174 // on the scale of the integral of V
	held := []float64{0.972857342101634, 0.485820201225579, 0.590023984201252, 0.289399405010045}
	s := holding(se(0.1), grid(held))
	z := must(s.MeanVariance(ctx))
	next := must(s.Quantile(ctx, []float64{u / z}))
	xs := unit("x").Grid(400)

	left := &chart.Panel{Title: "The variance is the density", X: unit("x"), Y: chart.Axis{Name: "V(x)", Upper: 1.05}, Width: 300, Height: 170}
	left.Area(xs, variances(s, grid(xs)), chart.Blue)
	left.Line([]float64{next[0], next[0]}, []float64{0, variances(s, grid(next))[0]}, chart.Orange, 1)
	left.Dots(held, make([]float64, len(held)), heldDot)
	left.Dots(next, []float64{0}, drawnDot)

	right := &chart.Panel{Title: "A uniform number u goes through the inverse CDF", X: unit("x"), Y: unit("CDF"), Width: 300, Height: 170}
	right.Line(xs, cdf(s, grid(xs), 0), chart.Blue, 1.5)
	right.Line([]float64{0, next[0], next[0]}, []float64{u / z, u / z, 0}, chart.Orange, 1)
	right.Dots(held, cdf(s, grid(held), 0), heldDot)
	right.Dots(next, []float64{0}, drawnDot)
	return chart.Figure{Keys: steps, Rows: [][]*chart.Panel{{left, right}}}
}

// cdf2D draws the first coordinate from its marginal, and the second given the first.
func cdf2D() chart.Figure {
	const side, strip = 280, 120
	held := [][]float64{{0.2, 0.7}, {0.42, 0.22}, {0.68, 0.62}, {0.87, 0.2}}
	u := []float64{0.66, 0.8}
	s := holding(se(0.16), held)
	next := must(s.Quantile(ctx, u))
	x, y := next[0], next[1]
	ts := unit("").Grid(200)

	field := &chart.Panel{X: unit(""), Y: unit(""), Width: side, Height: side}
	field.Field(variances(s, grid(ts, ts)), 1, nil)
	field.Line([]float64{x, x}, []float64{0, 1}, chart.Orange, 1)
	field.Line([]float64{0, x}, []float64{y, y}, chart.Orange, 1)
	field.Dots(coordinate(held, 0), coordinate(held, 1), heldDot)
	field.Dots([]float64{x}, []float64{y}, drawnDot)

	first := &chart.Panel{X: unit("x1, drawn first"), Y: unit("CDF of x1"), Width: side, Height: strip}
	first.Line(ts, cdf(s, grid(ts, []float64{0}), 0), chart.Blue, 1.5)
	first.Line([]float64{0, x, x}, []float64{u[0], u[0], 1}, chart.Orange, 1)

	second := &chart.Panel{X: unit("CDF of x2, given x1"), Y: unit("x2, drawn second"), Width: strip, Height: side}
	second.Line(cdf(s, grid([]float64{x}, ts), 1), ts, chart.Blue, 1.5)
	second.Line([]float64{u[1], u[1], 1}, []float64{0, y, y}, chart.Orange, 1)

	return chart.Figure{Keys: steps, Rows: [][]*chart.Panel{{second, field, chart.Scale("V(x)", 1, side)}, {nil, first}}}
}
