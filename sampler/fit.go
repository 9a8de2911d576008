package sampler

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/effects"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
)

// Fit is what a Sampler has learnt from its results. The surrogate behind it is a Gaussian process
// with a constant mean and a Matérn 5/2 kernel.
type Fit struct {
	// Best is the point of the best value, under Minimize or Maximize or with a Target, whatever the limits. It is nil if there is none.
	// Under noise it may only have been lucky: see Sampler.Best.
	Best *Point
	// ValueCount counts the points that have a value, and FailedCount those that failed.
	ValueCount, FailedCount int
	// Lengthscales has one for each parameter, as a fraction of its range: the longer, the smoother its
	// effect. They are those of Settings.Kernel if it has any. A constant has 0.
	Lengthscales []float64
	// Importances has, for each parameter, the share of the variance of the surrogate's mean over the space in which it has a
	// part: an estimate of its total Sobol index. Interactions count for each of their parameters, so the sum may exceed 1.
	// It is nil if the surrogate predicts too poorly to tell.
	Importances []float64
	// Mean is the value expected far from all points. SignalSD is the standard deviation of the
	// function about that, and NoiseSD that of a result about the function.
	Mean, SignalSD, NoiseSD float64
	// NoiseLow and NoiseHigh are the least and the most NoiseSD that the results allow. NoiseUnclear says that
	// they cannot tell noise from fine detail, and that it matters. Repeating a run or two would settle that.
	NoiseLow, NoiseHigh float64
	NoiseUnclear        bool
	// LeaveOneOutR2 is the share of the values' variance that is explained when each is predicted from
	// the others: 1 is perfect, and 0 no better than their mean. It is NaN unless there are three
	// values, and two that differ.
	LeaveOneOutR2 float64
	// OutlierIDs are the ids of the points whose values lie far from the rest, with none to bear them out.
	// Predict and the surrogate's figures here leave them out.
	OutlierIDs []int64

	// Outcomes has a Fit for each of Settings.Outcomes, in their order. If there are any, the Fit that holds them has only the counts.
	Outcomes []Fit
	// Outcome, in a Fit among Outcomes, is the name of the outcome that it describes.
	Outcome string
	// WithinLimitsCount counts the points whose results are within the limits. It is nil if there are no limits.
	WithinLimitsCount *int
}

// Fit returns what the results so far show. It takes O(N³) for N values. It returns ErrUnsupported for a
// kernel that has a matrix or a finite rank.
func (s *Sampler) Fit(ctx context.Context) (Fit, error) {
	if err := s.ready(ctx); err != nil {
		return Fit{}, err
	}
	if !dpp.Fittable(s.paper.Law().Kernel) {
		return Fit{}, fmt.Errorf("%w: nothing is fitted under a kernel that has a matrix or a finite rank", ErrUnsupported)
	}
	nan := math.NaN()
	whole := Fit{ValueCount: s.points.Count(ledger.Measured), FailedCount: s.points.Count(ledger.Failed), Mean: nan, SignalSD: nan, NoiseSD: nan, LeaveOneOutR2: nan}
	err := s.eachModel(ctx, func(m *fits.Model) error {
		fit, _, err := s.fitOf(ctx, m)
		whole.Outcomes = append(whole.Outcomes, fit)
		return err
	})
	switch {
	case err != nil:
		return Fit{}, err
	case len(s.outcomes) == 0:
		return whole.Outcomes[0], nil
	case len(s.fits.That((*fits.Outcome).Limited)) > 0:
		whole.WithinLimitsCount = new(s.points.Count(s.fits.Meets))
	}
	return whole, nil
}

// fitOf returns the Fit of one outcome, or of the values, and what each of the model's points is predicted to give by the others.
func (s *Sampler) fitOf(ctx context.Context, m *fits.Model) (fit Fit, predicted []float64, err error) {
	check, err := m.Check(ctx)
	if err != nil {
		return Fit{}, nil, err
	}
	noise, err := m.NoiseRange(ctx)
	if err != nil {
		return Fit{}, nil, err
	}
	o := m.Of
	fit = Fit{Outcome: o.Name, Mean: m.Mean(), SignalSD: m.SD(), NoiseSD: m.NoiseSD(), LeaveOneOutR2: check.R2}
	if check.Sound {
		if fit.Importances, err = s.importances(ctx, m); err != nil {
			return Fit{}, nil, err
		}
	}
	fit.NoiseLow, fit.NoiseHigh, fit.NoiseUnclear = noise.Low, noise.High, noise.Unclear
	fit.Lengthscales = s.byParameter(m.Lengths())
	valued := s.points.Valued(o.Name)
	fit.ValueCount, fit.FailedCount = len(valued), s.points.Count(ledger.Failed)
	for _, p := range m.LeftOut {
		fit.OutlierIDs = append(fit.OutlierIDs, p.ID)
	}
	if o.Limited() {
		fit.WithinLimitsCount = new(s.points.Count(o.Meets))
	}
	if o.Objective() && len(valued) > 0 {
		best := slices.MinFunc(valued, func(a, b ledger.Point) int { return cmp.Compare(o.Cost(a.Value), o.Cost(b.Value)) })
		fit.Best = &s.Points(best.ID-1, 1)[0]
	}
	return fit, check.Predicted, nil
}

func (s *Sampler) importances(ctx context.Context, m *fits.Model) (_ []float64, err error) {
	if m.Importances == nil {
		if err := s.reserve(ctx, effects.Bytes(s.region)); err != nil {
			return nil, err
		}
		if m.Importances, err = effects.Importances(ctx, s.region, m); m.Importances == nil {
			return nil, err
		}
	}
	return s.byParameter(m.Importances), nil
}

// byParameter spreads one number for each axis over the parameters, and gives the constants 0.
func (s *Sampler) byParameter(byAxis []float64) []float64 {
	numbers := make([]float64, s.region.Parameters())
	for d, v := range byAxis {
		numbers[s.region.Axes[d].Index] = v
	}
	return numbers
}

// SetFitTimer names a function to call after each fit of a surrogate, with the time that it took.
func (s *Sampler) SetFitTimer(fitted func(elapsed time.Duration)) { s.fits.Timer = fitted }

// learns reports whether Predict and Integrate rest on the surrogate, and not on a kernel of the caller's.
func (s *Sampler) learns() bool { return len(s.outcomes) > 0 || learns(s.goal, s.paper.Law().Kernel) }

func learns(goal Goal, k kernels.Kernel) bool {
	return goal != NoGoal || dpp.Fittable(k) && len(k.Lengthscales) == 0
}
