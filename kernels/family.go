package kernels

import (
	"math"

	"github.com/repel-dpp/repel/internal/enum"
)

// Family is the form of a kernel.
type Family int

// The families. Their text forms are "se", "matern52", "product-matern12" and so on.
const (
	// Default leaves the choice to the sampler.
	Default Family = iota
	// SE is the squared exponential exp(-r²/2), also called RBF or Gaussian.
	SE
	// Matern12 is exp(-r), the exponential kernel.
	Matern12
	// Matern32 is (1 + √3r) exp(-√3r).
	Matern32
	// Matern52 is (1 + √5r + 5r²/3) exp(-√5r).
	Matern52
	// ProductMatern12 is the product of Matern12 over the coordinates.
	ProductMatern12
	// ProductMatern32 is the product of Matern32 over the coordinates.
	ProductMatern32
	// ProductMatern52 is the product of Matern52 over the coordinates.
	ProductMatern52
	// Nystrom approximates Base by Rank features, made from its values at evenly spaced landmarks.
	Nystrom
	// Fourier approximates Base by Rank features, made from sines and cosines.
	Fourier
	// Polynomial is Σ φ(a)φ(b) over the orthonormal Legendre polynomials φ of
	// total degree up to Degree. Degree 1 is the linear kernel.
	Polynomial
)

// A form says how a family's kernel is put together.
type form int

const (
	unresolved    form = iota // the sampler has yet to choose
	radial                    // the profile of the distance
	product                   // the product of the profile over the coordinates
	approximation             // a finite sum of features that stands for another kernel
	polynomial                // a finite sum of Legendre features
)

// A definition is all that is particular to one family.
type definition struct {
	name string
	form form
	// These two are for the radial and the product form. The profile is k as a function of r.
	profile    func(r float64) float64
	smoothness float64
}

var families = enum.Table[Family, definition]{
	Default:         {name: "default", form: unresolved},
	SE:              {"se", product, squaredExponential, math.Inf(1)},
	Matern12:        {"matern12", radial, matern12, 0.5},
	Matern32:        {"matern32", radial, matern32, 1.5},
	Matern52:        {"matern52", radial, matern52, 2.5},
	ProductMatern12: {"product-matern12", product, matern12, 0.5},
	ProductMatern32: {"product-matern32", product, matern32, 1.5},
	ProductMatern52: {"product-matern52", product, matern52, 2.5},
	Nystrom:         {name: "nystrom", form: approximation},
	Fourier:         {name: "fourier", form: approximation},
	Polynomial:      {name: "polynomial", form: polynomial},
}

func squaredExponential(r float64) float64 { return math.Exp(-r * r / 2) }

func matern12(r float64) float64 { return math.Exp(-r) }

func matern32(r float64) float64 {
	z := math.Sqrt(3) * r
	return (1 + z) * math.Exp(-z)
}

func matern52(r float64) float64 {
	z := math.Sqrt(5) * r
	return (1 + z + z*z/3) * math.Exp(-z)
}

var familyNames = families.Names(func(d definition) string { return d.name })

func (f Family) String() string { return familyNames.Name(f) }

// MarshalText returns what String does.
func (f Family) MarshalText() ([]byte, error) { return []byte(f.String()), nil }

// UnmarshalText is the inverse of String.
func (f *Family) UnmarshalText(text []byte) error { return familyNames.Parse(f, text) }

// FiniteRank reports whether the family is a finite sum of features.
func (f Family) FiniteRank() bool {
	form := families.Row(f).form
	return form == approximation || form == polynomial
}

// Factorises reports whether, in dim dimensions, the family is a product of one
// stationary kernel per coordinate.
func (f Family) Factorises(dim int) bool {
	form := families.Row(f).form
	return form == product || form == radial && dim <= 1
}

// Smoothness returns the ν of a Matérn family, radial or product, and +Inf for SE, which is
// their limit. It is 0 for the other families.
func (f Family) Smoothness() float64 { return families.Row(f).smoothness }
