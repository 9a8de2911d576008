package sumlimit

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

var (
	inf  = math.Inf(1)
	unit = Term{Coefficient: 1, Upper: 1}
)

func integer(c, upper float64) Term { return Term{Coefficient: c, Upper: upper, Step: 1} }

func repeat(t Term, n int) []Term { return slices.Repeat([]Term{t}, n) }

type problem struct {
	name         string
	terms        []Term
	lower, upper float64
}

func (p problem) sum(x []float64) (sum float64) {
	for i, t := range p.terms {
		sum += t.Coefficient * x[i]
	}
	return sum
}

func (p problem) limit(tb testing.TB) *Limit {
	tb.Helper()
	l, err := New(p.terms, p.lower, p.upper)
	if err != nil {
		tb.Fatalf("%+v: %v", p, err)
	}
	return l
}

// reject is the oracle: plain rejection from the box.
func (p problem) reject(rng *rand.PCG, x []float64) bool {
	for i, t := range p.terms {
		if u := random.Uniform(rng); t.Step > 0 {
			x[i] = t.Lower + t.Step*math.Floor(u*(t.lastLevel()+1))
		} else {
			x[i] = t.Lower + u*(t.Upper-t.Lower)
		}
	}
	sum := p.sum(x)
	return sum >= p.lower-1e-12 && sum <= p.upper+1e-12
}

// draw returns n feasible points and the share of attempts that succeeded.
func (p problem) draw(t *testing.T, try func(*rand.PCG, []float64) bool, seed uint64, n int) ([][]float64, float64) {
	t.Helper()
	rng := rand.NewPCG(seed, 1)
	var points [][]float64
	x := make([]float64, len(p.terms))
	attempts := 0
	for len(points) < n {
		if attempts++; attempts > 5000*n {
			t.Fatalf("%+v: only %d points in %d attempts", p, len(points), attempts)
		}
		if !try(rng, x) {
			continue
		}
		if sum := p.sum(x); !(sum >= p.lower-1e-12*(1+math.Abs(sum)) && sum <= p.upper+1e-12*(1+math.Abs(sum))) {
			t.Fatalf("%+v: the sum is %v", p, sum)
		}
		for i, term := range p.terms {
			if !(x[i] >= term.Lower && x[i] <= term.Upper+1e-15) {
				t.Fatalf("%+v: x[%d] is %v", p, i, x[i])
			}
		}
		points = append(points, slices.Clone(x))
	}
	return points, float64(n) / float64(attempts)
}

// distance is the largest scaled Kolmogorov-Smirnov distance from the oracle,
// over the coordinates and their sum.
func (p problem) distance(t *testing.T, l *Limit) (worst float64) {
	t.Helper()
	const n = 10000
	got, _ := p.draw(t, l.Try, 1, n)
	want, _ := p.draw(t, p.reject, 2, n)
	for d := range len(p.terms) + 1 {
		column := func(points [][]float64) (c []float64) {
			for _, x := range points {
				c = append(c, math.Round(1e9*append(x, p.sum(x))[d]))
			}
			slices.Sort(c)
			return c
		}
		worst = max(worst, stat.KolmogorovSmirnov(column(got), nil, column(want), nil)*math.Sqrt(n/2))
	}
	return worst
}

// A right sampler exceeds this scaled distance with probability 1e-4.
const critical = 2.23

func TestLawMatchesRejection(t *testing.T) {
	mixed := []Term{{2, -1, 3, 0}, {-0.5, 0, 10, 1}, {1, 0.8, 1, 0.1}, {-3, 1, 2, 0}}
	for _, p := range []problem{
		{"simplex", repeat(unit, 3), -inf, 1},
		{"simplex without its base corner", repeat(unit, 3), 0.8, 1.2},
		{"thin slab", repeat(unit, 3), 0.75, 0.8},
		{"corner cut by the box", repeat(unit, 4), 2.6, inf},
		{"slab", repeat(unit, 3), 0.7, 0.8},
		{"central slab", repeat(unit, 3), 1.4, 1.7},
		{"no limit", mixed, -inf, inf},
		{"one term", []Term{{-2, 1, 5, 0}}, -7, -3},
		{"mixed low", mixed, -inf, -8},
		{"mixed high slab", mixed, -1, 0},
		{"stepped pivot", []Term{integer(1, 50), {1, 0, 0.3, 0}, {1, 0, 0.2, 0}}, 3.1, 9.2},
		{"coarse step", []Term{integer(100, 2), unit, unit}, 100, 100.9},
		{"integers", repeat(integer(1, 5), 3), -inf, 3},
		{"integers equal", repeat(integer(1, 5), 3), 3, 3},
		{"knapsack", []Term{integer(3, 6), integer(-5, 4), integer(7, 3), integer(1, 2)}, -9.5, -6},
		{"decimal levels", repeat(Term{1, 0, 0.4, 0.1}, 2), 0.3, 0.3},
		{"decimal levels from above", repeat(Term{1, -0.3, 0.4, 0.1}, 3), 0.6, inf},
	} {
		t.Run(p.name, func(t *testing.T) {
			if d := p.distance(t, p.limit(t)); d > critical {
				t.Errorf("distance from plain rejection is %.2f", d)
			}
		})
	}
}

func TestLawRejectsSimplexThatIsTooSmall(t *testing.T) {
	p := problem{"simplex", repeat(unit, 3), -inf, 1}
	l := p.limit(t)
	l.top *= 0.95
	if d := p.distance(t, l); !l.simplex || d <= critical {
		t.Errorf("distance is only %.2f, and simplex is %v", d, l.simplex)
	}
}

func TestLawRejectsSamplerWithoutAcceptStep(t *testing.T) {
	for _, p := range []problem{
		{"slab", repeat(unit, 3), 0.75, 0.8},
		{"integers equal", repeat(integer(1, 5), 3), 3, 3},
	} {
		l := p.limit(t)
		l.peakMeasure = 0 // accepts whatever is feasible
		if d := p.distance(t, l); d <= critical {
			t.Errorf("%s: distance is only %.2f", p.name, d)
		}
	}
}

func TestThinLimits(t *testing.T) {
	for _, dim := range []int{2, 10, 100, 1000} {
		d, terms := float64(dim), repeat(unit, dim)
		for _, c := range []struct {
			problem
			corner, size float64
			power        float64 // a coordinate is size·Beta(1, power) from the corner
		}{
			{problem{"at most 1", terms, -inf, 1}, 0, 1, d},
			{problem{"at most 1e-9", terms, -inf, 1e-9}, 0, 1e-9, d},
			{problem{"at most 1e-300", terms, -inf, 1e-300}, 0, 1e-300, d},
			{problem{"nearly full", terms, d - 0.001, inf}, 1, 0.001, d},
			{problem{"nearly 1", terms, 0.999999, 1}, 0, 1, d - 1},
		} {
			t.Run(fmt.Sprint(dim, " ", c.name), func(t *testing.T) {
				n := min(1000, 40_000/dim)
				l := c.limit(t)
				points, rate := c.draw(t, l.Try, 3, n)
				if want := 0.7 / math.Sqrt(2*math.Pi*d); rate < want {
					t.Errorf("acceptance is %.4f, want at least %.4f", rate, want)
				}
				for _, i := range []int{l.pivot, (l.pivot + 1) % dim} {
					var u []float64
					for _, x := range points {
						u = append(u, math.Pow(1-math.Abs(x[i]-c.corner)/c.size, c.power))
					}
					slices.Sort(u)
					grid := floats.Span(make([]float64, 10*n), 0, 1)
					if ks := stat.KolmogorovSmirnov(u, nil, grid, nil) * math.Sqrt(float64(n)); ks > critical {
						t.Errorf("x[%d] is %.2f from its marginal", i, ks)
					}
				}
			})
		}
	}
}

func TestAwkwardLimitsAreFast(t *testing.T) {
	for _, p := range []problem{
		{"large integers equal", repeat(integer(1, 1e9), 3), 1e6, 1e6},
		{"huge range", repeat(integer(1, 1e15), 3), -inf, 3},
		{"one switch", repeat(integer(1, 1), 1000), -inf, 1.99},
		{"no switch", repeat(integer(1, 1), 100), -inf, 0},
		{"all switches", repeat(integer(1, 1), 100), 100, inf},
		{"decimal mixture", repeat(Term{1, 0, 1, 0.01}, 100), 1, 1},
		{"coarse step", append(repeat(unit, 10), integer(100, 2)), 100, 100.001},
		{"one ulp", repeat(unit, 10), 1 - 0x1p-53, 1},
		{"unequal widths", []Term{{1e9, 0, 1, 0}, unit, {1e-9, 0, 1, 0}}, 0.5, 0.500001},
	} {
		if _, rate := p.draw(t, p.limit(t).Try, 4, 100); rate < 0.02 {
			t.Errorf("%s: acceptance is %.4f", p.name, rate)
		}
	}
}

func TestEmpty(t *testing.T) {
	for _, p := range []problem{
		{"below", repeat(unit, 3), -inf, -1},
		{"above", repeat(unit, 3), 3.5, inf},
		{"far above", repeat(unit, 3), 100, 200},
		{"low corner", repeat(unit, 3), -inf, 0},
		{"high corner", repeat(unit, 3), 3, inf},
		{"plane", repeat(unit, 3), 1, 1},
		{"reversed", repeat(unit, 3), 2, 1},
		{"infinite", repeat(unit, 3), inf, inf},
		{"between integers", repeat(integer(1, 5), 3), 3.2, 3.8},
		{"odd", repeat(integer(2, 1e9), 3), 1e8 + 1, 1e8 + 1},
		{"no change", []Term{integer(3, 9), integer(5, 9)}, 7, 7},
		{"between bands", []Term{integer(1, 5), {1, 0, 0.5, 0}}, 1.5, 2},
	} {
		if _, err := New(p.terms, p.lower, p.upper); !errors.Is(err, ErrEmpty) {
			t.Errorf("%s: got %v", p.name, err)
		}
	}
}

// Random decimal problems are solved again in integers, where nothing rounds.
func TestSteppedSupportMatchesEnumeration(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	for range 500 {
		var p problem
		sums := []int{0}
		for range 1 + rng.IntN(3) {
			c, lo, step, n := (1+rng.IntN(4))*(1-2*rng.IntN(2)), rng.IntN(21)-10, 1+rng.IntN(3), 1+rng.IntN(3)
			p.terms = append(p.terms, Term{float64(c), float64(lo) / 10, float64(lo+n*step) / 10, float64(step) / 10})
			var next []int
			for _, sum := range sums {
				for i := range n + 1 {
					next = append(next, sum+c*(lo+i*step))
				}
			}
			sums = next
		}
		lower := sums[rng.IntN(len(sums))] + rng.IntN(5) - 3
		upper := lower + rng.IntN(4)
		p.lower, p.upper = float64(lower)/10, float64(upper)/10
		want := len(slices.DeleteFunc(sums, func(s int) bool { return s < lower || s > upper }))
		if want == 0 {
			if _, err := New(p.terms, p.lower, p.upper); !errors.Is(err, ErrEmpty) {
				t.Fatalf("%+v: got %v, want ErrEmpty", p, err)
			}
			continue
		}
		points, _ := p.draw(t, p.limit(t).Try, 6, 25*want)
		slices.SortFunc(points, slices.Compare)
		if got := len(slices.CompactFunc(points, slices.Equal)); got != want {
			t.Fatalf("%+v: drew %d distinct points of %d", p, got, want)
		}
	}
}

func TestTryDoesNotAllocate(t *testing.T) {
	l := problem{terms: repeat(unit, 10), upper: 1}.limit(t)
	rng, x := rand.NewPCG(1, 1), make([]float64, 10)
	if n := testing.AllocsPerRun(100, func() { l.Try(rng, x) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func BenchmarkPoint(b *testing.B) {
	for _, dim := range []int{10, 100, 1000} {
		b.Run(fmt.Sprint("D=", dim), func(b *testing.B) {
			l := problem{terms: repeat(unit, dim), upper: 1e-9}.limit(b)
			rng, x := rand.NewPCG(1, 1), make([]float64, dim)
			attempts := 0
			for b.Loop() {
				for attempts++; !l.Try(rng, x); {
					attempts++
				}
			}
			b.ReportMetric(float64(attempts)/float64(b.N), "attempts/op")
		})
	}
}
