// Package acquire has the acquisition functions: scores that say what a run at a point is worth.
// They hold no points and fit nothing, and they combine by multiplication.
package acquire

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// A Score returns the logarithm of its value, up to a constant, at each point of the unit scale.
type Score func(ctx context.Context, points [][]float64) ([]float64, error)

// ruledOut is below the logarithm of any true score. Multiples of it give a slope that leads a search away.
const ruledOut = -1e30

// Times returns the product of s and a power of another score.
func (s Score) Times(other Score, power float64) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		logs, err := s(ctx, points)
		if err != nil {
			return nil, err
		}
		factors, err := other(ctx, points)
		if err != nil {
			return nil, err
		}
		floats.AddScaled(logs, power, factors)
		return logs, nil
	}
}

// Of returns the Score of a function that is not negative. Where that is 0, a point is the worst, but not ruled out.
func Of(f func(ctx context.Context, points [][]float64) ([]float64, error)) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		values, err := f(ctx, points)
		return list.Map(values, func(v float64) float64 { return math.Log(max(v, math.SmallestNonzeroFloat64)) }), err
	}
}

// A Model gives a normal belief about one outcome at each point.
type Model interface {
	Predict(ctx context.Context, points [][]float64) (means, deviations []float64, err error)
}

// Narrowed is a Model whose standard deviations are a share of another's.
type Narrowed struct {
	Model
	Share float64
}

// Predict implements Model.
func (n Narrowed) Predict(ctx context.Context, points [][]float64) (means, deviations []float64, err error) {
	means, deviations, err = n.Model.Predict(ctx, points)
	floats.Scale(n.Share, deviations)
	return means, deviations, err
}

// Within is the chance that the outcome lies between two limits, which may be infinite.
func Within(m Model, lower, upper float64) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		means, deviations, err := m.Predict(ctx, points)
		logs := make([]float64, len(means))
		for i, sd := range deviations {
			logs[i] = LogChance((lower-means[i])/sd, (upper-means[i])/sd)
		}
		return logs, err
	}
}

// LogChance returns the logarithm of the chance that a standard normal number lies between a and b.
func LogChance(a, b float64) float64 {
	if a > -b { // the lower tail is the accurate one
		a, b = -b, -a
	}
	below := logBelow(b)
	return below + math.Log(max(-math.Expm1(logBelow(a)-below), math.SmallestNonzeroFloat64))
}

const (
	logDensityAtZero = -0.9189385332046728
	// Below farTail, the normal distribution's functions cancel or soon underflow, and their asymptotic series take over.
	farTail = -20
	// Below hopeless all scores are alike, so that none overflows or passes for ruledOut.
	hopeless = -1e13
)

func logBelow(z float64) float64 {
	if z < farTail {
		z = max(z, hopeless)
		w := 1 / (z * z)
		return logDensityAtZero - z*z/2 + math.Log((1-w*(1-3*w*(1-5*w)))/-z)
	}
	return math.Log(math.Erfc(-z/math.Sqrt2) / 2)
}
