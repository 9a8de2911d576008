package sampler_test

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// In each case the objective draws a search towards ground where runs are of no use, and no result has a slope that leads back.
func TestFewRunsAreSpentOnDeadGround(t *testing.T) {
	for name, c := range map[string]struct {
		limit sampler.Outcome
		dead  results
	}{
		"the objective cannot be measured": {sampler.Outcome{Name: "c", Upper: new(9.0)}, results{"y": math.NaN(), "c": 2}},
		"a test is failed":                 {sampler.Outcome{Name: "c", Lower: new(1.0)}, results{"c": 0}},
	} {
		s := must(sampler.New(space.Cube(2), 1, wanting(minimized("y"), c.limit)))
		batches(t, s, 6, nil, func(x []float64) results {
			r := results{"y": bowl(1, 0.5)(x), "c": 1}
			if x[0] > 0.7 {
				maps.Copy(r, c.dead)
			}
			return r
		})
		dead := countOf(s.Points(0, 48), func(p sampler.Point) bool { return p.Coordinates[0] > 0.7 })
		if best := bestRuns(t, s)[0]; dead > 20 || best.Results["y"] > 0.13 {
			t.Errorf("%s: %d of 48 runs are dead, and the best is %v", name, dead, best)
		}
	}
}

// Until some run has a yield, the cheapest corner is no more promising than anywhere else.
func TestAnObjectiveThatIsFlatSoFarIsNotForgotten(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, wanting(maximized("yield"), minimized("cost"))))
	f := func(x []float64) results { return results{"yield": 0, "cost": bowl(0.1, 0.1)(x)} }
	batches(t, s, 1, nil, f)
	if near := countOf(batches(t, s, 1, nil, f), func(p sampler.Point) bool { return p.Results["cost"] < 0.1 }); near < 1 || near > 4 {
		t.Errorf("%d of 8 runs are in that corner", near)
	}
}

func TestLimitsAloneShareOutTheReplicates(t *testing.T) {
	rng, level := rand.New(rand.NewPCG(1, 1)), space.Parameter{Upper: 9, Step: 1}
	settings := wanting(sampler.Outcome{Name: "a", Lower: new(15.5)})
	settings.Replicates = true
	s := must(sampler.New(spaceOf(level, level), 1, settings))
	batches(t, s, 7, nil, func(x []float64) results { return results{"a": x[0] + x[1] + 0.3*rng.NormFloat64()} })
	runs := map[[2]float64]int{}
	for _, p := range s.Points(0, 56) {
		runs[[2]float64(p.Coordinates)]++
	}
	if most, best := slices.Max(slices.Collect(maps.Values(runs))), bestRuns(t, s); most > 9 || len(best) != 6 {
		t.Errorf("got %v, of which %d are best", runs, len(best))
	}
}

func TestBestUnderAwkwardLimits(t *testing.T) {
	for name, c := range map[string]struct {
		limit  sampler.Outcome
		f      func(i, x float64) (cost, limited float64)
		want   int64 // or the next, since a model may smooth a step
		chance float64
	}{
		"every result is on the limit": {sampler.Outcome{Upper: new(0.0)}, func(_, x float64) (float64, float64) { return x, 0 }, 1, 0.9},
		"only the dearest runs meet it": {sampler.Outcome{Lower: new(97.0)}, func(i, x float64) (float64, float64) {
			if i >= 17 {
				return 300 + x, 98 + x
			}
			return 1 + x, 80 + x
		}, 18, 0.5},
		"the cheapest meets it by a slip": {sampler.Outcome{Lower: new(97.0)}, func(i, x float64) (float64, float64) {
			if i == 3 {
				return x, 946
			}
			return x, 93.1 + 8*x
		}, 11, 0.5},
	} {
		c.limit.Name = "c"
		s := must(sampler.New(space.Cube(1), 1, wanting(minimized("cost"), c.limit)))
		for i := range 20 {
			cost, limited := c.f(float64(i), float64(i)/20)
			must(s.Add(sampler.Point{Coordinates: []float64{float64(i) / 20}, Results: results{"cost": cost, "c": limited}}))
		}
		if best := must(s.Best(t.Context(), nil))[0]; best.Point.ID < c.want || best.Point.ID > c.want+1 || best.MissesLimits || *best.Chance < c.chance {
			t.Errorf("%s: got %+v, with a chance of %v", name, best, *best.Chance)
		}
	}
}

func TestATargetFarBeyondAllResults(t *testing.T) {
	s := must(sampler.New(space.Cube(1), 1, wanting(sampler.Outcome{Name: "a", Target: new(1e300)})))
	batches(t, s, 2, nil, func(x []float64) results { return results{"a": 1e-9 * x[0]} })
	if best := bestRuns(t, s)[0]; best.Coordinates[0] < 0.99 {
		t.Errorf("got %v", best)
	}
}
