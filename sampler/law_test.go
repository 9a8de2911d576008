package sampler_test

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/space"
)

// The test of the law: for each drawn point, estimate by brute force the chance that a right draw
// would have had a lower density, and a lower value of one coordinate. Under the law those chances
// are independent and uniform, which a Kolmogorov-Smirnov test checks.
type lawCase struct {
	name     string
	space    space.Space
	settings sampler.Settings
	n        int
	options  sampler.DrawOptions
	given    []sampler.Point
	// Optional.
	total, sites int                           // points to draw in all, and sites of the brute force
	site         func(*rand.Rand) []float64    // the base measure
	quality      func(unit []float64) float64  // a factor on the density
	engine       sampler.Engine                // of the last point
	draw         func(seed uint64) [][]float64 // in place of the sampler
}

// uniformity returns the p-value of a Kolmogorov-Smirnov test.
func uniformity(chances []float64) float64 {
	slices.Sort(chances)
	n, d := float64(len(chances)), 0.0
	for i, c := range chances {
		d = max(d, c-float64(i)/n, float64(i+1)/n-c)
	}
	return min(1, 2*math.Exp(-2*n*d*d))
}

// chanceBelow returns the weight of the sites whose score is below that of one site, with ties split at random.
func chanceBelow(rng *rand.Rand, weights, scores []float64, site int) float64 {
	below, tie, at := 0.0, rng.Float64(), scores[site]
	for i, w := range weights {
		if s := scores[i]; math.Abs(s-at) <= 1e-9*math.Abs(at) {
			below += tie * w
		} else if s < at {
			below += w
		}
	}
	return below / floats.Sum(weights)
}

func pickWeighted(rng *rand.Rand, weights []float64, power float64) int {
	sums := make([]float64, len(weights))
	for i, w := range weights {
		sums[i] = 1
		for range int(4 * power) { // far quicker than math.Pow
			sums[i] *= math.Sqrt(math.Sqrt(w))
		}
	}
	floats.CumSum(sums, sums)
	i, _ := slices.BinarySearch(sums, rng.Float64()*sums[len(sums)-1])
	return i
}

func (c lawCase) covariance() covariance {
	k := c.settings.Kernel
	if !k.Family.FiniteRank() {
		return stationaryKernel(c.space, k)
	}
	// The features have tests of their own. One observation under unit noise reveals their kernel.
	if k.Family != kernels.Polynomial {
		k.Base = cmp.Or(k.Base, kernels.SE)
	}
	features := must(lowrank.NewFeatures(k, len(c.space.Parameters)))
	prior := lowrank.New(features, 1)
	var anchor []float64
	var mean *lowrank.Mean
	return func(a, b []float64) float64 {
		if &a[0] == &b[0] {
			return prior.Variance(a) - 1
		}
		if !slices.Equal(anchor, b) {
			m := lowrank.New(features, 1)
			m.Append(b)
			anchor, mean = b, must(m.Mean(context.Background(), [][]float64{b}, []float64{prior.Variance(b)}))
		}
		return mean.At([][]float64{a})[0]
	}
}

func (c lawCase) design(t *testing.T, seed uint64) [][]float64 {
	if c.draw != nil {
		return c.draw(seed)
	}
	s := must(sampler.New(c.space, seed, c.settings))
	must(s.Add(c.given...))
	points, err := s.Draw(t.Context(), c.n, &c.options)
	check(t, err)
	if last := points[c.n-1].Engine; c.engine != sampler.Auto && last != c.engine {
		t.Errorf("the last point came from %v, want %v", last, c.engine)
	}
	design := coordinates(points)
	for i, x := range design {
		if !feasible(c.space, x) || slices.ContainsFunc(design[:i], func(y []float64) bool { return slices.Compare(x, y) == 0 }) {
			t.Fatalf("point %d, %v, is outside the space or a repeat", i, x)
		}
	}
	return design
}

// place tells the points of a finite space apart, despite rounding.
func place(u []float64) (key [8]float32) {
	for d := range min(len(u), len(key)) {
		key[d] = float32(u[d])
	}
	return key
}

// pValues tests the designs of c. It also tests a wrong sampler that faces the same
// densities, but draws in proportion to their square root.
func (c lawCase) pValues(t *testing.T) (right, wrong float64) {
	rng := rand.New(rand.NewPCG(1, 2))
	sites, dim, k := cmp.Or(c.sites, 1000), len(c.space.Parameters), c.covariance()
	var byDensity, byCoordinate, wrongByDensity []float64
	for seed := range uint64(max(1, cmp.Or(c.total, 1000)/c.n)) {
		var units [][]float64
		for range sites {
			if c.site != nil {
				units = append(units, unitOf(c.space, c.site(rng)))
			} else {
				units = append(units, unitOf(c.space, uniformPoint(rng, c.space)))
			}
		}
		for _, x := range append(coordinates(c.given), c.design(t, seed)...) {
			units = append(units, unitOf(c.space, x))
		}
		quality := slices.Repeat([]float64{1}, len(units))
		columns, places := make([][]float64, dim), map[[8]float32][]int{}
		for i, u := range units {
			for d := range u {
				columns[d] = append(columns[d], u[d])
			}
			if places[place(u)] = append(places[place(u)], i); c.quality != nil {
				quality[i] = c.quality(u)
			}
		}
		p, density := newPosterior(k, c.settings.Noise, units, len(units)-sites), make([]float64, len(units))
		for i := sites; i < len(units); i++ {
			if i >= sites+len(c.given) {
				weights := floats.MulTo(density, p.variance, quality)[:sites]
				byDensity = append(byDensity, chanceBelow(rng, weights, density, i))
				byCoordinate = append(byCoordinate, chanceBelow(rng, weights, columns[i%dim], i))
				wrongByDensity = append(wrongByDensity, chanceBelow(rng, weights, density, pickWeighted(rng, weights, 0.5)))
			}
			p.observe(i)
			for _, j := range places[place(units[i])] {
				quality[j] = 0 // no draw repeats a point
			}
		}
	}
	return min(uniformity(byDensity), uniformity(byCoordinate)), uniformity(wrongByDensity)
}

func testLaw(t *testing.T, cases ...lawCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			right, wrong := c.pValues(t)
			t.Logf("p = %.2g; for a wrong sampler %.2g", right, wrong)
			if right < acceptAbove || wrong > rejectBelow {
				t.Errorf("want p above %g for the sampler, and below %g for the wrong one", acceptAbove, rejectBelow)
			}
		})
	}
}

func TestLawRejectsNearMisses(t *testing.T) {
	sp, right := space.Cube(2), kernel(kernels.SE, 0.1)
	byPower := func(power float64) func(uint64) [][]float64 {
		return func(seed uint64) (design [][]float64) {
			rng := rand.New(rand.NewPCG(seed, 3))
			sites := make([][]float64, 1500)
			for i := range sites {
				sites[i] = uniformPoint(rng, sp)
			}
			p := newPosterior(stationaryKernel(sp, right.Kernel), 0, sites, 100)
			for range 100 {
				i := pickWeighted(rng, p.variance, power)
				p.observe(i)
				design = append(design, sites[i])
			}
			return design
		}
	}
	byLengthscale := func(l float64) func(uint64) [][]float64 {
		return func(seed uint64) [][]float64 {
			return coordinates(must(must(sampler.New(sp, seed, kernel(kernels.SE, l))).Draw(context.Background(), 100, nil)))
		}
	}
	for name, draw := range map[string]func(uint64) [][]float64{
		"uniform": byPower(0), "V^0.75": byPower(0.75), "V^1.25": byPower(1.25),
		"long": byLengthscale(0.1 * math.Sqrt2), "short": byLengthscale(0.1 / math.Sqrt2),
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if p, _ := (lawCase{space: sp, settings: right, n: 100, total: 3000, draw: draw}).pValues(t); p > rejectBelow {
				t.Errorf("p = %.2g: the test lets a wrong sampler pass", p)
			}
		})
	}
}

func TestLawOfEachKernelAndEngine(t *testing.T) {
	box := spaceOf(space.Parameter{Lower: -5, Upper: 10}, space.Parameter{Lower: 1e-4, Upper: 1, Log: true})
	var cases []lawCase
	for f := kernels.SE; f <= kernels.ProductMatern52; f++ {
		c := lawCase{space: box, n: 25}
		lengthscales := []float64{0.25, 0.4}
		if f == kernels.Matern12 || f == kernels.ProductMatern12 {
			c.total, lengthscales = 2000, []float64{2, 4} // a rough kernel's V is nearly flat
		}
		for _, e := range []sampler.Engine{sampler.Thinning, sampler.InverseCDF} {
			if e == sampler.Thinning || f.Factorises(2) {
				c.name, c.settings, c.engine = fmt.Sprint(f, "/", e), by(e, kernel(f, lengthscales...)), e
				cases = append(cases, c)
			}
		}
	}
	testLaw(t, append(cases,
		lawCase{name: "figure 1", space: space.Cube(2), settings: kernel(kernels.SE, 0.1), n: 100},
		lawCase{name: "noise", space: space.Cube(2), settings: with(kernel(kernels.SE, 0.2), func(s *sampler.Settings) { s.Noise = 0.02 }), n: 25},
		lawCase{name: "matrix", space: box, settings: sampler.Settings{Kernel: kernels.Kernel{Matrix: []float64{0.09, 0.05, 0.05, 0.04}}}, n: 25},
	)...)
}

func TestLawAtLowVariance(t *testing.T) {
	inverse := sampler.InverseCDF
	testLaw(t,
		lawCase{name: "figure 1, right", space: space.Cube(2), settings: kernel(kernels.SE, 0.1, 0.5), n: 100, sites: 3000},
		lawCase{name: "2-d", space: space.Cube(2), settings: kernel(kernels.SE, 0.5, 0.6), n: 300, total: 1200, engine: inverse},
		lawCase{name: "1-d", space: space.Cube(1), settings: kernel(kernels.SE, 1), n: 50, total: 4000, sites: 500, engine: inverse},
		lawCase{name: "4-d", space: space.Cube(4), settings: kernel(kernels.SE, 5), n: 200, total: 600, sites: 3000, engine: inverse},
		lawCase{name: "envelope, radial", space: space.Cube(2), settings: kernel(kernels.Matern52, 3), n: 100, sites: 3000},
		lawCase{name: "envelope, rough", space: space.Cube(2), settings: kernel(kernels.Matern32, 100), n: 40, total: 600},
		lawCase{name: "envelope, floor", space: space.Cube(1), settings: by(sampler.Thinning, kernel(kernels.SE, 0.3)), n: 20},
		lawCase{name: "envelope, constraint", space: limitSum(space.Cube(2), 0, 1), settings: kernel(kernels.SE, 0.6), n: 40, total: 400},
		lawCase{name: "envelope, thin sum", space: limitSum(space.Cube(2), 0.9, 1), settings: kernel(kernels.Matern52, 4), n: 30},
	)
}

func TestLawOnSpaces(t *testing.T) {
	mixed := spaceOf(
		space.Parameter{Categories: []string{"a", "b", "c"}},
		space.Parameter{Lower: 1, Upper: 40, Step: 1, Log: true},
		space.Parameter{Lower: 3, Upper: 3},
		space.Parameter{Lower: 0.8, Upper: 1, Step: 0.05},
	)
	tenth := space.Parameter{Upper: 1, Step: 0.1}
	lower, upper := []float64{0.2, 0.5}, []float64{0.5, 0.7}
	inBox := func(rng *rand.Rand) []float64 { return []float64{0.2 + 0.3*rng.Float64(), 0.5 + 0.2*rng.Float64()} }
	rng := rand.New(rand.NewPCG(4, 5))
	candidates, weights := make([][]float64, 60), make([]float64, 60)
	weight := func(x []float64) float64 { return 0.05 + x[0]*x[0] }
	for i := range candidates {
		candidates[i] = uniformPoint(rng, space.Cube(2))
		weights[i] = weight(candidates[i])
	}
	among := lawCase{
		space: space.Cube(2), n: 25, options: sampler.DrawOptions{Candidates: candidates, Weights: weights},
		quality: weight, site: func(rng *rand.Rand) []float64 { return candidates[rng.IntN(60)] },
	}
	amongSaturated := among
	among.name, among.settings = "candidates", kernel(kernels.SE, 0.25)
	amongSaturated.name, amongSaturated.settings = "candidates, low variance", kernel(kernels.SE, 2)
	outside := pointsAt([]float64{0.1, 0.6}, []float64{0.55, 0.55}, []float64{0.3, 1.2})
	testLaw(t, among, amongSaturated,
		lawCase{name: "mixed", space: mixed, settings: kernel(kernels.Matern52, 1, 0.5, 1, 1), n: 30},
		lawCase{name: "mixed, product", space: mixed, settings: kernel(kernels.ProductMatern32, 1, 0.5, 1, 1), n: 30},
		lawCase{name: "mixed, low variance", space: mixed, settings: kernel(kernels.SE, 6), n: 40},
		lawCase{name: "sum of levels", space: limitSum(spaceOf(tenth, tenth, tenth, space.Parameter{Lower: 9.4, Upper: 9.4}), 0, 10), settings: kernel(kernels.SE, 0.3), n: 20},
		lawCase{name: "wide constraint", space: limitSum(space.Cube(3), 0.5, 2), settings: kernel(kernels.SE, 0.4), n: 25},
		lawCase{
			name: "simplex", space: limitSum(space.Cube(10), 0, 1), settings: kernel(kernels.SE, 0.5), n: 50,
			site: func(rng *rand.Rand) []float64 {
				x := make([]float64, 11)
				for i := range x {
					x[i] = rng.ExpFloat64()
				}
				floats.Scale(1/floats.Sum(x), x)
				return x[:10]
			},
		},
		lawCase{name: "box", space: space.Cube(2), settings: kernel(kernels.SE, 0.3), n: 25, given: outside, options: sampler.DrawOptions{Lower: lower, Upper: upper}, site: inBox},
		lawCase{name: "box, radial", space: space.Cube(2), settings: kernel(kernels.Matern52, 1), n: 25, given: outside, options: sampler.DrawOptions{Lower: lower, Upper: upper}, site: inBox},
	)
}

func TestLawOfFiniteRank(t *testing.T) {
	settings := func(k kernels.Kernel) sampler.Settings { return sampler.Settings{Kernel: k, Noise: 1e-6} }
	l := []float64{0.3, 0.4}
	testLaw(t,
		lawCase{name: "nystrom", space: space.Cube(2), settings: settings(kernels.Kernel{Family: kernels.Nystrom, Rank: 16, Lengthscales: l}), n: 20},
		lawCase{name: "fourier", space: space.Cube(2), settings: settings(kernels.Kernel{Family: kernels.Fourier, Rank: 16, Lengthscales: l}), n: 20},
		lawCase{name: "polynomial", space: space.Cube(2), settings: settings(kernels.Kernel{Family: kernels.Polynomial, Degree: 3}), n: 14},
	)
}

func TestLawWithQuality(t *testing.T) {
	mixture := []sampler.Gaussian{{Weight: 1, Mean: []float64{0.3, 0.3}, Widths: []float64{0.1, 0.15}}, {Weight: 3, Mean: []float64{0.9, 0.6}, Widths: []float64{0.2}}}
	belief := func(u []float64) (sum float64) {
		for _, g := range mixture {
			term := g.Weight
			for d := range u {
				w := g.Widths[d%len(g.Widths)]
				term *= textbook(kernels.SE, (u[d]-g.Mean[d])/w) / w
			}
			sum += term
		}
		return sum
	}
	believing := func(s sampler.Settings) sampler.Settings { s.Mixture = mixture; return s }
	cases := []lawCase{
		{name: "mixture", space: space.Cube(2), settings: believing(kernel(kernels.SE, 0.15)), n: 20, quality: belief},
		{name: "mixture, levels", space: spaceOf(space.Parameter{Upper: 1, Step: 0.1}, space.Parameter{Upper: 1}), settings: believing(kernel(kernels.SE, 0.15)), n: 20, quality: belief},
		{name: "mixture, thin sum", space: limitSum(space.Cube(2), 0.8, 1), settings: believing(kernel(kernels.SE, 0.1)), n: 10, quality: belief},
		{name: "mixture, low variance", space: space.Cube(2), settings: believing(kernel(kernels.SE, 0.7)), n: 30, total: 600, quality: belief},
	}
	for _, l := range []float64{0.15, 0.6} {
		c := lawCase{name: fmt.Sprint("wsabi ", l), space: space.Cube(2), settings: kernel(kernels.SE, l), n: 20, sites: 3000}
		c.settings.WSABI = true
		rng, k, n := rand.New(rand.NewPCG(6, 7)), c.covariance(), 12
		gram, roots := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil)
		for i := range n {
			x := uniformPoint(rng, c.space)
			c.given = append(c.given, sampler.Point{Coordinates: x, Value: belief(x), HasValue: true})
			roots.SetVec(i, math.Sqrt(belief(x)))
		}
		gram.Apply(func(i, j int, _ float64) float64 { return k(c.given[i].Coordinates, c.given[j].Coordinates) }, gram)
		var alpha mat.VecDense
		check(t, alpha.SolveVec(gram, roots))
		c.quality = func(u []float64) (mean float64) {
			for i, p := range c.given {
				mean += alpha.AtVec(i) * k(u, p.Coordinates)
			}
			return mean * mean
		}
		cases = append(cases, c)
	}
	testLaw(t, cases...)
}
