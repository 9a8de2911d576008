package metric

import (
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/vec"
)

// An Embedding scales points so that their distance is the Euclidean one, capped along the categorical
// axes. An embedded point has the slots of any descriptors, and then one for each axis, with the categorical ones last.
type Embedding struct {
	scales []float64   // the distance of a unit step along each axis
	slots  []int       // each axis's slot
	caps   []float64   // the squared distance between two categories, for the last slots
	whiten [][]float64 // the rows of a triangular embedding, in place of scales and slots

	described []described
	further   int // the slots that those take
}

// described is where an Embedding keeps the descriptors of one axis.
type described struct {
	*Descriptors
	axis, slot int
	scale      float64
}

// Embedding returns the one whose squared distances are rate² times those of SquareIn.
func (m Metric) Embedding(lengths []float64, rate float64) Embedding {
	e := Embedding{scales: make([]float64, len(m)), slots: make([]int, len(m))}
	axes := m.Described()
	for i, l := range lengths[len(m):] {
		descriptors := m[axes[i]].Descriptors
		e.described = append(e.described, described{descriptors, axes[i], e.further, rate / l})
		e.further += descriptors.dim
	}
	slot := e.further
	for _, last := range []bool{false, true} {
		for d, l := range lengths[:len(m)] {
			if m[d].Categorical != last {
				continue
			}
			e.scales[d], e.slots[d] = rate/l, slot
			slot++
			if last {
				e.caps = append(e.caps, e.scales[d]*e.scales[d])
			}
		}
	}
	return e
}

// Whitening returns the embedding whose squared distances are rate² (u-v)ᵀM⁻¹(u-v), for a matrix given
// row by row. It multiplies by C⁻¹, where M = CCᵀ. No axis may be categorical.
func (m Metric) Whitening(matrix []float64, rate float64) (e Embedding, err error) {
	var chol mat.Cholesky
	var c, inverse mat.TriDense
	if !chol.Factorize(mat.NewSymDense(len(m), matrix)) {
		return e, field.Errorf("matrix", "must be positive definite")
	}
	chol.LTo(&c)
	if inverse.InverseTri(&c) != nil {
		return e, field.Errorf("matrix", "is too close to singular")
	}
	inverse.ScaleTri(rate, &inverse)
	for d := range m {
		e.whiten = append(e.whiten, mat.Row(nil, d, &inverse)[:d+1])
		e.scales = append(e.scales, floats.Norm(mat.Col(nil, d, &inverse), 2))
	}
	return e, nil
}

// Dim returns the number of slots.
func (e *Embedding) Dim() int { return e.further + len(e.scales) }

// Lengths returns the number of lengths that the embedding was made with.
func (e *Embedding) Lengths() int { return len(e.scales) + len(e.described) }

// Scale returns the distance of a unit step along an axis.
func (e *Embedding) Scale(axis int) float64 { return e.scales[axis] }

// Aligned reports whether each axis has a slot of its own, which under Whitening it has not.
func (e *Embedding) Aligned() bool { return e.whiten == nil }

// Embed sets x from a tile of points on the unit scale.
func (e *Embedding) Embed(x, units []vec.Row) {
	for _, d := range e.described {
		for l, category := range &units[d.axis] {
			for k, v := range d.place(category) {
				x[d.slot+k][l] = d.scale * v
			}
		}
	}
	for d, scale := range e.scales {
		if e.Aligned() {
			floats.ScaleTo(x[e.slots[d]][:], scale, units[d][:])
			continue
		}
		x[d] = vec.Row{}
		for j, w := range e.whiten[d] {
			for l := range x[d] {
				x[d][l] += w * units[j][l]
			}
		}
	}
}

// Squares sets dst to the squared distances between four embedded points, in the first Dim columns, and a tile.
func (e *Embedding) Squares(dst *vec.Block, points []vec.Column, x []vec.Row) {
	vec.Distances(dst, points[:e.Dim()], x, e.caps)
}

// SlotSquares is one slot's share of Squares.
func (e *Embedding) SlotSquares(dst *vec.Block, slot int, points []vec.Column, x []vec.Row) {
	var caps []float64
	if i := slot - (e.Dim() - len(e.caps)); i >= 0 {
		caps = e.caps[i : i+1]
	}
	vec.Distances(dst, points[slot:slot+1], x[slot:], caps)
}

// LengthSquares is the share of Squares that length i measures, in an Aligned embedding.
func (e *Embedding) LengthSquares(dst *vec.Block, i int, points []vec.Column, x []vec.Row) {
	if i < len(e.slots) {
		e.SlotSquares(dst, e.slots[i], points, x)
		return
	}
	d := e.described[i-len(e.slots)]
	vec.Distances(dst, points[d.slot:d.slot+d.dim], x[d.slot:], nil)
}
