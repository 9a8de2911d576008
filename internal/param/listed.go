package param

import (
	"cmp"
	"math"
	"slices"
)

// Only returns the domain of some of d's levels, which are in rising order. It keeps d's unit scale.
func (d *Domain) Only(levels []float64) Domain {
	part := *d
	part.Listed, part.Lower, part.Upper, part.last = levels, levels[0], levels[len(levels)-1], float64(len(levels)-1)
	return part
}

// listedStep returns a step of which the distances between some rising levels are multiples.
func listedStep(levels []float64) float64 {
	gaps := make([]float64, len(levels)-1)
	for i := range gaps {
		gaps[i] = levels[i+1] - levels[i]
	}
	return cmp.Or(Divisor(gaps), 1)
}

// Divisor returns the greatest common divisor of some positive numbers, allowing for their rounding.
// If they have none, it is about a billionth of the smallest.
func Divisor(numbers []float64) (common float64) {
	if len(numbers) == 0 {
		return 0
	}
	smallest := slices.Min(numbers)
	for _, n := range numbers {
		for rest := n; rest > OnLevel*smallest; {
			common, rest = rest, math.Abs(math.Remainder(common, rest))
		}
		common = n / math.Round(n/common) // undoes the errors that the remainders have gathered
	}
	return common
}

// listedLevelOf is LevelOf for listed levels. Between two it is linear on the unit scale, and beyond
// the ends it is half a level out.
func (d *Domain) listedLevelOf(v float64) float64 {
	above, found := slices.BinarySearch(d.Listed, v)
	if found {
		return float64(above)
	}
	for i := max(above-1, 0); i < min(above+1, len(d.Listed)); i++ {
		if math.Abs(v-d.Listed[i]) <= OnLevel*d.spacingAt(i) {
			return float64(i)
		}
	}
	if above == 0 || above == len(d.Listed) {
		return float64(above) - 0.5
	}
	lo, hi := d.Unit(d.Listed[above-1]), d.Unit(d.Listed[above])
	share := 0.5
	if lo < hi {
		share = min(max((d.Unit(v)-lo)/(hi-lo), OnLevel), 1-OnLevel)
	}
	return float64(above-1) + share
}

// spacingAt returns the distance from listed level i to its nearest neighbour, or its own size if it has none.
func (d *Domain) spacingAt(i int) float64 {
	switch last := len(d.Listed) - 1; {
	case last == 0:
		return math.Abs(d.Lower)
	case i == 0:
		return d.Listed[1] - d.Lower
	case i == last:
		return d.Upper - d.Listed[last-1]
	}
	return min(d.Listed[i]-d.Listed[i-1], d.Listed[i+1]-d.Listed[i])
}
