// Package pursue fills a batch for a goal. Each point is the best that a search finds by an acquisition
// function, under a surrogate that awaits the points before it.
package pursue

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Spacer knows where the points held leave gaps, whatever their results.
type Spacer interface {
	// Variances returns V at each point.
	Variances(ctx context.Context, points [][]float64) ([]float64, error)
	// WithVariance fills in V for a point.
	WithVariance(ctx context.Context, p ledger.Point) (ledger.Point, error)
	// Sample draws a free point of the batch's domain, or says why it cannot.
	Sample(ctx context.Context) (ledger.Point, error)
}

// A Goal is what a batch is for, and what it may draw on.
type Goal struct {
	Models *fits.Set
	Spacer Spacer
	// Prior, if not nil, is the caller's belief about good regions. It fades as results come in.
	Prior acquire.Score
	// Replicates lets a point that is held be chosen again.
	Replicates bool
}

// enoughResults is how many a goal waits for, with so many parameters that vary.
func enoughResults(dim int) int { return min(2*dim+2, 10) }

// Ready reports whether there are enough results to go by.
func Ready(models *fits.Set) bool {
	dim, points := len(models.Region.Axes), models.Points
	return dim > 0 && len(models.Steering()) > 0 && points.Len()-points.Count(ledger.Pending) >= enoughResults(dim)
}

// A pursuit is the state of one batch.
type pursuit struct {
	goal     Goal
	strategy *strategy
	batch    *design.Batch
	region   *region.Region
	outcomes []*fits.Cache  // those to go by
	blind    bool           // whether those tell only a part of the story, so that every other point fills a gap
	partial  []ledger.Point // runs that await some of those
	pending  []ledger.Point // the batch's own points too
	apart    *acquire.Apart
	safety   *acquire.Safety // nil while no trial has failed
	failed   [][]float64     // where they have, on the unit scale
	belief   float64         // the power of the prior

	seekers map[*planner]*seeker // by planner, once it has been asked; nil if it had nothing to offer
}

// Fill chooses the batch's points, each given those before it. The results must be Ready.
func (g Goal) Fill(ctx context.Context, b *design.Batch) error {
	p, err := g.begin(ctx, b)
	if err != nil {
		return err
	}
	for range b.Size {
		if err := b.Step(ctx, func() (ledger.Point, error) { return p.next(ctx) }, b.Hold); err != nil {
			return err
		}
		p.await(b.Points.All()[b.Points.Len()-1])
	}
	return nil
}

func (g Goal) begin(ctx context.Context, b *design.Batch) (*pursuit, error) {
	r, results := b.Domain.Region, b.Points.That(func(p *ledger.Point) bool { return !ledger.Pending(p) })
	p := &pursuit{goal: g, batch: b, region: r, outcomes: g.Models.Steering(), blind: g.Models.Blind(), seekers: map[*planner]*seeker{}}
	if p.strategy = &optimizing; p.outcomes[0].Learn {
		p.strategy = &learning
	}
	p.belief = float64(enoughResults(len(r.Axes))) / float64(len(results))
	p.apart = acquire.NewApart(r.Metric, r.Units(ledger.Coordinates(results)))
	p.partial, _ = g.Models.Partial()
	for _, run := range p.partial {
		p.apart.Await(r.Unit(nil, run.Coordinates))
	}
	for _, point := range b.Points.That(ledger.Pending) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		p.await(point)
	}
	success, err := g.Models.Success(ctx)
	if success == nil {
		return p, err
	}
	leftOut, err := success.LeaveOneOut(ctx)
	if err != nil {
		return nil, err
	}
	var good []float64
	for i, point := range success.Points {
		if point.Value > 0 {
			good = append(good, leftOut[i])
		} else {
			p.failed = append(p.failed, r.Unit(nil, point.Coordinates))
		}
	}
	p.safety = acquire.NewSafety(success.Means, good)
	return p, nil
}

func (p *pursuit) await(point ledger.Point) {
	p.pending = append(p.pending, point)
	p.apart.Await(p.region.Unit(nil, point.Coordinates))
}

// next returns the next point: the best of the first planner that finds one worth a run. Whose turn it
// is follows the number of points, so that single draws alternate as those of a batch do.
func (p *pursuit) next(ctx context.Context) (ledger.Point, error) {
	o, turn := p.strategy, p.batch.Points.Len()
	var order []*planner
	first := turn % len(o.turns)
	for _, group := range slices.Concat([][]planner{o.urgent}, o.turns[first:], o.turns[:first]) {
		for i := range group {
			order = append(order, &group[i])
		}
	}
	for _, planner := range order {
		s, err := p.seeker(ctx, planner)
		if err != nil {
			return ledger.Point{}, err
		}
		if s == nil || s.done != nil && s.done() || (s.clueless || p.blind) && p.exploitsNow() {
			continue
		}
		if c, err := s.best(ctx, aim{caution: acquire.Careful}); err != nil || c.worth {
			return p.withVariance(ctx, c.Point, err)
		}
	}
	return p.lastResort(ctx)
}

// exploitsNow reports whether this is one of every other point, which optimizing gives to exploit first.
func (p *pursuit) exploitsNow() bool { return p.batch.Points.Len()%2 == 1 }

// lastResort returns a point for when no model sees a gain on safe ground. Now and then that is one nearer to the
// failures. Otherwise it is far from the others, since the models may have missed something.
func (p *pursuit) lastResort(ctx context.Context) (ledger.Point, error) {
	s, err := p.seeker(ctx, &p.strategy.turns[0][0])
	if err != nil {
		return ledger.Point{}, err
	}
	const rarity = 8 // about half of such runs fail
	if p.safety != nil && !s.clueless && p.batch.Points.Len()%rarity == 0 {
		if c, err := s.best(ctx, aim{caution: acquire.Bold}); err != nil || c.worth {
			return p.withVariance(ctx, c.Point, err)
		}
	}
	c, err := s.best(ctx, aim{acquire.Careful, true})
	switch {
	case err != nil || c.Coordinates != nil:
		return p.withVariance(ctx, c.Point, err)
	case p.batch.Domain.Short():
		return ledger.Point{}, design.ErrExhausted
	}
	return p.goal.Spacer.Sample(ctx) // the search has missed the region's last free points
}

func (p *pursuit) withVariance(ctx context.Context, point ledger.Point, err error) (ledger.Point, error) {
	if err != nil {
		return point, err
	}
	return p.goal.Spacer.WithVariance(ctx, point)
}

// seeker returns that of a planner, which awaits all the pending points.
func (p *pursuit) seeker(ctx context.Context, planner *planner) (*seeker, error) {
	s, asked := p.seekers[planner]
	if !asked {
		plan, err := (*planner)(ctx, p.batch, p.outcomes)
		if err == nil && plan != nil {
			s, err = p.newSeeker(ctx, plan)
		}
		if err != nil {
			return nil, err
		}
		p.seekers[planner] = s
	}
	if s == nil {
		return nil, nil
	}
	return s, s.catchUp(ctx)
}
