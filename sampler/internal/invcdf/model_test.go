package invcdf

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
	"github.com/repel-dpp/repel/sampler/internal/geom"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

func TestSaturatedDesignsAreDistinct(t *testing.T) {
	for _, c := range []struct {
		family       kernels.Family
		lengthscales []float64
		n            int
	}{
		{kernels.SE, []float64{0.1, 0.5}, 100},
		{kernels.SE, []float64{0.5, 0.6}, 120},
		{kernels.SE, []float64{1}, 50},
		{kernels.SE, equal(4, 5), 100},
		{kernels.Matern52, []float64{1}, 150},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			m, r := New(c.family, c.lengthscales, floor), rand.New(rand.NewPCG(1, 1))
			points := grow(t, m, r, c.n)
			checkAgainstFresh(t, m, axistest.NewProcess(c.family, c.lengthscales, floor, points), r)
			first := make([]float64, c.n)
			for i, x := range points {
				first[i] = x[0]
			}
			slices.Sort(first)
			if first[0] <= 0 || first[c.n-1] >= 1 || len(slices.Compact(first)) != c.n {
				t.Error("points repeat or lie on the wall")
			}
		})
	}
}

// checkAgainstFresh compares m, at a new draw, with a factorisation from scratch. A tiny
// box about the draw takes the path of a density, whose mean there is V.
func checkAgainstFresh(t *testing.T, m *Model, fresh *axistest.Process, r *rand.Rand) {
	t.Helper()
	x, variance := quantile(t, m, geom.Box{}, uniform(r, len(fresh.Lengthscales)))
	tiny := geom.Box{Lower: x, Upper: slices.Clone(x)}
	for d := range x {
		tiny.Upper[d] += 1e-13
	}
	want := fresh.Variance(x)
	for _, got := range []float64{variance, meanVariance(t, m, tiny)} {
		if !(math.Abs(got/want-1) <= 2e-5) {
			t.Errorf("V(%v) = %v, want %v", x, got, want)
		}
	}
}

func TestGibbsSweepsDoNotDrift(t *testing.T) {
	for _, c := range []struct {
		family       kernels.Family
		lengthscales []float64
		held         int // never removed, so their roundings add up
	}{
		{kernels.SE, []float64{1}, 0},
		{kernels.SE, []float64{5, 10}, 20},
		{kernels.Matern52, []float64{100}, 10},
	} {
		t.Run(fmt.Sprint(c), func(t *testing.T) {
			const n = 30
			m, r := New(c.family, c.lengthscales, floor), rand.New(rand.NewPCG(1, 2))
			points := grow(t, m, r, n)
			for range 3000 {
				i := c.held + r.IntN(n-c.held)
				m.Remove(i)
				points = append(slices.Delete(points, i, i+1), grow(t, m, r, 1)...)
			}
			fresh := axistest.NewProcess(c.family, c.lengthscales, floor, points)
			checkAgainstFresh(t, m, fresh, r)
			x := uniform(r, len(c.lengthscales))
			cube := geom.Box{Lower: equal(len(x), 0), Upper: equal(len(x), 1)}
			if got, want := cdf(t, m, cube, x), bruteCDF(fresh, cube, x); !(distance(got, want) <= 1e-6) {
				t.Errorf("CDF = %v, want %v", got, want)
			}
			if z := meanVariance(t, m, cube); z > 10*floor {
				t.Errorf("Z = %v, so the test did not reach the floor", z)
			}
		})
	}
}

// Under the right law, the rank of a draw's V among V-weighted uniform points is uniform.
func TestDrawsFollowTheVariance(t *testing.T) {
	const draws, pool = 1000, 20000
	lengthscales, r := []float64{0.5, 0.6}, rand.New(rand.NewPCG(1, 3))
	m := New(kernels.SE, lengthscales, floor)
	fresh := axistest.NewProcess(kernels.SE, lengthscales, floor, grow(t, m, r, 40))
	heights := make([]float64, pool)
	for i := range heights {
		heights[i] = fresh.Variance(uniform(r, 2))
	}
	slices.Sort(heights)
	gap := func(draw func(u []float64) []float64) float64 {
		sample := make([]float64, draws)
		for i := range sample {
			sample[i] = fresh.Variance(draw(uniform(r, 2)))
		}
		slices.Sort(sample)
		return stat.KolmogorovSmirnov(sample, nil, heights, heights)
	}
	const limit = 0.075 // p is about 1e-3, allowing for the pool's own error
	if d := gap(func(u []float64) []float64 { x, _ := quantile(t, m, geom.Box{}, u); return x }); d > limit {
		t.Errorf("the draws are %v away from the law", d)
	}
	if d := gap(func(u []float64) []float64 { return u }); d <= limit {
		t.Errorf("uniform points pass, at %v", d)
	}
}

// Long lengthscales keep every coordinate's table relevant.
func TestManyDimensions(t *testing.T) {
	for _, dim := range []int{maxTables + 1, maxTables + 2, maxTables + 3, 200} {
		r, lengthscales := rand.New(rand.NewPCG(1, 4)), equal(dim, 20)
		m := New(kernels.SE, lengthscales, floor)
		points := grow(t, m, r, 4)
		m.Remove(1)
		u := uniform(r, dim)
		x, _ := quantile(t, m, geom.Box{}, u)
		if again, _ := quantile(t, m, geom.Box{}, u); !slices.Equal(x, again) {
			t.Errorf("%d dimensions: the cached first coordinate changes the draw", dim)
		}
		fresh := axistest.NewProcess(kernels.SE, lengthscales, floor, slices.Delete(points, 1, 2))
		for _, d := range []int{0, 1, 2, 3, 4, dim / 2, dim - 3, dim - 2, dim - 1} {
			lower, upper := equal(dim, 0), equal(dim, 1)
			copy(lower, x[:d])
			copy(upper, x[:d])
			all := fresh.MeanVariance(lower, upper)
			upper[d] = x[d]
			if got := fresh.MeanVariance(lower, upper) * x[d] / all; !(math.Abs(got-u[d]) <= 1e-10) {
				t.Errorf("%d dimensions: coordinate %d has CDF %v, want %v", dim, d, got, u[d])
			}
		}
	}
}

func TestNarrowestBoxes(t *testing.T) {
	for _, family := range axistest.Families {
		m := New(family, []float64{1e9, 1e-9}, floor)
		m.Append([]float64{0, 0})
		for _, upper := range []float64{5e-324, 1e-310, 1e-200} {
			box := geom.Box{Lower: equal(2, 0), Upper: equal(2, upper)}
			x, variance := quantile(t, m, box, []float64{0.3, 0.8})
			z := meanVariance(t, m, box)
			if !(distance(x, []float64{0.3 * upper, 0.8 * upper}) <= 1e-9*upper+5e-324 && distance([]float64{variance, z}, equal(2, 2*floor)) < 1e-20) {
				t.Errorf("%v up to %v: drew %v with V = %v and Z = %v", family, upper, x, variance, z)
			}
		}
	}
}

func TestCancellation(t *testing.T) {
	for _, family := range axistest.Families {
		m, r := New(family, equal(3, 0.5), floor), rand.New(rand.NewPCG(1, 5))
		for range 30 {
			m.Append(uniform(r, 3))
		}
		for _, calls := range []int{0, 10, 60} {
			ctx := cancelAfter(calls)
			if _, _, err := m.Quantile(ctx, geom.Box{}, equal(3, 0.5)); !errors.Is(err, context.Canceled) || ctx.left != -1 {
				t.Errorf("%v: got %v, %d checks after the cancellation", family, err, -ctx.left-1)
			}
		}
	}
}

func TestBadArguments(t *testing.T) {
	m, half := New(kernels.SE, equal(2, 1), floor), equal(2, 0.5)
	for _, box := range []geom.Box{
		{Lower: half}, {Lower: half[:1], Upper: half[:1]}, {Lower: half, Upper: equal(2, 0.4)},
		{Lower: half, Upper: equal(2, 1.1)}, {Lower: equal(2, math.NaN()), Upper: half},
	} {
		if _, err := m.MeanVariance(t.Context(), box); err == nil {
			t.Errorf("accepted the box %v", box)
		}
	}
	for _, u := range [][]float64{half[:1], {0.5, math.NaN()}} {
		_, _, errQuantile := m.Quantile(t.Context(), geom.Box{}, u)
		if _, errCDF := m.CDF(t.Context(), geom.Box{}, u); errCDF == nil || errQuantile == nil {
			t.Errorf("accepted %v", u)
		}
	}
}

// A noise below the floor stands in for the many thousands of points that it would take.
func TestLostPrecisionIsAnError(t *testing.T) {
	for _, noise := range []float64{1e-15, 1e-20, 0} {
		m := New(kernels.SE, []float64{1}, noise)
		for i := range 50 {
			m.Append([]float64{float64(i) / 49})
		}
		if x, _, err := m.Quantile(t.Context(), geom.Box{}, []float64{0.5}); !errors.Is(err, gram.ErrPrecision) {
			t.Errorf("noise %v: got %v, %v", noise, x, err)
		}
	}
}

func heapBytes() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}

func TestBytesCoverTheHeap(t *testing.T) {
	grow(t, New(kernels.SE, equal(2, 1), floor), rand.New(rand.NewPCG(1, 6)), 2) // builds the table of erf
	for _, c := range []struct {
		family       kernels.Family
		lengthscales []float64
		n            int
	}{
		{kernels.SE, equal(5, 0.5), 150},
		{kernels.SE, equal(2, 1e-5), 60},
		{kernels.SE, equal(300, 5), 12},
		{kernels.ProductMatern52, equal(2, 1e-5), 60},
	} {
		dim, r, before := len(c.lengthscales), rand.New(rand.NewPCG(1, 6)), heapBytes()
		m := New(c.family, c.lengthscales, floor)
		for range c.n {
			m.Append(uniform(r, dim))
		}
		quantile(t, m, geom.Box{}, uniform(r, dim))
		quantile(t, m, geom.Box{Lower: equal(dim, 0), Upper: equal(dim, 0.99)}, uniform(r, dim))
		used, stated, bound := heapBytes()-before, float64(m.Bytes()), float64(BytesFor(c.n, dim, true))
		if !(used <= stated && stated <= 3*used && stated <= bound) {
			t.Errorf("%v in %d dimensions: holds %v bytes, states %v, bounded by %v", c.family, dim, used, stated, bound)
		}
	}
}
