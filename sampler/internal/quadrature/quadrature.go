// Package quadrature integrates a Gaussian process over the unit cube.
//
// The kernel must factorise, with one lengthscale for each coordinate. The process has
// zero prior mean and unit signal variance, and noise is at least 1e-12. Points may repeat
// or lie outside the cube. Each call takes O(N³ + DN²) time and 24N² bytes.
package quadrature

import (
	"context"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/gram"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Bayesian returns the weights whose sum with the values at the points is the posterior
// mean of the integral, and the posterior variance of that integral.
func Bayesian(ctx context.Context, family kernels.Family, lengthscales []float64, noise float64, points [][]float64) (weights []float64, variance float64, err error) {
	s, err := newSystem(ctx, family, lengthscales, noise, points)
	if err != nil {
		return nil, 0, err
	}
	means, prior := s.Ones(), dd.One
	for d, k := range s.Axes {
		if err := ctx.Err(); err != nil {
			return nil, 0, err
		}
		unit := k.Over(0, 1)
		prior = prior.Mul(unit.Double())
		for a, x := range s.Coords[d] {
			means[a] = means[a].Mul(unit.Single(x))
		}
	}
	w, err := s.solve(ctx, means)
	if err != nil {
		return nil, 0, err
	}
	weights = list.Map(w, dd.Float.Float64)
	return weights, max(0, prior.Sub(dd.Dot(means, w)).Float64()), nil
}

// WSABI returns the integral of μ², where μ is the posterior mean given roots, the square
// roots of an integrand's values.
//
// The variance is that of the linearised model, 4∬ μ(x)·C(x, x')·μ(x') for the posterior
// covariance C, plus its own rounding error. That matters only for roots far rougher than
// the kernel and the noise allow. It is NaN for families other than SE.
func WSABI(ctx context.Context, family kernels.Family, lengthscales []float64, noise float64, points [][]float64, roots []float64) (estimate, variance float64, err error) {
	if len(roots) != len(points) || !finite(roots) {
		return 0, 0, fmt.Errorf("quadrature: need %d finite roots", len(points))
	}
	s, err := newSystem(ctx, family, lengthscales, noise, points)
	if err != nil {
		return 0, 0, err
	}
	// Likelihoods come in any size, and the squares below must stay in range.
	_, exponent := math.Frexp(floats.Norm(roots, math.Inf(1)))
	y := list.Map(roots, func(root float64) dd.Float { return dd.From(math.Ldexp(root, -exponent)) })
	alpha, err := s.solve(ctx, y)
	if err != nil {
		return 0, 0, err
	}

	pairs, err := product(ctx, s.Inverse, (*axis.Interval).Site, (*axis.Interval).Pair)
	if err != nil {
		return 0, 0, err
	}
	overlaps, square, rounding := quadraticForm(pairs, alpha)
	if !(rounding <= 1e-3*square.Hi) {
		return 0, 0, fmt.Errorf("integrating the squared mean: %w", gram.ErrPrecision)
	}
	estimate = math.Ldexp(square.Hi, 2*exponent)
	if family != kernels.SE {
		return estimate, math.NaN(), nil
	}

	solved, err := s.solve(ctx, overlaps)
	if err != nil {
		return 0, 0, err
	}
	chains, err := product(ctx, s.Inverse, (*axis.Interval).Link, (*axis.Interval).Chain)
	if err != nil {
		return 0, 0, err
	}
	_, prior, rounding := quadraticForm(chains, alpha)
	variance = 4 * (max(0, prior.Sub(dd.Dot(overlaps, solved)).Hi) + rounding)
	return estimate, math.Ldexp(variance, 2*exponent), nil
}

// quadraticForm returns t·x, xᵀ·t·x and an estimate of the latter's rounding error, for a
// positive semidefinite t.
func quadraticForm(t gram.Triangle, x []dd.Float) (tx []dd.Float, form dd.Float, rounding float64) {
	tx = make([]dd.Float, len(x))
	t.MulVec(tx, x)
	for a := range x {
		rounding += 8 * dd.Epsilon * x[a].Hi * x[a].Hi * t.At(a, a).Hi
	}
	return tx, dd.Dot(x, tx), rounding
}

func finite(x []float64) bool {
	return !slices.ContainsFunc(x, func(v float64) bool { return math.IsNaN(v) || math.IsInf(v, 0) })
}
