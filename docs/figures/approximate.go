package main

import (
	"fmt"
	"image/color"
	"io"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
)

// A comparison starts every kernel from the same exact points in one dimension, and lets
// each go on from there with the same uniform numbers.
type comparison struct {
	lengthscale, noise float64
	shared, further    int
}

var (
	noisy     = comparison{lengthscale: 0.1, noise: 0.01, shared: 20, further: 80}
	noiseless = comparison{lengthscale: 0.05, shared: 20, further: 10}

	line = unit("").Grid(501)
)

// An outcome is the law after the shared points, and the further points.
type outcome struct {
	density, cdf, points []float64
}

func (c comparison) exact() sampler.Settings {
	settings := se(c.lengthscale)
	settings.Noise = c.noise
	return settings
}

func (c comparison) start() [][]float64 { return design(1, c.shared, c.exact()) }

func (c comparison) run(family kernels.Family, rank int) outcome {
	settings := c.exact()
	settings.Kernel.Family, settings.Kernel.Rank = family, rank
	s := holding(settings, c.start())
	o := outcome{density: variances(s, grid(line)), cdf: cdf(s, grid(line), 0)}
	floats.Scale(1/must(s.MeanVariance(ctx)), o.density)
	for _, u := range uniform(1, c.further) {
		x := must(s.Quantile(ctx, u))
		must(s.Add(sampler.Point{Coordinates: x}))
		o.points = append(o.points, x[0])
	}
	return o
}

func approximations() chart.Figure {
	const width, height = 250, 190
	c := noisy
	exact := c.run(kernels.SE, 0)
	figure := chart.Figure{Keys: []chart.Key{{Label: "shared points", Dot: heldDot}, {Label: "exact", Dot: chart.Dot{Fill: chart.Ink, Radius: 3}}}}
	for _, family := range []struct {
		kernels.Family
		name string
		ink  color.NRGBA
	}{{kernels.Nystrom, "Nyström", chart.Orange}, {kernels.Fourier, "Fourier", chart.Green}} {
		density := &chart.Panel{Title: family.name + ": density of the next point", X: unit("x"), Y: chart.Axis{Name: "V(x) / Z", Upper: 1.1 * slices.Max(exact.density)}, Width: width, Height: height}
		deviation := &chart.Panel{Title: "Error of its CDF", X: unit("x"), Y: chart.Axis{Name: "approximate − exact"}, Width: width, Height: height}
		shift := &chart.Panel{Title: fmt.Sprintf("Shift of the next %d points", c.further), X: unit("exact point"), Y: chart.Axis{Name: "approximate − exact"}, Width: width, Height: height}
		density.Line(line, exact.density, chart.Ink, 2.5)
		deviation.Line([]float64{0, 1}, []float64{0, 0}, chart.Ink, 1)
		shift.Line([]float64{0, 1}, []float64{0, 0}, chart.Ink, 1)
		for i, rank := range []int{5, 10, 15} {
			o, ink := c.run(family.Family, rank), chart.Tint(family.ink, []float64{0.3, 0.6, 1}[i])
			floats.Sub(o.cdf, exact.cdf)
			floats.Sub(o.points, exact.points)
			density.Line(line, o.density, ink, 1.3)
			deviation.Line(line, o.cdf, ink, 1.3)
			shift.Dots(exact.points, o.points, chart.Dot{Fill: ink, Radius: 1.8})
			widen(&deviation.Y, o.cdf)
			widen(&shift.Y, o.points)
			figure.Keys = append(figure.Keys, chart.Key{Label: fmt.Sprintf("%s, F = %d", family.name, rank), Dot: chart.Dot{Fill: ink, Radius: 3}})
		}
		density.Dots(coordinate(c.start(), 0), make([]float64, c.shared), heldDot)
		figure.Rows = append(figure.Rows, []*chart.Panel{density, deviation, shift})
	}
	return figure
}

func widen(a *chart.Axis, values []float64) {
	a.Upper = max(a.Upper, 1.1*floats.Norm(values, math.Inf(1)))
	a.Lower = -a.Upper
}

// printErrors raises the rank until the errors of both approximations are lost in rounding.
func printErrors(w io.Writer) {
	for _, c := range []comparison{noisy, noiseless} {
		exact := c.run(kernels.SE, 0)
		fmt.Fprintf(w, "se, lengthscale %v, noise %v: the largest error of the CDF after %d shared points, and the largest shift of the next %d.\n\n", c.lengthscale, c.noise, c.shared, c.further)
		fmt.Fprintln(w, "| F | Nyström: CDF | Nyström: shift | Fourier: CDF | Fourier: shift |\n|--:|--:|--:|--:|--:|")
		for _, rank := range []int{5, 10, 15, 20, 25, 30, 40, 50, 60, 80, 100, 150} {
			fmt.Fprintf(w, "| %d |", rank)
			worst := 0.0
			for _, family := range []kernels.Family{kernels.Nystrom, kernels.Fourier} {
				o := c.run(family, rank)
				e := floats.Distance(o.cdf, exact.cdf, math.Inf(1))
				worst = max(worst, e)
				fmt.Fprintf(w, " %.1e | %.1e |", e, floats.Distance(o.points, exact.points, math.Inf(1)))
			}
			if fmt.Fprintln(w); worst < 1e-11 {
				break
			}
		}
		fmt.Fprintln(w)
	}
}
