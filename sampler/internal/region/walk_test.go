// These statistical tests share nothing between goroutines, and are slow under the race detector.

//go:build !race

package region

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/repel-dpp/repel/sampler/space"
)

func limit(sp *space.Space, coefficients []float64, lower, upper float64) {
	for sign, end := range []float64{upper, -lower} {
		c := space.Constraint{Coefficients: map[string]float64{}, Upper: end}
		for i, coefficient := range coefficients {
			c.Coefficients[sp.Parameters[i].Name] = coefficient * float64(1-2*sign)
		}
		if !math.IsInf(end, 1) {
			sp.Constraints = append(sp.Constraints, c)
		}
	}
}

// walking returns a region that walks, even if it has an exact method, and its one walk.
func walking(t *testing.T, sp space.Space) (*Region, *walk) {
	t.Helper()
	r, err := New(sp)
	if err != nil {
		t.Fatal(err)
	}
	k, m := r.bodies[0].blocks[0], r.newMaker(false)
	if k.walk == nil {
		h, err := k.newHull(m)
		if err != nil {
			t.Fatal(err)
		}
		if k.walk, err = h.newWalk(m); err != nil {
			t.Fatal(err)
		}
	}
	k.list = nil
	return r, k.walk
}

func samples(t *testing.T, r *Region, n int) (points [][]float64) {
	t.Helper()
	rng := rand.NewPCG(1, 2)
	for range n {
		x := r.NewPoint()
		if ok, walked := r.Sample(rng, x); !ok || !walked || !r.Feasible(x) {
			t.Fatalf("got %v: found %v, walked %v", x, ok, walked)
		}
		points = append(points, x)
	}
	return points
}

// A known body has quantities of a point that each follow a beta distribution.
type known struct {
	space      space.Space
	quantities func(x []float64) []float64
	law        func(i int) distuv.Beta
}

func simplex(n int) known {
	sp := space.Cube(n)
	limit(&sp, slices.Repeat([]float64{1}, n), math.Inf(-1), 1)
	return known{sp, func(x []float64) []float64 { return append(x, 1-floats.Sum(x)) }, func(int) distuv.Beta { return distuv.Beta{Alpha: 1, Beta: float64(n)} }}
}

func orderChain(n int) known {
	sp := space.Cube(n)
	for i := range n - 1 {
		limit(&sp, append(make([]float64, i), 1, -1), math.Inf(-1), 0)
	}
	return known{sp, slices.Clone[[]float64], func(i int) distuv.Beta { return distuv.Beta{Alpha: float64(i + 1), Beta: float64(n - i)} }}
}

// sliver is a simplex with random faces, of which half are about 1e-3 from the far corner and half 1e-7.
func sliver(n int) known {
	rng, sp := rand.New(rand.NewPCG(3, 4)), space.Cube(n)
	rows, corners, sum := make([][]float64, n), make([]float64, n), make([]float64, n)
	for i := range rows {
		height := 1e-3
		if i%2 == 0 {
			height = 1e-7
		}
		for range n {
			rows[i] = append(rows[i], rng.NormFloat64()/height)
		}
		corners[i] = floats.Sum(rows[i]) / 2
		limit(&sp, rows[i], corners[i], math.Inf(1))
		floats.Add(sum, rows[i])
	}
	limit(&sp, sum, math.Inf(-1), floats.Sum(corners)+1)
	return known{sp, func(x []float64) (y []float64) {
		for i, row := range rows {
			y = append(y, floats.Dot(row, x)-corners[i])
		}
		return y
	}, simplex(n).law}
}

// worstMoment returns by how many standard errors the worst of the first two moments of any quantity is out.
func (k known) worstMoment(points [][]float64) (worst float64) {
	columns := make([][]float64, len(k.quantities(points[0])))
	for _, x := range points {
		for i, y := range k.quantities(x) {
			columns[i] = append(columns[i], y)
		}
	}
	for i, first := range columns {
		law, second := k.law(i), make([]float64, len(first))
		for j, y := range first {
			second[j] = (y - law.Mean()) * (y - law.Mean())
		}
		for want, values := range map[float64][]float64{law.Mean(): first, law.Variance(): second} {
			mean, deviation := stat.MeanStdDev(values, nil)
			worst = max(worst, math.Abs(mean-want)/stat.StdErr(deviation, float64(len(values))))
		}
	}
	return worst
}

func TestWalkMatchesKnownMoments(t *testing.T) {
	for name, body := range map[string]func(int) known{"simplex": simplex, "order chain": orderChain, "sliver": sliver} {
		for _, n := range []int{3, 10, 30} {
			t.Run(fmt.Sprint(name, "/", n), func(t *testing.T) {
				t.Parallel()
				k := body(n)
				r, w := walking(t, k.space)
				right, sweeps := k.worstMoment(samples(t, r, 10_000)), w.sweeps
				// The wrong sampler takes one sweep from one place.
				w.sweeps, w.pool = 1, slices.Repeat(w.pool[:1], poolSize)
				wrong := k.worstMoment(samples(t, r, 10_000))
				t.Logf("%.1f standard errors after %d sweeps; for a wrong sampler %.1f", right, sweeps, wrong)
				if right > 4 || wrong < 6 {
					t.Error("want at most 4, and at least 6")
				}
			})
		}
	}
}

// fit returns the p-value of a chi-squared test of some points against the weights of all that there are.
func fit(points [][]float64, weights map[string]float64) float64 {
	counts, total, square := map[string]float64{}, 0.0, 0.0
	for _, x := range points {
		counts[fmt.Sprint(x)]++
	}
	for _, w := range weights {
		total += w
	}
	for key, w := range weights {
		want := w / total * float64(len(points))
		square += (counts[key] - want) * (counts[key] - want) / want
	}
	return distuv.ChiSquared{K: float64(len(weights) - 1)}.Survival(square)
}

func TestWalkOnLevelsMatchesBruteForce(t *testing.T) {
	integer, logInteger := space.Parameter{Upper: 6, Step: 1}, space.Parameter{Lower: 1, Upper: 6, Step: 1, Log: true}
	listed := space.Parameter{Levels: []float64{0, 1, 2, 4, 6}}
	for name, c := range map[string]struct {
		parameters   []space.Parameter
		coefficients []float64
		lower, upper float64
	}{
		"equality":     {[]space.Parameter{integer, integer, integer, integer}, []float64{3, 5, -7, 2}, 11, 11},
		"log integers": {[]space.Parameter{logInteger, logInteger, logInteger, integer}, []float64{1, 1, 1, 1}, 9, 9},
		"listed":       {[]space.Parameter{listed, listed, listed, listed}, []float64{1, 1, 1, 1}, 8, 9},
	} {
		sp := space.Cube(4)
		for i, p := range c.parameters {
			p.Name = sp.Parameters[i].Name
			sp.Parameters[i] = p
		}
		limit(&sp, c.coefficients, c.lower, c.upper)
		weights := map[string]float64{}
		for code := range 7 * 7 * 7 * 7 {
			x, weight := []float64{float64(code % 7), float64(code / 7 % 7), float64(code / 49 % 7), float64(code / 343)}, 1.0
			for i, p := range c.parameters {
				if x[i] < p.Lower || p.Levels != nil && !slices.Contains(p.Levels, x[i]) {
					weight = 0
				} else if p.Log {
					weight *= math.Log((x[i] + 0.5) / (x[i] - 0.5))
				}
			}
			if sum := floats.Dot(x, c.coefficients); weight > 0 && sum >= c.lower && sum <= c.upper {
				weights[fmt.Sprint(x)] = weight
			}
		}
		r, w := walking(t, sp)
		right := fit(samples(t, r, 10_000), weights)
		w.sweeps = 0 // which leaves the pool alone
		if wrong := fit(samples(t, r, 10_000), weights); right < 1e-3 || wrong > 1e-5 {
			t.Errorf("%s: p = %.2g, and %.2g for a wrong sampler", name, right, wrong)
		}
	}
}

// Where rejection works too, the walk must agree with it.
func TestWalkOnLogScalesAndMixedAxesMatchesRejection(t *testing.T) {
	logarithmic := space.Parameter{Lower: 1e-3, Upper: 1, Log: true}
	for name, parameters := range map[string][]space.Parameter{
		"log":   {logarithmic, logarithmic, logarithmic},
		"mixed": {{Upper: 1, Step: 0.1}, {Levels: []float64{0, 0.1, 0.15, 0.7}}, logarithmic, {Upper: 0.3}, {Upper: 0.2}},
	} {
		sp := space.Cube(len(parameters))
		for i, p := range parameters {
			p.Name = sp.Parameters[i].Name
			sp.Parameters[i] = p
		}
		limit(&sp, slices.Repeat([]float64{1}, len(parameters)), 1, 1)
		exact, err := New(sp)
		if err != nil || exact.Walks {
			t.Fatalf("%s: no exact sampler: %v", name, err)
		}
		const n = 5000
		worst := func(points [][]float64) (distance float64) {
			rng, x := rand.NewPCG(5, 6), exact.NewPoint()
			for d := range parameters {
				var got, want []float64
				for _, p := range points {
					exact.Sample(rng, x)
					got, want = append(got, p[d]), append(want, x[d])
				}
				distance = max(distance, stat.KolmogorovSmirnov(slices.Sorted(slices.Values(got)), nil, slices.Sorted(slices.Values(want)), nil))
			}
			return distance * math.Sqrt(n/2)
		}
		r, w := walking(t, sp)
		right := worst(samples(t, r, n))
		for i := range w.directions {
			w.directions[i].uneven, w.directions[i].leaders = nil, nil // as if all scales were linear
		}
		if wrong := worst(samples(t, r, n)); right > 2 || wrong < 4 {
			t.Errorf("%s: the distance is %.2g, and %.2g for a wrong sampler", name, right, wrong)
		}
	}
}

// Rough turns from rejection to a short walk, which is still close to the measure.
func TestRoughIsQuickerAndClose(t *testing.T) {
	const n, side = 9, 0.25
	sp := space.Cube(n)
	for i := range n - 1 {
		limit(&sp, append(make([]float64, i), 1, -0.9), 0.05-side/2, 0.05+side/2)
	}
	r, err := New(sp)
	if err != nil {
		t.Fatal(err)
	}
	rough := r.Rough()
	if r.Walks || !r.Thin() || 10*rough.Work > r.Work {
		t.Fatalf("the work is %d beside %d, and Walks is %v", rough.Work, r.Work, r.Walks)
	}
	miss := func() float64 {
		var steps []float64
		for _, x := range samples(t, rough, 2000) {
			steps = append(steps, x[2]-0.9*x[3])
		}
		return math.Abs(stat.StdDev(steps, nil)/(side/math.Sqrt(12)) - 1)
	}
	right := miss()
	// The wrong sampler does not walk, and starts from one of two places.
	w := rough.bodies[0].blocks[0].walk
	w.sweeps, w.pool = 0, slices.Repeat(w.pool[:2], poolSize/2)
	if wrong := miss(); right > 0.1 || wrong <= 0.1 {
		t.Errorf("the steps' deviation is out by a share of %v, and for a wrong sampler by %v", right, wrong)
	}
}
