package sampler

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Estimator is a way to estimate an integral.
type Estimator int

// The estimators. Their text forms are "default", "bayesian", "wsabi" and "unbiased".
const (
	// DefaultEstimator is WSABIEstimator under that quality, and BayesianEstimator otherwise.
	DefaultEstimator Estimator = iota
	// BayesianEstimator integrates the mean that Predict gives, with no outlier left out. Where
	// that comes from the caller's kernel, the kernel must factorise or have finite rank.
	BayesianEstimator
	// WSABIEstimator integrates the squared posterior mean of the square root of the values (WSABI-L).
	// Where Predict uses the surrogate, it fits an SE kernel to those roots. Otherwise the kernel
	// must factorise. It has no weights, and a variance only for SE.
	WSABIEstimator
	// UnbiasedEstimator weights each value by 1 / k(x, x). It needs a Polynomial kernel without noise, and
	// as many points as that has features, all drawn from the whole space by Sample or Joint.
	// It has no variance.
	UnbiasedEstimator
)

var estimatorNames = enum.Names[Estimator]{"default", "bayesian", "wsabi", "unbiased"}

func (e Estimator) String() string { return estimatorNames.Name(e) }

// MarshalText returns what String does.
func (e Estimator) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText is the inverse of String.
func (e *Estimator) UnmarshalText(text []byte) error { return estimatorNames.Parse(e, text) }

// Integral is an estimate, in the units of the values times those of the parameters that are
// not constant. It rests on the points that have values or, if none has one, on all that have not failed.
type Integral struct {
	// Estimate is NaN if no point has a value, and Variance if the estimator has none.
	Estimate, Variance float64
	// The estimate is the sum of Weights[i] times the value of point IDs[i], if there are weights.
	IDs     []int64
	Weights []float64
}

// Integrate estimates the integral of the reported function over the space. That must have
// continuous parameters on linear scales, and no constraints. It returns ErrUnsupported, with
// the reason, for what an estimator cannot do.
func (s *Sampler) Integrate(ctx context.Context, estimator Estimator) (Integral, error) {
	if !estimatorNames.Has(estimator) {
		return Integral{}, field.Errorf("estimator", "unknown estimator %v", estimator)
	}
	if err := s.ready(ctx); err != nil {
		return Integral{}, err
	}
	if estimator == DefaultEstimator {
		estimator = BayesianEstimator
		if s.law.WSABI {
			estimator = WSABIEstimator
		}
	}
	r, volume := s.whole.region, 1.0
	for _, span := range r.Spans {
		volume *= span.Hi - span.Lo
	}
	if why := s.whyNoIntegral(estimator, volume); why != "" {
		return Integral{}, fmt.Errorf("%w: the %v estimator %s", ErrUnsupported, estimator, why)
	}
	rule := s.integrateLinear
	switch {
	case estimator == WSABIEstimator:
		rule = s.integrateSquare
	case s.law.learns():
		rule = s.integrateSurrogate
	}
	in, err := rule(ctx, estimator)
	if err != nil {
		return Integral{}, err
	}
	in.Estimate *= volume
	in.Variance *= volume * volume
	floats.Scale(volume, in.Weights)
	return in, nil
}

func (s *Sampler) whyNoIntegral(estimator Estimator, volume float64) string {
	l, rank, valued := s.law, s.posterior().Rank(), s.count(hasValue)
	why := l.whyNoClosedForm()
	if l.learns() {
		why = l.whyNoCube()
	}
	switch {
	case why != "":
		return why
	case slices.ContainsFunc(l.region.Axes, func(a region.Axis) bool { return a.Log }):
		return "needs linear scales: make the logarithm the parameter"
	case volume == 0 || math.IsInf(volume, 1):
		return "needs a space whose volume is within the range of float64"
	case estimator == WSABIEstimator && l.Kernel.Family.FiniteRank():
		return "needs se or a product Matérn kernel"
	case estimator == WSABIEstimator && (valued == 0 || slices.ContainsFunc(s.points, func(p Point) bool { return p.Value < 0 })):
		return "needs reported values, none of them negative"
	case estimator != UnbiasedEstimator:
		return ""
	case l.Kernel.Family != kernels.Polynomial || l.Noise > saturatedBelow:
		return "needs a polynomial kernel without noise"
	case len(s.points) != rank:
		return fmt.Sprintf("needs %d points, one per feature, and there are %d", rank, len(s.points))
	case !l.selector.determinantal || s.lawChanged || s.lastID != int64(rank) ||
		slices.ContainsFunc(s.points, func(p Point) bool { return p.Engine == Auto || p.Candidate >= 0 || p.InBox }):
		return "needs points that were drawn from the whole space by sample or joint under these settings, with none added or removed"
	case valued < rank && s.count(isPending) < rank:
		return "needs a value for every point"
	}
	return ""
}

// integrateLinear applies an estimator that has weights, on the unit cube.
func (s *Sampler) integrateLinear(ctx context.Context, estimator Estimator) (in Integral, err error) {
	e, scale := s.evidence(nil)
	if len(e.Values) == 0 {
		for _, p := range s.points {
			if !p.Failed {
				e.IDs, e.Points = append(e.IDs, p.ID), append(e.Points, p.Coordinates)
			}
		}
	}
	in = Integral{Estimate: math.NaN(), Variance: math.NaN(), IDs: e.IDs}
	if estimator == UnbiasedEstimator {
		in.Weights, err = s.unbiasedWeights(e.Points)
	} else {
		in.Weights, in.Variance, err = s.posterior().Quadrature(ctx, e)
		in.Variance *= s.law.Kernel.Variance
	}
	if err == nil && len(e.Values) > 0 {
		in.Estimate = floats.Dot(in.Weights, e.Values) * scale
	}
	return in, err
}

// unbiasedWeights returns 1 / k(x, x), for a signal variance of 1.
func (s *Sampler) unbiasedWeights(points [][]float64) (weights []float64, err error) {
	r := s.whole.region
	k, err := kernels.Kernel{Family: kernels.Polynomial, Degree: s.law.Kernel.Degree}.Func(len(r.Axes))
	if err != nil {
		return nil, err
	}
	for _, u := range r.Units(points) {
		weights = append(weights, 1/k(u, u))
	}
	return weights, nil
}

// integrateSurrogate is integrateLinear for the surrogate.
func (s *Sampler) integrateSurrogate(ctx context.Context, _ Estimator) (Integral, error) {
	points, of := s.pointsThat(hasValue), ofValues
	if len(points) == 0 {
		points, of = s.pointsThat(isPending), ofPlaces
	}
	m, err := s.surrogate(ctx, of)
	if err != nil {
		return Integral{}, err
	}
	estimate, deviation, weights, err := m.Integrate(ctx)
	if err != nil {
		return Integral{}, err
	}
	if of == ofPlaces {
		estimate = math.NaN()
	}
	return Integral{Estimate: estimate, Variance: deviation * deviation, IDs: ids(points), Weights: weights}, nil
}

// integrateSquare applies WSABI, on the unit cube.
func (s *Sampler) integrateSquare(ctx context.Context, _ Estimator) (Integral, error) {
	p, signal := s.posterior(), s.law.Kernel.Variance
	if s.law.learns() {
		m, err := s.surrogate(ctx, ofRoots)
		if err != nil {
			return Integral{}, err
		}
		fitted := kernels.Kernel{Family: kernels.SE, Lengthscales: m.Lengths()}
		if p, err = posterior.New(posterior.Config{Region: s.whole.region, Kernel: fitted, Noise: m.Noise(), Host: &s.host}); err != nil {
			return Integral{}, err
		}
		signal = m.SD() * m.SD()
	}
	e, scale := s.evidence(math.Sqrt)
	estimate, variance, err := p.(*posterior.Exact).IntegrateSquare(ctx, e) // whyNoIntegral allows no other
	return Integral{Estimate: estimate * scale * scale, Variance: variance * scale * scale * signal, IDs: e.IDs}, err
}
