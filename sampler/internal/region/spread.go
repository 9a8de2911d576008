package region

import (
	"math"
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
	rough := r.Rough()
	for work := 0; len(points) == 0 || len(points) < n && work < mostWork/4; {
		b, tries := rough.sample(&rng, x)
		work += tries * (1 + dim/16)
		if b != nil {
			points = append(points, r.Unit(nil, x))
		}
	}
	// A very thin region gives fewer, which then count several times.
	for i := 0; len(points) < n; i++ {
		points = append(points, points[i])
	}
	return points
}

// Spacing returns the distance on the unit scale between the points of a grid of n in a region that is not Constrained, and
// along how many axes that grid would still get finer. For a cube of D continuous axes they are
// n^(-1/D) and D. An axis does not count if it has run out of levels.
func (r *Region) Spacing(n int) (spacing float64, dim int) {
	// At a spacing h, the grid has fixed / h^dim points.
	grid := func(h float64) (logFixed float64, dim int) {
		for d := range r.Axes {
			if levels := r.Axes[d].Count(r.Spans[d]); 1/h > levels {
				logFixed += math.Log(levels)
			} else if h < 1 {
				dim++
			}
		}
		return logFixed, dim
	}
	const finest = 1e-9
	// Once a finite region is full, a finer spacing adds nothing.
	logPoints := min(math.Log(float64(n)), math.Log(r.Size())-1e-9)
	lo, hi := finest, 1.0
	for range 50 {
		h := math.Sqrt(lo * hi)
		logFixed, dim := grid(h)
		if logFixed-float64(dim)*math.Log(h) < logPoints {
			hi = h
		} else {
			lo = h
		}
	}
	logFixed, dim := grid(hi)
	if dim == 0 || r.Size() <= float64(n) {
		return hi, max(dim, 1)
	}
	return max(math.Exp(logFixed/float64(dim))*math.Pow(float64(n), -1/float64(dim)), finest), dim
}
