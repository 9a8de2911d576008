package sampler

import (
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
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

// BytesFor estimates, erring upwards, the peak memory of a call under the present settings once n
// points are held, so that a caller can refuse work that would not fit. It leaves out Integrate,
// MeanVariance, CDF and Quantile, which may take several times as much.
func (s *Sampler) BytesFor(n int) int64 {
	l, dim := s.law, len(s.whole.region.Axes)
	total := s.pointBytes(n + n/8)
	if l.features != nil {
		return total + 2*lowrank.BytesFor(l.rank, dim)
	}
	total += chol.BytesFor(n, dim, s.threads) + chol.ProbeBytesFor(probeCount, n, dim)
	for _, work := range envelopeWork {
		total += int64(work) * proposal.BytesPerWork
	}
	if s.stats.horizon > 0 {
		total += chol.BytesFor(n/2, dim, 1) // a draw keeps the old factor until it succeeds
	}
	if s.values > 0 {
		total += chol.BytesFor(n, dim, 1)
	}
	if l.engine == InverseCDF {
		total += invcdf.BytesFor(n, dim)
	} else if most := min(n, autoInversePoints); s.mayInvert(most) {
		total += invcdf.BytesFor(most, dim)
	}
	return total
}
