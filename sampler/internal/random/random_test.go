package random

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat/distuv"
)

// pairs returns the p-value of a chi-squared test that pair(i) is uniform on the unit square.
func pairs(pair func(i uint64) (a, b float64)) float64 {
	const side, n = 32, 1 << 20
	var counts [side * side]float64
	for i := range uint64(n) {
		a, b := pair(i)
		counts[int(a*side)*side+int(b*side)]++
	}
	chi2, expected := 0.0, float64(n/len(counts))
	for _, c := range counts {
		chi2 += (c - expected) * (c - expected) / expected
	}
	return distuv.ChiSquared{K: side*side - 1}.Survival(chi2)
}

func TestNeighboursAreIndependent(t *testing.T) {
	for _, c := range []struct {
		seek func(rng *rand.PCG, seed, number uint64)
		good bool
	}{{Seek, true}, {func(rng *rand.PCG, seed, number uint64) { rng.Seed(0, seed+number/2) }, false}} {
		var rng rand.PCG
		first := func(seed, number uint64) float64 {
			c.seek(&rng, seed, number)
			return Uniform(&rng)
		}
		p := min(
			pairs(func(i uint64) (a, b float64) { return first(2*i, 0), first(2*i+1, 0) }),
			pairs(func(i uint64) (a, b float64) { return first(0, 2*i), first(0, 2*i+1) }),
			pairs(func(i uint64) (a, b float64) { return first(i, 0), first(i, 1) }),
			pairs(func(i uint64) (a, b float64) { return first(i, 0), Uniform(&rng) }),
		)
		if p > 1e-3 != c.good {
			t.Errorf("p = %g where the seeding is good: %v", p, c.good)
		}
	}
}

func TestTable(t *testing.T) {
	table := NewTable([]float64{math.Inf(-1), -5000, math.Inf(-1), -5000 + math.Log(3), math.Inf(-1)})
	var counts [5]float64
	for rng := rand.NewPCG(1, 2); counts[1]+counts[3] < 10000; {
		counts[table.Draw(rng)]++
	}
	if counts[0]+counts[2]+counts[4] > 0 || math.Abs(counts[1]-2500) > 150 || math.Abs(table.LogTotal()+5000-math.Log(4)) > 1e-9 {
		t.Errorf("counts %v, total %v", counts, table.LogTotal())
	}
}
