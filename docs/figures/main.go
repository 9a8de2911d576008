// Figures draws the documentation's figures with the sampler, into the directory given as
// its argument or else docs/figures. It prints how well the finite-rank kernels approximate.
package main

import (
	"context"
	"image/color"
	"log"
	"math/rand/v2"
	"os"
	"path/filepath"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

var (
	ctx = context.Background()

	heldDot  = chart.Dot{Fill: color.White, Edge: chart.Ink, Radius: 3}
	drawnDot = chart.Dot{Fill: chart.Orange, Edge: color.White, Radius: 3.5}
)

func main() {
	dir := filepath.Join("docs", "figures")
	if len(os.Args) > 1 {
		dir = os.Args[1]
	}
	for name, draw := range map[string]func() chart.Figure{
		"samples.png":        samples,
		"designs.png":        designs,
		"cdf-1d.png":         cdf1D,
		"cdf-2d.png":         cdf2D,
		"approximations.png": approximations,
	} {
		file := filepath.Join(dir, name)
		check(draw().Save(file))
		shrink(file)
	}
	printErrors(os.Stdout)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func se(lengthscale float64) sampler.Settings {
	return sampler.Settings{Kernel: kernels.Kernel{Family: kernels.SE, Lengthscales: []float64{lengthscale}}}
}

// holding returns a sampler on the unit cube that holds the points.
func holding(settings sampler.Settings, points [][]float64) *sampler.Sampler {
	s := must(sampler.New(space.Cube(len(points[0])), 1, settings))
	for _, x := range points {
		must(s.Add(sampler.Point{Coordinates: x}))
	}
	return s
}

// uniform returns n independent points of the unit cube.
func uniform(dim, n int) (points [][]float64) {
	random := rand.New(rand.NewPCG(1, 1))
	for range n {
		x := make([]float64, dim)
		for d := range x {
			x[d] = random.Float64()
		}
		points = append(points, x)
	}
	return points
}

func design(dim, n int, settings sampler.Settings) (points [][]float64) {
	s := must(sampler.New(space.Cube(dim), 1, settings))
	for _, p := range must(s.Draw(ctx, n, nil)) {
		points = append(points, p.Coordinates)
	}
	return points
}

func variances(s *sampler.Sampler, places [][]float64) []float64 {
	_, v, err := s.Predict(ctx, places)
	return must(v, err)
}

// cdf returns the distribution function of coordinate d at each place, given the earlier coordinates.
func cdf(s *sampler.Sampler, places [][]float64, d int) (p []float64) {
	for _, x := range places {
		p = append(p, must(s.CDF(ctx, x))[d])
	}
	return p
}

func unit(name string) chart.Axis { return chart.Axis{Name: name, Upper: 1, Bare: name == ""} }

// grid returns every combination of one value from each list. The first varies fastest.
func grid(lists ...[]float64) (places [][]float64) {
	if len(lists) == 0 {
		return [][]float64{nil}
	}
	for _, rest := range grid(lists[1:]...) {
		for _, v := range lists[0] {
			places = append(places, append([]float64{v}, rest...))
		}
	}
	return places
}

func coordinate(points [][]float64, d int) (values []float64) {
	for _, x := range points {
		values = append(values, x[d])
	}
	return values
}
