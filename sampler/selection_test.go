// These statistical tests share nothing between goroutines, and take minutes under the race detector.

//go:build !race

package sampler_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// expectation returns the mean of a statistic over independent designs, and its standard error.
func expectation(tb testing.TB, sp space.Space, settings sampler.Settings, n, designs int, statistic func([][]float64) float64) (mean, stderr float64) {
	values := make([]float64, designs)
	for i := range values {
		values[i] = statistic(coordinates(must(must(sampler.New(sp, uint64(i), settings)).Draw(tb.Context(), n, nil))))
	}
	mean, deviation := stat.MeanStdDev(values, nil)
	return mean, stat.StdErr(deviation, float64(designs))
}

func spread(design [][]float64) (mean float64) {
	for _, x := range design {
		for _, c := range x {
			mean += (c - 0.5) * (c - 0.5) / float64(len(design)*len(x))
		}
	}
	return mean
}

// The expected values come from numerical integration of the two densities.
func TestSampleAndJointFollowDifferentLaws(t *testing.T) {
	for _, c := range []struct {
		n, designs  int
		lengthscale float64
		want        [2]float64 // under Sample and Joint
	}{{2, 12000, 0.3, [2]float64{0.089916, 0.093608}}, {3, 4000, 0.3, [2]float64{0.096141, 0.101471}}, {4, 4000, 0.2, [2]float64{0.093647, 0.097671}}} {
		for _, sel := range []sampler.Selection{sampler.Sample, sampler.Joint} {
			t.Run(fmt.Sprint(c.n, "/", sel), func(t *testing.T) {
				t.Parallel()
				mean, stderr := expectation(t, space.Cube(1), selecting(sel, kernel(kernels.SE, c.lengthscale)), c.n, c.designs, spread)
				t.Logf("%.5f ± %.5f", mean, stderr)
				near(t, "mean of (x - ½)²", mean, c.want[sel], 3*stderr)
				if math.Abs(mean-c.want[1-sel]) < 4*stderr {
					t.Errorf("%v ± %v could also be the other selection's %v", mean, stderr, c.want[1-sel])
				}
			})
		}
	}
}

// BenchmarkSweeps shows how fast Joint converges. Sample puts too few points near the walls, so it
// reports the mean of (x - ½)² after so many sweeps, less that after 16, in standard deviations of one batch.
func BenchmarkSweeps(b *testing.B) {
	for _, c := range []struct {
		dim, n      int
		lengthscale float64
	}{{1, 4, 0.2}, {1, 12, 0.1}, {2, 24, 0.25}, {6, 24, 1}} {
		b.Run(fmt.Sprintf("D=%d,N=%d,l=%v", c.dim, c.n, c.lengthscale), func(b *testing.B) {
			const designs = 2000
			after := func(sweeps int) (mean, stderr float64) {
				settings := kernel(kernels.SE, c.lengthscale)
				settings.Selection, settings.Sweeps = sampler.Selection(min(sweeps, 1)), sweeps
				return expectation(b, space.Cube(c.dim), settings, c.n, designs, spread)
			}
			for b.Loop() {
				limit, stderr := after(16)
				for _, sweeps := range []int{0, 1, 2, 4, 8} {
					mean, _ := after(sweeps)
					b.ReportMetric((mean-limit)/stderr/math.Sqrt(designs), fmt.Sprint("after-", sweeps))
				}
				b.ReportMetric(math.Sqrt(2.0/designs), "stderr")
			}
		})
	}
}

// Among a few candidates, many draws find the best one, which brute force can name.
func TestBestOfFindsTheBestCandidate(t *testing.T) {
	sp, rng := space.Cube(2), rand.New(rand.NewPCG(1, 1))
	for _, sel := range []sampler.Selection{sampler.MaxVariance, sampler.MinError} {
		for _, k := range []kernels.Kernel{{Family: kernels.Matern52, Lengthscales: []float64{0.3}}, {Family: kernels.Polynomial, Degree: 4}} {
			for trial := range uint64(5) {
				settings := sampler.Settings{Kernel: k, Noise: 1e-3, Selection: sel, BestOf: 300}
				var sites [][]float64
				for range 12 {
					sites = append(sites, uniformPoint(rng, sp))
				}
				given, candidates, scores := pointsAt(sites[:7]...), sites[7:], make([]float64, 5)
				holding := func(extra ...[]float64) *sampler.Sampler {
					s := must(sampler.New(sp, trial, settings))
					must(s.Add(append(pointsAt(extra...), given...)...))
					return s
				}
				if sel == sampler.MaxVariance {
					_, scores, _ = holding().Predict(t.Context(), candidates)
				} else {
					for i, x := range candidates {
						scores[i] = -must(holding(x).MeanVariance(t.Context()))
					}
				}
				got := must(holding().Draw(t.Context(), 1, &sampler.DrawOptions{Candidates: candidates}))[0].Candidate
				if got != floats.MaxIdx(scores) {
					t.Errorf("%v, %v: chose candidate %d with scores %v", sel, k.Family, got, scores)
				}
			}
		}
	}
}
