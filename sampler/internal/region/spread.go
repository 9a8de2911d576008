package region

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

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
	for work := 0; len(points) == 0 || len(points) < n && work < mostWork/4; {
		b, tries := r.sample(&rng, x)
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

// gaps follows how far some fixed places are from a growing sequence of random points.
type gaps struct {
	sync.Mutex
	places  [][]float64
	squares []float64 // of the distance from each place to the nearest point
	rng     rand.PCG
	work    int
	means   []float64 // of those distances, after 1, 2, 4, … points
}

const gapPlaces = 128

func (*gaps) bytes(axes int) int64 { return gapPlaces * int64(32+8*axes) }

// MeanGap returns the mean distance on the unit scale from a point of the region to the nearest of n random
// others, where n is a power of two. It leaves out the points that are among those. It suits a region of any
// shape or dimension, and takes about as long as n points of Sample.
func (r *Region) MeanGap(n int) float64 {
	g := &r.gaps
	g.Lock()
	defer g.Unlock()
	if g.places == nil {
		g.places, g.squares = r.Spread(gapPlaces), slices.Repeat([]float64{math.Inf(1)}, gapPlaces)
		random.Seek(&g.rng, 0, 2)
	}
	for len(g.means) < bits.Len(uint(n)) {
		g.means = append(g.means, g.double(r))
	}
	return g.means[bits.Len(uint(n))-1]
}

// double doubles the number of points, and returns the new mean.
func (g *gaps) double(r *Region) float64 {
	const fewest = 5 // doublings that are always made
	last, doublings := 1.0, len(g.means)
	if doublings > 0 {
		last = g.means[doublings-1]
	}
	if doublings >= fewest && g.work > mostWork/2 {
		// Carry on at the rate so far.
		return last * min(math.Sqrt(last/g.means[doublings-3]), 1)
	}
	x, u := r.NewPoint(), make([]float64, len(r.Axes))
	for range max(1<<doublings/2, 1) {
		b, tries := r.sample(&g.rng, x)
		g.work += tries + 4*len(u)
		if b == nil {
			continue
		}
		r.Unit(u, x)
		for i, place := range g.places {
			g.squares[i] = min(g.squares[i], r.square(place, u))
		}
	}
	sum, count := 0.0, 0.0
	for _, square := range g.squares {
		if square > 0 && !math.IsInf(square, 1) {
			sum += math.Sqrt(square)
			count++
		}
	}
	if count == 0 {
		return last
	}
	return sum / count
}

// square returns the squared distance between two places on the unit scale.
func (r *Region) square(u, v []float64) (sum float64) {
	for d := range u {
		square := (u[d] - v[d]) * (u[d] - v[d])
		if r.Axes[d].Categorical {
			square = min(square, 1)
		}
		sum += square
	}
	return sum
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
