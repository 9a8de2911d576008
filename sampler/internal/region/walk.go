package region

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/polytope"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A walk is a Markov chain on a block. A step redraws the point along one of some fixed directions, anywhere
// on the chord that the constraints leave, and so keeps the block's measure. A sweep takes each direction once, in random order.
//
// Every draw starts from one of a pool of points that have walked far already, and sweeps until it has all but
// forgotten that one. So draws depend on their own random numbers alone, and not on one another.
type walk struct {
	*block
	limits      []constraint
	directions  []direction
	pool        [][]float64 // values of the own axes
	sweeps      int
	sweepWork   int
	checksZeros bool // whether a step could land on a 0 that is ruled out
}

type direction struct {
	moves []term // the coefficient is the change in the axis for a step of length 1
	uses  []use
	whole bool // whether it moves discrete axes, so that a step's length is a whole number
	fine  bool // whether it moves only one of those, and passes none of its levels by
	// uneven are the moves on axes whose measure is not even, and leaders those of them that can choose a step's length.
	uneven, leaders []term
}

// A use is how much of a limit's slack a step of length 1 takes.
type use struct {
	limit int
	rate  float64
}

const poolSize = 128

// newWalk returns a walk through the hull's block, or errHidden if it finds no point to start from.
func (h *hull) newWalk(m *maker) (*walk, error) {
	var quanta []float64
	for _, d := range h.frame.moving[h.continuous:] {
		quanta = append(quanta, h.axes[d].Step/(h.spans[d].Hi-h.spans[d].Lo))
	}
	shape := polytope.NewShape(h.faces, h.centre, quanta)
	w := &walk{block: h.block, limits: h.limits}
	w.checksZeros = slices.ContainsFunc(h.nonzero, func(d int) bool { return h.axes[d].Discrete() })
	rng := new(rand.PCG)
	random.Seek(rng, 0, 0)
	for _, z := range h.directions(shape, rand.New(rng)) {
		d := h.newDirection(z)
		w.directions = append(w.directions, d)
		w.sweepWork += 8 + len(d.uses) + len(d.moves) + 8*len(d.uneven) + 32*min(len(d.leaders), 1)
	}
	w.sweepWork = 1 + w.sweepWork/16
	var walkers []*walker
	for range 16 {
		x := h.newPoint()
		h.pick(rng, x, h.own) // for the axes that have one value
		h.frame.unscale(x, shape.Near(rand.New(rng)))
		if a := w.newWalker(x); a.enter(rng, m) {
			walkers = append(walkers, a)
		}
	}
	if len(walkers) == 0 {
		return nil, errHidden
	}
	for i := 0; len(walkers) < poolSize; i++ {
		walkers = append(walkers, w.newWalker(slices.Clone(walkers[i].x)))
	}
	w.settle(rng, walkers, m)
	return w, nil
}

// directions returns those of a walk, in the frame's coordinates.
func (h *hull) directions(shape *polytope.Shape, rng *rand.Rand) [][]float64 {
	all := shape.Edges()
	strides := shape.Strides()
	for i, stride := range strides {
		all = append(all, shape.Lift(stride))
		// Against a bound a basis can be stuck where the sum or the difference of two of its vectors is not.
		if other := rng.IntN(len(strides)); other != i {
			for _, sign := range []float64{-1, 1} {
				all = append(all, shape.Lift(floats.AddScaledTo(make([]float64, len(stride)), stride, sign, strides[other])))
			}
		}
	}
	// An uneven axis needs a direction that it leads.
	for i, d := range h.frame.moving {
		if h.axes[d].even() {
			continue
		}
		z := make([]float64, len(h.frame.moving))
		z[i] = 1
		if i >= h.continuous {
			z = shape.Lift(z[h.continuous:])
		}
		all = append(all, z)
	}
	return all
}

// newDirection takes one in the frame's coordinates. It leaves out what is only rounding, since most directions
// move few axes and approach few faces.
func (h *hull) newDirection(z []float64) direction {
	var d direction
	change, largest := h.newPoint(), floats.Norm(z, math.Inf(1))
	for i, axis := range h.frame.moving {
		a, s := &h.axes[axis], h.spans[axis]
		if z[i] == 0 || !a.Discrete() && math.Abs(z[i]) < 1e-15*largest {
			continue
		}
		change[a.Index] = z[i] * (s.Hi - s.Lo)
		d.moves = append(d.moves, term{axis, a.Index, change[a.Index]})
		if a.Discrete() {
			d.fine = !d.whole && math.Abs(change[a.Index]) < 1.5*a.Step
			d.whole = true
		}
	}
	for i := range h.solutions {
		t := h.solutions[i].pivot
		t.coefficient = -h.solutions[i].rest.sum(change) / t.coefficient
		change[t.index] = t.coefficient
		if s := h.spans[t.axis]; math.Abs(t.coefficient) > 1e-14*largest*(s.Hi-s.Lo) {
			d.moves = append(d.moves, t)
		}
	}
	d.uneven = slices.DeleteFunc(slices.Clone(d.moves), func(t term) bool { return h.axes[t.axis].even() })
	d.leaders = slices.DeleteFunc(slices.Clone(d.uneven), func(t term) bool { return h.axes[t.axis].Discrete() != d.whole })
	speeds := make([]float64, len(h.faces)) // beside the distance from the centre
	for i, f := range h.faces {
		speeds[i] = math.Abs(floats.Dot(f.Normal, z)) / (f.Limit - floats.Dot(f.Normal, h.centre))
	}
	negligible := 1e-10 * slices.Max(speeds)
	for i, speed := range speeds {
		if rate := h.limits[i].sum(change); rate != 0 && speed > negligible {
			d.uses = append(d.uses, use{i, rate})
		}
	}
	return d
}

// settle walks until the walkers have spread through the block, and makes them the pool. It doubles the
// number of sweeps until no slack remembers much of what it was that many sweeps before.
func (w *walk) settle(rng *rand.PCG, walkers []*walker, m *maker) {
	// With this many walkers, chance alone gives correlations of up to about 0.3.
	const forgotten, margin, mostSettling = 0.4, 4, 4 * mostWork
	advance := func(sweeps int) [][]float64 {
		slacks := make([][]float64, len(w.limits))
		for _, a := range walkers {
			if !m.stopped() {
				a.sweep(rng, sweeps)
			}
			for i, slack := range a.slacks {
				slacks[i] = append(slacks[i], slack)
			}
		}
		m.work += sweeps * w.sweepWork * len(walkers)
		return slacks
	}
	sweeps, before := 2, advance(2)
	for ; 2*(margin+2)*sweeps*w.sweepWork*len(walkers) < mostSettling; sweeps *= 2 {
		after, remembered := advance(sweeps), false
		for i := range after {
			// Levels on an equality have a slack that only rounding changes.
			varies := stat.StdDev(after[i], nil) > 1e-6*stat.Mean(after[i], nil)
			remembered = remembered || varies && stat.Correlation(before[i], after[i], nil) > forgotten
		}
		if !remembered || m.stopped() {
			break
		}
		before = after
	}
	// The correlation falls geometrically, so the margin takes it to about 0.02.
	w.sweeps = margin * sweeps
	advance(w.sweeps)
	for _, a := range walkers {
		w.pool = append(w.pool, list.Map(w.own, func(d int) float64 { return a.x[w.axes[d].Index] }))
	}
}

// sample sets the own axes of x, and returns the work that it took. Rounding can leave x just outside.
func (w *walk) sample(rng *rand.PCG, x []float64) (work int) {
	for i, v := range w.pool[rng.Uint64()%poolSize] {
		x[w.axes[w.own[i]].Index] = v
	}
	w.newWalker(x).sweep(rng, w.sweeps)
	return w.sweeps * w.sweepWork
}

func (w *walk) bytes() int64 {
	if w == nil {
		return 0
	}
	total := poolSize*(24+8*len(w.own)) + 96*len(w.limits)
	for _, d := range w.directions {
		total += 128 + 72*cap(d.moves) + 16*cap(d.uses)
	}
	return int64(total)
}
