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
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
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
	Objective Objective
	Models    *fits.Cache
	Spacer    Spacer
	// Prior, if not nil, is the caller's belief about good regions. It fades as results come in.
	Prior acquire.Score
}

// enoughResults is how many a goal waits for, with so many parameters that vary.
func enoughResults(dim int) int { return min(2*dim+2, 10) }

// Ready reports whether there are enough results to go by.
func Ready(points *ledger.View, dim int) bool {
	y := ledger.Values(points.That(ledger.HasValue))
	return dim > 0 && len(y)+points.Count(ledger.Failed) >= enoughResults(dim) && len(y) > 0 && slices.Min(y) < slices.Max(y)
}

// A pursuit is the state of one batch.
type pursuit struct {
	goal   Goal
	batch  *design.Batch
	region *region.Region
	*plan
	safety *acquire.Safety // nil while no point has failed
	belief float64         // the power of the prior

	ceilings map[aim][]float64      // the last score of each point in the domain's list
	searches map[aim]*search.Search // those that serve several points
}

// Fill chooses the batch's points, each given those before it. The results must be Ready.
func (g Goal) Fill(ctx context.Context, b *design.Batch) error {
	p, err := g.begin(ctx, b)
	if err != nil {
		return err
	}
	const sharingPoints = 8 // climb from one set of starts, where scores are dear
	pending := b.Points.That(ledger.Pending)
	for i := range b.Size {
		if i%sharingPoints == 0 {
			p.searches = map[aim]*search.Search{}
		}
		if p.outlook, err = p.outlook.Await(ctx, p.region.Units(ledger.Coordinates(pending))); err != nil {
			return err
		}
		if err := b.Step(ctx, func() (ledger.Point, error) { return p.best(ctx) }, b.Hold); err != nil {
			return err
		}
		pending = b.Points.All()[b.Points.Len()-1:]
	}
	return nil
}

// begin fits the models and reserves the memory.
func (g Goal) begin(ctx context.Context, b *design.Batch) (p *pursuit, err error) {
	r, valued, failed := b.Domain.Region, b.Points.Count(ledger.HasValue), b.Points.That(ledger.Failed)
	p = &pursuit{goal: g, batch: b, region: r, ceilings: map[aim][]float64{}}
	p.belief = float64(enoughResults(len(r.Axes))) / float64(valued+len(failed))
	if len(failed) > 0 {
		success, err := g.Models.Model(ctx, fits.Success)
		if err != nil {
			return nil, err
		}
		leftOut, err := success.LeaveOneOut(ctx)
		if err != nil {
			return nil, err
		}
		p.safety = acquire.NewSafety(success.Means, leftOut[:valued])
	}
	if p.plan, err = g.Objective(ctx, b, g.Models); err != nil {
		return nil, err
	}
	growth := surrogate.BytesFor(b.FinalLen, len(r.Axes), g.Models.Host.Threads) - p.model.Bytes() // the outlook will hold every point
	b.Kept = growth + p.bytes + p.effort().Bytes(r.Parameters())
	if err := b.Reserve(ctx, 0); err != nil {
		return nil, err
	}
	p.outlook, err = p.outlook.Avoid(ctx, append(r.Units(ledger.Coordinates(failed)), p.model.Aside()...))
	return p, err
}
