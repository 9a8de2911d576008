package sampler_test

import (
	"context"
	"fmt"
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// These tests cover the ways in which a draw saves work where V is low, or the points are many.

// Here a draw of Sample takes some hundred thousand proposals.
func TestScoresBoundTheirWorkAndStillFindGaps(t *testing.T) {
	sp := limitSum(space.Cube(10), 0, 1)
	random := coordinates(must(must(sampler.New(sp, 1, sampler.Settings{Noise: 1e6})).Draw(t.Context(), 400, nil)))
	for _, selection := range []sampler.Selection{sampler.MaxVariance, sampler.MinError} {
		s := must(sampler.New(sp, 2, selecting(selection, kernel(kernels.SE, 1))))
		must(s.Add(pointsAt(random[:200]...)...))
		points := must(s.Draw(t.Context(), 4, nil))
		checkPoints(t, sp, coordinates(points))
		_, usual, err := s.Predict(t.Context(), random[200:])
		check(t, err)
		slices.Sort(usual)
		for _, p := range points {
			if high := stat.Quantile(0.75, stat.Empirical, usual, nil); p.Variance < high {
				t.Errorf("%v: V is %v, but over %v at a quarter of all places", selection, p.Variance, high)
			}
		}
		if s.Position() > 1e6 {
			t.Errorf("%v made %d proposals", selection, s.Position())
		}
	}
}

// No uniform proposal comes near the places where this quality is high.
func TestScoresFindANarrowQuality(t *testing.T) {
	sp := space.Cube(6)
	for _, selection := range []sampler.Selection{sampler.MaxVariance, sampler.MinError} {
		settings := selecting(selection, kernel(kernels.SE, 0.01))
		settings.WSABI = true
		s := must(sampler.New(sp, 1, settings))
		for _, x := range anywhere(sp, 3) {
			must(s.Add(sampler.Point{Coordinates: x, Value: 1, HasValue: true}))
		}
		points := must(s.Draw(t.Context(), 4, nil))
		means, _, err := s.Predict(t.Context(), coordinates(points))
		check(t, err)
		for i, p := range points {
			// The most that it can be is about a quarter. At a uniform point it is below 1e-90.
			if density := means[i] * means[i] * p.Variance; density < 1e-3 {
				t.Errorf("%v: the density at point %d is %v", selection, i, density)
			}
		}
	}
}

func TestScoresGoOnOnceTheLevelsOfANarrowPriorAreTaken(t *testing.T) {
	sp, mean := repeated(space.Parameter{Upper: 2, Step: 1}, 30), slices.Repeat([]float64{1}, 30)
	prior := []sampler.Gaussian{{Weight: 1, Mean: mean, Widths: []float64{0.03}}}
	s := must(sampler.New(sp, 1, sampler.Settings{Selection: sampler.MaxVariance, Mixture: prior}))
	points := coordinates(must(s.Draw(t.Context(), 5, nil)))
	checkPoints(t, sp, points)
	for _, x := range points {
		if floats.Distance(x, mean, 1) > 1 {
			t.Errorf("%v is not next to the prior's mean", x)
		}
	}
}

// Thinning fails here, so the list is drawn from, and its old variances must allow for the batch's removals.
func TestJointAmongCandidatesFollowsTheDeterminant(t *testing.T) {
	const designs = 2000
	held, candidates := pointsAt([]float64{0}, []float64{0.3}, []float64{0.7}, []float64{1}), [][]float64{{0.1}, {0.15}, {0.45}, {0.5}, {0.9}}
	holding := func(seed uint64, selection sampler.Selection, more ...[]float64) *sampler.Sampler {
		s := must(sampler.New(space.Cube(1), seed, selecting(selection, kernel(kernels.SE, 0.8))))
		must(s.Add(append(slices.Clone(held), pointsAt(more...)...)...))
		return s
	}
	variances := func(more ...[]float64) []float64 {
		_, v, err := holding(0, sampler.Sample, more...).Predict(t.Context(), candidates)
		check(t, err)
		return v
	}
	var want []float64 // for each ordered pair
	for i, v := range variances() {
		next := variances(candidates[i])
		next[i] = 0
		want = append(want, floats.ScaleTo(next, v, next)...)
	}
	floats.Scale(designs/floats.Sum(want), want)
	for selection, follows := range map[sampler.Selection]bool{sampler.Joint: true, sampler.Sample: false} {
		got := make([]float64, len(want))
		for seed := range uint64(designs) {
			pair := must(holding(seed, selection).Draw(t.Context(), 2, &sampler.DrawOptions{Candidates: candidates}))
			got[pair[0].Candidate*len(candidates)+pair[1].Candidate]++
		}
		if p := (distuv.ChiSquared{K: 19}).Survival(stat.ChiSquare(got, want)); p > 1e-3 != follows {
			t.Errorf("%v: the p-value is %v", selection, p)
		}
	}
}

func TestGoalWithManyValuesStillClimbs(t *testing.T) {
	sp, top := space.Cube(6), slices.Repeat([]float64{0.3}, 6)
	s := must(sampler.New(sp, 1, sampler.Settings{Goal: sampler.Minimize}))
	for _, x := range anywhere(sp, 450) {
		must(s.Add(sampler.Point{Coordinates: x, Value: math.Pow(floats.Distance(x, top, 2), 2), HasValue: true}))
	}
	batch := coordinates(must(s.Draw(t.Context(), 10, nil)))
	checkPoints(t, sp, batch)
	// The nearest of the points held is about 0.25 away.
	if distance := floats.Distance(batch[0], top, 2); distance > 0.03 {
		t.Errorf("the first point is %v from the optimum", distance)
	}
}

func TestPredictKeepsItsMeanUntilAResultChanges(t *testing.T) {
	s := must(sampler.New(space.Cube(1), 1, sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 1}}))
	for _, x := range anywhere(space.Cube(1), 999) {
		must(s.Add(sampler.Point{Coordinates: x, Value: 1, HasValue: true}))
	}
	predict := func(ctx context.Context, want float64) {
		t.Helper()
		means, _, err := s.Predict(ctx, [][]float64{{0.5}})
		check(t, err)
		near(t, fmt.Sprint("the mean of ", s.Len()), means[0], want, 0.01)
	}
	predict(t.Context(), 1)
	predict(&failingContext{t.Context(), 10}, 1) // a pass over the points would ask it once for each
	ids := must(s.Add(sampler.Point{Coordinates: []float64{0.5}, Value: 1001, HasValue: true}))
	predict(t.Context(), 2)
	check(t, s.Report(ids, []float64{2001}))
	predict(t.Context(), 3)
	check(t, s.Remove(ids...))
	predict(t.Context(), 1)
}
