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
//
// Reported values train a second Gaussian process, the surrogate, whose mean, variance, noise and
// lengthscales are fitted. It answers Predict and Integrate, and chooses the points under a Goal.
package sampler

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/space"
)

// Sampler holds a growing design. It is not safe for concurrent use.
//
// A call that fails or is cancelled changes nothing. Add, Restore, Remove, Report and Update only
// record a change: the statistics follow in the next call that takes a context, and keep their
// progress if that is cancelled.
//
// On one build and machine, the same seed and the same changes give the same points, bit for bit,
// on any number of threads. Where CanSplit is true, it does not matter how draws are split into calls.
type Sampler struct {
	whole *domain // the space
	seed  uint64
	law   *law

	points       []Point        // in order of id
	held         map[uint64]int // how many points have each region.Key
	lastID       int64
	position     uint64 // the number of the next proposal
	valueChanges int    // counts the changes to the points' values
	lawChanged   bool   // whether the kernel, the noise, the selection or the goal has changed since the first point

	// The first posterior is that of the next draw; posteriors.go says when there is a second.
	// The slice is replaced, never written to.
	posteriors     []gridPosterior
	host           posterior.Host
	onReserve      func(context.Context, int64) error
	inversionLimit int64 // see SetInversionLimit
	drawing        *draw // the call of Draw under way, if any

	fits  fits
	onFit func(time.Duration)

	// Replay lets in what would otherwise be refused. A bad space is then replaced by a cube, and
	// bad settings by the defaults. Nothing is computed while there is an objection.
	replaying             bool
	badSpace, badSettings error
	objection             error // one of those two, or what is wrong with a point
}

// New returns a sampler that holds no points.
func New(sp space.Space, seed uint64, settings Settings) (*Sampler, error) {
	s := Reopen(sp, seed, settings)
	if s.objection != nil {
		return nil, s.objection
	}
	return s, nil
}

// Update replaces the settings, and keeps the points and their values. After a change
// of kernel or noise, the statistics are rebuilt in O(N³).
func (s *Sampler) Update(settings Settings) error {
	if err := s.spaceRefusal(); err != nil {
		return err
	}
	l, err := newLaw(s.whole.region, settings)
	bad := field.In(cmp.Or(err, s.checkRoots(settings)), "settings")
	if bad != nil && !s.replaying {
		return bad
	}
	if err != nil {
		l, _ = newLaw(s.whole.region, Settings{})
	}
	old := s.law
	s.law, s.badSettings = l, field.In(err, "settings")
	s.limitInversion()
	same := old != nil && old.sameCovariance(l)
	if s.lastID > 0 && (!same || old.Selection != l.Selection || old.Goal != l.Goal) {
		s.lawChanged = true
	}
	if !same {
		s.restart()
	}
	s.fits = fits{}
	s.review(bad)
	return nil
}

// checkRoots refuses the WSABI quality if a value is negative.
func (s *Sampler) checkRoots(settings Settings) error {
	if !settings.WSABI {
		return nil
	}
	if i := slices.IndexFunc(s.points, func(p Point) bool { return p.Value < 0 }); i >= 0 {
		return field.Errorf("wsabi", "takes the square roots of the values, but point %d has %v", s.points[i].ID, s.points[i].Value)
	}
	return nil
}

// ready comes before any query of the posterior. It makes room, and returns why there can be no query, if so.
func (s *Sampler) ready(ctx context.Context) error {
	s.keepIdle(ctx, 0)
	return s.refusal()
}

// SetThreads bounds the goroutines that one call uses, which never changes a result.
// The default is GOMAXPROCS.
func (s *Sampler) SetThreads(n int) { s.host.Threads = max(n, 1) }

// Kernel returns the kernel of the next draw, with the defaults filled in, and Rank for a Polynomial.
func (s *Sampler) Kernel() kernels.Kernel {
	if s.objection != nil {
		return kernels.Kernel{}
	}
	k := s.law.Kernel
	k.Lengthscales, k.Matrix = s.law.lengthscales(s.posteriors[0].gridSize), slices.Clone(k.Matrix)
	k.Rank = s.posterior().Rank()
	return k
}

// ApproximationError returns, for Nystrom and Fourier kernels, the largest difference from the
// base kernel found on a fixed set of pairs of points, as a fraction of the signal variance.
func (s *Sampler) ApproximationError() (e float64, ok bool) {
	return s.posterior().ApproximationError()
}

// MarkovChain reports whether the constraints leave so thin a region that proposals come from a Markov chain.
// Draws then follow their law closely but not exactly. A box can be that thin too: see Point.Engine.
func (s *Sampler) MarkovChain() bool {
	r := s.whole.region
	return r.Walks || (r.Flat || r.Thin()) && slices.ContainsFunc(s.points, func(p Point) bool { return p.Engine == MarkovChain && !p.InBox })
}
