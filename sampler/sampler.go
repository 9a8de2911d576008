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
	"math"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

// Sampler holds a growing design. It is not safe for concurrent use.
//
// A call that fails or is cancelled changes nothing. Add, Restore, Remove, Report, ReportResults, Update and UpdateSpace only
// record a change: the statistics follow in the next call that takes a context, and keep their
// progress if that is cancelled.
//
// On one build and machine, the same seed and the same changes give the same points, bit for bit,
// on any number of threads. Where CanSplit is true, it does not matter how draws are split into calls.
type Sampler struct {
	region     *region.Region
	parameters []space.Parameter // only their names and categories
	whole      design.Domain     // the space, as the domain of a draw
	points     ledger.Ledger
	sequence   random.Sequence

	paper      *dpp.Sampler
	goal       Goal
	replicates bool
	outcomes   []string // their names, in the caller's order
	fits       fits.Set
	lawChanged bool // whether the kernel, the noise, the selection or the goal has changed since the first point

	host         posterior.Host
	mostInverted int64 // see SetInversionLimit
	onReserve    func(context.Context, int64) error
	drawing      *dpp.Draw // the call of Draw under way, if any

	// Replay lets in what would otherwise be refused. A bad space is then replaced by a cube, and
	// bad settings by the defaults. Nothing is computed while there is an objection.
	replaying             bool
	badSpace, badSettings error
	objection             error // one of those two, or what is wrong with a point
}

// New returns a sampler that holds no points.
func New(sp space.Space, seed uint64, settings Settings) (*Sampler, error) {
	return NewContext(context.Background(), sp, seed, settings)
}

// NewContext is New, but stops with the error of ctx if that ends first. A space with many constraints
// can take seconds to prepare. The sampler does not keep ctx.
func NewContext(ctx context.Context, sp space.Space, seed uint64, settings Settings) (*Sampler, error) {
	s := reopen(ctx, sp, seed, settings)
	if err := cmp.Or(ctx.Err(), s.objection); err != nil {
		return nil, err
	}
	return s, nil
}

// Update replaces the settings, and keeps the points and their values. After a change
// of kernel or noise, the statistics are rebuilt in O(N³).
func (s *Sampler) Update(settings Settings) error {
	if err := s.spaceRefusal(); err != nil {
		return err
	}
	l, err := settings.lawIn(s.parameters, s.region)
	bad := s.checkUpdate(settings, err)
	if bad != nil && !s.replaying {
		return bad
	}
	// The changes that follow in a replay must mean what they did, even if these settings are now refused.
	if s.outcomes = settings.outcomeNames(); len(s.outcomes) > 0 && s.points.Count(ledger.HasValue) > 0 {
		s.points.NameValues(settings.valueName())
		s.resultsChanged()
	}
	if err != nil {
		settings = Settings{}
		l, _ = settings.law(s.region)
	}
	old := s.paper.Law()
	same := s.paper.Use(l)
	if s.points.LastID() > 0 && (!same || old.Selection != l.Selection || s.goal != settings.Goal) {
		s.lawChanged = true
	}
	s.goal, s.badSettings = settings.Goal, field.In(err, "settings")
	s.replicates = settings.Replicates
	s.fits.Use(settings.wishes(), l.GivenLengths(), math.Sqrt(l.Kernel.Variance))
	s.review(bad)
	return nil
}

// checkUpdate returns why some settings cannot replace the present ones. err is that of lawIn.
func (s *Sampler) checkUpdate(settings Settings, err error) error {
	return field.In(cmp.Or(err, s.checkRoots(settings), s.checkKept(settings)), "settings")
}

// checkRoots refuses the WSABI quality if a value is negative.
func (s *Sampler) checkRoots(settings Settings) error {
	if !settings.WSABI {
		return nil
	}
	if negative := s.points.That(isNegative); negative != nil {
		return field.Errorf("wsabi", "takes the square roots of the values, but point %d has %v", negative[0].ID, negative[0].Value)
	}
	return nil
}

func isNegative(p *ledger.Point) bool { return p.Value < 0 }

// SetThreads bounds the goroutines that one call uses, which never changes a result.
// The default is GOMAXPROCS.
func (s *Sampler) SetThreads(n int) { s.host.Threads = max(n, 1) }
