package stationary

import (
	"math"
	"testing"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/metric"
)

func TestDriftAndBendAreUpperBounds(t *testing.T) {
	for _, family := range enum.Values[kernels.Family]() {
		if family == kernels.Default || family.FiniteRank() {
			continue
		}
		k, err := New(kernels.Kernel{Family: family, Lengthscales: []float64{0.7}}, metric.Metric{{}})
		if err != nil {
			t.Fatal(err)
		}
		at := func(distance float64) float64 {
			var values vec.Block
			x := make([]vec.Row, 1)
			k.Embed(x, []vec.Row{{distance}})
			k.Values(values[:], make([]vec.Column, 1), x)
			return values[0][0]
		}
		for h := 0.01; h < 10; h *= 1.3 {
			drift, bend := math.Sqrt(2-2*at(h)), 0.0
			for s := 0.1; s < 0.95; s += 0.1 {
				// The variance of f(sh) - (1-s)·f(0) - s·f(h).
				bend = max(bend, math.Sqrt(1+(1-s)*(1-s)+s*s-2*(1-s)*at(s*h)-2*s*at((1-s)*h)+2*s*(1-s)*at(h)))
			}
			// They are also close, while h is short.
			for _, ratio := range []float64{drift / k.Drift(0, h), bend / k.Bend(0, h)} {
				if !(ratio <= 1+1e-6) || h < 0.1 && ratio < 0.7 {
					t.Errorf("%v, h = %v: the error is %v of its bound", family, h, ratio)
				}
			}
		}
	}
}
