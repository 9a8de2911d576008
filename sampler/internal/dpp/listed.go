package dpp

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/search"
)

// fromList draws from the density on the domain's list.
//
// Each point waits for an exponential time at the rate of its density, and the first to turn up is drawn.
// V only falls as points are added, so an earlier V rules most of them out, and has no say in the result.
func (d *Draw) fromList(ctx context.Context, engine ledger.Engine) (pick, error) {
	c, err := d.density(ctx)
	if err != nil {
		return pick{}, err
	}
	logWeights, err := d.listWeights(ctx, c)
	if err != nil {
		return pick{}, err
	}
	if c.variances == nil {
		if c.variances, err = d.lastingVariances(ctx, d.Domain.List); err != nil {
			return pick{}, err
		}
	}
	const rounding = 1.01 // a finite-rank V can seem to rise a little
	logWaits, ceilings := race(d.Random.Next(), logWeights), make([]float64, len(logWeights))
	for i, v := range c.variances {
		ceilings[i] = math.Log(rounding*v) - logWaits[i]
	}
	found := map[int]float64{}
	first, err := search.Highest(ceilings, posterior.SiteCount, func(indices []int) ([]float64, error) {
		scores, err := d.posterior().Variances(ctx, list.At(d.Domain.List, indices))
		for k, v := range scores {
			i := indices[k]
			found[i], scores[k] = v, math.Log(v)-logWaits[i]
			if d.holds(d.Domain.List[i]) {
				scores[k] = math.Inf(-1)
			}
		}
		return scores, err
	})
	switch {
	case err != nil:
		return pick{}, err
	case first < 0:
		return pick{}, design.ErrExhausted
	case d.provisional.Len() == 0:
		for i, v := range found {
			c.variances[i] = v
		}
	}
	p := d.Domain.Listed(first, engine)
	p.Variance = found[first]
	return pick{Point: p}, nil
}

// race returns the logarithms of exponential waits, whose rates are the weights.
func race(source *rand.PCG, logWeights []float64) []float64 {
	rng := rand.New(source)
	return list.Map(logWeights, func(w float64) float64 { return math.Log(max(rng.ExpFloat64(), math.SmallestNonzeroFloat64)) - w })
}

// lastingVariances returns V at some points, or more, given only those points held that are not provisional.
func (d *Draw) lastingVariances(ctx context.Context, points [][]float64) ([]float64, error) {
	exact, ok := d.posterior().(*posterior.Exact)
	if !ok || d.provisional.Len() == 0 { // under a finite rank, the first draw of a batch comes here already
		return d.posterior().Variances(ctx, points)
	}
	f, err := exact.Factor(ctx)
	if err != nil {
		return nil, err
	}
	lasting := d.Points.Len()
	return f.Variances(ctx, lasting-lasting%vec.Rows, d.Domain.Region.Units(points))
}
