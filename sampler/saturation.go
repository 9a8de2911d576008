package sampler

import (
	"context"
	"errors"

	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
)

const (
	saturatedBelow = 1e-9
	// The probes stand for the space wherever a mean over it has no closed form.
	probeCount = 86 * vec.Lanes
)

// Saturated reports whether Z is below 1e-9. The kernel then has little left to tell points apart,
// and draws tend to uniform.
func (s *Sampler) Saturated(ctx context.Context) (bool, error) {
	if s.law.noise >= saturatedBelow || len(s.points) == 0 {
		return false, nil
	}
	z, err := s.scout(ctx)
	if err != nil || z > 1e3*saturatedBelow {
		return false, err
	}
	better, err := s.meanVariance(ctx, s.mayInvert(len(s.points)))
	if errors.Is(err, ErrUnsupported) {
		return z < saturatedBelow, nil // a rough answer serves better here than none
	}
	return err == nil && better < saturatedBelow, err
}

// scout returns the mean of V at a handful of points, which settles most cases in O(N).
func (s *Sampler) scout(ctx context.Context) (float64, error) {
	if s.law.features != nil {
		v, err := s.variances(ctx, s.whole.region.Spread(2))
		return stat.Mean(v, nil), err
	}
	f, err := s.factor(ctx)
	if err != nil {
		return 0, err
	}
	if s.stats.scouts == nil {
		s.stats.scouts = chol.NewProbes(s.whole.region.Spread(vec.Lanes))
	}
	return s.stats.scouts.MeanVariance(ctx, f)
}

// MeanVariance returns Z, in the units of the signal variance. It comes from closed forms where
// InverseCDF could draw, and is otherwise the mean over about a thousand fixed points.
func (s *Sampler) MeanVariance(ctx context.Context) (float64, error) {
	z, err := s.meanVariance(ctx, s.law.invertible)
	return z * s.law.kernel.Variance, err
}

func (s *Sampler) meanVariance(ctx context.Context, closed bool) (float64, error) {
	if closed || s.law.features != nil {
		c, err := s.closedForm(ctx, s.whole.region)
		if err != nil {
			return 0, err
		}
		z, err := c.meanVariance(ctx)
		return z, inaccurate(ctx, err)
	}
	f, err := s.factor(ctx)
	if err != nil {
		return 0, err
	}
	p, err := s.probes(ctx)
	if err != nil {
		return 0, err
	}
	return p.MeanVariance(ctx, f)
}

func (s *Sampler) probes(ctx context.Context) (*chol.Probes, error) {
	if s.stats.probes == nil {
		if err := s.reserveMore(ctx, chol.ProbeBytesFor(probeCount, len(s.points), s.stats.kernel.Dim())); err != nil {
			return nil, err
		}
		s.stats.probes = chol.NewProbes(s.whole.region.Spread(probeCount))
	}
	return s.stats.probes, nil
}
