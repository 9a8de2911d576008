package sampler_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// cycle draws a point and removes it. A server also asks in between whether the session is saturated.
func cycle(ctx context.Context, tb testing.TB, s *sampler.Sampler, asServer bool) {
	p := must(s.Draw(ctx, 1, nil))[0]
	if asServer {
		must(s.Saturated(ctx))
	}
	check(tb, s.Remove(p.ID))
}

func holding(tb testing.TB, n int, settings sampler.Settings) *sampler.Sampler {
	s := must(sampler.New(space.Cube(6), 1, settings))
	s.SetThreads(1)
	must(s.Draw(tb.Context(), n, nil))
	return s
}

// All long loops consult the context, so the number of times that they do is a measure of work
// that needs no clock.
func TestDrawingAndRemovingRebuildsNothing(t *testing.T) {
	work := func(n int, settings sampler.Settings) int {
		s, ctx := holding(t, n, settings), &failingContext{t.Context(), math.MaxInt}
		for range 2 {
			cycle(ctx, t, s, true)
		}
		before := ctx.calls
		for range 10 {
			cycle(ctx, t, s, true)
		}
		return before - ctx.calls
	}
	if away, at := work(1000, sampler.Settings{}), work(1023, sampler.Settings{}); at > 2*away {
		t.Errorf("cycles take %d steps where the default lengthscale changes, and %d elsewhere", at, away)
	}
	finite := sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 1}}
	if few, many := work(10, finite), work(1000, finite); many > 2*few {
		t.Errorf("under finite rank, cycles take %d steps with many points, and %d with few", many, few)
	}
}

// A random walk in the number of points keeps crossing 256, where the default lengthscale changes.
func TestCrossingsKeepTheLawAndTheReplay(t *testing.T) {
	for _, selection := range []sampler.Selection{sampler.Sample, sampler.Joint} {
		ctx, rng, settings := t.Context(), rand.New(rand.NewPCG(5, 6)), sampler.Settings{Selection: selection, Sweeps: 1}
		live := must(sampler.New(space.Cube(6), 1, settings))
		var history []func(*sampler.Sampler) error
		for round := range 30 {
			replayed := must(sampler.New(space.Cube(6), 1, settings))
			for _, change := range history {
				check(t, change(replayed))
			}
			live.SetReserve(nil)
			if _, err := live.Draw(&failingContext{ctx, rng.IntN(60)}, 60, nil); err == nil {
				t.Fatal("the draw was not cancelled")
			}
			n := 256 - live.Len() + rng.IntN(4) + 40*(round%10/9) // now and then, well beyond
			peak := live.BytesFor(live.Len() + n)
			live.SetReserve(func(_ context.Context, bytes int64) error {
				if round%3 == 2 && bytes > live.BytesFor(256+n) { // no room for an idle posterior
					return errors.New("no room")
				}
				peak = max(peak, bytes)
				return nil
			})
			points, position := must(live.Draw(ctx, n, nil)), live.Position()
			samePoints(t, must(replayed.Draw(ctx, n, nil)), points)
			sameVariances(t, live, settings)
			if live.Bytes() > peak {
				t.Errorf("it holds %d bytes, but expected at most %d", live.Bytes(), peak)
			}

			var ids []int64
			held := live.Points(0, 1000)
			for _, i := range rng.Perm(len(held))[:len(held)-255+rng.IntN(4)] {
				ids = append(ids, held[i].ID)
			}
			check(t, live.Remove(ids...))
			sameVariances(t, live, settings)
			history = append(history, func(s *sampler.Sampler) error { return errors.Join(s.Restore(points, position), s.Remove(ids...)) })
		}
	}
}

// sameVariances compares s with a sampler that has only been given its points.
func sameVariances(t *testing.T, s *sampler.Sampler, settings sampler.Settings) {
	t.Helper()
	fresh, site := must(sampler.New(space.Cube(6), 1, settings)), [][]float64{{0.1, 0.2, 0.3, 0.4, 0.5, 0.6}}
	must(fresh.Add(s.Points(0, 1000)...))
	_, got, _ := s.Predict(t.Context(), site)
	_, want, _ := fresh.Predict(t.Context(), site)
	near(t, "V", got[0], want[0], 1e-12)
}

func TestSecondPosteriorNeedsRoomAndIsDropped(t *testing.T) {
	const boundary = 1024
	alone := holding(t, boundary-1, sampler.Settings{})
	roomy, tight, budget := holding(t, boundary-1, sampler.Settings{}), holding(t, boundary-1, sampler.Settings{}), alone.BytesFor(boundary+8)
	tight.SetReserve(func(context.Context, int64) error { return errors.New("no room") })
	for range 3 {
		cycle(t.Context(), t, roomy, true)
		cycle(t.Context(), t, tight, true)
	}
	if one := alone.Bytes(); roomy.Bytes() < one*3/2 || tight.Bytes() > one*5/4 || tight.BytesFor(boundary) > budget {
		t.Errorf("one posterior takes %d bytes; the sampler with room holds %d, and the one without %d", one, roomy.Bytes(), tight.Bytes())
	}
	want := must(roomy.Draw(t.Context(), boundary/4, nil))
	samePoints(t, must(tight.Draw(t.Context(), boundary/4, nil)), want)
	must(alone.Draw(t.Context(), boundary/4, nil))
	if got, one := roomy.Bytes(), alone.Bytes(); got > one*5/4 {
		t.Errorf("well beyond the boundary it holds %d bytes, where one posterior takes %d", got, one)
	}
}

// The draw needs the factors of both lengths, and each attempt has time for one and a half.
func TestCancelledCrossingKeepsItsProgress(t *testing.T) {
	points := holding(t, 1023, sampler.Settings{}).Points(0, 1023)
	cold := func() *sampler.Sampler {
		s := must(sampler.New(space.Cube(6), 1, sampler.Settings{}))
		s.SetThreads(1)
		must(s.Add(points...))
		return s
	}
	counter := &failingContext{t.Context(), math.MaxInt}
	want := must(cold().Draw(counter, 2, nil))
	s, allowed := cold(), (math.MaxInt-counter.calls)*3/4
	if _, err := s.Draw(&failingContext{t.Context(), allowed}, 2, nil); err == nil {
		t.Fatal("the first attempt was not cancelled")
	}
	samePoints(t, must(s.Draw(&failingContext{t.Context(), allowed}, 2, nil)), want)
}

// BenchmarkDrawAndRemove compares a cycle just below 2,048 points, where the default lengthscale
// changes, with one at 2,000. An iteration is long enough to include the renewal of a worn posterior.
func BenchmarkDrawAndRemove(b *testing.B) {
	const cycles = 300
	for _, asServer := range []bool{false, true} {
		b.Run(fmt.Sprint("asServer=", asServer), func(b *testing.B) {
			var seconds [2]float64
			for b.Loop() {
				samplers := []*sampler.Sampler{holding(b, 2000, sampler.Settings{}), holding(b, 2047, sampler.Settings{})}
				for i := range 2 * cycles {
					began := time.Now()
					cycle(b.Context(), b, samplers[i%2], asServer)
					seconds[i%2] += time.Since(began).Seconds()
				}
			}
			b.ReportMetric(seconds[0]*1e3/cycles/float64(b.N), "ms-at-2000")
			b.ReportMetric(seconds[1]/seconds[0], "ratio")
		})
	}
}
