package chol

import (
	"errors"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

const dim, noise, lengthscale = 4, 1e-3, 0.3

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func randomPoints(seed uint64, n int) [][]float64 {
	rng, points := rand.New(rand.NewPCG(seed, 1)), make([][]float64, n)
	for i := range points {
		for range dim {
			points[i] = append(points[i], rng.Float64())
		}
	}
	return points
}

func factorOf(t *testing.T, points [][]float64) *Factor {
	k := kernels.Kernel{Family: kernels.SE, Lengthscales: slices.Repeat([]float64{lengthscale}, dim)}
	f := New(must(stationary.New(k, make(metric.Metric, dim))), noise)
	if err := f.Append(t.Context(), points); err != nil {
		t.Fatal(err)
	}
	return f
}

func se(a, b []float64) float64 {
	return math.Exp(-math.Pow(floats.Distance(a, b, 2)/lengthscale, 2) / 2)
}

// checkAgainstGonum compares f with a fresh factorisation.
func checkAgainstGonum(t *testing.T, f *Factor, points [][]float64) {
	t.Helper()
	n := len(points)
	gram, values := mat.NewSymDense(n, nil), make([]float64, n)
	for i := range points {
		for j := range i {
			gram.SetSym(i, j, se(points[i], points[j]))
		}
		gram.SetSym(i, i, 1+noise)
		values[i] = math.Sin(5 * points[i][0])
	}
	var fresh mat.Cholesky
	fresh.Factorize(gram)
	sites := randomPoints(99, 2*vec.Lanes)
	k, weights := mat.NewDense(n, len(sites), nil), new(mat.Dense)
	k.Apply(func(i, j int, _ float64) float64 { return se(points[i], sites[j]) }, k)
	if err := fresh.SolveTo(weights, k); err != nil {
		t.Fatal(err)
	}
	variances, means := must(f.Variances(t.Context(), n, sites)), f.Mean(values).At(sites)
	reductions := must(NewProbes(sites).Reductions(t.Context(), f, sites[:7]))
	for j := range sites {
		w := mat.Col(nil, j, weights)
		covariance := func(i int) float64 { return se(sites[i], sites[j]) - floats.Dot(w, mat.Col(nil, i, k)) }
		got, want := []float64{variances[j], means[j]}, []float64{covariance(j) + noise, floats.Dot(w, values), 0}
		for i := range sites {
			want[2] += covariance(i) * covariance(i) / want[0] / float64(len(sites))
		}
		if j < len(reductions) {
			got = append(got, reductions[j])
		}
		if !floats.EqualApprox(got, want[:len(got)], 1e-10) {
			t.Fatalf("%d points: got %v, want %v", n, got, want)
		}
	}
}

func TestForksLeaveEachOtherAlone(t *testing.T) {
	for n := range 10 { // every place within a panel
		points := randomPoints(1, n)
		f, mine, yours := factorOf(t, points), randomPoints(2, 6), randomPoints(3, 3)
		a, b := f.Fork(f.Len()), f.Fork(f.Len())
		must(0, errors.Join(a.Append(t.Context(), mine), b.Append(t.Context(), yours)))
		checkAgainstGonum(t, a, slices.Concat(points, mine))
		checkAgainstGonum(t, b, slices.Concat(points, yours))
		if !reflect.DeepEqual(f.panels, factorOf(t, points).panels) {
			t.Errorf("forks have changed the factor of %d points", n)
		}
	}
}

func TestUpdatesMatchAFreshFactorisation(t *testing.T) {
	for _, n := range []int{4, 5, 6, 7, blockRows + 1, segmentRows + 2, 2*segmentRows + 7} {
		points := randomPoints(1, n)
		f := factorOf(t, points)
		checkAgainstGonum(t, f, points)
		for _, i := range []int{n - 1, n / 2, 0} {
			f.Remove(i)
			points = slices.Delete(points, i, i+1)
		}
		checkAgainstGonum(t, f, points)
	}
}

// listSource proposes the points of a list, with thresholds spread over orders of magnitude.
type listSource struct {
	kernel *stationary.Kernel
	points [][]float64
	lowest float64
}

func (s *listSource) threshold(number uint64) float64 {
	return math.Pow(s.lowest, rand.New(rand.NewPCG(number, 2)).Float64())
}

func (*listSource) Raiser() func([]vec.Row, *vec.Row) { return nil }

func (s *listSource) Proposer() func(uint64, []vec.Row, *vec.Row) {
	return func(first uint64, x []vec.Row, threshold *vec.Row) {
		var points [][]float64
		for l := range threshold {
			number := first + uint64(l)
			points = append(points, s.points[number%uint64(len(s.points))])
			threshold[l] = s.threshold(number)
		}
		units := make([]vec.Row, dim)
		stationary.Gather(units, points...)
		s.kernel.Embed(x, units)
	}
}

// acceptNext does what Next and Accept do, one proposal at a time.
func (s *listSource) acceptNext(t *testing.T, f *Factor, from, limit uint64) (number uint64, variance float64) {
	for number = from; number < limit; number++ {
		x := s.points[number%uint64(len(s.points)):][:1]
		if v := must(f.Variances(t.Context(), f.Len(), x))[0]; v > s.threshold(number) {
			if err := f.Append(t.Context(), x); err != nil {
				t.Fatal(err)
			}
			return number, v
		}
	}
	return limit, 0
}

func TestQueueMatchesOneProposalAtATime(t *testing.T) {
	// Points that explain little come first, so that many proposals stay alive for long and crowd the rounds.
	start := randomPoints(3, 300)
	for _, p := range start[:200] {
		p[0] += 9
	}
	ctx, f, slow := t.Context(), factorOf(t, start), factorOf(t, start)
	f.Threads = 3
	src := &listSource{f.kernel, randomPoints(4, 5000), 0.05}
	q, rng := Queue{rate: 1e-6}, rand.New(rand.NewPCG(5, 5))
	for from := uint64(0); from < 5000; {
		limit := from + 1 + rng.Uint64N(1<<rng.UintN(16))
		got, gotV, err := q.Next(ctx, f, src, from, limit, 1+rng.IntN(50))
		want, wantV := src.acceptNext(t, slow, from, limit)
		if err != nil || got != want || gotV != wantV {
			t.Fatalf("from %d: got proposal %d with V = %v (%v), want %d with %v", from, got, gotV, err, want, wantV)
		}
		if from = got; got < limit {
			q.Accept(f)
			from++
		}
	}
}

// The last three rows come and go, as those of a joint batch do.
func TestQueueOutlastsRemovals(t *testing.T) {
	const lasting = 70
	start := randomPoints(3, lasting+3)
	ctx, f, slow := t.Context(), factorOf(t, start), factorOf(t, start)
	// Few points, so that a proposal is often beside one that is about to go.
	src := &listSource{f.kernel, randomPoints(4, 10), 0.01}
	q, rng := new(Queue), rand.New(rand.NewPCG(5, 5))
	q.Outlast(lasting)
	for from := uint64(0); from < 3000; {
		limit := from + 1 + rng.Uint64N(8)
		got, gotV, err := q.Next(ctx, f, src, from, limit, 40)
		want, wantV := src.acceptNext(t, slow, from, limit)
		if err != nil || got != want || gotV != wantV {
			t.Fatalf("from %d: got proposal %d with V = %v (%v), want %d with %v", from, got, gotV, err, want, wantV)
		}
		from = got
		if got < limit {
			q.Accept(f)
			from++
		}
		if f.Len() > lasting+3 || f.Len() > lasting && rng.IntN(4) == 0 {
			f.Remove(lasting)
			slow.Remove(lasting)
		}
	}
}
