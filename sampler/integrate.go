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
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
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
		if s.paper.Law().WSABI {
			estimator = WSABIEstimator
		}
	}
	r, volume := s.region, 1.0
	for _, span := range r.Spans {
		volume *= span.Hi - span.Lo
	}
	if why := s.whyNoIntegral(estimator, volume); why != "" {
		return Integral{}, fmt.Errorf("%w: the %v estimator %s", ErrUnsupported, estimator, why)
	}
	in, err := s.integrateCube(ctx, estimator)
	if err != nil {
		return Integral{}, err
	}
	in.Estimate *= volume
	in.Variance *= volume * volume
	floats.Scale(volume, in.Weights)
	return Integral(in), nil
}

func (s *Sampler) whyNoIntegral(estimator Estimator, volume float64) string {
	l, rank, valued := s.paper.Law(), s.paper.Posterior().Rank(), s.points.Count(ledger.HasValue)
	why := l.WhyNoClosedForm()
	if s.learns() {
		why = l.WhyNoCube()
	}
	switch {
	case len(s.outcomes) > 0:
		return "needs a session that has one unnamed value"
	case why != "":
		return why
	case slices.ContainsFunc(s.region.Axes, func(a region.Axis) bool { return a.Log }):
		return "needs linear scales: make the logarithm the parameter"
	case volume == 0 || math.IsInf(volume, 1):
		return "needs a space whose volume is within the range of float64"
	case estimator == WSABIEstimator && l.Kernel.Family.FiniteRank():
		return "needs se or a product Matérn kernel"
	case estimator == WSABIEstimator && (valued == 0 || s.points.Count(isNegative) > 0):
		return "needs reported values, none of them negative"
	case estimator != UnbiasedEstimator:
		return ""
	case l.Kernel.Family != kernels.Polynomial || !l.Noiseless():
		return "needs a polynomial kernel without noise"
	case s.Len() != rank:
		return fmt.Sprintf("needs %d points, one per feature, and there are %d", rank, s.Len())
	case !l.Determinantal() || s.lawChanged || s.points.LastID() != int64(rank) ||
		slices.ContainsFunc(s.points.All(), func(p ledger.Point) bool { return p.Engine == ledger.Auto || p.Candidate >= 0 || p.InBox }):
		return "needs points that were drawn from the whole space by sample or joint under these settings, with none added or removed"
	case valued < rank && s.points.Count(ledger.Pending) < rank:
		return "needs a value for every point"
	}
	return ""
}

// integrateCube applies an estimator on the unit cube.
func (s *Sampler) integrateCube(ctx context.Context, estimator Estimator) (dpp.Integral, error) {
	switch learns, square := s.learns(), estimator == WSABIEstimator; {
	case !learns && !square:
		return s.paper.Integrate(ctx, estimator == UnbiasedEstimator)
	case !learns:
		return s.paper.IntegrateSquare(ctx, nil, 0)
	case !square:
		return s.integrateSurrogate(ctx)
	}
	m, err := s.fits.Of("").Model(ctx, fits.Roots)
	if err != nil {
		return dpp.Integral{}, err
	}
	return s.paper.IntegrateSquare(ctx, &kernels.Kernel{Family: kernels.SE, Lengthscales: m.Lengths(), Variance: m.SD() * m.SD()}, m.Noise())
}

func (s *Sampler) integrateSurrogate(ctx context.Context) (dpp.Integral, error) {
	points, of := s.points.That(ledger.HasValue), fits.Values
	if len(points) == 0 {
		points, of = s.points.That(ledger.Pending), fits.Places
	}
	m, err := s.fits.Of("").Model(ctx, of)
	if err != nil {
		return dpp.Integral{}, err
	}
	estimate, deviation, weights, err := m.Integrate(ctx)
	if err != nil {
		return dpp.Integral{}, err
	}
	if of == fits.Places {
		estimate = math.NaN()
	}
	return dpp.Integral{Estimate: estimate, Variance: deviation * deviation, IDs: ledger.IDs(points), Weights: weights}, nil
}
