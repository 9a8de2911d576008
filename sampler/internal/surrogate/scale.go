package surrogate

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A scale leads from the numbers that the process sees, before any warp, to the results.
type scale struct {
	origin, unit float64 // a result is origin + unit × that number
	varied       bool    // whether two results differ
	grain        float64 // the step to which those numbers seem rounded, or 0
}

// value returns the result for a number, in halves so that nothing overflows on the way.
func (s *scale) value(y float64) float64 { return 2 * (s.origin/2 + s.unit*(y/2)) }

// number is the inverse of value.
func (s *scale) number(result float64) float64 { return 2 * ((result/2 - s.origin/2) / s.unit) }

// normalise returns the results as numbers from 0 to 2, or Centred ones from -4 to 4, and the way back.
func (c *Config) normalise(results []float64) (s scale, values []float64) {
	if len(results) == 0 {
		return scale{unit: c.Unit}, nil
	}
	lowest, highest := slices.Min(results), slices.Max(results)
	switch c.Kind {
	case Roots:
		lowest = 0
	case Costs:
		highest = ceiling(results)
	}
	half := highest/2 - lowest/2 // the whole range may overflow
	values = make([]float64, len(results))
	if half == 0 {
		return scale{origin: lowest, unit: cmp.Or(math.Abs(lowest), c.Unit, 1)}, values
	}
	s = scale{origin: lowest, unit: half, varied: true}
	if c.Kind == Centred { // from a centre that is far away, their differences would be lost in rounding
		s.origin = min(max(c.Centre, lowest-2*half), highest+2*half)
	}
	for i, y := range results {
		values[i] = s.number(min(y, highest))
	}
	s.grain = grain(list.Map(values, math.Abs))
	return s, values
}

// ceiling returns the highest cost, unless the usual ones would vanish in rounding beside it. It then
// returns twice the worst of those, counted from the lowest.
func ceiling(costs []float64) float64 {
	lowest, highest := slices.Min(costs), slices.Max(costs)
	halves := list.Map(costs, func(y float64) float64 { return y/2 - lowest/2 })
	limit := 1e15 * typical(halves)
	worst := slices.Max(slices.DeleteFunc(halves, func(h float64) bool { return h > limit }))
	return min(highest, 2*(lowest/2+2*worst))
}

// grain returns the largest step of which all differences between the values are multiples, or 0 if
// that is less than a hundredth of the smallest. The smallest difference alone
// will not do: it is large whenever the values are evenly spread, as on a slope.
func grain(values []float64) float64 {
	// A lone 12 among zeros does not show a step of 12. That takes several levels, or runs that tie for the lowest.
	const fewest, ties = 5, 3
	levels := slices.Compact(slices.Sorted(slices.Values(values)))
	if len(levels) < fewest && floats.Count(func(y float64) bool { return y == levels[0] }, values) < ties {
		return 0
	}
	if len(levels) == 1 {
		return 0
	}
	gaps := floats.SubTo(make([]float64, len(levels)-1), levels[1:], levels[:len(levels)-1])
	smallest := slices.Min(gaps)
	for parts := 1.0; parts <= 100; parts++ {
		step := smallest / parts
		if !slices.ContainsFunc(gaps, func(gap float64) bool { return math.Abs(math.Remainder(gap, step)) > step/100 }) {
			return step
		}
	}
	return 0
}

// Subset returns the indices, in rising order, of at most so many values: some of the lowest, the
// highest, so that they still vary, and others picked by a hash.
func Subset(values []float64, lowest, most int) []int {
	order := list.Ranked(values)
	if last := len(order) - 1; last >= most {
		order[lowest], order[last] = order[last], order[lowest]
		slices.SortFunc(order[lowest+1:], func(a, b int) int { return cmp.Compare(random.Mix(uint64(a)), random.Mix(uint64(b))) })
		order = order[:most]
	}
	slices.Sort(order)
	return order
}
