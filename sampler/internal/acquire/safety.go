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
	good    float64 // the chance on nearly the best ground
}

// A Caution is the least chance of a value that is accepted, as a share of that on good ground.
type Caution float64

// The degrees of caution.
const (
	Careful  Caution = 0.85 // few trials fail, but an optimum at the edge is approached slowly
	Bold     Caution = 0.5  // finds out where the edge is
	Reckless Caution = 0    // rules nothing out
)

func (c Caution) rulesOut(chance, good float64) bool {
	return c != Reckless && chance < float64(c)*good
}

// NewSafety takes a model's chances of success, and what that model predicts at each point that gave a
// value when that point is left out. Failures that strike at random then lower the bar, and rule nothing out.
func NewSafety(chances func(points [][]float64) []float64, leftOut []float64) *Safety {
	good := slices.Sorted(slices.Values(leftOut))[len(leftOut)*9/10] // nearly the best ground, but not the one luckiest point
	return &Safety{chances, asChance(good)}
}

// RulesOut reports whether a trial at the point is too likely to fail.
func (s *Safety) RulesOut(point []float64, c Caution) bool {
	return c.rulesOut(s.chances([][]float64{point})[0], s.good)
}

// Score is the chance of a value. It is next to nothing at the points that are ruled out.
func (s *Safety) Score(c Caution) Score {
	return func(_ context.Context, points [][]float64) ([]float64, error) {
		return list.Map(s.chances(points), func(chance float64) float64 {
			if c.rulesOut(chance, s.good) {
				return ruledOut * (1 + s.good - chance)
			}
			return math.Log(asChance(chance))
		}), nil
	}
}

// asChance bounds a posterior mean, which overshoots both 0 and 1. No place is thought hopeless.
func asChance(mean float64) float64 { return min(max(mean, 0.01), 1) }
