package sampler

import (
	"context"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// Fit is what a Sampler has learnt from its results. The surrogate behind it is a Gaussian process
// with a constant mean and a Matérn 5/2 kernel.
type Fit struct {
	// Best is the point of the best value, under Minimize or Maximize. It is nil if there is none.
	Best *Point
	// ValueCount counts the points that have a value, and FailedCount those that failed.
	ValueCount, FailedCount int
	// Lengthscales has one for each parameter, as a fraction of its range: the longer, the less the
	// parameter matters. They are those of Settings.Kernel if it has any. A constant has 0.
	Lengthscales []float64
	// Mean is the value expected far from all points. SignalSD is the standard deviation of the
	// function about that, and NoiseSD that of a result about the function.
	Mean, SignalSD, NoiseSD float64
	// LeaveOneOutR2 is the share of the values' variance that is explained when each is predicted from
	// the others: 1 is perfect, and 0 no better than their mean. It is NaN unless there are three
	// values, and two that differ.
	LeaveOneOutR2 float64
	// OutlierIDs are the ids of the points whose values lie far from the rest, with none to bear them out.
	// Predict and the surrogate's figures here leave them out.
	OutlierIDs []int64
}

// Fit returns what the results so far show. It takes O(N³) for N values. It returns ErrUnsupported for a
// kernel that has a matrix or a finite rank.
func (s *Sampler) Fit(ctx context.Context) (Fit, error) {
	if err := s.ready(ctx); err != nil {
		return Fit{}, err
	}
	if !s.law.fittable() {
		return Fit{}, fmt.Errorf("%w: nothing is fitted under a kernel that has a matrix or a finite rank", ErrUnsupported)
	}
	m, err := s.surrogate(ctx, ofUsualValues)
	if err != nil {
		return Fit{}, err
	}
	fit := Fit{Mean: m.Mean(), SignalSD: m.SD(), NoiseSD: m.SD() * math.Sqrt(m.Noise())}
	if fit.LeaveOneOutR2, err = m.LeaveOneOutR2(ctx); err != nil {
		return Fit{}, err
	}
	fit.Lengthscales = make([]float64, s.whole.region.Parameters())
	for d, a := range s.whole.region.Axes {
		fit.Lengthscales[a.Index] = m.Lengths()[d]
	}
	valued := s.pointsThat(hasValue)
	fit.ValueCount, fit.FailedCount = len(valued), s.count(hasFailed)
	for _, i := range s.fits.models[ofValues].Outliers() { // the usual values' model rests on that one
		fit.OutlierIDs = append(fit.OutlierIDs, valued[i].ID)
	}
	sign := s.law.Goal.sign()
	for i, p := range valued {
		if sign != 0 && (fit.Best == nil || sign*p.Value < sign*fit.Best.Value) {
			fit.Best = &valued[i]
		}
	}
	return fit, nil
}

// SetFitTimer names a function to call after each fit of a surrogate, with the time that it took.
func (s *Sampler) SetFitTimer(fitted func(elapsed time.Duration)) { s.onFit = fitted }

// learns reports whether Predict and Integrate rest on the surrogate, and not on a kernel of the caller's.
func (l *law) learns() bool {
	return l.Goal != NoGoal || l.fittable() && len(l.Kernel.Lengthscales) == 0
}

// fittable reports whether the kernel's shape is one that the surrogate can share.
func (s *Settings) fittable() bool {
	return len(s.Kernel.Matrix) == 0 && !s.Kernel.Family.FiniteRank()
}

// A subject is what a surrogate is fitted to.
type subject int

const (
	ofValues      subject = iota // for an integral, which cannot tell an outlier from a peak that matters
	ofUsualValues                // the values without their outliers, for predictions
	ofCosts                      // the values, negated under Maximize
	ofRoots                      // the square roots of the values, for WSABI
	ofSuccess                    // 1 for a value and 0 for a failure
	ofPlaces                     // the points that await a value, for the weights of an integral; never kept, since draws add to them
	subjects
)

// fits holds the surrogates that have been needed since the results or the settings last changed.
// None is fitted before it is needed, so replaying a history costs no fit.
type fits struct {
	models [subjects]*surrogate.Model
	given  *givenMean // in their place, under a kernel of the caller's
}

func (f *fits) bytes() (total int64) {
	for _, m := range f.models {
		total += m.Bytes()
	}
	if f.given != nil {
		total += f.given.Bytes()
	}
	return total
}

// surrogate returns the model of a subject, and fits it if need be.
func (s *Sampler) surrogate(ctx context.Context, of subject) (*surrogate.Model, error) {
	if m := s.fits.models[of]; m != nil {
		return m, nil
	}
	r := s.whole.region
	c := surrogate.Config{Metric: r.Metric, Unit: math.Sqrt(s.law.Kernel.Variance), Threads: s.host.Threads}
	if len(s.law.Kernel.Lengthscales) > 0 && of != ofSuccess {
		c.Lengths = s.law.axisKernel(0).Lengthscales
	}
	points := s.pointsThat(hasValue)
	y := values(points)
	var aside []Point
	switch of {
	case ofUsualValues:
		all, err := s.surrogate(ctx, ofValues)
		if err != nil || all.Outliers() == nil {
			return all, err
		}
		aside = list.Map(all.Outliers(), func(i int) Point { return points[i] })
		points, y = list.Without(points, all.Outliers()), list.Without(y, all.Outliers())
	case ofCosts:
		c.Kind = surrogate.Costs
		for i := range y {
			y[i] *= s.law.Goal.sign()
		}
	case ofRoots:
		c.Kind = surrogate.Roots
		for i := range y {
			y[i] = math.Sqrt(y[i])
		}
	case ofPlaces:
		points = s.pointsThat(isPending)
		y = make([]float64, len(points))
	case ofSuccess:
		failed := s.pointsThat(hasFailed)
		y = slices.Concat(slices.Repeat([]float64{1}, len(points)), make([]float64, len(failed)))
		points = append(points, failed...)
	}
	if err := s.reserve(ctx, surrogate.BytesFor(len(points), len(r.Axes), c.Threads)); err != nil {
		return nil, err
	}
	began := time.Now()
	m, err := surrogate.Fit(ctx, c, r.Units(coordinates(points)), y)
	if err != nil {
		return nil, err
	}
	for _, p := range aside {
		m.SetAside(r.Unit(nil, p.Coordinates), p.Value)
	}
	if s.onFit != nil {
		s.onFit(time.Since(began))
	}
	if of != ofPlaces {
		s.fits.models[of] = m
	}
	return m, nil
}
