package acquire

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Safety steers a goal away from where trials fail.
//
// To multiply the score by the chance of a value is not enough. Where results improve towards a
// cliff, expected improvement is higher beyond it by any factor one likes, and nine trials in ten
// would fail. So places are ruled out whose chance is well below that of the good ground.
type Safety struct {
	chances func(points [][]float64) []float64
	least   float64 // the lowest chance that is allowed
}

// NewSafety takes a model's chances of success, and what that model predicts at each point that gave a
// value when that point is left out. Failures that strike at random then lower the bar, and rule nothing out.
func NewSafety(chances func(points [][]float64) []float64, leftOut []float64) *Safety {
	const margin = 0.85                                              // nearer to 1, fewer trials fail, and an optimum at the edge is approached more slowly
	good := slices.Sorted(slices.Values(leftOut))[len(leftOut)*9/10] // nearly the best ground, but not the one luckiest point
	return &Safety{chances, margin * asChance(good)}
}

// RulesOut reports whether a trial at the point is too likely to fail.
func (s *Safety) RulesOut(point []float64) bool {
	return s.chances([][]float64{point})[0] < s.least
}

// Score is the chance of a value. If strict, it is next to nothing at the points that are ruled out.
func (s *Safety) Score(strict bool) Score {
	return func(_ context.Context, points [][]float64) ([]float64, error) {
		return list.Map(s.chances(points), func(chance float64) float64 {
			if strict && chance < s.least {
				return ruledOut * (1 + s.least - chance)
			}
			return math.Log(asChance(chance))
		}), nil
	}
}

// asChance bounds a posterior mean, which overshoots both 0 and 1. No place is thought hopeless.
func asChance(mean float64) float64 { return min(max(mean, 0.01), 1) }
