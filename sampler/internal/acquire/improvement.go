package acquire

import (
	"context"
	"math"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/pareto"
)

// An Objective is a cost to lower: an outcome, or its distance from a target.
type Objective struct {
	Model  Model
	Target *float64
	// Margin is added to a new run's cost, so that a smaller gain counts for nothing.
	Margin float64
	// Discount is the share of any gain below Floor that does not count. It is for an objective without a Target.
	Floor, Discount float64
}

// Improvement is the expected gain in hypervolume, for independent objectives. With one, that is the expected
// amount by which its cost falls below the incumbent's.
//
// A run dominates max(upper - cost, 0) - max(lower - cost, 0) of a box's width along each axis. So the gain
// is a sum over the boxes of products of differences of expected improvements.
func Improvement(objectives []Objective, open *pareto.Tiling) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		means, deviations := make([][]float64, len(objectives)), make([][]float64, len(objectives))
		for k, o := range objectives {
			var err error
			if means[k], deviations[k], err = o.Model.Predict(ctx, points); err != nil {
				return nil, err
			}
		}
		at := list.Map(open.Edges, func(edges []float64) []float64 { return make([]float64, len(edges)) })
		fill := func(i int, plain func(z float64) float64, folded func(a, t float64) float64) {
			for k, o := range objectives {
				mean, sd := means[k][i], deviations[k][i]
				for j := 1; j < len(at[k]); j++ {
					if edge := open.Edges[k][j] - o.Margin; o.Target == nil {
						at[k][j] = plain((edge - mean) / sd)
					} else {
						at[k][j] = folded(-math.Abs(mean-*o.Target)/sd, edge/sd)
					}
				}
			}
		}
		logs := make([]float64, len(points))
		for i := range logs {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			for _, sds := range deviations {
				logs[i] += math.Log(sds[i])
			}
			fill(i, ExpectedGain, gainOfDistance)
			for k, o := range objectives {
				if o.Discount > 0 {
					discount(at[k], o.Discount, ExpectedGain((o.Floor-means[k][i])/deviations[k][i]))
				}
			}
			// What ExpectedGain has left out is below 1e-90, times the other objectives' gains.
			if sum := open.Sum(at); sum > 1e-60 {
				logs[i] += math.Log(sum)
				continue
			}
			fill(i, logGain, logGainOfDistance)
			logs[i] += open.LogLargest(at)
		}
		return logs, nil
	}
}

// discount takes a share of the gain below a floor out of the gains below some edges.
func discount(gains []float64, share, belowFloor float64) {
	for j, gain := range gains {
		gains[j] -= share * min(gain, belowFloor)
	}
}

// ExpectedGain returns E max(z - Z, 0) for a standard normal Z, or 0 far out in the tail.
func ExpectedGain(z float64) float64 {
	switch {
	case z < farTail:
		return 0
	case z > 9: // the rest is lost in rounding
		return z
	}
	return math.Exp(logDensityAtZero-z*z/2) + z*math.Erfc(-z/math.Sqrt2)/2
}

// logGain returns the logarithm of E max(z - Z, 0), for any z.
func logGain(z float64) float64 {
	if z < farTail {
		z = max(z, hopeless)
		w := 1 / (z * z)
		return logDensityAtZero - z*z/2 + math.Log(w*(1-3*w*(1-5*w*(1-7*w))))
	}
	return math.Log(ExpectedGain(z))
}

// gainOfDistance returns E max(t - |Z - a|, 0), for an a that is not positive.
func gainOfDistance(a, t float64) float64 {
	const narrow = 1e-3 // the difference below would cancel, and the density hardly bends
	if t < narrow {
		return max(t, 0) * t * math.Exp(logDensityAtZero-a*a/2)
	}
	return ExpectedGain(a+t) - 2*ExpectedGain(a) + ExpectedGain(a-t)
}

// logGainOfDistance is the logarithm of that, taking the tail for an exponential one.
func logGainOfDistance(a, t float64) float64 {
	t = max(t, 1e-100)
	return logGain(a+t) + 2*math.Log(-math.Expm1(-t*max(-a, 1)))
}
