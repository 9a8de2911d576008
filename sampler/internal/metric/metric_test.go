package metric

import (
	"math"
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
		e.SlotSquares(&share, e.Slot(d), points, x)
		sum += share[0][1]
	}
	if whole[0][0] != 0 || math.Abs(whole[0][1]-rate*rate*want) > 1e-12 || math.Abs(sum-whole[0][1]) > 1e-12 {
		t.Errorf("the tile has %v, and %v slot by slot, want 0 and %v", whole[0][:2], sum, rate*rate*want)
	}
}
