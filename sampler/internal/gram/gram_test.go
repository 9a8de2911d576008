package gram

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
)

func TestUpdatesMatchFreshFactorisation(t *testing.T) {
	const noise = 1e-12
	lengthscales := []float64{2, 30}
	for _, family := range axistest.Families {
		g, r := New(family, lengthscales, noise), rand.New(rand.NewPCG(1, 1))
		var points [][]float64
		for step := range 200 {
			if n := len(points); n > 0 && r.IntN(5) < 2 {
				i := r.IntN(n)
				g.Remove(i)
				points = slices.Delete(points, i, i+1)
			} else {
				points = append(points, []float64{float64(r.IntN(8)) / 7, float64(r.IntN(8)) / 7}) // with repeats
				g.Append(points[n])
			}
			fresh, x := axistest.NewProcess(family, lengthscales, noise, points), []float64{r.Float64(), r.Float64()}
			k := fresh.Column(x)
			got, want := g.Prior().Sub(dd.Dot(k, g.Solve(k))).Hi, fresh.Variance(x)
			if g.Len() != len(points) || !(math.Abs(got-want) <= g.Rounding()+1e-7*want) || g.Rounding() > 1e-17 {
				t.Fatalf("%v, step %d: V = %v ± %v, want %v", family, step, got, g.Rounding(), want)
			}
		}
	}
}
