// Package effects says how a model's prediction depends on each axis of a region: by how much, and in what way.
//
// Both come from changing an axis and keeping the others. Where that would break a constraint, as it always
// does in a mixture, the others give way as little as they must. So the model is never asked about a point outside the region.
package effects

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Model predicts at points on the unit scale.
type Model interface {
	Means(points [][]float64) []float64
	// MeanCost returns roughly how many nanoseconds one of those takes.
	MeanCost() float64
}

// The number of pairs of points behind the importances. With the most, their standard error is about 0.01.
const (
	fewestPairs, mostPairs = 256, 4096
	// pairTime is how many nanoseconds they may take in all, unless that leaves fewer than the fewest.
	pairTime = 1e8
)

// Bytes bounds the memory of Importances, and of a Slice.
func Bytes(r *region.Region) int64 { return int64(pairsFor(r, 0)) * int64(40*len(r.Axes)+160) }

func pairsFor(r *region.Region, meanCost float64) int {
	dim := float64(len(r.Axes))
	each := meanCost + 4*dim
	if r.Cut() {
		each += 300 * dim // for giving way
	}
	return int(min(max(pairTime/(each*(dim+1)), fewestPairs), mostPairs))
}

// Importances estimates the total Sobol index of each axis, or returns nil if the mean is the same everywhere, or overflows.
//
// For pairs of points a and b from the region's measure, it compares the change in the mean when a takes one
// coordinate of b with the change when it takes them all. The index is the ratio of their mean squares.
// That is Jansen's estimator, but with the variance from the same pairs, so that the errors cancel for an axis that dominates.
func Importances(ctx context.Context, r *region.Region, m Model) ([]float64, error) {
	var rng rand.PCG
	random.Seek(&rng, 0, 2)
	points := r.Spread(pairsFor(r, m.MeanCost()))
	rand.New(&rng).Shuffle(len(points), func(i, j int) { points[i], points[j] = points[j], points[i] }) // each is paired with the next
	means, err := list.InParts(ctx, points, m.Means)
	if err != nil {
		return nil, err
	}
	unit := slices.Max(means)/2 - slices.Min(means)/2 // so that no square overflows
	if !(unit > 0) || math.IsInf(unit, 0) {
		return nil, nil
	}
	square := func(a, b float64) float64 {
		change := (a/2 - b/2) / unit
		return change * change
	}
	whole := 0.0
	for i, mean := range means {
		whole += square(mean, means[(i+1)%len(means)])
	}

	filled := list.Map(points, func(u []float64) []float64 { return fill(r, &rng, u) })
	importances := make([]float64, len(r.Axes))
	moved := list.Map(points, slices.Clone)
	for d := range importances {
		for i, a := range filled {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			next := (i + 1) % len(points)
			if copy(moved[i], a); !move(r, moved[i], []int{d}, filled[next][d]) {
				copy(moved[i], points[next]) // nothing nearer has been found
			}
		}
		after, err := list.InParts(ctx, moved, m.Means)
		if err != nil {
			return nil, err
		}
		for i, mean := range means {
			importances[d] += square(after[i], mean)
		}
		importances[d] = min(importances[d]/whole, 1)
	}
	return importances, nil
}

// inactive reports whether axis d is inactive at u.
func inactive(r *region.Region, u []float64, d int) bool { return u[d] == r.Axes[d].Unit(math.NaN()) }

// fill gives each inactive axis of u a random value, which it will have if a change makes it active.
func fill(r *region.Region, rng *rand.PCG, u []float64) []float64 {
	if !r.Conditional() {
		return u
	}
	filled := slices.Clone(u)
	for d := range r.Axes {
		if a := &r.Axes[d]; inactive(r, u, d) {
			filled[d] = a.Unit(a.Pick(&r.Spans[d], random.Uniform(rng)))
		}
	}
	return filled
}

// move takes u to the nearest point of the region that has these values on some axes, and reports whether it has found one.
func move(r *region.Region, u []float64, axes []int, values ...float64) bool {
	for i, d := range axes {
		u[d] = values[i]
	}
	if !r.Constrained() {
		return true
	}
	x := r.Place(u, axes...)
	if x != nil {
		r.Unit(u, x)
	}
	return x != nil
}
