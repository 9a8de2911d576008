package sampler_test

import (
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// wantObjection checks that s computes nothing, and says why.
func wantObjection(t *testing.T, s *sampler.Sampler, reason string) {
	t.Helper()
	ctx, x := t.Context(), []float64{0.5, 0.5}
	_, _, predict := s.Predict(ctx, [][]float64{x})
	for i, err := range []error{
		failure(s.Draw(ctx, 1, nil)), s.CheckDraw(1, nil), predict, failure(s.Integrate(ctx, 0)), failure(s.CDF(ctx, x)),
		failure(s.Quantile(ctx, x)), failure(s.Saturated(ctx)), failure(s.MeanVariance(ctx)),
	} {
		if !errors.Is(err, sampler.ErrUnsupported) || !strings.Contains(err.Error(), reason) {
			t.Errorf("call %d: got %v, want an objection to %s", i, err, reason)
		}
	}
	if k := s.Kernel(); k.Family != kernels.Default {
		t.Errorf("the kernel is %+v", k)
	}
}

func failure[T any](_ T, err error) error { return err }

func TestReplayKeepsWhatWouldBeRefused(t *testing.T) {
	good, bad := kernel(kernels.SE, 0.3), kernel(kernels.SE, -1)
	wsabi := with(good, func(s *sampler.Settings) { s.WSABI = true })
	for _, c := range []struct {
		reason       string
		settings     sampler.Settings
		stored, mend func(*sampler.Sampler) error
	}{
		{
			"settings.kernel.lengthscales", bad,
			func(*sampler.Sampler) error { return nil },
			func(s *sampler.Sampler) error { return s.Update(good) },
		},
		{
			"settings.kernel.lengthscales", good,
			func(s *sampler.Sampler) error { return s.Update(bad) },
			func(s *sampler.Sampler) error { return s.Update(good) },
		},
		{
			"point 3: coordinates", good,
			func(s *sampler.Sampler) error { return failure(s.Add(pointsAt([]float64{math.NaN(), 0})...)) },
			func(s *sampler.Sampler) error { return s.Remove(3) },
		},
		{
			"point 1: value", wsabi,
			func(s *sampler.Sampler) error { return s.Report([]int64{1}, []float64{-1}) },
			func(s *sampler.Sampler) error { return s.Report([]int64{1}, []float64{0}) },
		},
	} {
		points := pointsAt([]float64{0.1, 0.2}, []float64{0.7, 0.3})
		s := sampler.Reopen(space.Cube(2), 1, c.settings)
		check(t, s.Replay(func() error { return errors.Join(failure(s.Add(points...)), c.stored(s)) }))
		wantObjection(t, s, c.reason)
		if err := s.Update(bad); !errors.As(err, new(*sampler.FieldError)) {
			t.Errorf("after the replay, bad settings got %v", err)
		}

		check(t, c.mend(s))
		twin := must(sampler.New(space.Cube(2), 1, good))
		must(twin.Add(points...))
		got, want := must(s.Draw(t.Context(), 1, nil))[0], must(twin.Draw(t.Context(), 1, nil))[0]
		want.ID = got.ID
		samePoints(t, []sampler.Point{got}, []sampler.Point{want})
	}
}

func TestReopenKeepsThePointsOfARefusedSpace(t *testing.T) {
	s := sampler.Reopen(limitSum(space.Cube(2), 3, 4), 1, sampler.Settings{})
	stored := []sampler.Point{{ID: 1, Coordinates: []float64{0.25, 0.75}}, {ID: 2, Coordinates: []float64{1, 0}}}
	check(t, s.Replay(func() error { return errors.Join(s.Restore(stored, 9), s.Update(kernel(kernels.SE, 1))) }))
	samePoints(t, s.Points(0, 9), stored)
	check(t, errors.Join(s.Report([]int64{1}, []float64{3}), s.Remove(2)))
	for _, err := range []error{s.Update(sampler.Settings{}), failure(s.Add(stored...))} {
		if !errors.Is(err, sampler.ErrUnsupported) {
			t.Errorf("got %v from a change that needs the space", err)
		}
	}
	wantObjection(t, s, "space.constraints")
}

func TestReplayRefusesChangesThatDoNotFit(t *testing.T) {
	s := sampler.Reopen(space.Cube(2), 1, sampler.Settings{})
	for i, change := range []func() error{
		func() error { return failure(s.Add(pointsAt([]float64{math.NaN(), 0}, []float64{0})...)) },
		func() error { return s.Restore([]sampler.Point{{ID: 2, Coordinates: []float64{0, 0}}}, 0) },
		func() error { return s.Report([]int64{1}, []float64{math.NaN()}) },
		func() error { return s.Remove(1) },
	} {
		if s.Replay(change) == nil || s.Len() != 0 {
			t.Errorf("change %d was taken", i)
		}
	}
	must(s.Draw(t.Context(), 1, nil))
}
