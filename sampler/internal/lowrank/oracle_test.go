package lowrank

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

type setup struct {
	kernels.Kernel
	dim int
}

func nystromOf(base kernels.Family, rank int, lengths ...float64) setup {
	return setup{kernels.Kernel{Family: kernels.Nystrom, Base: base, Rank: rank, Lengthscales: lengths}, len(lengths)}
}

func fourierOf(base kernels.Family, rank int, lengths ...float64) setup {
	s := nystromOf(base, rank, lengths...)
	s.Family = kernels.Fourier
	return s
}

func polynomial(degree, dim int) setup {
	return setup{kernels.Kernel{Family: kernels.Polynomial, Degree: degree}, dim}
}

func (s setup) String() string {
	if s.Family == kernels.Polynomial {
		return fmt.Sprintf("polynomial,p=%d,D=%d", s.Degree, s.dim)
	}
	return fmt.Sprintf("%v,%v,F=%d,l=%v", s.Family, s.Base, s.Rank, s.Lengthscales)
}

func (s setup) features(tb testing.TB) *Features {
	tb.Helper()
	f, err := NewFeatures(s.Kernel, s.dim)
	if err != nil {
		tb.Fatalf("%v: %v", s, err)
	}
	return f
}

func (s setup) base(a, b []float64) dd.Float {
	k := dd.One
	for d, l := range s.Lengthscales {
		k = k.Mul(axis.New(s.Base, l).At(a[d], b[d]))
	}
	return k
}

// diagonal returns k(x, x).
func (f *Features) diagonal(x []float64) float64 { return wideDot(f.at(x), f.at(x)).Float64() }

func uniforms(rng *rand.Rand, n int) []float64 {
	u := make([]float64, n)
	for i := range u {
		u[i] = rng.Float64()
	}
	return u
}

// draw appends n draws to m and returns them.
func draw(tb testing.TB, m *Model, rng *rand.Rand, box geom.Box, n int) (points [][]float64) {
	tb.Helper()
	for range n {
		x, _, err := m.Quantile(tb.Context(), box, uniforms(rng, len(m.features.coords)))
		if err != nil {
			tb.Fatal(err)
		}
		m.Append(x)
		points = append(points, x)
	}
	return points
}

func wideDot(a, b []float64) (sum dd.Float) {
	for i := range a {
		sum = sum.Add(dd.Product(a[i], b[i]))
	}
	return sum
}

// dense is the oracle: a Gaussian process by the N×N Cholesky factor, in double-double.
type dense struct {
	kernel func(a, b []float64) dd.Float
	noise  dd.Float
	points [][]float64
	factor [][]dd.Float
}

func newDense(kernel func(a, b []float64) dd.Float, noise float64, points [][]float64) *dense {
	o := &dense{kernel: kernel, noise: dd.From(noise)}
	for _, x := range points {
		row := o.project(x)
		o.factor = append(o.factor, append(row, dd.Sqrt(kernel(x, x).Add(o.noise).Sub(dd.Dot(row, row)))))
		o.points = append(o.points, x)
	}
	return o
}

// solve returns L⁻¹v.
func (o *dense) solve(v func(i int) dd.Float) (out []dd.Float) {
	for i, row := range o.factor {
		out = append(out, v(i).Sub(dd.Dot(out, row)).Div(row[i]))
	}
	return out
}

func (o *dense) project(x []float64) []dd.Float {
	return o.solve(func(i int) dd.Float { return o.kernel(o.points[i], x) })
}

func (o *dense) variance(x []float64) float64 {
	p := o.project(x)
	return o.kernel(x, x).Add(o.noise).Sub(dd.Dot(p, p)).Float64()
}

func (o *dense) mean(x, values []float64) float64 {
	return dd.Dot(o.project(x), o.solve(func(i int) dd.Float { return dd.From(values[i]) })).Float64()
}

// grid integrates by brute force, with 10 Gauss nodes in each cell.
type grid struct {
	lower, upper []float64
	cuts         [][]float64
}

// newGrid cuts each side of the box into even cells, and at the kernel's kinks.
func newGrid(s setup, box geom.Box, cells int) grid {
	g := grid{lower: box.Lower, upper: box.Upper}
	if box.Lower == nil {
		g.lower, g.upper = make([]float64, s.dim), slices.Repeat([]float64{1}, s.dim)
	}
	p, _ := newPlan(s.Kernel, s.dim)
	for _, spec := range p.axes {
		var cuts []float64
		for i := range cells {
			cuts = append(cuts, (1-math.Cos(math.Pi*float64(i)/float64(cells)))/2)
		}
		if s.Family == kernels.Nystrom && s.Base != kernels.SE {
			cuts = append(cuts, landmarks(spec.size)...)
		}
		slices.Sort(cuts)
		g.cuts = append(g.cuts, cuts)
	}
	return g
}

// mean averages v over the coordinates after prefix, the first of them only up to upper.
func (g grid) mean(v func([]float64) float64, prefix []float64, upper float64) (sum float64) {
	d := len(prefix)
	inner := func(t float64) float64 {
		x := slices.Concat(prefix, []float64{t})
		if len(x) == len(g.cuts) {
			return v(x)
		}
		return g.mean(v, x, g.upper[d+1])
	}
	if g.lower[d] == g.upper[d] {
		return inner(upper)
	}
	var nodes, weights [10]float64
	quad.Legendre{}.FixedLocations(nodes[:], weights[:], 0, 1)
	from := g.lower[d]
	for _, to := range append(slices.Clip(g.cuts[d]), 1) {
		if to = min(to, upper); to > from {
			for i, node := range nodes {
				sum += weights[i] * (to - from) * inner(from+node*(to-from))
			}
			from = to
		}
	}
	return sum / (g.upper[d] - g.lower[d])
}

func (g grid) cdf(v func([]float64) float64, x []float64) (u []float64) {
	for d := range x {
		u = append(u, g.mean(v, x[:d], x[d])/g.mean(v, x[:d], g.upper[d]))
	}
	return u
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v: off by %.1e", what, got, want, math.Abs(got-want))
	}
}
