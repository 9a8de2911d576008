package sampler_test

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/mat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
)

// This file is a plain second implementation of the definitions, which shares no code with the sampler.

// The p-values at which a statistical test passes a sampler, and rejects a wrong one.
const (
	acceptAbove = 1e-3
	rejectBelow = 1e-5
)

type covariance func(a, b []float64) float64

func unitOf(sp space.Space, x []float64) []float64 {
	u := slices.Clone(x)
	for i, p := range sp.Parameters {
		if p.Levels != nil {
			p.Lower, p.Upper = slices.Min(p.Levels), slices.Max(p.Levels)
		}
		switch {
		case p.Categories != nil && math.IsNaN(x[i]):
			u[i] = -1
		case p.Categories != nil:
		case math.IsNaN(x[i]):
			u[i] = 0.5
		case p.Lower == p.Upper:
			u[i] = 0
		case p.Log:
			u[i] = math.Log(x[i]/p.Lower) / math.Log(p.Upper/p.Lower)
		default:
			u[i] = (x[i] - p.Lower) / (p.Upper - p.Lower)
		}
	}
	return u
}

func textbook(f kernels.Family, r float64) float64 {
	switch f {
	case kernels.Matern12, kernels.ProductMatern12:
		return math.Exp(-r)
	case kernels.Matern32, kernels.ProductMatern32:
		return (1 + math.Sqrt(3)*r) * math.Exp(-math.Sqrt(3)*r)
	case kernels.Matern52, kernels.ProductMatern52:
		return (1 + math.Sqrt(5)*r + 5*r*r/3) * math.Exp(-math.Sqrt(5)*r)
	default:
		return math.Exp(-r * r / 2)
	}
}

// stationaryKernel takes points on the unit scale.
func stationaryKernel(sp space.Space, k kernels.Kernel) covariance {
	dim := len(sp.Parameters)
	if k.Matrix != nil {
		var precision mat.Dense
		if err := precision.Inverse(mat.NewDense(dim, dim, k.Matrix)); err != nil {
			panic(err)
		}
		return func(a, b []float64) float64 {
			sum := 0.0
			for i := range dim {
				for j := range dim {
					sum += (a[i] - b[i]) * precision.At(i, j) * (a[j] - b[j])
				}
			}
			return math.Exp(-sum / 2)
		}
	}
	return func(a, b []float64) float64 { return byLengthscales(sp.Parameters, &k, a, b) }
}

func byLengthscales(parameters []space.Parameter, k *kernels.Kernel, a, b []float64) float64 {
	sum, product, isProduct := 0.0, 1.0, k.Family >= kernels.ProductMatern12
	for d := range parameters {
		r := math.Abs(a[d] - b[d])
		if parameters[d].Categories != nil {
			r = min(r, 1)
		}
		r /= k.Lengthscales[min(d, len(k.Lengthscales)-1)]
		if sum += r * r; isProduct {
			product *= textbook(k.Family, r)
		}
	}
	if isProduct {
		return product
	}
	return textbook(k.Family, math.Sqrt(sum))
}

// A posterior follows V at fixed sites, by the textbook Cholesky recurrence.
type posterior struct {
	k        covariance
	noise    float64
	sites    [][]float64
	phi      [][]float64
	variance []float64
}

func newPosterior(k covariance, noise float64, sites [][]float64, observations int) *posterior {
	p := &posterior{k: k, noise: max(noise, 1e-12), sites: sites, phi: make([][]float64, len(sites))}
	for i, x := range sites {
		p.phi[i] = make([]float64, 0, observations)
		p.variance = append(p.variance, k(x, x)+p.noise)
	}
	return p
}

// observe conditions on site i.
func (p *posterior) observe(i int) {
	row, pivot := p.phi[i], math.Sqrt(p.variance[i])
	for j, x := range p.sites {
		phi := (p.k(x, p.sites[i]) - floats.Dot(row, p.phi[j])) / pivot
		p.phi[j] = append(p.phi[j], phi)
		p.variance[j] = max(p.variance[j]-phi*phi, p.noise)
	}
}

// uniformPoint draws from the base measure of a space by plain rejection.
func uniformPoint(rng *rand.Rand, sp space.Space) []float64 {
	for {
		x := make([]float64, len(sp.Parameters))
		for i, p := range sp.Parameters {
			switch {
			case p.Categories != nil:
				x[i] = float64(rng.IntN(len(p.Categories)))
			case p.Levels != nil:
				x[i] = p.Levels[rng.IntN(len(p.Levels))]
			case p.Log && p.Step > 0:
				x[i] = math.Round((p.Lower - 0.5) * math.Pow((p.Upper+0.5)/(p.Lower-0.5), rng.Float64()))
			case p.Log:
				x[i] = p.Lower * math.Pow(p.Upper/p.Lower, rng.Float64())
			case p.Step > 0:
				x[i] = p.Lower + p.Step*float64(rng.IntN(int((p.Upper-p.Lower)/p.Step+1.000001)))
			default:
				x[i] = p.Lower + (p.Upper-p.Lower)*rng.Float64()
			}
		}
		for i := range x {
			if !active(sp, x, i) {
				x[i] = math.NaN()
			}
		}
		if feasible(sp, x) {
			return x
		}
	}
}

func indexOf(sp space.Space, name string) int {
	return slices.IndexFunc(sp.Parameters, func(p space.Parameter) bool { return p.Name == name })
}

func active(sp space.Space, x []float64, i int) bool {
	for _, c := range sp.Parameters[i].When {
		parent, values := indexOf(sp, c.Parameter), slices.Clone(c.Values)
		for _, name := range c.Categories {
			values = append(values, float64(slices.Index(sp.Parameters[parent].Categories, name)))
		}
		if !active(sp, x, parent) || !slices.Contains(values, x[parent]) {
			return false
		}
	}
	return true
}

func isValue(p space.Parameter, v float64) bool {
	switch {
	case p.Levels != nil:
		return slices.Contains(p.Levels, v)
	case p.Step > 0 && math.Abs(math.Remainder(v-p.Lower, p.Step)) > 1e-6*p.Step:
		return false
	}
	return v >= p.Lower && v <= max(p.Upper, float64(len(p.Categories)-1))
}

func feasible(sp space.Space, x []float64) bool {
	for i, p := range sp.Parameters {
		if on := active(sp, x, i); on && !isValue(p, x[i]) || !on && !math.IsNaN(x[i]) {
			return false
		}
	}
	for _, c := range sp.Constraints {
		sum, applies := 0.0, false
		for i, p := range sp.Parameters {
			if coefficient := c.Coefficients[p.Name]; coefficient != 0 && !math.IsNaN(x[i]) {
				sum, applies = sum+coefficient*x[i], true
			}
		}
		if applies && (!c.Equal && sum > c.Upper+1e-14 || c.Equal && math.Abs(sum-c.Upper) > 1e-12) {
			return false
		}
	}
	for _, g := range sp.AtMost {
		for _, name := range g.Parameters {
			if math.Abs(x[indexOf(sp, name)]) > 0 {
				g.Count--
			}
		}
		if g.Count < 0 {
			return false
		}
	}
	return true
}

func kernel(f kernels.Family, lengthscales ...float64) sampler.Settings {
	return sampler.Settings{Kernel: kernels.Kernel{Family: f, Lengthscales: lengthscales}}
}

func with(s sampler.Settings, change func(*sampler.Settings)) sampler.Settings {
	change(&s)
	return s
}

func by(e sampler.Engine, s sampler.Settings) sampler.Settings {
	s.Engine = e
	return s
}

func selecting(sel sampler.Selection, s sampler.Settings) sampler.Settings {
	s.Selection = sel
	return s
}

func spaceOf(parameters ...space.Parameter) space.Space {
	sp := space.Cube(len(parameters))
	for i, p := range parameters {
		p.Name = sp.Parameters[i].Name
		sp.Parameters[i] = p
	}
	return sp
}

// limitSum adds the constraint lower ≤ Σ x ≤ upper.
func limitSum(sp space.Space, lower, upper float64) space.Space {
	plus, minus := map[string]float64{}, map[string]float64{}
	for _, p := range sp.Parameters {
		plus[p.Name], minus[p.Name] = 1, -1
	}
	sp.Constraints = []space.Constraint{{Coefficients: plus, Upper: upper}, {Coefficients: minus, Upper: -lower}}
	return sp
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func coordinates(points []sampler.Point) [][]float64 {
	out := make([][]float64, len(points))
	for i, p := range points {
		out[i] = p.Coordinates
	}
	return out
}

func pointsAt(xs ...[]float64) []sampler.Point {
	out := make([]sampler.Point, len(xs))
	for i, x := range xs {
		out[i].Coordinates = x
	}
	return out
}
