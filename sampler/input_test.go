package sampler_test

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func TestSaturatedSessionKeepsWorking(t *testing.T) {
	for _, f := range []kernels.Family{kernels.SE, kernels.Matern52} {
		s := must(sampler.New(space.Cube(1), 1, kernel(f, 2)))
		must(s.Draw(t.Context(), 2, nil))
		if must(s.Saturated(t.Context())) {
			t.Errorf("%v: saturated after 2 points", f)
		}
		must(s.Draw(t.Context(), 48, nil))
		x := slices.Concat(coordinates(s.Points(0, 50))...)
		if slices.Sort(x); len(slices.Compact(x)) != 50 || !(x[0] > 0 && x[49] < 1) || !must(s.Saturated(t.Context())) {
			t.Errorf("%v: want 50 distinct points and saturation, got %v", f, x)
		}
	}
}

func TestDefaultLengthscale(t *testing.T) {
	s := must(sampler.New(spaceOf(space.Parameter{Upper: 1}, space.Parameter{}, space.Parameter{Upper: 9}), 1, sampler.Settings{}))
	for _, c := range []struct {
		n    int
		grid float64
	}{{0, 16}, {15, 16}, {16, 32}, {63, 64}, {64, 128}} {
		must(s.Draw(t.Context(), c.n-s.Len(), nil))
		near(t, "lengthscale", s.Kernel().Lengthscales[0], 0.6/math.Sqrt(c.grid), 1e-15)
	}
	check(t, s.Update(sampler.Settings{Selection: sampler.MinError}))
	near(t, "lengthscale", s.Kernel().Lengthscales[0], 1.8/math.Sqrt(128), 1e-15)
	if f := s.Kernel().Family; f != kernels.Matern52 {
		t.Errorf("min-error uses %v", f)
	}
}

// The default lengthscale must follow the room that a space really has.
func TestDefaultLengthscaleKeepsTheVarianceHigh(t *testing.T) {
	free, two := space.Parameter{Upper: 1}, space.Parameter{Categories: []string{"a", "b"}}
	for name, sp := range map[string]space.Space{
		"cube": space.Cube(8), "categories": spaceOf(free, two, two, two),
		"levels": spaceOf(space.Parameter{Upper: 3, Step: 1}, free), "finite": spaceOf(space.Parameter{Upper: 19, Step: 1}, space.Parameter{Upper: 19, Step: 1}),
		"simplex": limitSum(space.Cube(10), 0, 1), "wide simplex": limitSum(space.Cube(50), 0, 1),
		"mixture": mixture(5), "sparse": atMost(mixture(8), 3), "order": rising(space.Cube(6)), "branches": branches(),
		"slab": limitSum(space.Cube(2), 0.9999, 1), "corner": limitSum(space.Cube(3), 0, 1e-4),
	} {
		s := must(sampler.New(sp, 1, sampler.Settings{}))
		must(s.Draw(t.Context(), 255, nil))
		if z := must(s.MeanVariance(t.Context())); z < 0.01 || z > 0.6 {
			t.Errorf("%s: Z = %v at lengthscale %v", name, z, s.Kernel().Lengthscales[0])
		}
	}
}

// Once the branches without a range are full, all points go to the one that has it.
func TestDefaultLengthscaleSuitsARareBranch(t *testing.T) {
	three := space.Parameter{Upper: 2, Step: 1}
	s := must(sampler.New(spaceOf(three, when(three, "x1", 2), when(three, "x2", 1), when(space.Parameter{Upper: 1}, "x3", 0)), 1, sampler.Settings{}))
	variances := make([]float64, 100)
	for i, p := range must(s.Draw(t.Context(), 100, nil)) {
		variances[i] = p.Variance
	}
	if median := slices.Sorted(slices.Values(variances))[50]; median < 0.2 {
		t.Errorf("half the points were drawn at a variance below %v", median)
	}
}

func TestNarrowDrawsUnderDefaultSettings(t *testing.T) {
	box := sampler.DrawOptions{Lower: slices.Repeat([]float64{0.49}, 10), Upper: slices.Repeat([]float64{0.51}, 10)}
	if points := must(must(sampler.New(space.Cube(10), 1, sampler.Settings{})).Draw(t.Context(), 80, &box)); points[79].Engine != sampler.InverseCDF {
		t.Errorf("a tiny box ends on %v", points[79].Engine)
	}
	belief := sampler.Settings{Mixture: []sampler.Gaussian{{Weight: 1, Mean: slices.Repeat([]float64{0.1}, 6), Widths: []float64{0.005}}}}
	for _, p := range must(must(sampler.New(limitSum(space.Cube(6), 0, 1), 1, belief)).Draw(t.Context(), 5, nil)) {
		near(t, "x1", p.Coordinates[0], 0.1, 0.03)
	}
}

func TestSignalVarianceOnlyScales(t *testing.T) {
	design := func(variance float64) []sampler.Point {
		settings := kernel(kernels.SE, 0.7)
		settings.Kernel.Variance, settings.Noise = variance, 3e-9*variance
		return must(must(sampler.New(space.Cube(2), 1, settings)).Draw(t.Context(), 60, nil))
	}
	for _, variance := range []float64{1e-12, 7, 1e12} {
		want := design(1)
		for i := range want {
			want[i].Variance *= variance
		}
		samePoints(t, design(variance), want)
	}
}

func TestTinyDesigns(t *testing.T) {
	for dim := 1; dim <= 3; dim++ {
		for n := range 3 {
			for _, sel := range enum.Values[sampler.Selection]() {
				points := must(must(sampler.New(space.Cube(dim), 1, sampler.Settings{Selection: sel})).Draw(t.Context(), n, nil))
				if len(points) != n || len(slices.Concat(coordinates(points)...)) != n*dim {
					t.Errorf("%v: %d points in %d dimensions: got %v", sel, n, dim, points)
				}
			}
		}
	}
}

func TestDrawAvoidsARepeatedPoint(t *testing.T) {
	for _, e := range []sampler.Engine{sampler.Thinning, sampler.InverseCDF} {
		for seed := range uint64(200) {
			s, x := must(sampler.New(space.Cube(1), seed, by(e, kernel(kernels.SE, 0.3)))), []float64{0.5}
			must(s.Add(pointsAt(x, x, x)...))
			if p := must(s.Draw(t.Context(), 1, nil))[0]; math.Abs(p.Coordinates[0]-0.5) < 0.02 {
				t.Errorf("%v drew %v", e, p.Coordinates)
			}
		}
	}
}

func TestIntegersAreEquallyLikely(t *testing.T) {
	pValue := func(first func(seed uint64) float64) float64 {
		var counts [11]float64
		for seed := range uint64(3000) {
			counts[int(first(seed))]++
		}
		chi2 := 0.0
		for _, c := range counts[1:] {
			chi2 += (c - 300) * (c - 300) / 300
		}
		return distuv.ChiSquared{K: 9}.Survival(chi2)
	}
	from := func(step float64) func(uint64) float64 {
		return func(seed uint64) float64 {
			s := must(sampler.New(spaceOf(space.Parameter{Lower: 1, Upper: 10, Step: step}), seed, sampler.Settings{}))
			return math.Round(must(s.Draw(t.Context(), 1, nil))[0].Coordinates[0])
		}
	}
	if right, rounded := pValue(from(1)), pValue(from(0)); right < acceptAbove || rounded > rejectBelow {
		t.Errorf("p = %g, and %g for rounding a continuous value", right, rounded)
	}
}

func TestConstantTakesNoPart(t *testing.T) {
	free := space.Parameter{Lower: -1, Upper: 1}
	want := must(must(sampler.New(spaceOf(free, free), 1, sampler.Settings{})).Draw(t.Context(), 40, nil))
	for i, p := range want {
		want[i].Coordinates = []float64{p.Coordinates[0], 7, p.Coordinates[1], 0}
	}
	sp := spaceOf(free, space.Parameter{Lower: 7, Upper: 7}, free, space.Parameter{Categories: []string{"only"}})
	samePoints(t, must(must(sampler.New(sp, 1, sampler.Settings{})).Draw(t.Context(), 40, nil)), want)
}

func TestFiniteSpaceRunsOut(t *testing.T) {
	level := func(lower, upper, step float64) space.Parameter {
		return space.Parameter{Lower: lower, Upper: upper, Step: step}
	}
	for name, c := range map[string]struct {
		space space.Space
		given []sampler.Point
		opts  sampler.DrawOptions
		size  int
	}{
		"grid":            {space: spaceOf(level(6, 7, 1), level(1, 2, 1)), size: 4},
		"constant":        {space: spaceOf(level(6, 6, 0)), size: 1},
		"decimals":        {space: spaceOf(level(0, 1, 0.1)), given: pointsAt([]float64{0.30000000000000004}, []float64{0.35}, []float64{1.1}), size: 10},
		"mixture":         {space: limitSum(spaceOf(level(0, 1, 0.1), level(0, 1, 0.1), level(0, 1, 0.1)), 1, 1), size: 66},
		"thin":            {space: limitSum(spaceOf(level(0, 1e9, 1), level(0, 1e9, 1), level(0, 1e9, 1)), 0, 3), size: 20},
		"huge":            {space: limitSum(spaceOf(level(0, 1e15, 1), level(0, 1e15, 1), level(0, 1e15, 1)), 0, 1), size: 4},
		"with a constant": {space: limitSum(spaceOf(level(0, 1, 0.1), level(0, 1, 0.1), level(0, 1, 0.1), level(9.8, 9.8, 0)), 10, 10), size: 6},
		"box":             {space: spaceOf(level(0, 99, 1), level(0, 1, 0)), opts: sampler.DrawOptions{Lower: []float64{2.5, 1}, Upper: []float64{6, 2}}, size: 4},
		"candidates":      {space: space.Cube(1), given: pointsAt([]float64{0}), opts: sampler.DrawOptions{Candidates: [][]float64{{0}, {0.1}, {0.1}, {0.2}, {0.3}}, Weights: []float64{1e9, 1, 1, 0, 1e-9}}, size: 2},
	} {
		for _, settings := range []sampler.Settings{{}, kernel(kernels.SE, 30), {Selection: sampler.Joint}, {Selection: sampler.MinError, BestOf: 4}} {
			s := must(sampler.New(c.space, 1, settings))
			must(s.Add(c.given...))
			for _, left := range []int{c.size, 0} {
				var exhausted *sampler.ExhaustedError
				if _, err := s.Draw(t.Context(), left+1, &c.opts); !errors.As(err, &exhausted) || exhausted.Remaining != left {
					t.Fatalf("%s: got %v, want %d remaining", name, err, left)
				}
				design := coordinates(must(s.Draw(t.Context(), left, &c.opts)))
				if slices.SortFunc(design, slices.Compare); len(slices.CompactFunc(design, slices.Equal)) != left {
					t.Fatalf("%s: repeats in %v", name, design)
				}
			}
		}
	}
}

func TestThinSums(t *testing.T) {
	for _, sp := range []space.Space{
		limitSum(space.Cube(10), 0, 1), limitSum(space.Cube(200), 0, 1e-3),
		limitSum(space.Cube(30), 29.9, 30), limitSum(space.Cube(6), 1-1e-9, 1),
	} {
		s := must(sampler.New(sp, 1, kernel(kernels.Matern12, 1e-3)))
		for _, x := range coordinates(must(s.Draw(t.Context(), 20, nil))) {
			if !feasible(sp, x) {
				t.Errorf("%v breaks the limit", x)
			}
		}
		if s.Position() > 100_000 {
			t.Errorf("%d parameters took %d proposals", len(sp.Parameters), s.Position())
		}
	}
}

func TestRemove(t *testing.T) {
	ctx, settings := t.Context(), kernel(kernels.SE, 0.3)
	s := must(sampler.New(space.Cube(2), 1, settings))
	drawn := coordinates(must(s.Draw(ctx, 30, nil)))
	check(t, s.Remove(30, 1, 12))
	for id, want := range map[int64]string{12: "was removed", 31: "never existed", 0: "never existed"} {
		if err := s.Remove(2, id); !errors.Is(err, sampler.ErrPointNotFound) || !strings.Contains(err.Error(), want) || s.Len() != 27 {
			t.Errorf("removing %d: got %v and %d points", id, err, s.Len())
		}
	}
	fresh := must(sampler.New(space.Cube(2), 1, settings))
	must(fresh.Add(s.Points(0, 30)...))
	_, got, _ := s.Predict(ctx, drawn)
	_, want, _ := fresh.Predict(ctx, drawn)
	for i := range drawn {
		near(t, "V", got[i], want[i], 1e-13)
	}
}

func TestWorkLimit(t *testing.T) {
	// V is at the noise floor, and there are too many dimensions for an envelope to help.
	settings := kernel(kernels.Matern52, 300)
	s := must(sampler.New(space.Cube(20), 1, settings))
	must(s.Add(must(must(sampler.New(space.Cube(20), 1, sampler.Settings{})).Draw(t.Context(), 250, nil))...))
	if _, err := s.Draw(t.Context(), 20, nil); !errors.Is(err, sampler.ErrWorkLimit) || !strings.Contains(err.Error(), "raise the noise") || s.Len() != 250 {
		t.Fatalf("got %v and %d points, want advice and no change", err, s.Len())
	}
	settings.Noise = 1e-6
	check(t, s.Update(settings))
	must(s.Draw(t.Context(), 1, nil))
}

func TestRefusedMemoryChangesNothing(t *testing.T) {
	refusal := errors.New("no room")
	for _, f := range []kernels.Family{kernels.SE, kernels.Matern52} { // the inverse CDF, and an envelope
		s := must(sampler.New(space.Cube(2), 1, kernel(f, 5)))
		s.SetReserve(func(context.Context, int64) error { return refusal })
		if _, err := s.Draw(t.Context(), 60, nil); !errors.Is(err, refusal) {
			t.Fatalf("%v: got %v, want the refusal", f, err)
		}
		peak := s.BytesFor(60)
		s.SetReserve(func(_ context.Context, bytes int64) error { peak = max(peak, bytes); return nil })
		samePoints(t, must(s.Draw(t.Context(), 60, nil)), must(must(sampler.New(space.Cube(2), 1, kernel(f, 5))).Draw(t.Context(), 60, nil)))
		if s.Bytes() > peak {
			t.Errorf("%v: holds %d bytes, but reserved %d", f, s.Bytes(), peak)
		}
	}
}

// A draw that turns to a costlier method reserves once, for the points that it will end with.
func TestReservationCoversTheWholeDraw(t *testing.T) {
	s := must(sampler.New(space.Cube(1), 1, kernel(kernels.SE, 1)))
	var reserved []int64
	s.SetReserve(func(_ context.Context, bytes int64) error { reserved = append(reserved, bytes); return nil })
	must(s.Draw(t.Context(), 200, nil))
	if len(reserved) != 1 || reserved[0] < s.Bytes() {
		t.Errorf("it reserved %v, and holds %d bytes", reserved, s.Bytes())
	}
}

func TestBadInputNamesTheFieldAndChangesNothing(t *testing.T) {
	ctx, nan, inf := t.Context(), math.NaN(), math.Inf(1)
	sp := spaceOf(space.Parameter{Upper: 1}, space.Parameter{Lower: 1, Upper: 9, Log: true})
	s, twin := must(sampler.New(sp, 1, sampler.Settings{})), must(sampler.New(sp, 1, sampler.Settings{}))
	samePoints(t, must(s.Draw(ctx, 3, nil)), must(twin.Draw(ctx, 3, nil)))

	create := func(sp space.Space) error { _, err := sampler.New(sp, 1, sampler.Settings{}); return err }
	update := func(k kernels.Kernel) error { return s.Update(sampler.Settings{Kernel: k}) }
	draw := func(o sampler.DrawOptions) error { _, err := s.Draw(ctx, 1, &o); return err }
	add := func(p sampler.Point) error {
		_, err := s.Add(sampler.Point{Coordinates: []float64{0, 1}}, p)
		return err
	}
	believe := func(g sampler.Gaussian) error { return s.Update(sampler.Settings{Mixture: []sampler.Gaussian{g}}) }
	knapsack := spaceOf(slices.Repeat([]space.Parameter{{Upper: 1, Step: 1}}, 30)...)
	knapsack = limitSum(knapsack, 20, 20)
	for i, p := range knapsack.Parameters {
		c := 1 + math.Abs(math.Sin(float64(i+1)))
		knapsack.Constraints[0].Coefficients[p.Name], knapsack.Constraints[1].Coefficients[p.Name] = c, -c
	}
	for i, c := range []struct {
		field string
		err   error
	}{
		{"space.parameters", create(space.Space{})},
		{"space.parameters[0].lower", create(spaceOf(space.Parameter{Lower: nan}))},
		{"space.parameters[0].upper", create(spaceOf(space.Parameter{Upper: inf}))},
		{"space.parameters[0].upper", create(spaceOf(space.Parameter{Lower: 1}))},
		{"space.parameters[0].lower", create(spaceOf(space.Parameter{Upper: 1, Log: true}))},
		{"space.parameters[0].step", create(spaceOf(space.Parameter{Upper: 1, Step: 1e-300}))},
		{"space.parameters[0].categories", create(spaceOf(space.Parameter{Categories: []string{"a", "a"}}))},
		{"space.parameters[1].name", create(space.Space{Parameters: []space.Parameter{{Name: "a"}, {Name: "a"}}})},
		{"space.constraints[0].upper", create(limitSum(space.Cube(2), 0, nan))},
		{"space.constraints", create(limitSum(space.Cube(2), 3, 4))},
		{"space.parameters[0].levels", create(spaceOf(space.Parameter{Levels: []float64{1, 1}}))},
		{"space.parameters[1].when[0].values", create(spaceOf(levels(1, 2), when(space.Parameter{Upper: 1}, "x1", 3)))},
		{"space.parameters[1].when[0].values", create(spaceOf(levels(1, 2), when(space.Parameter{Upper: 1}, "x1", nan)))},
		{"space.parameters[1].when[0].parameter", create(spaceOf(space.Parameter{Upper: 1}, when(levels(1, 2), "x1", 1)))},
		{"space.parameters[0].when", create(spaceOf(when(levels(1, 2), "x2", 1), when(levels(1, 2), "x1", 1)))},
		{"space.at_most[0].count", create(atMost(space.Cube(2), 0))},
		{"space.constraints", create(knapsack)},
		{"settings.sweeps", s.Update(sampler.Settings{Sweeps: math.MaxInt})},
		{"settings.kernel.lengthscales", update(kernels.Kernel{Lengthscales: []float64{1, 2, 3}})},
		{"settings.kernel.lengthscales", update(kernels.Kernel{Lengthscales: []float64{nan}})},
		{"settings.kernel.matrix", update(kernels.Kernel{Matrix: []float64{1, 2, 2, 1}})},
		{"settings.kernel.matrix", update(kernels.Kernel{Matrix: []float64{1, 0.5, 0, 1}})},
		{"settings.kernel.family", update(kernels.Kernel{Family: 99})},
		{"settings.kernel.rank", update(kernels.Kernel{Family: kernels.Fourier, Rank: 1 << 30})},
		{"settings.kernel.variance", update(kernels.Kernel{Variance: -1})},
		{"settings.goal", s.Update(sampler.Settings{Goal: 9})},
		{"settings.goal", s.Update(sampler.Settings{Goal: sampler.Learn, WSABI: true})},
		{"settings.goal", s.Update(sampler.Settings{Goal: sampler.Learn, Kernel: kernels.Kernel{Family: kernels.Fourier, Rank: 9}})},
		{"settings.engine", s.Update(sampler.Settings{Engine: sampler.Surrogate})},
		{"settings.noise", s.Update(sampler.Settings{Noise: nan})},
		{"settings.engine", s.Update(by(sampler.InverseCDF, kernel(kernels.Matern52)))},
		{"settings.mixture[0].weight", believe(sampler.Gaussian{Mean: []float64{0, 1}, Widths: []float64{1}})},
		{"settings.mixture[0].mean", believe(sampler.Gaussian{Weight: 1, Mean: []float64{0, 0}, Widths: []float64{1}})},
		{"settings.mixture[0].widths", believe(sampler.Gaussian{Weight: 1, Mean: []float64{0, 1}, Widths: []float64{0}})},
		{"count", s.CheckDraw(-1, nil)},
		{"box.lower", draw(sampler.DrawOptions{Lower: []float64{0}, Upper: []float64{1, 2}})},
		{"box.upper", draw(sampler.DrawOptions{Lower: []float64{0, 3}, Upper: []float64{1, 2}})},
		{"box", draw(sampler.DrawOptions{Lower: []float64{2, 1}, Upper: []float64{3, 2}})},
		{"candidates.locations[1]", draw(sampler.DrawOptions{Candidates: [][]float64{{0, 1}, {2, 1}}})},
		{"candidates.box", draw(sampler.DrawOptions{Candidates: [][]float64{{0, 1}}, Lower: []float64{0.5, 1}, Upper: []float64{1, 9}})},
		{"candidates.weights", draw(sampler.DrawOptions{Candidates: [][]float64{{0, 1}}, Weights: []float64{-1}})},
		{"points[1].coordinates", add(sampler.Point{Coordinates: []float64{0, 0}})},
		{"points[1].coordinates", add(sampler.Point{Coordinates: []float64{1e300, 1}})},
		{"points[1].failed", add(sampler.Point{Coordinates: []float64{0, 1}, Value: 1, HasValue: true, Failed: true})},
		{"point_ids", s.Remove(1, 1)},
		{"values", s.Report([]int64{1, 2}, []float64{inf})},
	} {
		var e *sampler.FieldError
		if !errors.As(c.err, &e) || e.Field != c.field {
			t.Errorf("case %d: got %v, want an error in %s", i, c.err, c.field)
		}
	}
	must(s.Draw(ctx, 3, nil))
	must(twin.Draw(ctx, 3, nil))
	samePoints(t, s.Points(0, 9), twin.Points(0, 9))
}
