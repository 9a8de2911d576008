// Package ledger holds a design's points and their results. Only package sampler writes to a session's
// Ledger. Whatever chooses points or learns from them reads it through a View.
package ledger

import (
	"cmp"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A View is the points held, for reading. It follows its Ledger's changes.
type View struct {
	region *region.Region
	points []Point        // in order of id
	held   map[uint64]int // how many points have each region.Key
}

// Len returns the number of points.
func (v *View) Len() int { return len(v.points) }

// Places returns the number of distinct places among the points.
func (v *View) Places() int { return len(v.held) }

// Holds reports whether there is a point at x.
func (v *View) Holds(x []float64) bool { return len(v.held) > 0 && v.held[v.region.Key(x)] > 0 }

// Runs returns how many points there are at x.
func (v *View) Runs(x []float64) int { return v.held[v.region.Key(x)] }

// All returns the points in order of id. They must not be changed, and are valid until the Ledger changes.
func (v *View) All() []Point { return v.points }

// That returns the points that pass a test, in order of id.
func (v *View) That(test func(*Point) bool) (points []Point) {
	for i := range v.points {
		if test(&v.points[i]) {
			points = append(points, v.points[i])
		}
	}
	return points
}

// Valued returns the points that have a Result for an outcome, in order of id, with that as their Value.
func (v *View) Valued(outcome string) (points []Point) {
	for _, p := range v.points {
		if p.Value, p.HasValue = p.Result(outcome); p.HasValue {
			points = append(points, p)
		}
	}
	return points
}

// Count returns how many points pass a test.
func (v *View) Count(test func(*Point) bool) (n int) {
	for i := range v.points {
		if test(&v.points[i]) {
			n++
		}
	}
	return n
}

// Search returns the index that a point of that id has or would have, and whether it is there.
func (v *View) Search(id int64) (int, bool) {
	return slices.BinarySearchFunc(v.points, id, func(p Point, id int64) int { return cmp.Compare(p.ID, id) })
}

// A Ledger is the points held, for writing. It takes them as they come: the caller checks them.
type Ledger struct {
	View
	lastID int64
}

// New returns an empty Ledger for points of a region.
func New(r *region.Region) Ledger { return Ledger{View: View{region: r, held: map[uint64]int{}}} }

// Move takes the points into another region, with new coordinates for each.
func (l *Ledger) Move(r *region.Region, coordinates [][]float64) {
	l.region, l.held = r, map[uint64]int{}
	for i, x := range coordinates {
		l.points[i].Coordinates = x
		l.held[r.Key(x)]++
	}
}

// LastID returns the highest id so far, whether or not that point is still held.
func (l *Ledger) LastID() int64 { return l.lastID }

// Add gives a point the next id and holds it.
func (l *Ledger) Add(p Point) {
	l.lastID++
	results, failed := p.Results, p.Failed
	p.ID, p.Results = l.lastID, nil
	p.merge(results, true)
	p.Failed = p.Failed || failed
	if p.HasValue {
		p.setResult(p.Value)
	} else {
		p.Value = 0
	}
	l.points = append(l.points, p)
	l.held[l.region.Key(p.Coordinates)]++
}

// Report sets the result of the point at an index. NaN and the infinities mean failure.
func (l *Ledger) Report(index int, value float64) { l.points[index].setResult(value) }

// ReportResults adds results by name to the point at an index. all says that they name every outcome.
func (l *Ledger) ReportResults(index int, results map[string]float64, all bool) {
	l.points[index].merge(results, all)
}

// NameValues turns each value into the result of an outcome.
func (l *Ledger) NameValues(outcome string) {
	for i := range l.points {
		if p := &l.points[i]; p.HasValue {
			p.Results, p.Value, p.HasValue = map[string]float64{outcome: p.Value}, 0, false
		}
	}
}

// Remove deletes the points at some indices, which are in rising order.
func (l *Ledger) Remove(indices ...int) {
	for _, i := range indices {
		l.release(l.points[i])
	}
	l.points = list.Without(l.points, indices)
}

// Mark returns a function that undoes later calls of Add, so that their ids are used again.
func (l *Ledger) Mark() (undo func()) {
	n, lastID := len(l.points), l.lastID
	return func() {
		for _, p := range l.points[n:] {
			l.release(p)
		}
		l.points, l.lastID = slices.Delete(l.points, n, len(l.points)), lastID
	}
}

// release lets draws return a point's place again, unless another point is there.
func (l *Ledger) release(p Point) {
	key := l.region.Key(p.Coordinates)
	l.held[key]--
	if l.held[key] == 0 {
		delete(l.held, key)
	}
}
