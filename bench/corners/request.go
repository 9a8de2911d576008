package main

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// A request is a session, and a draw from it.
type request struct {
	shape    shape
	space    space.Space
	settings sampler.Settings
	held     []sampler.Point
	options  sampler.DrawOptions
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// newRequest makes each choice at random, and tries again until the choices go together. It keeps the
// family, the size and the selection, so that those which go with little are not rare.
func newRequest(rng *rand.Rand) (*request, error) {
	dim, held := oneOf(rng, 1, 2, 3, 5, 10, 20, 50, 100), oneOf(rng, 0, 10, 50, 200, 500, 1000, 2000)
	selection := oneOf(rng, sampler.Sample, sampler.Joint, sampler.MaxVariance, sampler.MinError, sampler.Latin)
	family := kernels.Default
	if rng.IntN(3) > 0 {
		family = oneOf(rng, kernels.SE, kernels.SE, kernels.SE, kernels.Matern12, kernels.Matern32, kernels.Matern52, kernels.Matern52,
			kernels.ProductMatern12, kernels.ProductMatern32, kernels.ProductMatern52, kernels.Nystrom, kernels.Fourier, kernels.Polynomial)
	}
	for {
		r := &request{shape: oneOf(rng, shapes...)}
		if dim < r.shape.fewest {
			continue
		}
		r.space = r.shape.make(rng, dim, held)
		r.settings = sampler.Settings{
			Selection: selection, Kernel: newKernel(rng, family, dim), Noise: oneOf(rng, 0, 0, 1e-6, 1e-2),
			Goal: oneOf(rng, sampler.NoGoal, sampler.NoGoal, sampler.NoGoal, sampler.NoGoal, sampler.Minimize, sampler.Learn),
		}
		centres, err := r.uniform(rng, 2)
		if err != nil {
			return nil, err
		}
		r.setQuality(rng, centres)
		if _, err := r.open(); err != nil {
			continue
		}
		if err := r.fill(rng, held, centres[0]); err != nil {
			return nil, err
		}
		if s, err := r.open(); err == nil && s.CheckDraw(1+batchSize, &r.options) == nil {
			return r, nil
		}
	}
}

func newKernel(rng *rand.Rand, family kernels.Family, dim int) kernels.Kernel {
	k, length := kernels.Kernel{Family: family}, oneOf(rng, 0.05, 0.2, 1, 3)
	switch {
	case family == kernels.Default:
	case family == kernels.Polynomial:
		k.Degree = oneOf(rng, 1, 2, 5)
	case family.FiniteRank():
		k.Lengthscales, k.Rank = []float64{length}, oneOf(rng, 64, 256)
	case family == kernels.SE && rng.IntN(4) == 0:
		for i := range dim {
			for j := range dim {
				k.Matrix = append(k.Matrix, length*length*math.Pow(0.5, math.Abs(float64(i-j))))
			}
		}
	default:
		k.Lengthscales = []float64{length}
	}
	return k
}

func (r *request) setQuality(rng *rand.Rand, centres [][]float64) {
	switch rng.IntN(5) {
	case 0:
		r.settings.WSABI = true
	case 1:
		for _, x := range centres {
			r.settings.Mixture = append(r.settings.Mixture, sampler.Gaussian{Weight: 1, Mean: x, Widths: []float64{oneOf(rng, 0.03, 0.1, 0.3)}})
		}
	}
}

// fill adds the points held, with their values, and perhaps confines the draw.
func (r *request) fill(rng *rand.Rand, held int, centre []float64) error {
	points, err := r.uniform(rng, held)
	if err != nil {
		return err
	}
	failures := r.settings.Goal != sampler.NoGoal && rng.IntN(4) == 0
	for i, x := range points {
		p := sampler.Point{Coordinates: x, Value: r.value(x), HasValue: true}
		if failures && i%20 == 0 {
			p.Value = math.NaN()
		}
		r.held = append(r.held, p)
	}
	switch rng.IntN(5) {
	case 0:
		r.setBox(centre)
	case 1:
		r.options.Candidates, err = r.uniform(rng, 1000)
	}
	return err
}

// setBox makes a trust region, a fifth of each range wide. It takes in the next levels, and all categories.
func (r *request) setBox(centre []float64) {
	for d, p := range r.space.Parameters {
		lower, upper := p.Lower, p.Upper
		switch reach := max((upper-lower)/10, p.Step); {
		case len(p.Categories) > 0:
			upper = float64(len(p.Categories) - 1)
		case !math.IsNaN(centre[d]):
			lower, upper = max(lower, centre[d]-reach), min(upper, centre[d]+reach)
		}
		r.options.Lower, r.options.Upper = append(r.options.Lower, lower), append(r.options.Upper, upper)
	}
}

// uniform returns n random points of the space. With so much noise, they all but ignore one another.
func (r *request) uniform(rng *rand.Rand, n int) ([][]float64, error) {
	// The best of one is a plain draw, but a quick one even where the space is thin.
	set := sampler.Settings{Selection: sampler.MaxVariance, BestOf: 1, Kernel: kernels.Kernel{Lengthscales: []float64{1}}, Noise: 1e6}
	s, err := sampler.New(r.space, rng.Uint64(), set)
	if err != nil {
		return nil, err
	}
	drawn, err := s.Draw(context.Background(), n, nil)
	points := make([][]float64, len(drawn))
	for i, p := range drawn {
		points[i] = p.Coordinates
	}
	return points, err
}

// value is a smooth, positive function in which every parameter matters.
func (r *request) value(x []float64) float64 {
	units := make([]float64, len(x))
	for d, p := range r.space.Parameters {
		if !math.IsNaN(x[d]) {
			units[d] = (x[d] - p.Lower) / max(p.Upper-p.Lower, float64(len(p.Categories)))
		}
	}
	sum := 0.0
	for d, u := range units {
		sum += math.Sin(5*u+float64(d)) * (0.5 + units[(d+1)%len(units)])
	}
	return math.Exp(sum / math.Sqrt(float64(len(x))))
}

func (r *request) open() (*sampler.Sampler, error) {
	s, err := sampler.New(r.space, 1, r.settings)
	if err != nil {
		return nil, err
	}
	_, err = s.Add(r.held...)
	return s, err
}

func (r *request) String() string {
	set, k := &r.settings, &r.settings.Kernel
	parts := []string{fmt.Sprintf("`%v`", set.Selection)}
	add := func(applies bool, format string, args ...any) {
		if applies {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	add(set.Goal != sampler.NoGoal, "`%v`", set.Goal)
	add(true, "%s of %d, %d held", r.shape.name, len(r.space.Parameters), len(r.held))
	add(slices.ContainsFunc(r.held, func(p sampler.Point) bool { return math.IsNaN(p.Value) }), "failures")
	add(k.Family != kernels.Default, "`%v`", k.Family)
	for _, l := range k.Lengthscales {
		add(true, "lengthscale %g", l)
	}
	if k.Matrix != nil {
		add(true, "matrix of lengthscale %g", math.Sqrt(k.Matrix[0]))
	}
	add(k.Rank > 0, "rank %d", k.Rank)
	add(k.Degree > 0, "degree %d", k.Degree)
	add(set.Noise > 0, "noise %g", set.Noise)
	add(set.WSABI, "`wsabi`")
	if set.Mixture != nil {
		add(true, "bumps of width %g and %g", set.Mixture[0].Widths[0], set.Mixture[1].Widths[0])
	}
	add(r.options.Lower != nil, "box")
	add(r.options.Candidates != nil, "candidates")
	return strings.Join(parts, ", ")
}
