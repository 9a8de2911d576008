// Package dpp is the sampler of Hennig and Garnett: it draws each point with density proportional to
// the posterior variance V, times a quality.
//
// A Law says what is drawn, and a Sampler keeps the posterior of the points held. A Draw fills one batch:
// selection.go says how each selection does that, and engine.go how one point is drawn.
package dpp

import (
	"slices"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// A Sampler keeps the statistics of a ledger's points under a Law. Its owner tells it of every change to the ledger.
type Sampler struct {
	points         *ledger.View
	law            *Law
	host           *posterior.Host
	inversionLimit int64

	// The first posterior is that of the next draw; posteriors.go says when there is a second.
	// The slice is replaced, never written to.
	posteriors []gridPosterior
	density    density     // of draws from the whole space
	mean       *scaledMean // nil until it is needed
}

// New returns a Sampler of some points. Call Use before anything else.
func New(points *ledger.View, host *posterior.Host) *Sampler {
	return &Sampler{points: points, host: host}
}

// Law returns the law in use.
func (s *Sampler) Law() *Law { return s.law }

// Use replaces the law. It reports whether the kernel and the noise are as before, so that the statistics are kept.
func (s *Sampler) Use(l *Law) (same bool) {
	same = s.law != nil && s.law.sameCovariance(l)
	s.law, s.mean = l, nil
	s.LimitInversion(s.inversionLimit)
	if !same {
		s.Restart()
	}
	return same
}

// Added follows the addition of a point at x.
func (s *Sampler) Added(x []float64) {
	s.append(x)
	s.followPoints()
}

// Removed follows the removal of the points at some indices, which are in rising order.
func (s *Sampler) Removed(indices []int) {
	s.remove(indices...)
	s.renewWorn()
	s.followPoints()
}

// ResultsChanged drops what rests on the values.
func (s *Sampler) ResultsChanged() {
	s.mean = nil
	if s.law.WSABI {
		s.density = density{}
	}
}

// Kernel returns the kernel of the next draw, with the defaults filled in.
func (s *Sampler) Kernel() kernels.Kernel {
	k := s.law.Kernel
	k.Lengthscales, k.Matrix = s.law.lengthscales(s.posteriors[0].gridSize), slices.Clone(k.Matrix)
	k.Rank = s.Posterior().Rank()
	return k
}

// Bytes returns the memory held.
func (s *Sampler) Bytes() int64 {
	total := s.cacheBytes()
	for _, p := range s.posteriors {
		total += p.Bytes()
	}
	return total
}

// BytesFor bounds the peak memory of a call once n points are held, leaving out the Idle posteriors.
func (s *Sampler) BytesFor(n int) int64 {
	var largest int64
	for _, p := range s.posteriors {
		largest = max(largest, p.BytesFor(n, s.law.needs))
	}
	return s.cacheBytes() + largest
}

func (s *Sampler) cacheBytes() int64 {
	if s.mean == nil {
		return s.density.bytes()
	}
	return s.density.bytes() + s.mean.Bytes()
}
