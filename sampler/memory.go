package sampler

import (
	"context"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
)

// pointBytes is the memory of the space and of n points, with their keys and edits.
func (s *Sampler) pointBytes(n int) int64 {
	parameters := int64(s.whole.region.Parameters())
	return 2048 + 256*parameters + int64(n)*(176+9*parameters)
}

// Bytes estimates the memory that the sampler holds: its points and its statistics.
func (s *Sampler) Bytes() int64 {
	st := s.stats
	total := s.pointBytes(len(s.points)+st.removals) + s.whole.bytes()
	for _, f := range []*chol.Factor{st.factor, st.valued} {
		if f != nil {
			total += f.Bytes()
		}
	}
	for _, p := range []*chol.Probes{st.scouts, st.probes} {
		if p != nil {
			total += p.Bytes()
		}
	}
	if st.inverse != nil {
		total += st.inverse.Bytes()
	}
	if st.thinner != nil {
		total += st.thinner.bytes()
	}
	if st.model != nil {
		total += st.model.Bytes()
	}
	return total
}

// BytesFor estimates, erring upwards, the peak memory of a call once n points are held, so that a
// caller can refuse work that would not fit. It covers the methods that the sampler has needed so
// far; see SetReserve for the others.
func (s *Sampler) BytesFor(n int) int64 {
	l, st, dim := s.law, s.stats, len(s.whole.region.Axes)
	total := s.pointBytes(n+n/8) + s.whole.bytes()
	if l.features != nil {
		return total + 2*lowrank.BytesFor(l.rank, dim)
	}
	total += chol.BytesFor(n, dim, s.threads)
	if st.horizon > 0 {
		total += chol.BytesFor(n/2, dim, 0) // a draw keeps the old factor until it succeeds
	}
	if st.valued != nil {
		total += chol.BytesFor(n, dim, 0)
	}
	if st.inverse != nil || l.engine == InverseCDF {
		total += invcdf.BytesFor(n, dim)
	}
	if st.probes != nil || l.selection == MinError {
		total += chol.ProbeBytesFor(probeCount, n, dim)
	}
	if st.thinner != nil {
		total += st.thinner.bytes()
	}
	return total
}

// SetReserve names a function to call before the sampler takes more memory than BytesFor has
// said, with a new estimate of the peak. That happens in Predict and Integrate, and when low variance calls
// for a costlier method. If reserve fails, so does the call, with that error.
func (s *Sampler) SetReserve(reserve func(ctx context.Context, bytes int64) error) {
	s.reserve = reserve
}

func (s *Sampler) reserveMore(ctx context.Context, bytes int64) error {
	if s.reserve == nil {
		return nil
	}
	return s.reserve(ctx, s.BytesFor(len(s.points))+bytes)
}
