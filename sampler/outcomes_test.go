package sampler_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

type results = map[string]float64

func wanting(outcomes ...sampler.Outcome) sampler.Settings {
	return sampler.Settings{Outcomes: outcomes, Selection: sampler.Latin}
}

func minimized(name string) sampler.Outcome {
	return sampler.Outcome{Name: name, Goal: sampler.Minimize}
}
func maximized(name string) sampler.Outcome {
	return sampler.Outcome{Name: name, Goal: sampler.Maximize}
}

// batches runs n batches of 8, and returns the points of the last.
func batches(t *testing.T, s *sampler.Sampler, n int, opts *sampler.DrawOptions, f func([]float64) results) (last []sampler.Point) {
	t.Helper()
	for range n {
		points := must(s.Draw(t.Context(), 8, opts))
		for _, p := range points {
			check(t, s.ReportResults([]int64{p.ID}, []results{f(p.Coordinates)}))
		}
		last = s.Points(points[0].ID-1, 8)
	}
	return last
}

func countOf(points []sampler.Point, test func(sampler.Point) bool) int {
	return len(slices.DeleteFunc(slices.Clone(points), func(p sampler.Point) bool { return !test(p) }))
}

func bestRuns(t *testing.T, s *sampler.Sampler) (runs []sampler.Point) {
	t.Helper()
	for _, r := range must(s.Best(t.Context(), nil)) {
		runs = append(runs, r.Point)
	}
	return runs
}

// twoBowls has for its Pareto set the line from (0.2, 0.4, 0.4) to (0.8, 0.4, 0.4).
func twoBowls(x []float64) results {
	return results{"a": bowl(0.2, 0.4, 0.4)(x), "b": bowl(0.8, 0.4, 0.4)(x)}
}

// widestGap returns the longest stretch of that line, within some ends, that has no run near it.
func widestGap(runs []sampler.Point, from, to, near float64) float64 {
	along := []float64{from, to}
	for _, p := range runs {
		if x := p.Coordinates; math.Hypot(x[1]-0.4, x[2]-0.4) < near && x[0] > from && x[0] < to {
			along = append(along, x[0])
		}
	}
	slices.Sort(along)
	return floats.Max(floats.SubTo(make([]float64, len(along)-1), along[1:], along[:len(along)-1]))
}

// Each case must be met with both objectives, and missed with one of them or none.
func TestBatchesCoverTheParetoFront(t *testing.T) {
	step := space.Parameter{Upper: 1, Step: 0.05}
	candidates := anywhere(space.Cube(3), 4000)
	for name, c := range map[string]struct {
		space          space.Space
		opts           sampler.DrawOptions
		f              func([]float64) results
		from, to, near float64
	}{
		"a cube":     {space.Cube(3), sampler.DrawOptions{}, twoBowls, 0.2, 0.8, 0.03},
		"a grid":     {spaceOf(step, step, step), sampler.DrawOptions{}, twoBowls, 0.2, 0.8, 0.01},
		"a box":      {space.Cube(3), sampler.DrawOptions{Lower: []float64{0, 0, 0}, Upper: []float64{0.5, 1, 1}}, twoBowls, 0.2, 0.5, 0.03},
		"candidates": {space.Cube(3), sampler.DrawOptions{Candidates: candidates}, twoBowls, 0.2, 0.8, 0.07},
		"failures": {space.Cube(3), sampler.DrawOptions{}, func(x []float64) results {
			if x[1] > 0.7 {
				return results{"a": math.NaN(), "b": math.NaN()}
			}
			return twoBowls(x)
		}, 0.2, 0.8, 0.03},
		"a category": {spaceOf(step, step, step, space.Parameter{Categories: []string{"p", "q", "r"}}), sampler.DrawOptions{}, func(x []float64) results {
			r := twoBowls(x)
			return results{"a": r["a"] + x[3]/4, "b": r["b"] + x[3]/4}
		}, 0.2, 0.8, 0.01},
	} {
		for objectives := range 3 {
			settings := wanting(sampler.Outcome{Name: "a"}, sampler.Outcome{Name: "b"})
			for i := range objectives {
				settings.Outcomes[i].Goal = sampler.Minimize
			}
			s := must(sampler.New(c.space, 1, settings))
			batches(t, s, 6, &c.opts, c.f)
			if gap := widestGap(s.Points(0, 48), c.from, c.to, c.near); (gap < (c.to-c.from)/4) != (objectives == 2) {
				t.Errorf("%s, %d objectives: the widest gap is %v", name, objectives, gap)
			}
		}
	}
}

// A yield stops at 100% and an impurity at 0. No run is worth spending on the hope of passing that.
func TestRunsAreNotSpentBeyondAFloor(t *testing.T) {
	s := must(sampler.New(space.Cube(3), 1, wanting(minimized("a"), minimized("b"))))
	batches(t, s, 6, nil, func(x []float64) results {
		far := 1 + bowl(0.5, 0.5)(x[1:])
		return results{"a": far * max(x[0]-0.2, 0), "b": far * max(0.8-x[0], 0)}
	})
	if n := countOf(s.Points(24, 24), func(p sampler.Point) bool { return p.Results["a"] == 0 || p.Results["b"] == 0 }); n > 5 {
		t.Errorf("%d of the last 24 runs are on a floor", n)
	}
}

// The limit cuts off the bowl's centre. Clipped violations and counts both lie exactly on their limit.
func TestTheBestWithinALimitIsFound(t *testing.T) {
	for name, c := range map[string]struct {
		limit sampler.Outcome
		f     func(x0 float64) float64
	}{
		"an upper one": {sampler.Outcome{Upper: new(0.5)}, func(x float64) float64 { return x }},
		"a lower one":  {sampler.Outcome{Lower: new(math.Exp(-5))}, func(x float64) float64 { return math.Exp(-10 * x) }},
		"both":         {sampler.Outcome{Lower: new(0.45), Upper: new(0.5)}, func(x float64) float64 { return x }},
		"clipped":      {sampler.Outcome{Upper: new(0.0)}, func(x float64) float64 { return max(x-0.5, 0) }},
		"a count":      {sampler.Outcome{Upper: new(9.0)}, func(x float64) float64 { return math.Floor(20 * x) }},
	} {
		f := func(x []float64) results { return results{"y": bowl(0.8, 0.4, 0.4)(x), "c": c.f(x[0])} }
		c.limit.Name = "c"
		for _, heeded := range []bool{true, false} {
			s := must(sampler.New(space.Cube(3), 1, wanting(minimized("y"), sampler.Outcome{Name: "c"})))
			if heeded {
				check(t, s.Update(wanting(minimized("y"), c.limit)))
			}
			batches(t, s, 6, nil, f)
			check(t, s.Update(wanting(minimized("y"), c.limit)))
			if best := bestRuns(t, s); len(best) != 1 || (best[0].Coordinates[0] <= 0.5 && best[0].Results["y"] < 0.1) != heeded {
				t.Errorf("%s, heeded %v: got %v", name, heeded, best)
			}
		}
	}
}

func TestLimitsAloneGiveRunsThatMeetThemAndDiffer(t *testing.T) {
	f := func(x []float64) results { return results{"r": math.Hypot(x[0]-0.5, x[1]-0.5), "z": x[2] + x[3]} }
	for _, heeded := range []bool{true, false} {
		limits := wanting(sampler.Outcome{Name: "r", Lower: new(0.3), Upper: new(0.35)}, sampler.Outcome{Name: "z", Lower: new(1.5)})
		s := must(sampler.New(space.Cube(4), 1, wanting(sampler.Outcome{Name: "r"}, sampler.Outcome{Name: "z"})))
		if heeded {
			check(t, s.Update(limits))
		}
		batches(t, s, 6, nil, f)
		check(t, s.Update(limits))
		best, quadrants := must(s.Best(t.Context(), nil)), map[[2]bool]bool{}
		for i, r := range best {
			quadrants[[2]bool{r.Point.Coordinates[0] > 0.5, r.Point.Coordinates[1] > 0.5}] = true
			if i > 0 && *r.Chance > *best[i-1].Chance {
				t.Errorf("run %d is surer than the one before", i)
			}
		}
		if (len(best) >= 16 && len(quadrants) == 4) != heeded {
			t.Errorf("heeded %v: %d runs in %d quadrants", heeded, len(best), len(quadrants))
		}
	}
}

func TestATargetIsHit(t *testing.T) {
	for goal, o := range map[string]sampler.Outcome{"target": {Name: "ph", Target: new(6.5)}, "lowest": minimized("ph"), "none": {Name: "ph"}} {
		s := must(sampler.New(space.Cube(3), 1, wanting(o)))
		batches(t, s, 4, nil, func(x []float64) results { return results{"ph": 3 + 9*x[0]*x[0] + math.Sin(4*x[1]) + x[2]} })
		check(t, s.Update(wanting(sampler.Outcome{Name: "ph", Target: new(6.5)})))
		if best := bestRuns(t, s)[0]; (math.Abs(best.Results["ph"]-6.5) < 2e-3) != (goal == "target") {
			t.Errorf("%s: got %v", goal, best)
		}
	}
}

// The names sort in the opposite order too. Searches end within a tolerance, so rounding may move a point a little.
func TestPointsDoNotDependOnOrderUnitsOrSigns(t *testing.T) {
	draw := func(settings sampler.Settings, f func(a, b, c, d float64) results) []float64 {
		s := must(sampler.New(space.Cube(3), 1, settings))
		batches(t, s, 2, nil, func(x []float64) results {
			r := twoBowls(x)
			return f(r["a"], r["b"], x[0]+x[1]*x[2], math.Sin(3*x[1])+x[2])
		})
		return slices.Concat(coordinates(must(s.Draw(t.Context(), 8, nil)))...)
	}
	plain := func(a, b, c, d float64) results { return results{"a": a, "b": b, "c": c, "d": d} }
	outcomes := []sampler.Outcome{minimized("a"), minimized("b"), {Name: "c", Upper: new(0.7)}, {Name: "d", Target: new(1.3)}}
	want := draw(wanting(outcomes...), plain)
	if got := draw(wanting(outcomes[3], outcomes[1], outcomes[2], outcomes[0]), plain); !slices.Equal(got, want) {
		t.Errorf("in another order: got %v, want %v", got, want)
	}
	other := wanting(maximized("z"), minimized("y"), sampler.Outcome{Name: "x", Lower: new(-700.0)}, sampler.Outcome{Name: "w", Target: new(10 - 1.3e-3)})
	got := draw(other, func(a, b, c, d float64) results {
		return results{"z": 100 - 1e6*a, "y": 273 + 1e-3*b, "x": -1000 * c, "w": 10 - 1e-3*d}
	})
	if !floats.EqualApprox(got, want, 1e-4) {
		t.Errorf("in other units: got %v, want %v", got, want)
	}
	if got := draw(wanting(maximized("a"), outcomes[1], outcomes[2], outcomes[3]), plain); floats.EqualApprox(got, want, 0.1) {
		t.Error("a sign that is wrong changes nothing")
	}
}

func TestOneNamedObjectiveDrawsAsAnUnnamedOne(t *testing.T) {
	f := bowl(0.3, 0.6, 0.5)
	unnamed := must(sampler.New(space.Cube(3), 1, sampler.Settings{Goal: sampler.Maximize, Selection: sampler.Latin}))
	named := must(sampler.New(space.Cube(3), 1, wanting(maximized("y"), sampler.Outcome{Name: "note"})))
	for range 6 {
		want := run(t, unnamed, 8, nil, func(x []float64) float64 { return -f(x) })
		got := batches(t, named, 1, nil, func(x []float64) results { return results{"y": -f(x), "note": x[0]} })
		if !slices.EqualFunc(coordinates(got), coordinates(want), slices.Equal) {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
}

func TestASessionGainsOutcomesInMidCampaign(t *testing.T) {
	s := must(sampler.New(space.Cube(3), 1, sampler.Settings{Goal: sampler.Minimize}))
	old := run(t, s, 16, nil, bowl(0.2, 0.4, 0.4))
	both := wanting(minimized("a"), minimized("b"))
	if e, ok := errors.AsType[*sampler.FieldError](s.Update(both)); !ok || e.Field != "settings.value_name" {
		t.Fatalf("got %v", e)
	}
	both.ValueName = "a"
	check(t, s.Update(both))
	if p := s.Points(0, 1)[0]; p.HasValue || p.Results["a"] != old[0].Value || len(bestRuns(t, s)) > 0 {
		t.Errorf("got %v", p)
	}
	batches(t, s, 5, nil, twoBowls)
	if gap := widestGap(bestRuns(t, s), 0.2, 0.8, 0.03); gap > 0.15 {
		t.Errorf("the widest gap is %v", gap)
	}
}

// The second outcome takes a batch longer to measure. Runs that await it must not be made again.
func TestRunsThatLackAnOutcomeRepelTheNext(t *testing.T) {
	s := must(sampler.New(space.Cube(3), 1, wanting(minimized("a"), minimized("b"))))
	batches(t, s, 3, nil, twoBowls)
	early := batches(t, s, 1, nil, func(x []float64) results { return results{"a": twoBowls(x)["a"]} })
	for _, p := range must(s.Draw(t.Context(), 4, nil)) {
		if n := countOf(early, func(q sampler.Point) bool { return floats.Distance(p.Coordinates, q.Coordinates, 2) < 0.015 }); n > 0 {
			t.Errorf("%v all but repeats one of %v", p.Coordinates, coordinates(early))
		}
	}
}

func TestResultsAreMergedByName(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	for i, c := range []struct {
		reports []results
		want    results
		failed  bool
	}{
		{[]results{{"a": 1}, {"b": 2}}, results{"a": 1, "b": 2}, false},
		{[]results{{"a": 1, "b": 2}, {"a": 3, "b": nan}}, results{"a": 3, "b": 2}, false},
		{[]results{{"a": 1}, {"b": nan}}, results{"a": 1}, false},
		{[]results{{}}, nil, false},
		{[]results{{"a": nan}}, nil, true},
		{[]results{{"a": 1}, {"a": nan, "b": nan}}, results{"a": 1}, true},
		{[]results{{"a": nan, "b": nan}, {"b": 2}}, results{"b": 2}, false},
		{[]results{{"a": inf}, {"b": 2}}, results{"a": inf, "b": 2}, true},
		{[]results{{"a": inf, "b": 2}, {"a": 1}}, results{"a": 1, "b": 2}, false},
	} {
		s := must(sampler.New(space.Cube(1), 1, wanting(minimized("a"), minimized("b"))))
		must(s.Draw(t.Context(), 1, nil))
		for _, r := range c.reports {
			check(t, s.ReportResults([]int64{1}, []results{r}))
			clear(r) // the sampler must have a copy
		}
		if p := s.Points(0, 1)[0]; !maps.Equal(p.Results, c.want) || p.Failed != c.failed || p.HasValue {
			t.Errorf("case %d: got %v", i, p)
		}
	}
}

func TestBestIsTheFrontOrTheNearest(t *testing.T) {
	s := must(sampler.New(space.Cube(1), 1, wanting(maximized("yield"), minimized("cost"), sampler.Outcome{Name: "purity"})))
	for i, r := range [][3]float64{{10, 1, 99}, {30, 2, 99}, {25, 2, 99}, {50, 4, 98}, {45, 5, 97}, {80, 6, 95}} {
		must(s.Add(sampler.Point{Coordinates: []float64{float64(i) / 6}, Results: results{"yield": r[0], "cost": r[1], "purity": r[2]}}))
	}
	must(s.Add(sampler.Point{Coordinates: []float64{1}, Results: results{"yield": 99}}))
	exact := func(o sampler.Outcome) sampler.Outcome { o.NoiseSD = new(0.0); return o }
	for least, want := range map[float64][]int64{0: {6, 4, 2, 1}, 98: {4, 2, 1}, 98.5: {2, 1}} {
		check(t, s.Update(wanting(exact(maximized("yield")), exact(minimized("cost")), exact(sampler.Outcome{Name: "purity", Lower: &least}))))
		var got []int64
		for _, r := range must(s.Best(t.Context(), nil)) {
			if got = append(got, r.Point.ID); r.MissesLimits || *r.Chance < 0.5 || math.Abs(r.Means["cost"]-r.Point.Results["cost"]) > 0.01 {
				t.Errorf("got %+v", r)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("at least %v: got %v, want %v", least, got, want)
		}
	}
	check(t, s.Update(wanting(exact(sampler.Outcome{Name: "yield", Lower: new(60.0)}), exact(sampler.Outcome{Name: "cost", Upper: new(4.0)}), sampler.Outcome{Name: "purity"})))
	if best := must(s.Best(t.Context(), nil)); len(best) != 1 || !best[0].MissesLimits || best[0].Point.ID != 4 || *best[0].Chance > 0.01 {
		t.Errorf("got %+v", best)
	}
}

// Where the chance is said to be about a quarter or three quarters, that is how often a new run meets the limits.
func TestChancesAreCalibrated(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	f := func(x []float64) results {
		return results{"a": x[0] + 0.2*rng.NormFloat64(), "b": 10*x[1] + 2*rng.NormFloat64()}
	}
	s := must(sampler.New(space.Cube(2), 1, wanting(sampler.Outcome{Name: "a", Lower: new(0.3)}, sampler.Outcome{Name: "b", Lower: new(1.0), Upper: new(8.0)})))
	for _, x := range anywhere(space.Cube(2), 200) {
		must(s.Add(sampler.Point{Coordinates: x, Results: f(x)}))
	}
	at := anywhere(space.Cube(2), 4000)
	each, all, err := s.PredictOutcomes(t.Context(), at)
	check(t, err)
	calibrated := func(chances []float64) bool {
		var count, excess [2]float64
		for i, x := range at {
			half := min(int(2*chances[i]), 1)
			count[half], excess[half] = count[half]+1, excess[half]+chances[i]
			if r := f(x); r["a"] >= 0.3 && r["b"] >= 1 && r["b"] <= 8 {
				excess[half]--
			}
		}
		return math.Abs(excess[0]/count[0]) < 0.05 && math.Abs(excess[1]/count[1]) < 0.05
	}
	if !calibrated(all) || calibrated(each[0].Chances) {
		t.Error("the chance of all limits must pass, and that of one limit must not")
	}
}

func TestBadOutcomesAreNamedAndChangeNothing(t *testing.T) {
	good := wanting(minimized("a"), minimized("b"))
	s, twin := must(sampler.New(space.Cube(3), 1, good)), must(sampler.New(space.Cube(3), 1, good))
	batches(t, s, 2, nil, twoBowls)
	batches(t, twin, 2, nil, twoBowls)
	with := func(more ...sampler.Outcome) error { return s.Update(wanting(slices.Concat(good.Outcomes, more)...)) }
	many := func(n int, goal sampler.Goal) (outcomes []sampler.Outcome) {
		for i := range n {
			outcomes = append(outcomes, sampler.Outcome{Name: fmt.Sprint("o", i), Goal: goal})
		}
		return outcomes
	}
	x := []float64{0, 0, 0}
	for _, c := range []struct {
		field, text string
		err         error
	}{
		{"settings.outcomes[2].name", `"x2" is also`, with(minimized("x2"))},
		{"settings.outcomes[2].name", `"a" is repeated`, with(maximized("a"))},
		{"settings.outcomes[2].name", "1 to 128 bytes", with(minimized(""))},
		{"settings.outcomes[2].upper", `"c" leave no room`, with(sampler.Outcome{Name: "c", Lower: new(2.0), Upper: new(1.0)})},
		{"settings.outcomes[2].upper", `"c" leave no room`, with(sampler.Outcome{Name: "c", Lower: new(2.0), Upper: new(2.0)})},
		{"settings.outcomes[2].lower", `"c"`, with(sampler.Outcome{Name: "c", Lower: new(math.NaN())})},
		{"settings.outcomes[2].target", `"c"`, with(sampler.Outcome{Name: "c", Target: new(3.0), Upper: new(1.0)})},
		{"settings.outcomes[2].target", `"c"`, with(sampler.Outcome{Name: "c", Target: new(3.0), Goal: sampler.Minimize})},
		{"settings.outcomes[2].goal", `"c"`, with(sampler.Outcome{Name: "c", Goal: sampler.Learn})},
		{"settings.outcomes[2].goal", `"c"`, with(sampler.Outcome{Name: "c", Goal: 9})},
		{"settings.outcomes", "at most 8", with(many(7, sampler.Maximize)...)},
		{"settings.outcomes", "at most 32", with(many(31, sampler.NoGoal)...)},
		{"settings.outcomes", `keep "b"`, s.Update(wanting(minimized("a")))},
		{"settings.outcomes", `keep "a"`, s.Update(sampler.Settings{})},
		{"settings.goal", "named outcomes", s.Update(sampler.Settings{Goal: sampler.Minimize, Outcomes: good.Outcomes})},
		{"results[1]", `unknown outcome "c"`, s.ReportResults([]int64{1, 2}, []results{{"a": 9}, {"a": 9, "c": 1}})},
		{"values", `"a", "b"`, s.Report([]int64{1, 2}, []float64{math.NaN(), 1})},
		{"points[1].results", `unknown outcome "c"`, failure(s.Add(sampler.Point{Coordinates: x}, sampler.Point{Coordinates: x, Results: results{"c": 1}}))},
		{"points[0].value", `"a", "b"`, failure(s.Add(sampler.Point{Coordinates: x, Value: 1, HasValue: true}))},
	} {
		if e, ok := errors.AsType[*sampler.FieldError](c.err); !ok || e.Field != c.field || !strings.Contains(e.Reason, c.text) {
			t.Errorf("got %v, want %s and %s", c.err, c.field, c.text)
		}
	}
	samePoints(t, must(s.Draw(t.Context(), 4, nil)), must(twin.Draw(t.Context(), 4, nil)))
}

func TestTheMostOutcomesKeepToTheBudgetAndCanBeCancelled(t *testing.T) {
	var settings sampler.Settings
	for k := range 32 {
		o := sampler.Outcome{Name: fmt.Sprint("y", k), Upper: new(5.0)}
		if k < 8 {
			o.Goal = sampler.Minimize
		}
		settings.Outcomes = append(settings.Outcomes, o)
	}
	cold := func() *sampler.Sampler {
		s := must(sampler.New(space.Cube(4), 1, settings))
		s.SetThreads(1)
		centres := anywhere(space.Cube(4), 72)
		for _, x := range centres[32:] {
			r := results{}
			for k, o := range settings.Outcomes {
				r[o.Name] = bowl(centres[k]...)(x)
			}
			must(s.Add(sampler.Point{Coordinates: x, Results: r}))
		}
		return s
	}
	s, counter, reserved := cold(), &failingContext{t.Context(), math.MaxInt}, int64(0)
	s.SetReserve(func(_ context.Context, bytes int64) error { reserved = max(reserved, bytes); return nil })
	want := must(s.Draw(counter, 2, nil))
	if want[1].Engine != sampler.Surrogate || reserved < s.Bytes() {
		t.Errorf("got %v, with %d bytes reserved and %d held", want, reserved, s.Bytes())
	}

	s, errFull := cold(), errors.New("full")
	s.SetReserve(func(_ context.Context, bytes int64) error {
		if bytes > reserved/2 {
			return errFull
		}
		return nil
	})
	if _, err := s.Draw(t.Context(), 2, nil); !errors.Is(err, errFull) {
		t.Errorf("on half the memory: got %v", err)
	}
	must(s.Fit(t.Context())) // which needs one model at a time
	s = cold()
	if _, err := s.Draw(&failingContext{t.Context(), (math.MaxInt - counter.calls) * 9 / 10}, 2, nil); err == nil || s.Len() != 40 {
		t.Errorf("cancelled: got %v and %d points", err, s.Len())
	}
	samePoints(t, must(s.Draw(t.Context(), 2, nil)), want)
}
