// Package proposal makes the proposals that the thinning engine accepts or rejects.
//
// The target density is q(x)·V(x), for a quality q that is 1 by default. A source draws x
// with density proportional to an envelope E(x) ≥ q(x)·V(x), and gives it the threshold
// u·E(x)/q(x) for a uniform u. Keeping the proposals whose V is above their threshold
// then follows the target, whatever the envelope.
package proposal

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// Target is what a source needs to know of the density, apart from the points held.
type Target struct {
	Region *region.Region
	Kernel *stationary.Kernel
	Noise  float64
	Seed   uint64
	Quality
}

// Quality is q: a mixture, the square of a mean, or 1 if both are left out.
type Quality struct {
	Mixture Mixture
	Mean    *chol.Mean
}

// Varies reports whether q is other than 1.
func (q Quality) Varies() bool { return q.Mean != nil || len(q.Mixture) > 0 }

// Log returns log q at points on the unit scale.
func (q Quality) Log(ctx context.Context, points [][]float64) ([]float64, error) {
	return list.InParts(ctx, points, q.log)
}

func (q Quality) log(points [][]float64) []float64 {
	if q.Mean != nil {
		logs := q.Mean.At(points)
		for i, mean := range logs {
			logs[i] = 2 * math.Log(max(math.Abs(mean), 1e-150)) // it is zero only by underflow
		}
		return logs
	}
	logs := make([]float64, len(points))
	for i, p := range points {
		logs[i] = q.Mixture.logBound(p, p)
	}
	return logs
}

// Source is a chol.Source.
type Source struct {
	// Bytes is the memory held.
	Bytes int64
	// Cost is how many plain proposals take as long as one of these, if that is more than 1.
	Cost int

	target *Target
	// place draws p.x, and returns E/q there, or +Inf to reject it. Where q is the squared
	// mean it returns E, since the mean is far cheaper to compute a tile at a time.
	place func(p *placement) float64
	mean  *chol.Mean
	// height is positive if place draws uniformly from a box without constraints, and is then what
	// place always returns. Such proposals are made a tile at a time.
	height float64

	scratch *placement
}

// A placement is one proposal in the making.
type placement struct {
	rng     rand.PCG
	x, unit []float64
	Origin
}

// Origin says where a proposal came from.
type Origin struct {
	Candidate int  // its index in a list of candidates, or -1
	Walked    bool // whether it came from a Markov chain
}

func (s *Source) newPlacement() *placement {
	r := s.target.Region
	return &placement{x: r.NewPoint(), unit: make([]float64, len(r.Axes)), Origin: Origin{Candidate: -1}}
}

// Proposer implements chol.Source.
func (s *Source) Proposer() func(uint64, []vec.Row, *vec.Row) {
	p, t := s.newPlacement(), s.target
	rngs, units := new([vec.Lanes]rand.PCG), make([]vec.Row, len(p.unit))
	return func(first uint64, x []vec.Row, threshold *vec.Row) {
		random.SeekEach(rngs[:], t.Seed, first)
		for l := range rngs {
			threshold[l] = s.height
		}
		if s.height > 0 {
			t.Region.SampleTile(rngs, units)
		} else {
			for l := range rngs {
				p.rng = rngs[l]
				threshold[l] = s.place(p)
				rngs[l] = p.rng
				for d, u := range p.unit {
					units[d][l] = u
				}
			}
		}
		for l := range rngs {
			threshold[l] *= 1 - random.Share(rngs[l].Uint64())
		}
		t.Kernel.Embed(x, units)
		if s.mean != nil {
			for l, mean := range s.mean.Tile(x) {
				threshold[l] /= mean * mean
			}
		}
	}
}

// Point returns a proposal in the parameters' own units. It is for one goroutine at a time.
func (s *Source) Point(number uint64) ([]float64, Origin) {
	if s.scratch == nil {
		s.scratch = s.newPlacement()
	}
	p := s.scratch
	random.Seek(&p.rng, s.target.Seed, number)
	s.place(p)
	return slices.Clone(p.x), p.Origin
}

// Weighted returns those of n fixed proposals that are in the region, on the unit scale, with the
// logarithms of weights that make them follow q. It makes fewer if they are dear.
func (s *Source) Weighted(ctx context.Context, n int) (units [][]float64, logWeights []float64, err error) {
	p := s.newPlacement()
	random.Seek(&p.rng, 0, 0)
	for range n / max(s.Cost/16, 1) {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		if excess := s.place(p); !math.IsInf(excess, 1) {
			units, logWeights = append(units, slices.Clone(p.unit)), append(logWeights, -math.Log(excess))
		}
	}
	if s.mean != nil {
		logs, err := s.target.Log(ctx, units)
		if err != nil {
			return nil, nil, err
		}
		floats.Add(logWeights, logs)
	}
	return units, logWeights, nil
}

// Plain returns a source that knows of V only that it is at most 1 + s.
func (t *Target) Plain(ctx context.Context) (*Source, error) {
	lower, upper := t.Region.Corners(t.Region.Spans)
	logHeight := math.Log1p(t.Noise) + t.Mixture.logBound(lower, upper)
	if t.Mean != nil {
		logHeight += 2 * math.Log(t.Mean.Norm*(1+meanMargin))
	}
	if t.PlainBytes() == 0 {
		return t.flat(logHeight), nil
	}
	s, err := t.fromMixture(ctx)
	if err != nil {
		return nil, err
	}
	return s.orFlat(logHeight), nil
}

// orFlat returns the better of s and a flat source of the given height. Only the flat one follows a
// limit on a sum, where s rejects what breaks it, so under such a limit a short trial decides.
func (s *Source) orFlat(logHeight float64) *Source {
	r, flat := s.target.Region, s.target.flat(logHeight)
	if r.BeatsRejection && flat.promise() >= s.promise() {
		return flat
	}
	return s
}

// promise estimates the reciprocal of the envelope's mass and of its cost, up to a factor that all sources of a target share.
func (s *Source) promise() (sum float64) {
	p := s.newPlacement()
	random.Seek(&p.rng, 0, 0)
	for range 256 / max(s.Cost, 1) {
		sum += 1 / s.place(p)
	}
	return sum
}

// flat returns a source of uniform points under a constant envelope.
func (t *Target) flat(logHeight float64) *Source {
	height := math.Exp(logHeight)
	s := &Source{Cost: t.Region.Cost(), target: t, mean: t.Mean, place: func(p *placement) float64 {
		ok, walked := t.Region.Sample(&p.rng, p.x)
		p.Walked = walked
		if !ok {
			return math.Inf(1)
		}
		t.Region.Unit(p.unit, p.x)
		if len(t.Mixture) == 0 {
			return height
		}
		return math.Exp(logHeight - t.Mixture.logBound(p.unit, p.unit))
	}}
	if len(t.Mixture) == 0 && !t.Region.Constrained() {
		s.height = height
	}
	return s
}

// Among returns a source of the given points, whose weights must already include the quality.
func (t *Target) Among(points [][]float64, logWeights []float64) *Source {
	table := random.NewTable(logWeights)
	return &Source{target: t, place: func(p *placement) float64 {
		p.Candidate = table.Draw(&p.rng)
		copy(p.x, points[p.Candidate])
		t.Region.Unit(p.unit, p.x)
		return 1 + t.Noise
	}}
}
