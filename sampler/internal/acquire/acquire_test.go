package acquire

import (
	"context"
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestLogImprovement(t *testing.T) {
	for _, z := range []float64{8, 1, 0, -3, -19.9, -20.1, -100, -1e4} {
		// The mean of max(z - Z, 0), over the density at z so that nothing underflows.
		relative := quad.Fixed(func(u float64) float64 { return u * math.Exp(u*z-u*u/2) }, 0, max(z, 0)+40/max(-z, 3), 400, nil, 0)
		if got, want := logGain(z), distuv.UnitNormal.LogProb(z)+math.Log(relative); math.Abs(got-want) > 1e-7 {
			t.Errorf("at %v: got %v, want %v", z, got, want)
		}
	}
}

// line believes that the outcome is the first coordinate, give or take 2.
type line struct{}

func (line) Predict(_ context.Context, points [][]float64) (means, deviations []float64, err error) {
	for _, x := range points {
		means, deviations = append(means, x[0]), append(deviations, 2)
	}
	return means, deviations, nil
}

func TestScoresMultiply(t *testing.T) {
	points := [][]float64{{1, 0.25}, {-50, 0.81}}
	chances := func(points [][]float64) []float64 { return []float64{points[0][1], points[1][1]} }
	safety := NewSafety(chances, []float64{0.9})
	// At the target the improvement is 2/√(2π), and far below it the distance.
	want := []float64{math.Log(2 / math.Sqrt(2*math.Pi) * 0.5), math.Log(51 * 0.9)}
	improvement := Improvement([]Objective{{Model: line{}}}, tile(nil, []float64{1}))
	if got, err := improvement.Times(safety.Score(Reckless), 0.5)(t.Context(), points); err != nil || !floats.EqualApprox(got, want, 1e-12) {
		t.Errorf("got %v (%v), want %v", got, err, want)
	}
	if got, _ := improvement.Times(safety.Score(Careful), 0.5)(t.Context(), points); got[0] > -1e20 || math.Abs(got[1]-want[1]) > 1e-12 {
		t.Errorf("got %v, want the first point alone ruled out", got)
	}
}
