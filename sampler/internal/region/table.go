package region

import (
	"errors"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A sumTable draws discrete terms whose sum must lie between two limits, under any measure. A Markov chain would not do
// for listed levels: it might never trade four fives for a twenty.
type sumTable struct {
	terms  []term
	levels [][]tabled // of each term
	// chances[i][s] is proportional to the chance of ending within the limits, if the terms before i add up to s strides.
	chances [][]float64
}

type tabled struct {
	value, weight float64
	strides       int // above the least that the term can be
}

var errLargeTable = errors.New("the sum has too many values to tabulate")

// tableGroup returns a group for a discrete constraint, with those limits on its sum.
func (k *block) tableGroup(m *maker, c *constraint, lower, upper float64) (group, error) {
	const mostEntries, mostSteps = 1 << 18, 1 << 23
	stride := c.stride(k.axes)
	least, _ := c.least(k.spans)
	first, last := math.Ceil((lower-least)/stride-param.OnLevel), math.Floor((upper-least)/stride+param.OnLevel)
	levels := 0.0
	for _, t := range c.terms {
		levels += k.axes[t.axis].Count(k.spans[t.axis])
	}
	if entries := (last + 1) * float64(len(c.terms)+1); entries > mostEntries || (last+1)*levels > mostSteps {
		return nil, errLargeTable
	}
	if last < max(first, 0) {
		return nil, errEmpty
	}
	m.work += int((last + 1) * levels / 32)
	table := &sumTable{terms: c.terms}
	for _, t := range c.terms {
		a, s := &k.axes[t.axis], k.spans[t.axis]
		var own []tabled
		for _, v := range a.Levels(s) {
			if strides := math.Round((t.coefficient*v - t.least(s)) / stride); strides <= last {
				own = append(own, tabled{v, a.density(v), int(strides)})
			}
		}
		table.levels = append(table.levels, own)
	}
	if !table.fill(int(max(first, 0)), int(last)) {
		return nil, errEmpty
	}
	k.tableBytes += 8*(int(last)+1)*len(table.chances) + 24*int(levels)
	return table.draw, nil
}

// fill computes the chances, from the last term back, and reports whether the limits can be met.
func (t *sumTable) fill(first, last int) bool {
	t.chances = make([][]float64, len(t.terms)+1)
	next := make([]float64, last+1)
	floats.AddConst(1, next[first:])
	t.chances[len(t.terms)] = next
	for i := len(t.terms) - 1; i >= 0; i-- {
		own := make([]float64, last+1)
		for _, l := range t.levels[i] {
			floats.AddScaled(own[:len(own)-l.strides], l.weight, next[l.strides:])
		}
		highest := floats.Max(own)
		for s, chance := range own {
			if chance > 0 { // a sum that is possible must not underflow
				own[s] = max(chance/highest, 1e-280)
			}
		}
		t.chances[i], next = own, own
	}
	return next[0] > 0
}

// draw never fails.
func (t *sumTable) draw(rng *rand.PCG, x []float64) bool {
	sum := 0
	for i, term := range t.terms {
		// Each level replaces the choice so far with the chance that its share of the weights so far gives it.
		after, total, chosen := t.chances[i+1][sum:], 0.0, tabled{}
		for _, l := range t.levels[i] {
			if l.strides >= len(after) || after[l.strides] == 0 {
				continue
			}
			weight := l.weight * after[l.strides]
			total += weight
			if random.Uniform(rng)*total <= weight {
				chosen = l
			}
		}
		x[term.index] = chosen.value
		sum += chosen.strides
	}
	return true
}
