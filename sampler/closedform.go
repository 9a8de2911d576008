package sampler

import (
	"context"
	"fmt"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A closedForm integrates V over a region.
type closedForm struct {
	region       *region.Region
	meanVariance func(context.Context) (float64, error)
	unitCDF      func(ctx context.Context, x []float64) ([]float64, error)
	unitQuantile func(ctx context.Context, u []float64) ([]float64, float64, error)
}

func newClosedForm[Box ~struct{ Lower, Upper []float64 }](r *region.Region, m interface {
	MeanVariance(context.Context, Box) (float64, error)
	CDF(context.Context, Box, []float64) ([]float64, error)
	Quantile(context.Context, Box, []float64) ([]float64, float64, error)
},
) *closedForm {
	lower, upper := r.Corners(r.Spans)
	box := Box{lower, upper}
	return &closedForm{
		r,
		func(ctx context.Context) (float64, error) { return m.MeanVariance(ctx, box) },
		func(ctx context.Context, x []float64) ([]float64, error) { return m.CDF(ctx, box, x) },
		func(ctx context.Context, u []float64) ([]float64, float64, error) { return m.Quantile(ctx, box, u) },
	}
}

func (s *Sampler) closedForm(ctx context.Context, r *region.Region) (*closedForm, error) {
	if why := s.law.whyNotInvertible(); why != "" {
		return nil, fmt.Errorf("%w: a CDF %s", ErrUnsupported, why)
	}
	if s.law.features != nil {
		m, err := s.model(ctx)
		return newClosedForm[lowrank.Box](r, m), err
	}
	m, err := s.inverse(ctx)
	return newClosedForm[invcdf.Box](r, m), err
}

// quantile returns the point, in the parameters' own units, at one probability per axis, and V there.
func (c *closedForm) quantile(ctx context.Context, u []float64) ([]float64, float64, error) {
	unit, v, err := c.unitQuantile(ctx, u)
	if err != nil {
		return nil, 0, inaccurate(ctx, err)
	}
	x := c.region.NewPoint()
	for d, a := range c.region.Axes {
		x[a.Index] = a.Value(c.region.Spans[d], unit[d])
	}
	return x, v, nil
}

// inaccurate classifies an engine's refusal to give a result that it cannot vouch for.
func inaccurate(ctx context.Context, err error) error {
	if err == nil || ctx.Err() != nil {
		return err
	}
	return fmt.Errorf("%w: %w", ErrUnsupported, err)
}

// CDF returns, for each parameter, the chance that the next point of Sample lies below x there,
// given that it shares x's earlier coordinates. It is 1 for a constant. It needs what InverseCDF
// needs, and returns ErrUnsupported otherwise.
func (s *Sampler) CDF(ctx context.Context, x []float64) ([]float64, error) {
	r := s.whole.region
	c, err := s.closedForm(ctx, r)
	if err != nil {
		return nil, err
	}
	if x, err = r.Admit("x", x); err != nil {
		return nil, err
	}
	chances, err := c.unitCDF(ctx, s.unit(x))
	if err != nil {
		return nil, inaccurate(ctx, err)
	}
	for i := range x {
		x[i] = 1
	}
	for d, a := range r.Axes {
		x[a.Index] = chances[d]
	}
	return x, nil
}

// Quantile is the inverse of CDF: for independent uniform u it returns a draw. It does not hold the point.
func (s *Sampler) Quantile(ctx context.Context, u []float64) ([]float64, error) {
	r := s.whole.region
	if len(u) != r.Parameters() {
		return nil, field.Errorf("u", "need %d values (one per parameter), got %d", r.Parameters(), len(u))
	}
	chances := make([]float64, len(r.Axes))
	for d, a := range r.Axes {
		if chances[d] = u[a.Index]; !(chances[d] >= 0 && chances[d] <= 1) {
			return nil, field.Errorf("u", "must be between 0 and 1, got %v", chances[d])
		}
	}
	c, err := s.closedForm(ctx, r)
	if err != nil {
		return nil, err
	}
	x, _, err := c.quantile(ctx, chances)
	return x, err
}
