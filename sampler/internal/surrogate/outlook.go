package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// An Outlook is what a Model expects once some more points have been run. It never changes, and leaves its Model as it is.
//
// Its numbers are on the process's own scale, less the constant mean, and so compare only with one another.
type Outlook struct {
	model  *Model
	factor *chol.Factor
	points [][]float64 // those of the factor
}

// Outlook returns the outlook with no further points.
func (m *Model) Outlook() *Outlook {
	return &Outlook{model: m, factor: m.factor, points: m.points}
}

// Await returns the outlook in which runs at some points have turned out as predicted. Little is
// then left to gain near them, which is how the points of a batch repel one another.
func (o *Outlook) Await(ctx context.Context, points [][]float64) (*Outlook, error) {
	next := &Outlook{o.model, o.factor.Fork(o.factor.Len()), slices.Concat(o.points, points)}
	return next, next.factor.Append(ctx, points)
}

// Len returns the number of points that have been run or are awaited.
func (o *Outlook) Len() int { return len(o.points) }

// Means returns the posterior mean at each point.
func (o *Outlook) Means(points [][]float64) []float64 { return o.model.residual.At(points) }

// NearCount points stand for all in the Outlook that Near returns.
const NearCount = 256

// Near returns an outlook that is far cheaper where the points are many, and much the same near x. Its variances rest
// on the nearest points alone, which screen off most of what the others say.
func (o *Outlook) Near(ctx context.Context, x []float64) (*Outlook, error) {
	nearest := list.Ranked(list.Map(o.points, func(p []float64) float64 { return o.model.config.Metric.SquareIn(o.model.lengths, p, x) }))
	none := Outlook{model: o.model, factor: o.factor.Empty()}
	return none.Await(ctx, list.At(o.points, nearest[:min(NearCount, len(nearest))]))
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
	return o.Means(points), deviations, nil
}

// Reductions returns how much a run at each point would lower the mean variance at the probes, as a
// fraction of the signal's. Probes may go on to serve the outlooks that come of this one, but no others.
func (o *Outlook) Reductions(ctx context.Context, probes *chol.Probes, points [][]float64) ([]float64, error) {
	return probes.Reductions(ctx, o.factor, points)
}

// OnScale returns where a result lies on an Outlook's scale.
func (m *Model) OnScale(result float64) float64 {
	warped, _ := m.config.Kind.warp(m.number(result), m.knee)
	return warped - m.mean
}

// Spread returns the standard deviation of the signal on an Outlook's scale.
func (m *Model) Spread() float64 { return math.Sqrt(m.variance) }

// Resolution returns the least gain, on an Outlook's scale, that rounding would not hide.
func (m *Model) Resolution() float64 { return m.grain / 2 }

// LeastDoubt returns the standard deviation, on an Outlook's scale, that the noise floor alone leaves at a point with a value.
func (m *Model) LeastDoubt() float64 { return math.Sqrt(m.variance * m.floor()) }

// Evidence returns the logarithm of how much likelier the values are under the Model than as mere noise. It
// is 0 if a third of them tie for the lowest, since a plateau gives no lead however well it is fitted.
func (m *Model) Evidence() float64 {
	n := float64(len(m.values))
	if ties := floats.Count(func(y float64) bool { return y == 0 }, m.values); float64(ties) > n/3 {
		return 0
	}
	return m.logLikelihood() + n*math.Log(2*math.Pi*math.E*stat.PopVariance(m.values, nil))/2
}

// Scatter returns the standard deviation of the noise on an Outlook's scale, without what only keeps the factor sound.
func (m *Model) Scatter() float64 { return math.Sqrt(m.variance * (m.noise - m.floor())) }
