package sampler

import (
	"context"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// Beyond this many points, Auto does not invert: that takes several times the factor's memory.
const autoInversePoints = 4096

// envelopeWork lists the sizes of the envelopes to try when plain proposals fail.
var envelopeWork = [...]int{1 << 9, 1 << 12, 1 << 15, 1 << 15}

// sample makes one draw from the density.
//
// It tries ever costlier methods, each for about as long as the next would take. Every method
// follows the law on its own, and fresh random numbers decide when to give one up, so the
// result follows the law too. The choice rests on the points held alone, never on a clock.
func (d *draw) sample(ctx context.Context, want int) (pick, error) {
	if d.law.features != nil || d.law.engine == InverseCDF {
		if d.domain.candidates {
			return d.fromList(ctx, InverseCDF)
		}
		return d.invert(ctx)
	}
	f, err := d.factor(ctx)
	if err != nil {
		return pick{}, err
	}
	t, err := d.thinner(ctx)
	if err != nil {
		return pick{}, err
	}
	n := f.Len()
	if p, ok, err := d.thin(ctx, t.plain, d.patience(f), want); ok || err != nil {
		return p, err
	}
	switch {
	case d.domain.short():
		return d.fromList(ctx, Thinning)
	case d.mayInvert(n):
		return d.invert(ctx)
	}
	for ; d.failedEnvelopes < len(envelopeWork); d.failedEnvelopes++ {
		rung := d.failedEnvelopes
		// All but the last rest on a number of points that changes only as N grows by a fifth or so.
		prefix, budget := n&^(1<<max(bits.Len(uint(n))-3, 2)-1), uint64(8*envelopeWork[rung])
		if rung == len(envelopeWork)-1 {
			if d.domain.enumerate() {
				return d.fromList(ctx, Thinning)
			}
			prefix, budget = n, d.workLimit()
		}
		envelope, err := d.envelope(ctx, rung, prefix)
		if err != nil {
			return pick{}, err
		}
		if p, ok, err := d.thin(ctx, envelope, budget, want); ok || err != nil {
			return p, err
		}
	}
	return pick{}, d.workLimitError()
}

// mayInvert reports whether the inverse-CDF engine may be used for n points of a stationary kernel.
func (s *Sampler) mayInvert(n int) bool {
	l := s.law
	return l.engine == InverseCDF ||
		l.engine == Auto && n <= autoInversePoints && l.invertible
}

// patience returns how many plain proposals cost about as much as a point from the next method.
// If the last pivots of the factor, which are V at the last points, say that these would
// be wasted, it returns a token number.
func (d *draw) patience(f *chol.Factor) uint64 {
	n, dim := f.Len(), len(d.domain.region.Axes)
	proposalCost := float64(100 + 6*dim) // in nanoseconds, roughly
	worth := 8192.0
	switch {
	case d.domain.short():
		worth = float64(len(d.domain.list)) * (1 + float64(n*n)/48/proposalCost)
	case d.law.wsabi:
		worth = 512
	case d.mayInvert(n):
		worth = max(1024, invcdf.Cost(d.stats.unit.Family, n, dim)/proposalCost)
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

// workLimit returns the most proposals to spend on a point with the last envelope.
func (d *draw) workLimit() uint64 {
	switch l := d.law; {
	case l.noise < 1e-6 || l.wsabi:
		return 1 << 25 / uint64(4+len(d.domain.region.Axes)) // about a second
	case len(l.mixture) > 0:
		return 1 << 26
	}
	return 1 << 62 // V ≥ s, so a million feasible proposals are enough on average
}

func (d *draw) workLimitError() error {
	l := d.law
	advice := "shorten the lengthscales, or raise the noise (1e-6 of the signal variance is always enough)"
	switch {
	case l.wsabi || len(l.mixture) > 0:
		advice = "shorten the lengthscales, raise the noise, or use a broader quality"
	case l.invertible:
		advice = "use the inverse-cdf engine, " + advice
	}
	return fmt.Errorf("%w: after %d points the density is so low or so narrow that none of %d proposals was accepted; %s",
		ErrWorkLimit, len(d.points), d.workLimit(), advice)
}

// thin returns the first accepted one of the next so many proposals, if there is one.
func (d *draw) thin(ctx context.Context, st *stage, budget uint64, want int) (pick, bool, error) {
	limit := d.position + budget
	for range 1 << 20 {
		number, v, err := st.queue.Next(ctx, d.stats.factor, st.source, d.position, limit, want)
		if err != nil || number == limit {
			d.position = limit
			return pick{}, false, err
		}
		d.position = number + 1
		if x, index := st.source.Point(number); !d.holds(x) {
			return pick{Point{Coordinates: x, Variance: v, Engine: Thinning, Candidate: index}, &st.queue}, true, nil
		}
	}
	return pick{}, false, errTooFewNumbers
}

// errTooFewNumbers explains why draw after draw lands on points that are held.
var errTooFewNumbers = fmt.Errorf("%w: the ranges hold too few floating-point numbers; widen them", ErrWorkLimit)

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
	m, err := d.closedForm(ctx, r)
	if err != nil {
		return pick{}, err
	}
	u := make([]float64, len(r.Axes))
	for range 1024 {
		rng := d.nextRandom()
		for i := range u {
			u[i] = random.Uniform(rng)
		}
		x, v, err := m.quantile(ctx, u)
		if err != nil {
			return pick{}, err
		}
		if !d.holds(x) {
			return pick{Point: Point{Coordinates: x, Variance: v, Engine: InverseCDF, Candidate: -1}}, nil
		}
	}
	return pick{}, errTooFewNumbers
}

// fromList draws from the density, evaluated at every point of the domain's list.
func (d *draw) fromList(ctx context.Context, engine Engine) (pick, error) {
	t, err := d.thinner(ctx)
	if err != nil {
		return pick{}, err
	}
	list := d.domain.list
	if t.listed == nil || t.listed.points != len(d.points) {
		units := d.units(list)
		variances, err := d.variances(ctx, units)
		if err != nil {
			return pick{}, err
		}
		logs := t.target.LogQuality(units)
		for i, x := range list {
			if logs[i] += d.domain.logWeights[i] + math.Log(variances[i]); d.holds(x) {
				logs[i] = math.Inf(-1)
			}
		}
		t.listed = &listed{len(d.points), variances, random.NewTable(logs)}
	}
	if math.IsInf(t.listed.table.LogTotal(), -1) {
		return pick{}, &ExhaustedError{}
	}
	i := t.listed.table.Draw(d.nextRandom())
	p := Point{Coordinates: list[i], Variance: t.listed.variances[i], Engine: engine, Candidate: -1}
	if d.domain.candidates {
		p.Candidate = i
	}
	return pick{Point: p}, nil
}
