package chol

import (
	"context"
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/vec"
)

// Forward replaces y, which has a number for each point, with L⁻¹y.
func (f *Factor) Forward(y []float64) {
	for i, l := range f.diagonal {
		row, r, sum := f.panels[i/vec.Rows][:i], uint(i)%vec.Rows, y[i]
		for j, w := range y[:i] {
			sum -= row[j][r] * w
		}
		y[i] = sum / l
	}
}

// Backward replaces y with L⁻ᵀy. After Forward, that makes (K + sI)⁻¹y.
func (f *Factor) Backward(y []float64) {
	for i := f.Len() - 1; i >= 0; i-- {
		y[i] /= f.diagonal[i]
		row, r, w := f.panels[i/vec.Rows][:i], uint(i)%vec.Rows, y[i]
		for j := range y[:i] {
			y[j] -= row[j][r] * w
		}
	}
}

// LogDet returns the logarithm of the determinant of K + sI.
func (f *Factor) LogDet() (sum float64) {
	for _, l := range f.diagonal {
		sum += 2 * math.Log(l)
	}
	return sum
}

// inverseColumns solves for twelve columns of L⁻¹, from column first, which is a multiple of four.
// They are zero above row first, so dst[i] is row first + i. It needs padded(N) - first rows.
func (f *Factor) inverseColumns(dst []vec.Row, first int) {
	clear(dst)
	for l := range min(vec.Lanes, len(dst)) {
		dst[l][l] = 1
	}
	var unused vec.Row
	for p, panel := range f.panels[first/vec.Rows:] {
		acc, row := (*vec.Block)(dst[p*vec.Rows:]), first+p*vec.Rows
		vec.Update(acc, panel[first:row], dst)
		vec.Finish(acc, (*[vec.Rows]vec.Column)(panel[row:]), &unused)
	}
}

// InverseDiagonal returns the diagonal of (K + sI)⁻¹. It costs as much as the factor did.
func (f *Factor) InverseDiagonal(ctx context.Context) ([]float64, error) {
	n := f.Len()
	diagonal, buffer := make([]float64, n+vec.Lanes), make([]vec.Row, padded(n))
	for first := 0; first < n; first += vec.Lanes {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		f.inverseColumns(buffer[first:], first)
		for i := range buffer[first:] {
			for l, v := range &buffer[first+i] {
				diagonal[first+l] += v * v
			}
		}
	}
	return diagonal[:n], nil
}

// inverses keeps room for L⁻¹, since a fit asks for hundreds of gradients.
var inverses = sync.Pool{New: func() any { return new([]vec.Row) }}

// Gradient returns ½ tr((aaᵀ - (K + sI)⁻¹) ∂(K + sI)), for the derivatives by the logarithm of each
// lengthscale and by s. With a = (K + sI)⁻¹y, that is the gradient of the log likelihood of y.
// It takes twice the work of the factor, and as much memory.
func (f *Factor) Gradient(a []float64) (lengths []float64, noise float64) {
	n, dim := f.Len(), f.kernel.Dim()
	a = append(a[:n:n], make([]float64, vec.Lanes)...)
	var tiles, points [][]vec.Row // for each twelve points: their columns of L⁻¹, and their coordinates
	room, count := inverses.Get().(*[]vec.Row), (n+vec.Lanes-1)/vec.Lanes
	defer inverses.Put(room)
	*room = slices.Grow(*room, count*padded(n)-vec.Lanes*count*(count-1)/2)
	rest := (*room)[:cap(*room)]
	for first := 0; first < n; first += vec.Lanes {
		columns, x := rest[:padded(n)-first], make([]vec.Row, dim)
		rest = rest[len(columns):]
		f.inverseColumns(columns, first)
		for l := range min(vec.Lanes, n-first) {
			for d := range x {
				x[d][l] = *f.coordinate(first+l, d)
			}
		}
		tiles, points = append(tiles, columns), append(points, x)
	}
	lengths = make([]float64, f.kernel.Lengths())
	buffer, weights, scratch := make([]vec.Column, padded(n)), new(vec.Block), new([2]vec.Block)
	// The inverse is L⁻ᵀL⁻¹. By symmetry its lower triangle is enough, four rows at a time.
	for row := 0; row < n; row += vec.Rows {
		own, lane, panel := row/vec.Lanes, row%vec.Lanes, buffer[row:]
		for j := range panel {
			panel[j] = vec.Column(tiles[own][lane+j][lane:])
		}
		for t, columns := range tiles[:own+1] {
			first := t * vec.Lanes
			for r := range weights {
				floats.ScaleTo(weights[r][:], a[row+r], a[first:][:vec.Lanes])
			}
			vec.Update(weights, panel, columns[row-first:])
			if t == own {
				for r := range weights {
					noise += weights[r][lane+r] / 2
					clear(weights[r][lane+r:])
				}
			}
			f.kernel.LengthGradient(lengths, weights, f.points[row/vec.Rows*dim:], points[t], scratch)
		}
	}
	return lengths, noise
}
