package dpp

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/search"
)

// resample stands in for so many draws. It computes V for a pool of points, and draws from those by V times their weights.
// The larger the pool, the nearer that comes to the density. It returns each point once.
func (d *Draw) resample(ctx context.Context, count int) ([]ledger.Point, error) {
	pool, logWeights, err := d.pool(ctx)
	if err != nil || len(pool) == 0 {
		return nil, err
	}
	variances, err := d.posterior().Variances(ctx, ledger.Coordinates(pool))
	if err != nil {
		return nil, err
	}
	for i, v := range variances {
		pool[i].Variance = v
		logWeights[i] += math.Log(v)
	}
	table, rng, drawn := random.NewTable(logWeights), d.Random.Next(), make([]int, count)
	for i := range drawn {
		drawn[i] = table.Draw(rng)
	}
	slices.Sort(drawn)
	return list.At(pool, slices.Compact(drawn)), nil
}

// pool returns free points of the domain, and the logarithms of weights that make them follow all of the density except V.
func (d *Draw) pool(ctx context.Context) ([]ledger.Point, []float64, error) {
	c, err := d.density(ctx)
	if err != nil {
		return nil, nil, err
	}
	const mostBytes = 1 << 20
	most := mostBytes / (128 + 24*d.Domain.Region.Parameters())
	size := min(d.affordable(d.posterior().VarianceCost(), multiples{least: 1, most: 64}), most)
	if !d.Domain.Short() {
		return d.poolOfProposals(ctx, c, size, most)
	}
	engine := ledger.Thinning
	if c.plain == nil {
		engine = ledger.InverseCDF
	}
	logWeights, err := d.listWeights(ctx, c)
	if err != nil {
		return nil, nil, err
	}
	pool, logWeights := d.narrow(size, logWeights, func(i int) ledger.Point { return d.Domain.Listed(i, engine) })
	return pool, logWeights, nil
}

// poolOfProposals is pool for a domain without a list. Under a quality, it narrows down up to most proposals.
func (d *Draw) poolOfProposals(ctx context.Context, c *density, size, most int) ([]ledger.Point, []float64, error) {
	source := c.plain.source
	if !c.quality.Varies() {
		most = size
	}
	count := min(most, d.affordable(source.Nanoseconds(), multiples{least: 0.25, most: math.Inf(1)}))
	proposals, logWeights, err := source.Weighted(ctx, d.Random.Next(), count)
	if err != nil {
		return nil, nil, err
	}
	var held []int
	for i, p := range proposals {
		if d.holds(p.X) {
			held = append(held, i)
		}
	}
	proposals, logWeights = list.Without(proposals, held), list.Without(logWeights, held)
	// A narrow quality can lie on levels that are taken, or between all the proposals. Their weight then
	// rests on the few that miss it least.
	const few = 4
	if c.quality.Varies() && effectiveCount(logWeights) < few {
		for _, x := range search.Around(d.Domain.Region, d.peaks(), size, rand.New(d.Random.Next())) {
			proposals = append(proposals, proposal.Proposal{X: x, Candidate: -1})
		}
		if logWeights, err = d.logWeights(ctx, c, list.Map(proposals, thinned)); err != nil {
			return nil, nil, err
		}
	}
	pool, logWeights := d.narrow(size, logWeights, func(i int) ledger.Point { return thinned(proposals[i]) })
	return pool, logWeights, nil
}

// effectiveCount returns how many equal weights would be as good as some unequal ones.
func effectiveCount(logWeights []float64) float64 {
	if len(logWeights) == 0 {
		return 0
	}
	logSquares := floats.ScaleTo(make([]float64, len(logWeights)), 2, logWeights)
	return math.Exp(2*floats.LogSumExp(logWeights) - floats.LogSumExp(logSquares))
}

// peaks returns places on the unit scale at which the quality is high.
func (d *Draw) peaks() [][]float64 {
	if !d.law.WSABI {
		return list.Map(d.law.bumps, func(b proposal.Bump) []float64 { return b.Mean })
	}
	const most = 32
	valued := d.Points.That(ledger.HasValue)
	slices.SortStableFunc(valued, func(p, q ledger.Point) int { return cmp.Compare(q.Value, p.Value) })
	return d.Domain.Region.Units(ledger.Coordinates(valued[:min(most, len(valued))]))
}

// narrow keeps up to size of some points that are not held, the heavier the more likely. It raises the weights of
// those that were lucky, so that they stand for the others too (priority sampling).
func (d *Draw) narrow(size int, logWeights []float64, point func(i int) ledger.Point) (kept []ledger.Point, keptWeights []float64) {
	rng, order := d.Random.Next(), make([]int, len(logWeights))
	priorities := list.Map(logWeights, func(w float64) float64 { return w - math.Log1p(-random.Uniform(rng)) })
	floats.Argsort(priorities, order)
	cutoff := math.Inf(-1)
	for rank, i := range slices.Backward(order) {
		if len(kept) == size || math.IsInf(logWeights[i], -1) {
			cutoff = priorities[rank]
			break
		}
		if p := point(i); !d.holds(p.Coordinates) {
			kept, keptWeights = append(kept, p), append(keptWeights, logWeights[i])
		}
	}
	return kept, list.Map(keptWeights, func(w float64) float64 { return max(w, cutoff) })
}
