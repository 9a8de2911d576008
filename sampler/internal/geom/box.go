// Package geom describes parts of the unit cube, on which the engines work.
package geom

import (
	"fmt"
	"slices"
)

// Box is a part of the unit cube. The zero value is all of it, in any dimension.
// A coordinate whose bounds are equal is fixed.
type Box struct{ Lower, Upper []float64 }

// Cube returns the whole cube, with its bounds written out.
func Cube(dim int) Box { return Box{make([]float64, dim), slices.Repeat([]float64{1}, dim)} }

// Equal reports whether b and c have the same bounds.
func (b Box) Equal(c Box) bool {
	return slices.Equal(b.Lower, c.Lower) && slices.Equal(b.Upper, c.Upper)
}

// Resolve returns b with its bounds written out, or why it is not a box in dim dimensions.
func (b Box) Resolve(dim int) (Box, error) {
	if b.Equal(Box{}) {
		return Cube(dim), nil
	}
	if len(b.Lower) != dim || len(b.Upper) != dim {
		return b, fmt.Errorf("a box needs %d bounds on each side, got %d and %d", dim, len(b.Lower), len(b.Upper))
	}
	for d, lower := range b.Lower {
		if !(0 <= lower && lower <= b.Upper[d] && b.Upper[d] <= 1) {
			return b, fmt.Errorf("coordinate %d of the box, [%v, %v], is not a part of [0, 1]", d, lower, b.Upper[d])
		}
	}
	return b, nil
}
