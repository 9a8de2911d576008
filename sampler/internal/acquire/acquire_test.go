package acquire

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"
	"gonum.org/v1/gonum/stat/distuv"
)

func TestLogImprovement(t *testing.T) {
	for _, z := range []float64{8, 1, 0, -3, -19.9, -20.1, -100, -1e4} {
		// The mean of max(z - Z, 0), over the density at z so that nothing underflows.
		relative := quad.Fixed(func(u float64) float64 { return u * math.Exp(u*z-u*u/2) }, 0, max(z, 0)+40/max(-z, 3), 400, nil, 0)
		if got, want := logImprovement(z), distuv.UnitNormal.LogProb(z)+math.Log(relative); math.Abs(got-want) > 1e-7 {
			t.Errorf("at %v: got %v, want %v", z, got, want)
		}
	}
}
