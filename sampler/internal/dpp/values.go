package dpp

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// The queries here apply the law's own kernel to the reported values. They serve a caller who has
// given the kernel's lengthscales, so that there is nothing to fit.

// A scaledMean is the posterior mean of the values divided by scale.
type scaledMean struct {
	posterior.Mean
	scale float64
}

// Mean returns the posterior mean of the values, from a prior mean of 0, as a function of points on the unit scale.
func (s *Sampler) Mean(ctx context.Context) (func(units [][]float64) []float64, error) {
	if s.mean == nil {
		e, scale := s.evidence(nil)
		if scale == 0 {
			return func(units [][]float64) []float64 { return make([]float64, len(units)) }, nil
		}
		m, err := s.Posterior().Mean(ctx, e)
		if err != nil {
			return nil, err
		}
		s.mean = &scaledMean{m, scale}
	}
	return s.mean.at, nil
}

func (m *scaledMean) at(units [][]float64) []float64 {
	means := m.At(units)
	floats.Scale(m.scale, means)
	return means
}

// evidence returns the points that have values. It applies transform, if not nil, to the values,
// and then divides them by scale, the largest in size, so that nothing overflows.
func (s *Sampler) evidence(transform func(float64) float64) (e posterior.Evidence, scale float64) {
	for _, p := range s.points.All() {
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

// Integral is sampler.Integral, over the unit cube.
type Integral struct {
	Estimate, Variance float64
	IDs                []int64
	Weights            []float64
}

// Integrate applies Bayesian quadrature or, if unbiased, the estimator of a projection kernel.
func (s *Sampler) Integrate(ctx context.Context, unbiased bool) (in Integral, err error) {
	e, scale := s.evidence(nil)
	if len(e.Values) == 0 {
		pending := s.points.That(ledger.Pending)
		e.IDs, e.Points = ledger.IDs(pending), ledger.Coordinates(pending)
	}
	in = Integral{Estimate: math.NaN(), Variance: math.NaN(), IDs: e.IDs}
	if unbiased {
		in.Weights, err = s.unbiasedWeights(e.Points)
	} else {
		in.Weights, in.Variance, err = s.Posterior().Quadrature(ctx, e)
		in.Variance *= s.law.Kernel.Variance
	}
	if err == nil && len(e.Values) > 0 {
		in.Estimate = floats.Dot(in.Weights, e.Values) * scale
	}
	return in, err
}

// unbiasedWeights returns 1 / k(x, x), for a signal variance of 1.
func (s *Sampler) unbiasedWeights(points [][]float64) (weights []float64, err error) {
	r := s.law.region
	k, err := kernels.Kernel{Family: kernels.Polynomial, Degree: s.law.Kernel.Degree}.Func(len(r.Axes))
	if err != nil {
		return nil, err
	}
	for _, u := range r.Units(points) {
		weights = append(weights, 1/k(u, u))
	}
	return weights, nil
}

// IntegrateSquare applies WSABI, under the law's kernel, which must not have finite rank, or under a fitted one with its noise.
func (s *Sampler) IntegrateSquare(ctx context.Context, fitted *kernels.Kernel, noise float64) (Integral, error) {
	p, signal := s.Posterior(), s.law.Kernel.Variance
	if fitted != nil {
		var err error
		if p, err = posterior.New(posterior.Config{Region: s.law.region, Kernel: *fitted, Noise: noise, Host: s.host}); err != nil {
			return Integral{}, err
		}
		signal = fitted.Variance
	}
	e, scale := s.evidence(math.Sqrt)
	estimate, variance, err := p.(*posterior.Exact).IntegrateSquare(ctx, e)
	return Integral{Estimate: estimate * scale * scale, Variance: variance * scale * scale * signal, IDs: e.IDs}, err
}
