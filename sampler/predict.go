package sampler

import (
	"context"
	"fmt"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/list"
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
	if variances, err = s.paper.Posterior().Variances(ctx, locations); err != nil {
		return nil, nil, err
	}
	floats.Scale(s.paper.Law().Kernel.Variance, variances)
	mean, err := s.mean(ctx)
	if err != nil {
		return nil, nil, err
	}
	means, err = list.InParts(ctx, locations, func(part [][]float64) []float64 { return mean(s.region.Units(part)) })
	return means, variances, err
}

// mean returns the expected value, as a function of points on the unit scale.
func (s *Sampler) mean(ctx context.Context) (func(units [][]float64) []float64, error) {
	if !s.learns() {
		return s.paper.Mean(ctx)
	}
	m, err := s.fits.Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	return m.Means, nil
}

// PredictErrors returns, for each location, the standard deviation of a new result about Predict's
// mean, noise included, in the values' units: +Inf while there is no value. It returns nil if the means do not come from the surrogate.
func (s *Sampler) PredictErrors(ctx context.Context, locations [][]float64) ([]float64, error) {
	locations, err := s.readyAt(ctx, locations)
	if err != nil || !s.learns() {
		return nil, err
	}
	m, err := s.fits.Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	return m.Errors(ctx, s.region.Units(locations))
}

// readyAt is ready, for a query at some locations. It returns them with NaN for what is inactive.
func (s *Sampler) readyAt(ctx context.Context, locations [][]float64) ([][]float64, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	r := s.region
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
