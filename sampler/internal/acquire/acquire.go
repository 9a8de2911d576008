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

// Improvement is the expected amount by which the outcome falls below a target.
func Improvement(m Model, target float64) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		means, deviations, err := m.Predict(ctx, points)
		logs := make([]float64, len(means))
		for i, sd := range deviations {
			logs[i] = math.Log(sd) + logImprovement((target-means[i])/sd)
		}
		return logs, err
	}
}

// logImprovement returns the logarithm of E max(z - Z, 0) for a standard normal Z.
func logImprovement(z float64) float64 {
	const logDensityAtZero = -0.9189385332046728
	if z < -20 {
		// The two terms below cancel, and soon underflow. This is their asymptotic series.
		w := 1 / (z * z)
		return logDensityAtZero - z*z/2 + math.Log(w*(1-3*w*(1-5*w*(1-7*w))))
	}
	return math.Log(math.Exp(logDensityAtZero-z*z/2) + z*math.Erfc(-z/math.Sqrt2)/2)
}
