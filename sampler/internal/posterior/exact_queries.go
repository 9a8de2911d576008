package posterior

import (
	"context"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/quadrature"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// Kernel returns the kernel of the Factor.
func (p *Exact) Kernel() *stationary.Kernel { return p.kernel }

// Rank implements Posterior.
func (p *Exact) Rank() int { return 0 }

// ApproximationError implements Posterior.
func (p *Exact) ApproximationError() (float64, bool) { return 0, false }

// Variances implements Posterior.
func (p *Exact) Variances(ctx context.Context, points [][]float64) ([]float64, error) {
	f, err := p.Factor(ctx)
	if err != nil {
		return nil, err
	}
	return f.Variances(ctx, f.Len(), p.cfg.Region.Units(points))
}

// VarianceCost implements Posterior.
func (p *Exact) VarianceCost() float64 {
	n := float64(p.len())
	return 200 + n*p.kernel.Cost() + n*n/20
}

// MeanVariance implements Posterior. After an Append, it costs O(N) for each fixed point.
func (p *Exact) MeanVariance(ctx context.Context, accuracy Accuracy) (float64, error) {
	if accuracy == Closed {
		return closedMeanVariance(ctx, p, p.cfg.Region)
	}
	f, probes, err := p.probed(ctx, accuracy)
	if err != nil {
		return 0, err
	}
	return probes.MeanVariance(ctx, f)
}

// Reductions implements Posterior. Over the region, it takes the Probed mean.
func (p *Exact) Reductions(ctx context.Context, points [][]float64, over *chol.Probes) (_ []float64, err error) {
	var f *chol.Factor
	if over == nil {
		f, over, err = p.probed(ctx, Probed)
	} else {
		f, err = p.Factor(ctx)
	}
	if err != nil {
		return nil, err
	}
	return over.Reductions(ctx, f, p.cfg.Region.Units(points))
}

// probed returns the factor, and the fixed points of a Rough or a Probed mean.
func (p *Exact) probed(ctx context.Context, accuracy Accuracy) (*chol.Factor, *chol.Probes, error) {
	f, err := p.Factor(ctx)
	if err != nil {
		return nil, nil, err
	}
	if accuracy == Rough {
		if p.fewProbes == nil {
			p.fewProbes = chol.NewProbes(p.cfg.Region.Spread(vec.Lanes))
		}
		return f, p.fewProbes, nil
	}
	if p.probes == nil {
		if err := p.reserve(ctx, NeedProbes); err != nil {
			return nil, nil, err
		}
		p.probes = chol.NewProbes(p.cfg.Region.Spread(SiteCount))
	}
	return f, p.probes, nil
}

// ClosedForm implements Posterior.
func (p *Exact) ClosedForm(ctx context.Context, box *region.Region) (ClosedForm, error) {
	m, err := p.currentInverse(ctx, box)
	return ClosedForm{m, box}, err
}

// Mean implements Posterior. It is a *chol.Mean.
func (p *Exact) Mean(ctx context.Context, e Evidence) (Mean, error) {
	f, err := p.factorOf(ctx, e)
	if err != nil {
		return nil, err
	}
	return f.Mean(e.Values), nil
}

// factorOf returns the factor of the evidence's points, as if they had been appended afresh.
func (p *Exact) factorOf(ctx context.Context, e Evidence) (*chol.Factor, error) {
	if len(e.IDs) == p.len() && p.removals == 0 {
		return p.Factor(ctx)
	}
	f := p.valued
	if len(e.IDs) > f.Len() {
		if err := p.cfg.Reserve(ctx, chol.BytesFor(len(e.IDs), p.kernel.Dim(), 0)-f.Bytes()); err != nil {
			return nil, err
		}
	}
	kept := 0
	for kept < min(len(e.IDs), f.Len()) && e.IDs[kept] == p.valuedIDs[kept] {
		kept++
	}
	f.Truncate(kept)
	f.Threads, p.valuedIDs = p.cfg.Threads, e.IDs
	return f, f.Append(ctx, p.cfg.Region.Units(e.Points[kept:]))
}

// Quadrature implements Posterior.
func (p *Exact) Quadrature(ctx context.Context, e Evidence) (weights []float64, variance float64, err error) {
	if err := p.reserveQuadrature(ctx, e); err != nil {
		return nil, 0, err
	}
	k := p.cfg.Kernel
	weights, variance, err = quadrature.Bayesian(ctx, k.Family, k.Lengthscales, p.cfg.Noise, p.cfg.Region.Units(e.Points))
	return weights, variance, unsupported(ctx, err)
}

// IntegrateSquare returns the integral of the squared Mean over the unit cube, and its variance,
// as quadrature.WSABI defines them. It needs what ClosedForm needs.
func (p *Exact) IntegrateSquare(ctx context.Context, e Evidence) (estimate, variance float64, err error) {
	if err := p.reserveQuadrature(ctx, e); err != nil {
		return 0, 0, err
	}
	k := p.cfg.Kernel
	estimate, variance, err = quadrature.WSABI(ctx, k.Family, k.Lengthscales, p.cfg.Noise, p.cfg.Region.Units(e.Points), e.Values)
	return estimate, variance, unsupported(ctx, err)
}

// reserveQuadrature announces a few triangles of double-double numbers, which is also what the
// inverse-CDF engine holds in two dimensions.
func (p *Exact) reserveQuadrature(ctx context.Context, e Evidence) error {
	return p.cfg.Reserve(ctx, invcdf.BytesFor(len(e.Points), 2, true))
}
