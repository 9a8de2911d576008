package posterior

import (
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func near(t *testing.T, k kernels.Kernel, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%+v: the %s is %v, want %v within %g", k, what, got, want, tolerance)
	}
}

func uniform(rng *rand.Rand, dim, n int) [][]float64 {
	all := make([]float64, dim*n)
	for i := range all {
		all[i] = rng.Float64()
	}
	return slices.Collect(slices.Chunk(all, dim))
}

func regionOf(sp space.Space) *region.Region { return must(region.New(sp)) }

func newOn(sp space.Space, k kernels.Kernel, noise float64) Posterior {
	host := &Host{Threads: 1, Reserve: func(context.Context, int64) error { return nil }}
	return must(New(Config{Region: regionOf(sp), Kernel: k, Noise: noise, Host: host}))
}

// models has a kernel for each implementation of Posterior.
var models = map[string]kernels.Kernel{
	"exact":  {Family: kernels.SE, Lengthscales: []float64{0.2, 0.3}},
	"finite": {Family: kernels.Polynomial, Degree: 4},
}

// answers asks p everything. The evidence is every other point.
func answers(t *testing.T, p Posterior, points [][]float64) []float64 {
	ctx, sites := t.Context(), [][]float64{{0.1, 0.2}, {0.9, 0.5}}
	var e Evidence
	for _, x := range points {
		if id := int64(x[0] * 1e15); id%2 == 0 {
			e.IDs, e.Points, e.Values = append(e.IDs, id), append(e.Points, x), append(e.Values, x[1])
		}
	}
	weights, variance, err := p.Quadrature(ctx, e)
	check(t, err)
	return slices.Concat(
		must(p.Variances(ctx, sites)), must(p.Reductions(ctx, sites, nil)), must(p.Mean(ctx, e)).At(sites), weights,
		must(must(p.ClosedForm(ctx, regionOf(space.Cube(2)))).CDF(ctx, sites[0])),
		[]float64{variance, must(p.MeanVariance(ctx, Rough)), must(p.MeanVariance(ctx, Probed)), must(p.MeanVariance(ctx, Closed))},
	)
}

// A posterior that is queried, rewound and shed along the way agrees to the bit with one that only
// sees the edits, and to rounding with one that only sees the points that are left.
func TestAnswersDependOnTheEditsAlone(t *testing.T) {
	for name, k := range models {
		t.Run(name, func(t *testing.T) {
			rng, live := rand.New(rand.NewPCG(1, 2)), newOn(space.Cube(2), k, 1e-4)
			var points [][]float64
			var edits []func(Posterior)
			edit := func(f func(Posterior)) {
				f(live)
				edits = append(edits, f)
			}
			for round := range 40 {
				epoch := live.Epoch()
				for _, x := range uniform(rng, 2, 1+rng.IntN(4)) {
					edit(func(p Posterior) { p.Append(x) })
					points = append(points, x)
				}
				if live.Epoch() != epoch {
					t.Error("an append changed the epoch")
				}
				if rng.IntN(2) == 0 {
					answers(t, live, points)
				}
				switch rng.IntN(4) {
				case 0:
					undo := live.Mark()
					extra := uniform(rng, 2, 3)
					for _, x := range extra {
						live.Append(x)
					}
					must(live.Variances(t.Context(), extra))
					live.Remove(len(points))
					answers(t, live, slices.Concat(points, extra[1:]))
					undo()
				case 1:
					live.Shed()
				default:
					indices := slices.Sorted(slices.Values(rng.Perm(len(points))[:min(len(points), 2)]))
					edit(func(p Posterior) { p.Remove(indices...) })
					for _, i := range slices.Backward(indices) {
						points = slices.Delete(points, i, i+1)
					}
				}
				if live.Epoch() == epoch {
					t.Errorf("round %d left the epoch as it was", round)
				}

				replayed, fresh := newOn(space.Cube(2), k, 1e-4), newOn(space.Cube(2), k, 1e-4)
				for _, f := range edits {
					f(replayed)
				}
				for _, x := range points {
					fresh.Append(x)
				}
				got := answers(t, live, points)
				if want := answers(t, replayed, points); !slices.Equal(got, want) {
					t.Fatalf("round %d:\ngot  %v\nwant %v", round, got, want)
				}
				for i, want := range answers(t, fresh, points) {
					near(t, k, "answer", got[i], want, 1e-9)
				}
			}
		})
	}
}

func TestMemoryIsAnnouncedAndShed(t *testing.T) {
	for name, k := range models {
		t.Run(name, func(t *testing.T) {
			const n = 200
			points, host := uniform(rand.New(rand.NewPCG(1, 3)), 2, n), &Host{Threads: 1}
			p := must(New(Config{Region: regionOf(space.Cube(2)), Kernel: k, Noise: 1e-4, Host: host}))
			for _, x := range points {
				p.Append(x)
			}
			announced := p.BytesFor(n, 0)
			host.Reserve = func(_ context.Context, extra int64) error {
				announced = max(announced, p.BytesFor(n, 0)+extra)
				return nil
			}
			answers(t, p, points)
			if held := p.Bytes(); held == 0 || held > announced || held > p.BytesFor(n, 0) {
				t.Errorf("it holds %d bytes, announced %d and now expects %d", held, announced, p.BytesFor(n, 0))
			}
			p.Shed()
			if held := p.Bytes(); held != 0 {
				t.Errorf("%d bytes are left", held)
			}
		})
	}
}

func TestRefusedCacheIsNotCounted(t *testing.T) {
	refusal := errors.New("no room")
	host := &Host{Threads: 1, Reserve: func(context.Context, int64) error { return refusal }}
	p := must(New(Config{Region: regionOf(space.Cube(2)), Kernel: models["exact"], Noise: 1e-4, Host: host}))
	before := p.BytesFor(100, 0)
	for _, accuracy := range []Accuracy{Probed, Closed} {
		if _, err := p.MeanVariance(t.Context(), accuracy); !errors.Is(err, refusal) || errors.Is(err, ErrUnsupported) {
			t.Errorf("got %v, want the refusal as it is", err)
		}
	}
	if after := p.BytesFor(100, 0); after != before {
		t.Errorf("the estimate went from %d to %d", before, after)
	}
}
