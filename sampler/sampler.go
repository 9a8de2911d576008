// Package sampler draws points that repel one another.
//
// Each parameter is mapped to [0, 1]. For a kernel with k(x, x) = 1, noise s and the points
// X held so far, the next point has density proportional to the posterior variance of a
// Gaussian process,
//
//	V(x) = 1 + s - k(x, X) (K + sI)⁻¹ k(X, x).
//
// This is Algorithm 1 of Hennig and Garnett, "Exact Sampling from Determinantal Point
// Processes". Z stands for the mean of V over the space.
package sampler

import (
	"context"
	"runtime"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

// Sampler holds a growing design. It is not safe for concurrent use.
//
// A call that fails or is cancelled changes nothing. Add, Restore, Remove, Report and Update only
// record a change: the statistics follow in the next call that takes a context, and keep their
// progress if that is cancelled.
//
// On one build and machine, the same seed and the same changes give the same points, bit for bit,
// on any number of threads and, but for Joint, however the draws are split into calls.
type Sampler struct {
	whole   *domain
	seed    uint64
	law     *law
	threads int
	reserve func(context.Context, int64) error

	points   []Point        // in order of id
	held     map[uint64]int // how many points have each region.Key
	values   int            // how many points have a value
	lastID   int64
	position uint64 // the number of the next proposal

	lawChanged bool // since the first point

	stats *statistics
}

// New returns a sampler that holds no points.
func New(sp space.Space, seed uint64, settings Settings) (*Sampler, error) {
	r, err := region.New(sp)
	if err != nil {
		return nil, field.In(err, "space")
	}
	s := &Sampler{whole: &domain{region: r}, seed: seed, threads: runtime.GOMAXPROCS(0), held: map[uint64]int{}}
	if err := s.Update(settings); err != nil {
		return nil, err
	}
	return s, nil
}

// Update replaces the settings, and keeps the points and their values. After a change
// of kernel or noise, the statistics are rebuilt in O(N³).
func (s *Sampler) Update(settings Settings) error {
	l, err := newLaw(s.whole.region, settings)
	if err != nil {
		return field.In(err, "settings")
	}
	if l.wsabi {
		if i := slices.IndexFunc(s.points, func(p Point) bool { return p.Value < 0 }); i >= 0 {
			return field.Errorf("settings.wsabi", "takes the square roots of the values, but point %d has %v", s.points[i].ID, s.points[i].Value)
		}
	}
	same := s.law != nil && s.law.sameCovariance(l)
	if s.lastID > 0 && (!same || s.law.selection != l.selection) {
		s.lawChanged = true
	}
	if s.law = l; same {
		s.stats.thinner = nil
	} else {
		s.resetStatistics(l.horizon(len(s.points)))
	}
	return nil
}

// SetThreads bounds the goroutines that one call uses, which never changes a result.
// The default is GOMAXPROCS.
func (s *Sampler) SetThreads(n int) { s.threads = max(n, 1) }

// Kernel returns the kernel of the next draw, with the defaults filled in, and Rank for a Polynomial.
func (s *Sampler) Kernel() kernels.Kernel {
	k := s.law.kernel
	k.Lengthscales, k.Matrix = s.law.lengthscales(s.stats.horizon), slices.Clone(k.Matrix)
	k.Rank = s.law.rank
	return k
}

// ApproximationError returns, for Nystrom and Fourier kernels, the largest difference from the
// base kernel found on a fixed set of pairs of points, as a fraction of the signal variance.
func (s *Sampler) ApproximationError() (e float64, ok bool) {
	if f := s.law.kernel.Family; f != kernels.Nystrom && f != kernels.Fourier {
		return 0, false
	}
	return s.law.approximationError()
}
