package region

import (
	"slices"

	"gonum.org/v1/gonum/floats"
)

// A Box is a part of the unit scale, to search in. Unlike a Region it costs nothing to make.
type Box struct{ Lower, Upper []float64 }

// BoxAround returns the box that reaches so far from a centre along each axis.
func BoxAround(centre, reaches []float64) *Box {
	return &Box{floats.SubTo(slices.Clone(centre), centre, reaches), floats.AddTo(slices.Clone(centre), centre, reaches)}
}

// Holds reports whether u is in the box.
func (b *Box) Holds(u []float64) bool {
	const rounding = 1e-12 // on the way to a parameter's units and back
	for d, v := range u {
		if v < b.Lower[d]-rounding || v > b.Upper[d]+rounding {
			return false
		}
	}
	return true
}

// Clamp returns the place in the box that is nearest to u.
func (b *Box) Clamp(u []float64) []float64 {
	u = slices.Clone(u)
	for d := range u {
		u[d] = min(max(u[d], b.Lower[d]), b.Upper[d])
	}
	return u
}

// Width returns that of the box along an axis, up to the whole range.
func (b *Box) Width(d int) float64 { return min(b.Upper[d]-b.Lower[d], 1) }

// Step returns the distance from u to the farther of its neighbouring levels along an axis, with room for
// rounding. It is 0 if the axis is continuous.
func (r *Region) Step(d int, u float64) float64 {
	a, s := &r.Axes[d], r.Spans[d]
	return 1.001 * max(a.Gap(s, u, true), a.Gap(s, u, false))
}
