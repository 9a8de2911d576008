package lowrank

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

// checkBox compares a draw, its CDF and the mean variance with brute force.
func checkBox(t *testing.T, s setup, m *Model, box geom.Box, u []float64, tolerance float64) {
	t.Helper()
	x, variance, err := m.Quantile(t.Context(), box, u)
	if err != nil {
		t.Fatal(err)
	}
	near(t, "variance", variance, m.Variance(x), 0)
	got, err := m.CDF(t.Context(), box, x)
	if err != nil {
		t.Fatal(err)
	}
	g := newGrid(s, box, []int{60, 6, 2}[s.dim-1])
	for d, want := range g.cdf(m.Variance, x) {
		if x[d] < g.lower[d] || x[d] > g.upper[d] {
			t.Errorf("%v is outside %v", x, box)
		}
		near(t, fmt.Sprint("CDF ", d, " in ", box), got[d], want, tolerance)
		if width := g.upper[d] - g.lower[d]; width > 0 {
			near(t, "CDF of the quantile", got[d], u[d], 1e-12+1e-15/width)
		}
	}
	z, _ := m.MeanVariance(t.Context(), box)
	near(t, "Z / brute force", z/g.mean(m.Variance, nil, g.upper[0]), 1, 10*tolerance)
}

func TestCDFMatchesBruteForce(t *testing.T) {
	eachStage(t, 20, func(t *testing.T, s setup, m *Model, points [][]float64, rng *rand.Rand) {
		part := geom.Box{Lower: []float64{0.23, 0, 0.5}[:s.dim], Upper: []float64{0.61, 0.3, 1}[:s.dim]}
		fixed := geom.Box{Lower: slices.Clone(part.Lower), Upper: slices.Clone(part.Upper)}
		fixed.Upper[s.dim/2] = fixed.Lower[s.dim/2]
		// Beside a point held, V is at the floor however large it is elsewhere.
		tiny := geom.Box{Lower: points[0], Upper: slices.Clone(points[0])}
		floats.AddConst(1e-6, tiny.Upper)
		for _, box := range []geom.Box{{}, part, fixed, tiny} {
			checkBox(t, s, m, box, uniforms(rng, s.dim), 1e-8)
		}
	})
}

// Given the first coordinate, V is at the floor, though its mean is of order 1.
func TestCDFOnASaturatedLine(t *testing.T) {
	s := fourierOf(kernels.SE, 40, 0.3, 0.3)
	m := New(s.features(t), 1e-12)
	line := geom.Box{Lower: []float64{0.3, 0}, Upper: []float64{0.3, 1}}
	draw(t, m, rand.New(rand.NewPCG(1, 1)), line, 12)
	x := []float64{0.3, 0.4}
	got, err := m.CDF(t.Context(), geom.Box{}, x)
	if err != nil || m.Variance(x) > 1e-10 {
		t.Fatal(err, m.Variance(x))
	}
	near(t, "CDF", got[1], newGrid(s, line, 20).cdf(m.Variance, x)[1], 1e-8)
}

func TestExtremeSettings(t *testing.T) {
	var all []setup
	for _, base := range []kernels.Family{kernels.SE, kernels.ProductMatern12, kernels.ProductMatern52} {
		for _, l := range []float64{1e-9, 1e-3, 0.03, 30, 1e9} {
			for _, rank := range []int{1, 2, 9} {
				all = append(all, nystromOf(base, rank, l), fourierOf(base, rank, l), nystromOf(base, rank, l, 0.3, l), fourierOf(base, rank, 0.3, l))
			}
		}
	}
	for degree := 1; degree <= order; degree++ {
		all = append(all, polynomial(degree, 1))
	}
	wide := slices.Repeat([]float64{2}, 300)
	all = append(all, polynomial(1, 100), nystromOf(kernels.SE, 16, wide...), fourierOf(kernels.SE, 16, wide...))
	for _, s := range all {
		t.Run(fmt.Sprintf("%.60v", s), func(t *testing.T) {
			m, rng := New(s.features(t), 1e-12), rand.New(rand.NewPCG(1, 1))
			draw(t, m, rng, geom.Box{}, 12)
			for _, u := range [][]float64{uniforms(rng, s.dim), make([]float64, s.dim), slices.Repeat([]float64{1}, s.dim)} {
				x, _, err := m.Quantile(t.Context(), geom.Box{}, u)
				if err != nil || !(floats.Min(x) >= 0 && floats.Max(x) <= 1) {
					t.Fatal(x, err)
				}
				got, _ := m.CDF(t.Context(), geom.Box{}, x)
				near(t, "error of the round trip", floats.Distance(got, u, math.Inf(1)), 0, 1e-6)
			}
		})
	}
}

func TestQuantileInvertsCDF(t *testing.T) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(t *rapid.T) {
		dim := rapid.IntRange(1, 3).Draw(t, "dim")
		vector := func(lower, upper float64) *rapid.Generator[[]float64] {
			return rapid.SliceOfN(rapid.Float64Range(lower, upper), dim, dim)
		}
		k := kernels.Kernel{
			Family:       rapid.SampledFrom([]kernels.Family{kernels.Nystrom, kernels.Fourier}).Draw(t, "family"),
			Base:         rapid.SampledFrom([]kernels.Family{kernels.SE, kernels.ProductMatern12, kernels.ProductMatern52}).Draw(t, "base"),
			Rank:         rapid.IntRange(1, 30).Draw(t, "rank"),
			Lengthscales: vector(0.001, 10).Draw(t, "lengthscales"),
		}
		f, err := NewFeatures(k, dim)
		if err != nil {
			t.Fatal(err)
		}
		m := New(f, 1e-12)
		for _, x := range rapid.SliceOfN(vector(-0.5, 1.5), 0, 60).Draw(t, "points") {
			m.Append(x)
		}
		box := geom.Box{Lower: vector(0, 0.4999).Draw(t, "lower"), Upper: vector(0.5, 1).Draw(t, "upper")}
		u := vector(0, 1).Draw(t, "u")
		x, _, err := m.Quantile(t.Context(), box, u)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := m.CDF(t.Context(), box, x); err != nil || !floats.EqualApprox(got, u, 1e-9) {
			t.Fatalf("the CDF at %v is %v, %v", x, got, err)
		}
	})
}

// With N = F polynomials the draws are a projection process, under which
// Σ f(x)/k(x, x) is unbiased. Uniform points show that the test has power.
func TestPolynomialEstimatorIsUnbiased(t *testing.T) {
	f, rng := polynomial(2, 2).features(t), rand.New(rand.NewPCG(1, 1))
	score := func(design func() [][]float64) float64 {
		estimates := make([]float64, 2000)
		for i := range estimates {
			for _, x := range design() {
				estimates[i] += math.Exp(x[0]+x[1]) / f.diagonal(x)
			}
		}
		mean, std := stat.MeanStdDev(estimates, nil)
		return math.Abs(mean-(math.E-1)*(math.E-1)) / stat.StdErr(std, float64(len(estimates)))
	}
	if z := score(func() [][]float64 { return draw(t, New(f, 1e-12), rng, geom.Box{}, f.rank) }); z > 3 {
		t.Errorf("draws are off by %.1f standard errors", z)
	}
	if z := score(func() [][]float64 { return slices.Collect(slices.Chunk(uniforms(rng, 2*f.rank), 2)) }); z < 10 {
		t.Errorf("uniform points are off by only %.1f standard errors", z)
	}
}

// coarse is a basis that claims to need a single panel.
type coarse struct{ basis }

func (coarse) breaks() []float64 { return []float64{0, 1} }

func TestErrors(t *testing.T) {
	m := New(fourierOf(kernels.SE, 60, 0.01).features(t), 1e-12)
	draw(t, m, rand.New(rand.NewPCG(1, 1)), geom.Box{}, 30)
	u := []float64{0.5}
	if _, _, err := m.Quantile(t.Context(), geom.Box{Lower: []float64{0.5}, Upper: []float64{1.5}}, u); err == nil {
		t.Error("a box beyond the cube was accepted")
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	part := geom.Box{Lower: []float64{0.1}, Upper: []float64{0.9}}
	for _, box := range []geom.Box{{}, part} {
		if _, _, err := m.Quantile(ctx, box, u); !errors.Is(err, context.Canceled) {
			t.Errorf("cancelled in %v: got %v", box, err)
		}
	}
	m.features.coords[0].basis = coarse{m.features.coords[0].basis}
	if _, _, err := m.Quantile(t.Context(), part, u); !errors.Is(err, ErrInaccurate) {
		t.Errorf("unresolved density: got %v", err)
	}
}
