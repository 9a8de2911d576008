package latin

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/metric"
)

// A coordinate is a value as the energy sees it.
type coordinate struct {
	share float64 // in the axis's marginal; for a category, only a label
	place float64 // in widths of the region
}

// absent is the share of an inactive parameter. Its factor in k is 1, the mean of those of the values.
const absent = -1

// An energy rates a design of N points; lower is better. It is the sum of two terms:
//
//	Σᵢⱼ k(xᵢ, xⱼ) - 2N Σᵢ pull(xᵢ)   and   Σᵢⱼ repulsion / distance(xᵢ, xⱼ)⁴.
//
// The first is, up to a constant, N² times the variance of the error of the points' mean under a Gaussian
// process with the kernel k. That is a product over the axes of 1 + γ × a centred Brownian kernel, so it
// sees every projection. The second keeps the closest pairs apart, which so rough a kernel hardly notices.
//
// It stands in for the mean posterior variance, whose change by one move would cost O(N²). Its own costs O(N).
type energy struct {
	gamma       float64
	metric      metric.Metric
	categories  []float64      // for each axis, how many it has, or 0 if it has numbers
	conditional []bool         // for each axis, whether it can be inactive
	axes        [][]coordinate // of the points that may move, then the others in the region, then those outside
	counted     int            // N: the points outside only repel

	repulsion, core float64 // core is added to squared distances, so that the second term stays finite

	first int   // the point of rows[0]
	rows  []row // only a block of points may move at a time, which bounds the memory
}

// A row is one point's part in the energy.
type row struct {
	kernel, squares []float64 // k and the squared distance, for each other point; 0 and +Inf for itself
	pairs           float64   // the sum of their terms
	self, pull      float64
}

func newRow(points int) row {
	return row{kernel: make([]float64, points), squares: make([]float64, points)}
}

// weight returns γ for so many axes. It must stay below 6, for k to be positive. With many axes it falls,
// or k would see only the interactions of many at once, and leave pairs of them correlated.
func weight(axes int) float64 { return min(5, 40/float64(max(axes, 1))) }

// factor returns axis d's factor in k.
func (e *energy) factor(d int, a, b float64) float64 {
	switch n := e.categories[d]; {
	case a == absent || b == absent:
		return 1
	case n == 0:
		return 1 + e.gamma*(1.0/3+(a*(a-1)+b*(b-1)-math.Abs(a-b))/2)
	case a == b || n == 1:
		return 1 + e.gamma/6 // as for a number, on average
	case e.metric[d].Descriptors != nil:
		return 1 + e.gamma/6*(1-math.Sqrt(e.square(d, a, b))*n/(n-1))
	default:
		return 1 - e.gamma/6/(n-1)
	}
}

// pull returns axis d's factor in pull. It would be 1 for the mean over the region. This favours
// the corners a little, where the largest holes are.
func (e *energy) pull(d int, a float64) float64 {
	const corners = 0.08
	if e.categories[d] > 0 || a == absent {
		return 1
	}
	return 1 + corners*e.gamma*((a-0.5)*(a-0.5)-1.0/12)
}

// square returns axis d's term in a squared distance.
func (e *energy) square(d int, a, b float64) float64 {
	const distinct = 0.05 // the least for two categories, however alike their descriptors
	switch descriptors := e.metric[d].Descriptors; {
	case e.categories[d] == 0:
		return (a - b) * (a - b)
	case a == b:
		return 0
	case descriptors == nil:
		return 1
	default: // with no limit, the design would hold only the most unusual categories
		return min(distinct+descriptors.Square(a, b), 1)
	}
}

func (e *energy) pair(kernel, square float64) float64 {
	square += e.core
	return kernel + e.repulsion/(square*square)
}

// fill computes the row of point i afresh.
func (e *energy) fill(r *row, i int) {
	clear(r.squares)
	for k := range r.kernel[:e.counted] {
		r.kernel[k] = 1
	}
	r.self, r.pull, r.pairs = 1, 1, 0
	for d, axis := range e.axes {
		a := axis[i]
		r.self, r.pull = r.self*e.factor(d, a.share, a.share), r.pull*e.pull(d, a.share)
		for k, b := range axis {
			r.kernel[k] *= e.factor(d, a.share, b.share)
			r.squares[k] += e.square(d, a.place, b.place)
		}
	}
	r.kernel[i], r.squares[i] = 0, math.Inf(1)
	for k := range r.kernel {
		r.pairs += e.pair(r.kernel[k], r.squares[k])
	}
}

// calibrate sets the repulsion so that, between typical neighbours, it is a small part of a point's own term.
// It measures them on the first so many points.
func (e *energy) calibrate(points int) {
	const strength, softness = 0.05, 1e-3
	r, nearest, self := newRow(len(e.axes[0])), make([]float64, points), 1.0
	for i := range nearest {
		e.fill(&r, i)
		nearest[i] = slices.Min(r.squares)
	}
	for range e.axes {
		self *= 1 + e.gamma/6
	}
	slices.Sort(nearest)
	typical := min(max(nearest[points/2], 1e-12), float64(len(e.axes)))
	e.repulsion, e.core = strength*(self-1)*typical*typical, softness*typical
}

// row returns that of a point in the block.
func (e *energy) row(i int) *row { return &e.rows[i-e.first] }

// move sets dst to what src would be if its point moved along axis d. They may be the same row.
func (e *energy) move(dst, src *row, d int, from, to coordinate) {
	axis := e.axes[d]
	kernel, squares, oldKernel, oldSquares := dst.kernel[:len(axis)], dst.squares[:len(axis)], src.kernel[:len(axis)], src.squares[:len(axis)]
	pairs := 0.0
	if e.categories[d] > 0 || e.conditional[d] {
		for k, b := range axis {
			kernel[k] = oldKernel[k] * e.factor(d, to.share, b.share) / e.factor(d, from.share, b.share)
			squares[k] = oldSquares[k] + e.square(d, to.place, b.place) - e.square(d, from.place, b.place)
			pairs += e.pair(kernel[k], squares[k])
		}
	} else {
		// Nearly all the time goes here, so this is the same with the constants taken out.
		base := 2/e.gamma + 2.0/3
		before, after := base+from.share*(from.share-1), base+to.share*(to.share-1)
		step, sum, repulsion, core := to.place-from.place, to.place+from.place, e.repulsion, e.core
		for k, b := range axis {
			own := b.share * (b.share - 1)
			product := oldKernel[k] * (after + own - math.Abs(to.share-b.share)) / (before + own - math.Abs(from.share-b.share))
			square := oldSquares[k] + step*(sum-2*b.place)
			kernel[k], squares[k] = product, square
			square += core
			pairs += product + repulsion/(square*square)
		}
	}
	dst.pairs = pairs
	dst.self = src.self * e.factor(d, to.share, to.share) / e.factor(d, from.share, from.share)
	dst.pull = src.pull * e.pull(d, to.share) / e.pull(d, from.share)
}

// keep undoes what move did to the entry for point k. In a swap, the two points stay as they were to each other.
func (e *energy) keep(dst, src *row, k int) {
	dst.pairs += e.pair(src.kernel[k], src.squares[k]) - e.pair(dst.kernel[k], dst.squares[k])
	dst.kernel[k], dst.squares[k] = src.kernel[k], src.squares[k]
}

// rise returns the change in energy if draft became the row of point i.
func (e *energy) rise(i int, draft *row) float64 {
	r := e.row(i)
	return 2*(draft.pairs-r.pairs) + draft.self - r.self - 2*float64(e.counted)*(draft.pull-r.pull)
}

// commit makes draft the row of point i, and leaves the old row's memory in draft.
func (e *energy) commit(i int, draft *row) {
	r := e.row(i)
	*r, *draft = *draft, *r
	for j := range e.rows {
		other, k := &e.rows[j], e.first+j
		other.pairs += e.pair(r.kernel[k], r.squares[k]) - e.pair(other.kernel[i], other.squares[i])
		other.kernel[i], other.squares[i] = r.kernel[k], r.squares[k]
	}
}
