package sampler_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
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
						_, variances, _ := holding(x).Predict(t.Context(), candidates)
						scores[i] = -floats.Sum(variances)
					}
				}
				got := must(holding().Draw(t.Context(), 1, &sampler.DrawOptions{Candidates: candidates}))[0].Candidate
				slack := 0.0
				if sel == sampler.MinError { // its thousand sites stand for the five a little unevenly
					slack = 0.1 * (floats.Max(scores) - floats.Min(scores))
				}
				if scores[got] < floats.Max(scores)-slack {
					t.Errorf("%v, %v: chose candidate %d with scores %v", sel, k.Family, got, scores)
				}
			}
		}
	}
}

func TestMinErrorInABoxIsAsInASessionOnThatBox(t *testing.T) {
	const designs = 20
	gap := func(sel sampler.Selection, width float64) (mean float64) {
		box := &sampler.DrawOptions{Lower: []float64{0, 1 - width}, Upper: []float64{width, 1}}
		for seed := range uint64(designs) {
			mean += smallestGap(design(t, designer(space.Cube(2), seed, sel), box, 16)) / width / designs
		}
		return mean
	}
	mark := 0.9 * gap(sampler.MinError, 1)
	if got, wrong := gap(sampler.MinError, 0.2), gap(sampler.Sample, 0.2); got < mark || wrong >= mark {
		t.Errorf("a gap of %v, and of %v for sample, beside a mark of %v", got, wrong, mark)
	}
}

func TestWeightsAreFollowedAtLeastAsSampleDoes(t *testing.T) {
	const width = 0.1
	centre, cube := []float64{0.3, 0.6}, space.Cube(2)
	weighted := &sampler.DrawOptions{Candidates: anywhere(cube, 2000)}
	for _, x := range weighted.Candidates {
		weighted.Weights = append(weighted.Weights, math.Exp(-math.Pow(floats.Distance(x, centre, 2)/width, 2)/2))
	}
	prior := []sampler.Gaussian{{Weight: 1, Mean: centre, Widths: []float64{width}}}
	distance := func(settings sampler.Settings, opts *sampler.DrawOptions) (mean float64) {
		for seed := range uint64(8) {
			for _, x := range design(t, must(sampler.New(cube, seed, settings)), opts, 16) {
				mean += floats.Distance(x, centre, 2) / 128
			}
		}
		return mean
	}
	for name, c := range map[string]struct {
		settings sampler.Settings
		opts     *sampler.DrawOptions
	}{
		"min-error, candidates": {sampler.Settings{Selection: sampler.MinError}, weighted},
		"min-error, a prior":    {sampler.Settings{Selection: sampler.MinError, Mixture: prior}, nil},
		"latin, candidates":     {sampler.Settings{Selection: sampler.Latin}, weighted},
	} {
		got, deaf := distance(c.settings, c.opts), distance(sampler.Settings{Selection: c.settings.Selection}, nil)
		if mark := distance(sampler.Settings{Mixture: c.settings.Mixture}, c.opts); got > mark || deaf <= mark {
			t.Errorf("%s: %v from the centre, %v without the weights, and %v for sample", name, got, deaf, mark)
		}
	}
}

// The best place for one point does not depend on chance, and among ten levels 64 draws find it.
func TestFirstLevelOfMinErrorDependsOnTheSeedOnlyWithFewerDraws(t *testing.T) {
	for bestOf, varies := range map[int]bool{64: false, 2: true} {
		seen := map[float64]bool{}
		for seed := range uint64(10) {
			s := must(sampler.New(spaceOf(everyKind[1]), seed, sampler.Settings{Selection: sampler.MinError, BestOf: bestOf}))
			seen[design(t, s, nil, 1)[0][0]] = true
		}
		if (len(seen) > 1) != varies {
			t.Errorf("best of %d: got %v", bestOf, seen)
		}
	}
}

func TestAdviceForANarrowWSABIQualityWorks(t *testing.T) {
	settings := kernel(kernels.SE, 0.1)
	settings.WSABI = true
	s := must(sampler.New(space.Cube(10), 1, settings))
	run(t, s, 50, nil, func(x []float64) float64 { return math.Exp(-floats.Dot(x, x) / 4) })
	if _, err := s.Draw(t.Context(), 1, nil); !errors.Is(err, sampler.ErrWorkLimit) || !strings.Contains(err.Error(), "lengthen the lengthscales") {
		t.Fatalf("got %v", err)
	}
	settings.Kernel.Lengthscales = []float64{0.2}
	check(t, s.Update(settings))
	must(s.Draw(t.Context(), 1, nil))
}
