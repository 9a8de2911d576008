package design

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// Allows reports whether a run lies where this domain's points do. For candidates that is within the
// values that they take, since a list often leaves out the rows that have been run.
func (d *Domain) Allows(p *ledger.Point) bool {
	if d.Candidates && d.taken == nil {
		d.taken = list.Map(d.Region.Axes, d.valuesTaken)
	}
	for k, taken := range d.taken {
		a := &d.Region.Axes[k]
		v := p.Coordinates[a.Index]
		i, found := slices.BinarySearch(taken, a.Snap(v))
		if !found && !math.IsNaN(v) && (a.Categorical || i == 0 || i == len(taken)) {
			return false
		}
	}
	return d.Region.Allows(p.Coordinates)
}

// valuesTaken returns those of the candidates along an axis, in rising order.
func (d *Domain) valuesTaken(a region.Axis) (values []float64) {
	for i, x := range d.List {
		if !math.IsInf(d.LogWeights[i], -1) && !math.IsNaN(x[a.Index]) {
			values = append(values, x[a.Index])
		}
	}
	slices.Sort(values)
	return slices.Clone(slices.Compact(values))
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
