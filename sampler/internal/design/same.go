package design

import (
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Same lists the axes along which all points of a batch take one value.
type Same []int

// NewSame finds the axes of some parameters. A constant needs none. Errors name the field "same".
func NewSame(r *region.Region, names []string) (same Same, err error) {
	nameOf := map[int]string{}
	for i, name := range names {
		a, err := r.Parameter(fmt.Sprintf("same[%d]", i), name)
		if err != nil {
			return nil, err
		}
		nameOf[a.Index] = name
	}
	for d, a := range r.Axes {
		if name, ok := nameOf[a.Index]; ok {
			if slices.ContainsFunc(a.Parents(), func(parent int) bool { return nameOf[r.Axes[parent].Index] == "" }) {
				return nil, field.Errorf("same", "%q exists only for some values of another parameter, so that must be the same too", name)
			}
			same = append(same, d)
		}
	}
	return same, nil
}

// key is equal for points that may share a batch.
func (s Same) key(r *region.Region, x []float64) uint64 {
	shared := r.NewPoint()
	for _, d := range s {
		shared[r.Axes[d].Index] = x[r.Axes[d].Index]
	}
	return r.Key(shared)
}

// At returns the part of a domain that may share a batch with x, which is one of its points.
func (s Same) At(d *Domain, x []float64) (*Domain, error) {
	r := d.Region
	if d.Candidates {
		key := s.key(r, x)
		return d.keeping(func(y []float64) bool { return s.key(r, y) == key }), nil
	}
	lower, upper := r.Bounds()
	for _, axis := range s {
		i := r.Axes[axis].Index
		lower[i], upper[i] = x[i], x[i]
	}
	return d.Within(Limits{Lower: lower, Upper: upper})
}

// keeping returns a domain whose candidates are the points of d's list that pass a test. They keep their indices.
func (d *Domain) keeping(test func(x []float64) bool) *Domain {
	part := &Domain{Region: d.Region, Candidates: true, List: d.List, LogWeights: slices.Clone(d.LogWeights)}
	part.drop(func(x []float64) bool { return !test(x) })
	return part
}

// Roomy returns, as candidates, the points of a domain's list whose batch would have n free points to
// choose from. It also returns the most that any has.
func (s Same) Roomy(d *Domain, points *ledger.View, n int) (roomy *Domain, most int) {
	r, room, seen := d.Region, map[uint64]int{}, map[uint64]bool{}
	for i, x := range d.List {
		if key := r.Key(x); !seen[key] && !math.IsInf(d.LogWeights[i], -1) && !points.Holds(x) {
			seen[key] = true
			room[s.key(r, x)]++
			most = max(most, room[s.key(r, x)])
		}
	}
	return d.keeping(func(x []float64) bool { return room[s.key(r, x)] >= n }), most
}

// Untried returns the part of a domain that is well away from the points held, along those axes where they all have one value.
// A model cannot know that such a parameter matters, and would stay where it is. If no free point is away, it returns the whole.
func (s Same) Untried(d *Domain, points *ledger.View) *Domain {
	const clearance = 0.25
	for _, axis := range s {
		a := &d.Region.Axes[axis]
		var values []float64
		for _, p := range points.All() {
			if v := p.Coordinates[a.Index]; !math.IsNaN(v) {
				values = append(values, v)
			}
		}
		if values = slices.Compact(values); len(values) != 1 {
			continue
		}
		if away := d.awayFrom(axis, values[0], clearance); away != nil && away.Remaining(points, 1) > 0 {
			d = away
		}
	}
	return d
}

// Elsewhere returns a part of a domain whose points cannot share a batch with x, or nil if it finds none.
func (s Same) Elsewhere(d *Domain, x []float64) *Domain {
	const clearance = 0.01
	for _, axis := range s {
		if v := x[d.Region.Axes[axis].Index]; !math.IsNaN(v) && d.Region.Spans[axis].Lo < d.Region.Spans[axis].Hi {
			if away := d.awayFrom(axis, v, clearance); away != nil {
				return away
			}
		}
	}
	return nil
}

// awayFrom returns the part of d that lacks one value along an axis, or nil. Of a range it keeps the side that has
// more room, from a clearance on, which is a share of the span.
func (d *Domain) awayFrom(axis int, v, clearance float64) *Domain {
	r := d.Region
	a, span := &r.Axes[axis], r.Spans[axis]
	if d.Candidates {
		return d.keeping(func(x []float64) bool { return x[a.Index] != a.Snap(v) })
	}
	var limits Limits
	if a.HasChoices() {
		limits.Exclude = region.Exclusions{a.Index: {a.Snap(v)}}
	} else {
		u, lo, hi := a.Unit(v), a.Unit(span.Lo), a.Unit(span.Hi)
		if limits.Lower, limits.Upper = r.Bounds(); u-lo < hi-u {
			limits.Lower[a.Index] = a.Value(span, u+clearance*(hi-lo))
		} else {
			limits.Upper[a.Index] = a.Value(span, u-clearance*(hi-lo))
		}
	}
	away, _ := d.Within(limits) // the constraints may leave nothing there
	return away
}
