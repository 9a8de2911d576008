package invcdf

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

func equal(dim int, lengthscale float64) []float64 {
	return slices.Repeat([]float64{lengthscale}, dim)
}

// BenchmarkDesign draws whole designs. Its "of-cost" is the time over what Cost predicts.
func BenchmarkDesign(b *testing.B) {
	for _, c := range []struct {
		family       kernels.Family
		lengthscales []float64
		n            int
	}{
		{kernels.SE, equal(6, 0.5), 500},
		{kernels.SE, []float64{0.1, 0.5}, 100},
		{kernels.SE, []float64{0.5, 0.6}, 300},
		{kernels.SE, equal(1, 1), 50},
		{kernels.SE, equal(4, 5), 200},
		{kernels.SE, equal(2, 0.001), 200},
		{kernels.SE, equal(100, 5), 30},
		{kernels.ProductMatern12, equal(2, 1), 300},
		{kernels.ProductMatern32, equal(2, 1), 300},
		{kernels.ProductMatern52, equal(2, 1), 500},
		{kernels.ProductMatern52, equal(6, 0.5), 500},
		{kernels.ProductMatern52, equal(2, 0.05), 200},
		{kernels.ProductMatern52, equal(2, 0.001), 200},
	} {
		dim := len(c.lengthscales)
		b.Run(fmt.Sprintf("%v/D=%d/N=%d/l=%v", c.family, dim, c.n, c.lengthscales[0]), func(b *testing.B) {
			for b.Loop() {
				grow(b, New(c.family, c.lengthscales, floor), rand.New(rand.NewPCG(1, 1)), c.n)
			}
			var cost float64
			for n := range c.n {
				cost += Cost(c.family, n, dim)
			}
			each := float64(b.Elapsed().Nanoseconds()) / float64(b.N)
			b.ReportMetric(each/1e6/float64(c.n), "ms/point")
			b.ReportMetric(each/cost, "of-cost")
		})
	}
}

// BenchmarkQuantile draws from an unchanged model, as a best-of selection does.
func BenchmarkQuantile(b *testing.B) {
	for _, dim := range []int{1, 2, 6} {
		b.Run(fmt.Sprintf("D=%d/N=200", dim), func(b *testing.B) {
			m, r := New(kernels.SE, equal(dim, 1), floor), rand.New(rand.NewPCG(1, 1))
			grow(b, m, r, 200)
			for b.Loop() {
				quantile(b, m, geom.Box{}, uniform(r, dim))
			}
		})
	}
}
