package kernels

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/field"
)

// Func returns k(a, b), signal variance included, for points of dim coordinates. It follows the
// definitions plainly, where a sampler has faster ways to the same values.
//
// The function is safe for concurrent use, and panics if a point has another length. To get a
// sampler's values, give it what a sampler sees: each range scaled to [0, 1], different categories
// 1 apart, and constant parameters left out, of the points and of k.
//
// k must be valid and leave no choice to a sampler: it needs a family and, unless that is
// Polynomial, lengthscales or a matrix. Nystrom and Fourier are refused, since only a sampler
// builds their features.
func (k Kernel) Func(dim int) (func(a, b []float64) float64, error) {
	if err := k.Validate(dim); err != nil {
		return nil, err
	}
	var unscaled func(a, b []float64) float64
	switch family := families[k.Family]; {
	case family.form == unresolved:
		return nil, field.Errorf("family", "is needed to evaluate a kernel")
	case family.form == approximation:
		return nil, field.Errorf("family", "%v has no formula: evaluate the base kernel that it approximates", k.Family)
	case family.form == polynomial:
		unscaled = func(a, b []float64) float64 { return legendreSum(k.Degree, a, b) }
	case len(k.Matrix) > 0:
		unscaled = family.withMatrix(mat.NewSymDense(dim, k.Matrix))
	case len(k.Lengthscales) > 0:
		unscaled = family.withLengths(slices.Clone(k.Lengthscales))
	default:
		return nil, field.Errorf("lengthscales", "are needed to evaluate a kernel")
	}
	return func(a, b []float64) float64 {
		if len(a) != dim || len(b) != dim {
			panic(fmt.Sprintf("kernels: need points of %d coordinates, got %d and %d", dim, len(a), len(b)))
		}
		return cmp.Or(k.Variance, defaults.Variance) * unscaled(a, b)
	}, nil
}

// Every profile has underflowed to 0 at this distance. Stopping here keeps ∞·0 out of them.
const farthest = 1e3

func (f definition) withLengths(lengths []float64) func(a, b []float64) float64 {
	return func(a, b []float64) float64 {
		squares, factors := 0.0, 1.0
		for d := range a {
			r := min(math.Abs(a[d]-b[d])/lengths[d%len(lengths)], farthest)
			squares += r * r
			factors *= f.profile(r)
		}
		if f.form == product {
			return factors
		}
		return f.profile(math.Sqrt(squares))
	}
}

// withMatrix uses that r = |U⁻ᵀ(a - b)|, where M = UᵀU.
func (f definition) withMatrix(m *mat.SymDense) func(a, b []float64) float64 {
	var chol mat.Cholesky
	chol.Factorize(m) // Validate has tried it
	var u mat.TriDense
	chol.UTo(&u)
	return func(a, b []float64) float64 {
		z := floats.SubTo(make([]float64, len(a)), a, b)
		blas64.Trsv(blas.Trans, u.RawTriangular(), blas64.Vector{N: len(z), Inc: 1, Data: z})
		return f.profile(floats.Norm(z, 2))
	}
}

// legendreSum returns Σ φ(a)φ(b) over the products of Legendre polynomials up to a total degree.
func legendreSum(degree int, a, b []float64) float64 {
	// byDegree[n] sums the terms of total degree n over the coordinates so far.
	byDegree := make([]float64, degree+1)
	byDegree[0] = 1
	for d := range a {
		p, q := legendre(degree, a[d]), legendre(degree, b[d])
		for n := degree; n > 0; n-- {
			for j := 1; j <= n; j++ {
				byDegree[n] += byDegree[n-j] * float64(2*j+1) * p[j] * q[j]
			}
		}
	}
	return floats.Sum(byDegree)
}

// legendre returns Pⱼ(2t - 1) for j from 0 to degree. Their mean squares on [0, 1] are 1/(2j + 1).
func legendre(degree int, t float64) []float64 {
	y := 2*t - 1
	p := append(make([]float64, 0, degree+1), 1, y)
	for j := 1; j < degree; j++ {
		p = append(p, (float64(2*j+1)*y*p[j]-float64(j)*p[j-1])/float64(j+1))
	}
	return p
}
