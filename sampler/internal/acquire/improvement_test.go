package acquire

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/pareto"
)

// hypervolume slices along the last objective, and shares nothing with the tiling.
func hypervolume(points [][]float64, reference []float64) (volume float64) {
	last := len(reference) - 1
	points = slices.SortedFunc(slices.Values(points), func(a, b []float64) int { return cmp.Compare(a[last], b[last]) })
	var below [][]float64
	for i, p := range points {
		if p[last] >= reference[last] {
			break
		}
		if last == 0 {
			return reference[0] - p[0]
		}
		covers := func(a, b []float64) bool {
			return floats.Max(floats.SubTo(make([]float64, last), a[:last], b[:last])) <= 0
		}
		if !slices.ContainsFunc(below, func(q []float64) bool { return covers(q, p) }) {
			below = append(slices.DeleteFunc(below, func(q []float64) bool { return covers(p, q) }), p)
		}
		top := reference[last]
		if i+1 < len(points) {
			top = min(top, points[i+1][last])
		}
		if top > p[last] {
			volume += (top - p[last]) * hypervolume(below, reference[:last])
		}
	}
	return volume
}

// gain returns what a point adds to the hypervolume of a front: its own box, less the part that the front has.
func gain(point []float64, front [][]float64, reference []float64) float64 {
	var shared [][]float64
	for _, p := range front {
		corner := slices.Clone(p)
		for k := range corner {
			corner[k] = max(p[k], point[k])
		}
		shared = append(shared, corner)
	}
	return hypervolume([][]float64{point}, reference) - hypervolume(shared, reference)
}

type belief struct{ mean, sd float64 }

func (b belief) Predict(context.Context, [][]float64) (means, deviations []float64, err error) {
	return []float64{b.mean}, []float64{b.sd}, nil
}

// onSphere returns points of which none dominates another.
func onSphere(rng *rand.Rand, n, dim int) (points [][]float64) {
	for range n {
		p := make([]float64, dim)
		for k := range p {
			p[k] = math.Abs(rng.NormFloat64())
		}
		floats.Scale(1/floats.Norm(p, 2), p)
		points = append(points, p)
	}
	return points
}

func tile(front [][]float64, reference []float64) *pareto.Tiling {
	open := pareto.NewTiling(reference, func(_ int, cost float64) float64 { return ExpectedGain((cost - 0.4) / 0.3) })
	for _, p := range front {
		open.Cut(p)
	}
	return open
}

func expectedGain(t *testing.T, objectives []Objective, open *pareto.Tiling) float64 {
	logs, err := Improvement(objectives, open)(t.Context(), [][]float64{nil})
	if err != nil {
		t.Fatal(err)
	}
	return math.Exp(logs[0])
}

// The last objective is a distance from a target. The wrong tilings each have a slip that is easily made.
func TestExpectedGainInHypervolumeAgreesWithMonteCarlo(t *testing.T) {
	for dim := 2; dim <= 6; dim++ {
		rng := rand.New(rand.NewPCG(1, uint64(dim)))
		front, reference := onSphere(rng, 2+dim, dim), slices.Repeat([]float64{1.2}, dim)
		objectives := make([]Objective, dim)
		for k := range objectives {
			objectives[k].Model = belief{front[0][k], 0.1 + 0.2*rng.Float64()}
		}
		objectives[dim-1].Target = new(0.0)

		gains, point := make([]float64, 20_000), make([]float64, dim)
		for i := range gains {
			for k, o := range objectives {
				point[k] = o.Model.(belief).mean + o.Model.(belief).sd*rng.NormFloat64()
			}
			point[dim-1] = math.Abs(point[dim-1])
			gains[i] = gain(point, front, reference)
		}
		want, sd := stat.MeanStdDev(gains, nil)
		agrees := func(got float64) bool { return math.Abs(got-want) < 4*sd/math.Sqrt(float64(len(gains))) }
		if got := expectedGain(t, objectives, tile(front, reference)); !agrees(got) {
			t.Errorf("%d objectives: got %v, want %v", dim, got, want)
		}
		shifted := tile(front, reference)
		for i := range shifted.Edges[0] {
			shifted.Edges[0][i] += 0.1 * float64(i%2)
		}
		for name, wrong := range map[string]*pareto.Tiling{
			"a point is not cut out": tile(front[1:], reference),
			"edges are misplaced":    shifted,
			"the reference is wrong": tile(front, slices.Repeat([]float64{1}, dim)),
		} {
			if agrees(expectedGain(t, objectives, wrong)) {
				t.Errorf("%d objectives: a tiling passes in which %s", dim, name)
			}
		}
	}
}

// For a point that is certain the gain is known exactly. So is the tiling's, until it has too many boxes and samples them.
func TestGainOfACertainPoint(t *testing.T) {
	for _, c := range []struct {
		dim, size int
		tolerance float64
	}{{2, 60, 1e-7}, {3, 60, 1e-7}, {4, 40, 1e-7}, {5, 20, 1e-7}, {6, 12, 1e-7}, {6, 60, 0.2}} {
		rng := rand.New(rand.NewPCG(2, uint64(c.size)))
		front, reference := onSphere(rng, c.size, c.dim), slices.Repeat([]float64{1.2}, c.dim)
		open, worst := tile(front, reference), 0.0
		for _, point := range onSphere(rng, 8, c.dim) {
			floats.AddConst(-0.15, point)
			objectives := make([]Objective, c.dim)
			for k := range objectives {
				objectives[k].Model = belief{point[k], 1e-10}
			}
			worst = max(worst, math.Abs(expectedGain(t, objectives, open)/gain(point, front, reference)-1))
		}
		if worst > c.tolerance || worst < c.tolerance/100 && c.tolerance > 0.1 {
			t.Errorf("%d points of %d objectives: off by %v", c.size, c.dim, worst)
		}
	}
}

// A search must find its way even from where the gain underflows.
func TestScoresSlopeFarFromAnyGain(t *testing.T) {
	open := tile([][]float64{{0, 1}, {1, 0}}, []float64{2, 2})
	for name, score := range map[string]func(b belief) Score{
		"a direction": func(b belief) Score { return Improvement([]Objective{{Model: b}, {Model: b}}, open) },
		"a target":    func(b belief) Score { return Improvement([]Objective{{Model: b, Target: new(0.0)}, {Model: b}}, open) },
		"limits":      func(b belief) Score { return Within(b, -1, 1) },
	} {
		before := math.Inf(1)
		for mean := 0.5; mean < 1e4; mean *= 1.05 {
			logs, _ := score(belief{mean, 0.1})(t.Context(), [][]float64{nil})
			if !(logs[0] < before) || math.IsInf(logs[0], 0) {
				t.Fatalf("%s: %v at %v, after %v", name, logs[0], mean, before)
			}
			before = logs[0]
		}
	}
}
