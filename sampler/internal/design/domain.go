package design

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Domain is where a batch may land: a region, or the caller's candidates within it.
type Domain struct {
	Region *region.Region
	// Whole says that this is the session's own Domain, which serves every draw that is not confined.
	Whole bool
	// Partial says that the region is smaller than the space.
	Partial bool
	// List has the caller's points if Candidates is set. Otherwise Enumerate may fill it.
	List       [][]float64
	LogWeights []float64 // one for each point of List
	Candidates bool

	tooMany bool        // whether the region has turned out too large to list
	taken   [][]float64 // see valuesTaken; nil until Allows needs it
}

// Limits confine a draw. sampler.DrawOptions documents the fields.
type Limits struct {
	Lower, Upper []float64
	Candidates   [][]float64
	Weights      []float64
	Exclude      region.Exclusions
}

// Within returns the part of the whole domain d that some limits leave.
func (d *Domain) Within(limits Limits) (*Domain, error) {
	switch {
	case limits.Candidates != nil || limits.Weights != nil:
		return candidateDomain(d.Region, limits)
	case !limits.hasBox() && len(limits.Exclude) == 0:
		return d, nil
	}
	r := d.Region
	var err error
	if limits.hasBox() {
		r, err = r.Within(limits.Lower, limits.Upper)
	}
	if err == nil && len(limits.Exclude) > 0 {
		r, err = r.Without(limits.Exclude)
	}
	if err != nil {
		return nil, err
	}
	return &Domain{Region: r, Partial: len(limits.Exclude) > 0 || !slices.Equal(r.Spans, d.Region.Spans)}, nil
}

func (l *Limits) hasBox() bool { return l.Lower != nil || l.Upper != nil }

// candidateDomain gives no weight to the candidates that are excluded or outside the box, so that all keep their indices.
func candidateDomain(r *region.Region, limits Limits) (*Domain, error) {
	switch {
	case len(limits.Candidates) == 0:
		return nil, field.Errorf("candidates.locations", "need at least one")
	case len(limits.Weights) > 0 && len(limits.Weights) != len(limits.Candidates):
		return nil, field.Errorf("candidates.weights", "need %d (one per candidate), got %d", len(limits.Candidates), len(limits.Weights))
	}
	d := &Domain{Region: r, Candidates: true, LogWeights: make([]float64, len(limits.Candidates))}
	for i, c := range limits.Candidates {
		x, err := r.AdmitWritten(fmt.Sprintf("candidates.locations[%d]", i), c)
		if err != nil {
			return nil, err
		}
		d.List = append(d.List, x)
	}
	for i, w := range limits.Weights {
		if !field.Finite(w) || w < 0 {
			return nil, field.Errorf("candidates.weights", "must be finite and not negative, got %v at index %d", w, i)
		}
		d.LogWeights[i] = math.Log(w)
	}
	d.drop(limits.Exclude.Hit)
	if !limits.hasBox() {
		return d, nil
	}
	inside, err := r.InBox(limits.Lower, limits.Upper)
	if err != nil {
		return nil, field.In(err, "candidates")
	}
	if !slices.ContainsFunc(d.List, inside) {
		return nil, field.Errorf("candidates.box", "holds none of the %d candidates", len(d.List))
	}
	d.drop(func(x []float64) bool { return !inside(x) })
	return d, nil
}

// drop takes the weight from the candidates that pass a test.
func (d *Domain) drop(test func(x []float64) bool) {
	for i, x := range d.List {
		if test(x) {
			d.LogWeights[i] = math.Inf(-1)
		}
	}
}

// Enumerate fills the list, if the domain is small enough, and reports whether it is.
func (d *Domain) Enumerate() bool {
	if d.List == nil && !d.tooMany {
		d.List, d.LogWeights = d.Region.List()
		d.tooMany = d.List == nil
	}
	return !d.tooMany
}

// Short reports whether the domain has a list that is quicker to go through than to propose or search in.
func (d *Domain) Short() bool {
	return d.Candidates || (d.Region.Size() <= region.FewPoints || d.Region.Thin()) && d.Enumerate()
}

// Bytes returns the memory held.
func (d *Domain) Bytes() int64 {
	// A draw from the list takes a few more numbers for each point while it runs.
	return int64(len(d.List))*int64(80+8*d.Region.Parameters()) + d.Region.Bytes()
}

// Remaining counts, up to enough, the points of d that are not held. If there are too many
// to count it returns enough.
func (d *Domain) Remaining(points *ledger.View, enough int) int {
	if d.Candidates {
		free := map[uint64]bool{}
		for i, x := range d.List {
			if len(free) < enough && !math.IsInf(d.LogWeights[i], -1) && !points.Holds(x) {
				free[d.Region.Key(x)] = true
			}
		}
		return len(free)
	}
	size := d.Region.Size()
	if math.IsInf(size, 1) || !d.Region.Constrained() && size >= float64(points.Places())+float64(enough) {
		return enough
	}
	count := 0
	complete := d.Region.Each(func(x []float64) bool {
		if !points.Holds(x) {
			count++
		}
		return count < enough
	})
	if !complete {
		return enough
	}
	return count
}

// Listed returns point i of the list, as chosen by an engine.
func (d *Domain) Listed(i int, engine ledger.Engine) ledger.Point {
	p := ledger.Point{Coordinates: d.List[i], Engine: engine, Candidate: -1}
	if d.Candidates {
		p.Candidate = i
	}
	return p
}

// ErrExhausted means that a designer has found every point of the list taken.
var ErrExhausted = errors.New("no point is left")
