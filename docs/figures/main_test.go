package main

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/kernels"
)

func TestApproximationsConverge(t *testing.T) {
	exact := noisy.run(kernels.SE, 0)
	for _, family := range []kernels.Family{kernels.Nystrom, kernels.Fourier} {
		last := 1.0
		for _, rank := range []int{5, 10, 15, 40} {
			o := noisy.run(family, rank)
			e := max(floats.Distance(o.cdf, exact.cdf, math.Inf(1)), floats.Distance(o.points, exact.points, math.Inf(1)))
			if !(e < last) || (e < 1e-9) != (rank == 40) {
				t.Errorf("%v at rank %d: error %g after %g", family, rank, e, last)
			}
			last = e
		}
	}
}
