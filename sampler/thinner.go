package sampler

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A thinner keeps the sources of proposals for one domain and quality. It is only a cache, and
// is dropped when a point is removed.
type thinner struct {
	domain        *domain
	followsValues bool
	target        proposal.Target
	plain         *stage
	envelopes     [len(envelopeWork)]*stage
	listed        *listed
}

// A stage is a source, with the proposals of it that have survived so far.
type stage struct {
	source *proposal.Source
	queue  chol.Queue
	prefix int // the points that an envelope rests on
}

// listed is the density on a domain's list, when that many points were held.
type listed struct {
	points    int
	variances []float64
	table     random.Table
}

func (d *draw) thinner(ctx context.Context) (*thinner, error) {
	st, l := d.stats, d.law
	if st.thinner != nil && st.thinner.domain == d.domain {
		return st.thinner, nil
	}
	t := &thinner{domain: d.domain, followsValues: l.wsabi, target: proposal.Target{
		Region: d.domain.region, Kernel: st.kernel, Noise: l.noise, Seed: d.seed, Mixture: l.mixture,
	}}
	if l.wsabi {
		if e := d.evidence(math.Sqrt); e.scale > 0 {
			f, err := d.valuedFactor(ctx, e)
			if err != nil {
				return nil, err
			}
			t.target.Mean = f.Mean(e.values)
		}
	}
	if d.domain.candidates {
		logWeights := t.target.LogQuality(d.units(d.domain.list))
		floats.Add(logWeights, d.domain.logWeights)
		t.plain = &stage{source: t.target.Among(d.domain.list, logWeights)}
	} else {
		t.plain = &stage{source: t.target.Plain()}
	}
	st.thinner = t
	return t, nil
}

// envelope returns the stage for one entry of envelopeWork that rests on the first prefix points.
func (d *draw) envelope(ctx context.Context, rung, prefix int) (*stage, error) {
	t := d.stats.thinner
	if st := t.envelopes[rung]; st == nil || st.prefix != prefix {
		if err := d.reserveMore(ctx, int64(envelopeWork[rung])*proposal.BytesPerWork); err != nil {
			return nil, err
		}
		source, err := t.target.Envelope(ctx, d.stats.factor, prefix, envelopeWork[rung])
		if err != nil {
			return nil, err
		}
		t.envelopes[rung] = &stage{source: source, prefix: prefix}
	}
	return t.envelopes[rung], nil
}

func (t *thinner) bytes() int64 {
	total := t.plain.bytes()
	for _, st := range t.envelopes {
		if st != nil {
			total += st.bytes()
		}
	}
	return total
}

func (st *stage) bytes() int64 { return st.source.Bytes + st.queue.Bytes() }
