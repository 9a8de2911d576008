package region

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A block is the axes of a body that its constraints tie together. It draws them by the first of these
// that works: rejection, helped by groups; a list of all their values; a Markov chain.
type block struct {
	*body
	own         []int // its axes, except the pivots
	constraints []constraint
	solutions   []solution // in the order in which to derive them
	nonzero     []int

	groups     []group
	loose      []int // the own axes in no group
	tableBytes int   // of the groups
	list       *listing
	walk       *walk
}

// A group draws some axes together, so that they meet one limit on a sum or one chain of inequalities.
// It makes one attempt. If that succeeds, the values follow their measure on a set that holds all that the block allows.
type group func(rng *rand.PCG, x []float64) bool

// An offer is a group that could be made.
type offer struct {
	axes     []int
	logShare float64 // roughly how much of the spans it leaves
	make     func() (group, error)
}

// A listing is all the values of a block's own axes, one point after another.
type listing struct {
	values []float64
	table  random.Table
}

// quickTries are so few that rejection which needs no more is not worth improving on.
const quickTries = 1 << 9

// prepare finds a method, or why there is none.
func (k *block) prepare(m *maker) error {
	if !k.formGroups(m) {
		return errEmpty
	}
	if k.rejects(m, quickTries) {
		return nil
	}
	// Before a long search, see whether it can succeed. A block too large for that may still yield to the search.
	hull, err := k.newHull(m)
	if err != nil && !errors.Is(err, errTooLarge) {
		return err
	}
	if !m.probing && k.rejects(m, m.tries/(1+len(k.own)/16)) {
		return nil
	}
	listed := k.makeList(m)
	switch {
	case listed && k.list == nil:
		return errEmpty
	case listed || m.probing:
		return nil
	case hull == nil:
		return errTooLarge
	}
	k.walk, err = hull.newWalk(m)
	return err
}

// formGroups keeps the tightest groups that share no axis. It reports whether any point is left.
func (k *block) formGroups(m *maker) bool {
	offers := slices.Concat(k.sumOffers(m), k.orderOffers())
	slices.SortStableFunc(offers, func(a, b offer) int { return cmp.Compare(a.logShare, b.logShare) })
	taken := map[int]bool{}
	for _, o := range offers {
		if m.stopped() || slices.ContainsFunc(o.axes, func(d int) bool { return taken[d] }) {
			continue
		}
		try, err := o.make()
		if provedEmpty(err) {
			return false
		} else if err != nil {
			continue // rejection still applies
		}
		k.groups = append(k.groups, try)
		for _, d := range o.axes {
			taken[d] = true
		}
	}
	k.loose = slices.DeleteFunc(slices.Clone(k.own), func(d int) bool { return taken[d] })
	return true
}

// rejects reports whether rejection finds a few points in so many tries.
func (k *block) rejects(m *maker, tries int) bool {
	const few = 4
	var rng rand.PCG
	random.Seek(&rng, 0, 0)
	x := k.newPoint()
	for range few {
		work, ok := k.sample(m.ctx, &rng, x, tries)
		m.work += work
		tries -= work
		if !ok {
			return false
		}
	}
	return true
}

// newPoint returns room for the coordinates of all axes.
func (b *body) newPoint() []float64 { return make([]float64, b.axes[len(b.axes)-1].Index+1) }

// sample tries until it has set the block's axes of x, or has done the given work, or ctx has ended.
func (k *block) sample(ctx context.Context, rng *rand.PCG, x []float64, most int) (work int, ok bool) {
	for work < most && ctx.Err() == nil {
		work++
		switch {
		case k.list != nil:
			values := k.list.values[k.list.table.Draw(rng)*len(k.own):]
			for i, d := range k.own {
				x[k.axes[d].Index] = values[i]
			}
			return work, k.complete(x)
		case k.walk != nil:
			work += k.walk.sample(rng, x)
			if k.complete(x) {
				return work, true
			}
		default:
			k.pick(rng, x, k.loose)
			// Retrying here keeps the acceptance rates of several groups from multiplying.
			for _, try := range k.groups {
				for !try(rng, x) {
					work++
					if work >= most || ctx.Err() != nil {
						return work, false
					}
				}
			}
			if k.complete(x) && k.acceptsPivots(rng, x) {
				return work, true
			}
		}
	}
	return work, false
}

// complete derives the pivots of x, and reports whether it is a point of the block.
func (k *block) complete(x []float64) bool {
	for i := range k.constraints {
		if c := &k.constraints[i]; !(c.sum(x) <= c.upper+c.drawTolerance()) {
			return false
		}
	}
	k.derive(x)
	return !k.hasZero(x)
}

func (k *block) derive(x []float64) {
	for i := range k.solutions {
		k.solutions[i].derive(k.spans, x)
	}
}

func (k *block) hasZero(x []float64) bool {
	return slices.ContainsFunc(k.nonzero, func(d int) bool { return x[k.axes[d].Index] == 0 })
}

// pivotDensity returns the pivots' part in the measure at x, which is at most 1. The other axes are drawn from
// their own measures, but a pivot on a log scale has this to stand for its.
func (k *block) pivotDensity(x []float64) float64 {
	density := 1.0
	for i := range k.solutions {
		if p := k.solutions[i].pivot; k.axes[p.axis].Log {
			density *= k.spans[p.axis].Lo / x[p.index]
		}
	}
	return density
}

func (k *block) acceptsPivots(rng *rand.PCG, x []float64) bool {
	density := k.pivotDensity(x)
	return density == 1 || random.Uniform(rng) < density
}

// makeList lists the block's points, and reports whether they were few enough. It leaves no list if there are none.
func (k *block) makeList(m *maker) (complete bool) {
	var values, logWeights []float64
	t := tour{body: k.body, order: k.own, blocks: []*block{k}, x: k.newPoint(), maker: m}
	complete = t.run(func(x []float64, logWeight float64) bool {
		for _, d := range k.own {
			values = append(values, x[k.axes[d].Index])
		}
		logWeights = append(logWeights, logWeight)
		return len(values) <= listNumbers
	})
	if complete && len(logWeights) > 0 {
		k.list = &listing{values, random.NewTable(logWeights)}
	}
	return complete
}

func (k *block) bytes() int64 {
	total := 256 + 192*len(k.own) + k.tableBytes
	for i := range k.constraints {
		total += 64 + 24*cap(k.constraints[i].terms)
	}
	for i := range k.solutions {
		total += 96 + 24*cap(k.solutions[i].rest.terms)
	}
	if k.list != nil {
		total += 16 * cap(k.list.values)
	}
	return int64(total) + k.walk.bytes()
}
