package sampler

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// Predict returns the posterior at each location, which may lie outside the space. The means rest
// on the points that have values, with a prior mean of 0. The variances rest on all points
// held, include the noise, and are in the units of the signal variance.
func (s *Sampler) Predict(ctx context.Context, locations [][]float64) (means, variances []float64, err error) {
	if err := s.ready(ctx); err != nil {
		return nil, nil, err
	}
	for i, x := range locations {
		if err := s.whole.region.Check(fmt.Sprintf("locations[%d]", i), x); err != nil {
			return nil, nil, err
		}
	}
	if variances, err = s.posterior().Variances(ctx, locations); err != nil {
		return nil, nil, err
	}
	floats.Scale(s.law.Kernel.Variance, variances)
	e, scale := s.evidence(nil)
	if scale == 0 {
		return make([]float64, len(locations)), variances, nil
	}
	if means, err = s.posterior().Means(ctx, e, locations); err != nil {
		return nil, nil, err
	}
	floats.Scale(scale, means)
	return means, variances, nil
}

// evidence returns the points that have values. It applies transform, if not nil, to the values,
// and then divides them by scale, the largest in size, so that nothing overflows.
func (s *Sampler) evidence(transform func(float64) float64) (e posterior.Evidence, scale float64) {
	for _, p := range s.points {
		if !p.HasValue {
			continue
		}
		if transform != nil {
			p.Value = transform(p.Value)
		}
		e.IDs, e.Points, e.Values = append(e.IDs, p.ID), append(e.Points, p.Coordinates), append(e.Values, p.Value)
		scale = max(scale, math.Abs(p.Value))
	}
	for i := range e.Values {
		if scale > 0 {
			e.Values[i] /= scale
		}
	}
	return e, scale
}
