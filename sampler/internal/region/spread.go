package region

import (
	"math/rand/v2"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distmv"
	"gonum.org/v1/gonum/stat/samplemv"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// Gonum's Halton sequence has at most this many dimensions.
const haltonAxes = 1000

// Spread returns n fixed points of the region on the unit scale, for averaging over it. They are
// scrambled Halton points where that is possible and pays, and random otherwise.
func (r *Region) Spread(n int) [][]float64 {
	var rng rand.PCG
	random.Seek(&rng, 0, 1)
	points, x, dim := make([][]float64, 0, n), r.NewPoint(), len(r.Axes)
	if n > 64 && dim > 0 && dim <= haltonAxes && !r.Constrained() {
		shares := mat.NewDense(n, dim, nil)
		samplemv.Halton{Kind: samplemv.Owen, Q: distmv.NewUnitUniform(dim, nil), Src: &rng}.Sample(shares)
		for i := range n {
			for d, a := range r.Axes {
				x[a.Index] = a.Pick(&r.Spans[d], shares.At(i, d))
			}
			points = append(points, r.Unit(nil, x))
		}
		return points
	}
	for tries := 0; len(points) < n && tries < 1<<20; tries++ {
		if r.Sample(&rng, x) {
			points = append(points, r.Unit(nil, x))
		}
	}
	if len(points) == 0 {
		points = append(points, r.Unit(nil, r.witness))
	}
	// A very thin region gives fewer, which then count several times.
	for i := 0; len(points) < n; i++ {
		points = append(points, points[i])
	}
	return points
}
