// Package latin arranges a batch as a Latin hypercube that is well spread.
//
// Each axis is cut into strata of equal measure, as many as there will be points, and the batch
// takes the emptiest. Simulated annealing then lowers an energy by moves that keep that balance.
//
// Under constraints, or among candidates, an axis's measure is that of the points on offer. Equal
// intervals would not do: under a + b ≤ 1 they would force every point onto the edge a + b = 1.
package latin

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Batch describes the points to find.
type Batch struct {
	Region *region.Region // with at least one axis
	Size   int
	// Held are the earlier points. All repel, and those within the region's spans count in the strata.
	Held [][]float64
	// Candidates, if not nil, are the only points to choose from. They are distinct, none is held,
	// and there are at least Size.
	Candidates [][]float64
	Source     *rand.PCG
	// Progress is called Size times, evenly over the work.
	Progress func()
}

// ErrNoRoom says that too few free points were found.
var ErrNoRoom = errors.New("too few free points were found in the region")

const (
	// blockSize points may move at a time.
	blockSize = 128
	// poolSize is the least number of points from which to learn the marginals of a constrained region.
	poolSize = 4096
	// Points that come one or two at a time get spareStrata more strata than there will be points.
	// With none they would have no choice on any axis, and would line up along a diagonal.
	spareStrata = 8
)

// Bytes bounds the memory of Arrange.
func (b *Batch) Bytes() int64 {
	all, axes := int64(b.Size+len(b.Held)), int64(len(b.Region.Axes))
	drawn, pool, strata := int64(b.Size), int64(len(b.Candidates)), int64(0)
	if b.Candidates == nil && b.Region.Cut() {
		pool = int64(b.poolSize())
		drawn += pool
	}
	for d, a := range b.Region.Axes {
		if a.Categorical {
			strata += int64(a.Count(b.Region.Spans[d]))
		}
	}
	strata += (all + spareStrata) * axes
	rows := int64(min(b.Size, blockSize) + 3)
	return 16*all*(rows+axes) + 64*strata + drawn*int64(8*b.Region.Parameters()+96) + 40*pool*(axes+1) + 24*int64(b.Size)*(axes+1) + 96*all
}

func (b *Batch) poolSize() int { return max(poolSize, 2*(b.Size+len(b.Held))) }

// A design is a Batch being arranged.
type design struct {
	*Batch
	rng    *rand.Rand
	points [][]float64
	taken  map[uint64]bool // the keys of these points and of those held
	// inside and outside divide the held points by the region's spans.
	inside, outside [][]float64
	strata          []strata
	// The tied axes cannot move alone. They take their values together, from a point of the pool.
	tied []bool
	pool [][]float64
}

// Arrange returns the points. They are distinct, and none is held.
func (b *Batch) Arrange(ctx context.Context) ([][]float64, error) {
	d := b.newDesign()
	if err := d.start(ctx); err != nil {
		return nil, err
	}
	if err := d.newAnnealer().run(ctx); err != nil {
		return nil, err
	}
	return d.points, nil
}

func (b *Batch) newDesign() *design {
	d := &design{Batch: b, rng: rand.New(b.Source), taken: map[uint64]bool{}, tied: make([]bool, len(b.Region.Axes))}
	for _, x := range b.Held {
		d.taken[b.Region.Key(x)] = true
		if b.Region.Near(x, 0) {
			d.inside = append(d.inside, x)
		} else {
			d.outside = append(d.outside, x)
		}
	}
	return d
}

// start makes a design that is balanced but otherwise random.
func (d *design) start(ctx context.Context) error {
	if err := d.scatter(ctx); err != nil {
		return err
	}
	d.strata = make([]strata, len(d.Region.Axes))
	for _, axis := range d.Region.Order { // a parent decides which points the strata of its children are for
		if err := ctx.Err(); err != nil {
			return err
		}
		d.stratify(axis)
	}
	return nil
}

// scatter finds the pool, the tied axes, and random points to begin with.
func (d *design) scatter(ctx context.Context) error {
	r := d.Region
	if d.Candidates != nil {
		d.pool, d.tied = d.Candidates, slices.Repeat([]bool{true}, len(r.Axes))
		for _, i := range d.rng.Perm(len(d.pool))[:d.Size] {
			d.add(d.pool[i])
		}
		return nil
	}
	if !r.Cut() {
		return d.sample(ctx, 0)
	}
	if err := d.sample(ctx, d.poolSize()); err != nil {
		return err
	}
	if r.Flat || d.tight() {
		d.tie()
	}
	return nil
}

// tie ties the axes that constraints bind, and all that conditions connect to those.
func (d *design) tie() {
	r := d.Region
	for axis := range r.Axes {
		d.tied[axis] = r.Binds(axis)
	}
	for grown := true; grown; {
		grown = false
		for axis := range r.Axes {
			for _, parent := range r.Axes[axis].Parents() {
				if d.tied[axis] != d.tied[parent] {
					d.tied[axis], d.tied[parent], grown = true, true, true
				}
			}
		}
	}
}

// sample draws random points: the batch and, unless the region is too thin to find so many, a pool of the given size.
func (d *design) sample(ctx context.Context, pool int) error {
	r, x := d.Region, d.Region.NewPoint()
	patience := 1<<24/(4+len(r.Axes))/r.Work + 64 // tries that take a fraction of a second
	// A small batch needs no large pool, and should not wait for one.
	poolPatience, lastFound := max(patience*min(d.Size, blockSize)/blockSize, 64), 0
	for try := 0; ; try++ {
		switch {
		case len(d.points) == d.Size && (len(d.pool) == pool || try > poolPatience):
			return nil
		case try-lastFound > 4*patience:
			return ErrNoRoom
		case ctx.Err() != nil:
			return ctx.Err()
		}
		if ok, _ := r.Sample(d.Source, x); !ok {
			continue
		}
		if len(d.pool) < pool {
			d.pool = append(d.pool, slices.Clone(x))
		}
		if len(d.points) < d.Size && !d.taken[r.Key(x)] {
			d.add(x)
			lastFound = try
		}
	}
}

func (d *design) add(x []float64) {
	d.points, d.taken[d.Region.Key(x)] = append(d.points, slices.Clone(x)), true
}

// tight reports whether some axis can seldom change alone without breaking a constraint, as in a mixture.
func (d *design) tight() bool {
	const tries, fewest = 64, 8
	for axis, a := range d.Region.Axes {
		if !d.Region.Binds(axis) {
			continue
		}
		kept := 0
		for range tries {
			x := slices.Clone(d.pool[d.rng.IntN(len(d.pool))])
			x[a.Index] = d.pool[d.rng.IntN(len(d.pool))][a.Index]
			if d.Region.Feasible(x) {
				kept++
			}
		}
		if kept < fewest {
			return true
		}
	}
	return false
}

// values returns those of some points on an axis, where it is active.
func (d *design) values(axis int, points [][]float64) []float64 {
	index := d.Region.Axes[axis].Index
	return slices.DeleteFunc(list.Map(points, func(x []float64) float64 { return x[index] }), math.IsNaN)
}

func (d *design) marginal(axis int) marginal {
	a := &d.Region.Axes[axis]
	var values []float64
	if d.Candidates != nil || d.Region.Binds(axis) {
		values = d.values(axis, d.pool)
	}
	if len(values) == 0 {
		return uniform{a, d.Region.Spans[axis]}
	}
	slices.Sort(values)
	if a.Categorical {
		values = slices.Compact(values) // a rare category is owed as many points as a common one
	}
	return sampled(values)
}

// stratify divides an axis among the points at which it is active.
func (d *design) stratify(axis int) {
	a := &d.Region.Axes[axis]
	m := d.marginal(axis)
	held := d.values(axis, d.inside)
	if a.Categorical { // one that is no longer on offer has no stratum
		held = slices.DeleteFunc(held, func(v float64) bool { below, upTo := m.shares(v); return below == upTo })
	}
	size := len(d.values(axis, d.points))
	if d.tied[axis] && a.Conditional() { // replacements change the number, so this is the number to expect
		size = int(math.Round(float64(d.Size*len(d.values(axis, d.pool))) / float64(len(d.pool))))
	}
	total := max(size+len(held), 1)
	if size == 1 && (d.Size == 1 || len(held) > 0) || size == 2 && len(held) > 0 {
		total += spareStrata
	}
	s := newStrata(m, a.Categorical, total, d.rng)
	s.inactive.room = float64(d.Size - size)
	for _, v := range held {
		s.of(v).room--
	}
	if !d.tied[axis] {
		d.deal(axis, s.emptiest(size, d.rng))
	}
	for _, x := range d.points {
		s.of(x[a.Index]).room--
	}
	d.strata[axis] = s
}

// deal gives some rising values to the points at which an axis is active, where they may go.
// The points keep their order, so the moves are short and seldom break a constraint.
func (d *design) deal(axis int, values []float64) {
	r, index := d.Region, d.Region.Axes[axis].Index
	var order []int
	for i, x := range d.points {
		if !math.IsNaN(x[index]) {
			order = append(order, i)
		}
	}
	slices.SortStableFunc(order, func(i, j int) int { return cmp.Compare(d.points[i][index], d.points[j][index]) })
	x := r.NewPoint()
	for rank, i := range order {
		// A new branch brings new parameters, and if those repeat a point, others may not.
		const tries = 8
		for try := 0; try < tries && d.points[i][index] != values[rank]; try++ {
			copy(x, d.points[i])
			x[index] = values[rank]
			r.Refill(d.Source, x)
			if r.Feasible(x) && !d.taken[r.Key(x)] {
				d.put(i, x)
			}
		}
	}
}

// put makes point i a copy of x.
func (d *design) put(i int, x []float64) {
	delete(d.taken, d.Region.Key(d.points[i]))
	copy(d.points[i], x)
	d.taken[d.Region.Key(x)] = true
}

// coordinate returns value v of an axis as the energy sees it.
func (d *design) coordinate(axis int, v float64) coordinate {
	a, span := &d.Region.Axes[axis], d.Region.Spans[axis]
	switch {
	case math.IsNaN(v):
		return coordinate{absent, a.Unit(v)}
	case a.Categorical:
		return coordinate{v, v}
	}
	return coordinate{d.strata[axis].share(v), (a.Unit(v) - a.Unit(span.Lo)) / cmp.Or(a.Unit(span.Hi)-a.Unit(span.Lo), 1)}
}
