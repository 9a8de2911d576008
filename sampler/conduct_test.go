package sampler_test

import (
	"math"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// These are campaigns that go wrong in ways that real ones do.

func withValues(t *testing.T, sp space.Space, seed uint64, settings sampler.Settings, rows ...[]float64) *sampler.Sampler {
	t.Helper()
	s := must(sampler.New(sp, seed, settings))
	for _, row := range rows {
		last := len(row) - 1
		must(s.Add(sampler.Point{Coordinates: row[:last], Value: row[last], HasValue: true}))
	}
	return s
}

func measured(points [][]float64, f func([]float64) float64) (rows [][]float64) {
	for _, x := range points {
		rows = append(rows, append(slices.Clone(x), f(x)))
	}
	return rows
}

var (
	minimize = sampler.Settings{Goal: sampler.Minimize, Selection: sampler.Latin}
	maximize = sampler.Settings{Goal: sampler.Maximize, Selection: sampler.Latin}
)

func reaction(hottest float64) space.Space {
	return spaceOf(space.Parameter{Lower: 60, Upper: hottest}, space.Parameter{Lower: 1, Upper: 5})
}

func TestGoalBeatsOnlyTheRunsThatItCouldHaveChosen(t *testing.T) {
	rows := [][]float64{{60, 1, 12}, {80, 5, 35}, {100, 2, 48}, {120, 4, 70}, {140, 3, 88}, {160, 5, 97}, {90, 3, 45}, {110, 1, 50}}
	constrained := reaction(160)
	constrained.Constraints = []space.Constraint{{Coefficients: map[string]float64{constrained.Parameters[0].Name: 1}, Upper: 120}}
	box := sampler.DrawOptions{Lower: []float64{60, 1}, Upper: []float64{120, 5}}
	for name, c := range map[string]struct {
		space space.Space
		opts  sampler.DrawOptions
	}{
		"a narrowed range": {space: reaction(120)},
		"a box":            {reaction(160), box},
		"a constraint":     {space: constrained},
		"candidates":       {reaction(160), sampler.DrawOptions{Candidates: anywhere(reaction(120), 2000)}},
	} {
		s := withValues(t, c.space, 1, maximize, rows...)
		batch := coordinates(must(s.Draw(t.Context(), 3, &c.opts)))
		if slices.ContainsFunc(batch, func(x []float64) bool { return x[0] < 110 }) || !slices.ContainsFunc(batch, func(x []float64) bool { return x[1] > 4.7 }) {
			t.Errorf("%s: got %.4g, want points near (120, 5)", name, batch)
		}
		if best := must(s.Best(t.Context(), &sampler.BestOptions{Lower: c.opts.Lower, Upper: c.opts.Upper})); c.opts.Candidates == nil && best[0].Point.Value != 70 {
			t.Errorf("%s: the best is %+v", name, best)
		}
	}
}

func TestGoalFollowsUpALoneSuccess(t *testing.T) {
	for dim := 2; dim <= 4; dim++ {
		rows := measured(anywhere(space.Cube(dim), 24), func([]float64) float64 { return 0 })
		rows[7][dim] = 12
		near := func(settings sampler.Settings) int {
			batch := coordinates(must(withValues(t, space.Cube(dim), 1, settings, rows...).Draw(t.Context(), 12, nil)))
			return len(slices.DeleteFunc(batch, func(x []float64) bool { return floats.Distance(x, rows[7][:dim], 2) > 0.15 }))
		}
		if got, blind := near(maximize), near(sampler.Settings{}); got < 5 || blind >= 5 {
			t.Errorf("%d parameters: %d of 12 points are near the hit, and %d without a goal", dim, got, blind)
		}
	}
}

func TestGoalDescendsABasinInAPlateau(t *testing.T) {
	f := func(x []float64) float64 { return min(bowl(0.3, 0.6, 0.7)(x), 0.12) }
	stalled := map[sampler.Goal]int{}
	for _, goal := range []sampler.Goal{sampler.Minimize, sampler.NoGoal} {
		for seed := range uint64(10) {
			s := must(sampler.New(space.Cube(3), seed, sampler.Settings{Goal: goal, Selection: sampler.Latin}))
			run(t, s, 16, nil, f)
			if lowest, _ := campaign(t, s, 4, nil, f); lowest > 0.003 {
				stalled[goal]++
			}
		}
	}
	if stalled[sampler.Minimize] > 1 || stalled[sampler.NoGoal] < 5 {
		t.Errorf("of 10, these have stalled: %v", stalled)
	}
}

func TestBatchesDoNotPileUp(t *testing.T) {
	noisy := withValues(t, reaction(120), 1, maximize, [][]float64{
		{65, 2, 21}, {72, 4.5, 39}, {80, 1.2, 29}, {88, 3.4, 48}, {95, 2.3, 47}, {103, 4.8, 68}, {110, 1.7, 55}, {117, 3.8, 73},
	}...)
	var units [][]float64
	for _, x := range coordinates(must(noisy.Draw(t.Context(), 8, nil))) {
		units = append(units, []float64{x[0] / 60, x[1] / 4})
	}
	nearCorner := slices.DeleteFunc(slices.Clone(units), func(u []float64) bool { return u[0] < 1.8 || u[1] < 1 })
	if smallestGap(units) < 0.0099 || len(nearCorner) < 4 {
		t.Errorf("in a corner: got %.4g", units)
	}
	nan := math.NaN()
	cliff := withValues(t, space.Cube(1), 1, maximize, [][]float64{{0.05, 1}, {0.2, 2.4}, {0.35, 4.2}, {0.5, 5.4}, {0.6, 6.5}, {0.72, nan}, {0.85, nan}, {0.95, nan}}...)
	if batch := coordinates(must(cliff.Draw(t.Context(), 4, nil))); smallestGap(batch) < 0.002 {
		t.Errorf("by a cliff: got %.4g", batch)
	}
}

func TestPenaltiesCountAsFailures(t *testing.T) {
	crashing := func(result float64) (s *sampler.Sampler, lowest float64) {
		s = must(sampler.New(space.Cube(4), 1, minimize))
		lowest, _ = campaign(t, s, 8, nil, func(x []float64) float64 {
			if x[0]+x[1] > 1.3 {
				return result
			}
			return bowl(0.3, 0.6, 0.5, 0.4)(x)
		})
		return s, lowest
	}
	_, want := crashing(math.NaN())
	for _, penalty := range []float64{1e3, 1e6, math.MaxInt32} {
		s, got := crashing(penalty)
		if best := must(s.Best(t.Context(), nil))[0]; got > max(10*want, 1e-5) || math.Abs(best.Mean) > 0.01 || best.Error > 0.01 {
			t.Errorf("penalty %v: got %v beside %v, and %+v", penalty, got, want, best)
		}
	}
}

func TestADeadCatalystIsStillPredicted(t *testing.T) {
	sp := spaceOf(space.Parameter{Categories: []string{"Pd", "Ni"}}, space.Parameter{Upper: 1})
	var rows [][]float64
	for i := range 5 {
		rows = append(rows, []float64{0, float64(i) / 4, 90 + 0.7*float64(i)}, []float64{1, float64(i) / 4, 0})
	}
	s := withValues(t, sp, 1, maximize, rows...)
	if means, _ := predictions(t, s, [][]float64{{1, 0.6}}); math.Abs(means[0]) > 2 || must(s.Fit(t.Context())).OutlierIDs != nil {
		t.Errorf("got %v, and %+v", means, must(s.Fit(t.Context())))
	}
}

func TestASlipIsCheckedAndThenLeftOut(t *testing.T) {
	yield := func(x []float64) float64 { return 90 - 20*bowl(0.7, 0.2, 0.6)(x) }
	for _, row := range []int{2, 9, 14} {
		rows := measured(anywhere(space.Cube(3), 16), yield)
		rows[row][3] *= 10
		s := withValues(t, space.Cube(3), 1, maximize, rows...)
		if best := must(s.Best(t.Context(), nil)); best[0].Point.ID != int64(row+1) {
			t.Errorf("row %d is disbelieved before it is checked: %+v", row, best)
		}
		for range 8 {
			run(t, s, 4, nil, yield)
		}
		best, fit := must(s.Best(t.Context(), nil))[0], must(s.Fit(t.Context()))
		if best.Point.Value < 89.9 || best.Point.Value > 90 || !slices.Equal(fit.OutlierIDs, []int64{int64(row + 1)}) {
			t.Errorf("row %d: got %+v, and the outliers %v", row, best, fit.OutlierIDs)
		}
	}
}

func TestANarrowPeakIsNoSlip(t *testing.T) {
	points := anywhere(space.Cube(3), 16)
	yield := func(x []float64) float64 {
		return x[0] + 50*math.Exp(-math.Pow(floats.Distance(x, points[5], 2)/0.01, 2))
	}
	s := withValues(t, space.Cube(3), 1, maximize, measured(points, yield)...)
	for range 4 {
		run(t, s, 4, nil, yield)
	}
	if best := must(s.Best(t.Context(), nil))[0]; best.Point.Value < 50 {
		t.Errorf("got %+v", best)
	}
}

func TestALongStudyKeepsImproving(t *testing.T) {
	rastrigin := func(x []float64) (sum float64) {
		for d, u := range x {
			z := 10 * (u - 0.3 - 0.05*float64(d))
			sum += z*z + 10*(1-math.Cos(2*math.Pi*z))
		}
		return sum
	}
	s := must(sampler.New(space.Cube(8), 1, minimize))
	var values, late []float64
	for i := range 50 {
		for _, p := range run(t, s, 8, nil, rastrigin) {
			if values = append(values, p.Value); i >= 30 {
				late = append(late, p.Coordinates...)
			}
		}
	}
	var random []float64
	for _, x := range anywhere(space.Cube(8), 400) {
		random = append(random, rastrigin(x))
	}
	onBounds := floats.Count(func(u float64) bool { return u == 0 || u == 1 }, late)
	if early, lately := slices.Min(values[:120]), slices.Min(values[240:]); lately > 0.9*early || onBounds > len(late)/5 || stat.Mean(values[240:], nil) > 0.8*stat.Mean(random, nil) {
		t.Errorf("from %v to %v, with %d of %d late coordinates on a bound, and a late mean of %v", early, lately, onBounds, len(late), stat.Mean(values[240:], nil))
	}
}

// This is BBOB's f7 in kind: a narrow bowl that is made of terraces.
func TestGoalDescendsTerraces(t *testing.T) {
	f := func(x []float64) float64 {
		a, b := math.Round(100*(0.8*x[0]+0.6*x[1]-0.53)), math.Round(100*(0.6*x[0]-0.8*x[1]+0.31))
		return a*a + 100*b*b
	}
	reached := func(settings sampler.Settings) (n int) {
		for seed := range uint64(8) {
			s := must(sampler.New(space.Cube(2), seed, settings))
			run(t, s, 16, nil, f)
			if lowest, _ := campaign(t, s, 8, nil, f); lowest <= 1 {
				n++
			}
		}
		return n
	}
	if got, blind := reached(minimize), reached(sampler.Settings{}); got < 7 || blind >= 7 {
		t.Errorf("%d of 8 have reached the lowest terraces, and %d without a goal", got, blind)
	}
}

func TestGoalDrawsInASmallBoxOfASparseMixture(t *testing.T) {
	sp := space.Cube(4)
	sum := space.Constraint{Coefficients: map[string]float64{}, Upper: 1, Equal: true}
	group := space.AtMost{Count: 3}
	for _, p := range sp.Parameters {
		sum.Coefficients[p.Name], group.Parameters = 1, append(group.Parameters, p.Name)
	}
	sp.Constraints, sp.AtMost = []space.Constraint{sum}, []space.AtMost{group}
	box := &sampler.DrawOptions{Lower: []float64{0.59, 0.39, 0, 0}, Upper: []float64{0.61, 0.41, 0.01, 0.01}}
	for _, settings := range []sampler.Settings{minimize, {Goal: sampler.Minimize}, {}} {
		for _, first := range []int{0, 12} {
			s, f := must(sampler.New(sp, 1, settings)), bowl(0.6, 0.4, 0, 0)
			if first > 0 {
				run(t, s, first, nil, f)
			}
			for range 5 {
				for _, p := range run(t, s, 8, box, f) {
					if x := p.Coordinates; math.Abs(floats.Sum(x)-1) > 1e-9 || x[2]*x[3] != 0 || floats.Distance(x, []float64{0.6, 0.4, 0, 0}, math.Inf(1)) > 0.0101 {
						t.Fatalf("got %v", x)
					}
				}
			}
		}
	}
}
