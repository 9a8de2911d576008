package surrogate

import (
	"math"
	"slices"
)

// Outliers returns, in rising order, the indices of the few values that stand far apart from an
// otherwise even lot, as a slip of the decimal point does. One such value would swamp a fit.
//
// A function that merely has a long tail has none: there the values thin out with no gap.
func Outliers(values []float64) []int {
	const (
		rarity = 8 // at most one value in this many is an outlier
		gap    = 5 // an outlier is this many times as far from the median as any other value
		tail   = 8 // and no other is more than this many times as far as the typical one
	)
	n := len(values)
	if n < rarity {
		return nil
	}
	median := values[ranked(values)[n/2]]
	distances := make([]float64, n)
	for i, y := range values {
		distances[i] = math.Abs(y/2 - median/2)
	}
	order := ranked(distances)
	for kept := n - n/rarity; kept < n; kept++ {
		farthest := distances[order[kept-1]]
		if farthest > 0 && farthest/tail <= distances[order[n/2]] && distances[order[kept]]/gap > farthest {
			return slices.Sorted(slices.Values(order[kept:]))
		}
	}
	return nil
}
