package region

import (
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A walker is a point on a walk.
type walker struct {
	*walk
	x      []float64
	slacks []float64 // how far it is within each limit
	before []float64 // the values that a step has replaced
}

func (w *walk) newWalker(x []float64) *walker {
	return &walker{walk: w, x: x, slacks: make([]float64, len(w.limits)), before: make([]float64, len(w.own))}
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
		a.sweep(rng, 1)
		m.work += a.sweepWork
	}
	return false
}

func (a *walker) sweep(rng *rand.PCG, times int) {
	for i := range times {
		if i%8 == 0 { // before rounding errors add up
			a.measure()
		}
		for j := range a.directions {
			a.step(rng, &a.directions[j])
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
		lo, hi = math.Ceil(lo-onLevel), math.Floor(hi+onLevel)
	}
	return min(lo, 0), max(hi, 0)
}

// step moves to a random place on the chord. If an uneven axis moves, one of those leads: the place follows
// its measure, and Metropolis's rule makes up for the others.
func (a *walker) step(rng *rand.PCG, d *direction) {
	lo, hi := a.chord(d)
	if !(lo < hi) || math.IsInf(hi-lo, 1) {
		return
	}
	lead, p := -1, random.Uniform(rng)
	length := lo + p*(hi-lo)
	if d.whole {
		length = lo + math.Floor(p*(hi-lo+1))
	}
	if d.uneven > 0 {
		lead, length = a.led(d, int(rng.Uint64()%uint64(d.uneven)), lo, hi, p, length)
	}
	if length == 0 {
		return
	}
	odds := 1 / a.density(d, lead)
	for i, t := range d.moves {
		axis, s := &a.axes[t.axis], &a.spans[t.axis]
		v := a.x[t.index] + length*t.coefficient
		if axis.listed != nil {
			v = axis.snap(v)
		} else if axis.Discrete() {
			v = axis.level(math.Round(axis.levelOf(v)))
		}
		a.before[i], a.x[t.index] = a.x[t.index], s.clamp(v)
	}
	odds *= a.density(d, lead)
	if !(odds >= 1 || random.Uniform(rng) < odds) {
		for i, t := range d.moves {
			a.x[t.index] = a.before[i]
		}
		return
	}
	for _, u := range d.uses {
		a.slacks[u.limit] -= length * u.rate
	}
}

// led returns the length of a step that puts the axis of one move at share p of its measure on the chord.
// If that axis cannot lead, it returns -1 and the length that it was given.
func (a *walker) led(d *direction, move int, lo, hi, p, length float64) (lead int, _ float64) {
	t := d.moves[move]
	axis, v := &a.axes[t.axis], a.x[t.index]
	if d.whole && !axis.Discrete() {
		return -1, length
	}
	from, to := a.spans[t.axis].clamp(v+lo*t.coefficient), a.spans[t.axis].clamp(v+hi*t.coefficient)
	s, ok := axis.span(min(from, to), max(from, to))
	if !ok {
		return move, 0
	}
	length = (axis.Pick(&s, p) - v) / t.coefficient
	if d.whole && !d.fine && math.Abs(length-math.Round(length)) > 1e-6 {
		return move, 0 // no whole step reaches that level
	}
	return move, length
}

// density returns the factors of the measure that a step along d changes, except that of the move that leads.
func (a *walker) density(d *direction, lead int) float64 {
	density := 1.0
	for i, t := range d.moves[:d.uneven] {
		if i != lead {
			density *= a.axes[t.axis].density(a.x[t.index])
		}
	}
	if a.derives {
		a.derive(a.x)
		if a.hasZero(a.x) {
			return 0
		}
		density *= a.pivotDensity(a.x)
	}
	return density
}
