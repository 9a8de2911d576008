package sampler

import (
	"context"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/pursue"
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

type goalRow struct {
	name string
	sign float64 // turns a value into a cost; 0 for a goal without a direction
}

var goals = enum.Table[Goal, goalRow]{
	NoGoal:   {name: "none"},
	Minimize: {"minimize", 1},
	Maximize: {"maximize", -1},
	Learn:    {name: "learn"},
}

var goalNames = goals.Names(func(g goalRow) string { return g.name })

func (g Goal) String() string { return goalNames.Name(g) }

// MarshalText returns what String does.
func (g Goal) MarshalText() ([]byte, error) { return []byte(g.String()), nil }

// UnmarshalText is the inverse of String.
func (g *Goal) UnmarshalText(text []byte) error { return goalNames.Parse(g, text) }

// pursuing reports whether the goal chooses the next points.
func (s *Sampler) pursuing() bool {
	return pursue.Ready(&s.fits)
}

// pursuit returns the goal of the draw under way.
func (s *Sampler) pursuit() pursue.Goal {
	g := pursue.Goal{Models: &s.fits, Spacer: s.drawing, Replicates: s.replicates}
	if prior := s.paper.Law().Prior(); len(prior) > 0 {
		g.Prior = proposal.Quality{Mixture: prior}.Log
	}
	return g
}

// fill chooses the points of a batch, and holds them.
func (s *Sampler) fill(ctx context.Context, b *design.Batch) error {
	s.drawing = s.paper.NewDraw(b)
	defer func() { s.drawing = nil }()
	n := b.Size
	if n > 0 && s.pursuing() {
		return s.pursuit().Fill(ctx, b)
	}
	if !s.replicates {
		return s.drawing.Fill(ctx)
	}
	// A small grid can run out before the goal has results to go by.
	b.Size = b.Domain.Remaining(b.Points, n)
	if err := s.drawing.Fill(ctx); err != nil {
		return err
	}
	return s.pursuit().Repeat(ctx, b, n-b.Size)
}
