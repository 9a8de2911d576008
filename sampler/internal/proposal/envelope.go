package proposal

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

const (
	// A cell has corners along at most this many axes, and its centre along the others.
	cornerAxes = 6
	// These exceed the rounding errors of V, and of the mean relative to its norm.
	varianceMargin, meanMargin = 1e-13, 1e-7

	// BytesPerWork bounds the memory of an envelope, and of building one.
	BytesPerWork = 128
)

// A cell is a box on which the envelope is constant.
//
// Without s, √V(x) is the norm of what the points held leave unexplained of f(x). That is linear
// in f, and no larger than the prior's. So on a cell, √V is at most its largest value at a
// corner plus the prior's error of interpolating between the corners. The same holds
// for |mean|, with the error scaled by the mean's norm. Both stay true as points are added.
type cell struct {
	spans               []region.Span
	logShare, logHeight float64
}

// holdsSolved reports whether the axes that were solved for have come to lie in the cell. One on a border goes to the upper cell.
func (c *cell) holdsSolved(r *region.Region, x []float64) bool {
	for d, s := range c.spans {
		if v := x[r.Axes[d].Index]; r.Solved(d) && (v < s.Lo || v >= s.Hi && s.Hi < r.Spans[d].Hi) {
			return false
		}
	}
	return true
}

// A builder refines cells, and remembers the corners that they share.
type builder struct {
	*Target
	surface
	factor *chol.Factor
	prefix int
	work   int // how many look-ups of a corner are left

	index   map[uint64]int
	corners [][]float64
	// For each corner: a bound on √(V - s), how many points that rests on, and the mean.
	deviations []float64
	rows       []int
	mean       []float64
}

// Envelope returns a source for when V is small everywhere, or the quality is small where V is
// not. It rests on the first prefix points of f (see chol.Factor.Variances), and stays
// valid until one is removed. Building it takes about `work` look-ups of a corner.
func (t *Target) Envelope(ctx context.Context, f *chol.Factor, prefix, work int) (*Source, error) {
	if t.Region.HasCases() {
		return t.overCases(ctx, f, prefix, work)
	}
	cells, err := t.cells(ctx, f, prefix, work)
	if err != nil {
		return nil, err
	}
	r, table := t.Region, random.NewTable(logMasses(cells))
	bytes := int64(len(cells)) * int64(48+32*len(r.Axes))
	source := &Source{Bytes: bytes, target: t, mean: t.Mean, place: func(p *placement) float64 {
		c := &cells[table.Draw(&p.rng)]
		for d := range r.Axes {
			p.X[r.Axes[d].Index] = r.Axes[d].Pick(&c.spans[d], random.Uniform(&p.rng))
		}
		if !r.Complete(&p.rng, p.X) || r.Flat && !c.holdsSolved(r, p.X) {
			return math.Inf(1)
		}
		r.Unit(p.unit, p.X)
		return math.Exp(c.logHeight - t.Mixture.logBound(p.unit, p.unit))
	}}
	return source.orFlat(highest(cells)), nil
}

// overCases returns a flat envelope. Under an equality it bounds one face at a time, since only those have a surface.
func (t *Target) overCases(ctx context.Context, f *chol.Factor, prefix, work int) (*Source, error) {
	const mostFaces = 256
	parts := t.Region.Faces(mostFaces)
	if parts == nil || !t.Region.Flat {
		parts = []*region.Region{t.Region}
	}
	logHeight := math.Inf(-1)
	for _, part := range parts {
		within := *t
		within.Region = part
		cells, err := within.cells(ctx, f, prefix, work/len(parts))
		if err != nil {
			return nil, err
		}
		logHeight = max(logHeight, highest(cells))
	}
	return t.flat(logHeight), nil
}

func highest(cells []cell) float64 {
	return slices.Max(list.Map(cells, func(c cell) float64 { return c.logHeight }))
}

func logMasses(cells []cell) []float64 {
	return list.Map(cells, func(c cell) float64 { return c.logShare + c.logHeight })
}

// cells splits the region, again and again where the envelope has the most mass.
func (t *Target) cells(ctx context.Context, f *chol.Factor, prefix, work int) ([]cell, error) {
	b := builder{Target: t, surface: t.surface(), factor: f, prefix: prefix, work: work, index: map[uint64]int{}}
	cells, fresh := []cell(nil), []cell{{spans: t.Region.Spans}}
	for len(fresh) > 0 {
		if err := b.bound(ctx, fresh); err != nil {
			return nil, err
		}
		cells, fresh = append(cells, fresh...), nil
		for _, i := range heavy(logMasses(cells)) {
			if halves := b.split(cells[i]); len(halves) > 0 {
				fresh, cells[i].spans = append(fresh, halves...), nil
			}
		}
		cells = slices.DeleteFunc(cells, func(c cell) bool { return c.spans == nil && len(fresh) > 0 })
	}
	return cells, nil
}

// split halves a cell along its longest axis, in lengthscales, while the work allows.
// It leaves out a half that the constraints rule out.
func (b *builder) split(c cell) (halves []cell) {
	if b.work <= 0 || len(c.spans) == 0 {
		return nil
	}
	axis, longest := 0, 0.0
	lower, upper := b.Region.Corners(c.spans)
	for d := range c.spans {
		width := b.width(d, lower, upper)
		if a, s := &b.Region.Axes[d], c.spans[d]; a.Conditional() {
			width = min(width, a.Unit(s.Hi)-a.Unit(s.Lo)) // only splitting a parent can narrow the rest
		}
		if length := b.Kernel.Bend(d, width*b.stretches[d]); length > longest {
			axis, longest = d, length
		}
	}
	left, right, share, ok := b.Region.Axes[axis].Split(c.spans[axis])
	if !ok || b.stretches[axis] == 0 {
		return nil
	}
	b.work -= 2 * max(4, 1<<min(len(c.spans), cornerAxes)) * (1 + len(c.spans)/8)
	for _, half := range []struct {
		span  region.Span
		share float64
	}{{left, share}, {right, 1 - share}} {
		if !b.Region.HasCases() && b.Region.Solved(axis) {
			half.share = 1 // it is not drawn: each half rejects what falls in the other
		}
		spans := slices.Clone(c.spans)
		spans[axis] = half.span
		if b.Region.MayMeet(spans) {
			halves = append(halves, cell{spans: spans, logShare: c.logShare + math.Log(half.share)})
		}
	}
	return halves
}

func (b *builder) width(d int, lower, upper []float64) float64 {
	if b.Region.Axes[d].Categorical {
		return min(upper[d]-lower[d], 1)
	}
	return upper[d] - lower[d]
}

// bound sets the height of each cell.
func (b *builder) bound(ctx context.Context, cells []cell) error {
	corners, slack := make([][]int, len(cells)), make([]float64, len(cells))
	for i := range cells {
		lower, upper := b.Region.Corners(cells[i].spans)
		b.narrow(lower, upper)
		cells[i].logHeight = b.Mixture.logBound(lower, upper)
		corners[i], slack[i] = b.stencil(cells[i].spans, lower, upper)
	}
	if err := b.solve(ctx, corners, slack); err != nil {
		return err
	}
	if b.Mean != nil {
		b.mean = append(b.mean, b.Mean.At(b.corners[len(b.mean):])...)
	}
	for i := range cells {
		deviation := min(largest(b.deviations, corners[i])+slack[i], 1)
		cells[i].logHeight += math.Log(deviation*deviation + b.Noise + varianceMargin)
		if b.Mean != nil {
			mean := min(largest(b.mean, corners[i])+slack[i]*b.Mean.Norm, b.Mean.Norm)
			cells[i].logHeight += 2 * math.Log(mean+meanMargin*b.Mean.Norm)
		}
	}
	return nil
}

// solve lowers the deviations at some cells' corners, by resting them on more and more points. That costs
// the square of their number, so it stops once a deviation is small beside the cell's slack, to which it is added.
func (b *builder) solve(ctx context.Context, corners [][]int, slack []float64) error {
	const fewest, growth, small = 32, 3, 1.0 / 8
	for rows := 0; rows < b.prefix; {
		rows = min(max(growth*rows, fewest), b.prefix)
		var wanted []int
		for i := range corners {
			for _, c := range corners[i] {
				if b.rows[c] < rows && slack[i] < 1 && b.deviations[c] > small*slack[i] {
					wanted, b.rows[c] = append(wanted, c), rows
				}
			}
		}
		variances, err := b.factor.Variances(ctx, rows, list.At(b.corners, wanted))
		if err != nil {
			return err
		}
		for k, c := range wanted {
			b.deviations[c] = math.Sqrt(variances[k] - b.Noise + varianceMargin)
		}
	}
	return nil
}

func largest(values []float64, indices []int) (most float64) {
	for _, i := range indices {
		most = max(most, math.Abs(values[i]))
	}
	return most
}

// stencil chooses a cell's corners, and bounds the prior's error of interpolating between them.
func (b *builder) stencil(spans []region.Span, lower, upper []float64) (corners []int, slack float64) {
	type choice struct {
		axis        int
		drift, bend float64 // the error from the centre, and from both ends
	}
	point, choices := make([]float64, len(spans)), make([]choice, len(spans))
	for d := range spans {
		a, h := &b.Region.Axes[d], b.width(d, lower, upper)
		step := h * b.stretches[d]
		point[d], choices[d] = lower[d]+h/2, choice{d, b.Kernel.Drift(d, step/2), b.Kernel.Bend(d, step)}
		if a.Categorical { // nothing lies between categories
			point[d], choices[d] = lower[d], choice{d, b.Kernel.Drift(d, h), math.Inf(1)}
		}
		if a.Count(spans[d]) == 2 && !a.Conditional() {
			choices[d].bend = 0
		}
	}
	slices.SortStableFunc(choices, func(p, q choice) int { return cmp.Compare(q.drift-q.bend, p.drift-p.bend) })
	ends := 0
	for _, c := range choices {
		if ends < cornerAxes && c.bend < c.drift {
			slack += c.bend
			ends++
		} else {
			slack += c.drift
		}
	}
	corners = make([]int, 1<<ends)
	for i := range corners {
		for bit, c := range choices[:ends] { // each bit of i picks the end along one axis
			point[c.axis] = lower[c.axis]
			if i>>bit&1 == 1 {
				point[c.axis] = upper[c.axis]
			}
		}
		b.lift(point)
		corners[i] = b.corner(point)
	}
	return corners, slack
}

// corner returns the number of a point, and lists it if it is new.
func (b *builder) corner(point []float64) int {
	var key uint64
	for _, u := range point {
		key = random.Mix(key ^ math.Float64bits(u))
	}
	i, known := b.index[key]
	if !known {
		i = len(b.index)
		b.index[key] = i
		b.corners, b.deviations, b.rows = append(b.corners, slices.Clone(point)), append(b.deviations, 1), append(b.rows, 0)
	}
	return i
}
