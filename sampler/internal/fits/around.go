package fits

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Neighbourhood is the results nearest to a place, and a box that holds most of them.
type Neighbourhood struct {
	Points []ledger.Point // in order of id
	Box    *region.Box
	// Width is the mean of the box's, over the axes that are numbers.
	Width float64
}

// neighbours returns the size of a Neighbourhood: enough to fit a length to each axis.
func neighbours(r *region.Region) int { return min(max(6*len(r.Axes), 20), 96) }

// HasNeighbourhoods reports whether so many results are clearly more than one Neighbourhood.
func HasNeighbourhoods(r *region.Region, results int) bool { return 3*results >= 4*neighbours(r) }

// Around returns the Neighbourhood of a centre among some points, by distances in some lengths. It returns nil if they are too few.
func Around(r *region.Region, points []ledger.Point, centre, lengths []float64) *Neighbourhood {
	count := neighbours(r)
	if !HasNeighbourhoods(r, len(points)) {
		return nil
	}
	units := r.Units(ledger.Coordinates(points))
	nearest := list.Ranked(list.Map(units, func(u []float64) float64 { return r.Metric.SquareIn(lengths, u, centre) }))[:count]
	slices.Sort(nearest)
	reaches, mean := reaches(r, centre, list.At(units, nearest))
	return &Neighbourhood{list.At(points, nearest), region.BoxAround(centre, reaches), 2 * mean}
}

// Local fits the costs of a Neighbourhood alone, and does not keep the model. One stationary process cannot follow
// both a bowl and the ripples at its bottom, so this one has a shape of its own.
func (c *Cache) Local(ctx context.Context, n *Neighbourhood) (*Model, error) {
	config := c.goalConfig()
	config.Quick = len(c.screen().costs) > freshSearch
	for d := range c.set.Region.Axes {
		config.Extents = append(config.Extents, n.Box.Width(d))
	}
	return c.fresh(ctx, config, only(c.Usable(), n.Points), 0, nil)
}

// reaches returns, for each axis, the distance from the centre within which three quarters of the points lie, and the
// mean of those. It leaves the categories free.
func reaches(r *region.Region, centre []float64, points [][]float64) (all []float64, mean float64) {
	var numbers []float64
	for d, a := range r.Metric {
		gaps := list.Map(points, func(u []float64) float64 { return math.Abs(u[d] - centre[d]) })
		slices.Sort(gaps)
		if all = append(all, gaps[len(gaps)*3/4]); a.Categorical {
			all[d] = math.Inf(1)
		} else {
			numbers = append(numbers, all[d])
		}
	}
	mean = floats.Sum(numbers) / float64(max(len(numbers), 1))
	for d := range all {
		// Points that agree along an axis, as on a wall, must not pin the search there.
		const least = 1e-9
		all[d] = max(all[d], mean/10, r.Step(d, centre[d]), least)
	}
	return all, mean
}
