package sampler_test

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/floats/scalar"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// bowl is 0 at its centre, and curves more along each axis than along the one before.
func bowl(centre ...float64) func([]float64) float64 {
	return func(x []float64) (sum float64) {
		for d, c := range centre {
			sum += float64(d+1) * (x[d] - c) * (x[d] - c)
		}
		return sum
	}
}

// campaign runs 48 points in batches, and returns the lowest value and the failures.
func campaign(t *testing.T, s *sampler.Sampler, batch int, opts *sampler.DrawOptions, f func([]float64) float64) (lowest float64, failures int) {
	t.Helper()
	lowest = math.Inf(1)
	for range 48 / batch {
		for _, p := range run(t, s, batch, opts, f) {
			if p.Failed {
				failures++
			} else {
				lowest = min(lowest, p.Value)
			}
		}
	}
	return lowest, failures
}

// Each case must be met under the goal, and missed without it and under the opposite one.
func TestGoalFindsTheLowestValue(t *testing.T) {
	whole := space.Parameter{Upper: 40, Step: 1}
	mixed := spaceOf(space.Parameter{Lower: 1e-4, Upper: 1, Log: true}, whole, space.Parameter{Categories: []string{"a", "b", "c", "d"}})
	candidates := anywhere(space.Cube(3), 1500)
	penalised := func(f func([]float64) float64, beyond, penalty float64) func([]float64) float64 {
		return func(x []float64) float64 {
			if x[0] > beyond {
				return penalty
			}
			return f(x)
		}
	}
	for name, c := range map[string]struct {
		space space.Space
		batch int
		opts  sampler.DrawOptions
		f     func([]float64) float64
		want  float64
	}{
		"batches":       {space: space.Cube(4), batch: 8, f: bowl(0.3, 0.6, 0.5, 0.9), want: 1e-4},
		"single points": {space: space.Cube(4), batch: 1, f: bowl(0.3, 0.6, 0.5, 0.9), want: 1e-4},
		"a box":         {space.Cube(2), 4, sampler.DrawOptions{Lower: []float64{0.5, 0}, Upper: []float64{0.8, 1}}, bowl(0.3, 0.6), 0.04 + 1e-5},
		"candidates":    {space.Cube(3), 4, sampler.DrawOptions{Candidates: candidates}, bowl(candidates[77]...), 0},
		"a constraint":  {space: limitSum(space.Cube(2), 0, 1), batch: 4, f: bowl(0.8, 0.8), want: 0.24 + 1e-4},
		"a thin slab":   {space: limitSum(space.Cube(4), 1-1e-6, 1), batch: 4, f: bowl(0.1, 0.2, 0.3, 0.4), want: 1e-4},
		"a small grid":  {space: spaceOf(whole, whole), batch: 4, f: bowl(7, 31), want: 0},
		"huge values":   {space: space.Cube(2), batch: 4, f: penalised(bowl(0.3, 0.6), 0.9, 1e12), want: 1e-3},
		"the largest":   {space: spaceOf(whole, whole), batch: 4, f: penalised(bowl(7, 31), 30, math.MaxFloat64), want: 0},
		"every kind": {space: mixed, batch: 4, want: 1e-3, f: func(x []float64) float64 {
			return bowl(-2.5, 1.3)([]float64{math.Log10(x[0]), x[1] / 10}) + []float64{2, 1, 0, 3}[int(x[2])]
		}},
	} {
		for _, goal := range []sampler.Goal{sampler.Minimize, sampler.NoGoal, sampler.Maximize} {
			s := must(sampler.New(c.space, 1, sampler.Settings{Goal: goal}))
			if got, _ := campaign(t, s, c.batch, &c.opts, c.f); (got <= c.want) != (goal == sampler.Minimize) {
				t.Errorf("%s, %v: got %v, beside a mark of %v", name, goal, got, c.want)
			}
			seen := map[[4]float64]bool{}
			for _, p := range s.Points(0, 48) {
				var key [4]float64
				copy(key[:], p.Coordinates)
				x := p.Coordinates
				outside := c.opts.Lower != nil && (x[0] < c.opts.Lower[0] || x[0] > c.opts.Upper[0])
				stray := c.opts.Candidates != nil && !slices.Equal(x, candidates[p.Candidate])
				if seen[key] || outside || stray || !feasible(c.space, x) {
					t.Errorf("%s, %v: %+v is repeated or out of bounds", name, goal, p)
				}
				seen[key] = true
			}
		}
	}
}

func TestMaximizeMirrorsMinimize(t *testing.T) {
	down := must(sampler.New(space.Cube(2), 1, sampler.Settings{Goal: sampler.Minimize}))
	up := must(sampler.New(space.Cube(2), 1, sampler.Settings{Goal: sampler.Maximize}))
	lowest, _ := campaign(t, down, 8, nil, bowl(0.3, 0.6))
	campaign(t, up, 8, nil, func(x []float64) float64 { return -bowl(0.3, 0.6)(x) })
	a, b := must(down.Fit(t.Context())).Best, must(up.Fit(t.Context())).Best
	if a.Value != lowest || b.Value != -lowest || !slices.Equal(a.Coordinates, b.Coordinates) {
		t.Errorf("got %+v and %+v, want a value of %v", a, b, lowest)
	}
}

func TestGoalWaitsForEnoughValuesThatDiffer(t *testing.T) {
	s := must(sampler.New(space.Cube(2), 1, sampler.Settings{Goal: sampler.Minimize, Selection: sampler.MinError}))
	plain := must(sampler.New(space.Cube(2), 1, sampler.Settings{Selection: sampler.MinError}))
	for range 6 {
		samePoints(t, run(t, s, 1, nil, floats.Sum), run(t, plain, 1, nil, floats.Sum))
	}
	if s.CanSplit() {
		t.Error("a batch for the goal may be split")
	}
	if p := must(s.Draw(t.Context(), 1, nil))[0]; p.Engine != sampler.Surrogate || !(p.Variance > 0) {
		t.Errorf("with six values: %+v", p)
	}
	check(t, s.Report([]int64{1, 2, 3, 4, 5, 6}, make([]float64, 6)))
	if p := must(s.Draw(t.Context(), 1, nil))[0]; p.Engine == sampler.Surrogate || !s.CanSplit() {
		t.Errorf("with equal values: %+v", p)
	}
}

func TestPendingPointsRepelAsABatchDoes(t *testing.T) {
	for _, goal := range []sampler.Goal{sampler.Minimize, sampler.Learn} {
		gap := func(forget bool) float64 {
			s := must(sampler.New(space.Cube(2), 1, sampler.Settings{Goal: goal}))
			run(t, s, 8, nil, func(x []float64) float64 { return math.Sin(9*x[0]) * math.Cos(7*x[1]) })
			first := must(s.Draw(t.Context(), 1, nil))[0]
			if forget {
				check(t, s.Remove(first.ID))
			}
			return floats.Distance(first.Coordinates, must(s.Draw(t.Context(), 1, nil))[0].Coordinates, 2)
		}
		if held, forgotten := gap(false), gap(true); held < 0.05 || forgotten > 0.05 {
			t.Errorf("%v: the next point is %v away, and %v once the first is removed", goal, held, forgotten)
		}
	}
}

func TestGoalSeeksNoGainThatRoundingWouldHide(t *testing.T) {
	atTheBottom := func(decimals int) (n int) {
		for seed := range uint64(8) {
			s := must(sampler.New(space.Cube(2), seed, sampler.Settings{Goal: sampler.Minimize}))
			f := bowl(0.3, 0.6)
			campaign(t, s, 8, nil, func(x []float64) float64 { return scalar.Round(f(x), decimals) })
			for _, p := range s.Points(0, 48) {
				if f(p.Coordinates) < 1e-4 {
					n++
				}
			}
		}
		return n
	}
	if coarse, fine := atTheBottom(3), atTheBottom(15); coarse == 0 || 4*coarse > 3*fine {
		t.Errorf("%d points at the bottom with rounded values, and %d without", coarse, fine)
	}
}

func TestGoalFollowsASlopeToItsEnd(t *testing.T) {
	for seed := range uint64(5) {
		s := must(sampler.New(space.Cube(1), seed, sampler.Settings{Goal: sampler.Minimize, Selection: sampler.Latin}))
		run(t, s, 12, nil, floats.Sum) // the values are evenly spread, and still not rounded
		if x := must(s.Draw(t.Context(), 1, nil))[0].Coordinates[0]; x > 1e-3 {
			t.Errorf("seed %d: got %v", seed, x)
		}
	}
}

func TestBatchesStaySpreadWhenNothingIsToGain(t *testing.T) {
	cliff := func(x []float64) float64 { return floats.Sum(x) / math.Max(0.7-x[0], 0) }
	for name, c := range map[string]struct {
		f    func([]float64) float64
		opts *sampler.DrawOptions
	}{
		"the best is a corner":  {f: floats.Sum},
		"a box where all fails": {cliff, &sampler.DrawOptions{Lower: []float64{0.8, 0}, Upper: []float64{1, 1}}},
	} {
		s := must(sampler.New(space.Cube(2), 1, sampler.Settings{Goal: sampler.Minimize}))
		run(t, s, 16, nil, c.f)
		batch := coordinates(must(s.Draw(t.Context(), 8, c.opts)))
		if smallestGap(batch) < 0.01 {
			t.Errorf("%s: got %.3g", name, batch)
		}
	}
}

func TestLearnPredictsBetterThanASpreadDesign(t *testing.T) {
	f := func(x []float64) float64 { return math.Sin(9*x[0])*math.Cos(4*x[1]) + x[2]/10 }
	at := anywhere(space.Cube(4), 500)
	miss := func(goal sampler.Goal) (sum float64) {
		for seed := range uint64(4) {
			s := must(sampler.New(space.Cube(4), seed, sampler.Settings{Goal: goal, Selection: sampler.MinError}))
			campaign(t, s, 8, nil, f)
			means, _ := predictions(t, s, at)
			for i, x := range at {
				sum += math.Abs(means[i] - f(x))
			}
		}
		return sum
	}
	if learnt, spread, wrong := miss(sampler.Learn), miss(sampler.NoGoal), miss(sampler.Minimize); learnt > 0.8*spread || wrong <= 0.8*spread {
		t.Errorf("errors: %v under learn, %v without a goal, %v under minimize", learnt, spread, wrong)
	}
}

func TestGoalSteersAwayFromFailures(t *testing.T) {
	for _, c := range []struct {
		centre, want float64
	}{{0.3, 1e-6}, {1, 0.04 + 0.02}} { // the second falls all the way to the cliff
		f := func(x []float64) float64 {
			if x[0] > 0.8 {
				return math.NaN()
			}
			return bowl(c.centre, 0.4)(x)
		}
		failures := map[sampler.Goal]int{}
		for _, goal := range []sampler.Goal{sampler.Minimize, sampler.Learn, sampler.NoGoal} {
			for seed := range uint64(4) {
				lowest, n := campaign(t, must(sampler.New(space.Cube(2), seed, sampler.Settings{Goal: goal})), 1, nil, f)
				if goal == sampler.Minimize && lowest > c.want {
					t.Errorf("centre %v, seed %d: got %v", c.centre, seed, lowest)
				}
				failures[goal] += n
			}
		}
		const few = 4 * 48 * 0.16 // at random a fifth fail
		if float64(max(failures[sampler.Minimize], failures[sampler.Learn])) > few || float64(failures[sampler.NoGoal]) <= few {
			t.Errorf("centre %v: failures %v", c.centre, failures)
		}
	}
}

func TestRandomFailuresDoNotStopTheSearch(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	lowest, _ := campaign(t, must(sampler.New(space.Cube(3), 1, sampler.Settings{Goal: sampler.Minimize})), 4, nil, func(x []float64) float64 {
		if rng.IntN(4) == 0 {
			return math.Inf(1)
		}
		return bowl(0.3, 0.6, 0.5)(x)
	})
	if lowest > 1e-3 {
		t.Errorf("got %v", lowest)
	}
}

func TestGoalKeepsWhatTheCallerGives(t *testing.T) {
	next := func(settings sampler.Settings, opts *sampler.DrawOptions) (*sampler.Sampler, sampler.Point) {
		settings.Goal = sampler.Minimize
		s := must(sampler.New(space.Cube(2), 1, settings))
		for _, x := range anywhere(space.Cube(2), 12) {
			must(s.Add(sampler.Point{Coordinates: x, Value: wave(x), HasValue: true}))
		}
		return s, must(s.Draw(t.Context(), 1, opts))[0]
	}
	_, free := next(sampler.Settings{}, nil)
	s, given := next(kernel(kernels.SE, 0.2, 3), nil)
	if fit := must(s.Fit(t.Context())); !slices.Equal(fit.Lengthscales, []float64{0.2, 3}) || slices.Equal(given.Coordinates, free.Coordinates) {
		t.Errorf("got %+v, and the point %v", fit, given.Coordinates)
	}
	predictsWithin(t, s, wave, 0.75) // a constant would miss by 5

	prior := []sampler.Gaussian{{Weight: 1, Mean: []float64{0.05, 0.37}, Widths: []float64{0.01}}}
	if _, p := next(sampler.Settings{Mixture: prior}, nil); floats.Distance(p.Coordinates, prior[0].Mean, 2) > 0.1 {
		t.Errorf("under a prior: got %v", p.Coordinates)
	}
	candidates := [][]float64{{0.5, 0.5}, free.Coordinates}
	for want, weights := range [][]float64{{1, 0}, {1, 1}} {
		if _, p := next(sampler.Settings{}, &sampler.DrawOptions{Candidates: candidates, Weights: weights}); p.Candidate != want {
			t.Errorf("with weights %v: got %+v", weights, p)
		}
	}
}

func TestGoalTakesTheLastPointsOfALargeGrid(t *testing.T) {
	s := must(sampler.New(spaceOf(space.Parameter{Upper: 2099, Step: 1}), 1, sampler.Settings{Goal: sampler.Minimize, Noise: 0.1}))
	var points []sampler.Point
	for i := range 2100 {
		if i != 1500 {
			points = append(points, sampler.Point{Coordinates: []float64{float64(i)}, Value: float64(i), HasValue: i < 6})
		}
	}
	must(s.Add(points...))
	if p := must(s.Draw(t.Context(), 1, nil))[0]; p.Coordinates[0] != 1500 {
		t.Errorf("got %+v", p)
	}
}

// The copy is rebuilt before every batch, on more threads, and is disturbed by queries and by draws that fail.
func TestCampaignIsAFunctionOfItsChanges(t *testing.T) {
	f := func(x []float64) float64 {
		if x[0] > 0.8 {
			return math.NaN()
		}
		return bowl(0.3, 0.6, 0.5)(x)
	}
	for _, goal := range []sampler.Goal{sampler.Minimize, sampler.Learn} {
		settings := sampler.Settings{Goal: goal}
		s := must(sampler.New(space.Cube(3), 1, settings))
		s.SetThreads(1)
		for range 6 {
			rebuilt, fits := must(sampler.New(space.Cube(3), 1, settings)), 0
			rebuilt.SetFitTimer(func(time.Duration) { fits++ })
			rebuilt.SetThreads(4)
			check(t, rebuilt.Restore(s.Points(0, 100), s.Position()))
			if fits > 0 {
				t.Error("replaying has fitted")
			}
			ctx, cancel := context.WithCancel(t.Context())
			if _, err := rebuilt.Draw(ctx, 3, &sampler.DrawOptions{Progress: func(sampler.Step) { cancel() }}); !errors.Is(err, context.Canceled) {
				t.Fatal(err)
			}
			cancel()
			must(rebuilt.Fit(t.Context()))
			want := must(s.Draw(t.Context(), 6, nil))
			samePoints(t, must(rebuilt.Draw(t.Context(), 6, nil)), want)
			for _, p := range want[1:] { // one stays pending
				check(t, s.Report([]int64{p.ID}, []float64{f(p.Coordinates)}))
			}
		}
	}
}

func TestFitsAreReservedForAndKept(t *testing.T) {
	s := must(sampler.New(space.Cube(3), 1, sampler.Settings{Goal: sampler.Minimize}))
	run(t, s, 200, nil, bowl(0.3, 0.6, 0.5))
	limit, fits := s.BytesFor(201), 0
	errFull := errors.New("full")
	s.SetFitTimer(func(time.Duration) { fits++ })
	s.SetReserve(func(_ context.Context, bytes int64) error {
		if bytes > limit {
			return errFull
		}
		return nil
	})
	if _, err := s.Draw(t.Context(), 1, nil); !errors.Is(err, errFull) || fits > 0 || s.Len() != 200 {
		t.Errorf("got %v after %d fits", err, fits)
	}
	limit = math.MaxInt64
	before := s.Bytes()
	must(s.Draw(t.Context(), 1, nil))
	check(t, s.Remove(201))
	must(s.Draw(t.Context(), 1, nil))
	if fits != 1 || s.Bytes() < before+4*200*200 {
		t.Errorf("%d fits, and %d bytes after %d", fits, s.Bytes(), before)
	}
}
