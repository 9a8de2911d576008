package region

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"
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
	found, _ := r.scatter(n, 1<<20)
	for _, x := range found {
		points = append(points, r.Unit(nil, x))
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

// scatter returns up to n fixed random points, and the tries that they took. It stops after
// about budget tries, or fewer if there are many parameters.
func (r *Region) scatter(n, budget int) (points [][]float64, work int) {
	var rng rand.PCG
	x := r.NewPoint()
	for random.Seek(&rng, 0, 0); len(points) < n && work < budget/(1+len(x)/16); {
		tries, ok := r.sample(&rng, x)
		work += tries
		if ok {
			points = append(points, slices.Clone(x))
		}
	}
	return points, work
}

// measure finds a box on the unit scale that is about as spread out as some uniform points.
func (r *Region) measure(points [][]float64) {
	extent := func(along func(x []float64) float64) float64 {
		values := make([]float64, len(points))
		for i, x := range points {
			values[i] = along(x)
		}
		return min(math.Sqrt(12)*stat.StdDev(values, nil), 1)
	}
	for _, a := range r.Axes {
		r.extents = append(r.extents, extent(func(x []float64) float64 { return a.Unit(x[a.Index]) }))
	}
	// A thin slab lacks a dimension, though each of its coordinates varies.
	for _, c := range r.constraints {
		main, largest, norm := -1, 0.0, 0.0
		for _, t := range c.terms {
			size := math.Abs(t.coefficient) * (r.Axes[t.axis].upper - r.Axes[t.axis].lower)
			norm = math.Hypot(norm, size)
			if size > largest {
				main, largest = t.axis, size
			}
		}
		if main >= 0 {
			r.extents[main] = min(r.extents[main], extent(func(x []float64) float64 { return c.sum(r, x) / norm }))
		}
	}
}

// Spacing returns the distance on the unit scale between the points of a grid of n in the region, and
// along how many axes that grid would still get finer. For a cube of D continuous axes they are
// n^(-1/D) and D. An axis does not count if it has run out of levels, or is thinner than the spacing.
func (r *Region) Spacing(n int) (spacing float64, dim int) {
	// At a spacing h, the grid has fixed / h^dim points.
	grid := func(h float64) (logFixed float64, dim int) {
		for d := range r.Axes {
			extent, levels := 1.0, r.Axes[d].Count(r.Spans[d])
			if r.extents != nil {
				extent = r.extents[d]
			}
			if extent/h > levels {
				logFixed += math.Log(levels)
			} else if extent > h {
				logFixed, dim = logFixed+math.Log(extent), dim+1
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
