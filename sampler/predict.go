package sampler

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// Predict returns the expected value and the posterior variance at each location, which may lie outside the space.
//
// The means come from the surrogate; see Fit. But if there is no goal, and the kernel has lengthscales,
// a matrix or a finite rank, they are that kernel's posterior means from a prior mean of 0.
//
// The variances are V, by which points are drawn: they rest on all points held and on no value, include
// the noise, and are in the units of Kernel.Variance. For the means' accuracy, see PredictErrors.
func (s *Sampler) Predict(ctx context.Context, locations [][]float64) (means, variances []float64, err error) {
	if locations, err = s.readyAt(ctx, locations); err != nil {
		return nil, nil, err
	}
	if variances, err = s.posterior().Variances(ctx, locations); err != nil {
		return nil, nil, err
	}
	floats.Scale(s.law.Kernel.Variance, variances)
	mean, err := s.mean(ctx)
	if err != nil {
		return nil, nil, err
	}
	means, err = list.InParts(ctx, locations, func(part [][]float64) []float64 { return mean(s.whole.region.Units(part)) })
	return means, variances, err
}

// A givenMean is the posterior mean under a kernel of the caller's, divided by scale.
type givenMean struct {
	posterior.Mean
	scale float64
}

func (m *givenMean) at(units [][]float64) []float64 {
	means := m.At(units)
	floats.Scale(m.scale, means)
	return means
}

// mean returns the expected value, as a function of points on the unit scale.
func (s *Sampler) mean(ctx context.Context) (func(units [][]float64) []float64, error) {
	if s.law.learns() {
		m, err := s.surrogate(ctx, ofUsualValues)
		return m.Means, err
	}
	if s.fits.given == nil {
		e, scale := s.evidence(nil)
		if scale == 0 {
			return func(units [][]float64) []float64 { return make([]float64, len(units)) }, nil
		}
		m, err := s.posterior().Mean(ctx, e)
		if err != nil {
			return nil, err
		}
		s.fits.given = &givenMean{m, scale}
	}
	return s.fits.given.at, nil
}

// PredictErrors returns, for each location, the standard deviation of a new result about Predict's
// mean, noise included, in the values' units: +Inf while there is no value. It returns nil if the means do not come from the surrogate.
func (s *Sampler) PredictErrors(ctx context.Context, locations [][]float64) ([]float64, error) {
	locations, err := s.readyAt(ctx, locations)
	if err != nil || !s.law.learns() {
		return nil, err
	}
	m, err := s.surrogate(ctx, ofUsualValues)
	if err != nil {
		return nil, err
	}
	return m.Errors(ctx, s.whole.region.Units(locations))
}

// readyAt is ready, for a query at some locations. It returns them with NaN for what is inactive.
func (s *Sampler) readyAt(ctx context.Context, locations [][]float64) ([][]float64, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	r := s.whole.region
	for i, x := range locations {
		if err := r.Check(fmt.Sprintf("locations[%d]", i), x); err != nil {
			return nil, err
		}
	}
	if r.Conditional() {
		locations = list.Map(locations, func(x []float64) []float64 { return r.Blank(slices.Clone(x)) })
	}
	return locations, nil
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
