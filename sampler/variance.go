package sampler

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
)

// ready comes before any query of the posterior. It makes room, and returns why there can be no query, if so.
func (s *Sampler) ready(ctx context.Context) error {
	s.fits.Begin()
	s.keepIdle(ctx, 0)
	return s.refusal()
}

// Kernel returns the kernel of the next draw, with the defaults filled in, and Rank for a Polynomial.
func (s *Sampler) Kernel() kernels.Kernel {
	if s.objection != nil {
		return kernels.Kernel{}
	}
	return s.paper.Kernel()
}

// ApproximationError returns, for Nystrom and Fourier kernels, the largest difference from the
// base kernel found on a fixed set of pairs of points, as a fraction of the signal variance.
func (s *Sampler) ApproximationError() (e float64, ok bool) {
	return s.paper.Posterior().ApproximationError()
}

// MarkovChain reports whether the constraints leave so thin a region that proposals come from a Markov chain.
// Draws then follow their law closely but not exactly. A box can be that thin too: see Point.Engine.
func (s *Sampler) MarkovChain() bool {
	r := s.region
	return r.Walks || (r.Flat || r.Thin()) && slices.ContainsFunc(s.points.All(), func(p ledger.Point) bool { return p.Engine == ledger.MarkovChain && !p.InBox })
}

// MeanVariance returns Z, in the units of the signal variance. It comes from closed forms where
// InverseCDF could draw, and is otherwise the mean over about a thousand fixed points.
func (s *Sampler) MeanVariance(ctx context.Context) (float64, error) {
	if err := s.ready(ctx); err != nil {
		return 0, err
	}
	z, err := s.paper.MeanVariance(ctx)
	return z * s.paper.Law().Kernel.Variance, err
}

// Saturated reports whether Z is below 1e-9. The kernel then has little left to tell points apart,
// and draws tend to uniform.
func (s *Sampler) Saturated(ctx context.Context) (bool, error) {
	if err := s.ready(ctx); err != nil {
		return false, err
	}
	return s.paper.Saturated(ctx)
}

// CDF returns, for each parameter, the chance that the next point of Sample lies below x there,
// given that it shares x's earlier coordinates. It is 1 for a constant. It needs what InverseCDF
// needs, and returns ErrUnsupported otherwise.
func (s *Sampler) CDF(ctx context.Context, x []float64) ([]float64, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	return s.paper.CDF(ctx, x)
}

// Quantile is the inverse of CDF: for independent uniform u it returns a draw. It does not hold the point.
func (s *Sampler) Quantile(ctx context.Context, u []float64) ([]float64, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	return s.paper.Quantile(ctx, u)
}
