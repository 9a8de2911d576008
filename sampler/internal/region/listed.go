package region

import (
	"cmp"
	"math"
	"slices"
)

// listedStep returns a step of which the distances between some rising levels are multiples.
func listedStep(levels []float64) float64 {
	gaps := make([]float64, len(levels)-1)
	for i := range gaps {
		gaps[i] = levels[i+1] - levels[i]
	}
	return cmp.Or(divisor(gaps), 1)
}

// divisor returns the greatest common divisor of some positive numbers, allowing for their rounding.
// If they have none, it is about a billionth of the smallest.
func divisor(numbers []float64) (common float64) {
	if len(numbers) == 0 {
		return 0
	}
	smallest := slices.Min(numbers)
	for _, n := range numbers {
		for rest := n; rest > onLevel*smallest; {
			common, rest = rest, math.Abs(math.Remainder(common, rest))
		}
		common = n / math.Round(n/common) // undoes the errors that the remainders have gathered
	}
	return common
}

// listedLevelOf is levelOf for listed levels. Between two it is linear on the unit scale, and beyond
// the ends it is half a level out.
func (a *Axis) listedLevelOf(v float64) float64 {
	above, found := slices.BinarySearch(a.listed, v)
	if found {
		return float64(above)
	}
	for i := max(above-1, 0); i < min(above+1, len(a.listed)); i++ {
		if math.Abs(v-a.listed[i]) <= onLevel*a.spacingAt(i) {
			return float64(i)
		}
	}
	if above == 0 || above == len(a.listed) {
		return float64(above) - 0.5
	}
	lo, hi := a.Unit(a.listed[above-1]), a.Unit(a.listed[above])
	share := 0.5
	if lo < hi {
		share = min(max((a.Unit(v)-lo)/(hi-lo), onLevel), 1-onLevel)
	}
	return float64(above-1) + share
}

// spacingAt returns the distance from listed level i to its nearest neighbour, or its own size if it has none.
func (a *Axis) spacingAt(i int) float64 {
	switch last := len(a.listed) - 1; {
	case last == 0:
		return math.Abs(a.lower)
	case i == 0:
		return a.listed[1] - a.lower
	case i == last:
		return a.upper - a.listed[last-1]
	}
	return min(a.listed[i]-a.listed[i-1], a.listed[i+1]-a.listed[i])
}
