package kernels

import (
	"errors"
	"math"
	"testing"

	"github.com/repel-dpp/repel/internal/field"
)

func TestFamilyNamesReadBack(t *testing.T) {
	for f := Default; f <= Polynomial; f++ {
		var got Family
		if err := got.UnmarshalText([]byte(f.String())); err != nil || got != f {
			t.Errorf("%v reads back as %v, %v", f, got, err)
		}
	}
	if new(Family).UnmarshalText([]byte("rbf")) == nil {
		t.Error("an unknown name was accepted")
	}
}

func TestValidate(t *testing.T) {
	for _, c := range []struct {
		kernel Kernel
		field  string // empty if valid
	}{
		{Kernel{}, ""},
		{Kernel{Matrix: []float64{1, 0.5, 0.5 + 1e-15, 1}}, ""},
		{Kernel{Family: Fourier, Rank: 8, Base: ProductMatern32}, ""},
		{Kernel{Family: Fourier, Rank: 8, Base: Matern32}, "base"},
		{Kernel{Family: SE, Base: SE}, "base"},
		{Kernel{Family: Nystrom}, "rank"},
		{Kernel{Family: SE, Rank: 8}, "rank"},
		{Kernel{Family: Polynomial}, "degree"},
		{Kernel{Family: SE, Degree: 1}, "degree"},
		{Kernel{Family: Polynomial, Degree: 1, Lengthscales: []float64{1}}, "lengthscales"},
		{Kernel{Lengthscales: []float64{1, 0}}, "lengthscales"},
		{Kernel{Matrix: []float64{1}}, "matrix"},
		{Kernel{Matrix: []float64{1, math.NaN(), math.NaN(), 1}}, "matrix"},
		{Kernel{Matrix: []float64{1, 0, 0, 1}, Lengthscales: []float64{1}}, "matrix"},
		{Kernel{Matrix: []float64{1, 0, 0, 1}, Family: Matern52}, "matrix"},
		{Kernel{Variance: math.Inf(1)}, "variance"},
	} {
		got := new(field.Error)
		if err := c.kernel.Validate(2); err != nil && !errors.As(err, &got) || got.Field != c.field {
			t.Errorf("%+v: got %v, want an error in %q", c.kernel, err, c.field)
		}
	}
}
