package sampler

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/search"
)

// fromList draws from the density on the domain's list.
//
// Each point waits for an exponential time at the rate of its density, and the first to turn up is drawn.
// V only falls as points are added, so an earlier V rules most of them out, and has no say in the result.
func (d *draw) fromList(ctx context.Context, engine Engine) (pick, error) {
	c, err := d.density(ctx)
	if err != nil {
		return pick{}, err
	}
	logWeights, err := d.listWeights(ctx, c)
	if err != nil {
		return pick{}, err
	}
	if c.variances == nil {
		if c.variances, err = d.lastingVariances(ctx, d.domain.list); err != nil {
			return pick{}, err
		}
	}
	const rounding = 1.01 // a finite-rank V can seem to rise a little
	logWaits, ceilings := race(d.nextRandom(), logWeights), make([]float64, len(logWeights))
	for i, v := range c.variances {
		ceilings[i] = math.Log(rounding*v) - logWaits[i]
	}
	found := map[int]float64{}
	first, err := search.Highest(ceilings, posterior.SiteCount, func(indices []int) ([]float64, error) {
		scores, err := d.posterior().Variances(ctx, list.At(d.domain.list, indices))
		for k, v := range scores {
			i := indices[k]
			found[i], scores[k] = v, math.Log(v)-logWaits[i]
			if d.holds(d.domain.list[i]) {
				scores[k] = math.Inf(-1)
			}
		}
		return scores, err
	})
	switch {
	case err != nil:
		return pick{}, err
	case first < 0:
		return pick{}, &ExhaustedError{}
	case d.provisional == 0:
		for i, v := range found {
			c.variances[i] = v
		}
	}
	p := d.domain.listed(first, engine)
	p.Variance = found[first]
	return pick{Point: p}, nil
}

// race returns the logarithms of exponential waits, whose rates are the weights.
func race(source *rand.PCG, logWeights []float64) []float64 {
	rng := rand.New(source)
	return list.Map(logWeights, func(w float64) float64 { return math.Log(max(rng.ExpFloat64(), math.SmallestNonzeroFloat64)) - w })
}

// lastingVariances returns V at some points, or more, given only those points held that are not provisional.
func (d *draw) lastingVariances(ctx context.Context, points [][]float64) ([]float64, error) {
	exact, ok := d.posterior().(*posterior.Exact)
	if !ok || d.provisional == 0 { // under a finite rank, the first draw of a batch comes here already
		return d.posterior().Variances(ctx, points)
	}
	f, err := exact.Factor(ctx)
	if err != nil {
		return nil, err
	}
	lasting := f.Len() - d.provisional
	return f.Variances(ctx, lasting-lasting%vec.Rows, d.domain.region.Units(points))
}

// listed returns point i of the list.
func (d *domain) listed(i int, engine Engine) Point {
	p := Point{Coordinates: d.list[i], Engine: engine, Candidate: -1}
	if d.candidates {
		p.Candidate = i
	}
	return p
}
