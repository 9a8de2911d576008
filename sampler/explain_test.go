package sampler_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func designed(t *testing.T, sp space.Space, n int, f func([]float64) float64) *sampler.Sampler {
	t.Helper()
	s := must(sampler.New(sp, 1, minimize))
	run(t, s, n, nil, f)
	return s
}

func importances(t *testing.T, sp space.Space, n int, f func([]float64) float64) []float64 {
	t.Helper()
	return must(designed(t, sp, n, f).Fit(t.Context())).Importances
}

func within(got, want []float64, tolerance float64) bool {
	return len(got) == len(want) && floats.Distance(got, want, math.Inf(1)) <= tolerance
}

func TestImportancesAreTotalSobolIndices(t *testing.T) {
	pi4, pi8 := math.Pow(math.Pi, 4), math.Pow(math.Pi, 8)
	v1, v2, v13 := (1+pi4/50)*(1+pi4/50)/2, 49.0/8, pi8*8/22500
	ishigami := v1 + v2 + v13
	a := []float64{0, 0.5, 3, 9, 99, 99}
	g, gFirst, gTotal := 1.0, make([]float64, len(a)), make([]float64, len(a))
	for i := range a {
		gFirst[i] = 1 / (3 * (1 + a[i]) * (1 + a[i]))
		g *= 1 + gFirst[i]
	}
	for i, v := range gFirst {
		gFirst[i], gTotal[i] = v/(g-1), v*g/(1+v)/(g-1)
	}
	for _, c := range []struct {
		name         string
		sp           space.Space
		f            func([]float64) float64
		total, first []float64
	}{
		{
			"Ishigami", repeated(space.Parameter{Lower: -math.Pi, Upper: math.Pi}, 3),
			func(x []float64) float64 {
				return math.Sin(x[0])*(1+math.Pow(x[2], 4)/10) + 7*math.Pow(math.Sin(x[1]), 2)
			},
			[]float64{(v1 + v13) / ishigami, v2 / ishigami, v13 / ishigami}, []float64{v1 / ishigami, v2 / ishigami, 0},
		},
		{
			"Sobol's g", space.Cube(len(a)),
			func(x []float64) float64 {
				y := 1.0
				for i := range a {
					y *= (math.Abs(4*x[i]-2) + a[i]) / (1 + a[i])
				}
				return y
			},
			gTotal, gFirst,
		},
	} {
		got := importances(t, c.sp, 400, c.f)
		t.Logf("%s: got %.3f, want %.3f", c.name, got, c.total)
		if !within(got, c.total, 0.05) {
			t.Errorf("%s: got %.3f, want %.3f", c.name, got, c.total)
		}
		for _, wrong := range [][]float64{c.first, floats.ScaleTo(slices.Clone(got), 1/floats.Sum(got), got)} {
			if within(wrong, c.total, 0.05) {
				t.Errorf("%s: %.3f, of the first order or made to sum to 1, would pass too", c.name, wrong)
			}
		}
	}
}

func TestASmallRippleDoesNotOutrankALargeSlope(t *testing.T) {
	fit := must(designed(t, space.Cube(2), 40, func(x []float64) float64 { return 10*x[0] + 0.3*math.Sin(12*x[1]) }).Fit(t.Context()))
	if fit.Lengthscales[1] >= fit.Lengthscales[0] || !within(fit.Importances, []float64{0.995, 0.005}, 0.005) {
		t.Errorf("got the lengths %.3f and the importances %.3f", fit.Lengthscales, fit.Importances)
	}
}

func TestImportancesInEveryKindOfSpace(t *testing.T) {
	first := func(x []float64) float64 { return x[0] }
	unit := space.Parameter{Upper: 1}
	for name, c := range map[string]struct {
		sp   space.Space
		f    func([]float64) float64
		want []float64
	}{
		"a log scale and a constant": {
			spaceOf(space.Parameter{Lower: 1e-3, Upper: 1, Log: true}, space.Parameter{Lower: 2, Upper: 2}, unit),
			func(x []float64) float64 { return math.Log10(x[0])/3 + x[2] }, []float64{0.5, 0, 0.5},
		},
		"categories and levels": { // with the variances 2/3 and 2
			spaceOf(categories(3), levels(1, 1.001, 4), unit), func(x []float64) float64 { return x[0] + x[1] }, []float64{0.25, 0.75, 0},
		},
		"a branch": { // x2 is active half the time, and x1 decides that
			spaceOf(levels(0, 1), when(space.Parameter{Lower: -1, Upper: 1}, "x1", 1), unit),
			func(x []float64) float64 {
				if x[0] == 0 {
					return 0
				}
				return x[1]
			}, []float64{0.5, 1, 0},
		},
		// When another share changes, the first makes up for about half of that.
		"a mixture":          {mixture(3), first, []float64{1, 0.25, 0.25}},
		"a loose constraint": {below(space.Cube(3), 1.5, 0, 1, 1), first, []float64{1, 0, 0}},
		"huge results":       {space.Cube(2), func(x []float64) float64 { return 1e300 * x[0] }, []float64{1, 0}},
	} {
		if got := importances(t, c.sp, 40, c.f); !within(got, c.want, 0.07) {
			t.Errorf("%s: got %.3f, want %.3f", name, got, c.want)
		}
	}
	steps := equal(repeated(space.Parameter{Upper: 1, Step: 0.1}, 4), 1, 1, 1, 1, 1)
	for name, sp := range map[string]space.Space{"sparse": atMost(mixture(5), 2), "steps": steps, "thin": rows(), "ordered": rising(space.Cube(4))} {
		if got := importances(t, sp, 40, first); got == nil || got[0] < 0.85 || slices.Max(got[1:]) > 0.6 {
			t.Errorf("%s: got %.3f, where the first alone matters", name, got)
		}
	}
}

func TestNoiseHasNoImportances(t *testing.T) {
	told, ifAnyGainCounted := 0, 0
	const trials = 40
	for seed := range uint64(trials) {
		rng := rand.New(rand.NewPCG(seed, 1))
		fit := must(designed(t, space.Cube(5), 24, func([]float64) float64 { return rng.NormFloat64() }).Fit(t.Context()))
		if fit.Importances != nil {
			told++
		}
		if fit.LeaveOneOutR2 > 0 {
			ifAnyGainCounted++
		}
	}
	if told > 3 || ifAnyGainCounted <= 3 {
		t.Errorf("%d of %d fits to noise have importances, and %d have a positive R²", told, trials, ifAnyGainCounted)
	}
}

func explained(t *testing.T, s *sampler.Sampler) ([]sampler.Recommendation, []sampler.Explanation) {
	t.Helper()
	best, outcomes, err := s.Explain(t.Context())
	check(t, err)
	return best, outcomes
}

func TestSlicesArePredictionsThroughTheRunToTrust(t *testing.T) {
	s := designed(t, space.Cube(3), 30, func(x []float64) float64 { return 5*x[2] + 4*(x[0]-0.4)*(x[0]-0.4) + x[1]/10 })
	best, outcomes := explained(t, s)
	e := outcomes[0]
	if len(e.Effects) != 3 || !slices.Equal(e.Map.Parameters, []int{2, 0}) || len(e.LeaveOneOut) != 30 || best[0].Point.ID != bestRuns(t, s)[0].ID {
		t.Fatalf("got %d effects, a map of %v, %d predictions and run %d", len(e.Effects), e.Map.Parameters, len(e.LeaveOneOut), best[0].Point.ID)
	}
	for _, slice := range append(e.Effects, *e.Map) {
		var at [][]float64
		for cell := range slice.Means {
			x := slices.Clone(best[0].Point.Coordinates)
			for i, values := range slice.Values {
				x[slice.Parameters[i]], cell = values[cell%len(values)], cell/len(values)
			}
			at = append(at, x)
		}
		means, deviations := predictions(t, s, at)
		if !within(slice.Means, means, 1e-9) || len(slice.Values) == 1 && !within(slice.Errors, deviations, 1e-9) {
			t.Errorf("along %v: got %v ± %v, want %v ± %v", slice.Parameters, slice.Means, slice.Errors, means, deviations)
		}
	}
}

func TestSlicesStayInTheSpace(t *testing.T) {
	_, outcomes := explained(t, designed(t, mixture(3), 30, func(x []float64) float64 { return 2*x[0] - x[1] }))
	m := outcomes[0].Map
	for cell, mean := range m.Means {
		sum := m.Values[0][cell%len(m.Values[0])] + m.Values[1][cell/len(m.Values[0])]
		if math.IsNaN(mean) != (sum > 1) && math.Abs(sum-1) > 1e-9 {
			t.Fatalf("where two shares sum to %v, the map has %v", sum, mean)
		}
	}

	// The best run is a tree, so gamma must be shown at another.
	s := designed(t, branches(), 60, func(x []float64) float64 {
		if x[0] == 1 {
			return x[4] / 100
		}
		return 5 + math.Log10(x[1])
	})
	_, outcomes = explained(t, s)
	if m := outcomes[0].Map; m != nil && slices.ContainsFunc(m.Means, math.IsNaN) {
		t.Errorf("the map of %v has blanks, where one of them is inactive", m.Parameters)
	}
	for _, slice := range outcomes[0].Effects {
		through := s.Points(slice.Through-1, 1)[0]
		if slices.ContainsFunc(slice.Parameters, func(i int) bool { return math.IsNaN(through.Coordinates[i]) }) {
			t.Errorf("the slice along %v goes through %v", slice.Parameters, through.Coordinates)
		}
	}
	if n := len(outcomes[0].Effects); n != 5 {
		t.Errorf("got %d effects, want 5", n)
	}
}

func TestExplainingManyResultsChangesNothing(t *testing.T) {
	rows := measured(anywhere(space.Cube(2), 2100), bowl(0.3, 0.6))
	s, twin := withValues(t, space.Cube(2), 1, minimize, rows...), withValues(t, space.Cube(2), 1, minimize, rows...)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := s.Explain(cancelled); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}
	best, outcomes := explained(t, s)
	if e := outcomes[0]; len(e.IDs) != 2048 || e.Fit.ValueCount != 2100 || !slices.Contains(e.IDs, best[0].Point.ID) {
		t.Errorf("the model rests on %d of %d results", len(e.IDs), e.Fit.ValueCount)
	}
	if got, want := must(s.Best(t.Context(), nil))[0], must(twin.Best(t.Context(), nil))[0]; got.Mean != want.Mean || best[0].Point.ID != want.Point.ID {
		t.Errorf("got %+v and, in the explanation, run %d; want %+v", got, best[0].Point.ID, want)
	}
}
