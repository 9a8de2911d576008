// Package chol keeps the Cholesky factor L of K + sI for a changing list of points,
// and the posterior variance V(x) = 1 + s - |φ|², where Lφ = k(X, x).
//
// Points are on the unit scale. Every result is, bit for bit, a function of the
// sequence of appends and removals: batching and threads never change it.
package chol

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// Factor is the Cholesky factor of the points appended so far.
type Factor struct {
	// Threads bounds the goroutines of one call.
	Threads int

	kernel *stationary.Kernel
	noise  float64
	// Panel p holds rows 4p to 4p+3 of L, by column, with reciprocals on the diagonal.
	// Rows beyond the last are zero, so they solve to φ = 0. Each panel is an allocation
	// of its own, so growth copies nothing.
	panels   [][]vec.Column
	diagonal []float64
	points   []vec.Column // embedded, in groups of four
	epoch    int          // counts removals and truncations, after which every φ must be solved again
}

// New returns the factor of no points.
func New(k *stationary.Kernel, noise float64) *Factor {
	return &Factor{Threads: 1, kernel: k, noise: noise}
}

// Empty returns the factor of no points, under the same kernel and noise.
func (f *Factor) Empty() *Factor { return New(f.kernel, f.noise) }

// Fork returns a factor of the first n points, in O(N), whose appends leave f as it is. The two share their
// full panels, so neither may lose a point afterwards.
func (f *Factor) Fork(n int) *Factor {
	fork := *f
	fork.panels, fork.diagonal, fork.points = slices.Clone(f.panels), slices.Clone(f.diagonal), slices.Clone(f.points)
	if last := n / vec.Rows; last < len(f.panels) {
		fork.panels[last] = slices.Clone(f.panels[last])
	}
	fork.Truncate(n)
	return &fork
}

// Len returns the number of points.
func (f *Factor) Len() int { return len(f.diagonal) }

// Pivot returns V at point i given the points before it.
func (f *Factor) Pivot(i int) float64 { return f.diagonal[i] * f.diagonal[i] }

// Bytes returns the memory held.
func (f *Factor) Bytes() int64 { return factorBytes(f.Len(), f.kernel.Dim()) }

func factorBytes(n, dim int) int64 {
	rows := int64(padded(n))
	bytes := 8 * rows * ((rows+vec.Rows)/2 + int64(dim) + 2)
	return bytes + bytes/16 // the allocator rounds sizes up
}

// panelStart rounds a row down to the first of its panel, by clearing its low bits: vec.Rows is a power of two.
func panelStart(row int) int { return row &^ (vec.Rows - 1) }

// padded rounds n up to whole panels.
func padded(n int) int { return panelStart(n + vec.Rows - 1) }

func (f *Factor) at(row, column int) *float64 {
	return &f.panels[row/vec.Rows][column][row%vec.Rows]
}

func (f *Factor) coordinate(row, d int) *float64 {
	return &f.points[row/vec.Rows*f.kernel.Dim()+d][row%vec.Rows]
}

func (f *Factor) setDiagonal(row int, l float64) {
	f.diagonal[row], *f.at(row, row) = l, 1/l
}

// Append adds points, at O(N²) each. If it is cancelled, the first few may have been added.
func (f *Factor) Append(ctx context.Context, points [][]float64) error {
	b := borrow()
	defer b.release()
	for len(points) > 0 {
		count := min(len(points), f.batchLanes())
		b.load(f, points[:count])
		if err := f.solve(ctx, b.tiles, f.Len()); err != nil {
			return err
		}
		for i := range count {
			if err := f.follow(ctx, b.tiles[i/vec.Lanes:]); err != nil {
				return err
			}
			f.appendLane(b.tiles[i/vec.Lanes], i%vec.Lanes)
		}
		points = points[count:]
	}
	return nil
}

// appendLane makes a lane's φ the next row of L. The tile must be up to date.
func (f *Factor) appendLane(t *tile, lane int) {
	n := f.Len()
	if n%vec.Rows == 0 {
		f.panels = append(f.panels, make([]vec.Column, n+vec.Rows))
		f.points = append(f.points, make([]vec.Column, len(t.x))...)
	}
	for d := range t.x {
		*f.coordinate(n, d) = t.x[d][lane]
	}
	panel, r := f.panels[n/vec.Rows], uint(n)%vec.Rows
	for from := 0; from < n; from += segmentRows {
		phi := t.rows(from, min(n, from+segmentRows))
		out := panel[from:][:len(phi)]
		for j := range phi {
			out[j][r] = phi[j][lane]
		}
	}
	f.diagonal = append(f.diagonal, 0)
	f.setDiagonal(n, math.Sqrt(f.variance(t, lane)))
}

// variance returns a lane's V. That is at least s, so anything less is rounding.
func (f *Factor) variance(t *tile, lane int) float64 { return max(t.v[lane], f.noise) }

// Remove deletes point i in O(N²): the later rows move up, and Givens rotations fold
// their entries in column i into the columns after it.
func (f *Factor) Remove(i int) {
	n := f.Len()
	rotations := make([]struct{ cos, sin float64 }, 0, n-i)
	for row := i + 1; row < n; row++ {
		from, r := f.panels[row/vec.Rows], uint(row)%vec.Rows
		to, above := f.panels[(row-1)/vec.Rows], uint(row-1)%vec.Rows
		for j := range i {
			to[j][above] = from[j][r]
		}
		spare := from[i][r]
		for j, g := range rotations {
			entry := from[i+1+j][r]
			to[i+j][above] = g.cos*entry + g.sin*spare
			spare = g.cos*spare - g.sin*entry
		}
		l := math.Hypot(f.diagonal[row], spare)
		rotations = append(rotations, struct{ cos, sin float64 }{f.diagonal[row] / l, spare / l})
		f.setDiagonal(row-1, l)
		for d := range f.kernel.Dim() {
			*f.coordinate(row-1, d) = *f.coordinate(row, d)
		}
	}
	f.Truncate(n - 1)
}

// Truncate keeps the first n points.
func (f *Factor) Truncate(n int) {
	if n == f.Len() {
		return
	}
	panels := padded(n) / vec.Rows
	f.panels = slices.Delete(f.panels, panels, len(f.panels))
	f.points = f.points[:panels*f.kernel.Dim()]
	f.diagonal = f.diagonal[:n]
	for row := n; row < padded(n); row++ {
		for column := range row + 1 {
			*f.at(row, column) = 0
		}
	}
	f.epoch++
}
