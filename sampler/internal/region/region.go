// Package region is the geometry of a search space, or of a box within one: the map to
// the unit scale, uniform points, and the list of all points where that is finite.
package region

import (
	"iter"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/space"
)

// Region is a box cut by constraints. It is safe for concurrent use.
type Region struct {
	// Axes are the parameters that are not constant. A point on the unit scale has one
	// coordinate for each.
	Axes []Axis
	// Spans holds one span per axis, which together enclose the region.
	Spans []Span
	// Thin is set if finding a point that meets the constraints takes a thousand tries or more.
	Thin bool

	parameters  []Axis    // constants too
	corner      []float64 // a point with the constants filled in
	witness     []float64 // a point that meets the constraints, if there are any
	extents     []float64 // how much of each axis the constraints leave, if there are any
	constraints []constraint
	groups      []group
	free        []int // the axes in no group
}

// New returns the region of a whole space. Errors name fields of the space.
func New(sp space.Space) (*Region, error) {
	if err := sp.Validate(); err != nil {
		return nil, err
	}
	r := new(Region)
	for i, p := range sp.Parameters {
		a := newAxis(i, p)
		s, _ := a.span(a.lower, a.upper)
		r.parameters, r.corner = append(r.parameters, a), append(r.corner, s.Lo)
		if s.Lo < s.Hi && a.length > 0 {
			r.Axes, r.Spans = append(r.Axes, a), append(r.Spans, s)
		}
	}
	for _, c := range sp.Constraints {
		r.constraints = append(r.constraints, r.newConstraint(sp, c))
	}
	if problem := r.prepare(); problem != "" {
		return nil, field.Errorf("constraints", "they leave %s", problem)
	}
	return r, nil
}

// Within returns the part of r inside a box. Errors name the field "box".
func (r *Region) Within(lower, upper []float64) (*Region, error) {
	for i, end := range [][]float64{lower, upper} {
		name := []string{"box.lower", "box.upper"}[i]
		if len(end) != len(r.corner) {
			return nil, field.Errorf(name, "need %d values (one per parameter), got %d", len(r.corner), len(end))
		}
		if j := slices.IndexFunc(end, func(v float64) bool { return !field.Finite(v) }); j >= 0 {
			return nil, field.Errorf(name, "must be finite, got %v at index %d", end[j], j)
		}
	}
	for i := range r.parameters {
		if upper[i] < lower[i] {
			return nil, field.Errorf("box.upper", "%v at index %d is below the lower end %v", upper[i], i, lower[i])
		}
		if _, ok := r.parameters[i].span(lower[i], upper[i]); !ok {
			return nil, field.Errorf("box", "parameter %d has no value from %v to %v", i, lower[i], upper[i])
		}
	}
	sub := &Region{Axes: r.Axes, parameters: r.parameters, corner: r.corner, constraints: r.constraints}
	for _, a := range r.Axes {
		s, _ := a.span(lower[a.Index], upper[a.Index])
		sub.Spans = append(sub.Spans, s)
	}
	if problem := sub.prepare(); problem != "" {
		return nil, field.Errorf("box", "within it, the constraints leave %s", problem)
	}
	return sub, nil
}

// Parameters returns the length of a point, constants included.
func (r *Region) Parameters() int { return len(r.parameters) }

// NewPoint returns a point with the constants filled in, for Sample and others to complete.
func (r *Region) NewPoint() []float64 { return slices.Clone(r.corner) }

// Unit writes x on the unit scale to dst, which it allocates if nil, and returns it.
func (r *Region) Unit(dst, x []float64) []float64 {
	if dst == nil {
		dst = make([]float64, len(r.Axes))
	}
	for d := range r.Axes {
		a := &r.Axes[d]
		dst[d] = a.Unit(x[a.Index])
	}
	return dst
}

// Units returns points on the unit scale.
func (r *Region) Units(points [][]float64) [][]float64 {
	dim := len(r.Axes)
	units, all := make([][]float64, len(points)), make([]float64, len(points)*dim)
	for i, x := range points {
		units[i] = r.Unit(all[i*dim:(i+1)*dim:(i+1)*dim], x)
	}
	return units
}

// Categorical returns a flag for each axis, set if the axis is categorical.
func (r *Region) Categorical() []bool {
	flags := make([]bool, len(r.Axes))
	for d, a := range r.Axes {
		flags[d] = a.Categorical
	}
	return flags
}

// Corners returns the ends of one span per axis, on the unit scale.
func (r *Region) Corners(spans []Span) (lower, upper []float64) {
	lower, upper = make([]float64, len(spans)), make([]float64, len(spans))
	for d, s := range spans {
		lower[d], upper[d] = r.Axes[d].Unit(s.Lo), r.Axes[d].Unit(s.Hi)
	}
	return lower, upper
}

// Near reports whether x is within the spans, once each is widened at both ends by margin times its width
// on the unit scale. Under a margin, a span of one value has no say.
func (r *Region) Near(x []float64, margin float64) bool {
	for d, s := range r.Spans {
		a := &r.Axes[d]
		u, lo, hi := a.Unit(a.snap(x[a.Index])), a.Unit(s.Lo), a.Unit(s.Hi)
		if room := margin * (hi - lo); (u < lo-room || u > hi+room) && (margin == 0 || lo < hi) {
			return false
		}
	}
	return true
}

// Key is a hash by which to recognise a point, even if its levels were computed with rounding.
func (r *Region) Key(x []float64) (key uint64) {
	for d := range r.Axes {
		v := r.Axes[d].snap(x[r.Axes[d].Index])
		if v == 0 {
			v = 0 // -0 equals 0, but has other bits
		}
		key = random.Mix(key ^ math.Float64bits(v))
	}
	return key
}

// farthest is how many ranges from the space a point may lie, so that squared distances stay finite.
const farthest = 1e9

// Check reports, under the given field name, why the kernel cannot be evaluated at x.
// A point outside the region is fine.
func (r *Region) Check(name string, x []float64) error {
	if len(x) != len(r.parameters) {
		return field.Errorf(name, "need %d values (one per parameter), got %d", len(r.parameters), len(x))
	}
	for i, v := range x {
		switch a := &r.parameters[i]; {
		case !field.Finite(v):
			return field.Errorf(name, "must be finite, got %v for parameter %d", v, i)
		case a.Categorical && (v != math.Trunc(v) || v < 0 || v > a.upper):
			return field.Errorf(name, "parameter %d needs the index of a category, from 0 to %v, got %v", i, a.upper, v)
		case a.log && v <= 0:
			return field.Errorf(name, "parameter %d has a log scale, so it must be positive, got %v", i, v)
		case a.length > 0 && math.Abs(a.Unit(v)) > farthest:
			return field.Errorf(name, "%v is more than %g ranges away from parameter %d", v, farthest, i)
		}
	}
	return nil
}

// Admit returns a copy of x with exact levels. It reports, under the given field name, why x is not
// a point of the space.
func (r *Region) Admit(name string, x []float64) ([]float64, error) {
	if err := r.Check(name, x); err != nil {
		return nil, err
	}
	out := make([]float64, len(x))
	for i, v := range x {
		a := &r.parameters[i]
		s, ok := a.span(a.snap(v), a.snap(v))
		if !ok {
			return nil, field.Errorf(name, "%v is not a value of parameter %d", v, i)
		}
		out[i] = s.Lo
	}
	if !r.Feasible(out) {
		return nil, field.Errorf(name, "breaks a constraint")
	}
	return out, nil
}

// Sample makes one attempt at a point. If it succeeds, x is uniform on the region.
func (r *Region) Sample(rng *rand.PCG, x []float64) bool {
	_, ok := r.sample(rng, x)
	return ok
}

func (r *Region) sample(rng *rand.PCG, x []float64) (work int, ok bool) {
	for _, d := range r.free {
		x[r.Axes[d].Index] = r.Axes[d].Pick(&r.Spans[d], random.Uniform(rng))
	}
	for i := range r.groups {
		tries, ok := r.groups[i].sample(r, rng, x)
		work += tries
		if !ok {
			return work, false
		}
	}
	return max(work, 1), r.Feasible(x)
}

// SampleTile draws a uniform point on the unit scale into each lane, from that lane's generator.
// The region must have no constraints. It repeats the arithmetic of Sample and Unit, several times
// faster, and must agree with them to the bit: an accepted proposal is made again by those two.
func (r *Region) SampleTile(rngs *[vec.Lanes]rand.PCG, units []vec.Row) {
	for d := range r.Axes {
		a, s, row := &r.Axes[d], r.Spans[d], &units[d]
		for l := range row {
			row[l] = random.Share(rngs[l].Uint64())
		}
		if a.log || a.Discrete() {
			for l := range row {
				row[l] = a.Unit(a.Pick(&s, row[l]))
			}
			continue
		}
		origin, length := a.origin, a.length
		for l := range row {
			row[l] = (s.clamp(s.start+float64(row[l]*s.width)) - origin) / length
		}
	}
}

// Size returns the number of points in the spans, which is infinite if one is continuous.
func (r *Region) Size() float64 {
	size := 1.0
	for d := range r.Axes {
		size *= r.Axes[d].Count(r.Spans[d])
	}
	return size
}

// Weight returns the measure of a point of a finite region, up to a constant factor.
func (r *Region) Weight(x []float64) float64 {
	w := 1.0
	for d, a := range r.Axes {
		if a.log && a.Discrete() {
			w *= math.Log1p(1/(x[a.Index]-0.5)) / r.Spans[d].width
		}
	}
	return w
}

// walkSteps bounds the work of All.
const walkSteps = 1 << 20

// All yields every point of a region of finite Size, reusing one slice. If that takes too
// long it gives up, and yields nil last.
func (r *Region) All() iter.Seq[[]float64] {
	return func(yield func([]float64) bool) {
		x, spans, steps := r.NewPoint(), slices.Clone(r.Spans), 0
		// Halving lets the constraints rule out many levels at once.
		var walk func(d int) bool
		walk = func(d int) bool {
			steps++
			if steps > walkSteps {
				yield(nil)
				return false
			}
			for ; d < len(spans) && spans[d].Lo == spans[d].Hi; d++ {
				x[r.Axes[d].Index] = spans[d].Lo
			}
			switch {
			case d == len(spans):
				return !r.Feasible(x) || yield(x)
			case !r.MayMeet(spans):
				return true
			}
			whole := spans[d]
			defer func() { spans[d] = whole }()
			left, right, _, _ := r.Axes[d].Split(whole)
			spans[d] = left
			if !walk(d) {
				return false
			}
			spans[d] = right
			return walk(d)
		}
		walk(0)
	}
}
