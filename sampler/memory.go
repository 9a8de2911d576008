package sampler

import (
	"context"
)

// pointBytes is the memory of the space and of n points, each with its key and its place in the posterior.
func (s *Sampler) pointBytes(n int) int64 {
	parameters := int64(s.region.Parameters())
	each := 184 + 9*parameters
	for i, name := range s.outcomes { // as if every point had them all
		if each += 72 + int64(len(name)); i == 0 {
			each += 192
		}
	}
	return 2048 + (256+16*int64(len(s.paper.Law().Prior())))*parameters + 1024*int64(len(s.outcomes)) + int64(n)*each
}

// Bytes estimates the memory that the sampler holds: its points and its statistics.
func (s *Sampler) Bytes() int64 {
	inUse, idle := s.fits.Bytes()
	return s.pointBytes(s.Len()) + s.whole.Bytes() + inUse + idle + s.paper.Bytes()
}

// BytesFor estimates, erring upwards, the peak memory of a call once n points are held, so that a
// caller can refuse work that would not fit. It covers the methods that the sampler has needed so
// far; see SetReserve for the others.
func (s *Sampler) BytesFor(n int) int64 {
	return s.pointBytes(n+n/8) + s.whole.Bytes() + s.paper.BytesFor(n) // slices grow ahead of need
}

// SetReserve names a function to call before the sampler takes more memory than BytesFor has
// said, with a new estimate of the peak until the call ends. That happens when the values are used or fitted, and
// when low variance calls for a costlier method. If reserve fails, so does the call, with that error.
//
// The sampler also asks to keep what only saves work: the models that earlier calls have fitted and, where
// the default lengthscale changes, the statistics of the other length. If that is refused it frees them, and goes on.
func (s *Sampler) SetReserve(reserve func(ctx context.Context, bytes int64) error) {
	s.onReserve = reserve
}

// SetInversionLimit bounds the memory up to which Auto may invert, the Cholesky factor included. Beyond it, Auto thins where it
// would have inverted. The law is the same but the points are not, so a replay needs the same limit. 0 means none.
func (s *Sampler) SetInversionLimit(bytes int64) {
	s.mostInverted = bytes
	s.paper.LimitInversion(bytes)
}

// peak returns the most memory that the call under way will need, leaving out what is idle.
func (s *Sampler) peak() int64 {
	models, _ := s.fits.Bytes()
	if d := s.drawing; d != nil {
		return s.BytesFor(d.FinalLen) + models + d.Bytes() + d.Kept
	}
	return s.BytesFor(s.Len()) + models
}

// reserve asks for extra bytes beside the peak.
func (s *Sampler) reserve(ctx context.Context, extra int64) error {
	if s.onReserve == nil || s.keepIdle(ctx, extra) {
		return nil
	}
	return s.onReserve(ctx, s.peak()+extra)
}

// keepIdle asks for the memory of the idle posteriors and models, beside the peak and extra bytes. They only
// save a rebuild, so if that is refused, it frees them. It reports whether it has reserved anything.
func (s *Sampler) keepIdle(ctx context.Context, extra int64) bool {
	idle := s.paper.Idle(s.drawing)
	_, bytes := s.fits.Bytes()
	for _, p := range idle {
		bytes += p.Bytes()
	}
	if bytes == 0 || s.onReserve == nil {
		return false
	}
	if s.onReserve(ctx, s.peak()+extra+bytes) == nil {
		return true
	}
	for _, p := range idle {
		p.Shed()
	}
	s.fits.Shed()
	return false
}
