package pursue

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/search"
)

// Trusted returns the run that the model of the costs ranks first among those that a domain allows, or nil if there is none.
//
// The best reading is often just the luckiest. Runs are ranked by their posterior mean plus one
// standard deviation, so that one which its neighbours or its repeats bear out comes first.
func Trusted(ctx context.Context, d *design.Domain, models *fits.Cache) (*ledger.Point, error) {
	runs := slices.DeleteFunc(models.Usable(), func(p ledger.Point) bool { return !d.Allows(&p) })
	if len(runs) == 0 {
		return nil, nil
	}
	m, err := models.Model(ctx, fits.Costs)
	if err != nil {
		return nil, err
	}
	first, err := rank(ctx, d.Region, m, runs)
	if err != nil || !fits.HasNeighbourhoods(d.Region, len(runs)) {
		return first, err
	}
	// What the whole model takes for noise may be detail that the runs nearby resolve.
	near := fits.Around(d.Region, runs, d.Region.Unit(nil, first.Coordinates), m.Lengths())
	if m, err = models.Local(ctx, near); err != nil || clueless(m) {
		return first, err
	}
	return rank(ctx, d.Region, m, near.Points)
}

// rank returns the first of some runs under a model.
func rank(ctx context.Context, r *region.Region, m *fits.Model, runs []ledger.Point) (*ledger.Point, error) {
	outlook, units := m.Outlook(), r.Units(ledger.Coordinates(runs))
	ceilings, err := list.InParts(ctx, units, outlook.Means)
	if err != nil {
		return nil, err
	}
	floats.Scale(-1, ceilings)
	const atATime = 8 * vec.Lanes
	best, err := search.Highest(ceilings, atATime, func(indices []int) ([]float64, error) {
		means, deviations, err := outlook.Predict(ctx, list.At(units, indices))
		floats.Add(means, deviations)
		floats.Scale(-1, means)
		return means, err
	})
	if err != nil {
		return nil, err
	}
	return &runs[best], nil
}
