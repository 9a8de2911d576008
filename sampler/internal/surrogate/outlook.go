package surrogate

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// An Outlook is what a Model expects once some more points have been run. It never changes, and leaves its Model as it is.
//
// Its numbers are on the process's own scale, less the constant mean, and so compare only with one another.
type Outlook struct {
	model    *Model
	factor   *chol.Factor
	points   [][]float64 // those of the factor
	expected []float64
}

// Outlook returns the outlook with no further points.
func (m *Model) Outlook() *Outlook {
	return &Outlook{model: m, factor: m.factor, points: m.points, expected: m.residual.At(m.points)}
}

// Expected returns the posterior mean at each point that has a value, and then at each that is awaited.
func (o *Outlook) Expected() []float64 { return o.expected }

// Await returns the outlook in which some pending points have turned out as predicted. Little is
// then left to gain near them, which is how the points of a batch repel one another.
func (o *Outlook) Await(ctx context.Context, points [][]float64) (*Outlook, error) {
	next, err := o.Avoid(ctx, points)
	next.expected = slices.Concat(o.expected, o.model.residual.At(points))
	return next, err
}

// Avoid is Await for points whose values will never count, such as failures. There is nothing more to learn there.
func (o *Outlook) Avoid(ctx context.Context, points [][]float64) (*Outlook, error) {
	next := *o
	next.factor, next.points = o.factor.Fork(), slices.Concat(o.points, points)
	return &next, next.factor.Append(ctx, points)
}

// NearCount points stand for all in the Outlook that Near returns.
const NearCount = 256

// Near returns an outlook that is far cheaper where the points are many, and much the same near x. Its variances rest
// on the nearest points alone, which screen off most of what the others say.
func (o *Outlook) Near(ctx context.Context, x []float64) (*Outlook, error) {
	nearest := list.Ranked(list.Map(o.points, func(p []float64) float64 { return o.model.metric.SquareIn(o.model.lengths, p, x) }))
	none := Outlook{model: o.model, factor: o.factor.Empty(), expected: o.expected}
	return none.Avoid(ctx, list.At(o.points, nearest[:min(NearCount, len(nearest))]))
}

// Predict returns the posterior mean and standard deviation of the function, without its noise, at each point.
func (o *Outlook) Predict(ctx context.Context, points [][]float64) (means, deviations []float64, err error) {
	const rounding = 1e-15 // what is left of a variance once the noise is taken out is known no better
	m := o.model
	if deviations, err = o.factor.Variances(ctx, o.factor.Len(), points); err != nil {
		return nil, nil, err
	}
	for i, v := range deviations {
		deviations[i] = math.Sqrt(m.variance * max(v-m.noise, rounding))
	}
	return m.residual.At(points), deviations, nil
}

// Reductions returns how much a run at each point would lower the mean variance at the probes, as a
// fraction of the signal's. Probes may go on to serve the outlooks that come of this one, but no others.
func (o *Outlook) Reductions(ctx context.Context, probes *chol.Probes, points [][]float64) ([]float64, error) {
	return probes.Reductions(ctx, o.factor, points)
}

// Resolution returns the least difference, on an Outlook's scale, that neither noise nor rounding would hide.
func (m *Model) Resolution() float64 {
	return max(math.Sqrt(m.variance*(m.noise-noiseFloor(len(m.points)))), m.grain/2)
}

// LeastDoubt returns the standard deviation, on an Outlook's scale, that the noise floor alone leaves at a point with a value.
func (m *Model) LeastDoubt() float64 { return math.Sqrt(m.variance * noiseFloor(len(m.points))) }
