package fits

import (
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A new shape costs dozens of factorisations, and one more result under the old shape only O(N²). So
// once the results are many, the shape rests on the earlier ones, whose number rises in steps. That
// follows from the results alone, and so a session that is rebuilt takes the same steps.

const (
	// freshSearch is how many results a goal refits its shape for, one by one. That takes a few milliseconds.
	freshSearch = 96
	// A search is conditioned on at most so many of the earlier results, since each score costs their square.
	mostCosts, mostSuccesses = 1024, 512
)

// recentOf returns how many of n results, the last by id, have no say in the shape. That is none up to fresh.
func recentOf(n, fresh int) int {
	step := func(n int) int { return min(n/4, 256) }
	// Results come in out of order, and one that lands among the earlier ones costs a new shape.
	// So the shape stays a quarter of a step behind.
	settled := min(n, fresh)
	for next := settled + step(settled); n > fresh && next+step(next)/4 <= n; next += step(next) {
		settled = next
	}
	return n - settled
}

// searched returns the points to condition a search on, and how many of them are recent. Of the earlier
// ones it keeps at most so many, and a quarter of those are the least bad.
func searched(points []ledger.Point, badness func(float64) float64, most int) (kept []ledger.Point, recent int) {
	recent = recentOf(len(points), freshSearch)
	earlier := points[:len(points)-recent]
	kept = list.At(earlier, surrogate.Subset(list.Map(ledger.Values(earlier), badness), most/4, most))
	return append(kept, points[len(earlier):]...), recent
}
