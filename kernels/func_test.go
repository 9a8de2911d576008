package kernels

import (
	"errors"
	"fmt"
	"math"
	"testing"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/field"
)

func ExampleKernel_Func() {
	k, err := Kernel{Family: Matern52, Lengthscales: []float64{0.5}, Variance: 2}.Func(2)
	if err != nil {
		panic(err)
	}
	fmt.Printf("%.4f\n", k([]float64{0, 0}, []float64{0.3, 0.4}))
	// Output: 1.0480
}

// Every family is either evaluated here, against a value worked out elsewhere, or refused by name.
func TestFunc(t *testing.T) {
	a, b, lengths := []float64{0.1, 0.9}, []float64{0.4, 0.5}, []float64{0.5, 2}
	cases := []struct {
		kernel  Kernel
		want    float64
		refusal string
	}{
		// From scikit-learn's RBF and Matern, and NumPy's Legendre polynomials.
		{kernel: Kernel{Family: SE, Lengthscales: lengths}, want: 0.8187307530779818},
		{kernel: Kernel{Family: SE, Lengthscales: lengths[:1], Variance: 3}, want: 1.8195919791379},
		{kernel: Kernel{Family: SE, Matrix: []float64{0.5, 0.2, 0.2, 0.3}}, want: 0.49433322011463066},
		{kernel: Kernel{Family: Matern12, Lengthscales: lengths}, want: 0.5312856091329677},
		{kernel: Kernel{Family: ProductMatern12, Lengthscales: lengths}, want: 0.4493289641172215},
		{kernel: Kernel{Family: Matern32, Lengthscales: lengths}, want: 0.7006974247924902},
		{kernel: Kernel{Family: ProductMatern32, Lengthscales: lengths}, want: 0.6868590248753669},
		{kernel: Kernel{Family: Matern52, Lengthscales: lengths}, want: 0.7490135404670807},
		{kernel: Kernel{Family: ProductMatern52, Lengthscales: lengths}, want: 0.7443746561035808},
		{kernel: Kernel{Family: Polynomial, Degree: 3}, want: -1.3908000000000014},
		{kernel: Kernel{Lengthscales: lengths}, refusal: "family"},
		{kernel: Kernel{Family: Nystrom, Rank: 4, Lengthscales: lengths}, refusal: "family"},
		{kernel: Kernel{Family: Fourier, Rank: 4, Lengthscales: lengths}, refusal: "family"},
		{kernel: Kernel{Family: SE}, refusal: "lengthscales"},
		{kernel: Kernel{Family: SE, Lengthscales: []float64{1, 2, 3}}, refusal: "lengthscales"},
	}
	seen := map[Family]bool{}
	for _, c := range cases {
		seen[c.kernel.Family] = true
		k, err := c.kernel.Func(2)
		if e, ok := errors.AsType[*field.Error](err); ok && e.Field == c.refusal {
			continue
		}
		if err != nil || c.refusal != "" {
			t.Errorf("%+v: got %v, want an error in %q", c.kernel, err, c.refusal)
			continue
		}
		if got := k(a, b); !(math.Abs(got-c.want) <= 1e-14) || math.Abs(k(b, a)-got) > 1e-14 {
			t.Errorf("%+v: got %v and %v, want %v", c.kernel, got, k(b, a), c.want)
		}
		if far := k(a, []float64{1e300, -1e300}); far != 0 && !c.kernel.Family.FiniteRank() {
			t.Errorf("%+v: got %v far away", c.kernel, far)
		}
	}
	for _, f := range enum.Values[Family]() {
		if !seen[f] {
			t.Errorf("%v has no case", f)
		}
	}
}
