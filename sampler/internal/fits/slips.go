package fits

import (
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A result that is far better than all others is a discovery or a slip of the keyboard, and only runs
// beside it can tell which. So a goal asks for such witnesses, and believes the result until they contradict it.

const (
	// Witnesses is how many runs it takes to contradict a result.
	Witnesses = 2
	// striking is a difference that calls for them, as a share of the range of the other results. A
	// decimal point that has slipped far enough to make a record makes one of at least 0.9.
	striking = 0.75
	// WitnessReach is how near they must be, as a share of each range. They are all but repeats, since a real peak may be narrow.
	WitnessReach = 0.004
)

// witnessBox returns where the witnesses of a result at u may lie. A different category or a coarse step may change anything.
func witnessBox(r *region.Region, u []float64) *region.Box {
	const coarse = 0.21
	reaches := make([]float64, len(u))
	for d, a := range r.Metric {
		if step := r.Step(d, u[d]); !a.Categorical && step < coarse {
			reaches[d] = max(WitnessReach, step)
		}
	}
	return region.BoxAround(u, reaches)
}

// Unconfirmed returns where to check the best of the runs that are allowed and meet the limits, if it has a striking lead over them. Otherwise it returns nil.
func (c *Cache) Unconfirmed(allows func(*ledger.Point) bool) *region.Box {
	// Such a lead is common in a first batch, and a slip will keep it.
	const fewestResults, fewestRivals = 10, 5
	r, points := c.set.Region, c.set.Points
	costs := slices.DeleteFunc(c.Usable(), func(p ledger.Point) bool { return !allows(&p) || !c.set.Meets(&p) })
	if c.Sign == 0 || len(costs) <= fewestRivals || points.Len()-points.Count(ledger.Pending) < fewestResults {
		return nil
	}
	ranked := list.At(costs, list.Ranked(ledger.Values(costs)))
	best, second, worst := ranked[0].Value/2, ranked[1].Value/2, ranked[len(ranked)-1].Value/2
	if second-best <= striking*(worst-second) {
		return nil
	}
	return witnessBox(r, r.Unit(nil, ranked[0].Coordinates))
}

// slips returns the indices of those results, which are ranked by cost, that their witnesses contradict.
// It looks only at the best few, since a slip among the others misleads no search.
func (c *Cache) slips(ranked []ledger.Point) (slips []int) {
	const few = 8
	r, costs := c.set.Region, list.Map(ledger.Values(ranked), func(y float64) float64 { return y / 2 })
	noise := 0.0 // the most that a known noise explains, in halves like the costs
	if sd := c.NoiseSD; sd != nil {
		noise = 2 * *sd
	}
	units := r.Units(ledger.Coordinates(ranked))
	for i := range min(few, len(ranked)/4) {
		box := witnessBox(r, units[i])
		var witnesses []int // from the best
		for j, u := range units {
			if j != i && box.Holds(u) {
				witnesses = append(witnesses, j)
			}
		}
		if len(witnesses) < Witnesses {
			continue
		}
		first, middle := witnesses[0], witnesses[(len(witnesses)-1)/2]
		gap, spread := costs[middle]-costs[i], costs[len(costs)-1]-costs[i+1]
		// Where a step keeps the witnesses farther off, the gap must be wider.
		const steep = 0.06 // of a range, over which a function may change by its whole spread
		distance, _ := r.Metric.Within(1, units[i], units[middle])
		borneOut := costs[first]-costs[i] < gap/2
		if spread > 0 && gap > spread*max(striking, distance/steep) && gap > noise && !borneOut {
			slips = append(slips, i)
		}
	}
	return slips
}
