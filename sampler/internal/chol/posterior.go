package chol

import (
	"context"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// Variances returns V at each point, given the first n points of f. n is f.Len() or a multiple of 4.
func (f *Factor) Variances(ctx context.Context, n int, points [][]float64) ([]float64, error) {
	b := borrow()
	defer b.release()
	out := make([]float64, 0, len(points))
	for chunk := range slices.Chunk(points, f.batchLanes()) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		b.load(f, chunk)
		if err := f.solve(ctx, b.tiles, n); err != nil {
			return nil, err
		}
		for i := range chunk {
			out = append(out, f.variance(b.tiles[i/vec.Lanes], i%vec.Lanes))
		}
	}
	return out, nil
}

// Probes is a fixed set of points whose φ is kept, so that following an append costs O(N)
// for each. It serves one Factor, or one line of its forks.
type Probes struct {
	Points [][]float64 // for reading
	batch  batch
	epoch  int
}

// NewProbes returns probes at the given points.
func NewProbes(points [][]float64) *Probes { return &Probes{Points: points, epoch: -1} }

// Bytes returns the memory held, which is none for nil.
func (p *Probes) Bytes() int64 {
	if p == nil {
		return 0
	}
	return p.batch.bytes()
}

// ProbeBytesFor bounds the memory of that many probes of a Factor of n points.
func ProbeBytesFor(probes, n, dim int) int64 { return 8 * int64(probes) * int64(n+2*dim+segmentRows) }

func (p *Probes) update(ctx context.Context, f *Factor) error {
	if p.epoch != f.epoch {
		p.batch.load(f, p.Points)
		p.epoch = f.epoch
	}
	err := f.solve(ctx, p.batch.tiles, f.Len())
	if err != nil {
		p.epoch = -1 // the tiles may have stopped at different rows
	}
	return err
}

// MeanVariance returns the mean of V over the probes.
func (p *Probes) MeanVariance(ctx context.Context, f *Factor) (float64, error) {
	if err := p.update(ctx, f); err != nil {
		return 0, err
	}
	sum := 0.0
	for i := range p.Points {
		sum += f.variance(p.batch.tiles[i/vec.Lanes], i%vec.Lanes)
	}
	return sum / float64(len(p.Points)), nil
}

// Reductions returns, for each point x, how much appending it would lower the mean of V over
// the probes: the mean of cov(x, t)² / V(x). The probes must fill whole tiles.
func (p *Probes) Reductions(ctx context.Context, f *Factor, points [][]float64) ([]float64, error) {
	if err := p.update(ctx, f); err != nil {
		return nil, err
	}
	b := borrow()
	defer b.release()
	out := make([]float64, 0, padded(len(points)))
	x, phi := make([]vec.Column, f.kernel.Dim()), make([]vec.Column, f.Len())
	for chunk := range slices.Chunk(points, f.batchLanes()) {
		b.load(f, chunk)
		if err := f.solve(ctx, b.tiles, f.Len()); err != nil {
			return nil, err
		}
		// Four lanes, laid out as a panel, meet the probes as four rows of L would.
		for i := 0; i < len(chunk); i += vec.Rows {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			t, lane := b.tiles[i/vec.Lanes], i%vec.Lanes
			for d := range x {
				x[d] = vec.Column(t.x[d][lane:])
			}
			for j := range phi {
				phi[j] = vec.Column(t.phi[j/segmentRows][j%segmentRows][lane:])
			}
			for r, sum := range p.squaredCovariances(f.kernel, x, phi) {
				out = append(out, sum/float64(len(p.Points))/f.variance(t, lane+r))
			}
		}
	}
	return out[:len(points)], nil
}

func (p *Probes) squaredCovariances(k *stationary.Kernel, x, phi []vec.Column) vec.Column {
	var cov vec.Block
	var a, b, c, d float64
	for _, t := range p.batch.tiles {
		k.Values(cov[:], x, t.x)
		for from := 0; from < len(phi); from += segmentRows {
			vec.Update(&cov, phi[from:min(len(phi), from+segmentRows)], t.phi[from/segmentRows])
		}
		for l := range vec.Lanes {
			a, b, c, d = a+cov[0][l]*cov[0][l], b+cov[1][l]*cov[1][l], c+cov[2][l]*cov[2][l], d+cov[3][l]*cov[3][l]
		}
	}
	return vec.Column{a, b, c, d}
}

// Mean is a posterior mean, Σ αᵢ k(x, xᵢ). It is safe for concurrent use.
type Mean struct {
	// Norm is √(yᵀ(K + sI)⁻¹y), which bounds the RKHS norm of the mean.
	Norm float64

	kernel  *stationary.Kernel
	points  []vec.Column
	weights []vec.Column // -α, in the first row of a panel
}

// Mean returns the posterior mean given one value per point, in O(N²).
func (f *Factor) Mean(values []float64) *Mean {
	w := make([]float64, padded(f.Len()))
	copy(w, values)
	f.Forward(w)
	norm := floats.Norm(w, 2)
	f.Backward(w)
	m := &Mean{Norm: norm, kernel: f.kernel, points: slices.Clone(f.points), weights: make([]vec.Column, len(w))}
	for i, alpha := range w {
		m.weights[i][0] = -alpha
	}
	return m
}

// Bytes returns the memory held.
func (m *Mean) Bytes() int64 { return 8 * vec.Rows * int64(len(m.points)+len(m.weights)) }

// Cost returns roughly how many nanoseconds the mean at one point takes.
func (m *Mean) Cost() float64 { return float64(len(m.weights)) * m.kernel.Cost() }

// Tile returns the mean at each lane of x, which is embedded.
func (m *Mean) Tile(x []vec.Row) vec.Row {
	var sum vec.Block
	var buffer [32]vec.Row
	for from := 0; from < len(m.weights); from += len(buffer) {
		k := buffer[:min(len(buffer), len(m.weights)-from)]
		m.kernel.Values(k, m.points[from/vec.Rows*len(x):], x)
		vec.Update(&sum, m.weights[from:][:len(k)], k)
	}
	return sum[0]
}

// At returns the mean at each point.
func (m *Mean) At(points [][]float64) []float64 {
	out := make([]float64, 0, len(points))
	x, units := make([]vec.Row, m.kernel.Dim()), make([]vec.Row, m.kernel.Dim())
	for chunk := range slices.Chunk(points, vec.Lanes) {
		stationary.Gather(units, chunk...)
		m.kernel.Embed(x, units)
		mean := m.Tile(x)
		out = append(out, mean[:len(chunk)]...)
	}
	return out
}
