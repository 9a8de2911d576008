package sampler

import (
	"context"
	"fmt"

	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/pursue"
)

// A Recommendation is a run to trust.
type Recommendation struct {
	Point Point
	// Mean and Error are what Predict and PredictErrors give for another run at that point.
	Mean, Error float64
}

// Best returns the run that the goal's model ranks first, which under noise need not be that of the best value. Only runs
// that a draw could have chosen count: those within the space, its constraints and, unless they are nil, lower and upper.
//
// The list has one run, or none if no such run has a value. Best returns ErrUnsupported unless the goal is Minimize or Maximize.
func (s *Sampler) Best(ctx context.Context, lower, upper []float64) ([]Recommendation, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	if goals[s.goal].sign == 0 {
		return nil, fmt.Errorf("%w: no run is the best unless the goal is to minimize or to maximize", ErrUnsupported)
	}
	d, err := s.whole.Within(design.Limits{Lower: lower, Upper: upper})
	if err != nil {
		return nil, err
	}
	run, err := pursue.Trusted(ctx, d, &s.fits)
	if run == nil {
		return nil, err
	}
	s.fits.Begin() // the goal's model may give way
	m, err := s.fits.Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	at := [][]float64{s.region.Unit(nil, run.Coordinates)}
	errors, err := m.Errors(ctx, at)
	if err != nil {
		return nil, err
	}
	return []Recommendation{{s.Points(run.ID-1, 1)[0], m.Means(at)[0], errors[0]}}, nil
}
