package sampler

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Predict returns the expected value and the posterior variance at each location, which may lie outside the space.
//
// The means come from the surrogate; see Fit. But if there is no goal, and the kernel has lengthscales,
// a matrix or a finite rank, they are that kernel's posterior means from a prior mean of 0.
// With Outcomes they are NaN: see PredictOutcomes.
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
	switch {
	case !s.learns():
		return s.paper.Mean(ctx)
	case len(s.outcomes) > 0:
		return func(units [][]float64) []float64 { return slices.Repeat([]float64{math.NaN()}, len(units)) }, nil
	}
	m, err := s.fits.Of("").Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	return m.Means, nil
}

// PredictErrors returns, for each location, the standard deviation of a new result about Predict's
// mean, noise included, in the values' units: +Inf while there is no value. It returns nil if the means do not come from the surrogate.
func (s *Sampler) PredictErrors(ctx context.Context, locations [][]float64) ([]float64, error) {
	locations, err := s.readyAt(ctx, locations)
	if err != nil || !s.learns() || len(s.outcomes) > 0 {
		return nil, err
	}
	m, err := s.fits.Of("").Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	return m.Errors(ctx, s.region.Units(locations))
}

// A Prediction is what to expect of one Outcome, at each of some locations.
type Prediction struct {
	Name string
	// Means and Errors are as in Predict and PredictErrors. While the outcome has no result, the means are NaN.
	Means, Errors []float64
	// Chances are those of a new result within the outcome's limits, or nil if it has none.
	Chances []float64
}

// PredictOutcomes returns a Prediction for each of the Outcomes, in their order. If there are limits, it
// also returns the chance that a new run at each location meets them all, taking the outcomes as independent.
func (s *Sampler) PredictOutcomes(ctx context.Context, locations [][]float64) (predictions []Prediction, chances []float64, err error) {
	if locations, err = s.readyAt(ctx, locations); err != nil || len(s.outcomes) == 0 {
		return nil, nil, err
	}
	return s.predictEach(ctx, s.region.Units(locations))
}

// predictEach is PredictOutcomes on the unit scale. It takes the values for an outcome if there is no other.
func (s *Sampler) predictEach(ctx context.Context, units [][]float64) (predictions []Prediction, chances []float64, err error) {
	err = s.eachModel(ctx, func(m *fits.Model) (err error) {
		p := Prediction{Name: m.Of.Name, Means: slices.Repeat([]float64{math.NaN()}, len(units))}
		if p.Errors, err = m.Errors(ctx, units); err == nil && len(m.Points) > 0 {
			p.Means, err = list.InParts(ctx, units, m.Means)
		}
		if err == nil && m.Of.Limited() {
			p.Chances = m.Chances(p.Means, p.Errors)
			if chances == nil {
				chances = slices.Repeat([]float64{1}, len(units))
			}
			floats.Mul(chances, p.Chances)
		}
		predictions = append(predictions, p)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	return predictions, chances, nil
}

// eachModel passes on the surrogate of each outcome, or the one of the values. It holds on to only one at a time.
func (s *Sampler) eachModel(ctx context.Context, use func(*fits.Model) error) error {
	names := s.outcomes
	if len(names) == 0 {
		names = []string{""}
	}
	for _, name := range names {
		s.fits.Begin()
		m, err := s.fits.Of(name).Model(ctx, fits.UsualValues)
		if err == nil {
			err = use(m)
		}
		if err != nil {
			return err
		}
	}
	return nil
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
