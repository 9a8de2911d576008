package dpp

import (
	"context"
	"errors"

	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// With a Z this low the kernel has little left to tell points apart, and draws tend to uniform.
const saturatedBelow = 1e-9

// Saturated reports whether Z is below saturatedBelow.
func (s *Sampler) Saturated(ctx context.Context) (bool, error) {
	if s.law.Noise >= saturatedBelow || s.points.Len() == 0 {
		return false, nil
	}
	// Most sessions are far from the threshold, and a rough mean shows that in O(N).
	rough, err := s.Posterior().MeanVariance(ctx, posterior.Rough)
	if err != nil || rough > 1e3*saturatedBelow {
		return false, err
	}
	accuracy := posterior.Probed
	if s.mayInvert(s.points.Len()) {
		accuracy = posterior.Closed
	}
	z, err := s.Posterior().MeanVariance(ctx, accuracy)
	if errors.Is(err, posterior.ErrUnsupported) {
		return rough < saturatedBelow, nil // a rough answer serves better here than none
	}
	return err == nil && z < saturatedBelow, err
}

// MeanVariance returns Z, from closed forms where there are any.
func (s *Sampler) MeanVariance(ctx context.Context) (float64, error) {
	accuracy := posterior.Probed
	if s.law.notInvertible == "" {
		accuracy = posterior.Closed
	}
	return s.Posterior().MeanVariance(ctx, accuracy)
}
