package sampler_test

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// These test the keeping of fitted models.

// The counts cross the steps at which a shape is fitted anew, and the last is beyond what a search is conditioned on.
func TestKeptModelsChangeNoPoint(t *testing.T) {
	f := func(x []float64) float64 {
		if x[0] > 0.9 {
			return math.NaN()
		}
		return bowl(0.3, 0.6, 0.5)(x) + math.Sin(40*x[1])/50
	}
	for _, n := range []int{100, 375, 1300} {
		s := withValues(t, space.Cube(3), 1, minimize, measured(anywhere(space.Cube(3), n), f)...)
		var late []sampler.Point
		for round := range 5 {
			rebuilt := must(sampler.New(space.Cube(3), 1, minimize))
			check(t, rebuilt.Restore(s.Points(0, s.Len()), s.Position()))
			batch := must(s.Draw(t.Context(), 8, nil))
			samePoints(t, must(rebuilt.Draw(t.Context(), 8, nil)), batch)
			if got, want := must(s.Best(t.Context(), nil)), must(rebuilt.Best(t.Context(), nil)); !reflect.DeepEqual(got, want) {
				t.Fatalf("%d values, round %d: got %+v, want %+v", n, round, got, want)
			}
			for _, p := range slices.Concat(late, batch[2:]) {
				check(t, s.Report([]int64{p.ID}, []float64{f(p.Coordinates)}))
			}
			late = batch[:2]
			if round == 2 {
				check(t, s.Report([]int64{3}, []float64{0.5})) // a correction
			}
		}
	}
}

// limit refuses memory beyond so many bytes.
func limit(s *sampler.Sampler, most int64) {
	s.SetReserve(func(_ context.Context, bytes int64) error {
		if bytes > most {
			return fmt.Errorf("%d bytes are more than %d", bytes, most)
		}
		return nil
	})
}

func TestKeptModelsGiveWay(t *testing.T) {
	rows := measured(anywhere(space.Cube(6), 900), bowl(0.3, 0.6, 0.5))
	calls := []func(*sampler.Sampler) error{
		func(s *sampler.Sampler) error { _, err := s.Fit(t.Context()); return err },
		func(s *sampler.Sampler) error { _, err := s.Draw(t.Context(), 1, nil); return err },
	}
	var most int64 // that either call asks for alone
	for _, call := range calls {
		s := withValues(t, space.Cube(6), 1, minimize, rows...)
		s.SetReserve(func(_ context.Context, bytes int64) error { most = max(most, bytes); return nil })
		check(t, call(s))
	}
	most += most / 20 // for one more point
	s := withValues(t, space.Cube(6), 1, minimize, rows...)
	limit(s, most)
	for _, call := range slices.Repeat(calls, 2) {
		check(t, call(s))
		if s.Bytes() > most {
			t.Errorf("holds %d bytes of %d", s.Bytes(), most)
		}
	}
}

// With 10,000 values on 1 GiB, as here, there is room for the factor that spaces points, but not for two more like it.
func TestAGoalsMemoryHardlyGrowsWithItsResults(t *testing.T) {
	rows := measured(anywhere(space.Cube(6), 3500), bowl(0.3, 0.6, 0.5))
	rows[5][6] = math.NaN()
	s := withValues(t, space.Cube(6), 1, minimize, rows...)
	limit(s, s.BytesFor(3501)+4*3500*3500*3/4)
	must(s.Draw(t.Context(), 1, nil))
}
