package quadrature

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

const floor = 1e-12

// scatter returns points of which a few repeat or lie outside the cube.
func scatter(n, dim int) [][]float64 {
	r := rand.New(rand.NewPCG(1, 1))
	points := make([][]float64, n+1)
	for a := range n {
		for range dim {
			points[a] = append(points[a], 1.1*r.Float64()-0.05)
		}
	}
	points[n] = points[0]
	return points
}

func bump(points [][]float64) []float64 {
	roots := slices.Repeat([]float64{3}, len(points))
	for a, x := range points {
		for _, t := range x {
			roots[a] *= math.Exp(-(t - 0.4) * (t - 0.4) / 4)
		}
	}
	return roots
}

func near(t *testing.T, name string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance*math.Abs(want)) {
		t.Errorf("%s = %v, want %v", name, got, want)
	}
}

type problem struct {
	lengthscales []float64
	noise        float64
	n            int
}

func (c problem) run(t *testing.T, family kernels.Family, test func(*testing.T, *axistest.Process)) {
	t.Run(fmt.Sprint(family, c), func(t *testing.T) {
		test(t, axistest.NewProcess(family, c.lengthscales, c.noise, scatter(c.n, len(c.lengthscales))))
	})
}

func TestBayesian(t *testing.T) {
	rule := axistest.Legendre(28)
	for _, family := range axistest.Families {
		for _, c := range []problem{
			{[]float64{1}, floor, 60}, {[]float64{1e-3}, floor, 10}, {[]float64{1e3, 1e9}, floor, 20},
			{[]float64{0.2, 0.5}, 0.05, 15}, {[]float64{4, 3, 5}, floor, 40},
		} {
			c.run(t, family, func(t *testing.T, p *axistest.Process) {
				means, prior := slices.Repeat([]dd.Float{dd.One}, len(p.Points)), dd.One
				for d, l := range p.Lengthscales {
					var double dd.Float
					for _, n := range axistest.Composite(rule, 0, 1, l, 0) {
						double = axistest.Kernel(family, l, n.At, 0).Mul(dd.One.Sub(n.At)).MulAdd(n.Weight.Scale(2), double)
					}
					prior = prior.Mul(double)
					for a, x := range p.Points {
						var mean dd.Float
						for _, n := range axistest.Composite(rule, 0, 1, l, x[d]) {
							mean = axistest.Kernel(family, l, n.At, x[d]).MulAdd(n.Weight, mean)
						}
						means[a] = means[a].Mul(mean)
					}
				}
				want := p.Solve(slices.Clone(means))
				weights, variance, err := Bayesian(t.Context(), family, p.Lengthscales, p.Noise, p.Points)
				if err != nil {
					t.Fatal(err)
				}
				near(t, "variance", variance, prior.Sub(dd.Dot(means, want)).Hi, 1e-12)
				for a := range want {
					if !(math.Abs(weights[a]-want[a].Hi) <= 1e-13*largest(want)) {
						t.Errorf("weight %d = %v, want %v", a, weights[a], want[a].Hi)
					}
				}
			})
		}
	}
}

// node is a point of a tensor-product rule.
type node struct {
	at     []dd.Float
	weight dd.Float
}

func grid(p *axistest.Process, order int) []node {
	rule, nodes := axistest.Legendre(order), []node{{weight: dd.One}}
	for d, l := range p.Lengthscales {
		kinks := []float64{0}
		if p.Family != kernels.SE {
			for _, x := range p.Points {
				kinks = append(kinks, x[d])
			}
		} else if l < 0.1 {
			kinks = []float64{0.1, 0.3, 0.5, 0.7, 0.9}
		}
		var next []node
		for _, m := range axistest.Composite(rule, 0, 1, 3*l, kinks...) {
			for _, n := range nodes {
				next = append(next, node{append(slices.Clone(n.at), m.At), n.weight.Mul(m.Weight)})
			}
		}
		nodes = next
	}
	return nodes
}

// bruteWSABI evaluates μ and C at every node. It gives a variance only for SE.
func bruteWSABI(p *axistest.Process, roots []float64) (estimate, variance float64) {
	alpha := make([]dd.Float, len(roots))
	for a, root := range roots {
		alpha[a] = dd.From(root)
	}
	p.Solve(alpha)
	nodes := grid(p, 18)
	masses, overlaps := make([]dd.Float, len(nodes)), make([]dd.Float, len(roots))
	for i, n := range nodes {
		k := slices.Repeat([]dd.Float{dd.One}, len(roots))
		for a, x := range p.Points {
			for d, l := range p.Lengthscales {
				k[a] = k[a].Mul(axistest.Kernel(p.Family, l, n.at[d], x[d]))
			}
		}
		mean := dd.Dot(k, alpha)
		masses[i] = mean.Mul(n.weight)
		estimate += masses[i].Mul(mean).Hi
		dd.AddScaled(overlaps, masses[i], k)
	}
	if p.Family != kernels.SE {
		return estimate, math.NaN()
	}
	var prior dd.Float
	for i, n := range nodes {
		for j, m := range nodes {
			term := masses[i].Mul(masses[j])
			for d, l := range p.Lengthscales {
				term = term.Mul(axistest.Kernel(p.Family, l, n.at[d].Sub(m.at[d]), 0))
			}
			prior = prior.Add(term)
		}
	}
	p.Whiten(overlaps)
	return estimate, 4 * prior.Sub(dd.Dot(overlaps, overlaps)).Hi
}

func TestWSABI(t *testing.T) {
	for _, family := range axistest.Families {
		for _, c := range []problem{
			{[]float64{1}, floor, 40}, {[]float64{0.02}, floor, 12}, {[]float64{30}, 1e-6, 10},
			{[]float64{0.4, 0.7}, 0.05, 5}, {[]float64{2, 1}, floor, 6},
		} {
			c.run(t, family, func(t *testing.T, p *axistest.Process) {
				roots := bump(p.Points)
				estimate, variance, err := WSABI(t.Context(), family, p.Lengthscales, p.Noise, p.Points, roots)
				if err != nil {
					t.Fatal(err)
				}
				wantEstimate, wantVariance := bruteWSABI(p, roots)
				near(t, "estimate", estimate, wantEstimate, 1e-10)
				if family == kernels.SE {
					near(t, "variance", variance, wantVariance, 1e-4)
				} else if !math.IsNaN(variance) {
					t.Errorf("variance = %v, want NaN", variance)
				}
			})
		}
	}
}

// A lengthscale far too long for the roots makes the terms of the variance cancel.
func TestWSABIVarianceErrsUpwards(t *testing.T) {
	problem{[]float64{30}, floor, 10}.run(t, kernels.SE, func(t *testing.T, p *axistest.Process) {
		estimate, variance, err := WSABI(t.Context(), p.Family, p.Lengthscales, p.Noise, p.Points, bump(p.Points))
		wantEstimate, wantVariance := bruteWSABI(p, bump(p.Points))
		near(t, "estimate", estimate, wantEstimate, 1e-10)
		if err != nil || !(wantVariance <= variance && variance <= 2*wantVariance) {
			t.Errorf("variance = %v, %v; want a little over %v", variance, err, wantVariance)
		}
	})
}

func TestWSABIScales(t *testing.T) {
	points, lengthscales := scatter(30, 1), []float64{1}
	var unit [2]float64
	for _, scale := range []float64{1, 0x1p490, 0x1p-450, 0} {
		roots := bump(points)
		for a := range roots {
			roots[a] *= scale
		}
		estimate, variance, err := WSABI(t.Context(), kernels.SE, lengthscales, floor, points, roots)
		if err != nil {
			t.Fatal(err)
		}
		if scale == 1 {
			unit = [2]float64{estimate, variance}
			near(t, "integral", estimate, 9*math.Sqrt(math.Pi/2)*(math.Erf(0.6/math.Sqrt2)+math.Erf(0.4/math.Sqrt2)), 1e-7)
		}
		near(t, "estimate", estimate, unit[0]*scale*scale, 0)
		near(t, "variance", variance, unit[1]*scale*scale, 0)
	}
}

// Points that see neither each other nor the walls contribute one bell each.
func TestShortestLengthscale(t *testing.T) {
	const l = 1e-9
	points := [][]float64{{0.2}, {0.9}, {-1e300}}
	estimate, variance, err := WSABI(t.Context(), kernels.SE, []float64{l}, 1, points, []float64{2, 2, 2})
	if err != nil {
		t.Fatal(err)
	}
	near(t, "estimate", estimate, 2*math.SqrtPi*l, 1e-14)
	near(t, "variance", variance, 8*math.Pi*l*l*(2/math.Sqrt(3)-0.5), 1e-14)
}

func TestNoPoints(t *testing.T) {
	weights, variance, err := Bayesian(t.Context(), kernels.Matern12, []float64{1}, floor, nil)
	if err != nil || len(weights) != 0 {
		t.Fatal(weights, err)
	}
	near(t, "variance", variance, 2/math.E, 1e-15)
	if estimate, variance, err := WSABI(t.Context(), kernels.SE, []float64{1}, floor, nil, nil); estimate != 0 || variance != 0 || err != nil {
		t.Error(estimate, variance, err)
	}
}

func TestRefusals(t *testing.T) {
	two, points := []float64{1, 1}, [][]float64{{0, 0}, {1, 1}}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if _, _, err := Bayesian(ctx, kernels.SE, two, floor, points); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: got %v", err)
	}
	if _, _, err := Bayesian(t.Context(), kernels.Matern52, two, floor, points); err == nil {
		t.Error("accepted a radial Matérn in two dimensions")
	}
	if _, _, err := Bayesian(t.Context(), kernels.SE, two, floor, [][]float64{{0}}); err == nil {
		t.Error("accepted a short point")
	}
	if _, _, err := WSABI(t.Context(), kernels.SE, two, floor, points, []float64{1, math.NaN()}); err == nil {
		t.Error("accepted a NaN root")
	}
	dense := scatter(40, 1)
	if _, _, err := Bayesian(t.Context(), kernels.SE, []float64{1}, 1e-30, dense); !errors.Is(err, gram.ErrPrecision) {
		t.Errorf("noise far below the floor: got %v", err)
	}
}

func BenchmarkIntegrate(b *testing.B) {
	points, lengthscales := scatter(255, 2), []float64{0.2, 0.2}
	b.Run("Bayesian", func(b *testing.B) {
		for b.Loop() {
			if _, _, err := Bayesian(b.Context(), kernels.SE, lengthscales, floor, points); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("WSABI", func(b *testing.B) {
		for b.Loop() {
			if _, _, err := WSABI(b.Context(), kernels.SE, lengthscales, floor, points, bump(points)); err != nil {
				b.Fatal(err)
			}
		}
	})
}
