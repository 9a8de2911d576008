package sampler_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

type measure func(*rand.Rand) []float64

// shares returns n that sum to 1, from as many random numbers. Exponential ones make them uniform.
func shares(n int, number func() float64) []float64 {
	x := make([]float64, n)
	for i := range x {
		x[i] = number()
	}
	floats.Scale(1/floats.Sum(x), x)
	return x
}

// nearly returns the measure of a space whose equalities are thin slabs, which rejection can reach.
func nearly(sp space.Space, thickness float64) measure {
	slabs := space.Space{Parameters: sp.Parameters}
	for _, c := range sp.Constraints {
		var coefficients []float64
		for _, p := range sp.Parameters {
			coefficients = append(coefficients, c.Coefficients[p.Name])
		}
		slabs = below(below(slabs, c.Upper+thickness/2, coefficients...), thickness/2-c.Upper, negated(coefficients)...)
	}
	return remembered(func(rng *rand.Rand) []float64 { return uniformPoint(rng, slabs) })
}

// remembered draws from a sample of a measure that is too dear to draw from each time.
func remembered(m measure) measure {
	var sample [][]float64
	return func(rng *rand.Rand) []float64 {
		if len(sample) < 3000 {
			sample = append(sample, m(rng))
			return sample[len(sample)-1]
		}
		return sample[rng.IntN(len(sample))]
	}
}

func sparse(parts int, size func(*rand.Rand) int, values func(rng *rand.Rand, n int) []float64) measure {
	return func(rng *rand.Rand) []float64 {
		x := make([]float64, parts)
		copy(x, values(rng, size(rng)))
		rng.Shuffle(parts, func(i, j int) { x[i], x[j] = x[j], x[i] })
		return x
	}
}

func of(sp space.Space) measure {
	return func(rng *rand.Rand) []float64 { return uniformPoint(rng, sp) }
}

// byMeasure is a sampler that follows V as it should, over any measure.
func (c lawCase) byMeasure(m measure) func(uint64) [][]float64 {
	return func(seed uint64) (design [][]float64) {
		rng := rand.New(rand.NewPCG(seed, 3))
		sites, units := make([][]float64, 400), make([][]float64, 400)
		for i := range sites {
			sites[i] = m(rng)
			units[i] = unitOf(c.space, sites[i])
		}
		p := newPosterior(c.covariance(), 0, units, c.n)
		for range c.n {
			i := pickWeighted(rng, p.variance, 1)
			p.observe(i)
			design = append(design, sites[i])
		}
		return design
	}
}

// Each kind has a right measure, by brute force, and a wrong one that a sampler could easily have.
func TestLawOfEachKindOfSpace(t *testing.T) {
	unit, logarithmic := space.Parameter{Upper: 1}, space.Parameter{Lower: 0.01, Upper: 1, Log: true}
	uneven := spaceOf(levels(1, 2, 3, 4, 10), space.Parameter{Levels: []float64{16, 32, 256}, Log: true}, unit)
	uneven = below(uneven, 400, 20, 1)
	tree := branches()
	listed := rising(repeated(levels(1, 2, 3, 5, 8, 9), 6))
	doses := equal(repeated(levels(0, 5, 20, 50), 7), 100, slices.Repeat([]float64{1}, 7)...)
	stepped := rising(repeated(space.Parameter{Lower: 1, Upper: 6, Step: 1}, 6))
	logMixture, twice := equal(spaceOf(logarithmic, logarithmic, logarithmic), 1, 1, 1, 1), equal(mixture(4), 2.2, 1, 2, 3, 4)
	// x3 exists only where x1 is 1, and there it leaves x2 little room.
	limited := below(spaceOf(space.Parameter{Upper: 1, Step: 1}, unit, when(unit, "x1", 1)), 1, 0, 1, 3)
	sorted := func(m measure) measure {
		return func(rng *rand.Rand) []float64 { return slices.Sorted(slices.Values(m(rng))) }
	}
	between := func(least, most int) func(*rand.Rand) int {
		return func(rng *rand.Rand) int { return least + rng.IntN(most-least+1) }
	}
	evenShares := func(rng *rand.Rand, n int) []float64 { return shares(n, rng.ExpFloat64) }
	anyValues := func(rng *rand.Rand, n int) []float64 { return uniformPoint(rng, space.Cube(n)) }
	solved := func(power float64) measure { // for the middle two, which the sampler does not do
		return func(rng *rand.Rand) []float64 {
			for {
				x1, x4 := math.Pow(rng.Float64(), power), math.Pow(rng.Float64(), power*power)
				x3 := 0.2 + x1 - 2*x4
				if x := []float64{x1, 1 - x1 - x3 - x4, x3, x4}; slices.Min(x) >= 0 {
					return x
				}
			}
		}
	}
	for _, c := range []struct {
		name         string
		space        space.Space
		length       float64
		right, wrong measure
	}{
		{"levels", uneven, 0.4, of(uneven), func(rng *rand.Rand) []float64 { // the level nearest to a uniform number
			x := uniformPoint(rng, uneven)
			x[0] = []float64{2, 3, 4, 4, 4, 10, 10, 10}[rng.IntN(8)]
			return x
		}},
		{"conditions", tree, 0.25, of(tree), func(rng *rand.Rand) []float64 { // by the number of levels in a branch
			for {
				if x := uniformPoint(rng, tree); x[0] == 1 || rng.IntN(20) == 0 {
					return x
				}
			}
		}},
		{"condition in a constraint", limited, 0.25, func(rng *rand.Rand) []float64 {
			for parent := float64(rng.IntN(2)); ; {
				if x := uniformPoint(rng, limited); x[0] == parent {
					return x
				}
			}
		}, of(limited)},
		{"mixture", mixture(3), 0.25, func(rng *rand.Rand) []float64 { return evenShares(rng, 3) },
			func(rng *rand.Rand) []float64 { return shares(3, rng.Float64) }},
		{"mixture on log scales", logMixture, 0.3, nearly(logMixture, 0.008), func(rng *rand.Rand) []float64 { // the last is what is left
			for {
				x := uniformPoint(rng, spaceOf(logarithmic, logarithmic))
				if rest := 1 - x[0] - x[1]; rest > 0.01 {
					return append(x, rest)
				}
			}
		}},
		{"two equalities", twice, 0.15, solved(1), solved(1.5)},
		{"at most", atMost(space.Cube(5), 2), 0.4, sparse(5, between(0, 2), anyValues), sparse(5, between(2, 2), anyValues)},
		{"at most, in a mixture", atMost(mixture(6), 3), 0.4, sparse(6, between(1, 3), evenShares), sparse(6, between(3, 3), evenShares)},
		{"order", rising(space.Cube(5)), 0.35, sorted(of(space.Cube(5))), func(rng *rand.Rand) []float64 {
			return floats.CumSum(make([]float64, 6), shares(6, rng.Float64))[:5]
		}},
		{"order on log scales", rising(repeated(logarithmic, 5)), 0.35, sorted(of(repeated(logarithmic, 5))), sorted(of(repeated(space.Parameter{Lower: 0.01, Upper: 1}, 5)))},
		{"order of listed levels", listed, 0.3, remembered(of(listed)), sorted(of(space.Space{Parameters: listed.Parameters}))},
		{"sum of listed levels", doses, 0.8, remembered(of(doses)), remembered(func(rng *rand.Rand) []float64 { // no fives
			return uniformPoint(rng, equal(repeated(levels(0, 20, 50), 7), 100, slices.Repeat([]float64{1}, 7)...))
		})},
		{"order of levels", stepped, 0.5, remembered(of(stepped)), sorted(of(space.Space{Parameters: stepped.Parameters}))},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			law := lawCase{space: c.space, settings: kernel(kernels.SE, c.length), n: 20, total: 2000, sites: 500, site: c.right}
			right, byRoot := law.pValues(t)
			law.draw = law.byMeasure(c.wrong)
			byMeasure, _ := law.pValues(t)
			t.Logf("p = %.2g; for a wrong density %.2g, and for a wrong measure %.2g", right, byRoot, byMeasure)
			if right < acceptAbove || max(byRoot, byMeasure) > rejectBelow {
				t.Errorf("want p above %g for the sampler, and below %g for the wrong ones", acceptAbove, rejectBelow)
			}
		})
	}
}

func TestLawOfStructuredSpacesAtLowVarianceAndWithAQuality(t *testing.T) {
	// Sorted shares are as good as a simplex, but no group draws them.
	ranked := rising(mixture(12))
	two := spaceOf(space.Parameter{Categories: []string{"a", "b"}}, whenNamed(space.Parameter{Upper: 1}, "x1", "a"), space.Parameter{Upper: 1})
	believing := kernel(kernels.SE, 0.15)
	believing.Mixture = []sampler.Gaussian{{Weight: 1, Mean: []float64{0, 0.3, 0.6}, Widths: []float64{0.1}}}
	belief := func(u []float64) float64 {
		along := textbook(kernels.SE, (u[1]-0.3)/0.1)
		if u[0] == 1 {
			along = 0.1 * math.Sqrt(2*math.Pi) // its mean
		}
		return along * textbook(kernels.SE, (u[2]-0.6)/0.1)
	}
	onShares := kernel(kernels.SE, 0.15)
	onShares.Mixture = []sampler.Gaussian{{Weight: 1, Mean: []float64{0.5, 0.4, 0.2}, Widths: []float64{0.15}}}
	evenShares := func(rng *rand.Rand) []float64 { return shares(3, rng.ExpFloat64) }
	testLaw(t,
		lawCase{name: "chain", space: ranked, settings: kernel(kernels.SE, 0.12), n: 25, total: 750, engine: sampler.MarkovChain, site: func(rng *rand.Rand) []float64 {
			return slices.Sorted(slices.Values(shares(12, rng.ExpFloat64)))
		}},
		lawCase{name: "conditions, low variance", space: two, settings: kernel(kernels.Matern52, 4), n: 50},
		lawCase{name: "conditions, quality", space: two, settings: believing, n: 20, quality: belief},
		lawCase{name: "mixture, quality", space: mixture(3), settings: onShares, n: 15, site: evenShares, quality: func(u []float64) float64 {
			return textbook(kernels.SE, floats.Distance(u, onShares.Mixture[0].Mean, 2)/0.15)
		}},
		lawCase{name: "mixture, low variance", space: mixture(3), settings: kernel(kernels.Matern52, 5), n: 40, site: evenShares},
	)
}
