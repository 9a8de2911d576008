package pareto

import (
	"math"
	"slices"
)

// A Tiling covers, with boxes that do not overlap, the costs below a reference point that no point so far dominates.
// A new point adds to the hypervolume what it dominates of them.
//
// From four or five objectives the boxes grow too many. The Tiling then keeps a weighted sample of them, whose
// sums are unbiased estimates.
type Tiling struct {
	// Edges has, for each objective, the costs at which boxes begin and end. The first is -Inf.
	Edges [][]float64

	// corners has, for each box and each objective, the indices in Edges of its lower and its upper end.
	corners []int32
	weights []float64 // how many boxes each stands for
	// below(k, cost) rises with the cost. A box is the likelier to be kept, the more it rises across it.
	below func(k int, cost float64) float64
	phase float64 // of the last sample
}

// mostBoxes bounds the work of a score. A sample has half as many.
const mostBoxes = 2048

// Bytes bounds the memory of a Tiling for so many objectives, and of a sum over it.
func Bytes(objectives int) int64 {
	if objectives < 2 {
		return 0
	}
	return int64(mostBoxes * objectives * (32*objectives + 96)) // a cut may split every box along every axis
}

// NewTiling returns the one box below a reference point. below(k, cost) says roughly how far new points are expected
// to fall below a cost in objective k.
func NewTiling(reference []float64, below func(k int, cost float64) float64) *Tiling {
	t := &Tiling{weights: []float64{1}, below: below}
	for _, r := range reference {
		t.Edges, t.corners = append(t.Edges, []float64{math.Inf(-1), r}), append(t.corners, 0, 1)
	}
	return t
}

// Cut takes away what a point dominates, and reports whether that is anything.
func (t *Tiling) Cut(point []float64) bool {
	size, cut := 2*len(point), false
	corners, weights := make([]int32, 0, len(t.corners)+size*size), make([]float64, 0, len(t.weights)+size)
	for b, weight := range t.weights {
		box := t.corners[b*size:][:size]
		if !t.reaches(point, box) {
			corners, weights = append(corners, box...), append(weights, weight)
			continue
		}
		cut = true
		// Along each axis in turn, the slab below the point stays. What is left in the end is dominated.
		for k, cost := range point {
			if t.Edges[k][box[2*k]] < cost {
				edge := int32(len(t.Edges[k]))
				corners, weights = append(corners, box...), append(weights, weight)
				corners[len(corners)-size+2*k+1], box[2*k] = edge, edge
			}
		}
	}
	if !cut {
		return false
	}
	t.corners, t.weights = corners, weights
	for k, cost := range point {
		t.Edges[k] = append(t.Edges[k], cost)
	}
	if len(t.weights) > mostBoxes {
		t.sample()
	}
	t.dropUnusedEdges()
	return true
}

// reaches reports whether a point dominates some of a box's volume.
func (t *Tiling) reaches(point []float64, box []int32) bool {
	for k, cost := range point {
		if cost >= t.Edges[k][box[2*k+1]] {
			return false
		}
	}
	return true
}

// sample keeps each box with a chance in proportion to its importance, or surely if that is large, and
// divides its weight by that chance.
func (t *Tiling) sample() {
	at := make([][]float64, len(t.Edges))
	for k, edges := range t.Edges {
		at[k] = make([]float64, len(edges))
		for i := 1; i < len(edges); i++ {
			at[k][i] = t.below(k, edges[i])
		}
	}
	size, importance := 2*len(at), make([]float64, len(t.weights))
	for b, weight := range t.weights {
		importance[b] = weight * max(measure(at, t.corners[b*size:][:size]), 1e-200)
	}
	sure := threshold(importance, mostBoxes/2)
	// The sample is systematic, so that neighbouring boxes are not all lost together. The golden ratio spreads its starts.
	_, t.phase = math.Modf(t.phase + math.Phi)
	due, kept := t.phase, 0
	for b, weight := range t.weights {
		chance := min(importance[b]/sure, 1)
		if due += chance; due >= 1 {
			copy(t.corners[kept*size:], t.corners[b*size:][:size])
			t.weights[kept] = weight / chance
			due, kept = due-1, kept+1
		}
	}
	t.corners, t.weights = t.corners[:kept*size], t.weights[:kept]
}

// threshold returns the number c for which min(importance/c, 1) sums to count.
func threshold(importance []float64, count int) float64 {
	sorted, sum := slices.Sorted(slices.Values(importance)), 0.0
	for i, v := range sorted {
		sum += v
		if unsure := float64(count - (len(sorted) - 1 - i)); unsure > 0 && (i == len(sorted)-1 || sum/unsure <= sorted[i+1]) {
			return sum / unsure
		}
	}
	return sum
}

// dropUnusedEdges saves a score the work of those that no box has.
func (t *Tiling) dropUnusedEdges() {
	size := 2 * len(t.Edges)
	for k, edges := range t.Edges {
		moved, kept := make([]int32, len(edges)), []float64{math.Inf(-1)}
		for b := 2 * k; b < len(t.corners); b += size {
			for side, i := range t.corners[b : b+2] {
				if i > 0 && moved[i] == 0 {
					moved[i], kept = int32(len(kept)), append(kept, edges[i])
				}
				t.corners[b+side] = moved[i]
			}
		}
		t.Edges[k] = kept
	}
}

// Sum returns the total measure of the boxes, for a product of measures on the axes. at[k][i] is the
// measure of all below Edges[k][i].
func (t *Tiling) Sum(at [][]float64) (sum float64) {
	size := 2 * len(at)
	for b, weight := range t.weights {
		sum += weight * measure(at, t.corners[b*size:][:size])
	}
	return sum
}

func measure(at [][]float64, box []int32) float64 {
	product := 1.0
	for k, below := range at {
		product *= below[box[2*k+1]] - below[box[2*k]]
	}
	return product
}

// LogLargest stands in for the logarithm of Sum far out in the tails, where that would underflow. Nearly all
// of the measure then lies at the upper corner of one box. It takes the logarithms of what Sum takes.
func (t *Tiling) LogLargest(logs [][]float64) float64 {
	largest := math.Inf(-1)
	for box := range slices.Chunk(t.corners, 2*len(logs)) {
		sum := 0.0
		for k, below := range logs {
			sum += below[box[2*k+1]]
		}
		largest = max(largest, sum)
	}
	return largest
}
