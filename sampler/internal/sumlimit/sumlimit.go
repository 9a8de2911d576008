// Package sumlimit draws uniform points from a box cut by one linear limit,
// at a cost that does not depend on how little of the box is left.
//
// Each term is measured from the corner of the box nearest to the limit, so the
// terms are nonnegative and their sum must fall in a slab. All terms but one are
// proposed with density proportional to exp(-rate·y), at the rate that makes the
// mean sum meet the slab. The last, the pivot, is uniform on what they leave it.
// An accept step undoes the tilt, so the rate affects only the speed. Where what is
// left is nearly a simplex, points come straight from that.
package sumlimit

import (
	"errors"
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// ErrEmpty means that the limit leaves no point or, if a term is continuous, no volume.
var ErrEmpty = errors.New("no point satisfies the limit")

// Term is one parameter of the sum. Its fields are finite, Lower < Upper, and
// Coefficient is not 0.
type Term struct {
	Coefficient, Lower, Upper float64
	// Step, if positive, confines the parameter to Lower + i·Step, Upper being the last.
	Step float64
}

// Limit samples one limited box. It is safe for concurrent use.
type Limit struct {
	slab
	simplex bool // whether trySimplex serves, in place of all that follows
	rate    float64
	pivot   int
	// The chance to accept peaks when the pivot is left peakRoom, in which it
	// has peakMeasure to choose from.
	peakRoom, peakMeasure float64
}

// New prepares to sample the points with lower ≤ Σ Coefficient·x ≤ upper. Either
// limit may be infinite. If all terms are stepped, a sum within a few ulps of a
// limit satisfies it.
//
// Whether steps can reach a thin slab is the subset-sum problem, so New searches
// for a bounded time only. If that leaves the question open it returns a Limit,
// and callers must bound their attempts.
func New(terms []Term, lower, upper float64) (*Limit, error) {
	s, err := newSlab(terms, lower, upper)
	if err != nil {
		return nil, err
	}
	if s.nearlySimplex() {
		return &Limit{slab: s, simplex: true}, nil
	}
	l := &Limit{slab: s, rate: s.balancingRate()}

	// The acceptance rate is proportional to gain, so this pivot is the best.
	best := math.Inf(-1)
	for i := range l.parts {
		p := &l.parts[i]
		p.mass = -math.Expm1(-l.rate * p.span())
		room, measure := l.peak(p)
		if gain := math.Log(p.tiltedMeasure(l.rate)/measure) + l.rate*room; gain > best {
			best, l.pivot, l.peakRoom, l.peakMeasure = gain, i, room, measure
		}
	}
	return l, nil
}

// Try makes one attempt, which costs O(len(x)) and does not allocate. If it
// returns true then x, one value per term, is uniform on the feasible set. The
// values are within their bounds; rounding them may move their sum by a few ulps.
//
// Of the order of 1/√(2πD) of the attempts succeed, unless steps of unrelated
// sizes must hit a slab much thinner than they are.
func (l *Limit) Try(rng *rand.PCG, x []float64) bool {
	if l.simplex {
		return l.trySimplex(rng, x)
	}
	// The sum is compensated so that the tolerance need not grow with D.
	room, lost := l.top, 0.0
	for i := range l.parts {
		if i == l.pivot {
			continue
		}
		p := &l.parts[i]
		y := p.propose(l.rate, random.Uniform(rng))
		if p.stride > 0 {
			n := min(math.Floor(y/p.stride), p.steps)
			y, x[i] = n*p.stride, p.level(n)
		} else {
			x[i] = p.value(y)
		}
		next := room - y
		lost += (room - next) - y
		room = next
		if room+lost < 0 {
			return false
		}
	}
	room += lost

	p := &l.parts[l.pivot]
	from, measure := p.choices(room, l.thickness)
	if !(random.Uniform(rng)*l.peakMeasure < measure*math.Exp(l.rate*(l.peakRoom-room))) {
		return false
	}
	if offset := random.Uniform(rng) * measure; p.stride > 0 {
		x[l.pivot] = p.level(from + math.Floor(offset))
	} else {
		x[l.pivot] = p.value(from + offset)
	}
	return true
}

// peak bounds measure·exp(-rate·room) over the room that the other terms can
// leave to p, and returns the two factors of that bound.
func (l *Limit) peak(p *part) (room, measure float64) {
	if p.stride == 0 {
		measure = min(p.width, l.thickness, 1/l.rate)
		return measure, measure
	}
	// Room for n levels is at least n-1 strides, and n·exp(-rate·stride·n) rises
	// for as long as n < 1/expm1(rate·stride).
	most := min(p.steps, math.Floor(l.thickness/p.stride*(1+0x1p-50))) + 1
	measure = min(most, math.Floor(1/math.Expm1(l.rate*p.stride))+1)
	return (measure - 1) * p.stride, measure
}

// balancingRate returns the rate at which the mean of the sum is the top of the
// slab, or 0 if the mean is no higher without a tilt.
func (s *slab) balancingRate() float64 {
	mean := func(rate float64) (sum float64) {
		for i := range s.parts {
			p := &s.parts[i]
			sum += truncatedMean(rate, p.span()) - truncatedMean(rate, p.stride)
		}
		return sum
	}
	if mean(0) <= s.top {
		return 0
	}
	// No term's mean exceeds 1/rate.
	lo, hi := 0.0, float64(len(s.parts))/s.top
	for range 30 {
		if mid := (lo + hi) / 2; mean(mid) > s.top {
			lo = mid
		} else {
			hi = mid
		}
	}
	return hi
}

// truncatedMean is the mean of the density proportional to exp(-rate·y) on [0, span].
func truncatedMean(rate, span float64) float64 {
	z := rate * span
	if z < 1e-3 {
		return span * (0.5 - z/12)
	}
	return 1/rate - span/math.Expm1(z)
}
