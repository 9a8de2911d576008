package sampler_test

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

func TestLawWithChoicesLeftOut(t *testing.T) {
	sp := spaceOf(described(5, nil), levels(0, 1, 2, 7, 8), space.Parameter{Upper: 1}, whenNamed(space.Parameter{Upper: 1}, "x1", "c1", "c2"))
	options := sampler.DrawOptions{Exclude: []space.Condition{{Parameter: "x1", Categories: []string{"c0", "c2"}}, {Parameter: "x2", Values: []float64{2}}}}
	site := func(rng *rand.Rand) []float64 {
		for {
			if x := uniformPoint(rng, sp); x[0] != 0 && x[0] != 2 && x[1] != 2 {
				return x
			}
		}
	}
	testLaw(t,
		lawCase{name: "short", space: sp, settings: kernel(kernels.SE, 0.4), n: 50, options: options, site: site},
		lawCase{name: "long, by an envelope", space: sp, settings: kernel(kernels.SE, 3), n: 50, options: options, site: site},
	)
}

func TestExcludedRunsTeachButAreNotTheOnesToBeat(t *testing.T) {
	sp := spaceOf(described(3, nil), space.Parameter{Upper: 1})
	s := must(sampler.New(sp, 1, sampler.Settings{Goal: sampler.Minimize}))
	cost := func(x []float64) float64 { return bowl(0.7)(x[1:]) + 0.3*math.Abs(x[0]-1) }
	run(t, s, 10, &sampler.DrawOptions{Lower: []float64{1, 0}, Upper: []float64{1, 1}}, cost)
	run(t, s, 2, &sampler.DrawOptions{Lower: []float64{0, 0}, Upper: []float64{0, 0.3}}, cost)
	for _, p := range run(t, s, 1, &sampler.DrawOptions{Exclude: []space.Condition{{Parameter: "x1", Categories: []string{"c1"}}}}, cost) {
		if x := p.Coordinates; x[0] == 1 || math.Abs(x[1]-0.7) > 0.2 {
			t.Errorf("got %v, want another category near 0.7", x)
		}
	}
}

func valuesOf(points []sampler.Point, i int) (values []float64) {
	for _, p := range points {
		values = append(values, p.Coordinates[i])
	}
	return slices.CompactFunc(slices.Sorted(slices.Values(values)), func(a, b float64) bool { return cmp.Compare(a, b) == 0 })
}

func TestOneValueForABatchUnderEverySelection(t *testing.T) {
	all := []sampler.Settings{{Goal: sampler.Minimize, Selection: sampler.Latin}, {Goal: sampler.Learn}, {Engine: sampler.InverseCDF}, {Kernel: kernels.Kernel{Family: kernels.Fourier, Rank: 60}}}
	for selection := sampler.Sample; selection <= sampler.Latin; selection++ {
		all = append(all, sampler.Settings{Selection: selection})
	}
	for i, settings := range all {
		t.Run(fmt.Sprint(i), func(t *testing.T) {
			s, replay := must(sampler.New(space.Cube(3), 1, settings)), must(sampler.New(space.Cube(3), 1, settings))
			options := &sampler.DrawOptions{Same: []string{"x3", "x1"}}
			for range 4 {
				batch := must(s.Draw(t.Context(), 6, options))
				if free := valuesOf(batch, 1); len(valuesOf(batch, 0)) != 1 || len(valuesOf(batch, 2)) != 1 || len(free) != 6 {
					t.Fatalf("got %v", coordinates(batch))
				}
				check(t, replay.Restore(batch, s.Position()))
				for _, p := range batch {
					for _, each := range []*sampler.Sampler{s, replay} {
						check(t, each.Report([]int64{p.ID}, []float64{bowl(0.2, 0.5, 0.8)(p.Coordinates)}))
					}
				}
			}
			if plates := valuesOf(s.Points(0, 24), 0); len(plates) < 2 {
				t.Errorf("all batches have %v", plates)
			}
			samePoints(t, must(replay.Draw(t.Context(), 3, options)), must(s.Draw(t.Context(), 3, options)))
			samePoints(t, must(replay.Draw(t.Context(), 3, nil)), must(s.Draw(t.Context(), 3, nil)))
		})
	}
}

func TestPlatesFindTheBestTemperature(t *testing.T) {
	for _, temperature := range []space.Parameter{{Upper: 1}, levels(0, 0.25, 0.5, 0.75, 1)} {
		for seed := range uint64(4) {
			s := must(sampler.New(spaceOf(temperature, space.Parameter{Upper: 1}, space.Parameter{Upper: 1}), seed, sampler.Settings{Goal: sampler.Minimize, Selection: sampler.Latin}))
			lowest, _ := campaign(t, s, 8, &sampler.DrawOptions{Same: []string{"x1"}}, bowl(0.75, 0.3, 0.6))
			if first, second := s.Points(0, 1)[0].Coordinates[0], s.Points(8, 1)[0].Coordinates[0]; lowest > 0.01 || math.Abs(first-second) < 0.2 {
				t.Errorf("seed %d: the lowest is %v, and the first plates are at %v and %v", seed, lowest, first, second)
			}
		}
	}
}

func TestABatchTakesAValueThatHasRoom(t *testing.T) {
	sp := spaceOf(described(3, nil), space.Parameter{Lower: 1, Upper: 4, Step: 1})
	var grid [][]float64
	for i := range 12 {
		grid = append(grid, []float64{float64(i / 4), float64(1 + i%4)})
	}
	for _, candidates := range [][][]float64{nil, grid} {
		s, options := must(sampler.New(sp, 1, sampler.Settings{})), &sampler.DrawOptions{Same: []string{"x1"}, Candidates: candidates}
		must(s.Add(pointsAt(grid[0], grid[8], grid[9])...))
		batch := must(s.Draw(t.Context(), 4, options))
		if !slices.Equal(valuesOf(batch, 0), []float64{1}) || candidates != nil && !slices.Equal(grid[batch[0].Candidate], batch[0].Coordinates) {
			t.Errorf("got %+v", batch)
		}
		position := s.Position()
		if e, ok := errors.AsType[*sampler.ExhaustedError](failure(s.Draw(t.Context(), 4, options))); !ok || e.Remaining != 3 || s.Len() != 7 || s.Position() != position {
			t.Errorf("got %v, with %d points held", e, s.Len())
		}
	}
}

// The best point of a mixture is often one pure part, which leaves the others no room.
func TestABatchKeepsOutOfACornerWithoutRoom(t *testing.T) {
	s := must(sampler.New(mixture(3), 1, sampler.Settings{Goal: sampler.Maximize, Selection: sampler.Latin}))
	for range 5 {
		batch := run(t, s, 6, &sampler.DrawOptions{Same: []string{"x1"}}, func(x []float64) float64 { return x[0] })
		if len(valuesOf(batch, 0)) != 1 {
			t.Fatalf("got %v", coordinates(batch))
		}
	}
	checkPoints(t, mixture(3), coordinates(s.Points(0, 30)))
}

func TestPropertiesOfSameAndExclude(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sp, options := anySpace(t), &sampler.DrawOptions{}
		for _, p := range sp.Parameters {
			if p.When == nil && rapid.IntRange(0, 3).Draw(t, "same") == 0 {
				options.Same = append(options.Same, p.Name)
			}
			if p.Levels != nil {
				options.Exclude = append(options.Exclude, space.Condition{Parameter: p.Name, Values: []float64{rapid.SampledFrom([]float64{0, 4, 5}).Draw(t, "level")}})
			}
		}
		s := must(sampler.New(sp, 1, sampler.Settings{Selection: rapid.SampledFrom([]sampler.Selection{sampler.Sample, sampler.Latin}).Draw(t, "selection"), Goal: sampler.Minimize}))
		for range 5 {
			batch, err := s.Draw(t.Context(), 3, options)
			// Where constraints leave a thin slab, one value may leave too little of it to sample.
			if _, full := errors.AsType[*sampler.ExhaustedError](err); full || errors.Is(err, sampler.ErrWorkLimit) {
				break
			} else if err != nil {
				t.Fatalf("%+v: %v", sp, err)
			}
			for _, name := range options.Same {
				if values := valuesOf(batch, indexOf(sp, name)); len(values) != 1 {
					t.Fatalf("%s takes %v", name, values)
				}
			}
			for _, c := range options.Exclude {
				if slices.Contains(valuesOf(batch, indexOf(sp, c.Parameter)), c.Values[0]) {
					t.Fatalf("%s takes %v", c.Parameter, c.Values)
				}
			}
			for _, p := range batch {
				_ = s.Report([]int64{p.ID}, []float64{math.Sin(float64(p.ID))})
			}
		}
		checkPoints(t, sp, coordinates(s.Points(0, 15)))
	})
}
