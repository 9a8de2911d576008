package surrogate

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Outliers returns, in rising order, the indices of the few values of a Plain Model that stand far apart
// from the rest, as after a slip of the decimal point. One would swamp the fit. There are none if one of
// them can be predicted from the others: they are then a feature of the function, such as the one category that works.
func (m *Model) Outliers(ctx context.Context) ([]int, error) {
	suspects := farApart(m.results)
	if suspects == nil {
		return nil, nil
	}
	predicted, err := m.leaveOneOut(ctx)
	if err != nil {
		return nil, err
	}
	usual := median(m.values)
	for _, i := range suspects {
		if math.Abs(predicted[i]-m.values[i]) < math.Abs(predicted[i]-usual) {
			return nil, nil
		}
	}
	return suspects, nil
}

// SetAside tells m of an outlier that it was fitted without. That may yet be a real peak, so
// Errors allows for it wherever it is the nearest result.
func (m *Model) SetAside(point []float64, value float64) {
	m.aside = append(m.aside, point)
	m.misses = append(m.misses, math.Abs(value-m.Means([][]float64{point})[0]))
}

// Aside returns the points given to SetAside.
func (m *Model) Aside() [][]float64 { return m.aside }

// missAt returns by how much the mean misses the result nearest to x, if that was set aside, and otherwise 0.
func (m *Model) missAt(x []float64) float64 {
	if len(m.aside) == 0 {
		return 0
	}
	i, distance := m.nearest(m.aside, x)
	if _, other := m.nearest(m.points, x); other < distance {
		return 0
	}
	return m.misses[i]
}

// nearest returns the index of the point nearest to x, and its squared distance in lengthscales.
func (m *Model) nearest(points [][]float64, x []float64) (index int, least float64) {
	least = math.Inf(1)
	for i, p := range points {
		if square := m.config.Metric.SquareIn(m.lengths, p, x); square < least {
			index, least = i, square
		}
	}
	return index, least
}

func median(values []float64) float64 { return values[list.Ranked(values)[len(values)/2]] }

// farApart returns, in rising order, the indices of the few values that stand far apart from an otherwise
// even lot. A function that merely has a long tail has none: there the values thin out with no gap.
func farApart(values []float64) []int {
	const (
		rarity = 8 // at most one value in this many is an outlier
		gap    = 5 // an outlier is this many times as far from the median as any other value
		tail   = 8 // and no other is more than this many times as far as the typical one
	)
	n := len(values)
	if n < rarity {
		return nil
	}
	usual, distances := median(values), make([]float64, n)
	for i, y := range values {
		distances[i] = math.Abs(y/2 - usual/2)
	}
	order := list.Ranked(distances)
	for kept := n - n/rarity; kept < n; kept++ {
		farthest := distances[order[kept-1]]
		if farthest > 0 && farthest/tail <= distances[order[n/2]] && distances[order[kept]]/gap > farthest {
			return slices.Sorted(slices.Values(order[kept:]))
		}
	}
	return nil
}
