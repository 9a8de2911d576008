package surrogate

import (
	"context"
	"math"
	"slices"
)

// Safety steers a goal away from where trials fail.
//
// To multiply the score by the chance of a value is not enough. Where results improve towards a
// cliff, expected improvement is higher beyond it by any factor one likes, and nine trials in ten
// would fail. So places are ruled out whose chance is well below that of the good ground.
type Safety struct {
	model *Model
	least float64 // the lowest chance that is allowed
}

// Safety returns that of a Model of 1 at the points that gave a value, and 0 at those that failed.
// There must be some of each.
func (m *Model) Safety(ctx context.Context) (*Safety, error) {
	// Good ground is judged without each point's own result. Failures that strike at random then
	// lower the bar, and rule nothing out.
	predicted, err := m.leaveOneOut(ctx)
	if err != nil {
		return nil, err
	}
	var chances []float64
	for i, y := range m.values {
		if y > 0 {
			chances = append(chances, m.value(predicted[i]))
		}
	}
	slices.Sort(chances)
	good := asChance(chances[len(chances)*9/10])
	const margin = 0.85 // nearer to 1, fewer trials fail, and an optimum at the edge is approached more slowly
	return &Safety{m, margin * good}, nil
}

// RulesOut reports whether a trial at the point is too likely to fail.
func (s *Safety) RulesOut(point []float64) bool {
	return s.model.Means([][]float64{point})[0] < s.least
}

// Log returns what to add to a log score at each point. Unless it is strict, it rules nothing out.
func (s *Safety) Log(points [][]float64, strict bool) []float64 {
	const ruledOut = -1e30 // below any score, yet with a slope that leads a search to safer ground
	logs := s.model.Means(points)
	for i, chance := range logs {
		if strict && chance < s.least {
			logs[i] = ruledOut * (1 + s.least - chance)
		} else {
			logs[i] = math.Log(asChance(chance))
		}
	}
	return logs
}

// asChance bounds a posterior mean, which overshoots both 0 and 1. No place is thought hopeless.
func asChance(mean float64) float64 { return min(max(mean, 0.01), 1) }
