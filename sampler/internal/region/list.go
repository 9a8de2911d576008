package region

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

const (
	// listNumbers bounds the coordinates in a list of points.
	listNumbers = 1 << 18
	// tourSteps bounds the work of visiting points.
	tourSteps = 1 << 20
	// FewPoints is up to how many Size counts under constraints.
	FewPoints = 2048
)

// A tour visits all values of some axes of a body.
type tour struct {
	*body
	order  []int    // the axes, parents first
	blocks []*block // those that hold the axes
	// active, if not nil, tells whether an axis is active, once its parents are set.
	active func(d int, x []float64) bool
	x      []float64
	maker  *maker // which counts the work

	within []Span
	end    int // the work at which to give up
	visit  func(x []float64, logWeight float64) bool
}

// run calls visit with each point, reusing one slice, until that returns false. It reports whether it
// has visited all. It gives up on a continuous axis, or if the work is too much.
func (t *tour) run(visit func(x []float64, logWeight float64) bool) (complete bool) {
	t.within, t.visit, t.end = slices.Clone(t.spans), visit, t.maker.work+tourSteps
	return t.from(0, 0)
}

// from visits the values of the axes from order[i] on. Halving lets the constraints rule out many levels at once.
func (t *tour) from(i int, logWeight float64) bool {
	if !t.maker.before(t.end) {
		return false
	}
	t.maker.work++
	for ; i < len(t.order); i++ {
		d := t.order[i]
		if t.active != nil && !t.active(d, t.x) {
			t.x[t.axes[d].Index] = math.NaN()
			continue
		}
		if !t.within[d].fixed() {
			break
		}
		t.x[t.axes[d].Index] = t.within[d].Lo
	}
	for _, k := range t.blocks {
		t.maker.work += len(k.constraints) / 8
		if !mayMeet(k.constraints, t.within) || i == len(t.order) && !k.complete(t.x) {
			return true
		}
	}
	if i == len(t.order) {
		for _, k := range t.blocks {
			logWeight += math.Log(k.pivotDensity(t.x))
		}
		return t.visit(t.x, logWeight)
	}
	d := t.order[i]
	if !t.axes[d].Discrete() {
		return false
	}
	whole := t.within[d]
	defer func() { t.within[d] = whole }()
	left, right, share, _ := t.axes[d].Split(whole)
	t.within[d] = left
	if !t.from(i, logWeight+math.Log(share)) {
		return false
	}
	t.within[d] = right
	return t.from(i, logWeight+math.Log1p(-share))
}

// tour returns one of all axes of a body of r.
func (r *Region) tour(b *body, m *maker) *tour {
	order := slices.DeleteFunc(slices.Clone(r.Order), func(d int) bool { return b.solved[d] })
	return &tour{body: b, order: order, blocks: b.blocks, active: r.active, x: r.NewPoint(), maker: m}
}

// Each calls visit with each point of the region, reusing one slice, until that returns false. It reports
// whether it has visited all, which it cannot if they are infinitely many or too hard to find.
func (r *Region) Each(visit func(x []float64) bool) (complete bool) {
	m := r.newMaker(true)
	return r.eachBody(m, func(b *body, _ float64) bool {
		return r.tour(b, m).run(func(x []float64, _ float64) bool { return r.missed(x) != nil || visit(x) })
	})
}

// List returns all points of the region and the logarithms of their measures, or nil if they are too many.
func (r *Region) List() (points [][]float64, logWeights []float64) {
	if math.IsInf(r.Size(), 1) {
		return nil, nil
	}
	m := r.newMaker(true)
	complete := r.eachBody(m, func(b *body, logChance float64) bool {
		first := len(points)
		complete := r.tour(b, m).run(func(x []float64, logWeight float64) bool {
			if r.missed(x) == nil {
				points, logWeights = append(points, slices.Clone(x)), append(logWeights, logWeight)
			}
			return len(points)*len(x) <= listNumbers
		})
		if own := logWeights[first:]; len(own) > 0 {
			floats.AddConst(logChance-floats.LogSumExp(own), own)
		}
		return complete
	})
	if !complete {
		return nil, nil
	}
	return points, logWeights
}

// Size returns the number of points, which may be infinite. Under constraints it counts only up to FewPoints:
// beyond that it is MaxFloat64, and infinite if they cannot be listed.
func (r *Region) Size() float64 { return r.size() }

func (r *Region) count() float64 {
	if !r.Constrained() {
		size := 1.0
		for d := range r.Axes {
			size *= r.Axes[d].Count(r.Spans[d])
		}
		return size
	}
	size := 0.0
	complete := r.Each(func([]float64) bool {
		size++
		return size <= FewPoints
	})
	switch {
	case complete:
		return size
	case size > FewPoints:
		return math.MaxFloat64
	}
	return math.Inf(1)
}
