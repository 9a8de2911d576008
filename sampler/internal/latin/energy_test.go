package latin

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

// total is the energy by its definition.
func (e *energy) total() (sum float64) {
	for i := range e.axes[0] {
		for j := range e.axes[0] {
			kernel, pull, square := 1.0, 1.0, 0.0
			for d, axis := range e.axes {
				kernel *= e.factor(d, axis[i].share, axis[j].share)
				pull *= e.pull(d, axis[i].share)
				square += e.square(d, axis[i].place, axis[j].place)
			}
			if max(i, j) < e.counted {
				sum += kernel - 2*pull
			}
			if i != j {
				sum += e.pair(0, square)
			}
		}
	}
	return sum
}

// Only if each factor averages 1 is the first term of the energy the variance of a mean.
func TestKernelIsCentred(t *testing.T) {
	e := energy{gamma: weight(2), metric: make(metric.Metric, 2), categories: []float64{0, 3}}
	for _, a := range []float64{0, 0.3, 1} {
		f := func(b float64) float64 { return e.factor(0, a, b) }
		if mean := quad.Fixed(f, 0, a, 4, nil, 0) + quad.Fixed(f, a, 1, 4, nil, 0); math.Abs(mean-1) > 1e-12 || f(1-a) <= 0 {
			t.Errorf("at %v: a mean of %v", a, mean)
		}
	}
	if sum := e.factor(1, 0, 0) + e.factor(1, 0, 1) + e.factor(1, 0, 2); math.Abs(sum-3) > 1e-12 {
		t.Errorf("three categories sum to %v", sum)
	}
}

func TestRowsFollowEveryKindOfMove(t *testing.T) {
	r, err := region.New(space.Space{Parameters: []space.Parameter{
		{Name: "a", Upper: 1}, {Name: "b", Upper: 6, Step: 1}, {Name: "c", Categories: []string{"x", "y", "z"}},
	}})
	if err != nil {
		t.Fatal(err)
	}
	source := rand.NewPCG(1, 1)
	var sites [][]float64
	for range 50 {
		x := r.NewPoint()
		r.Sample(source, x)
		sites = append(sites, x)
	}
	for _, candidates := range [][][]float64{nil, sites[5:]} {
		d := (&Batch{Region: r, Size: 10, Held: append(sites[:5:5], []float64{1.1, 3, 0}), Candidates: candidates, Source: source}).newDesign()
		if err := d.start(t.Context()); err != nil {
			t.Fatal(err)
		}
		a := d.newAnnealer()
		a.first, a.rows, a.cooling = 2, make([]row, 7), 1
		for i := range a.rows {
			a.rows[i] = newRow(16)
			a.fill(&a.rows[i], a.first+i)
		}
		before := slices.Concat(d.points...)
		if err := a.try(t.Context(), 500); err != nil || slices.Equal(before, slices.Concat(d.points...)) {
			t.Fatalf("nothing moved (%v)", err)
		}
		for axis, coordinates := range a.axes {
			const i = 4
			from, to, old := coordinates[i], coordinates[12], a.total()
			a.move(&a.drafts[0], a.row(i), axis, from, to)
			coordinates[i] = to
			if got, want := a.rise(i, &a.drafts[0]), a.total()-old; math.Abs(got-want) > 1e-8*(1+math.Abs(want)) {
				t.Errorf("axis %d: a rise of %v, want %v", axis, got, want)
			}
			coordinates[i] = from
			if want := d.coordinate(axis, d.points[i][axis]); from != want {
				t.Errorf("axis %d: %v stands for %v", axis, from, want)
			}
		}
	}
}
