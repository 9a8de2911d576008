package search

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

func TestBestFindsTheTopWithinTheRegion(t *testing.T) {
	sum := func(sp space.Space, sign, upper float64) space.Space {
		c := space.Constraint{Coefficients: map[string]float64{}, Upper: sign * upper}
		for _, p := range sp.Parameters {
			c.Coefficients[p.Name] = sign
		}
		sp.Constraints = append(sp.Constraints, c)
		return sp
	}
	whole := func(name string) space.Parameter { return space.Parameter{Name: name, Upper: 1000, Step: 1} }
	mixed := space.Space{Parameters: []space.Parameter{
		{Name: "a", Lower: 1e-3, Upper: 10, Log: true}, whole("b"), {Name: "c", Categories: []string{"p", "q", "r", "s"}}, {Name: "d", Lower: 2, Upper: 2},
	}}
	integers := space.Space{Parameters: []space.Parameter{whole("a"), whole("b"), whole("c")}}
	for name, c := range map[string]struct {
		space     space.Space
		top, want []float64
		tolerance float64
	}{
		"inside":         {space.Cube(4), []float64{0.1, 0.9, 0.5, 0.3}, []float64{0.1, 0.9, 0.5, 0.3}, 1e-6},
		"beyond a bound": {space.Cube(3), []float64{2, -1, 0.5}, []float64{1, 0, 0.5}, 1e-6},
		"on a face":      {sum(space.Cube(3), 1, 1), []float64{0.9, 0.5, 0.5}, []float64{0.6, 0.2, 0.2}, 0.02},
		"in a thin slab": {sum(sum(space.Cube(3), 1, 1), -1, 1-1e-9), []float64{0.5, 0.1, 0.1}, []float64{0.6, 0.2, 0.2}, 0.02},
		"mixed":          {mixed, []float64{0.5, 300, 2, 2}, []float64{0.5, 300, 2, 2}, 0.02},
		"an integer sum": {sum(sum(integers, 1, 900), -1, 900), []float64{100, 200, 600}, []float64{100, 200, 600}, 10},
	} {
		r, err := region.New(c.space)
		if err != nil {
			t.Fatal(err)
		}
		s := Search{Region: r, Effort: Effort{Starts: 768, Steps: 8}, Source: rand.NewPCG(1, 2), Anchors: r.Spread(2)}
		s.Score = func(points [][]float64) (scores []float64, _ error) {
			for _, x := range points {
				if _, err := r.Admit("x", x); err != nil {
					t.Fatalf("%s: %v: %v", name, x, err)
				}
				scores = append(scores, -1e4*math.Pow(floats.Distance(r.Unit(nil, x), r.Unit(nil, c.top), 2), 2))
			}
			return scores, nil
		}
		if got, _, err := s.Best(); err != nil || floats.Distance(got, c.want, math.Inf(1)) > c.tolerance {
			t.Errorf("%s: got %v (%v), want %v", name, got, err, c.want)
		}
	}
}

func TestHighestAsksOnlyForScoresThatCouldWin(t *testing.T) {
	rng, scores, ceilings := rand.New(rand.NewPCG(1, 2)), make([]float64, 1000), slices.Repeat([]float64{math.Inf(1)}, 1000)
	for i := range scores {
		scores[i] = rng.Float64()
	}
	asked := 0
	for range 20 {
		got, err := Highest(ceilings, 48, func(indices []int) ([]float64, error) {
			asked += len(indices)
			return list.At(scores, indices), nil
		})
		if want := floats.MaxIdx(scores); err != nil || got != want {
			t.Fatalf("got %d (%v), want %d", got, err, want)
		}
		scores[got] = math.Inf(-1)
		for i := range scores {
			scores[i] -= 0.001 * rng.Float64()
		}
	}
	if asked > 2000 {
		t.Errorf("asked for %d scores", asked)
	}
}
