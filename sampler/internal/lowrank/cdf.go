package lowrank

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sort"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/geom"
)

// ErrInaccurate means that a density's series did not converge.
var ErrInaccurate = errors.New("the CDF cannot be computed accurately")

// tolerance is the largest estimated error of a normalised CDF that is accepted.
const tolerance = 1e-6

// MeanVariance returns the mean of V over the box.
func (m *Model) MeanVariance(ctx context.Context, box geom.Box) (float64, error) {
	_, rows, err := m.over(ctx, box)
	if err != nil {
		return 0, err
	}
	var sum float64
	for _, row := range rows {
		sum += floats.Dot(row, row)
	}
	return m.noise + sum, nil
}

// CDF returns the distribution function of each coordinate of x, given the earlier
// ones, under the density proportional to V on the box. A coordinate outside the
// box counts as on its edge, and a fixed one gives 1.
func (m *Model) CDF(ctx context.Context, box geom.Box, x []float64) ([]float64, error) {
	u := make([]float64, len(x))
	_, err := m.sweep(ctx, box, func(d int, g *marginal) (t float64, err error) {
		t = min(max(x[d], g.breaks[0]), g.breaks[g.panels()])
		u[d], err = g.cdf(t)
		return t, err
	})
	if err != nil {
		return nil, err
	}
	return u, nil
}

// Quantile is the inverse of CDF, so uniform u give a draw. It also returns V(x).
// It costs O(F²) for each function of each coordinate.
func (m *Model) Quantile(ctx context.Context, box geom.Box, u []float64) (x []float64, variance float64, err error) {
	x, err = m.sweep(ctx, box, func(d int, g *marginal) (float64, error) { return g.quantile(u[d]) })
	if err != nil {
		return nil, 0, err
	}
	return x, m.Variance(x), nil
}

// over returns the tables of the box and A in their bases, which is read-only.
func (m *Model) over(ctx context.Context, box geom.Box) (tables []*table, rows [][]float64, err error) {
	coords := m.features.coords
	if box, err = box.Resolve(len(coords)); err != nil {
		return nil, nil, err
	}
	tables = make([]*table, len(coords))
	whole := true
	for d := range coords {
		if tables[d], err = coords[d].tableOver(ctx, box.Lower[d], box.Upper[d]); err != nil {
			return nil, nil, err
		}
		whole = whole && tables[d] == coords[d].cube
	}
	if whole {
		return tables, m.cube, ctx.Err()
	}
	rows = cloneMatrix(m.root)
	for d, t := range tables {
		if err := ctx.Err(); err != nil {
			return nil, nil, err
		}
		coords[d].changeBasis(rows, t)
	}
	return tables, rows, nil
}

// changeBasis turns rows that go with the coordinate's functions into rows that
// go with the orthonormal ones of t. As R is triangular, no new features arise.
func (c *coordinate) changeBasis(rows [][]float64, t *table) {
	var fibre []int
	for i, index := range c.index {
		if index != 0 {
			continue
		}
		fibre = c.fibre(fibre[:0], i)
		for b, to := range fibre {
			if t.r[b][b] != 1 {
				floats.Scale(t.r[b][b], rows[to])
			}
			for a := b + 1; a < len(fibre); a++ {
				floats.AddScaled(rows[to], t.r[a][b], rows[fibre[a]])
			}
		}
	}
}

// sweep builds a point, letting choose set each coordinate from its density given
// the earlier ones.
func (m *Model) sweep(ctx context.Context, box geom.Box, choose func(d int, g *marginal) (float64, error)) ([]float64, error) {
	tables, rows, err := m.over(ctx, box)
	if err != nil {
		return nil, err
	}
	f := m.features
	rows = slices.Clone(rows)
	x := make([]float64, len(tables))
	fibre, w, q := make([]int, 0, f.widest), make([]float64, packed(f.widest)), make([]float64, f.widest)
	for d, t := range tables {
		// Earlier coordinates are folded into the rows, and later ones are
		// orthonormal, so each fibre along this one adds its own square.
		c, g := &f.coords[d], marginal{table: t, noise: m.noise, w: w[:packed(t.size)]}
		clear(g.w)
		for i, first := range f.first {
			if first <= d {
				continue
			}
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			fibre = c.fibre(fibre[:0], i)
			g.add(rows, fibre)
		}
		if x[d], err = choose(d, &g); err != nil {
			return nil, err
		}
		if d == len(tables)-1 {
			break
		}

		t.interpolate(q[:t.size], t.panelOf(x[d]), x[d])
		for i, first := range f.first {
			if first <= d {
				continue
			}
			if d == 0 {
				rows[i] = slices.Clone(rows[i]) // it may be the model's own
			}
			floats.Scale(q[0], rows[i])
			fibre = c.fibre(fibre[:0], i)
			for a, from := range fibre[1:] {
				floats.AddScaled(rows[i], q[a+1], rows[from])
			}
		}
	}
	return x, nil
}

func (t *table) panelOf(x float64) int { return sort.SearchFloat64s(t.breaks[1:t.panels()], x) }

// marginal is the density s + q(t)ᵀWq(t) of one coordinate.
type marginal struct {
	*table
	noise float64
	w     []float64 // packed, and doubled off the diagonal
	trace float64
}

// add adds |Σ q[a]·rows[fibre[a]]|² to the density.
func (g *marginal) add(rows [][]float64, fibre []int) {
	for a, i := range fibre {
		w := g.w[packed(a):]
		for b, j := range fibre[:a] {
			w[b] += 2 * floats.Dot(rows[i], rows[j])
		}
		square := floats.Dot(rows[i], rows[i])
		w[a] += square
		g.trace += square
	}
}

func (g *marginal) total() float64 { return g.noise + g.trace }

// below returns the mass of the first k·stride panels.
func (g *marginal) below(k int) float64 {
	return g.noise*g.shares[k*g.stride] + floats.Dot(g.w, g.grams[k])
}

// expand returns a panel's mass per unit of y.
func (g *marginal) expand(panel int) (series, error) {
	var values [order]float64
	for i := range values {
		q, v := g.node(panel, i), g.noise
		for a, qa := range q {
			v += qa * floats.Dot(g.w[packed(a):packed(a+1)], q[:a+1])
		}
		values[i] = v * g.share(panel) / 2
	}
	s := newSeries(&values)
	if !(s.tail() <= tolerance*g.total()) {
		return s, fmt.Errorf("%w: its error may be %.1g", ErrInaccurate, s.tail()/g.total())
	}
	return s, nil
}

// seek walks from the k-th Gram matrix to the first panel that is wanted, or else
// the last before the next matrix. It returns the panel, its series and the mass below it.
func (g *marginal) seek(k int, wanted func(panel int, upTo float64) bool) (panel int, s series, below float64, err error) {
	last := min((k+1)*g.stride, g.panels()) - 1
	for panel, below = k*g.stride, g.below(k); ; panel++ {
		s, err = g.expand(panel)
		if err != nil || panel == last || wanted(panel, below+2*s[0]) {
			return panel, s, below, err
		}
		below += 2 * s[0]
	}
}

func (g *marginal) cdf(x float64) (float64, error) {
	if x >= g.breaks[g.panels()] {
		return 1, nil
	}
	target := g.panelOf(x)
	_, s, below, err := g.seek(target/g.stride, func(panel int, _ float64) bool { return panel == target })
	within, _ := s.at(g.local(target, x))
	return min(max((below+within)/g.total(), 0), 1), err
}

func (g *marginal) quantile(u float64) (float64, error) {
	target := u * g.total()
	k := sort.Search(len(g.grams)-1, func(k int) bool { return g.below(k+1) >= target })
	panel, s, below, err := g.seek(k, func(_ int, upTo float64) bool { return upTo >= target })
	if err != nil {
		return 0, err
	}
	return g.position(panel, s.invert(target-below)), nil
}
