package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Means returns the posterior mean at each point.
func (m *Model) Means(points [][]float64) []float64 {
	means := m.residual.At(points)
	for i, y := range means {
		means[i] = m.value(m.mean + y)
	}
	return means
}

// MeanCost returns roughly how many nanoseconds Means takes for one point.
func (m *Model) MeanCost() float64 { return m.residual.Cost() }

// Errors returns the standard deviation of a new value about the mean at each point. With no value it is infinite.
//
// It covers a second run even if the noise is as high as the values allow, so that a lucky one is not taken at its word.
func (m *Model) Errors(ctx context.Context, points [][]float64) ([]float64, error) {
	if len(m.points) == 0 {
		return slices.Repeat([]float64{math.Inf(1)}, len(points)), nil
	}
	if err := m.findNoisier(ctx); err != nil {
		return nil, err
	}
	errors, err := m.ownErrors(ctx, points)
	if err != nil {
		return nil, err
	}
	if noisier := m.noisier; noisier != m {
		others, err := noisier.ownErrors(ctx, points)
		if err != nil {
			return nil, err
		}
		// Two runs differ by √2 times the noise. What is beyond that is doubt about the function, which m has too.
		most, ours, theirs := math.Sqrt2*noisier.NoiseSD(), m.Means(points), noisier.Means(points)
		for i, other := range others {
			errors[i] = max(errors[i], math.Hypot(min(other, most), ours[i]-theirs[i]))
		}
	}
	for i, x := range points {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		errors[i] = max(errors[i], m.missAt(x))
	}
	return errors, nil
}

// ownErrors is Errors, if the shape is right.
func (m *Model) ownErrors(ctx context.Context, points [][]float64) ([]float64, error) {
	errors, err := m.factor.Variances(ctx, len(m.points), points)
	if err != nil {
		return nil, err
	}
	reaches, err := list.InParts(ctx, points, m.reach.At)
	for i, reach := range reaches {
		errors[i] = m.deviation(errors[i], reach)
	}
	return errors, err
}

// deviation turns a posterior variance, for a known mean and a signal variance of 1, into an error. It adds
// the doubt about the constant mean, for an estimate that gives the values a total weight of reach.
func (m *Model) deviation(variance, reach float64) float64 {
	if len(m.points) == 0 {
		return m.SD() * math.Sqrt(variance)
	}
	variance += (1 - reach) * (1 - reach) / floats.Dot(m.ones, m.ones)
	// The fit has flattered itself, by choosing p numbers to suit n values. Akaike's factor allows for that.
	n, p := float64(len(m.points)), float64(len(m.lengths)+3)
	return m.SD() * math.Sqrt(variance*(1+2*min(p/n, 1)))
}

// A Check is how well the values are predicted, each from the others and with the shape as it is.
type Check struct {
	Predicted []float64
	// R2 is the share of the values' variance that this explains.
	R2 float64
	// Sound says that R2 is well above what the same fit reaches on pure noise.
	Sound bool
}

// Check has no predictions, and an R2 of NaN, unless there are three values, and two that differ.
func (m *Model) Check(ctx context.Context) (Check, error) {
	if len(m.values) < 3 || !m.varied {
		return Check{R2: math.NaN()}, nil
	}
	predicted, err := m.leaveOneOut(ctx)
	if err != nil {
		return Check{}, err
	}
	r2 := stat.RSquaredFrom(predicted, m.values, nil)
	return Check{Predicted: list.Map(predicted, m.value), R2: r2, Sound: r2 > luckyR2(len(predicted))}, nil
}

// luckyR2 is an R2 that a fit to n values of pure noise exceeds about once in 50 times. The shape
// was chosen with all the values in view, which flatters it. This was found by simulation, in 1 to 30 dimensions.
func luckyR2(n int) float64 { return max(2.5/math.Sqrt(float64(n)), 0.25) }

// LeaveOneOut returns the posterior mean at each point given the other values.
func (m *Model) LeaveOneOut(ctx context.Context) ([]float64, error) {
	predicted, err := m.leaveOneOut(ctx)
	return list.Map(predicted, m.value), err
}

// leaveOneOut is LeaveOneOut on the process's own scale.
func (m *Model) leaveOneOut(ctx context.Context) ([]float64, error) {
	precisions, err := m.factor.InverseDiagonal(ctx)
	if err != nil {
		return nil, err
	}
	// Each value also has a say in the constant mean, which leaving it out takes away.
	say, total := slices.Clone(m.ones), floats.Dot(m.ones, m.ones)
	m.factor.Backward(say)
	predicted := make([]float64, len(m.values))
	for i, y := range m.values {
		predicted[i] = y - m.weights[i]/(precisions[i]-say[i]*say[i]/total)
	}
	return predicted, nil
}
