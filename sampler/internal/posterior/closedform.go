package posterior

import (
	"context"

	"github.com/repel-dpp/repel/sampler/internal/geom"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// ClosedForm integrates V over a box. Chances come one for each axis of the region.
type ClosedForm struct {
	engine engine
	region *region.Region
}

// An engine is an invcdf.Model or a lowrank.Model.
type engine interface {
	MeanVariance(ctx context.Context, box geom.Box) (float64, error)
	CDF(ctx context.Context, box geom.Box, x []float64) ([]float64, error)
	Quantile(ctx context.Context, box geom.Box, chances []float64) (x []float64, variance float64, err error)
}

func (c ClosedForm) box() geom.Box {
	lower, upper := c.region.Corners(c.region.Spans)
	return geom.Box{Lower: lower, Upper: upper}
}

// CDF returns the distribution function of each coordinate at x, given the earlier ones.
func (c ClosedForm) CDF(ctx context.Context, x []float64) ([]float64, error) {
	chances, err := c.engine.CDF(ctx, c.box(), c.region.Unit(nil, x))
	return chances, unsupported(ctx, err)
}

// Quantile returns the point at which CDF gives the chances, and V there.
func (c ClosedForm) Quantile(ctx context.Context, chances []float64) (x []float64, variance float64, err error) {
	unit, variance, err := c.engine.Quantile(ctx, c.box(), chances)
	if err != nil {
		return nil, 0, unsupported(ctx, err)
	}
	return c.region.Place(unit), variance, nil
}

// closedMeanVariance returns the mean of V over a region, from its closed form.
func closedMeanVariance(ctx context.Context, p Posterior, r *region.Region) (float64, error) {
	c, err := p.ClosedForm(ctx, r)
	if err != nil {
		return 0, err
	}
	z, err := c.engine.MeanVariance(ctx, c.box())
	return z, unsupported(ctx, err)
}
