package dpp

import (
	"context"
	"fmt"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// closedForm returns the integrals of V over the whole space.
func (s *Sampler) closedForm(ctx context.Context) (posterior.ClosedForm, error) {
	if why := s.law.notInvertible; why != "" {
		return posterior.ClosedForm{}, fmt.Errorf("%w: a CDF %s", posterior.ErrUnsupported, why)
	}
	return s.Posterior().ClosedForm(ctx, s.law.region)
}

// CDF is sampler.CDF.
func (s *Sampler) CDF(ctx context.Context, x []float64) ([]float64, error) {
	r := s.law.region
	c, err := s.closedForm(ctx)
	if err != nil {
		return nil, err
	}
	if x, err = r.Admit("x", x); err != nil {
		return nil, err
	}
	chances, err := c.CDF(ctx, x)
	if err != nil {
		return nil, err
	}
	for i := range x {
		x[i] = 1
	}
	for d, a := range r.Axes {
		x[a.Index] = chances[d]
	}
	return x, nil
}

// Quantile is the inverse of CDF.
func (s *Sampler) Quantile(ctx context.Context, u []float64) ([]float64, error) {
	r := s.law.region
	if len(u) != r.Parameters() {
		return nil, field.Errorf("u", "need %d values (one per parameter), got %d", r.Parameters(), len(u))
	}
	chances := make([]float64, len(r.Axes))
	for d, a := range r.Axes {
		chances[d] = u[a.Index]
		if !(chances[d] >= 0 && chances[d] <= 1) {
			return nil, field.Errorf("u", "must be between 0 and 1, got %v", chances[d])
		}
	}
	c, err := s.closedForm(ctx)
	if err != nil {
		return nil, err
	}
	x, _, err := c.Quantile(ctx, chances)
	return x, err
}
