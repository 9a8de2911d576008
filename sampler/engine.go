package sampler

import (
	"context"
	"math/bits"
	"math/rand/v2"
	"sort"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// Beyond this many points, Auto does not invert: that takes several times the factor's memory.
const autoInversePoints = 4096

// envelopeWork lists the sizes of the envelopes to try when plain proposals fail. The last is no
// larger than the one before it, but rests on all points held.
var envelopeWork = [...]int{1 << 9, 1 << 12, 1 << 15, 1 << 15}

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
func (d *draw) sample(ctx context.Context, ahead int) (pick, error) {
	exact, canThin := d.posterior().(*posterior.Exact)
	if !canThin || d.law.Engine == InverseCDF {
		if d.domain.candidates {
			return d.fromList(ctx, InverseCDF)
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
	if d.domain.short() {
		return d.fromList(ctx, Thinning)
	}
	for ; d.method <= lastEnvelope; d.method++ {
		i := d.method - firstEnvelope
		if d.mayInvert(f.Len()) && (d.method == lastEnvelope || !d.cellsBeatInversion(f.Len())) {
			return d.invert(ctx)
		}
		prefix, budget := stablePrefix(f.Len()), uint64(8*envelopeWork[i])
		if d.method == lastEnvelope {
			if d.domain.enumerate() {
				return d.fromList(ctx, Thinning)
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
func (d *draw) beginThinning(ctx context.Context, exact *posterior.Exact) (f *chol.Factor, c *density, plain *stage, err error) {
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
	return l.Engine == InverseCDF || l.Engine == Auto && n <= s.host.MostInverted && l.notInvertible == ""
}

// cellsBeatInversion reports whether envelopes are worth a try before inverting with n points held. In one or
// two dimensions their cells are fine, and their proposals do not cost the square of n in double-double arithmetic.
// Without noise, only that arithmetic keeps V accurate.
func (d *draw) cellsBeatInversion(n int) bool {
	return len(d.domain.region.Axes) <= 2 && n >= 768 && d.law.Noise >= saturatedBelow
}

// limitInversion sets up to how many points Auto may invert.
func (s *Sampler) limitInversion() {
	s.host.MostInverted = 0
	if s.law.Engine == Auto {
		dim := max(len(s.whole.region.Axes), 1)
		// The factor is counted for one thread, so that the points do not depend on their number.
		tooMany := func(n int) bool {
			return s.inversionLimit > 0 && invcdf.BytesFor(n+1, dim, true)+chol.BytesFor(n+1, dim, 1) > s.inversionLimit
		}
		s.host.MostInverted = max(sort.Search(autoInversePoints, tooMany), 1)
	}
}

// patience returns how many plain proposals cost about as much as a point from the next method.
// It returns far fewer if they would probably all fail, judging by V at the last few points,
// which the factor's last pivots record.
func (d *draw) patience(f *chol.Factor) uint64 {
	n, dim := f.Len(), len(d.domain.region.Axes)
	proposalCost := float64(100 + 6*dim) // in nanoseconds, roughly
	worth := 8192.0                      // proposals that take as long as building an envelope
	switch {
	case d.domain.short():
		// Only the first draw from the list costs a solve for each of its points.
		worth = float64(len(d.domain.list)) * min(1+float64(n*n)/48/proposalCost, 8)
	case d.law.WSABI:
		worth = 512
	case d.mayInvert(n) && !d.cellsBeatInversion(n):
		worth = max(1024, invcdf.Cost(d.law.Kernel.Family, n, dim)/proposalCost)
	}
	hopeless := 0
	for i := max(n-8, 0); i < n; i++ {
		if f.Pivot(i)*worth < 1 {
			hopeless++
		}
	}
	if hopeless > 4 {
		return uint64(worth / 32)
	}
	return uint64(2 * worth)
}

// after returns the number of the proposal that comes after so many more, or after fewer if they are dear.
func (d *draw) after(st *stage, budget uint64) uint64 {
	return d.position + max(budget/uint64(max(st.source.Cost, 1)), min(budget, 1))
}

// thin makes proposals up to the one numbered limit, and returns the first that is accepted, if one is.
func (d *draw) thin(ctx context.Context, f *chol.Factor, st *stage, limit uint64, ahead int) (pick, bool, error) {
	st.queue.Outlast(d.lasting)
	for range 1 << 20 { // again only if the proposal is a point already held
		number, v, err := st.queue.Next(ctx, f, st.source, d.position, limit, ahead)
		if err != nil || number == limit {
			d.position = limit
			return pick{}, false, err
		}
		d.position = number + 1
		if p := thinned(st.source.Point(number)); !d.holds(p.Coordinates) {
			p.Variance = v
			return pick{p, st}, true, nil
		}
	}
	return pick{}, false, d.repeatsError()
}

func thinned(p proposal.Proposal) Point {
	engine := Thinning
	if p.Walked {
		engine = MarkovChain
	}
	return Point{Coordinates: p.X, Engine: engine, Candidate: p.Candidate}
}

// nextRandom returns the generator of the next proposal.
func (d *draw) nextRandom() *rand.PCG {
	rng := new(rand.PCG)
	random.Seek(rng, d.seed, d.position)
	d.position++
	return rng
}

// invert draws by the inverse CDF.
func (d *draw) invert(ctx context.Context) (pick, error) {
	r := d.domain.region
	form, err := d.posterior().ClosedForm(ctx, r)
	if err != nil {
		return pick{}, err
	}
	u := make([]float64, len(r.Axes))
	for range 1024 { // again only if the point is already held
		rng := d.nextRandom()
		for i := range u {
			u[i] = random.Uniform(rng)
		}
		x, v, err := form.Quantile(ctx, u)
		if err != nil {
			return pick{}, err
		}
		if !d.holds(x) {
			return pick{Point: Point{Coordinates: x, Variance: v, Engine: InverseCDF, Candidate: -1}}, nil
		}
	}
	return pick{}, d.repeatsError()
}
