package pursue

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/pareto"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/search"
)

// Trusted returns the runs to recommend, among those that a domain allows and that have a result for each of some
// outcomes. They are those that meet the limits and that no other beats or, if none meets them, the nearest.
//
// The best reading is often just the luckiest. Runs are compared by their posterior mean plus one
// standard deviation, so that one which its neighbours or its repeats bear out comes first.
func Trusted(ctx context.Context, d *design.Domain, outcomes []*fits.Cache) ([]ledger.Point, error) {
	runs := slices.DeleteFunc(fits.Complete(outcomes), func(p ledger.Point) bool { return !d.Allows(&p) })
	if len(runs) == 0 {
		return nil, nil
	}
	runs, err := withoutSlips(ctx, d.Region, outcomes, runs)
	if err != nil {
		return nil, err
	}
	p, err := fitPanel(ctx, outcomes)
	if err != nil {
		return nil, err
	}
	switch runs, err = p.acceptable(ctx, d.Region, outcomes, runs); {
	case err != nil:
		return nil, err
	case len(p.objectives) == 0:
		return onePerPlace(d.Region, runs), nil
	case len(p.objectives) > 1:
		return p.front(ctx, d.Region, runs)
	}
	o := p.objectives[0]
	first, err := p.first(ctx, d.Region, runs)
	if err != nil || !fits.HasNeighbourhoods(d.Region, len(runs)) {
		return first, err
	}
	// What the whole model takes for noise may be detail that the runs nearby resolve.
	near := fits.Around(d.Region, runs, d.Region.Unit(nil, first[0].Coordinates), p.models[o.index].Lengths())
	m, err := outcomes[o.index].Local(ctx, near)
	if err != nil || clueless(m) {
		return first, err
	}
	return newPanel([]*fits.Model{m}).first(ctx, d.Region, near.Points)
}

// withoutSlips leaves out the runs that meet a limit only by an outlier, unless no other run meets the limits.
func withoutSlips(ctx context.Context, r *region.Region, outcomes []*fits.Cache, runs []ledger.Point) ([]ledger.Point, error) {
	sound := slices.Clone(runs)
	for _, c := range outcomes {
		if !c.Limited() {
			continue
		}
		m, err := c.Model(ctx, fits.UsualValues)
		if err != nil {
			return nil, err
		}
		for i, mean := range m.Means(r.Units(ledger.Coordinates(m.LeftOut))) {
			if mean < c.Lower || mean > c.Upper {
				sound = slices.DeleteFunc(sound, func(p ledger.Point) bool { return p.ID == m.LeftOut[i].ID })
			}
		}
	}
	if slices.ContainsFunc(sound, func(run ledger.Point) bool { return meetsAll(outcomes, &run) }) {
		return sound, nil
	}
	return runs, nil
}

func meetsAll(outcomes []*fits.Cache, run *ledger.Point) bool {
	return !slices.ContainsFunc(outcomes, func(c *fits.Cache) bool { return !c.Meets(run) })
}

func onePerPlace(r *region.Region, runs []ledger.Point) []ledger.Point {
	seen := map[uint64]bool{}
	return slices.DeleteFunc(runs, func(p ledger.Point) bool {
		key := r.Key(p.Coordinates)
		repeated := seen[key]
		seen[key] = true
		return repeated
	})
}

// acceptable returns the runs whose results meet the limits, less those that the models put down to luck, unless
// that is all of them. If there is none, it returns the nearest.
func (p *panel) acceptable(ctx context.Context, r *region.Region, outcomes []*fits.Cache, runs []ledger.Point) ([]ledger.Point, error) {
	if len(p.limits) == 0 {
		return runs, nil
	}
	s, err := p.survey(ctx, r, runs)
	if err != nil {
		return nil, err
	}
	meeting, missing := s.split(func(int) bool { return true })
	if len(meeting) > 0 {
		return list.At(runs, meeting), nil
	}
	lucky := slices.DeleteFunc(slices.Clone(runs), func(run ledger.Point) bool { return !meetsAll(outcomes, &run) })
	if len(lucky) > 0 {
		return lucky, nil
	}
	return list.At(runs, missing[:1]), nil
}

// first returns the one best of some runs, for a panel of one objective.
func (p *panel) first(ctx context.Context, r *region.Region, runs []ledger.Point) ([]ledger.Point, error) {
	o := p.objectives[0]
	outlook, units := p.models[o.index].Outlook(), r.Units(ledger.Coordinates(runs))
	means, err := list.InParts(ctx, units, outlook.Means)
	if err != nil {
		return nil, err
	}
	const atATime = 8 * vec.Lanes
	best, err := search.Highest(list.Map(means, func(y float64) float64 { return -o.cost(y) }), atATime, func(indices []int) ([]float64, error) {
		scores, deviations, err := outlook.Predict(ctx, list.At(units, indices))
		for i, sd := range deviations {
			scores[i] = -(o.cost(scores[i]) + sd)
		}
		return scores, err
	})
	if err != nil {
		return nil, err
	}
	return runs[best : best+1], nil
}

// front returns the Pareto front of some runs.
func (p *panel) front(ctx context.Context, r *region.Region, runs []ledger.Point) ([]ledger.Point, error) {
	units := r.Units(ledger.Coordinates(runs))
	// For each run and objective: the cautious cost, the same with as much doubt again, and the cost that was measured.
	cautious, doubtful, measured := make([][]float64, len(runs)), make([][]float64, len(runs)), make([][]float64, len(runs))
	for _, o := range p.objectives {
		m := p.models[o.index]
		means, deviations, err := m.Outlook().Predict(ctx, units)
		if err != nil {
			return nil, err
		}
		for i, sd := range deviations {
			result, _ := runs[i].Result(m.Of.Name)
			cost := o.cost(means[i]) + sd
			cautious[i], doubtful[i] = append(cautious[i], cost), append(doubtful[i], cost+sd)
			measured[i] = append(measured[i], m.Of.Cost(result))
		}
	}
	front, _ := pareto.Front(cautious, list.Indices(len(runs)))
	// Where results tie, as the prices of two runs may, the models' small errors would let the worse run stay.
	beaten := func(i int) bool {
		return ctx.Err() != nil || slices.ContainsFunc(front, func(j int) bool {
			return pareto.Dominates(measured[j], measured[i]) && !slices.Equal(measured[j], measured[i]) && pareto.Dominates(cautious[j], doubtful[i])
		})
	}
	return list.At(runs, slices.DeleteFunc(slices.Clone(front), beaten)), ctx.Err()
}
