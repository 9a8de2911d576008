package sampler

import "context"

// pointBytes is the memory of the space and of n points, each with its key and its place in the posterior.
func (s *Sampler) pointBytes(n int) int64 {
	parameters := int64(s.whole.region.Parameters())
	return 2048 + 256*parameters + int64(n)*(176+9*parameters)
}

// Bytes estimates the memory that the sampler holds: its points and its statistics.
func (s *Sampler) Bytes() int64 {
	total := s.pointBytes(len(s.points)) + s.whole.bytes()
	for _, p := range s.posteriors {
		total += p.Bytes()
	}
	return total
}

// BytesFor estimates, erring upwards, the peak memory of a call once n points are held, so that a
// caller can refuse work that would not fit. It covers the methods that the sampler has needed so
// far; see SetReserve for the others.
func (s *Sampler) BytesFor(n int) int64 {
	largest := func(n int) (bytes int64) {
		for _, p := range s.posteriors {
			bytes = max(bytes, p.BytesFor(n, s.law.needs))
		}
		return bytes
	}
	total := s.pointBytes(n+n/8) + s.whole.bytes() + largest(n) // slices grow ahead of need
	if boundary, ok := s.boundary(); ok {
		total += largest(min(n, boundary))
	}
	return total
}

// SetReserve names a function to call before the sampler takes more memory than BytesFor has
// said, with a new estimate of the peak until the call ends. That happens when the values are used, and
// when low variance calls for a costlier method. If reserve fails, so does the call, with that error.
func (s *Sampler) SetReserve(reserve func(ctx context.Context, bytes int64) error) {
	s.onReserve = reserve
}

// reserve asks for all that the call under way will need, with extra bytes beside BytesFor.
func (s *Sampler) reserve(ctx context.Context, extra int64) error {
	if s.onReserve == nil {
		return nil
	}
	n := len(s.points)
	if d := s.drawing; d != nil {
		n = d.finalLen
		if d.domain != s.whole {
			extra += d.domain.bytes()
		}
	}
	return s.onReserve(ctx, s.BytesFor(n)+extra)
}
