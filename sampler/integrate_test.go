package sampler_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

var braninSpace = spaceOf(space.Parameter{Lower: -5, Upper: 10}, space.Parameter{Upper: 15})

// By Gauss-Legendre quadrature.
const braninIntegral = 225 * 54.307198271909

func branin(x []float64) float64 {
	a := x[1] - 5.1/(4*math.Pi*math.Pi)*x[0]*x[0] + 5/math.Pi*x[0] - 6
	return a*a + 10*(1-1/(8*math.Pi))*math.Cos(x[0]) + 10
}

// evaluate draws n points and reports f there.
func evaluate(t *testing.T, s *sampler.Sampler, n int, f func([]float64) float64) (values []float64) {
	t.Helper()
	for _, p := range must(s.Draw(t.Context(), n, nil)) {
		values = append(values, f(p.Coordinates))
		check(t, s.Report([]int64{p.ID}, values[len(values)-1:]))
	}
	return values
}

func TestBayesianQuadratureBeatsMonteCarlo(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var ours, monteCarlo []float64
	for seed := range uint64(11) {
		s := must(sampler.New(braninSpace, seed, kernel(kernels.SE, 0.2)))
		values := evaluate(t, s, 128, branin)
		in := must(s.Integrate(t.Context(), sampler.DefaultEstimator))
		near(t, "weighted sum", floats.Dot(in.Weights, values), in.Estimate, 1e-7)
		ours = append(ours, math.Abs(in.Estimate-braninIntegral))
	}
	for range 1001 {
		values := make([]float64, 128)
		for i := range values {
			values[i] = branin(uniformPoint(rng, braninSpace))
		}
		monteCarlo = append(monteCarlo, math.Abs(225*stat.Mean(values, nil)-braninIntegral))
	}
	slices.Sort(ours)
	slices.Sort(monteCarlo)
	if gain := monteCarlo[500] / ours[5]; gain < 1000 {
		t.Errorf("the median error is only %.0f times below Monte Carlo's", gain)
	}
}

func TestIntegralVarianceIsInUsersUnits(t *testing.T) {
	// Without points, and with a lengthscale so long that f is constant, the integral is f times the area.
	for _, k := range []kernels.Kernel{{Lengthscales: []float64{1e5}, Variance: 4}, {Family: kernels.Polynomial, Degree: 2, Variance: 4}} {
		in := must(must(sampler.New(braninSpace, 1, sampler.Settings{Kernel: k})).Integrate(t.Context(), sampler.BayesianEstimator))
		near(t, "variance", in.Variance, 4*225*225, 1e-3)
		if !math.IsNaN(in.Estimate) {
			t.Errorf("estimate %v from no values", in.Estimate)
		}
	}
}

func TestPolynomialEstimatorIsUnbiased(t *testing.T) {
	settings := sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 3}}
	var weighted, plain []float64
	for seed := range uint64(2000) {
		s := must(sampler.New(braninSpace, seed, settings))
		plain = append(plain, 225*stat.Mean(evaluate(t, s, s.Kernel().Rank, branin), nil))
		weighted = append(weighted, must(s.Integrate(t.Context(), sampler.UnbiasedEstimator)).Estimate)
	}
	bias := func(estimates []float64) float64 {
		mean, deviation := stat.MeanStdDev(estimates, nil)
		return math.Abs(mean-braninIntegral) / stat.StdErr(deviation, 2000)
	}
	t.Logf("bias in standard errors: %.2f, and %.1f with equal weights", bias(weighted), bias(plain))
	if bias(weighted) > 3 || bias(plain) < 6 {
		t.Error("want no bias with the weights, and a clear one without")
	}
}

func TestWSABIRecoversAnIntegral(t *testing.T) {
	// The mass of this mixture outside the space is below 1e-5.
	sp := spaceOf(space.Parameter{Lower: -5, Upper: 5}, space.Parameter{Lower: -5, Upper: 5})
	likelihood := func(x []float64) (sum float64) {
		for _, g := range [][4]float64{{0.5, -1.5, -1, 0.7}, {0.3, 1.5, 1.5, 0.6}, {0.2, 1, -2, 0.5}} {
			sum += g[0] * textbook(kernels.SE, math.Hypot(x[0]-g[1], x[1]-g[2])/g[3]) / (2 * math.Pi * g[3] * g[3])
		}
		return sum
	}
	for _, sel := range []sampler.Selection{sampler.Sample, sampler.MaxVariance} {
		t.Run(sel.String(), func(t *testing.T) {
			t.Parallel()
			s := must(sampler.New(sp, 1, with(kernel(kernels.SE, 0.08), func(s *sampler.Settings) { s.WSABI, s.Selection, s.BestOf = true, sel, 4 })))
			evaluate(t, s, 20, likelihood)
			for range 26 {
				evaluate(t, s, 5, likelihood)
			}
			in := must(s.Integrate(t.Context(), sampler.DefaultEstimator))
			t.Logf("estimate %.5f", in.Estimate)
			near(t, "integral", in.Estimate, 1, 0.01)
		})
	}
}

func TestIntegrateRefusesWithTheReason(t *testing.T) {
	polynomial := sampler.Settings{Kernel: kernels.Kernel{Family: kernels.Polynomial, Degree: 1}}
	for _, c := range []struct {
		space     space.Space
		settings  sampler.Settings
		estimator sampler.Estimator
		reason    string
	}{
		{space.Cube(2), kernel(kernels.Matern52, 0.5), sampler.BayesianEstimator, "factorises"},
		{limitSum(space.Cube(2), 0, 1), sampler.Settings{}, sampler.BayesianEstimator, "constraints"},
		{spaceOf(space.Parameter{Upper: 9, Step: 1}), sampler.Settings{}, sampler.BayesianEstimator, "continuous"},
		{spaceOf(space.Parameter{Lower: 1, Upper: 9, Log: true}), sampler.Settings{}, sampler.BayesianEstimator, "linear"},
		{space.Cube(2), sampler.Settings{}, sampler.WSABIEstimator, "values"},
		{space.Cube(2), sampler.Settings{}, sampler.UnbiasedEstimator, "polynomial"},
		{space.Cube(3), polynomial, sampler.UnbiasedEstimator, "needs 4 points"},
		{space.Cube(2), selecting(sampler.MaxVariance, polynomial), sampler.UnbiasedEstimator, "sample or joint"},
	} {
		s := must(sampler.New(c.space, 1, c.settings))
		must(s.Draw(t.Context(), 3, nil))
		if _, err := s.Integrate(t.Context(), c.estimator); !errors.Is(err, sampler.ErrUnsupported) || !strings.Contains(err.Error(), c.reason) {
			t.Errorf("got %v, want a refusal that mentions %q", err, c.reason)
		}
	}
}
