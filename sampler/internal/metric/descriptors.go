package metric

import (
	"math"
	"slices"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
)

// mostComponents bounds the coordinates of a category, each of which costs the kernel as much as a parameter.
// What the leading principal components leave out still counts as "not the same".
const mostComponents = 32

// Descriptors place the categories of an axis by numbers that describe them. They are safe for concurrent use.
//
// Every column counts alike, whatever its units, and the squared distance between two categories is 1 on average.
type Descriptors struct {
	dim    int
	places func() *mat.Dense // a row for each category, worked out when it is first needed
}

// Describe takes a row of finite numbers for each category. It returns nil if no column varies.
func Describe(rows [][]float64) *Descriptors {
	var columns []float64 // one after another
	for j := 0; len(rows) > 0 && j < len(rows[0]); j++ {
		columns = append(columns, standardised(rows, j)...)
	}
	if len(columns) == 0 {
		return nil
	}
	width := len(columns) / len(rows)
	floats.Scale(1/math.Sqrt(2*float64(width)), columns)
	table, dim := mat.NewDense(width, len(rows), columns).T(), min(width, len(rows)-1, mostComponents)
	return &Descriptors{dim, sync.OnceValue(func() *mat.Dense { return components(table, dim) })}
}

// standardised returns column j with a mean of 0 and a variance of 1, or nil if it is constant but for rounding.
func standardised(rows [][]float64, j int) []float64 {
	const rounding = 1e-12
	column := make([]float64, len(rows))
	for i, row := range rows {
		column[i] = row[j]
	}
	largest := floats.Norm(column, math.Inf(1))
	for i := range column {
		column[i] /= largest // so that the squares stay finite
	}
	if largest == 0 || slices.Max(column)-slices.Min(column) < rounding {
		return nil
	}
	mean, sd := stat.MeanStdDev(column, nil)
	floats.AddConst(-mean, column)
	floats.Scale(1/sd, column)
	return column
}

// components returns the rows of a centred table in its first principal components.
func components(table mat.Matrix, dim int) *mat.Dense {
	rows, width := table.Dims()
	var svd mat.SVD
	if width == dim || !svd.Factorize(table, mat.SVDThinU) {
		return mat.DenseCopyOf(table).Slice(0, rows, 0, dim).(*mat.Dense)
	}
	var u, places mat.Dense
	svd.UTo(&u)
	places.Mul(u.Slice(0, rows, 0, dim), mat.NewDiagDense(dim, svd.Values(nil)[:dim]))
	return &places
}

// centre is the place of an inactive parameter.
var centre [mostComponents]float64

// place returns that of a coordinate on the unit scale, for reading.
func (d *Descriptors) place(category float64) []float64 {
	if category < 0 {
		return centre[:d.dim]
	}
	return d.places().RawRowView(int(category))
}

// Square returns the squared distance between two categories.
func (d *Descriptors) Square(a, b float64) (sum float64) {
	other := d.place(b)
	for k, v := range d.place(a) {
		sum += (v - other[k]) * (v - other[k])
	}
	return sum
}
