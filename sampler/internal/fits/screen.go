package fits

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// A screening sorts the results by what a goal makes of them. Each list is in order of id.
type screening struct {
	// costs are the usable points, with their values times the Sign if there is one.
	costs []ledger.Point
	// penalties have values that stand for a failure, and slips values that are too good to be true.
	penalties, slips []ledger.Point
}

// screen returns the screening of the present results, for reading.
func (c *Cache) screen() screening {
	if c.screened == nil {
		c.screened = new(c.sort())
	}
	return *c.screened
}

func (c *Cache) sort() screening {
	sign, valued := c.Sign, c.Valued()
	s := screening{costs: valued}
	if sign == 0 {
		return s
	}
	costs := revalued(slices.Clone(valued), func(y float64) float64 { return sign * y })
	order := list.Ranked(ledger.Values(costs))
	ranked := list.At(costs, order)
	usable := withoutPenalties(ledger.Values(ranked))
	slips := list.At(order, c.slips(ranked[:usable]))
	s.slips = list.At(valued, slices.Sorted(slices.Values(slips)))
	s.penalties = list.At(valued, slices.Sorted(slices.Values(order[usable:])))
	s.costs = without(without(slices.Clone(costs), s.slips), s.penalties)
	if c.set.tradesOff() { // the dearest runs may be the best in another outcome
		s.penalties = s.madeUp()
		if slices.ContainsFunc(s.penalties, func(p ledger.Point) bool { return !c.set.beaten(&p, s.costs) }) {
			s.penalties = nil
		}
		s.costs = without(without(costs, s.slips), s.penalties)
	}
	return s
}

// madeUp returns the penalties that are too large to have been measured. The others, such as the yields of
// a dead catalyst, are ground for a search to keep off, but are still results to predict.
func (s screening) madeUp() []ledger.Point {
	const factor = 100
	largest := floats.Norm(ledger.Values(s.costs), math.Inf(1))
	return slices.DeleteFunc(slices.Clone(s.penalties), func(p ledger.Point) bool { return math.Abs(p.Value)/factor <= largest })
}

// Usable returns the points whose values a goal goes by, with their costs.
func (c *Cache) Usable() []ledger.Point { return slices.Clone(c.screen().costs) }

// withoutPenalties returns how many of some rising costs are no penalties. Those are the made-up values that
// stand for a crash, such as 1e6: all much the same, and far above the range of the others. No warp
// smooths such a cliff, and a process that tried to follow it would see nothing else.
func withoutPenalties(costs []float64) int {
	const (
		cliff  = 10  // the gap below the penalties, over the range of the other costs
		same   = 100 // and over their own range
		alone  = 100 // in place of cliff, for a single one, which may be the end of a long tail
		levels = 4   // fewer distinct costs give no range to go by
	)
	distinct := slices.Compact(slices.Clone(costs))
	n := len(costs)
	for i := n - 1; i > 0 && len(distinct) > levels && costs[i-1] >= distinct[levels-1]; i-- {
		gap, least := costs[i]/2-costs[i-1]/2, float64(cliff)
		if i == n-1 {
			least = alone
		}
		if gap/least > costs[i-1]/2-costs[0]/2 && gap/same > costs[n-1]/2-costs[i]/2 {
			n = i // there may be other penalties below
		}
	}
	return n
}
