package sampler

import (
	"context"
	"errors"

	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

const saturatedBelow = 1e-9

// Saturated reports whether Z is below 1e-9. The kernel then has little left to tell points apart,
// and draws tend to uniform.
func (s *Sampler) Saturated(ctx context.Context) (bool, error) {
	if err := s.ready(ctx); err != nil || s.law.Noise >= saturatedBelow || len(s.points) == 0 {
		return false, err
	}
	// Most sessions are far from the threshold, and a rough mean shows that in O(N).
	rough, err := s.posterior().MeanVariance(ctx, posterior.Rough)
	if err != nil || rough > 1e3*saturatedBelow {
		return false, err
	}
	accuracy := posterior.Probed
	if s.mayInvert(len(s.points)) {
		accuracy = posterior.Closed
	}
	z, err := s.posterior().MeanVariance(ctx, accuracy)
	if errors.Is(err, ErrUnsupported) {
		return rough < saturatedBelow, nil // a rough answer serves better here than none
	}
	return err == nil && z < saturatedBelow, err
}

// MeanVariance returns Z, in the units of the signal variance. It comes from closed forms where
// InverseCDF could draw, and is otherwise the mean over about a thousand fixed points.
func (s *Sampler) MeanVariance(ctx context.Context) (float64, error) {
	if err := s.ready(ctx); err != nil {
		return 0, err
	}
	accuracy := posterior.Probed
	if s.law.notInvertible == "" {
		accuracy = posterior.Closed
	}
	z, err := s.posterior().MeanVariance(ctx, accuracy)
	return z * s.law.Kernel.Variance, err
}
