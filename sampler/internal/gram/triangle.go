package gram

import (
	"github.com/repel-dpp/repel/internal/dd"
)

// Triangle is a symmetric matrix, stored as the rows of its lower triangle.
type Triangle []dd.Float

// Size returns the length of a Triangle of n rows.
func Size(n int) int { return n * (n + 1) / 2 }

// Row returns row i up to and including the diagonal.
func (t Triangle) Row(i int) []dd.Float { return t[Size(i):Size(i+1)] }

// At returns the element in row i and column j.
func (t Triangle) At(i, j int) dd.Float { return t[Size(max(i, j))+min(i, j)] }

// Resize returns a Triangle of n rows that starts like t. New rows hold arbitrary values.
func (t Triangle) Resize(n int) Triangle {
	if size := Size(n); size > cap(t) {
		// Each new row costs a pass over the whole triangle anyway, so a little spare room is enough.
		t = append(make(Triangle, 0, max(size, cap(t)+cap(t)/8)), t...)
	}
	return t[:Size(n)]
}

// Delete removes row and column i, in place.
func (t Triangle) Delete(i int) Triangle {
	kept := t[:Size(i)]
	for j := i + 1; Size(j) < len(t); j++ {
		row := t.Row(j)
		kept = append(append(kept, row[:i]...), row[i+1:]...)
	}
	return kept
}

// MulVec sets dst to the product of t and x.
func (t Triangle) MulVec(dst, x []dd.Float) {
	for i := range dst {
		row := t.Row(i)
		dst[i] = dd.Dot(row, x)
		dd.AddScaled(dst[:i], x[i], row)
	}
}

// addOuter adds x·xᵀ/divisor.
func (t Triangle) addOuter(x []dd.Float, divisor dd.Float) {
	for i := range x {
		dd.AddScaled(t.Row(i), x[i].Div(divisor), x)
	}
}
