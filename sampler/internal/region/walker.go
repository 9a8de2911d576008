package region

import (
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A walker is a point on a walk.
type walker struct {
	*walk
	x      []float64
	slacks []float64 // how far it is within each limit
	order  []*direction
	before []float64 // the values that a step has replaced
}

func (w *walk) newWalker(x []float64) *walker {
	a := &walker{walk: w, x: x, slacks: make([]float64, len(w.limits)), before: make([]float64, len(w.own)+len(w.solutions))}
	for i := range w.directions {
		a.order = append(a.order, &w.directions[i])
	}
	return a
}

// measure computes the slacks afresh. A limit that is broken counts as just met, so no step breaks it further.
func (a *walker) measure() {
	for i := range a.limits {
		c := &a.limits[i]
		a.slacks[i] = max(c.upper-c.sum(a.x), 0)
	}
}

// enter walks from near the block into it, and reports whether it got there.
func (a *walker) enter(rng *rand.PCG, m *maker) bool {
	for range 256 {
		if a.complete(a.x) {
			return true
		}
		if m.stopped() {
			break
		}
		a.sweep(rng, 1)
		m.work += a.sweepWork
	}
	return false
}

func (a *walker) sweep(rng *rand.PCG, times int) {
	for i := range times {
		if i%8 == 0 { // before rounding errors add up
			a.derive(a.x)
			a.measure()
		}
		// In a fixed order, a simplex would pass what one coordinate loses only to the next.
		for j := range a.order {
			k := j + int(rng.Uint64()%uint64(len(a.order)-j))
			a.order[j], a.order[k] = a.order[k], a.order[j]
			a.step(rng, a.order[j])
		}
	}
}

// chord returns the least and the greatest length of a step.
func (a *walker) chord(d *direction) (lo, hi float64) {
	lo, hi = math.Inf(-1), math.Inf(1)
	for _, u := range d.uses {
		reach := a.slacks[u.limit] / u.rate
		if u.rate > 0 && reach < hi {
			hi = reach
		} else if u.rate < 0 && reach > lo {
			lo = reach
		}
	}
	if d.whole {
		lo, hi = math.Ceil(lo-param.OnLevel), math.Floor(hi+param.OnLevel)
	}
	return min(lo, 0), max(hi, 0)
}

// step moves to a random place on the chord, and Metropolis's rule makes up for the measures of uneven axes.
func (a *walker) step(rng *rand.PCG, d *direction) {
	lo, hi := a.chord(d)
	if !(lo < hi) || math.IsInf(hi-lo, 1) {
		return
	}
	var leads []lead
	length := random.Uniform(rng)
	switch {
	case len(d.leaders) > 0:
		leads = []lead{a.lead(rng, d, lo, hi), a.lead(rng, d, lo, hi)}
		t := leads[0].term
		length = (a.axes[t.axis].Pick(&leads[0].span, length) - a.x[t.index]) / t.coefficient
		if d.whole && !d.fine && math.Abs(length-math.Round(length)) > 1e-6 {
			return // no whole step reaches that level
		}
	case d.whole:
		length = lo + math.Floor(length*(hi-lo+1))
	default:
		length = lo + length*(hi-lo)
	}
	if length == 0 {
		return
	}
	before := a.weight(d, leads)
	a.move(d, length)
	if odds := a.weight(d, leads) / before; !(odds >= 1 || random.Uniform(rng) < odds) {
		for i, t := range d.moves {
			a.x[t.index] = a.before[i]
		}
		return
	}
	for _, u := range d.uses {
		a.slacks[u.limit] -= length * u.rate
	}
}

func (a *walker) move(d *direction, length float64) {
	for i, t := range d.moves {
		axis := &a.axes[t.axis]
		v := a.x[t.index] + length*t.coefficient
		if axis.Listed != nil {
			v = axis.Snap(v)
		} else if axis.Discrete() {
			v = axis.Level(math.Round(axis.LevelOf(v)))
		}
		a.before[i], a.x[t.index] = a.x[t.index], a.spans[t.axis].clamp(v)
	}
}

// A lead is an uneven axis, with its values on a chord. A step follows the measure of either of two random
// leads. With only one, two shares on log scales would hardly ever trade a small value for a large one.
type lead struct {
	term
	span Span
}

func (a *walker) lead(rng *rand.PCG, d *direction, lo, hi float64) lead {
	t := d.leaders[rng.Uint64()%uint64(len(d.leaders))]
	v, whole := a.x[t.index], a.spans[t.axis]
	from, to := whole.clamp(v+lo*t.coefficient), whole.clamp(v+hi*t.coefficient)
	s, _ := a.axes[t.axis].span(min(from, to), max(from, to))
	return lead{t, s}
}

// weight returns the density of the measure along d, over that with which a step proposes this place.
func (a *walker) weight(d *direction, leads []lead) float64 {
	if a.checksZeros && a.hasZero(a.x) {
		return 0
	}
	weight := 1.0
	for _, t := range d.uneven {
		weight *= a.axes[t.axis].density(a.x[t.index])
	}
	if len(leads) == 0 || weight == 0 {
		return weight
	}
	proposed := 0.0
	for _, l := range leads {
		axis := &a.axes[l.axis]
		density := axis.density(a.x[l.index]) / l.span.width
		if !axis.Discrete() {
			density *= math.Abs(l.coefficient)
		}
		proposed += density
	}
	return weight / proposed
}
