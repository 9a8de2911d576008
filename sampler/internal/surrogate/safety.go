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
	good := min(max(chances[len(chances)*9/10], 0.01), 1)
	const margin = 0.85 // nearer to 1, fewer trials fail, and an optimum at the edge is approached more slowly
	return &Safety{m, margin * good}, nil
}

// Log returns what to add to a log score at each point.
func (s *Safety) Log(points [][]float64) []float64 {
	const ruledOut = -1e30 // below any score, yet finite: if all is ruled out, the safest point still wins
	logs := s.model.Means(points)
	for i, chance := range logs {
		if chance < s.least {
			logs[i] = ruledOut * (1 + s.least - chance)
		} else {
			logs[i] = math.Log(min(chance, 1))
		}
	}
	return logs
}
