package lowrank

import (
	"context"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Model is a finite-rank Gaussian process given the points appended. Its results
// depend only on their sequence. Methods other than Append may run concurrently.
type Model struct {
	features *Features
	noise    float64
	n        int
	// root is A, where AAᵀ = (I + ΦΦᵀ/s)⁻¹ is the covariance of the features' weights.
	root [][]float64
	// cube is A in the bases that are orthonormal over the cube. Updating it
	// alongside is cheaper than changing basis for every draw.
	cube [][]float64
}

// New returns the prior. The noise is at least 1e-12.
func New(f *Features, noise float64) *Model {
	m := &Model{features: f, noise: noise, root: identity(f.rank), cube: identity(f.rank)}
	for d := range f.coords {
		f.coords[d].changeBasis(m.cube, f.coords[d].cube)
	}
	return m
}

func identity(n int) [][]float64 {
	m := newMatrix(n, n)
	for i := range m {
		m[i][i] = 1
	}
	return m
}

// Clone returns an independent copy.
func (m *Model) Clone() *Model {
	c := *m
	c.root, c.cube = cloneMatrix(m.root), cloneMatrix(m.cube)
	return &c
}

// Len returns the number of points appended.
func (m *Model) Len() int { return m.n }

// Bytes returns the memory held, that of the features included. Append does not change it.
// A nil Model holds none.
func (m *Model) Bytes() int64 {
	if m == nil {
		return 0
	}
	return m.OwnBytes() + m.features.bytes()
}

// OwnBytes is Bytes without the features, which clones share.
func (m *Model) OwnBytes() int64 {
	if m == nil {
		return 0
	}
	rank := int64(m.features.rank)
	return 16 * rank * rank
}

// BytesFor estimates Bytes, taking the features to be tabulated as in one dimension.
func BytesFor(rank, dim int) int64 {
	f, functions := int64(rank), int64(min(rank, maxFunctions))
	return 16*f*f + 4*f*int64(dim) + 16*order*functions*functions
}

// VarianceCost returns roughly how many nanoseconds Variance takes.
func VarianceCost(rank, dim int) float64 {
	return float64(rank) * (float64(rank)/3 + float64(dim) + 40)
}

// DrawCost returns roughly how many nanoseconds Quantile takes, over the cube or over a smaller box.
func DrawCost(rank, dim int, box bool) float64 {
	perPair := 3 + float64(dim)/6
	if box {
		perPair *= 2
	}
	return float64(dim)*5e3 + perPair*float64(rank)*float64(rank)
}

// observation is the effect of a point on the weights.
type observation struct {
	phi, b          []float64 // φ and Aᵀφ
	noise, variance float64
}

func (m *Model) observe(root [][]float64, x []float64) observation {
	o := observation{phi: m.features.at(x)}
	o.b = combine(root, o.phi)
	// Polynomials far outside the cube are so large that the rounding error in b
	// would pass for information, unless the noise grows to cover it.
	o.noise = max(m.noise, 0x1p-80*floats.Dot(o.phi, o.phi))
	o.variance = o.noise + floats.Dot(o.b, o.b)
	return o
}

// update is Potter's: it multiplies root by a square root of I - bbᵀ/V. If gain is
// not nil it is set to Ab/V, the weights' response to a surprise in the value.
func (o *observation) update(root [][]float64, gain []float64) {
	shrink := 1 + math.Sqrt(o.noise/o.variance)
	for i, row := range root {
		g := floats.Dot(row, o.b) / o.variance
		floats.AddScaled(row, -g/shrink, o.b)
		if gain != nil {
			gain[i] = g
		}
	}
}

// combine returns Σ weights[i]·rows[i].
func combine(rows [][]float64, weights []float64) []float64 {
	sum := make([]float64, len(rows[0]))
	for i, row := range rows {
		floats.AddScaled(sum, weights[i], row)
	}
	return sum
}

// Append conditions on the finite point x, in O(F²). It may repeat an earlier
// point or lie outside the cube.
func (m *Model) Append(x []float64) {
	o := m.observe(m.root, x)
	o.update(m.root, nil)
	o.update(m.cube, nil)
	m.n++
}

// Variance returns V(x), the noise included.
func (m *Model) Variance(x []float64) float64 { return m.observe(m.root, x).variance }

// Reduction returns how much appending x would lower the mean of V over the cube.
func (m *Model) Reduction(x []float64) float64 {
	o := m.observe(m.root, x)
	var sum float64
	for _, row := range m.cube {
		c := floats.Dot(row, o.b)
		sum += c * c
	}
	return sum / o.variance
}

// Reductions is Reduction at several points, for the mean of V over some sites.
func (m *Model) Reductions(ctx context.Context, points, sites [][]float64) ([]float64, error) {
	// The covariance of a site with a point is φ(site)ᵀAb, so a site costs O(F) for each.
	gains := newMatrix(len(points), m.features.rank)
	for i, x := range points {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o := m.observe(m.root, x)
		for j, row := range m.root {
			gains[i][j] = floats.Dot(row, o.b) / math.Sqrt(o.variance)
		}
	}
	reductions := make([]float64, len(points))
	for _, site := range sites {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		phi := m.features.at(site)
		for i, gain := range gains {
			c := floats.Dot(phi, gain)
			reductions[i] += c * c / float64(len(sites))
		}
	}
	return reductions, nil
}

// Mean is a posterior mean.
type Mean struct {
	features *Features
	weights  []float64
}

// Mean returns the posterior mean given values at some points, whichever have been appended.
//
// It starts from the prior, in O(NF²), because the closed form AAᵀΦy/s divides
// rounding errors by s.
func (m *Model) Mean(ctx context.Context, points [][]float64, values []float64) (*Mean, error) {
	f := m.features
	root, weights, gain := identity(f.rank), make([]float64, f.rank), make([]float64, f.rank)
	for i, x := range points {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		o := m.observe(root, x)
		o.update(root, gain)
		floats.AddScaled(weights, values[i]-floats.Dot(o.phi, weights), gain)
	}
	return &Mean{f, weights}, nil
}

// At returns the mean at each point.
func (m *Mean) At(points [][]float64) []float64 {
	return list.Map(points, func(x []float64) float64 { return floats.Dot(m.features.at(x), m.weights) })
}

// Bytes returns the memory held, without the features, which the Model shares.
func (m *Mean) Bytes() int64 { return 8 * int64(len(m.weights)) }

// Quadrature returns the weights of the points appended in the posterior mean of
// the integral over the cube, and that integral's variance. It costs O(NF²).
func (m *Model) Quadrature(points [][]float64) (weights []float64, variance float64) {
	f := m.features
	z := f.products(func(dst []float64, d int) { copy(dst, f.coords[d].cube.means) })
	b := combine(m.root, z)

	// The weights are the gradient of Mean's recurrence, which runs backwards.
	// Its steps are recomputed chunk by chunk, to keep memory at O(F√(NF)).
	chunk := max(f.rank, int(math.Sqrt(float64(len(points))*float64(f.rank))))
	starts := [][][]float64{identity(f.rank)}
	for end := chunk; end < len(points); end += chunk {
		root := cloneMatrix(starts[len(starts)-1])
		for _, x := range points[end-chunk : end] {
			o := m.observe(root, x)
			o.update(root, nil)
		}
		starts = append(starts, root)
	}
	weights = make([]float64, len(points))
	gains, phis := newMatrix(min(chunk, len(points)), f.rank), make([][]float64, chunk)
	for k := len(starts) - 1; k >= 0; k-- {
		part := points[k*chunk : min((k+1)*chunk, len(points))]
		for i, x := range part {
			o := m.observe(starts[k], x)
			o.update(starts[k], gains[i])
			phis[i] = o.phi
		}
		for i := len(part) - 1; i >= 0; i-- {
			weights[k*chunk+i] = floats.Dot(gains[i], z)
			floats.AddScaled(z, -weights[k*chunk+i], phis[i])
		}
	}
	return weights, floats.Dot(b, b)
}
