package dpp

import (
	"context"
	"math"

	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// allowance is about how many nanoseconds each way of finding contenders may take for one of them. Like all
// costs here it is compared with fixed formulas, so the points do not depend on a clock.
const allowance = 250e3

// contenders returns the points among which a score chooses. They are BestOf draws from the density where
// those are cheap. A score promises no law, so elsewhere they are fewer, or follow the density only roughly.
func (d *Draw) contenders(ctx context.Context) ([]ledger.Point, error) {
	exact, canThin := d.posterior().(*posterior.Exact)
	var points []ledger.Point
	var err error
	// A draw takes a few solves, and a score about as long.
	count := d.affordable(2*d.posterior().VarianceCost(), multiples{least: 0.5, most: 1})
	switch {
	case canThin && d.law.Engine != ledger.InverseCDF:
		if points, err = d.thinCheaply(ctx, exact, count); err != nil || len(points) == count {
			return points, err
		}
	case !d.Domain.Candidates:
		return d.invertSome(ctx)
	}
	more, err := d.resample(ctx, count-len(points))
	if err != nil || len(points)+len(more) > 0 {
		return append(points, more...), err
	}
	p, err := d.sample(ctx, 1) // the engines find the last free points of a region, or say why they cannot
	return []ledger.Point{p.Point}, err
}

// thinCheaply makes draws until there are so many, or until they fall behind their allowance.
func (d *Draw) thinCheaply(ctx context.Context, exact *posterior.Exact, count int) (points []ledger.Point, err error) {
	f, _, plain, err := d.beginThinning(ctx, exact)
	if err != nil {
		return nil, err
	}
	const advance = 8 // allowances, so that bad luck at the start does not end it
	start, each := d.Random.Position, allowance/plain.source.Nanoseconds()
	for len(points) < count {
		limit := start + uint64(each*float64(len(points)+advance))
		p, ok, err := d.thin(ctx, f, plain, limit, count-len(points))
		if err != nil || !ok {
			return points, err
		}
		points = append(points, p.Point)
	}
	return points, nil
}

// invertSome makes as many draws by the inverse CDF as their allowance pays for, and at least a few.
func (d *Draw) invertSome(ctx context.Context) ([]ledger.Point, error) {
	dim := len(d.Domain.Region.Axes)
	cost := lowrank.DrawCost(d.posterior().Rank(), dim, d.Domain.Partial)
	if d.posterior().Rank() == 0 {
		cost = invcdf.Cost(d.law.Kernel.Family, d.Points.Len(), dim)
	}
	points := make([]ledger.Point, d.affordable(cost, multiples{least: 1.0 / 16, most: 1}))
	for i := range points {
		p, err := d.invert(ctx)
		if err != nil {
			return nil, err
		}
		points[i] = p.Point
	}
	return points, nil
}

// multiples bound a count, in units of BestOf.
type multiples struct{ least, most float64 }

// affordable returns how many things of some cost the contenders' allowance pays for, within bounds. It
// is at least 4, unless BestOf is lower.
func (d *Draw) affordable(cost float64, within multiples) int {
	count := math.Ceil(float64(d.law.BestOf) * min(max(allowance/cost, within.least), within.most))
	return int(max(count, float64(min(d.law.BestOf, 4))))
}
