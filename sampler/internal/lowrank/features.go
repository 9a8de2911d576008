// Package lowrank implements the finite-rank kernels k(a, b) = φ(a)ᵀφ(b) on the
// unit cube, with costs that do not depend on the number of points held.
//
// Every feature is a product of one function per coordinate. The posterior
// variance is kept as a sum of squares, V(x) = s + |Aᵀφ(x)|², and is integrated in
// bases that are orthonormal over the box. So nothing cancels, and float64 is
// enough down to a noise s of 1e-12: V is right to a relative 1e-6 after a million
// points, and the CDFs agree with brute force to 1e-8.
package lowrank

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
)

// basis is the functions of one coordinate, the most important first.
type basis interface {
	size() int
	// values sets dst, of length size, to the functions at t.
	values(dst []float64, t float64)
	// breaks cuts [0, 1] into panels on which products of the functions are
	// polynomials of degree below order, to within 1e-20 or so.
	breaks() []float64
}

// coordinate is one factor of the features.
type coordinate struct {
	basis
	kernel axis.Kernel // what is approximated
	cube   *table
	recent atomic.Pointer[table] // of the last narrower interval, since draws repeat their box

	index []uint16 // of each feature's function in the basis
	next  []uint16 // the feature that differs by having the next function, or 0
}

// Features is the map φ of a finite-rank kernel. It is safe for concurrent use.
type Features struct {
	coords []coordinate
	rank   int
	widest int   // the size of the largest basis
	first  []int // each feature's first coordinate with an index above 0, or D
	exact  bool
}

// Rank returns the number of features of k in dim dimensions, or the error that
// NewFeatures would return, at a fraction of its cost.
func Rank(k kernels.Kernel, dim int) (int, error) {
	p, err := newPlan(k, dim)
	return len(p.features), err
}

// NewFeatures builds the features of k, which must be valid and of finite rank,
// with its base resolved and, unless it is polynomial, dim lengthscales. The cost
// is cubic in the number of functions of one coordinate.
//
// Features too small to change V are dropped, so there may be fewer than Rank.
func NewFeatures(k kernels.Kernel, dim int) (*Features, error) {
	p, err := newPlan(k, dim)
	if err != nil {
		return nil, err
	}
	f := &Features{coords: make([]coordinate, dim), exact: k.Family == kernels.Polynomial}
	for d, spec := range p.axes {
		c := &f.coords[d]
		if twin := slices.Index(p.axes, spec); twin < d {
			c.basis, c.kernel, c.cube = f.coords[twin].basis, f.coords[twin].kernel, f.coords[twin].cube
			continue
		}
		switch k.Family {
		case kernels.Nystrom:
			c.basis = newNystrom(spec)
		case kernels.Fourier:
			c.basis = newFourier(spec)
		case kernels.Polynomial:
			c.basis = legendre(spec.size)
		default:
			return nil, field.Errorf("family", "%v has no features", k.Family)
		}
		if !f.exact {
			c.kernel = spec.kernel()
		}
		if !f.exact && dim > 1 {
			if c.basis, err = newPrincipal(c.basis); err != nil {
				return nil, err
			}
		}
		if c.cube, err = newTable(context.Background(), c.basis, 0, 1); err != nil {
			return nil, err
		}
		f.widest = max(f.widest, c.size())
	}
	f.link(slices.DeleteFunc(p.features, func(n *product) bool {
		for ; n != nil; n = n.rest {
			if n.index >= f.coords[n.coord].size() {
				return true
			}
		}
		return false
	}))
	return f, nil
}

// link numbers the features and fills in the coordinates' index and next.
func (f *Features) link(features []*product) {
	f.rank = len(features)
	f.first = make([]int, f.rank)
	for d := range f.coords {
		f.coords[d].index = make([]uint16, f.rank)
		f.coords[d].next = make([]uint16, f.rank)
	}
	number := make(map[string]int, f.rank)
	for i, feature := range features {
		number[feature.key(-1)] = i
		f.first[i] = len(f.coords)
		// Cheaper features come first, so those below this one are numbered.
		for n := feature; n != nil; n = n.rest {
			c := &f.coords[n.coord]
			c.index[i] = uint16(n.index)
			c.next[number[feature.key(n.coord)]] = uint16(i)
			f.first[i] = n.coord
		}
	}
}

// fibre appends to dst the feature i and those that follow it along c.
func (c *coordinate) fibre(dst []int, i int) []int {
	for dst = append(dst, i); c.next[i] != 0; dst = append(dst, i) {
		i = int(c.next[i])
	}
	return dst
}

// products returns the features whose factors along each coordinate d are set by fill.
func (f *Features) products(fill func(dst []float64, d int)) []float64 {
	buf := make([]float64, f.rank+f.widest)
	phi, factors := buf[:f.rank], buf[f.rank:]
	floats.AddConst(1, phi)
	for d := range f.coords {
		c := &f.coords[d]
		fill(factors[:c.size()], d)
		for i, j := range c.index {
			phi[i] *= factors[j]
		}
	}
	return phi
}

// at returns φ(x). Far outside the cube polynomials would overflow. There x is
// moved towards the centre until they fit, which keeps φ huge and barely changes
// its direction.
func (f *Features) at(x []float64) []float64 {
	for reach := math.MaxFloat64; ; {
		phi := f.products(func(dst []float64, d int) { f.coords[d].values(dst, x[d]) })
		if !f.exact || floats.Dot(phi, phi) < 1e290 || !(reach > 0.5) {
			return phi
		}
		far := max(floats.Max(x)-0.5, 0.5-floats.Min(x))
		reach = min(far/2+0.25, 1e150)
		x = slices.Clone(x)
		for d := range x {
			x[d] = 0.5 + (x[d]-0.5)/far*reach
		}
	}
}

// ApproximationError returns the largest difference from the base kernel over all
// pairs of 128 fixed points, corners among them, or 0 if the kernel is exact. The
// largest over the whole cube can be higher.
func (f *Features) ApproximationError() float64 {
	if f.exact {
		return 0
	}
	const probes, corners = 128, 16
	rng := rand.New(rand.NewPCG(1, 1))
	var points, features [probes][]float64
	var worst float64
	for i := range probes {
		x := make([]float64, len(f.coords))
		for d := range x {
			x[d] = rng.Float64()
			switch {
			case i < 2:
				x[d] = float64(i)
			case i < corners:
				x[d] = math.Round(x[d])
			}
		}
		points[i], features[i] = x, f.at(x)
		for j := range i + 1 {
			want := 1.0
			for d := 0; d < len(x) && want > 0x1p-60; d++ {
				want *= f.coords[d].kernel.At(x[d], points[j][d]).Float64()
			}
			worst = max(worst, math.Abs(floats.Dot(features[i], features[j])-want))
		}
	}
	return worst
}

// bytes is the memory that the features hold.
func (f *Features) bytes() int64 {
	n := 4 * f.rank * len(f.coords)
	seen := map[*table]bool{nil: true}
	for d := range f.coords {
		for _, t := range []*table{f.coords[d].cube, f.coords[d].recent.Load()} {
			if !seen[t] {
				seen[t] = true
				n += t.bytes()
			}
		}
	}
	return int64(n)
}
