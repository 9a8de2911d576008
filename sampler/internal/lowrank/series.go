package lowrank

import (
	"math"
	"sync"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/integrate/quad"
)

// order is the number of nodes in a panel, and of terms in a series.
const order = 32

// rule is the Gauss-Legendre rule on [-1, 1].
type rule struct {
	nodes, weights [order]float64 // the weights sum to 1
	barycentric    [order]float64
	transform      [order][order]float64 // from values at the nodes to a series
}

var gauss = sync.OnceValue(func() *rule {
	r := new(rule)
	quad.Legendre{}.FixedLocations(r.nodes[:], r.weights[:], -1, 1)
	floats.Scale(0.5, r.weights[:])
	for i, y := range r.nodes {
		var p [order]float64
		legendreValues(p[:], y)
		r.barycentric[i] = 1
		for k := range order {
			r.transform[k][i] = float64(2*k+1) * r.weights[i] * p[k]
			if k != i {
				r.barycentric[i] /= y - r.nodes[k]
			}
		}
	}
	return r
})

// lagrange returns the weights that interpolate values at the nodes to y.
func (r *rule) lagrange(y float64) (weights [order]float64) {
	var total float64
	for i, node := range r.nodes {
		if y == node {
			weights = [order]float64{}
			weights[i] = 1
			return weights
		}
		weights[i] = r.barycentric[i] / (y - node)
		total += weights[i]
	}
	for i := range weights {
		weights[i] /= total
	}
	return weights
}

// legendreValues sets dst[k] to the Legendre polynomial Pₖ(y).
func legendreValues(dst []float64, y float64) {
	previous, p := 0.0, 1.0
	for k := range dst {
		dst[k] = p
		ratio := float64(k) / float64(k+1)
		previous, p = p, (1+ratio)*y*p-ratio*previous
	}
}

// series is a density Σ series[k]·Pₖ(y) on [-1, 1].
type series [order]float64

func newSeries(values *[order]float64) (s series) {
	r := gauss()
	for k := range s {
		s[k] = floats.Dot(r.transform[k][:], values[:])
	}
	return s
}

// tail estimates the error of cutting the series short.
func (s *series) tail() float64 { return math.Abs(s[order-1]) + math.Abs(s[order-2]) }

// at returns the integral from -1 to y, and the density at y.
func (s *series) at(y float64) (integral, density float64) {
	var p [order + 1]float64
	legendreValues(p[:], y)
	integral, density = s[0]*(y+1), s[0]
	for k := 1; k < order; k++ {
		integral += s[k] * (p[k+1] - p[k-1]) / float64(2*k+1)
		density += s[k] * p[k]
	}
	return integral, density
}

// invert returns the y at which the integral reaches target, by Newton steps
// within a shrinking bracket.
func (s *series) invert(target float64) float64 {
	switch {
	case target <= 0:
		return -1
	case target >= 2*s[0]:
		return 1
	}
	lo, hi, y := -1.0, 1.0, target/s[0]-1
	for step := 0; hi-lo > 0x1p-52; step++ {
		integral, density := s.at(y)
		if math.Abs(integral-target) <= 0x1p-49*s[0] {
			break
		}
		if integral < target {
			lo = y
		} else {
			hi = y
		}
		y -= (integral - target) / density
		if !(y > lo && y < hi) || step > 20 {
			y = (lo + hi) / 2
		}
	}
	return y
}
