package sampler_test

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func levels(values ...float64) space.Parameter { return space.Parameter{Levels: values} }

func when(p space.Parameter, parent string, values ...float64) space.Parameter {
	p.When = append(slices.Clone(p.When), space.Condition{Parameter: parent, Values: values})
	return p
}

func whenNamed(p space.Parameter, parent string, names ...string) space.Parameter {
	p.When = append(slices.Clone(p.When), space.Condition{Parameter: parent, Categories: names})
	return p
}

func repeated(p space.Parameter, n int) space.Space {
	return spaceOf(slices.Repeat([]space.Parameter{p}, n)...)
}

// below adds the constraint Σ coefficient × x ≤ upper, with the coefficients in the order of the parameters.
func below(sp space.Space, upper float64, coefficients ...float64) space.Space {
	c := space.Constraint{Coefficients: map[string]float64{}, Upper: upper}
	for i, coefficient := range coefficients {
		if coefficient != 0 {
			c.Coefficients[sp.Parameters[i].Name] = coefficient
		}
	}
	sp.Constraints = append(slices.Clone(sp.Constraints), c)
	return sp
}

func equal(sp space.Space, sum float64, coefficients ...float64) space.Space {
	sp = below(sp, sum, coefficients...)
	sp.Constraints[len(sp.Constraints)-1].Equal = true
	return sp
}

func mixture(parts int) space.Space {
	return equal(space.Cube(parts), 1, slices.Repeat([]float64{1}, parts)...)
}

func rising(sp space.Space) space.Space {
	for i := range len(sp.Parameters) - 1 {
		sp = below(sp, 0, append(make([]float64, i), 1, -1)...)
	}
	return sp
}

func atMost(sp space.Space, count int) space.Space {
	g := space.AtMost{Count: count}
	for _, p := range sp.Parameters {
		g.Parameters = append(g.Parameters, p.Name)
	}
	sp.AtMost = []space.AtMost{g}
	return sp
}

// branches has a model, gamma and a kernel for svm, a degree for that kernel's poly, and a depth for trees.
func branches() space.Space {
	return spaceOf(
		space.Parameter{Categories: []string{"svm", "tree"}},
		whenNamed(space.Parameter{Lower: 1e-4, Upper: 1, Log: true}, "x1", "svm"),
		whenNamed(space.Parameter{Categories: []string{"rbf", "poly"}}, "x1", "svm"),
		whenNamed(levels(2, 3, 5), "x3", "poly"),
		whenNamed(space.Parameter{Lower: 1, Upper: 200, Step: 1}, "x1", "tree"),
	)
}

// rows are the shares of a 4 × 4 table whose rows and columns each sum to about 1. No one sum can be drawn
// first, so this takes the Markov chain.
func rows() space.Space {
	sp := space.Cube(16)
	for i := range 4 {
		row, column := make([]float64, 16), make([]float64, 16)
		for j := range 4 {
			row[4*i+j], column[4*j+i] = 1, 1
		}
		for _, line := range [][]float64{row, column} {
			sp = below(sp, 1.001, line...)
			sp = below(sp, -0.999, negated(line)...)
		}
	}
	return sp
}

func negated(values []float64) (out []float64) {
	for _, v := range values {
		out = append(out, -v)
	}
	return out
}

func checkPoints(t interface{ Fatalf(string, ...any) }, sp space.Space, points [][]float64) {
	for i, x := range points {
		if !feasible(sp, x) || slices.ContainsFunc(points[:i], func(y []float64) bool { return slices.Compare(x, y) == 0 }) {
			t.Fatalf("point %d, %v, is outside the space or a repeat", i, x)
		}
	}
}

var structured = map[string]space.Space{
	"mixture":            mixture(3),
	"two equalities":     equal(mixture(6), 2.5, 1, 2, 3, 4, 5, 6),
	"rising integers":    rising(repeated(space.Parameter{Lower: 200, Upper: 8000, Step: 1}, 12)),
	"rising logs":        rising(repeated(space.Parameter{Lower: 1e-4, Upper: 1, Log: true}, 12)),
	"rising levels":      rising(repeated(levels(16, 32, 64, 128, 256, 512), 20)),
	"levels":             below(spaceOf(space.Parameter{Levels: []float64{16, 32, 64, 128}, Log: true}, space.Parameter{Upper: 1}), 140, 1, 100),
	"sparse":             atMost(space.Cube(8), 3),
	"sparse mixture":     atMost(mixture(8), 3),
	"many cases":         atMost(mixture(24), 4),
	"branches":           branches(),
	"limit in branch":    below(branches(), 50, 0, 0, 0, 20, 1),
	"implied equalities": below(below(mixture(5), 0.3, 1, 1), 0.7, 0, 0, 1, 1, 1),
	"cycle":              below(rising(space.Cube(5)), 0, -1, 0, 1),
	"chain":              rows(),
}

func TestEverySelectionAndGoalOnStructuredSpaces(t *testing.T) {
	all := []sampler.Settings{
		{}, {Selection: sampler.Joint, Sweeps: 1}, {Selection: sampler.MaxVariance, BestOf: 4}, {Selection: sampler.MinError, BestOf: 4},
		{Selection: sampler.Latin, Goal: sampler.Minimize}, {Goal: sampler.Learn},
	}
	for name, sp := range structured {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, settings := range all {
				s := must(sampler.New(sp, 1, settings))
				for _, p := range must(s.Draw(t.Context(), 12, nil)) {
					check(t, s.Report([]int64{p.ID}, []float64{unitOf(sp, p.Coordinates)[1] + float64(p.ID)/100}))
				}
				last := must(s.Draw(t.Context(), 3, nil))[2]
				checkPoints(t, sp, coordinates(s.Points(0, 15)))
				want := sampler.Thinning
				switch {
				case settings.Goal != sampler.NoGoal:
					want = sampler.Surrogate
				case name == "chain":
					want = sampler.MarkovChain
				}
				if last.Engine != want || s.MarkovChain() != (name == "chain") {
					t.Errorf("%+v: the engine is %v, and MarkovChain is %v", settings, last.Engine, s.MarkovChain())
				}
			}
		})
	}
}

func TestGoalsBeatSpreadPointsOnStructuredSpaces(t *testing.T) {
	for name, best := range map[string][]float64{
		"mixture":         {0.7, 0.3, 0},
		"two equalities":  {0.5, 0, 0.25, 0, 0.25, 0},
		"sparse mixture":  {0, 0.5, 0, 0, 0.3, 0, 0.2, 0},
		"branches":        {0, 0.01, 1, 3, math.NaN()},
		"rising integers": {300, 300, 400, 900, 2000, 2000, 2000, 5000, 7000, 7500, 8000, 8000},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sp := structured[name]
			distance := func(x []float64) (sum float64) {
				u, v := unitOf(sp, x), unitOf(sp, best)
				for d := range u {
					sum += (u[d] - v[d]) * (u[d] - v[d])
				}
				return sum
			}
			lowest := func(goal sampler.Goal) float64 {
				s, lowest := must(sampler.New(sp, 1, sampler.Settings{Goal: goal})), math.Inf(1)
				for range 10 {
					for _, p := range must(s.Draw(t.Context(), 5, nil)) {
						lowest = min(lowest, distance(p.Coordinates))
						check(t, s.Report([]int64{p.ID}, []float64{distance(p.Coordinates)}))
					}
				}
				checkPoints(t, sp, coordinates(s.Points(0, 50)))
				return lowest
			}
			got, spread := lowest(sampler.Minimize), lowest(sampler.NoGoal)
			t.Logf("%.2g against %.2g", got, spread)
			if !(got < spread/4) {
				t.Error("want a quarter of that or less")
			}
		})
	}
}

func TestLatinBalancesEachBranch(t *testing.T) {
	sp := branches()
	for seed := range uint64(10) {
		points := design(t, designer(sp, seed, sampler.Latin), nil, 24)
		checkPoints(t, sp, points)
		for d, want := range [][]int{{12, 12}, slices.Repeat([]int{1}, 12), {6, 6}, {2, 2, 2}} {
			got := make([]int, len(want))
			for _, x := range points {
				switch {
				case math.IsNaN(x[d]):
				case d == 1:
					got[int(12*unitOf(sp, x)[d])]++
				case d == 3:
					got[slices.Index(sp.Parameters[d].Levels, x[d])]++
				default:
					got[int(x[d])]++
				}
			}
			if !slices.Equal(got, want) {
				t.Errorf("seed %d: parameter %d has the counts %v, want %v", seed, d, got, want)
			}
		}
	}
}

func TestInactiveCoordinatesAreIgnored(t *testing.T) {
	ctx, nan := t.Context(), math.NaN()
	s := must(sampler.New(branches(), 1, sampler.Settings{}))
	must(s.Add(pointsAt([]float64{1, -7, 9, math.Inf(1), 40})...))
	tree := []float64{1, nan, nan, nan, 40}
	if got := s.Points(0, 1)[0].Coordinates; slices.Compare(got, tree) != 0 {
		t.Errorf("it holds %v", got)
	}
	if _, variances, err := s.Predict(ctx, [][]float64{tree, {1, 0.5, 1, 3, 40}}); err != nil || slices.Max(variances) > 1e-9 {
		t.Errorf("the same point has the variances %v, %v", variances, err)
	}
	var exhausted *sampler.ExhaustedError
	if _, err := s.Draw(ctx, 1, &sampler.DrawOptions{Candidates: [][]float64{{1, 0.1, 0, 2, 40}}}); !errors.As(err, &exhausted) {
		t.Errorf("drawing it again gave %v", err)
	}
	for _, p := range must(s.Draw(ctx, 5, &sampler.DrawOptions{Lower: []float64{1, nan, nan, nan, 30}, Upper: []float64{1, nan, nan, nan, 50}})) {
		if x := p.Coordinates; x[0] != 1 || x[4] < 30 || x[4] > 50 {
			t.Errorf("%v is outside the box", x)
		}
	}
}

func TestFiniteStructuredSpacesRunOut(t *testing.T) {
	flag, tenth := space.Parameter{Upper: 1, Step: 1}, space.Parameter{Upper: 1, Step: 0.1}
	for name, c := range map[string]struct {
		space space.Space
		size  int
	}{
		"pure parts":           {atMost(mixture(8), 1), 8},
		"few flags":            {atMost(repeated(flag, 6), 2), 1 + 6 + 15},
		"signs":                {atMost(repeated(space.Parameter{Lower: -1, Upper: 1, Step: 1}, 3), 2), 1 + 6 + 12},
		"one solution":         {equal(mixture(2), 0.2, 1, -1), 1},
		"tenths and a rest":    {atMost(equal(spaceOf(tenth, tenth, tenth, space.Parameter{Upper: 1}), 1, 1, 1, 1, 1), 4), 286},
		"solved with rounding": {equal(equal(spaceOf(tenth, space.Parameter{Upper: 1}), 1.93, 2, 1), 0.399, 0.3, 0.3), 1},
		"solved far from 0":    {equal(equal(repeated(space.Parameter{Lower: 1000, Upper: 1001}, 2), 300.129, 0.3), 2100.871, 2, 0.1), 1},
		"inactive members":     {atMost(equal(spaceOf(flag, flag, when(levels(2), "x1", 0), when(levels(2), "x1", 1)), 1, 1, 1), 2), 2},
		"corner":               {below(space.Cube(2), 0, 1, 1), 1},
		"levels and slack":     {equal(spaceOf(levels(0.1, 0.2, 0.7, 2), space.Parameter{Upper: 0.9}), 1, 1, 1), 3},
		"nested":               {spaceOf(flag, when(levels(1, 2, 4), "x1", 1), when(flag, "x2", 2, 4), when(levels(7), "x1", 0)), 1 + 1 + 2*2},
	} {
		for _, selection := range []sampler.Selection{sampler.Sample, sampler.Latin} {
			s := designer(c.space, 1, selection)
			var exhausted *sampler.ExhaustedError
			if _, err := s.Draw(t.Context(), c.size+1, nil); !errors.As(err, &exhausted) || exhausted.Remaining != c.size {
				t.Fatalf("%s: got %v, want %d to remain", name, err, c.size)
			}
			checkPoints(t, c.space, design(t, s, nil, c.size))
		}
	}
}

func TestASolvedValueIsWhatAUserWouldType(t *testing.T) {
	tenth := space.Parameter{Upper: 1, Step: 0.1}
	s := must(sampler.New(equal(spaceOf(tenth, tenth, space.Parameter{Upper: 1}), 1, 1, 1, 1), 1, sampler.Settings{}))
	for a := range 11 {
		for b := range 11 - a {
			must(s.Add(pointsAt([]float64{float64(a) / 10, float64(b) / 10, float64(10-a-b) / 10})...))
		}
	}
	if points, err := s.Draw(t.Context(), 1, nil); err == nil {
		t.Errorf("it drew %v again", points[0].Coordinates)
	}
}

func TestABranchThatImpliesAnEqualityGetsItsPoints(t *testing.T) {
	unit := space.Parameter{Upper: 1}
	sp := equal(spaceOf(unit, unit, unit, unit, levels(0, 1), when(unit, "x5", 0)), 1, 1, 1, 1, 1, 0, 1)
	sp = below(below(sp, 0.3, 1, 1), 0.7, 0, 0, 1, 1)
	points := design(t, designer(sp, 1, sampler.Latin), nil, 20)
	checkPoints(t, sp, points)
	if sum := floats.Sum(column(points, 4)); sum != 10 {
		t.Errorf("the flat branch has %v of 20 points", sum)
	}
}

func TestANarrowPriorOnAMixtureOrWithACondition(t *testing.T) {
	conditional := space.Cube(10)
	conditional.Parameters[8].Step, conditional.Parameters[9].When = 1, []space.Condition{{Parameter: "x9", Values: []float64{1}}}
	for _, sp := range []space.Space{mixture(8), conditional} {
		belief := sampler.Gaussian{Weight: 1, Mean: slices.Repeat([]float64{0.125}, len(sp.Parameters)), Widths: []float64{0.02}}
		points := coordinates(must(must(sampler.New(sp, 1, sampler.Settings{Mixture: []sampler.Gaussian{belief}})).Draw(t.Context(), 8, nil)))
		checkPoints(t, sp, points)
		near(t, "x1", slices.Max(column(points, 0)), 0.125, 0.1)
	}
}

func TestAnEmptySpaceNamesWhatClashes(t *testing.T) {
	loose := below(space.Cube(20), 19, slices.Repeat([]float64{1}, 20)...)
	for want, sp := range map[string]space.Space{
		`no point: within the parameters' bounds, this cannot hold: "x1" + 2*"x2" >= 4`:                  below(loose, -4, -1, -2),
		`no point: within the parameters' bounds, this cannot hold: 2*"x1" + 4*"x2" = 7`:                 equal(repeated(space.Parameter{Upper: 1e6, Step: 1}, 2), 7, 2, 4),
		`cannot all hold: "x1" - "x2" <= 0; "x2" - "x3" <= 0; "x3" - "x4" <= 0; -"x1" + "x4" <= -1e-06`:  below(rising(loose), -1e-6, -1, 0, 0, 1),
		`cannot all hold: "x1" + "x2" + "x3" = 1; 2*"x1" + 2*"x2" + 2*"x3" = 3`:                          equal(below(mixture(3), 0.9, 1), 3, 2, 2, 2),
		`cannot all hold: "x1" + "x2" + "x3" = 1; at most 2 of "x1", "x2", "x3" not 0`:                   atMost(equal(repeated(space.Parameter{Upper: 0.4}, 3), 1, 1, 1, 1), 2),
		`+ … = 1; at most 5 of "x1", "x2", "x3", "x4", "x5", "x6", … not 0`:                              atMost(equal(repeated(space.Parameter{Upper: 0.1}, 30), 1, slices.Repeat([]float64{1}, 30)...), 5),
		`no point: within the parameters' bounds, this cannot hold: at most 1 of "x1", "x2", "x3" not 0`: atMost(repeated(levels(1, 2), 3), 1),
	} {
		if _, err := sampler.New(sp, 1, sampler.Settings{}); err == nil || !strings.HasSuffix(err.Error(), want) {
			t.Errorf("got %v, want … %s", err, want)
		}
	}
}

func TestABadCoordinateIsNamedWithItsBounds(t *testing.T) {
	s := must(sampler.New(equal(spaceOf(space.Parameter{Upper: 1}, space.Parameter{Upper: 1}, levels(16, 32)), 1, 1, 1), 1, sampler.Settings{}))
	for want, x := range map[string][]float64{
		`must be finite, got NaN for "x2" (from 0 to 1)`:                       {0, math.NaN(), 16},
		`1.5 is not a value of "x1" (from 0 to 1)`:                             {1.5, -0.5, 16},
		`20 is not a value of "x3" (the levels [16 32])`:                       {0, 1, 20},
		`breaks a constraint, "x1" + "x2" = 1, by more than rounding explains`: {0.33, 0.66, 16},
	} {
		if err := s.CheckDraw(1, &sampler.DrawOptions{Candidates: [][]float64{{0.333333, 0.666666, 16}, x}}); err == nil || err.Error() != "candidates.locations[1]: "+want {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestPublishedRecipesAreCandidates(t *testing.T) {
	share, listed, whole := space.Parameter{Upper: 100}, levels(0, 12, 13, 24.5, 25, 33, 33.1, 33.3, 33.4, 50, 88), space.Parameter{Upper: 100, Step: 1}
	rounded := [][]float64{{33.3, 33.3, 33.3}, {33.4, 33.4, 33.3}, {33, 33, 33}, {13, 88, 0}}
	for _, p := range []space.Parameter{share, listed} {
		sp := equal(spaceOf(p, p, p), 100, 1, 1, 1)
		for _, settings := range []sampler.Settings{{}, {Selection: sampler.Latin}, {Selection: sampler.Joint}, {Selection: sampler.MinError}, {Goal: sampler.Maximize}} {
			s := must(sampler.New(sp, 1, settings))
			for i := range rounded {
				drawn := must(s.Draw(t.Context(), 1, &sampler.DrawOptions{Candidates: rounded, Lower: []float64{0, 0, 0}, Upper: []float64{50, 88, 50}}))[0]
				if !slices.Equal(drawn.Coordinates, rounded[drawn.Candidate]) {
					t.Errorf("%v is not as it was listed", drawn)
				}
				if err := s.Report([]int64{drawn.ID}, []float64{float64(i)}); err != nil {
					t.Fatal(err)
				}
			}
			if settings.Goal != 0 && len(must(s.Best(t.Context(), nil))) != 1 {
				t.Error("no such run counts as the best")
			}
		}
		for _, x := range [][]float64{{33.3, 33.1, 33.1}, {50, 25, 24.5}} {
			if must(sampler.New(sp, 1, sampler.Settings{})).CheckDraw(1, &sampler.DrawOptions{Candidates: [][]float64{x}}) == nil {
				t.Errorf("%v passes for a rounding", x)
			}
		}
	}
	atMost := spaceOf(share, share, share)
	atMost.Constraints = []space.Constraint{{Coefficients: map[string]float64{"x1": 1, "x2": 1, "x3": 1}, Upper: 100}}
	for _, sp := range []space.Space{atMost, equal(spaceOf(whole, whole, whole), 100, 1, 1, 1)} {
		if must(sampler.New(sp, 1, sampler.Settings{})).CheckDraw(1, &sampler.DrawOptions{Candidates: rounded[3:]}) == nil {
			t.Errorf("%v takes a sum of 101", sp)
		}
	}
}

func TestABoxConfinesCandidates(t *testing.T) {
	opts := &sampler.DrawOptions{Candidates: [][]float64{{0.1}, {0.4}, {0.5}, {0.9}}, Lower: []float64{0.4}, Upper: []float64{0.6}}
	for _, selection := range []sampler.Selection{sampler.Sample, sampler.MinError, sampler.Latin} {
		s := designer(space.Cube(1), 1, selection)
		points := must(s.Draw(t.Context(), 2, opts))
		if a, b := points[0].Candidate, points[1].Candidate; min(a, b) != 1 || max(a, b) != 2 || s.CheckDraw(1, opts) == nil {
			t.Errorf("%v took the candidates %d and %d, and more are left", selection, a, b)
		}
	}
}

// anySpace mixes all kinds. Its constraints are made to hold at one point, so it is never empty.
func anySpace(t *rapid.T) space.Space {
	kinds := []space.Parameter{
		{Upper: 1}, {Upper: 1}, {Lower: -1, Upper: 3}, {Lower: 0.01, Upper: 2, Log: true}, {Upper: 1, Step: 0.25}, {Lower: -2, Upper: 2, Step: 1},
		{Lower: 1, Upper: 9, Step: 1, Log: true}, levels(0, 1, 4, 5), {Lower: 1, Upper: 1},
	}
	sp := spaceOf(rapid.SliceOfN(rapid.SampledFrom(kinds), 2, 7).Draw(t, "parameters")...)
	x := make([]float64, len(sp.Parameters))
	for i, p := range sp.Parameters {
		x[i] = 1
		if p.Step == 0 && p.Lower < p.Upper {
			x[i] = rapid.SampledFrom([]float64{0.125, 0.5, 0.75}).Draw(t, "value")
		}
		parent := sp.Parameters[rapid.IntRange(0, len(x)-1).Draw(t, "parent")]
		if indexOf(sp, parent.Name) < i && (parent.Step > 0 || parent.Levels != nil) {
			sp.Parameters[i] = when(p, parent.Name, 1)
		}
	}
	for range rapid.IntRange(0, 4).Draw(t, "constraints") {
		coefficients, sum := rapid.SliceOfN(rapid.SampledFrom([]float64{0, 1, -1, 2}), len(x), len(x)).Draw(t, "coefficients"), 0.0
		if slices.Equal(coefficients, make([]float64, len(x))) {
			continue
		}
		for i, c := range coefficients {
			sum += c * x[i]
		}
		if room := rapid.SampledFrom([]float64{0, 1e-7, 0.5}).Draw(t, "room"); room == 0 {
			sp = equal(sp, sum, coefficients...)
		} else {
			sp = below(below(sp, sum+room, coefficients...), room-sum, negated(coefficients)...)
		}
	}
	return sp
}

func TestPropertiesOfStructuredSpaces(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sp := anySpace(t)
		settings := sampler.Settings{Selection: rapid.SampledFrom([]sampler.Selection{sampler.Sample, sampler.Latin}).Draw(t, "selection"), Goal: sampler.Minimize}
		s, err := sampler.New(sp, 1, settings)
		if err != nil {
			t.Fatal(err)
		}
		if count := rapid.IntRange(0, 7).Draw(t, "count"); count > 0 {
			// This one may be empty.
			if sparse, err := sampler.New(atMost(sp, count), 1, settings); err == nil {
				s, sp = sparse, atMost(sp, count)
			}
		}
		for _, n := range []int{10, 2} {
			var exhausted *sampler.ExhaustedError
			if errors.As(s.CheckDraw(n, nil), &exhausted) {
				n = exhausted.Remaining
			}
			points, err := s.Draw(t.Context(), n, nil)
			if err != nil {
				t.Fatalf("%+v: %v", sp, err)
			}
			for _, p := range points {
				_ = s.Report([]int64{p.ID}, []float64{math.Sin(float64(p.ID))})
			}
		}
		checkPoints(t, sp, coordinates(s.Points(0, 12)))
		if s.Len() == 0 {
			t.Fatal("it found no point")
		}
	})
}
