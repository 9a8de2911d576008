package region

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// These complete "the constraints leave".
var (
	errEmpty    = errors.New("no point")
	errFlat     = errors.New("no room beyond what rounding could account for: widen them")
	errHidden   = errors.New("no point that a search could find: widen them, or list the points as candidates")
	errTooLarge = errors.New("a thin region that ties too many parameters together: the most is about 250, and fewer under more constraints than that")
)

// provedEmpty reports whether err says that there is certainly nothing to draw.
func provedEmpty(err error) bool { return errors.Is(err, errEmpty) }

// A body is a box cut by linear constraints, all of which apply. A region is one body, or one for each of its cases.
type body struct {
	axes   []Axis
	spans  []Span
	blocks []*block
	solved []bool // for each axis, whether it is a pivot
	free   []int  // the axes in no block
	flat   bool   // see Region.Flat
}

// A watch tells long loops when to give up. A region shares it with those made from it.
type watch struct{ ctx context.Context }

func (w *watch) stopped() bool { return w.ctx.Err() != nil }

// A maker makes bodies.
type maker struct {
	*watch
	axes []Axis
	// tries is how long to look for a few points by rejection, before turning to other methods.
	tries int
	// probing makers only find out whether there are points. Their bodies cannot be sampled.
	probing bool
	// work counts what has been done, in tries or their like.
	work int
}

// before reports whether the work may go on, if it is to stop on reaching end.
func (m *maker) before(end int) bool { return m.work < end && !m.stopped() }

// body returns the points within spans that meet some constraints, and are not 0 on some axes.
func (m *maker) body(spans []Span, constraints []constraint, nonzero []int) (*body, error) {
	b := &body{axes: m.axes, spans: slices.Clone(spans)}
	var solutions []solution
	for {
		var err error
		if solutions, constraints, err = b.reduce(m, solutions, constraints); err != nil {
			return nil, err
		}
		if slices.ContainsFunc(nonzero, func(d int) bool { return b.spans[d].Lo == 0 && b.spans[d].Hi == 0 }) {
			return nil, errEmpty
		}
		b.divide(constraints, solutions, nonzero)
		for i := 0; i < len(b.blocks) && err == nil; i++ {
			err = b.blocks[i].prepare(m)
		}
		implied, again := errors.AsType[*impliedError](err)
		if !again {
			return b, err
		}
		constraints = slices.Concat(implied.equalities, constraints)
	}
}

// reduce narrows the spans and solves the equalities. It adds to the solutions, and returns the constraints that are left.
func (b *body) reduce(m *maker, solutions []solution, constraints []constraint) ([]solution, []constraint, error) {
	for solved := true; solved; {
		for i := range constraints {
			m.work += 4 + len(constraints[i].terms)
		}
		ok, pinned := tighten(b.axes, b.spans, constraints)
		if ok {
			constraints, ok = fold(b.axes, b.spans, constraints)
		}
		if !ok {
			return nil, nil, errEmpty
		}
		var more []solution
		if more, constraints = m.eliminate(b.spans, constraints); m.stopped() {
			return nil, nil, errHidden
		}
		solutions, solved = append(solutions, more...), len(more) > 0
		b.flat = b.flat || pinned || solved
	}
	for _, s := range slices.Backward(solutions) {
		s.narrow(b.axes, b.spans)
	}
	return solutions, constraints, nil
}

// divide sorts the axes into blocks that nothing ties to one another.
func (b *body) divide(constraints []constraint, solutions []solution, nonzero []int) {
	b.blocks, b.free, b.solved = nil, nil, make([]bool, len(b.axes))
	sets := newPartition(len(b.axes))
	for _, c := range constraints {
		sets.join(c.terms[0].axis, c.terms)
	}
	for i := range solutions {
		s := &solutions[i]
		sets.join(s.pivot.axis, s.rest.terms)
		b.solved[s.pivot.axis] = true
	}
	blocks := make([]*block, len(b.axes))
	blockOf := func(d int) *block {
		root := sets.find(d)
		if blocks[root] == nil {
			blocks[root] = &block{body: b}
			b.blocks = append(b.blocks, blocks[root])
		}
		return blocks[root]
	}
	for _, c := range constraints {
		k := blockOf(c.terms[0].axis)
		k.constraints = append(k.constraints, c)
	}
	for _, s := range slices.Backward(solutions) {
		k := blockOf(s.pivot.axis)
		k.solutions = append(k.solutions, s)
	}
	for _, d := range nonzero {
		if s := b.spans[d]; b.solved[d] || b.axes[d].Discrete() && s.Lo <= 0 && s.Hi >= 0 {
			k := blockOf(d)
			k.nonzero = append(k.nonzero, d)
		}
	}
	for d := range b.axes {
		switch k := blocks[sets.find(d)]; {
		case b.solved[d]:
		case k == nil:
			b.free = append(b.free, d)
		default:
			k.own = append(k.own, d)
		}
	}
}

// A partition holds, for each axis, another of the same set or itself.
type partition []int

func newPartition(n int) partition {
	p := make(partition, n)
	for d := range p {
		p[d] = d
	}
	return p
}

func (p partition) find(d int) int {
	for p[d] != d {
		p[d] = p[p[d]]
		d = p[d]
	}
	return d
}

func (p partition) join(d int, terms []term) {
	for _, t := range terms {
		p[p.find(t.axis)] = p.find(d)
	}
}

// pick draws each of some axes on its own.
func (b *body) pick(rng *rand.PCG, x []float64, axes []int) {
	for _, d := range axes {
		x[b.axes[d].Index] = b.axes[d].Pick(&b.spans[d], random.Uniform(rng))
	}
}

// mostWork is when a draw gives up. No method is kept that needs more than about a sixtieth of it.
const mostWork = 1 << 22

// sample draws a point, and returns the work that it took.
func (b *body) sample(rng *rand.PCG, x []float64) (work int, ok bool) {
	b.pick(rng, x, b.free)
	for _, k := range b.blocks {
		// The blocks are independent, so each may try again alone.
		tries, ok := k.sample(context.Background(), rng, x, mostWork)
		work += tries
		if !ok {
			return work, false
		}
	}
	return max(work, 1), true
}

func (b *body) walks() bool {
	return slices.ContainsFunc(b.blocks, func(k *block) bool { return k.walk != nil })
}

func (b *body) bytes() int64 {
	total := int64(128 + 40*len(b.spans))
	for _, k := range b.blocks {
		total += k.bytes()
	}
	return total
}
