package sampler_test

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// regimes reach every engine, envelope and selection within a few dozen points.
var regimes = []struct {
	name     string
	space    space.Space
	settings sampler.Settings
}{
	{"default", space.Cube(3), sampler.Settings{}},
	{"thinning", space.Cube(4), kernel(kernels.Matern32, 0.5)},
	{"saturating", space.Cube(2), kernel(kernels.SE, 0.8)},
	{"inverse", space.Cube(2), by(sampler.InverseCDF, kernel(kernels.ProductMatern52, 0.5))},
	{"envelope", space.Cube(2), kernel(kernels.Matern52, 5)},
	{"finite space", spaceOf(space.Parameter{Upper: 15, Step: 1}, space.Parameter{Upper: 15, Step: 1}), kernel(kernels.SE, 2)},
	{"simplex", limitSum(space.Cube(5), 0, 1), kernel(kernels.SE, 0.3)},
	{"finite rank", space.Cube(2), sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Fourier, Rank: 12}}},
	{"max-variance", space.Cube(2), sampler.Settings{Selection: sampler.MaxVariance, BestOf: 8}},
	{"min-error", space.Cube(2), sampler.Settings{Selection: sampler.MinError, BestOf: 8}},
	{"max-variance, saturating", limitSum(space.Cube(3), 0, 1), with(kernel(kernels.SE, 1), func(s *sampler.Settings) { s.Selection, s.BestOf = sampler.MaxVariance, 2 })},
	{"wsabi", space.Cube(2), with(kernel(kernels.SE, 0.2), func(s *sampler.Settings) { s.WSABI, s.Noise = true, 1e-3 })},
	{"latin", space.Cube(2), sampler.Settings{Selection: sampler.Latin}},
	{"min-error, a prior", space.Cube(2), sampler.Settings{Selection: sampler.MinError, BestOf: 4, Mixture: []sampler.Gaussian{{Weight: 1, Mean: []float64{0.3, 0.6}, Widths: []float64{0.2}}}}},
	{"joint", space.Cube(2), sampler.Settings{Selection: sampler.Joint, Sweeps: 2}},
	{"joint, saturating", space.Cube(1), with(kernel(kernels.SE, 0.4), func(s *sampler.Settings) { s.Selection, s.Sweeps = sampler.Joint, 1 })},
	{"joint, finite rank", space.Cube(2), sampler.Settings{Selection: sampler.Joint, Sweeps: 1, Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 2}}},
}

func samePoints(t *testing.T, got, want []sampler.Point) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d points, want %d", len(got), len(want))
	}
	for i := range got {
		if !reflect.DeepEqual(got[i], want[i]) {
			t.Fatalf("point %d is %+v, want %+v", i, got[i], want[i])
		}
	}
}

func TestSplittingADrawChangesNothing(t *testing.T) {
	for _, r := range regimes {
		s := must(sampler.New(r.space, 7, r.settings))
		if !s.CanSplit() {
			continue
		}
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			want := must(must(sampler.New(r.space, 7, r.settings)).Draw(t.Context(), 200, nil))
			for range 200 {
				must(s.Draw(t.Context(), 1, nil))
			}
			samePoints(t, s.Points(0, 200), want)
			if other := must(must(sampler.New(r.space, 8, r.settings)).Draw(t.Context(), 200, nil)); reflect.DeepEqual(other, want) {
				t.Error("another seed gave the same points")
			}
		})
	}
}

func TestCanSplitTellsTheTruth(t *testing.T) {
	for _, selection := range enum.Values[sampler.Selection]() {
		settings := sampler.Settings{Selection: selection}
		whole, split := must(sampler.New(space.Cube(2), 1, settings)), must(sampler.New(space.Cube(2), 1, settings))
		want := must(whole.Draw(t.Context(), 10, nil))
		got := append(must(split.Draw(t.Context(), 4, nil)), must(split.Draw(t.Context(), 6, nil))...)
		if same := reflect.DeepEqual(got, want); same != whole.CanSplit() {
			t.Errorf("%v: CanSplit is %v, but a split draw is the same: %v", selection, whole.CanSplit(), same)
		}
	}
}

func TestThreadsChangeNothing(t *testing.T) {
	design := func(threads int) []sampler.Point {
		s := must(sampler.New(space.Cube(8), 1, kernel(kernels.SE, 0.6)))
		s.SetThreads(threads)
		must(s.Draw(t.Context(), 1100, nil))
		must(s.Add(must(must(sampler.New(space.Cube(8), 2, sampler.Settings{})).Draw(t.Context(), 100, nil))...))
		return must(s.Draw(t.Context(), 50, nil))
	}
	samePoints(t, design(3), design(1))
}

// failingContext is cancelled after its Err has been called a number of times.
type failingContext struct {
	context.Context //nolint:containedctx // it is a context
	calls           int
}

func (c *failingContext) Err() error {
	if c.calls--; c.calls < 0 {
		return context.Canceled
	}
	return nil
}

// One sampler lives through a random history, with queries and cancelled draws in between.
// At every draw, it must agree with a new one that has only replayed the changes.
func TestReplayGivesTheSamePoints(t *testing.T) {
	for _, r := range regimes {
		t.Run(r.name, func(t *testing.T) {
			t.Parallel()
			ctx, rng := t.Context(), rand.New(rand.NewPCG(3, 4))
			live := must(sampler.New(r.space, 5, r.settings))
			live.SetThreads(1)
			var history []func(*sampler.Sampler) error
			apply := func(change func(*sampler.Sampler) error) {
				check(t, change(live))
				history = append(history, change)
			}
			for round := range 14 {
				replayed := must(sampler.New(r.space, 5, r.settings))
				for _, change := range history {
					check(t, change(replayed))
				}
				var opts sampler.DrawOptions
				for range 30 * (round % 4 / 3) {
					opts.Candidates = append(opts.Candidates, uniformPoint(rng, r.space))
				}
				if _, err := live.Draw(&failingContext{ctx, rng.IntN(40)}, 41, nil); !errors.Is(err, context.Canceled) {
					t.Fatalf("got %v, want a cancelled draw", err)
				}
				n := 2 + rng.IntN(8)
				points, position := must(live.Draw(ctx, n, &opts)), live.Position()
				samePoints(t, must(replayed.Draw(ctx, n, &opts)), points)
				history = append(history, func(s *sampler.Sampler) error { return s.Restore(points, position) })

				held, extra := live.Points(0, 1000), pointsAt(uniformPoint(rng, r.space))
				apply(func(s *sampler.Sampler) error { return s.Report([]int64{points[0].ID}, []float64{float64(round)}) })
				must(live.Saturated(ctx))
				_, _, err := live.Predict(ctx, coordinates(extra))
				check(t, err)
				switch id := held[rng.IntN(len(held))].ID; round % 3 {
				case 0:
					apply(func(s *sampler.Sampler) error { return s.Remove(id) })
				case 1:
					apply(func(s *sampler.Sampler) error { _, err := s.Add(extra...); return err })
				}
				if round == 10 {
					apply(func(s *sampler.Sampler) error {
						return s.Update(with(r.settings, func(s *sampler.Settings) { s.Noise = 1e-10 }))
					})
				}
			}
		})
	}
}
