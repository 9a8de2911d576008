package sampler

import (
	"slices"

	"github.com/repel-dpp/repel/internal/enum"
)

// Goal says what the reported values are for.
//
// Under a goal, a Sampler draws by its Selection until it has 2D + 2 results for D parameters, or 10
// if that is fewer, and two of its values differ. From then on each point is the best that a search finds
// under the surrogate, given all the points that still await a result. Such points follow no law.
type Goal int

// The goals. Their text forms are "none", "minimize", "maximize" and "learn".
const (
	// NoGoal always draws by the Selection.
	NoGoal Goal = iota
	// Minimize seeks the lowest value, by expected improvement.
	Minimize
	// Maximize seeks the highest value, by expected improvement.
	Maximize
	// Learn seeks good predictions everywhere, by the fall in the surrogate's mean variance.
	Learn
)

var goalNames = enum.Names[Goal]{"none", "minimize", "maximize", "learn"}

func (g Goal) String() string { return goalNames.Name(g) }

// MarshalText returns what String does.
func (g Goal) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

// UnmarshalText is the inverse of String.
func (g *Goal) UnmarshalText(text []byte) error { return goalNames.Parse(g, text) }

// sign turns a value into a cost. It is 0 for a goal without a direction.
func (g Goal) sign() float64 {
	switch g {
	case Minimize:
		return 1
	case Maximize:
		return -1
	}
	return 0
}

// enoughResults is how many a goal waits for.
func (s *Sampler) enoughResults() int { return min(2*len(s.whole.region.Axes)+2, 10) }

// pursuing reports whether the goal chooses the next points.
func (s *Sampler) pursuing() bool {
	if s.law.Goal == NoGoal || len(s.whole.region.Axes) == 0 {
		return false
	}
	y := values(s.pointsThat(hasValue))
	return len(y)+s.count(hasFailed) >= s.enoughResults() && len(y) > 0 && slices.Min(y) < slices.Max(y)
}
