package sampler

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// allowance is about how many nanoseconds each way of finding contenders may take for one of them. Like all
// costs here it is compared with fixed formulas, so the points do not depend on a clock.
const allowance = 250e3

// contenders returns the points among which a score chooses. They are BestOf draws from the density where
// those are cheap. A score promises no law, so elsewhere they are fewer, or follow the density only roughly.
func (d *draw) contenders(ctx context.Context) ([]Point, error) {
	exact, canThin := d.posterior().(*posterior.Exact)
	var points []Point
	var err error
	// A draw takes a few solves, and a score about as long.
	count := d.affordable(2*d.posterior().VarianceCost(), 0.5, 1)
	switch {
	case canThin && d.law.Engine != InverseCDF:
		if points, err = d.thinCheaply(ctx, exact, count); err != nil || len(points) == count {
			return points, err
		}
	case !d.domain.candidates:
		return d.invertSome(ctx)
	}
	more, err := d.resample(ctx, count-len(points))
	if err != nil || len(points)+len(more) > 0 {
		return append(points, more...), err
	}
	p, err := d.sample(ctx, 1) // the engines find the last free points of a region, or say why they cannot
	return []Point{p.Point}, err
}

// thinCheaply makes draws until there are so many, or until they fall behind their allowance.
func (d *draw) thinCheaply(ctx context.Context, exact *posterior.Exact, count int) (points []Point, err error) {
	f, _, plain, err := d.beginThinning(ctx, exact)
	if err != nil {
		return nil, err
	}
	const advance = 8 // allowances, so that bad luck at the start does not end it
	start, each := d.position, allowance/plain.source.Nanoseconds()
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
func (d *draw) invertSome(ctx context.Context) ([]Point, error) {
	dim := len(d.domain.region.Axes)
	cost := lowrank.DrawCost(d.posterior().Rank(), dim, d.domain.partial)
	if d.posterior().Rank() == 0 {
		cost = invcdf.Cost(d.law.Kernel.Family, len(d.points), dim)
	}
	points := make([]Point, d.affordable(cost, 1.0/16, 1))
	for i := range points {
		p, err := d.invert(ctx)
		if err != nil {
			return nil, err
		}
		points[i] = p.Point
	}
	return points, nil
}

// affordable returns how many things of some cost the contenders' allowance pays for, within two multiples of BestOf.
func (d *draw) affordable(cost, least, most float64) int {
	count := math.Ceil(float64(d.law.BestOf) * min(max(allowance/cost, least), most))
	return int(max(count, float64(min(d.law.BestOf, 4))))
}

// resample stands in for so many draws. It computes V for a pool of points, and draws from those by V times their weights.
// The larger the pool, the nearer that comes to the density. It returns each point once.
func (d *draw) resample(ctx context.Context, count int) ([]Point, error) {
	const mostBytes = 1 << 20 // of a pool
	most := mostBytes / (128 + 24*d.domain.region.Parameters())
	size := min(d.affordable(d.posterior().VarianceCost(), 1, 64), most)
	offers, logWeights, err := d.offers(ctx, size, most)
	if err != nil {
		return nil, err
	}
	pool, logWeights := d.narrow(offers, logWeights, size)
	if len(pool) == 0 {
		return nil, nil
	}
	variances, err := d.posterior().Variances(ctx, coordinates(pool))
	if err != nil {
		return nil, err
	}
	for i, v := range variances {
		pool[i].Variance = v
		logWeights[i] += math.Log(v)
	}
	table, rng, drawn := random.NewTable(logWeights), d.nextRandom(), make([]int, count)
	for i := range drawn {
		drawn[i] = table.Draw(rng)
	}
	slices.Sort(drawn)
	return list.At(pool, slices.Compact(drawn)), nil
}

// offers returns points of the domain, and the logarithms of weights that make them follow all of the density except V.
func (d *draw) offers(ctx context.Context, wanted, most int) (points []Point, logWeights []float64, err error) {
	c, err := d.density(ctx)
	if err != nil {
		return nil, nil, err
	}
	if d.domain.short() {
		engine := Thinning
		if c.plain == nil {
			engine = InverseCDF
		}
		for i := range d.domain.list {
			points = append(points, d.domain.listed(i, engine))
		}
		logWeights, err = d.listWeights(ctx, c)
		return points, logWeights, err
	}
	if c.quality.Varies() {
		wanted = most // their weights will narrow them down
	}
	count := min(wanted, d.affordable(c.plain.source.Nanoseconds(), 0.25, math.Inf(1)))
	proposals, logWeights, err := c.plain.source.Weighted(ctx, d.nextRandom(), count)
	return list.Map(proposals, thinned), logWeights, err
}

// narrow keeps up to size of the points that are not held, the heavier the more likely. It raises the weights of
// those that were lucky, so that they stand for the others too (priority sampling).
func (d *draw) narrow(points []Point, logWeights []float64, size int) (kept []Point, keptWeights []float64) {
	rng, order := d.nextRandom(), make([]int, len(points))
	priorities := list.Map(logWeights, func(w float64) float64 { return w - math.Log1p(-random.Uniform(rng)) })
	floats.Argsort(priorities, order)
	cutoff := math.Inf(-1)
	for rank, i := range slices.Backward(order) {
		if len(kept) == size || math.IsInf(logWeights[i], -1) {
			cutoff = priorities[rank]
			break
		}
		if !d.holds(points[i].Coordinates) {
			kept, keptWeights = append(kept, points[i]), append(keptWeights, logWeights[i])
		}
	}
	return kept, list.Map(keptWeights, func(w float64) float64 { return max(w, cutoff) })
}
