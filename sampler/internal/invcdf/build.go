package invcdf

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// line is the density prior - g(t)ᵀ·weights·g(t) from lower to upper, where element a of
// g(t) is scales[a]·kernel(t, coords[a]).
type line struct {
	kernel       axis.Kernel
	lower, upper float64
	coords       []float64
	scales       []dd.Float
	prior        dd.Float
	// The weights are the elementwise product of these two, or the inverse alone if later is nil.
	inverse, later gram.Triangle
	rough          bool // float64 will do for the sums over pairs of points
}

// builder turns a line into a profile. On each panel it writes g in the panel's basis,
// which takes the quadratic form from N² terms to a few, in O(N²·rank).
type builder struct {
	line
	panel            axis.Panel
	weights, product gram.Triangle // unless rough; the second is storage for the first
	quick            roughScratch

	// The points that matter on the panel.
	near       []int
	nearCoords []float64
	nearScales []dd.Float

	byTerm          []dd.Float // the coefficients of g, a basis function at a time
	byPoint         table      // their transpose
	weighted        table      // half of the weights times byPoint
	gathered, short []dd.Float // a row of the weights; a few rows as long as the rank
	kinks           []int

	// The quadratic form, as coefficients of the panel's products, is settled + recent.
	// Its terms are large, so adding each kink's share to them would pile up roundings.
	form, settled, recent []dd.Float
}

func resize[T any](s []T, n int) []T { return slices.Grow(s[:0], n)[:n] }

func (b *builder) build(ctx context.Context, p *profile, l line) error {
	b.line = l
	defer func() { b.line, b.weights = line{}, nil }() // so that outgrown matrices can be freed
	b.weights = l.inverse
	if l.later != nil && !l.rough {
		b.product = b.product.Resize(len(l.coords))
		dd.Mul(b.product, l.inverse, l.later)
		b.weights = b.product
	}
	p.begin(l.lower, l.upper, l.prior)
	width := l.upper - l.lower
	step := width / max(1, math.Ceil(width/l.kernel.PanelWidth()))
	for from := l.lower; from < l.upper; {
		to := from + step
		if to >= l.upper-step/1024 { // Rounding must not leave a sliver.
			to = l.upper
		}
		if next := b.findNear(from, to); len(b.near) == 0 {
			to = min(max(to, next), l.upper)
			p.addFlat(to)
		} else if err := b.addPanel(ctx, p, from, to); err != nil {
			return err
		}
		from = to
	}
	return nil
}

// findNear selects the points that matter between from and to. It returns the place
// from which the next point matters.
func (b *builder) findNear(from, to float64) (next float64) {
	b.near, b.nearCoords, b.nearScales = b.near[:0], b.nearCoords[:0], b.nearScales[:0]
	reach, next := b.kernel.Reach(), math.Inf(1)
	for a, x := range b.coords {
		switch {
		case x+reach < from || b.scales[a].Hi < axis.Negligible:
		case x-reach > to:
			next = min(next, x-reach)
		default:
			b.near = append(b.near, a)
			b.nearCoords = append(b.nearCoords, x)
			b.nearScales = append(b.nearScales, b.scales[a])
		}
	}
	return next
}

// addPanel adds one piece for each interval between the panel's kinks.
func (b *builder) addPanel(ctx context.Context, p *profile, from, to float64) error {
	b.panel = b.kernel.Panel(from, to, b.nearCoords)
	project := b.project
	if b.rough {
		project = b.projectRough
	}
	if err := project(ctx); err != nil {
		return err
	}
	b.kinks = b.kinks[:0]
	for a, x := range b.nearCoords {
		if b.panel.HasKink(x) {
			b.kinks = append(b.kinks, a)
		}
	}
	slices.SortFunc(b.kinks, func(i, j int) int { return cmp.Or(cmp.Compare(b.nearCoords[i], b.nearCoords[j]), i-j) })
	p.beginPanel(b.panel)
	for i, a := range b.kinks {
		if err := ctx.Err(); err != nil {
			return err
		}
		if i%32 == 0 {
			b.settled, b.recent = append(b.settled[:0], b.form...), resize(b.recent, len(b.form))
			clear(b.recent)
		}
		p.add(b.nearCoords[a], b.form)
		b.passKink(a)
	}
	p.add(to, b.form)
	return nil
}

func (b *builder) expand() {
	n, rank := len(b.near), b.panel.Rank()
	b.byTerm, b.short = resize(b.byTerm, n*rank), resize(b.short, 3*rank)
	b.panel.Expand(b.byTerm, b.nearCoords)
	for term := range slices.Chunk(b.byTerm, n) {
		dd.Mul(term, term, b.nearScales)
	}
	b.byPoint.reset(n, rank)
	for a := range n {
		row := b.byPoint.row(a)
		for j := range row {
			row[j] = b.byTerm[j*n+a]
		}
	}
}

// weightRow returns the weights between near point a and the first n near points.
func (b *builder) weightRow(a, n int) []dd.Float {
	point := b.near[a]
	stored := b.weights.Row(point)
	if n <= a && point == a { // No point before it is left out.
		return stored[:n]
	}
	b.gathered = resize(b.gathered, n)
	row, weights, split := b.gathered, b.weights, min(a, n)
	for i, other := range b.near[:split] {
		row[i] = stored[other]
	}
	for i, other := range b.near[split:n] {
		row[split+i] = weights[gram.Size(other)+point]
	}
	return row
}

// project sets form from scratch. By symmetry, it needs only the lower triangle of the
// weights, with half of the diagonal.
func (b *builder) project(ctx context.Context) error {
	b.expand()
	n, rank := len(b.near), b.panel.Rank()
	sum := b.short[:rank]
	b.weighted.reset(n, rank)
	for a, point := range b.near {
		if err := ctx.Err(); err != nil {
			return err
		}
		dd.Combine(sum, b.weightRow(a, a), b.byPoint.rows)
		dd.AddScaled(sum, b.weights.At(point, point).Scale(0.5), b.byPoint.row(a))
		copy(b.weighted.row(a), sum)
	}
	b.form = resize(b.form, 2*rank)
	clear(b.form)
	for j := range rank {
		dd.Combine(sum, b.byTerm[j*n:(j+1)*n], b.weighted.rows)
		dd.AddScaled(b.form[j:j+rank], dd.From(2), sum)
	}
	return nil
}

// passKink updates form, in O(N·rank), for the change in the coefficients of near point a.
func (b *builder) passKink(a int) {
	rank := b.panel.Rank()
	current, past, change, sum := b.byPoint.row(a), b.short[:rank], b.short[rank:2*rank], b.short[2*rank:]
	b.panel.PastKink(past, b.nearCoords[a])
	for j := range past {
		past[j] = past[j].Mul(b.nearScales[a])
		change[j] = past[j].Sub(current[j])
	}
	row := b.weightRow(a, len(b.near))
	dd.Combine(sum, row, b.byPoint.rows)
	dd.AddScaled(sum, row[a].Scale(0.5), change)
	for j, c := range change {
		if c.Hi != 0 {
			dd.AddScaled(b.recent[j:j+rank], c.Scale(2), sum)
		}
	}
	copy(b.form, b.settled)
	dd.AddScaled(b.form, dd.One, b.recent)
	copy(b.byPoint.row(a), past)
}

// table is a matrix with a row for each near point.
type table struct {
	rank int
	rows []dd.Float
}

func (t *table) reset(n, rank int) { t.rank, t.rows = rank, resize(t.rows, n*rank) }

func (t *table) row(a int) []dd.Float { return t.rows[a*t.rank : (a+1)*t.rank] }
