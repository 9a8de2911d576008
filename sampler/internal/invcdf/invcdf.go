// Package invcdf draws points with density proportional to the posterior variance
//
//	V(x) = 1 + s - k(x, X) (K + sI)⁻¹ k(X, x)
//
// by inverting one conditional distribution function after another: Algorithm 1 of
// Hennig and Garnett, for kernels that are a product over the coordinates.
//
// Given the earlier coordinates and averaged over the later ones, V along a coordinate
// is 1 + s - g(t)ᵀ W g(t). Element a of g is that coordinate's kernel at point a, times
// the kernels of the earlier coordinates. W is the elementwise product of the inverse
// and the later coordinates' pair integrals. A view keeps those integrals, and a
// profile turns the quadratic form into pieces that are cheap to integrate.
package invcdf

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/geom"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// Limits on the estimated error of a mass, relative to the whole. At the noise floor, the density's relative error
// is about 1e-6 with 50 points. With 1,200 it is 3e-6 for SE, and 1e-4 for Matérn 5/2.
const (
	roughTolerance = 1e-7 // beyond this, float64 gives way to double-double
	tolerance      = 1e-3 // beyond this, a query fails
)

// Model is a set of points under a kernel. Its results depend, to the bit, only on the
// sequence of Append and Remove calls. Queries update caches, so no two methods may
// run at once.
type Model struct {
	inverse *gram.Inverse
	most    int // the most points ever held, since storage does not shrink

	// The cube has its own view, since it is asked about between draws from a sub-box.
	cube, sub *view

	// Scratch space.
	later   profile
	builder builder
	block   []gram.Triangle
}

// New returns a model of no points, with one coordinate for each lengthscale. The family
// must factorise in that many dimensions, and noise must be at least 1e-12.
func New(family kernels.Family, lengthscales []float64, noise float64) *Model {
	if len(lengthscales) == 0 || !family.Factorises(len(lengthscales)) {
		panic(fmt.Sprintf("invcdf: %v does not factorise in %d dimensions", family, len(lengthscales)))
	}
	return &Model{inverse: gram.New(family, lengthscales, noise)}
}

// Len returns the number of points.
func (m *Model) Len() int { return m.inverse.Len() }

// Append adds a finite point in O(N²). It may repeat another or lie outside the cube.
func (m *Model) Append(x []float64) {
	m.inverse.Append(x)
	m.most = max(m.most, m.Len())
	for _, v := range m.views() {
		v.first.reset()
	}
}

// Remove deletes point i in O(N²), keeping the order of the others.
func (m *Model) Remove(i int) {
	m.inverse.Remove(i)
	for _, v := range m.views() {
		v.remove(i)
	}
}

// MeanVariance returns Z, the mean of V over the box.
func (m *Model) MeanVariance(ctx context.Context, box geom.Box) (float64, error) {
	v, g, err := m.begin(ctx, box)
	if err != nil {
		return 0, err
	}
	if len(v.free) == 0 {
		return m.varianceAt(g)
	}
	p, err := m.profile(ctx, v, 0, g)
	if err != nil {
		return 0, err
	}
	return m.clamp(p.mean), nil
}

// CDF returns the distribution function of each coordinate at x, given the earlier ones.
// It moves x to the nearest point of the box, and gives 1 for a fixed coordinate.
func (m *Model) CDF(ctx context.Context, box geom.Box, x []float64) ([]float64, error) {
	if len(x) != len(m.inverse.Axes) || slices.ContainsFunc(x, math.IsNaN) {
		return nil, fmt.Errorf("invcdf: need a point of %d numbers", len(m.inverse.Axes))
	}
	v, g, err := m.begin(ctx, box)
	if err != nil {
		return nil, err
	}
	u := slices.Repeat([]float64{1}, len(x))
	for i, d := range v.free {
		p, err := m.profile(ctx, v, i, g)
		if err != nil {
			return nil, err
		}
		t := min(max(x[d], v.Lower[d]), v.Upper[d])
		u[d] = p.cdf(t)
		m.inverse.MulAxis(g, d, t)
	}
	return u, nil
}

// Quantile returns the point of the box at which CDF is u, and V there. For uniform u,
// that point has density V / Z.
func (m *Model) Quantile(ctx context.Context, box geom.Box, u []float64) (x []float64, variance float64, err error) {
	if len(u) != len(m.inverse.Axes) || slices.ContainsFunc(u, func(p float64) bool { return !(p >= 0 && p <= 1) }) {
		return nil, 0, fmt.Errorf("invcdf: need %d probabilities", len(m.inverse.Axes))
	}
	v, g, err := m.begin(ctx, box)
	if err != nil {
		return nil, 0, err
	}
	x = slices.Clone(v.Lower)
	for i, d := range v.free {
		p, err := m.profile(ctx, v, i, g)
		if err != nil {
			return nil, 0, err
		}
		x[d] = p.quantile(u[d])
		m.inverse.MulAxis(g, d, x[d])
	}
	if variance, err = m.varianceAt(g); err != nil {
		return nil, 0, err
	}
	return x, variance, nil
}

// begin returns the view of box, and the product of the fixed coordinates' kernels.
func (m *Model) begin(ctx context.Context, box geom.Box) (*view, []dd.Float, error) {
	v, err := m.view(box)
	if err != nil {
		return nil, nil, err
	}
	if err := v.extend(ctx); err != nil {
		return nil, nil, err
	}
	g := m.inverse.Ones()
	for d, t := range v.Lower {
		if t == v.Upper[d] {
			m.inverse.MulAxis(g, d, t)
		}
	}
	return v, g, ctx.Err()
}

// profile returns the density along free coordinate i of v, where g is the product of the
// kernels of the coordinates settled so far. A query must ask for i = 0, 1, … in turn.
func (m *Model) profile(ctx context.Context, v *view, i int, g []dd.Float) (*profile, error) {
	p := &m.later
	if i == 0 {
		p = &v.first
		if p.ready() {
			return p, nil
		}
	}
	later, err := m.table(ctx, v, i)
	if err != nil {
		return nil, err
	}
	d := v.free[i]
	err = m.build(ctx, p, line{
		kernel: m.inverse.Axes[d], lower: v.Lower[d], upper: v.Upper[d],
		coords: m.inverse.Coords[d], scales: g, inverse: m.inverse.Matrix, later: later, prior: m.inverse.Prior(),
	})
	if err == nil {
		err = m.check(p.mean)
	}
	if err != nil {
		p.reset()
		return nil, err
	}
	return p, nil
}

// build tries float64 where it is likely to do, and starts again if it does not. Matérn panels
// magnify rounding errors, and have too few terms to gain from it.
func (m *Model) build(ctx context.Context, p *profile, l line) error {
	trace := m.inverse.Trace()
	// This is the least mean that float64 resolves.
	least := 0x1p-53 * trace / roughTolerance
	// The reciprocal of a diagonal element is V at that point, given the others.
	l.rough = l.kernel.Smooth() && float64(m.Len()) > least*trace
	if l.rough {
		if err := m.builder.build(ctx, p, l); err != nil || p.mean >= least {
			return err
		}
		l.rough = false
	}
	return m.builder.build(ctx, p, l)
}

// varianceAt returns V at the point whose kernel values are k.
func (m *Model) varianceAt(k []dd.Float) (float64, error) {
	variance := m.inverse.Variance(k).Hi
	if err := m.check(variance); err != nil {
		return 0, err
	}
	return m.clamp(variance), nil
}

// check refuses a mean of V that is impossible, or too small beside the rounding errors.
func (m *Model) check(mean float64) error {
	s, slack := m.inverse.Noise, tolerance*mean
	if m.inverse.Rounding() <= slack && mean+slack >= s && mean <= (1+s)*(1+tolerance) {
		return nil
	}
	return fmt.Errorf("mean variance %.3g with %d points: %w", mean, m.Len(), gram.ErrPrecision)
}

// clamp keeps rounding errors from taking a variance out of its range.
func (m *Model) clamp(variance float64) float64 {
	return min(max(variance, m.inverse.Noise), 1+m.inverse.Noise)
}
