// Package metric says how far apart two points on the unit scale are. This file does so for one pair,
// and embedding.go for the tiles of the vector kernels.
package metric

import "math"

// A Metric has one entry for each coordinate of a point.
//
// A list of lengths has one for each axis. It may go on with one for each of the Described axes, which measures the
// distance between the categories' descriptors. Without those, descriptors have no say.
type Metric []Axis

// An Axis measures one coordinate.
type Axis struct {
	// Categorical coordinates are whole numbers, and any two that differ are a unit apart.
	Categorical bool
	Descriptors *Descriptors // nil for none
}

// Described returns the axes that have descriptors.
func (m Metric) Described() (axes []int) {
	for d, a := range m {
		if a.Descriptors != nil {
			axes = append(axes, d)
		}
	}
	return axes
}

// Slots returns the most that an Embedding has.
func (m Metric) Slots() int {
	slots := len(m)
	for _, d := range m.Described() {
		slots += m[d].Descriptors.dim
	}
	return slots
}

func (a Axis) gap(u, v float64) float64 {
	if a.Categorical {
		return min(math.Abs(u-v), 1)
	}
	return u - v
}

// Square returns the squared distance between u and v.
func (m Metric) Square(u, v []float64) (sum float64) {
	for d, a := range m {
		gap := a.gap(u[d], v[d])
		sum += gap * gap
	}
	return sum
}

// SquareIn is Square with each axis measured in its own length.
func (m Metric) SquareIn(lengths, u, v []float64) (sum float64) {
	further := lengths[len(m):]
	for d, a := range m {
		gap := a.gap(u[d], v[d]) / lengths[d]
		sum += gap * gap
		if a.Descriptors != nil && len(further) > 0 {
			sum += a.Descriptors.Square(u[d], v[d]) / (further[0] * further[0])
			further = further[1:]
		}
	}
	return sum
}

// Within reports whether u and v differ by less than a radius along every axis, and if so, by how much at most.
func (m Metric) Within(radius float64, u, v []float64) (largest float64, ok bool) {
	for d, a := range m {
		if largest = max(largest, math.Abs(a.gap(u[d], v[d]))); largest >= radius {
			return radius, false
		}
	}
	return largest, true
}
