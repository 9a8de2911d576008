package dpp

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// logReductions scores points for MinError: by how much each would lower the mean of V over the draw's own
// domain, weighted as the draw is. That alone follows the weights only about as closely as Sample does, since one
// point serves all its neighbourhood. A small power of the point's own weight makes it closer.
func (d *Draw) logReductions(ctx context.Context, points []ledger.Point) ([]float64, error) {
	const power = 0.125
	density, err := d.density(ctx)
	if err != nil {
		return nil, err
	}
	scorer, err := d.scorer(ctx, density)
	if err != nil {
		return nil, err
	}
	if density.sites == nil && (d.Domain.Partial || d.Domain.Candidates || density.quality.Varies()) {
		if err := d.Reserve(ctx, posterior.SiteBytesFor(d.FinalLen, len(d.Domain.Region.Axes))); err != nil {
			return nil, err
		}
		sites, err := d.sites(ctx, density)
		if err != nil {
			return nil, err
		}
		density.sites = chol.NewProbes(sites)
	}
	reductions, err := scorer.Reductions(ctx, ledger.Coordinates(points), density.sites)
	if err != nil {
		return nil, err
	}
	scores, err := d.logWeights(ctx, density, points)
	if err != nil {
		return nil, err
	}
	for i, reduction := range reductions {
		scores[i] = power*scores[i] + math.Log(max(reduction, math.SmallestNonzeroFloat64))
	}
	return scores, nil
}

// A zoom is a posterior whose default lengthscale suits a small box, and not the whole space.
type zoom struct {
	gridPosterior
	seen int // how many of the points held it has been offered
}

// scorer returns the posterior to score by. The session's default lengthscale can be many times a trust region's
// width, and then favours close pairs. So there it takes the length that a session on the box alone would.
func (d *Draw) scorer(ctx context.Context, c *density) (posterior.Posterior, error) {
	r, l := d.Domain.Region, d.law
	if !d.Domain.Partial || !Fittable(l.Kernel) || len(l.Kernel.Lengthscales) > 0 {
		return d.posterior(), nil
	}
	size := l.gridSize(d.Points.Count(func(p *ledger.Point) bool { return r.Near(p.Coordinates, 0) }))
	k, length := l.axisKernel(d.sampler.posteriors[0].gridSize), l.defaultLength(size)
	lower, upper := r.Corners(r.Spans)
	shrinkage := 1.0
	for i, a := range r.Axes {
		if shorter := max(length*(upper[i]-lower[i]), shortestLength); !a.Categorical && lower[i] < upper[i] && shorter < k.Lengthscales[i] {
			shrinkage, k.Lengthscales[i] = min(shrinkage, shorter/k.Lengthscales[i]), shorter
		}
	}
	if shrinkage > 0.5 { // not worth a second factor
		c.useZoom(nil)
		return d.posterior(), nil
	}
	if c.zoom == nil || c.zoom.gridSize != size {
		p, err := posterior.New(posterior.Config{Region: r, Kernel: k, Noise: l.Noise, Host: d.sampler.host})
		if err != nil {
			return nil, err
		}
		c.useZoom(&zoom{gridPosterior: gridPosterior{p, size}})
	}
	for _, p := range d.Points.All()[c.zoom.seen:] {
		if r.Near(p.Coordinates, 1) {
			c.zoom.Append(p.Coordinates)
		}
	}
	c.zoom.seen = d.Points.Len()
	near := d.Points.Count(func(p *ledger.Point) bool { return r.Near(p.Coordinates, 1) })
	return c.zoom, d.Reserve(ctx, c.zoom.BytesFor(near, posterior.NeedProbes)-c.zoom.Bytes())
}

func (c *density) useZoom(z *zoom) {
	if z != c.zoom {
		c.zoom, c.sites = z, nil // sites serve one posterior
	}
}

// sites returns fixed points on the unit scale that follow the domain's weights times the quality.
func (d *Draw) sites(ctx context.Context, c *density) ([][]float64, error) {
	var units [][]float64
	var logWeights []float64
	var rng rand.PCG
	random.Seek(&rng, 0, 0)
	var err error
	switch {
	case d.Domain.Candidates:
		units = d.Domain.Region.Units(d.Domain.List)
		logWeights, err = d.listWeights(ctx, c)
	case c.quality.Varies(): // the points to be scored have been thinned, so the plain stage is there
		const mostTime = 1e8 // nanoseconds
		count := min(4*posterior.SiteCount, int(mostTime/c.plain.source.Nanoseconds())+64)
		var proposals []proposal.Proposal
		proposals, logWeights, err = c.plain.source.Weighted(ctx, &rng, count)
		units = d.Domain.Region.Units(ledger.Coordinates(list.Map(proposals, thinned)))
	}
	if err != nil {
		return nil, err
	}
	if len(units) == 0 {
		return d.Domain.Region.Spread(posterior.SiteCount), nil
	}
	table, sites := random.NewTable(logWeights), make([][]float64, posterior.SiteCount)
	random.Seek(&rng, 0, 1)
	for i := range sites {
		sites[i] = units[table.Draw(&rng)]
	}
	return sites, nil
}
