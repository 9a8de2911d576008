package pursue

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// explore plans for a gain that the noise would not hide, anywhere in the domain.
func explore(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error) {
	m, err := models.Model(ctx, fits.Costs)
	if err != nil {
		return nil, err
	}
	p := improve(b, m, scope{}, m.Scatter())
	if hasBasins(b.Domain, m) {
		p.blur = acquire.Distinct // finer steps are for exploit
	}
	return p, nil
}

// exploit plans for any gain in one basin: the best, for a rank of 0, of those that the search has not closed in on yet.
// Until there are basins, the model of all the results serves.
func exploit(rank int) planner {
	return func(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error) {
		m, err := models.Model(ctx, fits.Costs)
		switch {
		case err != nil:
			return nil, err
		case !hasBasins(b.Domain, m) && rank == 0:
			return improve(b, m, scope{}, 0), nil
		case !hasBasins(b.Domain, m):
			return nil, nil
		}
		near, within, err := basin(ctx, b.Domain, m, models.Usable(), rank)
		if near == nil {
			return nil, err
		}
		if m, err = models.Local(ctx, near); err != nil {
			return nil, err
		}
		p := improve(b, m, within, 0)
		p.bytes = m.Bytes() // the cache does not count it
		return p, nil
	}
}

// hasBasins reports whether to search near good runs by models of their own. A short list has no finer scale to find.
func hasBasins(d *design.Domain, m *fits.Model) bool {
	numeric := slices.ContainsFunc(d.Region.Metric, func(a metric.Axis) bool { return !a.Categorical })
	return numeric && !d.Short() && fits.HasNeighbourhoods(d.Region, len(m.Points))
}

// basin returns the neighbourhood and the scope for exploit, or nil if there is none. A basin is the surroundings of the
// best run that is in no earlier one. It overwrites costs.
func basin(ctx context.Context, d *design.Domain, m *fits.Model, costs []ledger.Point, rank int) (*fits.Neighbourhood, scope, error) {
	const (
		reach = 0.1 // of a basin, along each axis
		most  = 32
		// A search has closed in once its box is this narrow. Only the best basin deserves the last digits.
		finest, fine = 2e-5, 0.01
	)
	r, within := d.Region, scope{}
	units := m.Places()
	for _, i := range list.Ranked(m.Expected()) {
		if !d.Allows(&m.Points[i]) || !within.holds(units[i]) {
			continue
		}
		near := fits.Around(r, costs, units[i], m.Lengths())
		if near == nil || len(within.closed) == most || ctx.Err() != nil {
			break
		}
		if near.Width > fine || near.Width > finest && within.closed == nil {
			if rank--; rank < 0 {
				within.box = near.Box
				return near, within, nil
			}
		}
		closed := region.BoxAround(units[i], slices.Repeat([]float64{reach}, len(r.Axes)))
		within.closed = append(within.closed, closed)
		costs = slices.DeleteFunc(costs, func(p ledger.Point) bool { return closed.Holds(r.Unit(nil, p.Coordinates)) })
	}
	return nil, scope{}, ctx.Err()
}

// confirm plans runs beside a result that is too good to take on trust.
func confirm(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error) {
	box := models.Unconfirmed(b.Domain.Allows)
	done := func() bool {
		return b.Points.Count(func(p *ledger.Point) bool { return box.Holds(b.Domain.Region.Unit(nil, p.Coordinates)) }) > fits.Witnesses
	}
	if box == nil || done() {
		return nil, nil
	}
	m, err := models.Model(ctx, fits.Costs)
	if err != nil {
		return nil, err
	}
	p := improve(b, m, scope{box: box}, 0)
	p.done, p.worthwhile, p.blur, p.clueless = done, math.Inf(-1), fits.WitnessReach/2, false
	return p, nil
}

// improve plans expected improvement, by a margin, on the incumbent. That is the lowest posterior mean among
// the runs that the search could have chosen: a better run elsewhere would leave it nothing to hope for.
func improve(b *design.Batch, m *fits.Model, within scope, margin float64) *plan {
	r, outlook := b.Domain.Region, m.Outlook()
	allows := func(p *ledger.Point) bool { return b.Domain.Allows(p) && within.holds(r.Unit(nil, p.Coordinates)) }
	p := &plan{model: m, scope: within, worthwhile: math.Log(m.LeastDoubt()), clueless: clueless(m), screened: true}

	units, means := m.Places(), m.Expected()
	incumbent := slices.Max(means) // where no run is allowed, any will improve
	const anchors = 4              // more than the incumbent, in case another basin is deeper
	for _, i := range list.Ranked(means) {
		if len(p.anchors) < anchors && allows(&m.Points[i]) {
			incumbent, p.anchors = min(incumbent, means[i]), append(p.anchors, units[i])
		}
	}
	p.onPending = func(pending *ledger.Point) {
		if mean := outlook.Means([][]float64{r.Unit(nil, pending.Coordinates)})[0]; mean < incumbent && allows(pending) {
			incumbent, p.unproven = mean, true
		}
	}
	margin = max(margin, m.Resolution())
	p.score = func(o *surrogate.Outlook) acquire.Score { return acquire.Improvement(o, incumbent-margin) }

	// Over this distance the function changes by about a tenth of the noise, so a nearer run would be a repeat in all but name.
	p.blur = min(math.Sqrt(m.Noise())/10, acquire.Distinct)
	starts := 768
	if box := within.box; box != nil {
		p.blur *= min(slices.Min(floats.SubTo(slices.Clone(box.Upper), box.Upper, box.Lower)), 1)
		starts /= 2
	}
	p.effort = func() search.Effort { // a score costs the square of the number of points
		const manyPoints, fewestStarts = 96, 96
		return search.Effort{Starts: min(max(starts*manyPoints/b.Points.Len(), fewestStarts), starts), Steps: 8}
	}
	return p
}

// clueless reports whether a model explains its values hardly better than noise would. Fitting a shape gains about so much by chance.
func clueless(m *fits.Model) bool { return m.Evidence() < 3 }
