package sampler_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func designer(sp space.Space, seed uint64, sel sampler.Selection) *sampler.Sampler {
	return must(sampler.New(sp, seed, sampler.Settings{Selection: sel}))
}

// design draws batches of the given sizes, and returns all their points.
func design(t *testing.T, s *sampler.Sampler, opts *sampler.DrawOptions, sizes ...int) (points [][]float64) {
	t.Helper()
	for _, n := range sizes {
		points = append(points, coordinates(must(s.Draw(t.Context(), n, opts)))...)
	}
	return points
}

func categories(n int) (p space.Parameter) {
	for i := range n {
		p.Categories = append(p.Categories, strconv.Itoa(i))
	}
	return p
}

func column(points [][]float64, d int) (values []float64) {
	for _, x := range points {
		values = append(values, x[d])
	}
	return values
}

// counts returns how many of the values lie in each level of p or, if it is continuous, in each of as many strata.
func counts(p space.Parameter, values []float64) []int {
	cells, cell := len(values), func(v float64) float64 { return (v - p.Lower) / (p.Upper - p.Lower) * float64(len(values)) }
	switch {
	case p.Categories != nil:
		cells, cell = len(p.Categories), math.Round
	case p.Step > 0:
		cell = func(v float64) float64 { return math.Round((v - p.Lower) / p.Step) }
		cells = int(cell(p.Upper)) + 1
	case p.Log:
		cell = func(v float64) float64 { return math.Log(v/p.Lower) / math.Log(p.Upper/p.Lower) * float64(len(values)) }
	}
	out := make([]int, cells)
	for _, v := range values {
		out[min(int(cell(v)), cells-1)]++
	}
	return out
}

// unbalanced returns the counts of a parameter whose strata or levels are not used equally often, to within one.
func unbalanced(params []space.Parameter, points [][]float64) []int {
	for d, p := range params {
		if c := counts(p, column(points, d)); slices.Max(c)-slices.Min(c) > 1 {
			return c
		}
	}
	return nil
}

func smallestGap(points [][]float64) float64 {
	gap := math.Inf(1)
	for i, x := range points {
		for _, y := range points[:i] {
			gap = min(gap, floats.Distance(x, y, 2))
		}
	}
	return gap
}

var everyKind = []space.Parameter{
	{Lower: 1e-5, Upper: 0.1, Log: true},
	{Lower: 1, Upper: 10, Step: 1},
	categories(3),
	{Lower: -5, Upper: 10},
	{Lower: 0.1, Upper: 4.6, Step: 0.1},
	categories(12),
}

func TestLatinIsBalanced(t *testing.T) {
	for _, sizes := range [][]int{{1}, {2}, {7}, {12}, {40}, {47}, {150}, {10, 20}, {8, 8, 16}, {3, 3}} {
		points := design(t, designer(spaceOf(everyKind...), 1, sampler.Latin), nil, sizes...)
		if c := unbalanced(everyKind, points); c != nil {
			t.Errorf("%v: counts of %v", sizes, c)
		}
	}
	if unbalanced(everyKind, design(t, designer(spaceOf(everyKind...), 1, sampler.MinError), nil, 12)) == nil {
		t.Error("the check passes min-error too")
	}
}

func TestLatinIsBalancedOnAGridOfAnyFullness(t *testing.T) {
	for _, grid := range [][]space.Parameter{{categories(2), {Upper: 2, Step: 1}, categories(4)}, slices.Repeat([]space.Parameter{categories(2)}, 5)} {
		for n := 1; n <= 24; n++ {
			points := design(t, designer(spaceOf(grid...), uint64(n), sampler.Latin), nil, n)
			if c := unbalanced(grid, points); c != nil || smallestGap(points) == 0 {
				t.Errorf("%d points: counts of %v, in %v", n, c, points)
			}
		}
	}
}

func TestLatinUsesEveryLevelWhereThereAreJustEnoughPoints(t *testing.T) {
	for _, grid := range [][]space.Parameter{
		{{Lower: 1, Upper: 48, Step: 1}, categories(2)},
		{{Lower: 1e15, Upper: 1e15 + 7, Step: 1, Log: true}, {Upper: 1}},
	} {
		for seed := range uint64(5) {
			if c := unbalanced(grid, design(t, designer(spaceOf(grid...), seed, sampler.Latin), nil, 48)); c != nil {
				t.Errorf("counts of %v", c)
			}
		}
	}
}

func TestAConstraintThatExcludesNothingKeepsTheStrata(t *testing.T) {
	sp := limitSum(space.Cube(2), -1, 2)
	if c := unbalanced(sp.Parameters, design(t, designer(sp, 1, sampler.Latin), nil, 200)); c != nil {
		t.Errorf("counts of %v", c)
	}
}

func TestACategoryThatIsNotOnOfferTakesNoStratum(t *testing.T) {
	sp := spaceOf(categories(4), space.Parameter{Upper: 1})
	s, opts := designer(sp, 1, sampler.Latin), &sampler.DrawOptions{}
	for _, x := range anywhere(sp, 60) {
		if x[0] == 0 {
			must(s.Add(pointsAt(x)...))
		} else {
			opts.Candidates = append(opts.Candidates, x)
		}
	}
	if c := counts(sp.Parameters[0], column(design(t, s, opts, 12), 0)); !slices.Equal(c, []int{0, 4, 4, 4}) {
		t.Errorf("counts of %v", c)
	}
}

func TestLatinGivesLogLevelsTheirWeights(t *testing.T) {
	for _, upper := range []float64{8, 1000} {
		const n = 40
		sp := spaceOf(space.Parameter{Lower: 1, Upper: upper, Step: 1, Log: true}, space.Parameter{Upper: 1})
		values := column(design(t, designer(sp, 1, sampler.Latin), nil, n), 0)
		for _, v := range []float64{1, 2, 5} {
			got := floats.Count(func(x float64) bool { return x <= v }, values)
			near(t, fmt.Sprint("points up to ", v), float64(got), n*math.Log(2*v+1)/math.Log(2*upper+1), 1.5)
		}
	}
}

func TestLatinFillsTheEmptiestStrata(t *testing.T) {
	cube := space.Cube(3)
	s := designer(cube, 1, sampler.Latin)
	held := anywhere(cube, 13)
	must(s.Add(pointsAt(append(held, []float64{2, 0.5, 0.5})...)...)) // one outside, which takes no stratum
	all := append(design(t, s, nil, 9), held...)
	for d, p := range cube.Parameters {
		c := counts(p, column(all, d))
		for _, x := range all[:9] {
			if c[int(x[d]*22)] != 1 {
				t.Errorf("%v shares a stratum of axis %d: %v", x, d, c)
			}
		}
	}
}

func TestSingleLatinPointsStayCloseToBalanced(t *testing.T) {
	const n, dim = 60, 5
	sp := spaceOf(append(space.Cube(dim).Parameters, everyKind[1])...)
	// The mean over the axes of how many strata a value is, at worst, from where its rank should put it.
	strays := func(sel sampler.Selection) (mean float64) {
		points := design(t, designer(sp, 1, sel), nil, slices.Repeat([]int{1}, n)...)
		for d := range dim {
			most := 0.0
			for rank, v := range slices.Sorted(slices.Values(column(points, d))) {
				most = max(most, math.Abs(v*n-float64(rank)-0.5))
			}
			mean += most / dim
		}
		if c := counts(everyKind[1], column(points[:37], dim)); sel == sampler.Latin && slices.Max(c) > slices.Min(c)+1 {
			t.Errorf("counts of %v", c)
		}
		return mean
	}
	if got, wrong := strays(sampler.Latin), strays(sampler.Sample); got > 3 || wrong <= 3 {
		t.Errorf("got %v, and %v for sample", got, wrong)
	}
}

func TestLatinInABox(t *testing.T) {
	s := designer(spaceOf(everyKind[:4]...), 1, sampler.Latin)
	must(s.Add(pointsAt([]float64{0.1, 5, 1, 0}, []float64{1e-3, 5, 0, 0})...))
	box := &sampler.DrawOptions{Lower: []float64{1e-4, 3, 1, 0}, Upper: []float64{1e-2, 6, 1, 3}}
	points := design(t, s, box, 6, 12)
	within := []space.Parameter{{Lower: 1e-4, Upper: 1e-2, Log: true}, {Lower: 3, Upper: 6, Step: 1}, {Lower: 1, Upper: 1, Step: 1}, {Upper: 3}}
	if c := unbalanced(within, points); c != nil {
		t.Errorf("counts of %v, in %v", c, points)
	}
}

// The first two parameters are constrained, and have a known distribution over the region.
func TestLatinUnderConstraints(t *testing.T) {
	const n = 30
	params := []space.Parameter{{Upper: 1}, {Upper: 1}, {Upper: 1}, everyKind[0], everyKind[1]}
	limit := func(lower, upper float64, terms int) space.Space {
		sp := spaceOf(params...)
		up, down := space.Constraint{Coefficients: map[string]float64{}, Upper: upper}, space.Constraint{Coefficients: map[string]float64{}, Upper: -lower}
		for i := range terms {
			up.Coefficients[sp.Parameters[i].Name], down.Coefficients[sp.Parameters[i].Name] = 1, -1
		}
		sp.Constraints = []space.Constraint{up, down}
		return sp
	}
	for name, sp := range map[string]space.Space{"a triangle": limit(0, 1, 2), "a mixture": limit(1-1e-6, 1, 3)} {
		measure := func(sel sampler.Selection) (strays float64) {
			points := design(t, designer(sp, 1, sel), nil, n)
			for d := range 2 {
				for rank, v := range slices.Sorted(slices.Values(column(points, d))) {
					strays = max(strays, math.Abs((1-(1-v)*(1-v))*n-float64(rank)-0.5))
				}
			}
			for _, x := range points {
				if !feasible(sp, x) {
					t.Errorf("%s: %v breaks the constraint", name, x)
				}
			}
			for d := 3; d < 5 && sel == sampler.Latin; d++ {
				if c := counts(params[d], column(points, d)); slices.Max(c) > slices.Min(c) {
					t.Errorf("%s: a free parameter has counts of %v", name, c)
				}
			}
			return strays
		}
		if got, wrong := measure(sampler.Latin), measure(sampler.Sample); got > 2 || wrong <= 2 {
			t.Errorf("%s: strays by %v strata, and sample by %v", name, got, wrong)
		}
	}
}

// The table has the shape of a screen of reactions: bases, ligands, solvents, concentrations and temperatures.
func TestLatinAmongCandidates(t *testing.T) {
	sp := spaceOf(categories(4), categories(12), categories(4), space.Parameter{Lower: 0.057, Upper: 0.153}, space.Parameter{Lower: 90, Upper: 120, Step: 15})
	var table [][]float64
	for i := range 1728 {
		table = append(table, []float64{float64(i % 4), float64(i / 4 % 12), float64(i / 48 % 4), []float64{0.057, 0.1, 0.153}[i/192%3], float64(90 + 15*(i/576))})
	}
	levels := slices.Clone(sp.Parameters)
	levels[3].Step = 0.048
	for seed := range uint64(10) {
		s := designer(sp, seed, sampler.Latin)
		for range 2 {
			for _, p := range must(s.Draw(t.Context(), 12, &sampler.DrawOptions{Candidates: table})) {
				if !slices.Equal(p.Coordinates, table[p.Candidate]) {
					t.Fatalf("%v is not its candidate", p)
				}
			}
			if c := unbalanced(levels, coordinates(s.Points(0, 24))); c != nil {
				t.Errorf("seed %d, %d points: counts of %v", seed, s.Len(), c)
			}
		}
	}
}

func TestLatinTakesNoQuality(t *testing.T) {
	_, err := sampler.New(space.Cube(1), 1, sampler.Settings{Selection: sampler.Latin, WSABI: true})
	if e, ok := errors.AsType[*sampler.FieldError](err); !ok || e.Field != "settings.selection" {
		t.Errorf("got %v", err)
	}
}

// Shuffling each column leaves a Latin hypercube that has not been optimised.
func TestLatinIsSpreadAndLowersTheMeanVariance(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	for _, c := range []struct {
		dim, n        int
		gap, variance float64 // as ratios to those of min-error
	}{{2, 32, 1.2, 1}, {6, 40, 1.2, 1}} {
		cube := space.Cube(c.dim)
		measure := func(points [][]float64) (gap, variance float64) {
			s := must(sampler.New(cube, 1, sampler.Settings{Kernel: kernels.Kernel{Family: kernels.ProductMatern52, Lengthscales: []float64{0.2 * float64(c.dim)}}}))
			must(s.Add(pointsAt(points...)...))
			return smallestGap(points), must(s.MeanVariance(t.Context()))
		}
		theirGap, theirVariance := measure(design(t, designer(cube, 1, sampler.MinError), nil, c.n))
		points := design(t, designer(cube, 1, sampler.Latin), nil, c.n)
		for _, optimised := range []bool{true, false} {
			gap, variance := measure(points)
			if (gap > c.gap*theirGap) != optimised || (variance < c.variance*theirVariance) != optimised {
				t.Errorf("%+v, optimised %v: gap %v, variance %v", c, optimised, gap/theirGap, variance/theirVariance)
			}
			for i := range points {
				points[i] = slices.Clone(points[i])
			}
			for d := range c.dim {
				rng.Shuffle(c.n, func(i, j int) { points[i][d], points[j][d] = points[j][d], points[i][d] })
			}
		}
	}
}

func largestCorrelation(points [][]float64) (most float64) {
	for a := range points[0] {
		for b := range a {
			most = max(most, math.Abs(stat.Correlation(column(points, a), column(points, b), nil)))
		}
	}
	return most
}

func TestLatinColumnsAreUncorrelated(t *testing.T) {
	for _, c := range []struct {
		dim   int
		sizes []int
		most  float64
	}{{20, []int{40}, 0.2}, {6, slices.Repeat([]int{1}, 10), 0.45}, {6, slices.Repeat([]int{2}, 5), 0.45}} {
		got := largestCorrelation(design(t, designer(space.Cube(c.dim), 1, sampler.Latin), nil, c.sizes...))
		wrong := largestCorrelation(design(t, designer(space.Cube(c.dim), 1, sampler.Sample), nil, c.sizes...))
		if got > c.most || wrong <= c.most {
			t.Errorf("%+v: got %v, and %v for sample", c, got, wrong)
		}
	}
}

func TestLatinShowsProgressAndStopsWhenCancelled(t *testing.T) {
	s := designer(space.Cube(2), 1, sampler.Latin)
	ctx, cancel := context.WithCancel(t.Context())
	var done []float64
	watch := func(step sampler.Step) { done = append(done, step.Done) }
	_, err := s.Draw(ctx, 200, &sampler.DrawOptions{Progress: func(step sampler.Step) { watch(step); cancel() }})
	if !errors.Is(err, context.Canceled) || len(done) != 1 || s.Len() != 0 {
		t.Errorf("got %v after %v, with %d points", err, done, s.Len())
	}
	done = nil
	got := design(t, s, &sampler.DrawOptions{Progress: watch}, 20)
	if len(done) != 40 || !slices.IsSorted(done) || done[39] != 1 {
		t.Errorf("got %v", done)
	}
	if want := design(t, designer(space.Cube(2), 1, sampler.Latin), nil, 20); !slices.EqualFunc(got, want, slices.Equal) {
		t.Error("the cancelled draw changed the next")
	}
}
