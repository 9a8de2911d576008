package sampler_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func described(n int, row func(i int) []float64) (p space.Parameter) {
	for i := range n {
		if p.Categories = append(p.Categories, fmt.Sprint("c", i)); row != nil {
			p.Descriptors = append(p.Descriptors, row(i))
		}
	}
	return p
}

// Of 150 categories, 24 runs can find a good one only by their descriptors.
func TestDescriptorsLeadToUntriedCategories(t *testing.T) {
	const n, seeds = 150, 6
	rng := rand.New(rand.NewPCG(1, 1))
	random := func(int) []float64 { return []float64{rng.Float64(), rng.Float64(), rng.Float64()} }
	truth := described(n, random)
	cost := func(x []float64) float64 { return bowl(0.3, 0.7)(truth.Descriptors[int(x[0])]) }
	good := func(p space.Parameter) (share float64) {
		for seed := range uint64(seeds) {
			s := must(sampler.New(spaceOf(p), seed, sampler.Settings{Goal: sampler.Minimize, Selection: sampler.Latin}))
			run(t, s, 12, nil, cost)
			for range 3 {
				for _, p := range run(t, s, 4, nil, cost) {
					if p.Value < 0.1 {
						share += 1.0 / 12 / seeds
					}
				}
			}
		}
		return share
	}
	with, without, noise := good(truth), good(described(n, nil)), good(described(n, random))
	if t.Log(with, without, noise); with < 0.5 || without > 0.35 || noise > 0.35 {
		t.Errorf("good runs are %.2f with descriptors, %.2f without and %.2f with noise for them", with, without, noise)
	}
}

// Forty categories are five families. A design that ignores descriptors has all five in one case of twenty.
func TestAFirstDesignCoversTheFamiliesOfCategories(t *testing.T) {
	families := func(i int) []float64 {
		row := []float64{0, 0, 0, 0, 0}
		row[i%5] = 1 + float64(i)/1000
		return row
	}
	covering := func(p space.Parameter) (designs int) {
		for seed := range uint64(10) {
			seen := map[float64]bool{}
			for _, p := range must(must(sampler.New(spaceOf(p, space.Parameter{Upper: 1}), seed, sampler.Settings{Selection: sampler.Latin})).Draw(t.Context(), 5, nil)) {
				seen[math.Mod(p.Coordinates[0], 5)] = true
			}
			designs += len(seen) / 5
		}
		return designs
	}
	if with, without := covering(described(40, families)), covering(described(40, nil)); with < 9 || without > 3 {
		t.Errorf("%d designs of 10 have every family, and %d without descriptors", with, without)
	}
}

func TestDescriptorsServeEveryKindOfModel(t *testing.T) {
	child := whenNamed(described(9, func(i int) []float64 { return []float64{float64(i), float64(i * i % 5)} }), "x1", "c1")
	sp := spaceOf(described(2, nil), child, space.Parameter{Upper: 1})
	for _, settings := range []sampler.Settings{{Goal: sampler.Learn}, {Goal: sampler.Minimize}, with(kernel(0, 0.5), func(s *sampler.Settings) { s.Goal = sampler.Maximize })} {
		s := must(sampler.New(sp, 1, settings))
		for range 5 {
			run(t, s, 8, nil, func(x []float64) float64 {
				if x[0] == 0 {
					return x[2]
				}
				return x[2] + x[1]/8
			})
		}
		checkPoints(t, sp, coordinates(s.Points(0, 40)))
		fit := must(s.Fit(t.Context()))
		if given := settings.Kernel.Lengthscales; fit.LeaveOneOutR2 < 0.8 || given != nil && math.Abs(fit.Lengthscales[1]-given[0]) > 1e-12 {
			t.Errorf("%v: R² is %v, and the lengths are %v", settings.Goal, fit.LeaveOneOutR2, fit.Lengthscales)
		}
	}
}
