package search

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Highest returns the index of the highest of some scores, or -1 if all are -Inf. It knows a ceiling
// for each, and asks for a score only while its ceiling is above the best so far. It asks for up to most
// at a time, and lowers their ceilings to the answers.
func Highest(ceilings []float64, most int, score func(indices []int) ([]float64, error)) (int, error) {
	order := list.Ranked(list.Map(ceilings, func(c float64) float64 { return -c }))
	best, highest := -1, math.Inf(-1)
	// A tile of scores costs no more than one.
	for count := vec.Lanes; ; count = min(2*count, most) {
		next := order[:min(count, len(order))]
		if end := slices.IndexFunc(next, func(i int) bool { return ceilings[i] <= highest }); end >= 0 {
			next = next[:end]
		}
		if len(next) == 0 {
			return best, nil
		}
		scores, err := score(next)
		if err != nil {
			return -1, err
		}
		for k, i := range next {
			ceilings[i] = scores[k]
			if scores[k] > highest {
				best, highest = i, scores[k]
			}
		}
		order = order[len(next):]
	}
}
