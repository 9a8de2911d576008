package sampler_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// secondResults returns the distances of second results from the predictions, in errors.
func secondResults(t *testing.T, settings sampler.Settings, signal, noise float64) (misses []float64) {
	t.Helper()
	rng := rand.New(rand.NewPCG(1, 3))
	f := func(x []float64) float64 { return signal*math.Sin(5*x[0]+2*x[1]) + noise*rng.NormFloat64() }
	for seed := range uint64(12) {
		s := must(sampler.New(space.Cube(4), seed, settings))
		at := coordinates(run(t, s, 30, nil, f))
		means, deviations := predictions(t, s, at)
		for i, x := range at {
			misses = append(misses, math.Abs(means[i]-f(x))/deviations[i])
		}
	}
	return misses
}

func TestErrorsCoverASecondResult(t *testing.T) {
	covers := func(misses []float64, errors float64) bool {
		return floats.Count(func(z float64) bool { return z <= errors }, misses) >= len(misses)*85/100
	}
	for _, c := range []struct{ signal, noise float64 }{{1, 0.1}, {1, 0.5}, {1, 1}, {0, 1}} {
		if misses := secondResults(t, sampler.Settings{Selection: sampler.Latin}, c.signal, c.noise); !covers(misses, 2) || covers(misses, 0.5) {
			t.Errorf("%+v: covered by two errors: %v; by half of one: %v", c, covers(misses, 2), covers(misses, 0.5))
		}
		if !covers(secondResults(t, sampler.Settings{NoiseSD: &c.noise}, c.signal, c.noise), 2) {
			t.Errorf("%+v: not covered, though the noise is given", c)
		}
		if covers(secondResults(t, sampler.Settings{NoiseSD: new(c.noise / 10)}, c.signal, c.noise), 2) {
			t.Errorf("%+v: covered by a model that takes the noise for a tenth of what it is", c)
		}
	}
}

func TestUnclearNoiseIsOwnedUpToUntilRunsAreRepeated(t *testing.T) {
	const sd = 5.77
	for seed := range uint64(5) {
		rng := rand.New(rand.NewPCG(seed, 1))
		f := func([]float64) float64 { return 50 + 20*rng.Float64() }
		s := must(sampler.New(space.Cube(4), seed, sampler.Settings{Selection: sampler.Latin}))
		points := run(t, s, 30, nil, f)
		if fit := must(s.Fit(t.Context())); fit.NoiseLow > sd || fit.NoiseHigh < sd || fit.NoiseHigh > 2*sd || !fit.NoiseUnclear && fit.NoiseSD < sd/2 {
			t.Errorf("seed %d: got %+v", seed, fit)
		}
		for _, p := range points[:6] {
			must(s.Add(sampler.Point{Coordinates: p.Coordinates, Value: f(nil), HasValue: true}))
		}
		if fit := must(s.Fit(t.Context())); fit.NoiseUnclear || fit.NoiseSD < sd/2 {
			t.Errorf("seed %d, with repeats: got %+v", seed, fit)
		}
	}
	clean := must(sampler.New(space.Cube(2), 1, sampler.Settings{}))
	run(t, clean, 30, nil, wave)
	if fit := must(clean.Fit(t.Context())); fit.NoiseUnclear || fit.NoiseHigh > 0.05 {
		t.Errorf("without noise: got %+v", fit)
	}
}

var luckyRows = [][]float64{{0.3, 55}, {0.3, 91}, {0.3, 50}, {0.3, 52}, {0.7, 84}, {0.7, 86}, {0.7, 85}, {0.7, 83}}

func TestTheBestRunIsNotTheLuckiest(t *testing.T) {
	s := withValues(t, space.Cube(1), 1, maximize, luckyRows...)
	best := must(s.Best(t.Context(), nil))[0]
	means, deviations := predictions(t, s, [][]float64{{0.7}})
	if best.Point.Coordinates[0] != 0.7 || math.Abs(best.Mean-84) > 4 || best.Mean != means[0] || best.Error != deviations[0] {
		t.Errorf("got %+v", best)
	}
	if record := must(s.Fit(t.Context())).Best; record.Value != 91 {
		t.Errorf("the best value is %+v", record)
	}
	if inBox := must(s.Best(t.Context(), &sampler.BestOptions{Lower: []float64{0}, Upper: []float64{0.5}})); inBox[0].Point.Coordinates[0] != 0.3 {
		t.Errorf("in a box: got %+v", inBox)
	}
	if none := must(s.Best(t.Context(), &sampler.BestOptions{Lower: []float64{0.4}, Upper: []float64{0.5}})); len(none) > 0 {
		t.Errorf("in an empty box: got %+v", none)
	}
	check(t, s.Update(sampler.Settings{Goal: sampler.Learn}))
	if _, err := s.Best(t.Context(), nil); !errors.Is(err, sampler.ErrUnsupported) {
		t.Errorf("without a direction: got %v", err)
	}
}

func TestTheBestRunBeatsTheLuckiestUnderNoise(t *testing.T) {
	rng, f := rand.New(rand.NewPCG(1, 1)), bowl(0.3, 0.6)
	var trusted, luckiest float64
	for seed := range uint64(20) {
		s := must(sampler.New(space.Cube(2), seed, minimize))
		run(t, s, 60, nil, func(x []float64) float64 { return f(x) + 0.1*rng.NormFloat64() })
		trusted += f(must(s.Best(t.Context(), nil))[0].Point.Coordinates)
		luckiest += f(must(s.Fit(t.Context())).Best.Coordinates)
	}
	if trusted > luckiest/2 {
		t.Errorf("regrets of %v, and %v for the best values", trusted, luckiest)
	}
}

func TestAKnownNoiseIsKept(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	rows := measured(anywhere(space.Cube(2), 40), func(x []float64) float64 { return wave(x) + rng.NormFloat64() })
	for _, sd := range []float64{0, 1e-300, 0.2, 3, 1e5} {
		settings := maximize
		settings.NoiseSD = &sd
		s := withValues(t, space.Cube(2), 1, settings, rows...)
		fit, best := must(s.Fit(t.Context())), must(s.Best(t.Context(), nil))[0]
		if !scalar.EqualWithinAbsOrRel(fit.NoiseSD, sd, 1e-3, 1e-6) || fit.NoiseLow != fit.NoiseSD || fit.NoiseUnclear || !(best.Error >= sd) {
			t.Errorf("given %v: got %+v, and %+v", sd, fit, best)
		}
		if sd == 0 && best.Point.ID != fit.Best.ID {
			t.Errorf("exact results: got %+v, want %+v", best, fit.Best)
		}
		must(s.Draw(t.Context(), 2, nil))
	}
}

func TestReplicatesNeverExhaustAGrid(t *testing.T) {
	for _, levels := range []float64{2, 4} { // the first runs out before the goal starts
		axis := space.Parameter{Upper: levels - 1, Step: 1}
		sp, f, rng := spaceOf(axis, axis), bowl(1, 0), rand.New(rand.NewPCG(1, 1))
		var all [][]float64
		for i := range int(levels * levels) {
			all = append(all, []float64{float64(i / int(levels)), float64(i % int(levels))})
		}
		for _, opts := range []*sampler.DrawOptions{nil, {Candidates: all}} {
			settings := minimize
			s := must(sampler.New(sp, 1, settings))
			if _, err := s.Draw(t.Context(), 17, opts); !errors.As(err, new(*sampler.ExhaustedError)) {
				t.Fatalf("by default: got %v", err)
			}
			settings.Replicates = true
			check(t, s.Update(settings))
			runs := map[[2]float64]int{}
			for range 10 {
				for _, p := range run(t, s, 6, opts, func(x []float64) float64 { return f(x) + rng.NormFloat64() }) {
					runs[[2]float64(p.Coordinates)]++
					if opts != nil && !slices.Equal(all[p.Candidate], p.Coordinates) {
						t.Fatalf("got %+v", p)
					}
				}
			}
			best := must(s.Best(t.Context(), nil))[0].Point.Coordinates
			if n := runs[[2]float64{1, 0}]; f(best) > 0 || n < 90/len(all) {
				t.Errorf("%v levels: the best is %v, after the runs %v", levels, best, runs)
			}
		}
	}
}

func TestReplicatesAreSpentOnlyOnNoise(t *testing.T) {
	repeats := func(noise float64) int {
		rng, settings := rand.New(rand.NewPCG(1, 1)), minimize
		settings.Replicates, settings.NoiseSD = true, &noise
		s, places := must(sampler.New(space.Cube(2), 1, settings)), map[[2]float64]bool{}
		campaign(t, s, 4, nil, func(x []float64) float64 {
			places[[2]float64(x)] = true
			return bowl(0, 1.2)(x) + noise*rng.NormFloat64()
		})
		return 48 - len(places)
	}
	if noisy, exact := repeats(0.05), repeats(0); noisy == 0 || exact > 0 {
		t.Errorf("%d repeats under noise, and %d without", noisy, exact)
	}
}
