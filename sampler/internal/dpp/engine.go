package dpp

import (
	"context"
	"math/bits"
	"sort"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// Beyond this many points, Auto does not invert: that takes several times the factor's memory.
const autoInversePoints = 4096

// envelopeWork lists the sizes of the envelopes to try when plain proposals fail. The last is no
// larger than the one before it, but rests on all points held.
var envelopeWork = [...]int{1 << 9, 1 << 12, 1 << 15, 1 << 15}

// An envelope gets this many proposals for each unit of its size, since the next is that many times as large.
const proposalsPerWork = 8

// The methods of thinning, from the cheapest: plain proposals, and then each envelope.
const (
	plainMethod   = 0
	firstEnvelope = 1
	lastEnvelope  = len(envelopeWork)
)

// sample makes one draw from the density. It may prepare the proposals of `ahead` draws at once.
//
// It tries ever costlier methods, each for about as long as the next would take. Every method
// follows the law on its own, and fresh random numbers decide when to give one up, so the
// result follows the law too. The choice rests on the points held alone, never on a clock.
func (d *Draw) sample(ctx context.Context, ahead int) (pick, error) {
	exact, canThin := d.posterior().(*posterior.Exact)
	if !canThin || d.law.Engine == ledger.InverseCDF {
		if d.Domain.Candidates {
			return d.fromList(ctx, ledger.InverseCDF)
		}
		return d.invert(ctx)
	}
	f, density, plain, err := d.beginThinning(ctx, exact)
	if err != nil {
		return pick{}, err
	}
	if !d.law.selector.whole {
		d.method = plainMethod // however the draws are split into calls, each must try the same methods
	}
	if d.method == plainMethod {
		if p, ok, err := d.thin(ctx, f, plain, d.after(plain, d.patience(f)), ahead); ok || err != nil {
			return p, err
		}
		d.method = firstEnvelope
	}
	if d.Domain.Short() {
		return d.fromList(ctx, ledger.Thinning)
	}
	for ; d.method <= lastEnvelope; d.method++ {
		i := d.method - firstEnvelope
		if d.sampler.mayInvert(f.Len()) && (d.method == lastEnvelope || !d.cellsBeatInversion(f.Len())) {
			return d.invert(ctx)
		}
		prefix, budget := stablePrefix(f.Len()), uint64(proposalsPerWork*envelopeWork[i])
		if d.method == lastEnvelope {
			if d.Domain.Enumerate() {
				return d.fromList(ctx, ledger.Thinning)
			}
			prefix, budget = f.Len(), d.workLimit()
		}
		envelope, err := d.envelopeStage(ctx, density, f, i, prefix)
		if err != nil {
			return pick{}, err
		}
		if d.method == lastEnvelope {
			hopeless, err := d.hopeless(ctx, envelope)
			if err != nil {
				return pick{}, err
			}
			if hopeless {
				break
			}
		}
		if p, ok, err := d.thin(ctx, f, envelope, d.after(envelope, budget), ahead); ok || err != nil {
			return p, err
		}
	}
	return pick{}, d.workLimitError(ctx)
}

// beginThinning brings all that thinning needs up to date.
func (d *Draw) beginThinning(ctx context.Context, exact *posterior.Exact) (f *chol.Factor, c *density, plain *stage, err error) {
	if f, err = exact.Factor(ctx); err != nil {
		return nil, nil, nil, err
	}
	if c, err = d.density(ctx); err != nil {
		return nil, nil, nil, err
	}
	plain, err = d.plainStage(ctx, c, exact)
	return f, c, plain, err
}

// stablePrefix rounds n down to its three leading bits, and to a whole panel of the factor. An envelope
// that rests on that many points is rebuilt four times as their number doubles, not at every point.
func stablePrefix(n int) int {
	powerAbove := 1 << bits.Len(uint(n))
	step := max(powerAbove/8, vec.Rows)
	return n - n%step
}

// mayInvert reports whether the inverse-CDF engine may be used for n points of a stationary kernel.
func (s *Sampler) mayInvert(n int) bool {
	l := s.law
	return l.Engine == ledger.InverseCDF || l.Engine == ledger.Auto && n <= s.host.MostInverted && l.notInvertible == ""
}

// cellsBeatInversion reports whether envelopes are worth a try before inverting with n points held. In one or
// two dimensions their cells are fine, and their proposals do not cost the square of n in double-double arithmetic.
// Without noise, only that arithmetic keeps V accurate.
func (d *Draw) cellsBeatInversion(n int) bool {
	const manyPoints = 768 // from here, by invcdf.Cost, one inversion takes as long as building the first two envelopes
	return len(d.Domain.Region.Axes) <= 2 && n >= manyPoints && d.law.Noise >= saturatedBelow
}

// LimitInversion bounds the memory up to which Auto may invert. 0 means no bound.
func (s *Sampler) LimitInversion(bytes int64) {
	s.inversionLimit, s.host.MostInverted = bytes, 0
	if s.law.Engine == ledger.Auto {
		dim := max(len(s.law.region.Axes), 1)
		// The factor is counted for one thread, so that the points do not depend on their number.
		tooMany := func(n int) bool {
			return s.inversionLimit > 0 && invcdf.BytesFor(n+1, dim, true)+chol.BytesFor(n+1, dim, 1) > s.inversionLimit
		}
		s.host.MostInverted = max(sort.Search(autoInversePoints, tooMany), 1)
	}
}

// patience returns how many plain proposals to try before the next method: twice as many as would cost
// what a point from that method does. It returns far fewer if they would probably all fail.
//
// These costs are rough, and a poor one costs only time. But a change to any changes the points that a seed gives.
func (d *Draw) patience(f *chol.Factor) uint64 {
	const (
		envelope      = 8192 // proposals that take as long as building an envelope
		wsabiEnvelope = 512  // fewer under WSABI, where each takes a posterior mean
		inversion     = 1024 // the least for an inversion, whose model must first catch up with the points
		solveSpeed    = 48   // a solve against n points takes n² / solveSpeed nanoseconds
		mostPerListed = 8    // only the first draw from a list solves for all of its points
	)
	n, dim := f.Len(), len(d.Domain.Region.Axes)
	proposalCost := float64(100 + 6*dim) // in nanoseconds
	worth := float64(envelope)
	switch {
	case d.Domain.Short():
		worth = float64(len(d.Domain.List)) * min(1+float64(n*n)/solveSpeed/proposalCost, mostPerListed)
	case d.law.WSABI:
		worth = wsabiEnvelope
	case d.sampler.mayInvert(n) && !d.cellsBeatInversion(n):
		worth = max(inversion, invcdf.Cost(d.law.Kernel.Family, n, dim)/proposalCost)
	}
	// A proposal passes with a chance of about V, which the factor's pivots record for the last points.
	const recent, briefly = 8, 32
	hopeless := 0
	for i := max(n-recent, 0); i < n; i++ {
		if f.Pivot(i)*worth < 1 {
			hopeless++
		}
	}
	if hopeless > recent/2 {
		return uint64(worth / briefly)
	}
	return uint64(2 * worth)
}

// after returns the number of the proposal that comes after so many more, or after fewer if they are dear.
func (d *Draw) after(st *stage, budget uint64) uint64 {
	return d.Random.Position + max(budget/uint64(max(st.source.Cost, 1)), min(budget, 1))
}

// thin makes proposals up to the one numbered limit, and returns the first that is accepted, if one is.
func (d *Draw) thin(ctx context.Context, f *chol.Factor, st *stage, limit uint64, ahead int) (pick, bool, error) {
	st.queue.Outlast(d.lastingRows)
	for range 1 << 20 { // again only if the proposal is a point already held
		number, v, err := st.queue.Next(ctx, f, st.source, d.Random.Position, limit, ahead)
		if err != nil || number == limit {
			d.Random.Position = limit
			return pick{}, false, err
		}
		d.Random.Position = number + 1
		if p := thinned(st.source.Point(number)); !d.holds(p.Coordinates) {
			p.Variance = v
			return pick{p, st}, true, nil
		}
	}
	return pick{}, false, d.repeatsError()
}

func thinned(p proposal.Proposal) ledger.Point {
	engine := ledger.Thinning
	if p.Walked {
		engine = ledger.MarkovChain
	}
	return ledger.Point{Coordinates: p.X, Engine: engine, Candidate: p.Candidate}
}

// invert draws by the inverse CDF.
func (d *Draw) invert(ctx context.Context) (pick, error) {
	r := d.Domain.Region
	form, err := d.posterior().ClosedForm(ctx, r)
	if err != nil {
		return pick{}, err
	}
	u := make([]float64, len(r.Axes))
	for range 1024 { // again only if the point is already held
		rng := d.Random.Next()
		for i := range u {
			u[i] = random.Uniform(rng)
		}
		x, v, err := form.Quantile(ctx, u)
		if err != nil {
			return pick{}, err
		}
		if !d.holds(x) {
			return pick{Point: ledger.Point{Coordinates: x, Variance: v, Engine: ledger.InverseCDF, Candidate: -1}}, nil
		}
	}
	return pick{}, d.repeatsError()
}
