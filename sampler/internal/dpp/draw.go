package dpp

import (
	"context"

	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// A Draw fills one batch.
type Draw struct {
	*design.Batch
	sampler *Sampler
	law     *Law
	cache   *density
	initial []gridPosterior // the posteriors to return to if the batch fails

	// provisional has the points of a joint batch while its sweeps may still replace them. The
	// posteriors hold them, after the ledger's points.
	provisional ledger.Ledger
	// lastingRows, if not 0, is the number of the ledger's points. Proposals are then solved against
	// those alone, in bulk, and stay valid while provisional points come and go.
	lastingRows int
	// method is the first that the next point tries. Only a joint batch skips those that have failed.
	method int
}

// NewDraw prepares to fill a batch. It computes nothing yet.
func (s *Sampler) NewDraw(b *design.Batch) *Draw {
	d := &Draw{Batch: b, sampler: s, law: s.law, cache: &s.density, initial: s.posteriors}
	if !b.Domain.Whole {
		d.cache = new(density)
	}
	return d
}

// Fill chooses the batch's points by the law's selection.
func (d *Draw) Fill(ctx context.Context) error { return d.law.selector.batch(d, ctx, d.Size) }

// Sample draws one point from the density, and does not hold it.
func (d *Draw) Sample(ctx context.Context) (ledger.Point, error) {
	p, err := d.sample(ctx, 1)
	return p.Point, err
}

// Variances returns V at each point.
func (d *Draw) Variances(ctx context.Context, points [][]float64) ([]float64, error) {
	return d.posterior().Variances(ctx, points)
}

// WithVariance fills in V for a point that was chosen, not drawn.
func (d *Draw) WithVariance(ctx context.Context, p ledger.Point) (ledger.Point, error) {
	variances, err := d.Variances(ctx, [][]float64{p.Coordinates})
	if err == nil {
		p.Variance = variances[0]
	}
	return p, err
}

// Bytes returns the memory that the draw holds beside that of its Sampler.
func (d *Draw) Bytes() int64 {
	if d.Domain.Whole {
		return 0
	}
	return d.Domain.Bytes() + d.cache.bytes()
}

func (d *Draw) posterior() posterior.Posterior { return d.sampler.Posterior() }

func (d *Draw) holds(x []float64) bool { return d.Points.Holds(x) || d.provisional.Holds(x) }

// A pick is a point that an engine has drawn, with V in its Variance.
type pick struct {
	ledger.Point
	// stage, if not nil, has just accepted the point, and so has its row of the Cholesky factor.
	stage *stage
}

// next chooses a point and passes it to hold. It may prepare the proposals of `ahead` draws at
// once, which affects only the speed.
func (d *Draw) next(ctx context.Context, ahead int, hold func(ledger.Point)) error {
	return d.Step(ctx, func() (ledger.Point, error) {
		p, err := d.choose(ctx, ahead)
		if p.stage != nil {
			p.stage.exact.Accept(&p.stage.queue)
		}
		return p.Point, err
	}, hold)
}
