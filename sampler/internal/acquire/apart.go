package acquire

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/metric"
)

// Apart keeps the points of a batch from piling up. A model that sees noise gains from a second run beside the
// first, so awaiting one does not clear its surroundings. But a user who wants replicates can ask for them.
//
// Distances here are the largest difference in one parameter, as a share of its range.
type Apart struct {
	metric  metric.Metric
	results [][]float64 // in order of their first coordinate
	pending [][]float64
	radii   []float64 // one for each pending point
}

// Distinct is a distance that any experimenter can tell apart.
const Distinct = 0.01

// NewApart takes the places that have a result, and sorts them. They must have an axis.
func NewApart(m metric.Metric, results [][]float64) *Apart {
	slices.SortFunc(results, func(u, v []float64) int { return cmp.Compare(u[0], v[0]) })
	return &Apart{metric: m, results: results}
}

// Await clears the surroundings of a pending point, in proportion to its distance from the nearest result.
// So the rule has no scale, and does not stop a search from closing in.
func (a *Apart) Await(point []float64) {
	const share = 0.15 // of that distance; it is all of it up to Distinct
	nearest := 1.0
	for _, r := range a.results {
		if distance, _ := a.metric.Within(nearest, r, point); distance > 0 {
			nearest = distance
		}
	}
	a.pending, a.radii = append(a.pending, point), append(a.radii, max(share*nearest, min(nearest, Distinct)))
}

// Score is next to nothing at a point that is too near a pending one, or within blur of any, and 1 elsewhere.
// That leaves exact repeats to the caller.
func (a *Apart) Score(blur float64) Score {
	return func(ctx context.Context, points [][]float64) ([]float64, error) {
		return list.InParts(ctx, points, func(part [][]float64) []float64 {
			return list.Map(part, func(x []float64) float64 { return tooNear * a.overlap(x, blur) })
		})
	}
}

// Room is the distance from the nearest other result or pending point. Unlike the others here, it is Euclidean.
// A place that has been run keeps a small share of that, which falls with each repeat.
func (a *Apart) Room() Score {
	const repeatShare = 0.1
	room := func(x []float64) float64 {
		least, runs := float64(len(x)), 0.0
		for _, others := range [][][]float64{a.results, a.pending} {
			for _, other := range others {
				if square := a.metric.Square(x, other); square > 0 {
					least = min(least, square)
				} else {
					runs++
				}
			}
		}
		if runs > 0 {
			return math.Sqrt(least) * repeatShare / (runs * runs)
		}
		return math.Sqrt(least)
	}
	return Of(func(ctx context.Context, points [][]float64) ([]float64, error) {
		return list.InParts(ctx, points, func(part [][]float64) []float64 { return list.Map(part, room) })
	})
}

// tooNear is worse than any risk.
const tooNear = 1e60 * ruledOut

// TooNear reports whether a score has such a factor.
func TooNear(score float64) bool { return score < 1e30*ruledOut }

// overlap returns how far x is within the clearing of another point, from 0 outside to 1 at its centre.
func (a *Apart) overlap(x []float64, blur float64) (most float64) {
	from := func(edge float64) int {
		i, _ := slices.BinarySearchFunc(a.results, edge, func(u []float64, edge float64) int { return cmp.Compare(u[0], edge) })
		return i
	}
	for i, others := range [][][]float64{a.results[from(x[0]-2*blur):from(x[0]+2*blur)], a.pending} {
		for j, other := range others {
			radius := blur
			if i == 1 {
				radius = max(blur, a.radii[j])
			}
			switch distance, near := a.metric.Within(radius, x, other); {
			case near && distance == 0:
				return 0
			case near:
				most = max(most, 1-distance/radius)
			}
		}
	}
	return most
}
