package sampler_test

import (
	"testing"
	"time"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func BenchmarkDesign(b *testing.B) {
	for _, c := range []struct {
		name     string
		dim, n   int
		settings sampler.Settings
	}{
		{"se-10d", 10, 1000, kernel(kernels.SE, 0.6)},
		{"se-20d", 20, 4000, kernel(kernels.SE, 0.8)},
		{"default-10d", 10, 1000, sampler.Settings{}},
		{"product-10d", 10, 1000, kernel(kernels.ProductMatern52, 0.6)},
		{"matern-6d", 6, 500, with(kernel(kernels.Matern52, 1), func(s *sampler.Settings) { s.Noise = 1e-6 })},
		{"matern-2d", 2, 500, kernel(kernels.Matern52, 1)},
		{"inverse-6d", 6, 500, by(sampler.InverseCDF, kernel(kernels.SE, 0.5))},
		{"figure1", 2, 100, kernel(kernels.SE, 0.1, 0.5)},
		{"saturated-2d", 2, 300, kernel(kernels.SE, 0.5, 0.6)},
		{"saturated-4d", 4, 200, kernel(kernels.SE, 5)},
		{"min-error", 8, 256, sampler.Settings{Selection: sampler.MinError}},
		{"joint", 4, 100, sampler.Settings{Selection: sampler.Joint}},
	} {
		b.Run(c.name, func(b *testing.B) {
			var s *sampler.Sampler
			for seed := uint64(0); b.Loop(); seed++ {
				s = must(sampler.New(space.Cube(c.dim), seed, c.settings))
				s.SetThreads(1)
				must(s.Draw(b.Context(), c.n, nil))
			}
			b.ReportMetric(float64(s.Bytes())/(1<<20), "MiB")
			b.ReportMetric(float64(s.Position()), "proposals")
		})
	}
}

// BenchmarkFiniteRank shows that the cost of a point does not grow with their number.
func BenchmarkFiniteRank(b *testing.B) {
	for _, k := range []kernels.Kernel{
		{Family: kernels.Nystrom, Rank: 64, Lengthscales: []float64{0.2}},
		{Family: kernels.Fourier, Rank: 64, Lengthscales: []float64{0.2}},
		{Family: kernels.Polynomial, Degree: 10}, // 66 features
	} {
		b.Run(k.Family.String(), func(b *testing.B) {
			var seconds, statistics [2]float64
			for b.Loop() {
				for i, n := range []int{10_000, 100_000} {
					began, s := time.Now(), must(sampler.New(space.Cube(2), 1, sampler.Settings{Kernel: k}))
					must(s.Draw(b.Context(), n, nil))
					seconds[i] += time.Since(began).Seconds()
					statistics[i] = float64(s.StatisticsBytes())
				}
			}
			b.ReportMetric(seconds[1]/seconds[0], "time-ratio")
			b.ReportMetric(statistics[1]/statistics[0], "statistics-ratio")
			b.ReportMetric(seconds[1]/float64(b.N)*10, "µs/point")
		})
	}
}
