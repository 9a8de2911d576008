package lowrank

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

var setups = []setup{
	polynomial(1, 1), polynomial(24, 1), polynomial(4, 2), polynomial(2, 3),
	nystromOf(kernels.SE, 5, 0.02),
	nystromOf(kernels.SE, 30, 0.05),
	nystromOf(kernels.SE, 40, 0.5),
	nystromOf(kernels.Matern12, 12, 0.1),
	nystromOf(kernels.Matern52, 20, 30),
	nystromOf(kernels.SE, 20, 0.2, 0.6),
	nystromOf(kernels.ProductMatern32, 12, 0.3, 0.5),
	nystromOf(kernels.SE, 10, 0.6, 1, 0.8),
	fourierOf(kernels.SE, 15, 0.05),
	fourierOf(kernels.SE, 40, 0.3),
	fourierOf(kernels.Matern32, 70, 0.1),
	fourierOf(kernels.ProductMatern52, 20, 0.3, 0.5),
	fourierOf(kernels.SE, 10, 0.6, 1, 0.8),
}

// eachStage visits every setup with fewer, as many and more points than features,
// at the noise floor.
func eachStage(t *testing.T, many int, visit func(*testing.T, setup, *Model, [][]float64, *rand.Rand)) {
	for _, s := range setups {
		m, rng := New(s.features(t), 1e-12), rand.New(rand.NewPCG(1, 2))
		var points [][]float64
		for _, n := range []int{m.features.rank / 2, m.features.rank, many * m.features.rank} {
			points = append(points, draw(t, m, rng, geom.Box{}, n-m.Len())...)
			t.Run(fmt.Sprint(s, ",N=", n), func(t *testing.T) { visit(t, s, m, points, rng) })
		}
	}
}

func TestPosteriorMatchesDenseOracle(t *testing.T) {
	eachStage(t, 4, func(t *testing.T, s setup, m *Model, points [][]float64, rng *rand.Rand) {
		var phis [][]float64
		var values []float64
		for _, x := range points {
			phis, values = append(phis, m.features.at(x)), append(values, math.Sin(3*floats.Sum(x)))
		}
		oracle := newDense(wideDot, m.noise, phis)
		fitted, err := m.Mean(t.Context(), points, values)
		if err != nil {
			t.Fatal(err)
		}
		mean := func(x []float64) float64 { return fitted.At([][]float64{x})[0] }
		for _, x := range [][]float64{uniforms(rng, s.dim), make([]float64, s.dim), points[0]} {
			near(t, "V / oracle", m.Variance(x)/oracle.variance(m.features.at(x)), 1, 1e-8)
			near(t, "mean", mean(x), oracle.mean(m.features.at(x), values), 1e-8)
		}

		z := m.features.products(func(dst []float64, d int) { copy(dst, m.features.coords[d].cube.means) })
		weights, variance := m.Quadrature(points)
		near(t, "integral", floats.Dot(weights, values), oracle.mean(z, values), 1e-8)
		near(t, "integral's variance", variance, oracle.variance(z)-m.noise, 1e-8*(variance+m.noise))
		last := make([]float64, len(points))
		last[len(last)-1] = 1
		near(t, "last weight", weights[len(last)-1], oracle.mean(z, last), 1e-8)
		near(t, "integral of the mean", floats.Dot(weights, values), newGrid(s, geom.Box{}, []int{60, 6, 2}[s.dim-1]).mean(mean, nil, 1), 1e-8)
	})
}

func TestReductionIsTheFallInMeanVariance(t *testing.T) {
	eachStage(t, 4, func(t *testing.T, s setup, m *Model, _ [][]float64, rng *rand.Rand) {
		x, c := uniforms(rng, s.dim), m.Clone()
		c.Append(x)
		before, _ := m.MeanVariance(t.Context(), geom.Box{})
		after, _ := c.MeanVariance(t.Context(), geom.Box{})
		near(t, "reduction", m.Reduction(x), before-after, 1e-9*before)
	})
}

// A point repeated n times is one point with 1/n of the noise.
func TestStableAfterAMillionPoints(t *testing.T) {
	const distinct, repeats = 4, 250_000
	f, rng := polynomial(2, 2).features(t), rand.New(rand.NewPCG(3, 4))
	m := New(f, 1e-12)
	bytes := m.Bytes()
	points := draw(t, m, rng, geom.Box{}, distinct)
	for i := range distinct * (repeats - 1) {
		m.Append(points[i%distinct])
	}
	if m.Len() != distinct*repeats || m.Bytes() != bytes {
		t.Errorf("%d points take %d bytes, and none took %d", m.Len(), m.Bytes(), bytes)
	}
	var phis [][]float64
	for _, x := range points {
		phis = append(phis, f.at(x))
	}
	oracle := newDense(wideDot, m.noise/repeats, phis)
	for _, x := range append(points, uniforms(rng, 2)) {
		want := oracle.variance(f.at(x)) - m.noise/repeats + m.noise
		near(t, "V / oracle", m.Variance(x)/want, 1, 1e-6)
		z, _ := m.MeanVariance(t.Context(), geom.Box{Lower: x, Upper: x})
		near(t, "V over a point / oracle", z/want, 1, 1e-6)
	}
	z, _ := m.MeanVariance(t.Context(), geom.Box{})
	near(t, "Z / brute force", z/newGrid(polynomial(2, 2), geom.Box{}, 1).mean(m.Variance, nil, 1), 1, 1e-9)
}

func TestPointsOutsideTheCube(t *testing.T) {
	for _, s := range append(setups[:len(setups):len(setups)], polynomial(150, 1)) {
		m, rng := New(s.features(t), 1e-12), rand.New(rand.NewPCG(5, 6))
		for _, v := range []float64{-0.01, 1.5, 40, -1e9, 1e300, -math.MaxFloat64} {
			x := slices.Repeat([]float64{v}, s.dim)
			m.Append(x)
			once, _ := m.MeanVariance(t.Context(), geom.Box{})
			if once > 1e-3 && math.Abs(v) <= 1.5 {
				m.Append(x)
				twice, _ := m.MeanVariance(t.Context(), geom.Box{})
				near(t, fmt.Sprint(s, " Z after repeating ", v), twice, once, 1e-3*once)
			}
			if sum := m.Variance(x) + m.Reduction(x) + once; !(sum > 0 && sum < math.Inf(1)) {
				t.Errorf("%v at %v: got %v", s, v, sum)
			}
		}
		draw(t, m, rng, geom.Box{}, 3)
	}
}

func TestFourierDoesNotWrapOutsidePointsIntoTheCube(t *testing.T) {
	s := fourierOf(kernels.SE, 61, 0.1)
	f := s.features(t)
	for x := -5.0; x < 5; x += 0.01 {
		for _, y := range []float64{0, 0.5, 1} {
			a, b := []float64{x}, []float64{y}
			near(t, fmt.Sprint("k at ", x, y), floats.Dot(f.at(a), f.at(b)), s.base(a, b).Float64(), 1e-3)
		}
	}
}

func TestResultsDependOnlyOnTheAppends(t *testing.T) {
	s := nystromOf(kernels.SE, 20, 0.2, 0.6)
	box := geom.Box{Lower: []float64{0.1, 0}, Upper: []float64{0.4, 1}}
	m, rng := New(s.features(t), 1e-9), rand.New(rand.NewPCG(7, 8))
	points := slices.Concat(draw(t, m, rng, box, 10), draw(t, m, rng, geom.Box{}, 10))
	draw(t, m.Clone(), rng, geom.Box{Lower: []float64{0.5, 0.5}, Upper: []float64{0.6, 0.6}}, 5)
	rebuilt := New(s.features(t), 1e-9)
	for _, x := range points {
		rebuilt.Append(x)
	}
	for _, box := range []geom.Box{{}, box} {
		got := draw(t, m, rand.New(rand.NewPCG(9, 9)), box, 5)
		if want := draw(t, rebuilt, rand.New(rand.NewPCG(9, 9)), box, 5); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("got %v, want %v", got, want)
		}
	}
}

// BenchmarkDraw draws and appends one point, with N growing as the benchmark runs.
func BenchmarkDraw(b *testing.B) {
	for _, s := range []setup{
		nystromOf(kernels.SE, 64, 0.02), nystromOf(kernels.Matern52, 64, 0.05), fourierOf(kernels.SE, 64, 0.02), polynomial(63, 1),
		nystromOf(kernels.SE, 64, 0.2, 0.2), fourierOf(kernels.SE, 64, 0.2, 0.2), polynomial(10, 2),
		fourierOf(kernels.SE, 64, slices.Repeat([]float64{1}, 6)...), fourierOf(kernels.SE, 1024, 0.3, 0.3, 0.3),
	} {
		b.Run(s.String(), func(b *testing.B) {
			m, rng := New(s.features(b), 1e-12), rand.New(rand.NewPCG(1, 1))
			b.ReportAllocs()
			for b.Loop() {
				draw(b, m, rng, geom.Box{}, 1)
			}
		})
	}
}

func BenchmarkDesign(b *testing.B) {
	s := fourierOf(kernels.SE, 64, 0.2, 0.2)
	for _, n := range []int{10_000, 100_000} {
		b.Run(fmt.Sprint("N=", n), func(b *testing.B) {
			for b.Loop() {
				m := New(s.features(b), 1e-12)
				draw(b, m, rand.New(rand.NewPCG(1, 1)), geom.Box{}, n)
				b.ReportMetric(float64(m.Bytes()), "model-bytes")
			}
		})
	}
}
