package sampler

import (
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A domain is where a draw may land: a region, or the caller's candidates within it.
type domain struct {
	region  *region.Region
	partial bool // whether the region is a box smaller than the space
	// The list is the candidates or, once it is needed, every point of a small finite region.
	list       [][]float64
	logWeights []float64
	candidates bool // whether the list is the caller's
	tooMany    bool // whether the region has turned out too large to list

	density density
}

// listNumbers bounds the coordinates in the list of a finite region.
const listNumbers = 1 << 18

func (s *Sampler) newDomain(opts *DrawOptions) (*domain, error) {
	box := opts.Lower != nil || opts.Upper != nil
	switch {
	case box && opts.Candidates != nil:
		return nil, field.Errorf("box", "give a box or candidates, not both")
	case box:
		r, err := s.whole.region.Within(opts.Lower, opts.Upper)
		if err != nil {
			return nil, err
		}
		return &domain{region: r, partial: !slices.Equal(r.Spans, s.whole.region.Spans)}, nil
	case opts.Candidates == nil && opts.Weights == nil:
		return s.whole, nil
	case len(opts.Candidates) == 0:
		return nil, field.Errorf("candidates.locations", "need at least one")
	case len(opts.Weights) > 0 && len(opts.Weights) != len(opts.Candidates):
		return nil, field.Errorf("candidates.weights", "need %d (one per candidate), got %d", len(opts.Candidates), len(opts.Weights))
	}
	d := &domain{region: s.whole.region, candidates: true, logWeights: make([]float64, len(opts.Candidates))}
	for i, c := range opts.Candidates {
		x, err := d.region.Admit(fmt.Sprintf("candidates.locations[%d]", i), c)
		if err != nil {
			return nil, err
		}
		d.list = append(d.list, x)
	}
	for i, w := range opts.Weights {
		if !field.Finite(w) || w < 0 {
			return nil, field.Errorf("candidates.weights", "must be finite and not negative, got %v at index %d", w, i)
		}
		d.logWeights[i] = math.Log(w)
	}
	return d, nil
}

// enumerate fills the list, if the domain is small enough, and reports whether it is.
func (d *domain) enumerate() bool {
	if d.list != nil || d.tooMany || math.IsInf(d.region.Size(), 1) {
		return d.list != nil
	}
	for x := range d.region.All() {
		if x == nil || len(d.list)*len(x) >= listNumbers {
			d.list, d.logWeights, d.tooMany = nil, nil, true
			return false
		}
		d.list = append(d.list, slices.Clone(x))
		d.logWeights = append(d.logWeights, math.Log(d.region.Weight(x)))
	}
	return true
}

// short reports whether the domain has a list that is the best thing to turn to when thinning fails.
func (d *domain) short() bool {
	return d.candidates || (d.region.Size() <= 2048 || d.region.Thin) && d.enumerate()
}

func (d *domain) bytes() int64 {
	return int64(len(d.list))*int64(40+8*d.region.Parameters()) + d.density.bytes()
}

// remaining counts, up to enough, the points of d that are not held. If there are too many
// to count it returns enough.
func (s *Sampler) remaining(d *domain, enough int) int {
	if d.candidates {
		free := map[uint64]bool{}
		for i, x := range d.list {
			if len(free) < enough && !math.IsInf(d.logWeights[i], -1) && !s.holds(x) {
				free[d.region.Key(x)] = true
			}
		}
		return len(free)
	}
	size := d.region.Size()
	if math.IsInf(size, 1) || !d.region.Constrained() && size >= float64(len(s.held))+float64(enough) {
		return enough
	}
	count := 0
	for x := range d.region.All() {
		if x == nil || count == enough {
			return enough
		}
		if !s.holds(x) {
			count++
		}
	}
	return count
}
