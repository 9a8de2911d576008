package surrogate

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/diff/fd"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/metric"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// results returns n points, and noisy values from 0 up.
func results(n int, axes metric.Metric) (points [][]float64, values []float64) {
	rng := rand.New(rand.NewPCG(uint64(n), 1))
	for range n {
		x, y := make([]float64, len(axes)), 0.1*rng.Float64()
		for d := range x {
			x[d] = rng.Float64()
			if axes[d].Categorical {
				x[d] = float64(rng.IntN(3))
			}
			y += 1 + math.Sin(float64(d+2)*x[d])
		}
		points, values = append(points, x), append(values, y)
	}
	return points, values
}

// The sizes fall on both sides of the factor's panels, tiles and segments.
func TestGradientAgreesWithFiniteDifferences(t *testing.T) {
	axes := metric.Metric{{}, {Categorical: true}, {}, {Categorical: true}}
	axes[1].Descriptors = metric.Describe([][]float64{{1, 0}, {2, 5}, {7, 1}, {3, 3}})
	for _, n := range []int{2, 5, 12, 13, 31, 270} {
		for _, c := range []Config{{Kind: Plain}, {Kind: Costs}, {Kind: Roots}, {Kind: Costs, Lengths: []float64{0.3, 1, 2, 0.5}}, {NoiseSD: new(0.3)}, {Kind: Costs, NoiseSD: new(0.1)}} {
			c.Metric = axes
			points, values := results(n, axes)
			l := newLikelihood(&c, scale{unit: 1, varied: true}, points, values)
			theta := []float64{-3, 0.4, -1, 0.2, -0.5, 0.9, 0.1}
			got := make([]float64, len(theta))
			must(l.at(t.Context(), theta, got))
			want := fd.Gradient(nil, func(theta []float64) float64 {
				return must(l.at(t.Context(), theta, make([]float64, len(theta))))
			}, theta, &fd.Settings{Formula: fd.Central})
			if !floats.EqualApprox(got, want, 1e-5) {
				t.Errorf("%d values, %+v:\n got %v\nwant %v", n, c, got, want)
			}
		}
	}
}

// krige predicts at x by the bordered system of ordinary kriging, with the kernel's plain formula.
func krige(m *Model, points [][]float64, values, x []float64) (mean, variance float64) {
	k := must(kernels.Kernel{Family: kernels.Matern52, Lengthscales: m.lengths}.Func(len(x)))
	n := len(points)
	system, right := mat.NewDense(n+1, n+1, nil), mat.NewVecDense(n+1, nil)
	for i, a := range points {
		for j, b := range points {
			system.Set(i, j, k(a, b))
		}
		system.Set(i, i, 1+m.noise)
		system.Set(i, n, 1)
		system.Set(n, i, 1)
		right.SetVec(i, k(a, x))
	}
	right.SetVec(n, 1)
	var weights mat.VecDense
	must(0, weights.SolveVec(system, right))
	return floats.Dot(weights.RawVector().Data[:n], values), 1 + m.noise - mat.Dot(&weights, right)
}

func TestPredictionsAreThoseOfKriging(t *testing.T) {
	const n = 30
	points, values := results(n, make(metric.Metric, 2))
	m := must(Fit(t.Context(), Config{Metric: make(metric.Metric, 2)}, Data{Points: points, Results: values}, nil))
	at := [][]float64{{0.3, 0.6}, points[4], {3, -2}}
	means, deviations := m.Means(at), must(m.ownErrors(t.Context(), at))
	for i, x := range at {
		mean, variance := krige(m, points, values, x)
		deviation := m.SD() * math.Sqrt(variance*(1+2*5./n))
		if math.Abs(means[i]-mean) > 1e-8 || math.Abs(deviations[i]-deviation) > 1e-8 {
			t.Errorf("at %v: got %v ± %v, want %v ± %v", x, means[i], deviations[i], mean, deviation)
		}
	}
	for i, y := range must(m.leaveOneOut(t.Context())) {
		want, _ := krige(m, slices.Delete(slices.Clone(points), i, i+1), slices.Delete(slices.Clone(values), i, i+1), points[i])
		if math.Abs(m.value(y)-want) > 1e-8 {
			t.Errorf("without value %d: got %v, want %v", i, m.value(y), want)
		}
	}
}

func TestIntegralIsThatOfTheMean(t *testing.T) {
	points, values := results(20, make(metric.Metric, 2))
	points[0] = []float64{1.2, -0.1}
	for _, lengths := range [][]float64{nil, {0.05, 0.1}, {30, 0.3}} {
		m := must(Fit(t.Context(), Config{Metric: make(metric.Metric, 2), Lengths: lengths}, Data{Points: points, Results: values}, nil))
		got, _, weights, err := m.Integrate(t.Context())
		want := quad.Fixed(func(a float64) float64 {
			return quad.Fixed(func(b float64) float64 { return m.Means([][]float64{{a, b}})[0] }, 0, 1, 200, nil, 0)
		}, 0, 1, 200, nil, 0)
		if err != nil || math.Abs(got-want) > 1e-7 || math.Abs(floats.Dot(weights, values)-got) > 1e-10 {
			t.Errorf("lengths %v: got %v, and %v by the weights (%v), want %v", lengths, got, floats.Dot(weights, values), err, want)
		}
	}
}

func TestPriorVarianceOfTheIntegral(t *testing.T) {
	m := must(Fit(t.Context(), Config{Metric: metric.Metric{{}}, Lengths: []float64{0.3}, Unit: 2}, Data{}, nil))
	k := must(kernels.Kernel{Family: kernels.Matern52, Lengthscales: m.lengths}.Func(1))
	want := 4 * quad.Fixed(func(r float64) float64 { return 2 * (1 - r) * k([]float64{0}, []float64{r}) }, 0, 1, 50, nil, 0)
	if _, got, _, err := m.Integrate(t.Context()); err != nil || math.Abs(got*got-want) > 1e-13 {
		t.Errorf("got %v (%v), want %v", got*got, err, want)
	}
}

func TestFarApart(t *testing.T) {
	series := func(n int, f func(u float64) float64, changes map[int]float64) (values []float64) {
		for i := range n {
			values = append(values, f(float64(i)/float64(n)))
		}
		for i, v := range changes {
			values[i] = v
		}
		return values
	}
	for name, c := range map[string]struct {
		values []float64
		want   []int
	}{
		"none":             {series(20, math.Sin, nil), nil},
		"on both sides":    {series(20, math.Sin, map[int]float64{3: -math.MaxFloat64, 7: 50}), []int{3, 7}},
		"too many":         {series(20, math.Sin, map[int]float64{3: 50, 7: 50, 9: 50}), nil},
		"too few to tell":  {series(7, math.Sin, map[int]float64{3: 50}), nil},
		"a long tail":      {series(20, func(u float64) float64 { return math.Exp(50 * u) }, nil), nil},
		"the only non-nil": {series(20, math.Floor, map[int]float64{3: 50}), nil},
	} {
		if got := farApart(c.values); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestManyValuesAreFittedOnSomeAndConditionedOnAll(t *testing.T) {
	points, _ := results(3*MostFitted, make(metric.Metric, 2))
	values := make([]float64, len(points))
	values[777] = 1 // a subset that missed this would have nothing to fit
	m := must(Fit(t.Context(), Config{Metric: make(metric.Metric, 2), Threads: 1}, Data{Points: points, Results: values}, nil))
	if m.factor.Len() != len(points) || !(m.SD() > 0) || m.Bytes() > BytesFor(len(points), 2, 1) {
		t.Errorf("%d points, a deviation of %v, %d bytes", m.factor.Len(), m.SD(), m.Bytes())
	}
	if kept := list.At(values, Subset(values, 80, MostFitted)); len(kept) != MostFitted || floats.Sum(kept) != 1 {
		t.Errorf("kept %d values that sum to %v", len(kept), floats.Sum(kept))
	}
}

// countdown is cancelled once it has been asked so many times.
type countdown struct {
	context.Context
	left, late int
}

func (c *countdown) Err() error {
	if c.left == 0 {
		c.late++
		return context.Canceled
	}
	c.left--
	return nil
}

func TestFitStopsWhenCancelled(t *testing.T) {
	points, values := results(100, make(metric.Metric, 2))
	for _, left := range []int{0, 7, 60} {
		t.Run(fmt.Sprint(left), func(t *testing.T) {
			ctx := &countdown{Context: t.Context(), left: left}
			if _, err := Fit(ctx, Config{Metric: make(metric.Metric, 2)}, Data{Points: points, Results: values}, nil); !errors.Is(err, context.Canceled) || ctx.late > 6 {
				t.Errorf("got %v, after %d more looks at the context", err, ctx.late)
			}
		})
	}
}

func TestAnOutlookLeavesItsModelAlone(t *testing.T) {
	ctx, axes := t.Context(), make(metric.Metric, 2)
	points, values := results(9, axes)
	m := must(Fit(ctx, Config{Metric: axes, Threads: 1}, Data{Points: points, Results: values}, nil))
	at := [][]float64{{3, 3}, {-3, -3}} // far from the points, and from each other
	predict := func(o *Outlook) (means, deviations []float64) {
		means, deviations, err := o.Predict(ctx, at)
		return must(means, err), deviations
	}
	first, errs := m.Outlook(), must(m.Errors(ctx, at))
	means, deviations := predict(first)

	one, other := must(first.Await(ctx, at[:1])), must(first.Await(ctx, at[1:]))
	for i, o := range []*Outlook{one, other} {
		if same, less := predict(o); !slices.Equal(same, means) || less[i] > deviations[i]/4 || less[1-i] < 0.9*deviations[1-i] {
			t.Errorf("with point %d: got %v ± %v, from %v ± %v", i, same, less, means, deviations)
		}
	}
	if _, again := predict(first); !slices.Equal(again, deviations) || !slices.Equal(must(m.Errors(ctx, at)), errs) {
		t.Error("awaiting has changed the first outlook, or the model")
	}
}

func TestAnEarlierModelOnlySavesWork(t *testing.T) {
	ctx, c := t.Context(), Config{Kind: Costs, Metric: make(metric.Metric, 2)}
	points, values := results(60, c.Metric)
	values[55] = -3 // which widens the scale
	earlier := must(Fit(ctx, c, Data{points[:50], values[:50], 10}, nil))
	before := earlier.Means(points)
	corrected, gap := slices.Clone(values), []int{45}
	corrected[3]++
	for name, test := range map[string]struct {
		Data
		sameShape bool
	}{
		"more results":     {Data{points, values, 20}, true},
		"one is removed":   {Data{list.Without(slices.Clone(points), gap), list.Without(slices.Clone(values), gap), 19}, true},
		"more are settled": {Data{points, values, 19}, false},
		"a correction":     {Data{points, corrected, 20}, false},
	} {
		got, want := must(Fit(ctx, c, test.Data, earlier)), must(Fit(ctx, c, test.Data, nil))
		if !slices.Equal(got.Means(points), want.Means(points)) || got.SD() != want.SD() || (got.choice == earlier.choice) != test.sameShape {
			t.Errorf("%s: got %+v, want %+v", name, got.shape, want.shape)
		}
	}
	if !slices.Equal(earlier.Means(points), before) || earlier.factor.Len() != 50 {
		t.Error("the earlier model has changed")
	}
}
