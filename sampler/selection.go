package sampler

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// Selection says what a draw is.
type Selection int

// The selections. Their text forms are "sample", "joint", "max-variance", "min-error" and "latin".
const (
	// Sample draws one point after another, with density proportional to V.
	Sample Selection = iota
	// Joint draws a batch with density proportional to the determinant of its
	// posterior covariance. It uses Gibbs sweeps, so it is exact only in the limit.
	Joint
	// MaxVariance takes, of BestOf draws, the one of highest density.
	MaxVariance
	// MinError takes, of BestOf draws, the one that lowers the mean of V most, over the draw's own box or
	// candidates and under its weights and quality.
	MinError
	// Latin arranges a batch as a Latin hypercube that is well spread, and that completes the points held
	// as far as they allow. It follows no law, takes no quality, and owes nothing to the kernel.
	Latin
)

// A selector is all that is particular to one selection.
type selector struct {
	name string
	// batch draws n points and holds them.
	batch func(d *draw, ctx context.Context, n int) error
	// whole says that the points of a batch depend on its size, so that it must not be drawn in parts.
	whole bool
	// determinantal says that a full batch of a projection kernel follows the determinantal law, on
	// which the unbiased estimator rests.
	determinantal bool
	// score rates points, of which the highest is taken. It is nil if a point is simply drawn.
	score func(d *draw, ctx context.Context, points []Point) ([]float64, error)
	// needs is what score uses of the posterior.
	needs posterior.Needs
	// These two make the kernel if the caller names no family: lengthFactor multiplies the default lengthscale.
	family       kernels.Family
	lengthFactor float64
}

var selectors = enum.Table[Selection, selector]{
	Sample:      {name: "sample", batch: (*draw).sequence, determinantal: true},
	Joint:       {name: "joint", batch: (*draw).joint, whole: true, determinantal: true},
	MaxVariance: {name: "max-variance", batch: (*draw).sequence, score: (*draw).logDensities},
	MinError: {
		name: "min-error", batch: (*draw).sequence, score: (*draw).logReductions, needs: posterior.NeedProbes,
		// The score is a point's effect on the whole space, so the kernel must reach beyond its neighbours.
		family: kernels.Matern52, lengthFactor: 3,
	},
	Latin: {name: "latin", batch: (*draw).latin, whole: true},
}

var selectionNames = selectors.Names(func(s selector) string { return s.name })

func (s Selection) String() string { return selectionNames.Name(s) }

// MarshalText returns what String does.
func (s Selection) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of String.
func (s *Selection) UnmarshalText(text []byte) error { return selectionNames.Parse(s, text) }

// CanSplit reports whether, with the present settings and values, several calls of Draw are as good as one
// call for all their points. If not, they give other points or, under a goal, repeat much work.
func (s *Sampler) CanSplit() bool { return !s.law.selector.whole && !s.pursuing() }

// sequence draws n points, each given those before it.
func (d *draw) sequence(ctx context.Context, n int) error {
	// Proposals are cheaper to solve in bulk, and the next draw from the whole space can use
	// those that are left over. So even a draw of one point prepares some more.
	least := 1
	if d.domain == d.whole {
		least = min(48, len(d.points)/2)
	}
	for left := n; left > 0; left-- {
		choose := func() (pick, error) { return d.choose(ctx, max(left, least)) }
		if err := d.step(ctx, choose, d.admit); err != nil {
			return err
		}
	}
	return nil
}

// joint draws n points in sequence, then redraws each in turn given the others. That Gibbs
// step leaves the density proportional to the determinant unchanged.
func (d *draw) joint(ctx context.Context, n int) error {
	if n < 2 {
		return d.sequence(ctx, n)
	}
	first, undo := len(d.points), d.mark()
	d.useGrid(d.law.gridSize(first + n - 1)) // one kernel serves the whole batch: that of its last point
	d.steps = n * (1 + d.law.Sweeps)
	// A small batch is quick to solve against, and stops few proposals that the other points let pass.
	// Proposals of candidates cannot be kept, since they leave out the batch's own points.
	if n <= 32 && 8*n <= first && !d.domain.candidates {
		d.lasting = first
	}
	for i := range d.steps {
		if i >= n {
			d.dropProvisional(first) // the oldest of the batch, whose successor goes to the end
		}
		if i%n == 0 {
			d.method = max(d.method-1, plainMethod) // the method before may have failed only by chance
		}
		d.provisional = len(d.points) - first
		ahead := max(n-i, 1)
		if d.lasting > 0 {
			ahead = d.steps - i
		}
		choose := func() (pick, error) { return d.choose(ctx, ahead) }
		if err := d.step(ctx, choose, d.push); err != nil {
			return err
		}
	}
	// The posterior must not remember the sweeps, since Restore will see only their outcome.
	batch, position := slices.Clone(d.points[first:]), d.position
	undo()
	for _, p := range batch {
		d.admit(p)
	}
	d.position = position
	return nil
}

// choose returns the next point: a draw from the density or, under a score, the best of several.
// It may prepare the proposals of `ahead` draws at once, which affects only the speed.
func (d *draw) choose(ctx context.Context, ahead int) (pick, error) {
	if d.law.selector.score == nil {
		return d.sample(ctx, ahead)
	}
	points, err := d.contenders(ctx)
	if err != nil {
		return pick{}, err
	}
	scores, err := d.law.selector.score(d, ctx, points)
	if err != nil {
		return pick{}, err
	}
	return pick{Point: points[floats.MaxIdx(scores)]}, nil
}

// logDensities returns the logarithm of the density that each point was drawn from.
func (d *draw) logDensities(ctx context.Context, points []Point) ([]float64, error) {
	density, err := d.density(ctx)
	if err != nil {
		return nil, err
	}
	scores, err := d.logWeights(ctx, density, points)
	if err != nil {
		return nil, err
	}
	for i, p := range points {
		scores[i] += math.Log(p.Variance)
	}
	return scores, nil
}

// logWeights returns the logarithm of the quality at each point, times its weight if it is a candidate.
func (d *draw) logWeights(ctx context.Context, c *density, points []Point) ([]float64, error) {
	logs, err := c.quality.Log(ctx, d.domain.region.Units(coordinates(points)))
	if err != nil {
		return nil, err
	}
	for i, p := range points {
		if p.Candidate >= 0 {
			logs[i] += d.domain.logWeights[p.Candidate]
		}
	}
	return logs, nil
}
