package dpp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// ErrWorkLimit is sampler.ErrWorkLimit.
var ErrWorkLimit = errors.New("a point would take too much work")

// workLimit returns the most proposals to spend on a point with the last envelope.
func (d *Draw) workLimit() uint64 {
	switch l := d.law; {
	case l.Noise < 1e-6 || l.WSABI:
		return 1 << 25 / uint64(4+len(d.Domain.Region.Axes)) // about a second
	case len(l.bumps) > 0:
		return 1 << 26
	}
	return 1 << 62 // V ≥ s, so a million feasible proposals are enough on average
}

func (d *Draw) workLimitError(ctx context.Context) error {
	l := d.law
	z, err := d.posterior().MeanVariance(ctx, posterior.Rough)
	if err != nil {
		return err
	}
	const ample = 0.01 // with this much variance left, the quality is at fault
	var advice []string
	if l.gridSize(0) == 0 {
		advice = append(advice, "leave the lengthscales to the session")
	}
	if l.notInvertible == "" {
		advice = append(advice, "use the inverse-cdf engine")
	}
	switch {
	case l.WSABI && z > ample:
		advice = append(advice, "lengthen the lengthscales, since the WSABI quality is nearly 0 between the points")
	case len(l.bumps) > 0:
		advice = append(advice, "shorten the lengthscales", "raise the noise", "use a broader quality")
	case l.WSABI:
		advice = append(advice, "shorten the lengthscales", "raise the noise")
	default:
		advice = append(advice, "shorten the lengthscales", "raise the noise (1e-6 of the signal variance is always enough)")
	}
	if l.selector.score == nil {
		advice = append(advice, "select by max-variance, which bounds its work")
	}
	return fmt.Errorf("%w: after %d points the density is so low or so narrow that no proposal was accepted; %s",
		ErrWorkLimit, d.Points.Len()+d.provisional.Len(), strings.Join(advice, ", or "))
}

// hopeless reports whether a WSABI quality is so narrow that the work limit is not worth waiting for. In six
// dimensions or more, a quality that is this low at a few thousand proposals is high at under one in 1e8.
func (d *Draw) hopeless(ctx context.Context, st *stage) (bool, error) {
	if !d.law.WSABI || len(d.Domain.Region.Axes) < 6 {
		return false, nil
	}
	const batches, batch = 16, 256 // a few at a time, to keep the memory small
	var rng rand.PCG
	found := 0
	for i := range uint64(batches) {
		random.Seek(&rng, 0, i)
		_, logWeights, err := st.source.Weighted(ctx, &rng, batch)
		if err != nil || slices.ContainsFunc(logWeights, func(w float64) bool { return w > math.Log(1e-20) }) {
			return false, err
		}
		found += len(logWeights)
	}
	return found > batches*batch/4, nil
}

// repeatsError explains why draw after draw lands on points that are held.
func (d *Draw) repeatsError() error {
	if len(d.law.bumps) > 0 {
		return fmt.Errorf("%w: nearly all of the quality lies on points that are held; use a broader quality", ErrWorkLimit)
	}
	return fmt.Errorf("%w: the ranges hold too few floating-point numbers; widen them", ErrWorkLimit)
}
