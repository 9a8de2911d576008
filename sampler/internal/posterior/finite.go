package posterior

import (
	"context"
	"slices"
	"sync"

	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// finite is the Posterior of a kernel with F features, which takes memory of the order of F².
//
// A lowrank.Model cannot forget a point, so a removal starts it again. The checkpoint makes that
// cheap where removals keep to the last few points, as those of a joint batch do.
type finite struct {
	cfg  Config
	rank int
	// The features may take seconds to build, so these wait until they are first called.
	features           func() (*lowrank.Features, error)
	approximationError func() (float64, bool)

	points [][]float64
	epoch  int

	// Each is nil, or the model of the first so many points.
	model, checkpoint *lowrank.Model
	checkpointAt      int // how many points the checkpoint should have when the model next starts
}

func newFinite(cfg Config) (Posterior, error) {
	rank, err := lowrank.Rank(cfg.Kernel, len(cfg.Region.Axes))
	if err != nil {
		return nil, err
	}
	p := &finite{cfg: cfg, rank: rank}
	p.features = sync.OnceValues(func() (*lowrank.Features, error) { return lowrank.NewFeatures(cfg.Kernel, len(cfg.Region.Axes)) })
	p.approximationError = sync.OnceValues(func() (float64, bool) {
		f, err := p.features()
		if err != nil {
			return 0, false // every query reports it
		}
		return f.ApproximationError(), true
	})
	return p, nil
}

func (p *finite) Append(x []float64) { p.points = append(p.points, x) }

func (p *finite) Remove(indices ...int) {
	if len(indices) > 0 {
		p.points = list.Without(p.points, indices)
		p.forgetFrom(indices[0])
	}
}

func (p *finite) Mark() (undo func()) {
	n := len(p.points)
	return func() {
		p.points = slices.Delete(p.points, n, len(p.points))
		p.forgetFrom(n)
	}
}

// forgetFrom drops the models that have seen the point at index.
func (p *finite) forgetFrom(index int) {
	p.epoch++
	p.checkpointAt = min(p.checkpointAt, index)
	if p.model != nil && index < p.model.Len() {
		p.model, p.checkpointAt = nil, index
	}
	if p.checkpoint != nil && index < p.checkpoint.Len() {
		p.checkpoint = nil
	}
}

func (p *finite) Epoch() int { return p.epoch }

func (p *finite) Worn() bool { return false }

// current returns the model of the present points.
func (p *finite) current(ctx context.Context) (_ *lowrank.Model, err error) {
	if p.model == nil && p.checkpointAt > 0 {
		if p.checkpoint, err = p.extend(ctx, p.checkpoint, p.points[:p.checkpointAt]); err != nil {
			return nil, err
		}
		p.model = p.checkpoint.Clone()
	}
	p.model, err = p.extend(ctx, p.model, p.points)
	return p.model, err
}

// extend takes a model of the first few points, or nil, to all of them. If it is
// cancelled, it returns the model as far as it has got.
func (p *finite) extend(ctx context.Context, m *lowrank.Model, points [][]float64) (*lowrank.Model, error) {
	if m == nil {
		f, err := p.features()
		if err != nil {
			return nil, unsupported(ctx, err)
		}
		m = lowrank.New(f, p.cfg.Noise)
	}
	for _, x := range points[m.Len():] {
		if err := ctx.Err(); err != nil {
			return m, err
		}
		m.Append(p.cfg.Region.Unit(nil, x))
	}
	return m, nil
}

// each evaluates a function of the current model at points on the unit scale.
func (p *finite) each(ctx context.Context, units [][]float64, at func(*lowrank.Model, []float64) float64) ([]float64, error) {
	m, err := p.current(ctx)
	if err != nil {
		return nil, err
	}
	out := make([]float64, len(units))
	for i, u := range units {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		out[i] = at(m, u)
	}
	return out, nil
}

func (p *finite) Variances(ctx context.Context, points [][]float64) ([]float64, error) {
	return p.each(ctx, p.cfg.Region.Units(points), (*lowrank.Model).Variance)
}

func (p *finite) VarianceCost() float64 { return lowrank.VarianceCost(p.rank, len(p.cfg.Region.Axes)) }

func (p *finite) Reductions(ctx context.Context, points [][]float64, over *chol.Probes) ([]float64, error) {
	if over == nil {
		return p.each(ctx, p.cfg.Region.Units(points), (*lowrank.Model).Reduction)
	}
	m, err := p.current(ctx)
	if err != nil {
		return nil, err
	}
	return m.Reductions(ctx, p.cfg.Region.Units(points), over.Points)
}

func (p *finite) MeanVariance(ctx context.Context, accuracy Accuracy) (float64, error) {
	if accuracy != Rough {
		return closedMeanVariance(ctx, p, p.cfg.Region)
	}
	variances, err := p.each(ctx, p.cfg.Region.Spread(2), (*lowrank.Model).Variance)
	return stat.Mean(variances, nil), err
}

func (p *finite) ClosedForm(ctx context.Context, box *region.Region) (ClosedForm, error) {
	m, err := p.current(ctx)
	return ClosedForm{m, box}, err
}

func (p *finite) Mean(ctx context.Context, e Evidence) (Mean, error) {
	m, err := p.current(ctx)
	if err != nil {
		return nil, err
	}
	p.checkpoint = nil
	return m.Mean(ctx, p.cfg.Region.Units(e.Points), e.Values)
}

func (p *finite) Quadrature(ctx context.Context, e Evidence) (weights []float64, variance float64, err error) {
	var m *lowrank.Model
	if len(e.Points) == len(p.points) {
		m, err = p.current(ctx)
	} else {
		p.checkpoint = nil // before a second model takes its room
		m, err = p.extend(ctx, nil, e.Points)
	}
	if err != nil {
		return nil, 0, err
	}
	p.checkpoint = nil
	weights, variance = m.Quadrature(p.cfg.Region.Units(e.Points))
	return weights, variance, nil
}

func (p *finite) Rank() int { return p.rank }

func (p *finite) ApproximationError() (float64, bool) {
	if p.cfg.Kernel.Base == kernels.Default {
		return 0, false
	}
	return p.approximationError()
}

func (p *finite) Bytes() int64 { return p.model.Bytes() + p.checkpoint.OwnBytes() }

// BytesFor allows for the model and for a second one: the checkpoint, or the scratch space of
// Mean or Quadrature. Those drop the checkpoint, whose rebuilding costs no more than they do.
func (p *finite) BytesFor(int, Needs) int64 {
	return 2 * lowrank.BytesFor(p.rank, len(p.cfg.Region.Axes))
}

func (p *finite) Shed() {
	p.model, p.checkpoint = nil, nil
	p.epoch++
}
