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

func (s *Sampler) newDomain(opts *DrawOptions) (*domain, error) {
	switch {
	case opts.Candidates != nil || opts.Weights != nil:
		return candidateDomain(s.whole.region, opts)
	case !opts.hasBox():
		return s.whole, nil
	}
	r, err := s.whole.region.Within(opts.Lower, opts.Upper)
	if err != nil {
		return nil, err
	}
	return &domain{region: r, partial: !slices.Equal(r.Spans, s.whole.region.Spans)}, nil
}

func (o *DrawOptions) hasBox() bool { return o.Lower != nil || o.Upper != nil }

// candidateDomain gives no weight to the candidates outside the box, so that all keep their indices.
func candidateDomain(r *region.Region, opts *DrawOptions) (*domain, error) {
	switch {
	case len(opts.Candidates) == 0:
		return nil, field.Errorf("candidates.locations", "need at least one")
	case len(opts.Weights) > 0 && len(opts.Weights) != len(opts.Candidates):
		return nil, field.Errorf("candidates.weights", "need %d (one per candidate), got %d", len(opts.Candidates), len(opts.Weights))
	}
	d := &domain{region: r, candidates: true, logWeights: make([]float64, len(opts.Candidates))}
	for i, c := range opts.Candidates {
		x, err := r.Admit(fmt.Sprintf("candidates.locations[%d]", i), c)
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
	if !opts.hasBox() {
		return d, nil
	}
	inside, err := r.InBox(opts.Lower, opts.Upper)
	if err != nil {
		return nil, field.In(err, "candidates")
	}
	if !slices.ContainsFunc(d.list, inside) {
		return nil, field.Errorf("candidates.box", "holds none of the %d candidates", len(d.list))
	}
	for i, x := range d.list {
		if !inside(x) {
			d.logWeights[i] = math.Inf(-1)
		}
	}
	return d, nil
}

// enumerate fills the list, if the domain is small enough, and reports whether it is.
func (d *domain) enumerate() bool {
	if d.list == nil && !d.tooMany {
		d.list, d.logWeights = d.region.List()
		d.tooMany = d.list == nil
	}
	return !d.tooMany
}

// short reports whether the domain has a list that is the best thing to turn to when thinning fails.
func (d *domain) short() bool {
	return d.candidates || (d.region.Size() <= region.FewPoints || d.region.Thin()) && d.enumerate()
}

func (d *domain) bytes() int64 {
	// A draw from the list takes a few more numbers for each point while it runs.
	return int64(len(d.list))*int64(80+8*d.region.Parameters()) + d.density.bytes() + d.region.Bytes()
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
	complete := d.region.Each(func(x []float64) bool {
		if !s.holds(x) {
			count++
		}
		return count < enough
	})
	if !complete {
		return enough
	}
	return count
}
