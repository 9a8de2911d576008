// Package kernels describes and evaluates the covariance functions that a sampler can use.
//
// Lengths are fractions of a parameter's range. Below, r is the distance between
// two points in lengthscales.
package kernels

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/internal/field"
)

// Kernel is a covariance function. The zero value leaves every choice to the sampler.
type Kernel struct {
	Family Family
	// Lengthscales holds one length for all parameters, or one for each, between
	// 1e-9 and 1e9.
	Lengthscales []float64
	// Matrix replaces Lengthscales for SE: a symmetric positive-definite M, row by
	// row, with r² = (a-b)ᵀ M⁻¹ (a-b).
	Matrix []float64
	// Variance is the signal variance. 0 means 1.
	Variance float64
	// Rank is the number of features of Nystrom and Fourier. That of Polynomial follows from
	// its degree, and may be left out.
	Rank int
	// Base is the kernel that Nystrom and Fourier approximate. It must factorise.
	// Default means SE.
	Base Family
	// Degree is the highest total degree of Polynomial.
	Degree int
}

// Beyond these lengths, squared distances would leave the range of float64.
const minLength, maxLength = 1e-9, 1e9

// Validate reports the first field that does not suit a space of dim parameters.
func (k Kernel) Validate(dim int) error {
	approximates := families.Row(k.Family).form == approximation
	switch {
	case !familyNames.Has(k.Family):
		return field.Errorf("family", "unknown family %v", k.Family)
	case !field.Finite(k.Variance) || k.Variance < 0:
		return field.Errorf("variance", "must be finite and not negative, got %v", k.Variance)
	case approximates && k.Rank < 1:
		return field.Errorf("rank", "%v needs a rank of at least 1, got %d", k.Family, k.Rank)
	case !k.Family.FiniteRank() && k.Rank != 0:
		return field.Errorf("rank", "only nystrom and fourier take a rank")
	case !approximates && k.Base != Default:
		return field.Errorf("base", "only nystrom and fourier take a base kernel")
	case k.Base != Default && !k.Base.Factorises(dim):
		return field.Errorf("base", "%v does not factorise here: use se or a product Matérn", k.Base)
	case k.Family == Polynomial && k.Degree < 1:
		return field.Errorf("degree", "polynomial needs a degree of at least 1, got %d", k.Degree)
	case k.Family != Polynomial && k.Degree != 0:
		return field.Errorf("degree", "only polynomial takes a degree")
	case k.Family == Polynomial && len(k.Lengthscales) > 0:
		return field.Errorf("lengthscales", "polynomial has no lengthscale")
	case len(k.Lengthscales) > 1 && len(k.Lengthscales) != dim:
		return field.Errorf("lengthscales", "need 1 or %d (one per parameter), got %d", dim, len(k.Lengthscales))
	}
	for _, l := range k.Lengthscales {
		if !(l >= minLength && l <= maxLength) {
			return field.Errorf("lengthscales", "must be between %g and %g, got %v", minLength, maxLength, l)
		}
	}
	if len(k.Matrix) > 0 {
		return k.validateMatrix(dim)
	}
	return nil
}

func (k Kernel) validateMatrix(dim int) error {
	switch {
	case k.Family != SE && k.Family != Default:
		return field.Errorf("matrix", "only se takes a matrix")
	case len(k.Lengthscales) > 0:
		return field.Errorf("matrix", "give lengthscales or a matrix, not both")
	case len(k.Matrix) != dim*dim:
		return field.Errorf("matrix", "need %d entries (%d by %d), got %d", dim*dim, dim, dim, len(k.Matrix))
	}
	m := mat.NewDense(dim, dim, k.Matrix)
	for i := range dim {
		if d := m.At(i, i); !(d >= minLength*minLength && d <= maxLength*maxLength) {
			return field.Errorf("matrix", "diagonal entries must be between %g and %g, got %v", minLength*minLength, maxLength*maxLength, d)
		}
		for j := range i {
			// A computed covariance is symmetric only up to rounding.
			if !(math.Abs(m.At(i, j)-m.At(j, i)) <= 1e-9*math.Sqrt(m.At(i, i)*m.At(j, j))) {
				return field.Errorf("matrix", "must be finite and symmetric, but has %v and %v at (%d, %d)", m.At(i, j), m.At(j, i), i, j)
			}
		}
	}
	var chol mat.Cholesky
	if !chol.Factorize(mat.NewSymDense(dim, k.Matrix)) {
		return field.Errorf("matrix", "must be positive definite")
	}
	return nil
}
