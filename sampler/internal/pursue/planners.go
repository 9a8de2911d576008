package pursue

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// surveyAll returns the panel of the models of all the results, and its survey of the runs that have every outcome.
func surveyAll(ctx context.Context, r *region.Region, outcomes []*fits.Cache) (*panel, *survey, error) {
	p, err := fitPanel(ctx, outcomes)
	if err != nil {
		return nil, nil, err
	}
	s, err := p.survey(ctx, r, fits.Known(fits.Complete(outcomes), p.models))
	return p, s, err
}

// explore plans for a gain that the noise would not hide, anywhere in the domain.
func explore(ctx context.Context, b *design.Batch, outcomes []*fits.Cache) (*plan, error) {
	all, runs, err := surveyAll(ctx, b.Domain.Region, outcomes)
	if err != nil {
		return nil, err
	}
	p, err := seek(ctx, b, all, runs, scope{}, widely)
	if hasBasins(b.Domain, all, runs) {
		p.blur = acquire.Distinct // finer steps are for exploit
	}
	return p, err
}

// exploit plans for any gain in one basin: the best, for a rank of 0, of those that the search has not closed in on yet.
// Until there are basins, the models of all the results serve.
func exploit(rank int) planner {
	return func(ctx context.Context, b *design.Batch, outcomes []*fits.Cache) (*plan, error) {
		r := b.Domain.Region
		all, runs, err := surveyAll(ctx, r, outcomes)
		switch {
		case err != nil:
			return nil, err
		case !hasBasins(b.Domain, all, runs) && rank == 0:
			return seek(ctx, b, all, runs, scope{}, closely)
		case !hasBasins(b.Domain, all, runs):
			return nil, nil
		}
		near, within, err := basin(ctx, b.Domain, runs, all.models[all.objectives[0].index].Lengths(), fits.Complete(outcomes), rank)
		if near == nil {
			return nil, err
		}
		models, bytes := slices.Clone(all.models), int64(0)
		for i, c := range outcomes {
			if least, most := c.Range(near.Points); !c.Objective() && (least == most || least >= c.Lower && most <= c.Upper) {
				continue // these alone do not show where the limit is crossed
			}
			if models[i], err = c.Local(ctx, near); err != nil {
				return nil, err
			}
			bytes += models[i].Bytes() // the cache does not count it
		}
		local := newPanel(models)
		if runs, err = local.survey(ctx, r, near.Points); err != nil {
			return nil, err
		}
		p, err := seek(ctx, b, local, runs, within, closely)
		p.bytes += bytes
		return p, err
	}
}

// hasBasins reports whether to search near good runs by models of their own. A short list has no finer
// scale to find, and a Pareto front lies in no one place.
func hasBasins(d *design.Domain, p *panel, s *survey) bool {
	numeric := slices.ContainsFunc(d.Region.Metric, func(a metric.Axis) bool { return !a.Categorical })
	return numeric && !d.Short() && len(p.objectives) == 1 && fits.HasNeighbourhoods(d.Region, len(s.runs))
}

// basin returns the neighbourhood and the scope for exploit, or nil if there is none. A basin is the surroundings of the
// best run that is in no earlier one. It picks the neighbourhood from usable, which it overwrites.
func basin(ctx context.Context, d *design.Domain, s *survey, lengths []float64, usable []ledger.Point, rank int) (*fits.Neighbourhood, scope, error) {
	const (
		reach = 0.1 // of a basin, along each axis
		most  = 32
		// A search has closed in once its box is this narrow. Only the best basin deserves the last digits.
		finest, fine = 2e-5, 0.01
	)
	r, within := d.Region, scope{}
	for _, i := range s.ranked() {
		if !d.Allows(&s.runs[i]) || !within.holds(s.units[i]) {
			continue
		}
		near := fits.Around(r, usable, s.units[i], lengths)
		if near == nil || len(within.closed) == most || ctx.Err() != nil {
			break
		}
		if near.Width > fine || near.Width > finest && within.closed == nil {
			if rank--; rank < 0 {
				within.box = near.Box
				return near, within, nil
			}
		}
		closed := region.BoxAround(s.units[i], slices.Repeat([]float64{reach}, len(r.Axes)))
		within.closed = append(within.closed, closed)
		usable = slices.DeleteFunc(usable, func(p ledger.Point) bool { return closed.Holds(r.Unit(nil, p.Coordinates)) })
	}
	return nil, scope{}, ctx.Err()
}

// confirm plans runs beside a result that is too good to take on trust.
func confirm(ctx context.Context, b *design.Batch, outcomes []*fits.Cache) (*plan, error) {
	r := b.Domain.Region
	for _, c := range outcomes {
		box := c.Unconfirmed(b.Domain.Allows)
		done := func() bool {
			return b.Points.Count(func(p *ledger.Point) bool { return box.Holds(r.Unit(nil, p.Coordinates)) }) > fits.Witnesses
		}
		if box == nil || done() {
			continue
		}
		all, runs, err := surveyAll(ctx, r, outcomes)
		if err != nil {
			return nil, err
		}
		p, err := seek(ctx, b, all, runs, scope{box: box}, closely)
		p.done, p.worthwhile, p.blur, p.clueless = done, math.Inf(-1), fits.WitnessReach/2, false
		return p, err
	}
	return nil, nil
}
