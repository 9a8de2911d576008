package posterior

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/space"
)

// This file holds every fast way to a kernel's values to kernels.Kernel.Func. The fast ways are the
// vector code behind the factor, the double-double code behind the closed forms, and the features.

// A kernelCase is a kernel, and the one that it equals to within the tolerance.
type kernelCase struct {
	kernel, plain kernels.Kernel
	tolerance     float64
}

// casesOf covers a family that this file has never heard of too, or fails.
func casesOf(family kernels.Family, lengths []float64) (cases []kernelCase) {
	dim := len(lengths)
	k := kernels.Kernel{Family: family, Lengthscales: lengths}
	switch family {
	case kernels.Default:
		return nil
	case kernels.Polynomial:
		k = kernels.Kernel{Family: family, Degree: 4}
		return []kernelCase{{k, k, 1e-11}}
	case kernels.Nystrom, kernels.Fourier:
		for _, base := range enum.Values[kernels.Family]() {
			if base.Factorises(dim) && dim == 1 {
				k.Base, k.Rank = base, 96
				// The rougher a kernel, the slower its features converge.
				tolerance := cmp.Or(map[float64]float64{0.5: 0.05, 1.5: 3e-4, math.Inf(1): 1e-11}[base.Smoothness()], 1e-5)
				cases = append(cases, kernelCase{k, kernels.Kernel{Family: base, Lengthscales: lengths}, tolerance})
			}
		}
		if dim == 2 {
			k.Base, k.Rank = kernels.SE, 256
			cases = append(cases, kernelCase{k, kernels.Kernel{Family: kernels.SE, Lengthscales: lengths}, 1e-9})
		}
		return cases
	case kernels.SE:
		matrix := slices.Repeat([]float64{0.05}, dim*dim)
		for d, l := range lengths {
			matrix[d*dim+d] += l * l
		}
		skewed := kernels.Kernel{Family: family, Matrix: matrix}
		cases = append(cases, kernelCase{skewed, skewed, 1e-14})
	}
	return append(cases, kernelCase{k, k, 1e-14})
}

// Given one point b under unit noise, each query has a short formula in k.
func TestFastPathsMatchThePlainKernel(t *testing.T) {
	for _, family := range enum.Values[kernels.Family]() {
		t.Run(family.String(), func(t *testing.T) {
			ctx, rng := t.Context(), rand.New(rand.NewPCG(1, 1))
			for dim := 1; dim <= 3; dim++ {
				for _, c := range casesOf(family, []float64{0.3, 0.7, 2}[:dim]) {
					k, p := must(c.plain.Func(dim)), newOn(space.Cube(dim), c.kernel, 1)
					b, sites := uniform(rng, dim, 1)[0], uniform(rng, dim, 15)
					p.Append(b)
					prior := k(b, b) + 1
					e := Evidence{IDs: []int64{1}, Points: [][]float64{b}, Values: []float64{prior}}
					means, variances := must(p.Mean(ctx, e)).At(sites), must(p.Variances(ctx, sites))
					closed := family.FiniteRank() || family.Factorises(dim) && c.kernel.Matrix == nil
					for i, a := range sites {
						variance := k(a, a) + 1 - k(a, b)*k(a, b)/prior
						near(t, c.kernel, "mean", means[i], k(a, b), c.tolerance)
						near(t, c.kernel, "variance", variances[i], variance, c.tolerance)
						if closed {
							form := must(p.ClosedForm(ctx, must(regionOf(space.Cube(dim)).Within(a, a))))
							_, got, err := form.Quantile(ctx, make([]float64, dim))
							check(t, err)
							near(t, c.kernel, "closed form", got, variance, c.tolerance)
						}
					}
					if closed && dim <= 2 {
						weights, _, err := p.Quadrature(ctx, e)
						check(t, err)
						integral := integrate(func(x []float64) float64 { return k(x, b) }, b, b, nil)
						near(t, c.kernel, "weight", weights[0], integral/prior, c.tolerance)
						checkPairIntegrals(t, p, c, k, b, sites[0])
					}
				}
			}
		})
	}
}

// checkPairIntegrals appends a to a posterior of b alone. The closed form of Z then rests on the
// integral of k(x, a)·k(x, b), which has one routine for the first coordinate and another for the rest.
func checkPairIntegrals(t *testing.T, p Posterior, c kernelCase, k func(a, b []float64) float64, b, a []float64) {
	p.Append(a)
	aa, ab, bb := k(a, a)+1, k(a, b), k(b, b)+1
	want := integrate(func(x []float64) float64 {
		u, v := k(x, a), k(x, b)
		return k(x, x) + 1 - (bb*u*u-2*ab*u*v+aa*v*v)/(aa*bb-ab*ab)
	}, a, b, nil)
	near(t, c.kernel, "mean variance", must(p.MeanVariance(t.Context(), Closed)), want, c.tolerance)
}

// integrate averages f over the coordinates that follow those of x, in pieces that end at the kinks at a and b.
func integrate(f func([]float64) float64, a, b, x []float64) (sum float64) {
	d := len(x)
	if d == len(a) {
		return f(x)
	}
	ends := []float64{0, min(a[d], b[d]), max(a[d], b[d]), 1}
	for i := range 3 {
		sum += quad.Fixed(func(t float64) float64 { return integrate(f, a, b, append(x, t)) }, ends[i], ends[i+1], 24, nil, 0)
	}
	return sum
}

func TestCategoriesAreOneApart(t *testing.T) {
	sp := space.Cube(3)
	sp.Parameters[1] = space.Parameter{Name: "c", Categories: []string{"a", "b", "c", "d"}}
	for _, family := range enum.Values[kernels.Family]() {
		if family == kernels.Default || family.FiniteRank() {
			continue
		}
		kernel := kernels.Kernel{Family: family, Lengthscales: []float64{0.3, 0.7, 2}}
		k, p, b := must(kernel.Func(3)), newOn(sp, kernel, 1), []float64{0.2, 0, 0.9}
		p.Append(b)
		e := Evidence{IDs: []int64{1}, Points: [][]float64{b}, Values: []float64{2}}
		for category := range 4 {
			got := must(p.Mean(t.Context(), e)).At([][]float64{{0.5, float64(category), 0.1}})[0]
			near(t, kernel, "mean", got, k([]float64{0.5, float64(min(category, 1)), 0.1}, b), 1e-14)
		}
	}
}
