package lowrank

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"
)

// table holds a basis g over one interval as g = Rᵀq, where the functions q are
// orthonormal there and R is upper triangular. Integrals are in units of the
// interval's length, which may be 0.
type table struct {
	breaks []float64   // the panels' ends
	shares []float64   // of the interval, below each break
	size   int         // of the basis
	q      []float64   // node by node
	r      [][]float64 // r[a][b] is the part of q[b] in g[a], for b ≤ a
	means  []float64   // of g

	// grams[k] is the integral of qqᵀ over the first k·stride panels, packed.
	// The stride makes them about as large as q.
	grams  [][]float64
	stride int
}

// tableOver returns the coordinate's table for an interval within [0, 1].
func (c *coordinate) tableOver(ctx context.Context, lower, upper float64) (*table, error) {
	for _, t := range []*table{c.cube, c.recent.Load()} {
		if t != nil && t.breaks[0] == lower && t.breaks[t.panels()] == upper {
			return t, nil
		}
	}
	t, err := newTable(ctx, c.basis, lower, upper)
	if err == nil {
		c.recent.Store(t)
	}
	return t, err
}

func newTable(ctx context.Context, b basis, lower, upper float64) (*table, error) {
	t := &table{breaks: []float64{lower}, shares: []float64{0}, size: b.size()}
	for _, cut := range b.breaks() {
		if cut > lower && cut < upper {
			t.breaks, t.shares = append(t.breaks, cut), append(t.shares, (cut-lower)/(upper-lower))
		}
	}
	t.breaks, t.shares = append(t.breaks, upper), append(t.shares, 1)

	// Weighted by these roots, a dot product over the nodes is an integral.
	roots := make([]float64, t.panels()*order)
	columns := newMatrix(t.size, len(roots))
	g := make([]float64, t.size)
	for i := range roots {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		roots[i] = math.Sqrt(t.share(i/order) * gauss().weights[i%order])
		b.values(g, t.position(i/order, gauss().nodes[i%order]))
		for a, v := range g {
			columns[a][i] = roots[i] * v
		}
	}
	t.q = make([]float64, len(roots)*t.size)
	for a, column := range columns {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		t.means = append(t.means, floats.Dot(roots, column))
		t.r = append(t.r, orthonormalise(column, columns[:a]))
		for i, v := range column {
			if roots[i] > 0 {
				t.q[i*t.size+a] = v / roots[i]
			}
		}
	}

	t.stride = (t.size + 2*order - 1) / (2 * order)
	t.grams = newMatrix((t.panels()-1)/t.stride+1, packed(t.size))
	for k := 1; k < len(t.grams); k++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		from, to := (k-1)*t.stride*order, k*t.stride*order
		for a := range t.size {
			for b := range a + 1 {
				i := packed(a) + b
				t.grams[k][i] = t.grams[k-1][i] + floats.Dot(columns[a][from:to], columns[b][from:to])
			}
		}
	}
	return t, nil
}

// orthonormalise makes v a unit vector orthogonal to the earlier ones, or zero if
// it is in their span. It returns the old v's coefficients, its own being last.
func orthonormalise(v []float64, earlier [][]float64) []float64 {
	r := make([]float64, len(earlier)+1)
	norm := math.Sqrt(floats.Dot(v, v))
	// A pass of Gram-Schmidt that leaves most of v has made it orthogonal. If two
	// do not, only rounding error was left.
	for pass := 0; pass < 2 && norm > 1e-100; pass++ {
		for b, q := range earlier {
			c := floats.Dot(q, v)
			floats.AddScaled(v, -c, q)
			r[b] += c
		}
		before := norm
		norm = math.Sqrt(floats.Dot(v, v))
		if norm > before/2 {
			r[len(earlier)] = norm
			floats.Scale(1/norm, v)
			return r
		}
	}
	clear(v)
	return r
}

func (t *table) panels() int { return len(t.breaks) - 1 }

func (t *table) share(panel int) float64 { return t.shares[panel+1] - t.shares[panel] }

// position maps y in [-1, 1] to a point of the panel.
func (t *table) position(panel int, y float64) float64 {
	lower, upper := t.breaks[panel], t.breaks[panel+1]
	if y >= 1 {
		return upper
	}
	return min(lower+(upper-lower)*(y+1)/2, upper)
}

// local is the inverse of position.
func (t *table) local(panel int, x float64) float64 {
	lower, upper := t.breaks[panel], t.breaks[panel+1]
	if x >= upper {
		return 1
	}
	return max(2*(x-lower)/(upper-lower)-1, -1)
}

// node returns q at a panel's node i.
func (t *table) node(panel, i int) []float64 { return t.q[(panel*order+i)*t.size:][:t.size] }

// interpolate sets dst to q at the point x of a panel. Solving Rᵀq = g would not
// do, as R may be singular.
func (t *table) interpolate(dst []float64, panel int, x float64) {
	clear(dst)
	for i, w := range gauss().lagrange(t.local(panel, x)) {
		floats.AddScaled(dst, w, t.node(panel, i))
	}
}

func (t *table) bytes() int { return 8 * (len(t.q) + (len(t.grams)+1)*packed(t.size)) }

// packed is the number of entries in the first n rows of a lower triangle.
func packed(n int) int { return n * (n + 1) / 2 }

// newMatrix returns zero rows that share one allocation.
func newMatrix(rows, columns int) [][]float64 {
	m, data := make([][]float64, rows), make([]float64, rows*columns)
	for i := range m {
		m[i] = data[i*columns : (i+1)*columns]
	}
	return m
}

func cloneMatrix(m [][]float64) [][]float64 {
	c := newMatrix(len(m), len(m[0]))
	for i := range m {
		copy(c[i], m[i])
	}
	return c
}
