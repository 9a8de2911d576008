package dpp

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
)

// A density is what draws from one domain have worked out about q·V. It is only a cache. It stays
// true while points without values are added, and is replaced once its version is out of date.
type density struct {
	version   version
	quality   proposal.Quality
	plain     *stage
	envelopes [len(envelopeWork)]*stage
	// For each point of the domain's list: the logarithm of its weight times its quality, and the most that V can be.
	logWeights, variances []float64
	sites                 *chol.Probes // for MinError, unless the draw is uniform over the whole space
	zoom                  *zoom        // for MinError in a small box
}

// A version names all that a density rests on.
type version struct {
	law       *Law
	posterior posterior.Posterior
	epoch     int
}

// A stage is a source of proposals, with those that have survived so far.
type stage struct {
	exact  *posterior.Exact
	source *proposal.Source
	queue  chol.Queue
	prefix int // an envelope rests on the first so many points
}

// density returns the domain's density, up to date.
func (d *Draw) density(ctx context.Context) (*density, error) {
	now := version{law: d.law, posterior: d.posterior(), epoch: d.posterior().Epoch()}
	cached := d.cache
	if cached.version != now {
		*cached = density{}
		quality, err := d.sampler.quality(ctx)
		if err != nil {
			return nil, err
		}
		*cached = density{version: now, quality: quality}
	}
	return cached, nil
}

// dropOldest removes the first provisional point, and keeps all of the density that does not rest on it.
func (d *Draw) dropOldest() {
	c, index := d.cache, d.Points.Len()
	current := c.version.epoch == d.posterior().Epoch()
	d.provisional.Remove(0)
	d.sampler.remove(index)
	if current {
		c.version.epoch = d.posterior().Epoch()
	}
	for i, st := range c.envelopes {
		if st != nil && st.prefix > index {
			c.envelopes[i] = nil
		}
	}
}

func (s *Sampler) quality(ctx context.Context) (q proposal.Quality, err error) {
	if !s.law.WSABI {
		return proposal.Quality{Mixture: s.law.bumps}, nil
	}
	if e, scale := s.evidence(math.Sqrt); scale > 0 {
		mean, err := s.Posterior().Mean(ctx, e)
		if err != nil {
			return q, err
		}
		q.Mean = mean.(*chol.Mean) // NewLaw allows a quality only with an exact posterior
	}
	return q, nil
}

func (d *Draw) target(c *density, exact *posterior.Exact) *proposal.Target {
	r := d.Domain.Region
	if d.law.selector.score != nil && !d.Domain.Short() {
		r = r.Rough()
	}
	return &proposal.Target{Region: r, Kernel: exact.Kernel(), Noise: d.law.Noise, Seed: d.Random.Seed, Quality: c.quality}
}

// listWeights returns the logarithm of each listed point's weight times its quality, for reading.
func (d *Draw) listWeights(ctx context.Context, c *density) ([]float64, error) {
	if c.logWeights == nil {
		logs, err := c.quality.Log(ctx, d.Domain.Region.Units(d.Domain.List))
		if err != nil {
			return nil, err
		}
		floats.Add(logs, d.Domain.LogWeights)
		c.logWeights = logs
	}
	return c.logWeights, nil
}

// plainStage returns the stage whose proposals know nothing of the points held.
func (d *Draw) plainStage(ctx context.Context, c *density, exact *posterior.Exact) (*stage, error) {
	if c.plain == nil {
		source, err := d.plainSource(ctx, c, d.target(c, exact))
		if err != nil {
			return nil, err
		}
		c.plain = &stage{exact: exact, source: source}
	}
	return c.plain, nil
}

func (d *Draw) plainSource(ctx context.Context, c *density, t *proposal.Target) (*proposal.Source, error) {
	if d.Domain.Candidates {
		logWeights, err := d.listWeights(ctx, c)
		if err != nil {
			return nil, err
		}
		return t.Among(d.Domain.List, logWeights, d.holds), nil
	}
	if bytes := t.PlainBytes(); bytes > 0 {
		if err := d.Reserve(ctx, bytes); err != nil {
			return nil, err
		}
	}
	return t.Plain(ctx)
}

// envelopeStage returns the stage for entry i of envelopeWork that rests on the first prefix points of f.
func (d *Draw) envelopeStage(ctx context.Context, c *density, f *chol.Factor, i, prefix int) (*stage, error) {
	if st := c.envelopes[i]; st != nil && st.prefix == prefix {
		return st, nil
	}
	if err := d.Reserve(ctx, int64(envelopeWork[i])*proposal.BytesPerWork); err != nil {
		return nil, err
	}
	exact := c.plain.exact
	source, err := d.target(c, exact).Envelope(ctx, f, prefix, envelopeWork[i])
	if err != nil {
		return nil, err
	}
	c.envelopes[i] = &stage{exact: exact, source: source, prefix: prefix}
	return c.envelopes[i], nil
}

func (c *density) bytes() int64 {
	total := c.plain.bytes() + c.sites.Bytes() + 8*int64(len(c.logWeights)+len(c.variances))
	if c.zoom != nil {
		total += c.zoom.Bytes()
	}
	for _, st := range c.envelopes {
		total += st.bytes()
	}
	return total
}

func (st *stage) bytes() int64 {
	if st == nil {
		return 0
	}
	return st.source.Bytes + st.queue.Bytes()
}
