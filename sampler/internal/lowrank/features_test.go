package lowrank

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

func TestRank(t *testing.T) {
	for _, c := range []struct {
		setup
		rank  int
		field string
	}{
		{polynomial(1, 2047), 2048, ""},
		{polynomial(3, 4), 35, ""},
		{polynomial(511, 1), 512, ""},
		{nystromOf(kernels.Matern12, 512, 0.1), 512, ""},
		{fourierOf(kernels.SE, 2048, 1e-9, 1e9), 2048, ""},
		{nystromOf(kernels.ProductMatern12, 2048, 0.1, 0.2), 2048, ""},
		{polynomial(1, 2048), 0, "degree"},
		{polynomial(500, 1000), 0, "degree"},
		{polynomial(math.MaxInt, 2), 0, "degree"},
		{fourierOf(kernels.SE, 513, 0.1), 0, "rank"},
		{fourierOf(kernels.SE, math.MaxInt, 0.1, 0.1), 0, "rank"},
		{nystromOf(kernels.SE, 512, 1e-9), 0, "rank"},
	} {
		rank, err := Rank(c.Kernel, c.dim)
		var name string
		if e := (*field.Error)(nil); errors.As(err, &e) {
			name = e.Field
		}
		if rank != c.rank || name != c.field {
			t.Errorf("%v: got %d, %v", c.setup, rank, err)
		}
	}
}

// The kernel reproduces the polynomials of total degree p, and no others.
func TestPolynomialIsAProjection(t *testing.T) {
	s := polynomial(3, 3)
	f, g, x := s.features(t), newGrid(s, geom.Box{}, 1), []float64{0.2, 0.9, 0.4}
	phi := f.at(x)
	residual := func(p func(y []float64) float64) float64 {
		return g.mean(func(y []float64) float64 { return floats.Dot(phi, f.at(y)) * p(y) }, nil, 1) - p(x)
	}
	near(t, "residual of a cubic", residual(func(y []float64) float64 { return y[0]*y[1]*y[2] - 2*y[1]*y[1]*y[1] + y[2] + 1 }), 0, 1e-12)
	if r := residual(func(y []float64) float64 { return y[0] * y[0] * y[1] * y[1] }); math.Abs(r) < 1e-5 {
		t.Errorf("the residual of a quartic is %v", r)
	}
	near(t, "mean of k(x, x)", g.mean(f.diagonal, nil, 1), 20, 1e-12)
	near(t, "approximation error", f.ApproximationError(), 0, 0)
}

// What Nyström leaves out is the variance given its landmarks.
func TestNystromMatchesItsDefinition(t *testing.T) {
	for _, s := range []setup{nystromOf(kernels.SE, 10, 0.1), nystromOf(kernels.Matern32, 7, 0.3)} {
		f, oracle := s.features(t), newDense(s.base, 0, slices.Collect(slices.Chunk(landmarks(s.Rank), 1)))
		for x := range slices.Chunk([]float64{-0.1, 0, 0.37, 1}, 1) {
			near(t, "k(x, x)", f.diagonal(x), 1-oracle.variance(x), 1e-14)
		}
	}
}

func TestKernelConverges(t *testing.T) {
	for _, c := range []struct {
		base    kernels.Family
		lengths []float64
		rank    int
		want    float64
	}{
		{kernels.SE, []float64{0.1}, 64, 1e-14},
		{kernels.SE, []float64{10}, 32, 1e-14},
		{kernels.Matern12, []float64{0.3}, 128, 0.05},
		{kernels.Matern32, []float64{0.3}, 128, 1e-4},
		{kernels.Matern52, []float64{0.3}, 128, 1e-6},
		{kernels.SE, []float64{0.2, 0.2}, 512, 1e-10},
		{kernels.SE, []float64{0.1, 5}, 512, 1e-8},
		{kernels.ProductMatern52, []float64{0.5, 0.5}, 512, 1e-3},
		{kernels.SE, slices.Repeat([]float64{1}, 6), 512, 1e-2},
	} {
		for _, of := range []func(kernels.Family, int, ...float64) setup{nystromOf, fourierOf} {
			s := of(c.base, c.rank, c.lengths...)
			f := s.features(t)
			coarse, fine := of(c.base, c.rank/16, c.lengths...).features(t).ApproximationError(), f.ApproximationError()
			t.Logf("%v: %.1e, from %.1e", s, fine, coarse)
			if fine > c.want || fine > coarse/4 {
				t.Errorf("%v: the error is %.1e, from %.1e", s, fine, coarse)
			}
			rng := rand.New(rand.NewPCG(2, 2))
			for range 100 {
				a, b := uniforms(rng, s.dim), uniforms(rng, s.dim)
				near(t, "k", floats.Dot(f.at(a), f.at(b)), s.base(a, b).Float64(), 2*fine)
			}
		}
	}
}

func TestCDFConverges(t *testing.T) {
	for _, c := range []struct {
		length, want float64
		points       int
	}{{0.05, 1e-10, 12}, {0.2, 1e-6, 30}} { // the second is saturated
		exact := fourierOf(kernels.SE, 1, c.length)
		points := slices.Collect(slices.Chunk(uniforms(rand.New(rand.NewPCG(1, 1)), c.points), 1))
		oracle, g := newDense(exact.base, 1e-12, points), newGrid(exact, geom.Box{}, 40)
		probes := slices.Collect(slices.Chunk(evenBreaks(10), 1))
		var want []float64
		for _, x := range probes {
			want = append(want, g.cdf(oracle.variance, x)[0])
		}
		for _, of := range []func(kernels.Family, int, ...float64) setup{nystromOf, fourierOf} {
			var errs []float64
			for _, rank := range []int{5, 10, 15, 20, 30, 50, 100} {
				m := New(of(kernels.SE, rank, c.length).features(t), 1e-12)
				for _, x := range points {
					m.Append(x)
				}
				var worst float64
				for i, x := range probes {
					got, err := m.CDF(t.Context(), geom.Box{}, x)
					if err != nil {
						t.Fatal(err)
					}
					worst = max(worst, math.Abs(got[0]-want[i]))
				}
				errs = append(errs, worst)
			}
			t.Logf("%v: %.1e", of(kernels.SE, 100, c.length), errs)
			if errs[0] < 0.01 || errs[len(errs)-1] > c.want {
				t.Errorf("the errors are %.1e", errs)
			}
		}
	}
}

func BenchmarkNewFeatures(b *testing.B) {
	for _, s := range []setup{
		fourierOf(kernels.SE, 64, 0.2, 0.2), nystromOf(kernels.SE, 64, 0.02), nystromOf(kernels.SE, 2048, 0.1, 0.1, 0.1),
		fourierOf(kernels.SE, 512, 0.005), nystromOf(kernels.Matern52, 512, 0.01),
	} {
		b.Run(s.String(), func(b *testing.B) {
			for b.Loop() {
				s.features(b)
			}
		})
	}
}
