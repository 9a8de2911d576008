package proposal

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A surface keeps the corners of cells on the region's equalities. Beside those no point is held, so V is far
// higher there. A cell is then a box in the other axes alone, and a step along one moves the pivots too.
type surface struct {
	pivots []region.Pivot
	// stretches says, for each axis, how many times longer that makes a step in the kernel's eyes. It is 0 for a pivot.
	stretches []float64
}

// surface has no pivots where the kernel's bounds hold only along the axes.
func (t *Target) surface() surface {
	s := surface{stretches: slices.Repeat([]float64{1}, len(t.Region.Axes))}
	if t.Region.HasCases() || !t.Kernel.Radial() {
		return s
	}
	s.pivots = t.Region.Pivots()
	for _, p := range s.pivots {
		for d, slope := range p.Slopes {
			s.stretches[d] = math.Hypot(s.stretches[d], slope*t.Kernel.Scale(p.Axis)/t.Kernel.Scale(d))
		}
		s.stretches[p.Axis] = 0
	}
	return s
}

// lift sets the pivots of a point.
func (s *surface) lift(point []float64) {
	for _, p := range s.pivots {
		point[p.Axis] = p.Offset + floats.Dot(p.Slopes, point)
	}
}

// narrow cuts the pivots' ranges in a box to what the other axes can give them.
func (s *surface) narrow(lower, upper []float64) {
	const rounding = 1e-9
	for _, p := range s.pivots {
		least, greatest := p.Offset-rounding, p.Offset+rounding
		for d, slope := range p.Slopes {
			least, greatest = least+min(slope*lower[d], slope*upper[d]), greatest+max(slope*lower[d], slope*upper[d])
		}
		lower[p.Axis], upper[p.Axis] = max(lower[p.Axis], least), min(upper[p.Axis], greatest)
	}
}
