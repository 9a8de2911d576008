package sampler_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// run draws n points, and reports f at each.
func run(t *testing.T, s *sampler.Sampler, n int, opts *sampler.DrawOptions, f func([]float64) float64) []sampler.Point {
	t.Helper()
	points := must(s.Draw(t.Context(), n, opts))
	for _, p := range points {
		check(t, s.Report([]int64{p.ID}, []float64{f(p.Coordinates)}))
	}
	return s.Points(points[0].ID-1, n)
}

// anywhere returns n fixed points of a space.
func anywhere(sp space.Space, n int) (points [][]float64) {
	rng := rand.New(rand.NewPCG(7, 7))
	for len(points) < n {
		if x := uniformPoint(rng, sp); feasible(sp, x) {
			points = append(points, x)
		}
	}
	return points
}

func predictions(t *testing.T, s *sampler.Sampler, at [][]float64) (means, deviations []float64) {
	t.Helper()
	means, _, err := s.Predict(t.Context(), at)
	check(t, err)
	return means, must(s.PredictErrors(t.Context(), at))
}

func predictsWithin(t *testing.T, s *sampler.Sampler, f func([]float64) float64, tolerance float64) {
	t.Helper()
	at := anywhere(space.Cube(2), 200)
	means, _ := predictions(t, s, at)
	for i, x := range at {
		if !(math.Abs(means[i]-f(x)) <= tolerance) {
			t.Fatalf("at %v: got %v, want %v within %v", x, means[i], f(x), tolerance)
		}
	}
}

func integratesTo(t *testing.T, s *sampler.Sampler, estimator sampler.Estimator, want, largestError float64) {
	t.Helper()
	in := must(s.Integrate(t.Context(), estimator))
	if e := math.Sqrt(in.Variance); !(math.Abs(in.Estimate-want) <= 2*e && e <= largestError) {
		t.Errorf("%v: got %v ± %v, want %v", estimator, in.Estimate, e, want)
	}
}

func wave(x []float64) float64 { return 1000 + 10*math.Sin(3*x[0]) }

var waveIntegral = 1000 + 10*(1-math.Cos(3))/3

func TestValuesFarFromZero(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	run(t, s, 64, nil, wave)
	predictsWithin(t, s, wave, 0.1)
	integratesTo(t, s, sampler.BayesianEstimator, waveIntegral, 0.01)
	integratesTo(t, s, sampler.WSABIEstimator, waveIntegral, 0.1)
	fit := must(s.Fit(t.Context()))
	if fit.Lengthscales[1] < 10*fit.Lengthscales[0] || fit.NoiseSD > 0.01 || fit.LeaveOneOutR2 < 0.9999 || fit.Best != nil {
		t.Errorf("got %+v", fit)
	}
}

func TestPointsWithoutValuesLeaveEstimatesAlone(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	run(t, s, 15, nil, func([]float64) float64 { return 0.9 })
	for range 2 {
		if in := must(s.Integrate(t.Context(), sampler.DefaultEstimator)); in.Estimate != 0.9 || !(in.Variance > 0) {
			t.Errorf("with %d points: got %+v", s.Len(), in)
		}
		must(s.Draw(t.Context(), 50, nil))
	}
}

func TestRepeatsShowTheNoise(t *testing.T) {
	s, rng := must(sampler.New(space.Cube(2), 1, sampler.Settings{})), rand.New(rand.NewPCG(1, 1))
	noisy := func([]float64) float64 { return 0.9 + 0.01*rng.NormFloat64() }
	for _, p := range run(t, s, 20, nil, noisy)[:5] {
		x := []float64{math.Round(p.Coordinates[0]*1e6) / 1e6, math.Round(p.Coordinates[1]*1e6) / 1e6}
		must(s.Add(sampler.Point{Coordinates: x, Value: noisy(x), HasValue: true}))
	}
	predictsWithin(t, s, func([]float64) float64 { return 0.9 }, 0.02)
	if noise := must(s.Fit(t.Context())).NoiseSD; noise < 0.006 || noise > 0.015 {
		t.Errorf("the noise is %v, want about 0.01", noise)
	}
}

func TestEstimatesDoNotDependOnTheSelection(t *testing.T) {
	s := must(sampler.New(space.Cube(5), 1, sampler.Settings{Selection: sampler.MinError}))
	run(t, s, 40, nil, floats.Sum)
	integratesTo(t, s, sampler.DefaultEstimator, 2.5, 0.01)
	want := must(s.Integrate(t.Context(), sampler.DefaultEstimator))
	for _, selection := range enum.Values[sampler.Selection]() {
		check(t, s.Update(sampler.Settings{Selection: selection}))
		if got := must(s.Integrate(t.Context(), sampler.DefaultEstimator)); got.Estimate != want.Estimate || got.Variance != want.Variance {
			t.Errorf("%v: got %v, want %v", selection, got.Estimate, want.Estimate)
		}
	}
}

func TestUnbiasedRefusesPointsFromABox(t *testing.T) {
	for _, upper := range []float64{0.3, 1} {
		s := must(sampler.New(space.Cube(1), 1, sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 3}}))
		run(t, s, 4, &sampler.DrawOptions{Lower: []float64{0}, Upper: []float64{upper}}, floats.Sum)
		if _, err := s.Integrate(t.Context(), sampler.UnbiasedEstimator); errors.Is(err, sampler.ErrUnsupported) != (upper < 1) {
			t.Errorf("in a box up to %v: got %v", upper, err)
		}
	}
}

func TestFailedPointsRepelButDoNotCount(t *testing.T) {
	for _, settings := range []sampler.Settings{{}, kernel(kernels.SE, 0.3), {WSABI: true}} {
		s := must(sampler.New(space.Cube(1), 1, settings))
		points := must(s.Draw(t.Context(), 4, nil))
		check(t, s.Report([]int64{1, 2, 3, 4}, []float64{1, math.NaN(), 2, math.Inf(-1)}))
		if p := s.Points(1, 1)[0]; !p.Failed || p.HasValue || p.Value != 0 {
			t.Errorf("got %+v", p)
		}
		_, variances, err := s.Predict(t.Context(), coordinates(points))
		in := must(s.Integrate(t.Context(), sampler.BayesianEstimator))
		if err != nil || variances[1] > 1e-9 || !slices.Equal(in.IDs, []int64{1, 3}) || math.IsNaN(in.Estimate) {
			t.Errorf("got variances %v (%v), and %+v", variances, err, in)
		}
		check(t, s.Report([]int64{2}, []float64{3}))
		if fit := must(s.Fit(t.Context())); fit.ValueCount != 3 || fit.FailedCount != 1 {
			t.Errorf("after a second try: %+v", fit)
		}
	}
}

func TestAnyValuesGiveFiniteAnswers(t *testing.T) {
	for name, values := range map[string][]float64{
		"one": {5}, "two": {5, 6}, "zeros": {0, 0, 0, 0, 0, 0, 0}, "tiny": {0, 5e-324, 1e-320, 0, 0, 0, 1e-310},
		"close": {1, 1, 1, 1 + 0x1p-52, 1, 1, 1}, "huge": {1e300, -1e300, 0, 1, 2, 3, 4}, "ties": {0, 0, 0, 0, 0, 0, 1},
	} {
		for _, sp := range []space.Space{space.Cube(2), spaceOf(space.Parameter{Lower: 1, Upper: 1})} {
			for _, goal := range []sampler.Goal{sampler.Minimize, sampler.Maximize, sampler.Learn} {
				s := must(sampler.New(sp, 1, sampler.Settings{Goal: goal}))
				at := anywhere(sp, 4)
				for i, y := range values {
					must(s.Add(sampler.Point{Coordinates: at[i%3], Value: y, HasValue: true}))
				}
				means, deviations := predictions(t, s, at)
				fit := must(s.Fit(t.Context()))
				all := slices.Concat(means, deviations, fit.Lengthscales, []float64{fit.Mean, fit.NoiseSD, fit.SignalSD})
				if len(sp.Parameters) == 2 {
					all = slices.Concat(all, slices.Concat(coordinates(must(s.Draw(t.Context(), 2, nil)))...))
				}
				if floats.HasNaN(all) || math.IsInf(floats.Norm(all, math.Inf(1)), 0) || !(slices.Min(deviations) > 0) {
					t.Errorf("%s, %v: got %v ± %v, and %+v", name, goal, means, deviations, fit)
				}
			}
		}
	}
}

func TestWithoutValuesErrorsAreInfinite(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	means, deviations := predictions(t, s, [][]float64{{0.5, 0.5}})
	if fit := must(s.Fit(t.Context())); means[0] != 0 || !math.IsInf(deviations[0], 1) || floats.HasNaN(fit.Lengthscales) {
		t.Errorf("got %v ± %v, and %+v", means, deviations, fit)
	}
}

func TestTheValuesUnitsDoNotMatter(t *testing.T) {
	at := anywhere(space.Cube(2), 5)
	inUnits := func(unit float64) []float64 {
		s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
		run(t, s, 12, nil, func(x []float64) float64 { return unit * wave(x) })
		all := slices.Concat(predictions(t, s, at))
		floats.Scale(1/unit, all)
		return all
	}
	for _, unit := range []float64{1e-200, 1e200} {
		if got, want := inUnits(unit), inUnits(1); !floats.EqualApprox(got, want, 1e-4) {
			t.Errorf("in units of %v: got %v, want %v", unit, got, want)
		}
	}
}

func TestAnOutlierIsLeftOutAndNamed(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	points := run(t, s, 40, nil, wave)
	check(t, s.Report([]int64{9}, []float64{10 * points[8].Value}))
	predictsWithin(t, s, wave, 0.1)
	// It may be a real peak, so the error there allows for it. The integral keeps it, and owns up to the doubt.
	if _, e := predictions(t, s, coordinates(points[7:9])); e[0] > 0.1 || e[1] < 8*points[8].Value {
		t.Errorf("errors of %v, at a usual point and at the outlier", e)
	}
	if in := must(s.Integrate(t.Context(), sampler.DefaultEstimator)); len(in.IDs) != 40 || in.Variance < 100*100 {
		t.Errorf("got %v with a variance of %v, from %d points", in.Estimate, in.Variance, len(in.IDs))
	}
	if fit := must(s.Fit(t.Context())); !slices.Equal(fit.OutlierIDs, []int64{9}) {
		t.Errorf("got %+v", fit)
	}
	check(t, s.Remove(9))
	integratesTo(t, s, sampler.DefaultEstimator, waveIntegral, 0.01)
}

func TestValuesThatBearEachOtherOutAreNoOutliers(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	run(t, s, 100, nil, func(x []float64) float64 { return x[1] + 20*math.Floor(x[0]/0.92) })
	means, _ := predictions(t, s, [][]float64{{0.98, 0.5}})
	if fit := must(s.Fit(t.Context())); fit.OutlierIDs != nil || math.Abs(means[0]-20.5) > 4 {
		t.Errorf("got %v, and %+v", means, fit)
	}
}

func TestErrorsCoverNewValues(t *testing.T) {
	mixed := spaceOf(space.Parameter{Lower: 1e-3, Upper: 1, Log: true}, space.Parameter{Upper: 9, Step: 1}, space.Parameter{Categories: []string{"a", "b", "c"}})
	for name, c := range map[string]struct {
		space space.Space
		f     func([]float64) float64
	}{
		"plane": {space.Cube(2), func(x []float64) float64 { return math.Sin(7*x[0]) * math.Cos(5*x[1]) }},
		"six":   {space.Cube(6), func(x []float64) float64 { return math.Sin(3*x[0]*x[1]) + 4*(x[2]-0.5)*(x[2]-0.5) + x[3] + x[4]/2 }},
		"mixed": {mixed, func(x []float64) float64 { return math.Sin(math.Log(x[0])) + x[1]/9*x[2] }},
	} {
		for _, noise := range []float64{0, 0.1} {
			const designs, n = 10, 200
			rng := rand.New(rand.NewPCG(1, 2))
			f := func(x []float64) float64 { return c.f(x) + noise*rng.NormFloat64() }
			var misses []float64 // in errors
			for seed := range uint64(designs) {
				s, at := must(sampler.New(c.space, seed, sampler.Settings{})), anywhere(c.space, n)
				run(t, s, 50, nil, f)
				means, deviations := predictions(t, s, at)
				for i, x := range at {
					misses = append(misses, math.Abs(means[i]-f(x))/deviations[i])
				}
			}
			// Honest errors cover nine values in ten, and would not if they were a quarter as large.
			honest := func(factor float64) bool {
				within := func(limit float64) int {
					return floats.Count(func(z float64) bool { return z <= limit*factor }, misses)
				}
				return within(2) >= designs*n*9/10 && within(0.5) < designs*n*9/10
			}
			if !honest(1) || honest(0.25) || honest(8) {
				t.Errorf("%s, noise %v: honest: %v; when shrunk: %v; when inflated: %v", name, noise, honest(1), honest(0.25), honest(8))
			}
		}
	}
}
