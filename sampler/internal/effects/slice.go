package effects

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Slice is a grid over some axes, through a point that gives the other coordinates.
type Slice struct {
	// Values has, for each axis, those of the grid in the parameter's own units.
	Values [][]float64
	// Points are those of the grid that are in the region, on the unit scale. There are none if one of the axes can make another inactive.
	Points [][]float64
	// Cells has the place of each point among the Size of the grid, in which the first axis runs fastest.
	Cells []int
	Size  int
}

// Through returns the Slice through u. An axis has so many values, or fewer if that is all of its levels.
// A categorical one has all its categories.
func Through(ctx context.Context, r *region.Region, u []float64, axes []int, steps int) (Slice, error) {
	s := Slice{Size: 1}
	for _, d := range axes {
		s.Values = append(s.Values, grid(&r.Axes[d], r.Spans[d], steps))
		s.Size *= len(s.Values[len(s.Values)-1])
	}
	at := make([]float64, len(axes))
	for cell := range s.Size {
		if err := ctx.Err(); err != nil {
			return Slice{}, err
		}
		rest := cell
		for i, values := range s.Values {
			at[i], rest = r.Axes[axes[i]].Unit(values[rest%len(values)]), rest/len(values)
		}
		if point := slices.Clone(u); move(r, point, axes, at...) {
			if len(axes) > 1 && !Active(r, point, axes) {
				return Slice{}, nil
			}
			s.Points, s.Cells = append(s.Points, point), append(s.Cells, cell)
		}
	}
	return s, nil
}

// Active reports whether all of some axes are active at u.
func Active(r *region.Region, u []float64, axes []int) bool {
	return !slices.ContainsFunc(axes, func(d int) bool { return r.Axes[d].Conditional() && inactive(r, u, d) })
}

func grid(a *region.Axis, s region.Span, steps int) []float64 {
	if a.Categorical || a.Count(s) <= float64(steps) {
		return a.Levels(s)
	}
	lower, upper := a.Unit(s.Lo), a.Unit(s.Hi)
	return slices.Compact(list.Map(list.Indices(steps), func(i int) float64 {
		return a.Nearest(a.Value(s, lower+(upper-lower)*float64(i)/float64(steps-1)))
	}))
}
