package dpp

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// Selection is sampler.Selection, which documents the values.
type Selection int

// The selections.
const (
	Sample Selection = iota
	Joint
	MaxVariance
	MinError
	Latin
)

// A selector is all that is particular to one selection.
type selector struct {
	name string
	// batch draws n points and holds them.
	batch func(d *Draw, ctx context.Context, n int) error
	// whole is the opposite of Law.Splits, and determinantal is Law.Determinantal.
	whole, determinantal bool
	// score rates points, of which the highest is taken. It is nil if a point is simply drawn.
	score func(d *Draw, ctx context.Context, points []ledger.Point) ([]float64, error)
	// needs is what score uses of the posterior.
	needs posterior.Needs
	// These two make the kernel if the caller names no family: lengthFactor multiplies the default lengthscale.
	family       kernels.Family
	lengthFactor float64
}

var selectors = enum.Table[Selection, selector]{
	Sample:      {name: "sample", batch: (*Draw).sequence, determinantal: true},
	Joint:       {name: "joint", batch: (*Draw).joint, whole: true, determinantal: true},
	MaxVariance: {name: "max-variance", batch: (*Draw).sequence, score: (*Draw).logDensities},
	MinError: {
		name: "min-error", batch: (*Draw).sequence, score: (*Draw).logReductions, needs: posterior.NeedProbes,
		// The score is a point's effect on the whole space, so the kernel must reach beyond its neighbours.
		family: kernels.Matern52, lengthFactor: 3,
	},
	Latin: {name: "latin", batch: (*Draw).latin, whole: true},
}

// SelectionNames are the selections' text forms.
var SelectionNames = selectors.Names(func(s selector) string { return s.name })

// sequence draws n points, each given those before it.
func (d *Draw) sequence(ctx context.Context, n int) error {
	// Proposals are cheaper to solve in bulk, and the next draw from the whole space can use
	// those that are left over. So even a draw of one point prepares some more.
	const mostSpare = 4 * vec.Lanes // more would be little cheaper each, and must all follow every new point
	least := 1
	if d.Domain.Whole {
		least = min(mostSpare, d.Points.Len()/2)
	}
	for left := n; left > 0; left-- {
		if err := d.next(ctx, max(left, least), d.Hold); err != nil {
			return err
		}
	}
	return nil
}

// joint draws n points in sequence, then redraws each in turn given the others. That Gibbs
// step leaves the density proportional to the determinant unchanged.
func (d *Draw) joint(ctx context.Context, n int) error {
	if n < 2 {
		return d.sequence(ctx, n)
	}
	first, undo := d.Points.Len(), d.sampler.Mark()
	d.sampler.useGrid(d.law.gridSize(first + n - 1)) // one kernel serves the whole batch: that of its last point
	d.provisional = ledger.New(d.law.region)
	d.Steps = n * (1 + d.law.Sweeps)
	// A small batch is quick to solve against, and stops few proposals that the other points let pass.
	// Proposals of candidates cannot be kept, since they leave out the batch's own points.
	const smallBatch, smallShare = 32, 8
	if n <= smallBatch && smallShare*n <= first && !d.Domain.Candidates {
		d.lastingRows = first
	}
	for i := range d.Steps {
		if i >= n {
			d.dropOldest() // its successor goes to the end
		}
		if i%n == 0 {
			d.method = max(d.method-1, plainMethod) // the method before may have failed only by chance
		}
		ahead := max(n-i, 1)
		if d.lastingRows > 0 {
			ahead = d.Steps - i
		}
		if err := d.next(ctx, ahead, d.holdProvisionally); err != nil {
			return err
		}
	}
	// The posterior must not remember the sweeps, since a replay will see only their outcome.
	undo()
	for _, p := range d.provisional.All() {
		d.Hold(p)
	}
	return nil
}

func (d *Draw) holdProvisionally(p ledger.Point) {
	d.provisional.Add(p)
	d.sampler.append(p.Coordinates)
}

// choose returns the next point: a draw from the density or, under a score, the best of several.
func (d *Draw) choose(ctx context.Context, ahead int) (pick, error) {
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
func (d *Draw) logDensities(ctx context.Context, points []ledger.Point) ([]float64, error) {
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
func (d *Draw) logWeights(ctx context.Context, c *density, points []ledger.Point) ([]float64, error) {
	logs, err := c.quality.Log(ctx, d.Domain.Region.Units(ledger.Coordinates(points)))
	if err != nil {
		return nil, err
	}
	for i, p := range points {
		if p.Candidate >= 0 {
			logs[i] += d.Domain.LogWeights[p.Candidate]
		}
	}
	return logs, nil
}
