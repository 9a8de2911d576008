package region

import (
	"errors"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/sampler/internal/polytope"
)

// A frame gives some axes the coordinates of package polytope, in which each of their spans is [0, 1].
type frame struct {
	axes   []Axis
	spans  []Span
	moving []int
}

// bounds returns the ends of the spans as constraints.
func (f *frame) bounds() (bounds []constraint) {
	for _, d := range f.moving {
		a, s := &f.axes[d], f.spans[d]
		bounds = append(bounds,
			constraint{terms: []term{{d, a.Index, 1}}, upper: s.Hi, slack: roundoff * math.Abs(s.Hi), discrete: a.Discrete()},
			constraint{terms: []term{{d, a.Index, -1}}, upper: -s.Lo, slack: roundoff * math.Abs(s.Lo), discrete: a.Discrete()})
	}
	return bounds
}

// face takes a constraint that names only moving axes.
func (f *frame) face(c *constraint) polytope.Face {
	normal, limit := make([]float64, len(f.moving)), c.upper
	for _, t := range c.terms {
		s := f.spans[t.axis]
		normal[slices.Index(f.moving, t.axis)] = t.leverage(s)
		limit -= t.coefficient * s.Lo
	}
	return polytope.NewFace(normal, limit)
}

func (f *frame) scaled(x []float64) []float64 {
	z := make([]float64, len(f.moving))
	for i, d := range f.moving {
		s := f.spans[d]
		z[i] = (x[f.axes[d].Index] - s.Lo) / (s.Hi - s.Lo)
	}
	return z
}

// unscale sets x to the values nearest to z.
func (f *frame) unscale(x, z []float64) {
	const rounding = 1e-14 // a point that rests on a bound should be on it to the last digit
	for i, d := range f.moving {
		a, s := &f.axes[d], f.spans[d]
		v := s.Lo + z[i]*(s.Hi-s.Lo)
		switch {
		case z[i] < rounding:
			v = s.Lo
		case z[i] > 1-rounding:
			v = s.Hi
		case a.Discrete():
			v = s.clamp(a.Nearest(v))
		}
		x[a.Index] = v
	}
}

// A hull is a polytope with volume whose points on the levels are those of a block.
type hull struct {
	*block
	frame      frame // with the continuous axes first
	continuous int
	limits     []constraint // one for each face
	faces      []polytope.Face
	centre     []float64
}

// newHull finds the centre of the block, or that it has no point, or the equalities that it implies.
func (k *block) newHull(m *maker) (*hull, error) {
	// One of some tens of factorisations takes about this many operations. The most is 250 axes under as many constraints.
	const mostOperations = 5e7
	moving := slices.DeleteFunc(slices.Clone(k.own), func(d int) bool { return k.spans[d].fixed() })
	operations := (2*len(moving) + len(k.constraints)) * len(moving) * len(moving)
	if len(moving) == 0 || operations > mostOperations {
		return nil, errTooLarge
	}
	continuous := slices.DeleteFunc(slices.Clone(moving), func(d int) bool { return k.axes[d].Discrete() })
	discrete := slices.DeleteFunc(moving, func(d int) bool { return !k.axes[d].Discrete() })
	h := &hull{block: k, frame: frame{k.axes, k.spans, slices.Concat(continuous, discrete)}, continuous: len(continuous)}
	h.limits = append(h.frame.bounds(), k.constraints...)
	for i := range h.limits {
		c := &h.limits[i]
		if c.discrete {
			c.upper = h.betweenSums(c)
		}
		h.faces = append(h.faces, h.frame.face(c))
	}
	centre, steps, err := polytope.Centre(m.ctx, h.faces)
	m.work += steps * (64 + operations/32)
	if flat, ok := errors.AsType[*polytope.FlatError](err); ok {
		return nil, h.implied(flat.Faces)
	}
	if err != nil { // or the watch has stopped it
		return nil, errEmpty
	}
	h.centre = centre
	return h, nil
}

// An impliedError holds constraints that can only be met at their limits, as those of a ≤ b ≤ c ≤ a.
type impliedError struct{ equalities []constraint }

func (*impliedError) Error() string { return errFlat.Error() }

func (h *hull) implied(faces []int) error {
	var e impliedError
	for _, i := range faces {
		if c := h.limits[i]; !c.discrete {
			c.equal = true
			e.equalities = append(e.equalities, c)
		}
	}
	if len(e.equalities) == 0 {
		return errFlat
	}
	return &e
}

// betweenSums returns a limit for a discrete constraint that lies between two sums that its terms can have.
// That gives an equality a thickness, and makes rounding harmless.
func (h *hull) betweenSums(c *constraint) float64 {
	stride, margin := c.stride(h.axes), 1.0/16
	if len(c.terms) == 1 {
		margin = 0.5 // the end levels then get as much of the hull as the others
	}
	least, _ := c.least(h.spans)
	room := (c.upper + c.slack - least) / stride
	// The stride has a rounding error of its own, which must not cost a sum that lies on the limit.
	return least + stride*(math.Floor(room*(1+1e-13)+param.OnLevel)+margin)
}
