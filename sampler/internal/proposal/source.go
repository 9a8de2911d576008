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
	return list.Map(points, func(p []float64) float64 { return q.Mixture.logBound(p, p) })
}

// Source is a chol.Source.
type Source struct {
	// Bytes is the memory held.
	Bytes int64
	// Cost is how many plain proposals take as long as one of these, if that is more than 1.
	Cost int

	target *Target
	tries  int // the region's Work, if place calls its Sample
	// place draws p.X, and returns E/q there, or +Inf to reject it. Where q is the squared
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
	rng  rand.PCG
	unit []float64
	Proposal
}

func (p *placement) proposal() Proposal { return Proposal{slices.Clone(p.X), p.Candidate, p.Walked} }

// Proposal is a point, and where it came from.
type Proposal struct {
	X         []float64 // in the parameters' own units
	Candidate int       // its index in a list of candidates, or -1
	Walked    bool      // whether it came from a Markov chain
}

func (s *Source) newPlacement() *placement {
	r := s.target.Region
	return &placement{unit: make([]float64, len(r.Axes)), Proposal: Proposal{X: r.NewPoint(), Candidate: -1}}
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
			floats.Scale(1/highestSquare(s.mean), threshold[:])
		}
	}
}

// Raiser implements chol.Source. Proposer has taken a squared mean to be as high as it can be, and this corrects that.
func (s *Source) Raiser() func([]vec.Row, *vec.Row) {
	if s.mean == nil {
		return nil
	}
	return func(x []vec.Row, threshold *vec.Row) {
		for l, mean := range s.mean.Tile(x) {
			threshold[l] *= highestSquare(s.mean) / (mean * mean)
		}
	}
}

func highestSquare(m *chol.Mean) float64 {
	bound := m.Norm * (1 + meanMargin)
	return bound * bound
}

// Nanoseconds returns roughly how long a proposal takes, up to the first few rows of its solve.
func (s *Source) Nanoseconds() float64 {
	t := s.target
	axes := float64(len(t.Region.Axes))
	total := 16*t.Kernel.Cost() + (40+6*axes)*float64(max(s.tries, 1)) + 20*axes*float64(len(t.Mixture))
	if s.mean != nil {
		total += s.mean.Cost()
	}
	return total
}

// Point returns the proposal of some number. It is for one goroutine at a time.
func (s *Source) Point(number uint64) Proposal {
	if s.scratch == nil {
		s.scratch = s.newPlacement()
	}
	p := s.scratch
	random.Seek(&p.rng, s.target.Seed, number)
	s.place(p)
	return p.proposal()
}

// Weighted returns those of n proposals that are in the region, with the logarithms of weights that make them follow q.
func (s *Source) Weighted(ctx context.Context, rng *rand.PCG, n int) (proposals []Proposal, logWeights []float64, err error) {
	p := s.newPlacement()
	p.rng = *rng
	for range n {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		if excess := s.place(p); !math.IsInf(excess, 1) {
			proposals, logWeights = append(proposals, p.proposal()), append(logWeights, -math.Log(excess))
		}
	}
	if s.mean != nil {
		logs, err := s.target.Log(ctx, s.target.Region.Units(list.Map(proposals, func(p Proposal) []float64 { return p.X })))
		if err != nil {
			return nil, nil, err
		}
		floats.Add(logWeights, logs)
	}
	return proposals, logWeights, nil
}

// Plain returns a source that knows of V only that it is at most 1 + s.
func (t *Target) Plain(ctx context.Context) (*Source, error) {
	lower, upper := t.Region.Corners(t.Region.Spans)
	logHeight := math.Log1p(t.Noise) + t.Mixture.logBound(lower, upper)
	if t.Mean != nil {
		logHeight += math.Log(highestSquare(t.Mean))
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
	s := &Source{Cost: t.Region.Cost(), target: t, tries: t.Region.Work, mean: t.Mean, place: func(p *placement) float64 {
		ok, walked := t.Region.Sample(&p.rng, p.X)
		p.Walked = walked
		if !ok {
			return math.Inf(1)
		}
		t.Region.Unit(p.unit, p.X)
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
// It rejects those that are held, which would otherwise each take a whole solve to fail.
func (t *Target) Among(points [][]float64, logWeights []float64, held func(x []float64) bool) *Source {
	table := random.NewTable(logWeights)
	return &Source{target: t, place: func(p *placement) float64 {
		p.Candidate = table.Draw(&p.rng)
		copy(p.X, points[p.Candidate])
		if held(p.X) {
			return math.Inf(1)
		}
		t.Region.Unit(p.unit, p.X)
		return 1 + t.Noise
	}}
}
