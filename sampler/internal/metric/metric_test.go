package metric

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/repel-dpp/repel/internal/vec"
)

func TestPairsAndTilesAgree(t *testing.T) {
	m, lengths := Metric{{Categorical: true}, {}, {Categorical: true}, {}}, []float64{2, 0.5, 1, 0.1}
	u, v := []float64{0, 0.25, 1, 0.5}, []float64{3, 2.25, 1, 0.25}
	if got := m.Square(u, v); got != 1+4+0.0625 {
		t.Errorf("Square is %v", got)
	}
	const want, rate = 0.25 + 16 + 6.25, 3
	if got := m.SquareIn(lengths, u, v); got != want {
		t.Errorf("SquareIn is %v, want %v", got, want)
	}

	e := m.Embedding(lengths, rate)
	units, x, points := make([]vec.Row, len(m)), make([]vec.Row, len(m)), make([]vec.Column, len(m))
	for d := range m {
		units[d] = vec.Row{u[d], v[d]}
	}
	e.Embed(x, units)
	for slot := range points {
		points[slot][0] = x[slot][0]
	}
	var whole, share vec.Block
	e.Squares(&whole, points, x)
	sum := 0.0
	for d := range m {
		e.LengthSquares(&share, d, points, x)
		sum += share[0][1]
	}
	if whole[0][0] != 0 || math.Abs(whole[0][1]-rate*rate*want) > 1e-12 || math.Abs(sum-whole[0][1]) > 1e-12 {
		t.Errorf("the tile has %v, and %v slot by slot, want 0 and %v", whole[0][:2], sum, rate*rate*want)
	}
}

func TestDescriptorsKeepDistancesWhateverTheUnits(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	for _, size := range [][2]int{{2, 1}, {12, 3}, {12, 900}, {60, 20}} {
		n, width := size[0], size[1]
		rows, rescaled := make([][]float64, n), make([][]float64, n)
		for i := range rows {
			for j := range width {
				v := rng.NormFloat64()
				rows[i], rescaled[i] = append(rows[i], v), append(rescaled[i], (v+float64(j))*math.Pow(-1e40, float64(j%8)))
			}
			rescaled[i] = append(rescaled[i], 7) // a constant
		}
		d, other, mean := Describe(rows), Describe(rescaled), 0.0
		for a := range n {
			for b := range a {
				want := 0.0
				for j := range width {
					column := standardised(rows, j)
					want += (column[a] - column[b]) * (column[a] - column[b]) / float64(2*width)
				}
				if got, again := d.Square(float64(a), float64(b)), other.Square(float64(a), float64(b)); math.Abs(got-want) > 1e-9 || math.Abs(again-want) > 1e-9 {
					t.Fatalf("%v: %d and %d are %v apart, or %v in other units, want %v", size, a, b, got, again, want)
				}
				mean += want / float64(n*(n-1)/2)
			}
		}
		if math.Abs(mean-1) > 1e-9 {
			t.Errorf("%v: the mean square is %v", size, mean)
		}
	}
}

func TestTilesMeasureDescriptors(t *testing.T) {
	m := Metric{{Categorical: true, Descriptors: Describe([][]float64{{0, 1}, {5, 2}, {1, 9}})}, {}}
	lengths := []float64{2, 0.5, 0.3}
	e := m.Embedding(lengths, 1)
	units, x, points := make([]vec.Row, e.Dim()), make([]vec.Row, e.Dim()), make([]vec.Column, e.Dim())
	units[0], units[1] = vec.Row{2, 0, 1, -1}, vec.Row{0.5, 0.1, 0.5, 1}
	e.Embed(x, units)
	for slot := range points {
		points[slot][0] = x[slot][0]
	}
	var squares vec.Block
	e.Squares(&squares, points, x)
	for l := range 4 {
		if want := m.SquareIn(lengths, []float64{2, 0.5}, []float64{units[0][l], units[1][l]}); math.Abs(squares[0][l]-want) > 1e-12 {
			t.Errorf("lane %d is %v away, want %v", l, squares[0][l], want)
		}
	}
}
