// Package region is the geometry of a search space, or of a box within one: the map to
// the unit scale, points drawn from its measure, and the list of all points where that is finite.
//
// A region is one or more bodies (cases.go), a body is independent blocks (body.go), and each block
// has its own method of drawing (block.go).
package region

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/param"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/space"
)

// Region is a box cut by constraints. It is safe for concurrent use.
type Region struct {
	layout
	// Spans holds one span per axis, which together enclose the region.
	Spans []Span
	// Work is what a point of Sample costs, in tries of plain rejection or their like.
	Work int
	// Flat is set if points lie on surfaces, as under an equality, where one coordinate cannot change alone.
	Flat bool
	// BeatsRejection is set if Sample is far quicker than drawing from the spans until Complete succeeds.
	BeatsRejection bool
	// Walks is set if Sample is known to use a Markov chain.
	Walks bool

	unconditional []constraint // those that hold in every case
	bound         []bool       // for each axis; see Binds
	// bodies has one body, or one for each case that has points. It is nil if those are too many to keep.
	bodies     []*body
	logChances []float64
	chances    random.Table

	size  func() float64
	gaps  gaps
	rough struct {
		sync.Mutex
		*Region // nil until Rough has made it
	}
}

// A layout is what all regions of one space share.
type layout struct {
	// Axes are the parameters that are not constant, and the constants that a condition or a sparse group
	// involves. A point on the unit scale has one coordinate for each.
	Axes []Axis
	// Metric measures distances on the unit scale.
	Metric metric.Metric
	// Order lists the axes so that each comes after those that its conditions name.
	Order []int

	parameters  []Axis    // constants too
	corner      []float64 // a point with the constants filled in
	conditional []int     // the axes that have conditions, in Order
	constraints []constraint
	sparse      []sparseGroup
	rules       []string // the constraints and the sparse groups as they were given, for errors
	// named are the conditional axes that a rule names, and switches the axes that they depend on, in Order.
	named, switches []int
	watch           *watch
}

// New returns the region of a whole space. Errors name fields of the space.
func New(sp space.Space) (*Region, error) { return NewWatched(context.Background(), sp) }

// NewWatched is New, except that it and the region's methods cut their work short once ctx has ended, until Unwatch.
// If ctx has ended by then, neither the region nor the error means anything.
func NewWatched(ctx context.Context, sp space.Space) (*Region, error) {
	if err := sp.Validate(); err != nil {
		return nil, err
	}
	r := &Region{layout: layout{rules: spell(sp), watch: &watch{ctx}}}
	axisOf := r.setAxes(sp)
	if err := r.setConditions(sp, axisOf); err != nil {
		return nil, err
	}
	r.setConstraints(sp, axisOf)
	r.setSparseGroups(sp, axisOf)
	r.findSwitches()
	spans := slices.Clone(r.Spans)
	if err := r.prepare(); err != nil {
		return nil, field.Errorf("constraints", "they leave %s", r.explain(spans, err))
	}
	return r, nil
}

// Unwatch ends the effect of the context that NewWatched was given. It must come before any concurrent use.
func (r *Region) Unwatch() { r.watch.ctx = context.Background() }

// setAxes returns the axes by name.
func (r *Region) setAxes(sp space.Space) map[string]int {
	involved, axisOf := map[string]bool{}, map[string]int{}
	for _, p := range sp.Parameters {
		for _, c := range p.When {
			involved[p.Name], involved[c.Parameter] = true, true
		}
	}
	for _, g := range sp.AtMost {
		for _, name := range g.Parameters {
			involved[name] = true
		}
	}
	for i, p := range sp.Parameters {
		a := Axis{Domain: param.Of(p), Index: i, name: p.Name, categories: slices.Clone(p.Categories)}
		s, _ := a.span(a.Lower, a.Upper)
		r.parameters, r.corner = append(r.parameters, a), append(r.corner, s.Lo)
		if s.Lo < s.Hi && a.Length > 0 || involved[p.Name] {
			a.Length = cmp.Or(a.Length, 1)
			axisOf[p.Name] = len(r.Axes)
			r.Axes, r.Spans = append(r.Axes, a), append(r.Spans, s)
			r.Metric = append(r.Metric, metric.Axis{Categorical: a.Categorical, Descriptors: metric.Describe(p.Descriptors)})
		}
	}
	return axisOf
}

// Within returns the part of r inside a box. Errors name the field "box".
func (r *Region) Within(lower, upper []float64) (*Region, error) {
	spans, err := r.spansWithin(lower, upper)
	if err != nil {
		return nil, err
	}
	sub := &Region{layout: r.layout, Spans: spans}
	if err := sub.prepare(); err != nil {
		return nil, field.Errorf("box", "within it, the constraints leave %s", sub.explain(spans, err))
	}
	return sub, nil
}

func (r *Region) newMaker(probing bool) *maker {
	// Rejection is exact, so one body keeps it even at 65,000 tries a point. Many cannot afford to find that out.
	m := &maker{watch: r.watch, axes: r.Axes, tries: 1 << 18, probing: probing}
	if r.HasCases() {
		m.tries = 1 << 14
	}
	return m
}

// shape narrows the spans and makes the bodies, or says why there is no point to draw.
func (r *Region) shape(m *maker) error {
	r.unconditional = slices.DeleteFunc(slices.Clone(r.constraints), func(c constraint) bool { return !c.unconditional(r.Axes) })
	var b *body
	var err error
	if r.HasCases() { // then this body only narrows the spans
		probe := r.newMaker(true)
		b, err = probe.body(r.Spans, r.unconditional, nil)
		m.work += probe.work
	} else {
		b, err = m.body(r.Spans, r.unconditional, nil)
	}
	if err != nil {
		return err
	}
	r.Spans, r.Flat = b.spans, b.flat || r.HasCases()
	if r.HasCases() {
		return r.prepareCases(m)
	}
	r.bodies, r.logChances = []*body{b}, []float64{0}
	r.BeatsRejection = slices.ContainsFunc(b.blocks, func(k *block) bool { return len(k.groups) > 0 || k.list != nil || k.walk != nil })
	return nil
}

// prepare readies Sample, and finds out what the exported fields say.
func (r *Region) prepare() error {
	if err := r.shape(r.newMaker(false)); err != nil {
		return err
	}
	r.size, r.Work = sync.OnceValue(r.count), 1
	r.findBound()
	if len(r.rules) == 0 {
		return nil
	}
	return r.measure()
}

// measure sets Work and Walks from a few points.
func (r *Region) measure() error {
	r.Walks = slices.ContainsFunc(r.bodies, (*body).walks)
	const trials = 16
	var rng rand.PCG
	random.Seek(&rng, 0, 0)
	x, points, work := r.NewPoint(), 0, 0
	for ; points < trials && work < mostWork/16; points++ {
		b, tries := r.sample(&rng, x)
		if b == nil || r.watch.stopped() {
			return errHidden
		}
		if c := r.missed(x); c != nil {
			return fmt.Errorf("too few digits to meet %s, since their terms differ so much in size: rescale the parameters, or narrow their bounds", r.rules[c.rule])
		}
		work += tries
		r.Walks = r.Walks || b.walks()
	}
	r.Work = work / points
	return nil
}

func (r *Region) findBound() {
	r.bound = make([]bool, len(r.Axes))
	for i := range r.constraints {
		c := &r.constraints[i]
		cuts := r.Flat || c.greatest(r.Spans) > c.upper+c.slack
		for _, t := range c.terms {
			r.bound[t.axis] = r.bound[t.axis] || cuts
		}
	}
	for _, g := range r.sparse {
		for _, d := range g.axes {
			r.bound[d] = true
		}
	}
	for _, d := range r.switches {
		r.bound[d] = true
	}
}

// Thin reports whether a point of Sample takes a thousand tries or more.
func (r *Region) Thin() bool { return r.Work >= 1000 }

// Cost returns how many proposals in a plain box take as long as one in this region, up to a limit.
// A try is cheaper than a proposal, which also meets the kernel.
func (r *Region) Cost() int { return min(max(r.Work/8, 1), 256) }

// Bytes estimates the memory of what r has worked out from the constraints.
func (r *Region) Bytes() (total int64) {
	if r.Constrained() {
		total = r.gaps.bytes(len(r.Axes)) + r.roughBytes()
		for _, b := range r.bodies {
			total += b.bytes()
		}
	}
	return total
}

// Parameters returns the length of a point, constants included.
func (r *Region) Parameters() int { return len(r.parameters) }

// Varying tells for each parameter whether it has an axis.
func (r *Region) Varying() []bool {
	varying := make([]bool, len(r.parameters))
	for _, a := range r.Axes {
		varying[a.Index] = true
	}
	return varying
}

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

// Near reports whether x is within the spans, once each is widened at both ends by margin times its width
// on the unit scale. An inactive parameter has no say; nor, under a margin, has a span of one value or a choice that is left out.
func (r *Region) Near(x []float64, margin float64) bool {
	for d, s := range r.Spans {
		a := &r.Axes[d]
		if math.IsNaN(x[a.Index]) {
			continue
		}
		u, lo, hi := a.Unit(a.Snap(x[a.Index])), a.Unit(s.Lo), a.Unit(s.Hi)
		if room := margin * (hi - lo); (u < lo-room || u > hi+room || margin == 0 && a.excludes(x[a.Index])) && (margin == 0 || lo < hi) {
			return false
		}
	}
	return true
}

// Key is a hash by which to recognise a point, even if its levels were computed with rounding.
func (r *Region) Key(x []float64) (key uint64) {
	for d := range r.Axes {
		v := x[r.Axes[d].Index]
		// NaN and 0 each have more than one pattern of bits.
		if math.IsNaN(v) {
			v = math.Inf(1)
		} else if v = r.Axes[d].Snap(v); v == 0 {
			v = 0
		}
		key = random.Mix(key ^ math.Float64bits(v))
	}
	return key
}

// Sample draws a point of the region from its measure. It is all but certain to succeed.
// walked says that the point came from a Markov chain, so that it follows the measure only closely.
func (r *Region) Sample(rng *rand.PCG, x []float64) (ok, walked bool) {
	b, _ := r.sample(rng, x)
	return b != nil && r.missed(x) == nil, b != nil && (r.Walks || b.walks())
}

// sample returns the body from which it has drawn x, or nil, and the work that it took.
func (r *Region) sample(rng *rand.PCG, x []float64) (b *body, work int) {
	switch len(r.bodies) {
	case 0:
		m := r.newMaker(false)
		b = r.randomCase(m, rng, 4*mostWork)
		work = m.work
	case 1:
		b = r.bodies[0]
	default:
		b = r.bodies[r.chances.Draw(rng)]
	}
	if b == nil {
		return nil, work
	}
	tries, ok := b.sample(rng, x)
	if !ok {
		return nil, work + tries
	}
	r.Blank(x)
	return b, work + tries
}

// Solved reports whether Complete computes axis d from the others. The region must not have cases.
func (r *Region) Solved(d int) bool { return r.bodies[0].solved[d] }

// Complete finishes a point whose other axes have values from within their spans, and reports whether to keep it.
// If those values follow the axes' measures, the points kept follow the region's. It must not have cases.
func (r *Region) Complete(rng *rand.PCG, x []float64) bool {
	for _, k := range r.bodies[0].blocks {
		if !k.complete(x) || !k.acceptsPivots(rng, x) {
			return false
		}
	}
	return r.missed(r.Blank(x)) == nil
}

// SampleTile draws a uniform point on the unit scale into each lane, from that lane's generator.
// The region must not be Constrained. It repeats the arithmetic of Sample and Unit, several times
// faster, and must agree with them to the bit: an accepted proposal is made again by those two.
func (r *Region) SampleTile(rngs *[vec.Lanes]rand.PCG, units []vec.Row) {
	for d := range r.Axes {
		a, s, row := &r.Axes[d], r.Spans[d], &units[d]
		for l := range row {
			row[l] = random.Share(rngs[l].Uint64())
		}
		if a.Log || a.Discrete() {
			for l := range row {
				row[l] = a.Unit(a.Pick(&s, row[l]))
			}
			continue
		}
		origin, length := a.Origin, a.Length
		for l := range row {
			row[l] = (s.clamp(s.start+float64(row[l]*s.width)) - origin) / length
		}
	}
}
