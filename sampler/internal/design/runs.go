package design

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
)

// Allows returns a test of whether a run lies where this domain's points do. For candidates that is within the
// values that they take, since a list often leaves out the rows that have been run.
func (d *Domain) Allows() func(*ledger.Point) bool {
	r := d.Region
	if !d.Candidates {
		return func(p *ledger.Point) bool { return r.Allows(p.Coordinates) }
	}
	taken := make([][]float64, len(r.Axes)) // by each axis, in rising order
	for k, a := range r.Axes {
		for i, x := range d.List {
			if !math.IsInf(d.LogWeights[i], -1) && !math.IsNaN(x[a.Index]) {
				taken[k] = append(taken[k], x[a.Index])
			}
		}
		slices.Sort(taken[k])
		taken[k] = slices.Clone(slices.Compact(taken[k]))
	}
	return func(p *ledger.Point) bool {
		for k, a := range r.Axes {
			v := p.Coordinates[a.Index]
			i, found := slices.BinarySearch(taken[k], a.Snap(v))
			if !found && !math.IsNaN(v) && (a.Categorical || i == 0 || i == len(taken[k])) {
				return false
			}
		}
		return r.Allows(p.Coordinates)
	}
}

// Held returns the domain of those points of d that are held already, which a draw may repeat.
func (d *Domain) Held(points *ledger.View) *Domain {
	r := d.Region
	held := &Domain{Region: r, Candidates: d.Candidates}
	if d.Candidates { // which keep their indices
		held.List, held.LogWeights = d.List, slices.Clone(d.LogWeights)
		for i, x := range d.List {
			if !points.Holds(x) {
				held.LogWeights[i] = math.Inf(-1)
			}
		}
		return held
	}
	seen := map[uint64]bool{}
	for _, p := range points.All() {
		if x, err := r.Admit("", p.Coordinates); err == nil && r.Near(x, 0) && !seen[r.Key(x)] {
			seen[r.Key(x)] = true
			held.List, held.LogWeights = append(held.List, x), append(held.LogWeights, 0)
		}
	}
	return held
}
