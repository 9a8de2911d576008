package surrogate

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// A Score rates points for a goal, given the points that are on their way. It borrows the Model's
// factor to hold those, so the Model must not be used until Close.
type Score struct {
	model  *Model
	factor *chol.Factor
	points [][]float64 // those of the factor
	// target is the value to beat, for expected improvement: the lowest posterior mean at a point
	// that has a value or awaits one.
	target float64
	// probes stand for the region whose mean variance is to fall. They are nil for expected improvement.
	probes *chol.Probes
	// worthwhile is the logarithm of the least score that is worth a trial.
	worthwhile float64
}

// Improvement returns the Score of a Model of Costs: the expected improvement. It also returns the
// indices of the Model's points, from that of the lowest posterior mean.
func (m *Model) Improvement() (*Score, []int) {
	means := m.residual.At(m.points)
	// The noise floor alone leaves about this much doubt at a point that is held.
	least := math.Sqrt(m.variance * noiseFloor(len(m.points)))
	return &Score{model: m, factor: m.factor, points: slices.Clip(m.points), target: slices.Min(means), worthwhile: math.Log(least)}, ranked(means)
}

// Reduction returns the Score that rates a point by how much it lowers the mean variance at the probes.
// They must fill whole tiles.
func (m *Model) Reduction(probes [][]float64) *Score {
	return &Score{model: m, factor: m.factor, points: slices.Clip(m.points), probes: chol.NewProbes(probes), worthwhile: math.Inf(-1)}
}

// Close gives the Model back.
func (s *Score) Close() { s.model.factor.Truncate(len(s.model.points)) }

// Await takes points whose values are to come as if they had turned out as predicted. Little is
// then left to gain near them, which is how the points of a batch repel one another.
func (s *Score) Await(ctx context.Context, points [][]float64) error {
	for _, mean := range s.model.residual.At(points) {
		s.target = min(s.target, mean)
	}
	return s.Avoid(ctx, points)
}

// Avoid takes points that failed. There is nothing more to learn there, and no value to beat.
func (s *Score) Avoid(ctx context.Context, points [][]float64) error {
	s.points = append(s.points, points...)
	return s.factor.Append(ctx, points)
}

// NearCount points stand for all in the Score that Near returns.
const NearCount = 256

// Near returns an Improvement that is far cheaper where the points are many, and much the same near x. Its variances rest
// on the nearest points alone, which screen off most of what the others say. It need not be closed.
func (s *Score) Near(ctx context.Context, x []float64) (*Score, error) {
	nearest := ranked(list.Map(s.points, func(p []float64) float64 { return s.model.metric.SquareIn(s.model.lengths, p, x) }))
	near := *s
	near.factor, near.points = s.factor.Empty(), nil
	return &near, near.Avoid(ctx, list.At(s.points, nearest[:min(NearCount, len(nearest))]))
}

// Log returns the logarithm of the score at each point, up to a constant.
func (s *Score) Log(ctx context.Context, points [][]float64) ([]float64, error) {
	m := s.model
	if s.probes != nil {
		logs, err := s.probes.Reductions(ctx, s.factor, points)
		if err != nil {
			return nil, err
		}
		for i, reduction := range logs {
			logs[i] = math.Log(max(reduction, math.SmallestNonzeroFloat64))
		}
		return logs, nil
	}
	logs, err := s.factor.Variances(ctx, s.factor.Len(), points)
	if err != nil {
		return nil, err
	}
	// A gain that noise or rounding would hide is not worth a trial. Without this margin, a batch piles up on the best point.
	margin := max(math.Sqrt(m.variance*(m.noise-noiseFloor(len(m.points)))), m.grain/2)
	for i, mean := range m.residual.At(points) {
		// Noise is no improvement, so it is taken out, as far as rounding lets it be.
		sd := math.Sqrt(m.variance * max(logs[i]-m.noise, 1e-15))
		logs[i] = math.Log(sd) + logImprovement((s.target-margin-mean)/sd)
	}
	return logs, nil
}

// Worthwhile reports whether a point promises any gain that the Model can resolve.
func (s *Score) Worthwhile(ctx context.Context, point []float64) (bool, error) {
	logs, err := s.Log(ctx, [][]float64{point})
	if err != nil {
		return false, err
	}
	return logs[0] >= s.worthwhile, nil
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
