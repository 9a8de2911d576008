package proposal

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
	"github.com/repel-dpp/repel/sampler/space"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// randomTarget returns a density on a random space, and the factor of some points in it.
func randomTarget(t *testing.T, rng *rand.Rand) (*Target, *chol.Factor) {
	kinds := []space.Parameter{{Upper: 1}, {Upper: 1}, {Lower: 1, Upper: 50, Step: 1, Log: true}, {Upper: 6, Step: 2}, {Categories: []string{"a", "b", "c"}}}
	sp := space.Cube([]int{1, 2, 3, 8}[rng.IntN(4)])
	k := kernels.Kernel{Family: kernels.SE + kernels.Family(rng.IntN(7))}
	dim, matrix := len(sp.Parameters), rng.IntN(8) == 0
	axes, bump := make(metric.Metric, dim), Bump{Mean: make([]float64, dim), Sharpness: make([]float64, dim)}
	for d, p := range sp.Parameters {
		if !matrix {
			sp.Parameters[d] = kinds[rng.IntN(len(kinds))]
		}
		sp.Parameters[d].Name, axes[d].Categorical = p.Name, sp.Parameters[d].Categories != nil
		k.Lengthscales = append(k.Lengthscales, math.Pow(10, 2.5*rng.Float64()-1))
		bump.Mean[d], bump.Sharpness[d] = rng.Float64(), 10*rng.Float64()
	}
	if matrix {
		k = kernels.Kernel{Family: kernels.SE, Matrix: make([]float64, dim*dim)}
		for i := range k.Matrix {
			k.Matrix[i] = math.Pow(0.9, math.Abs(float64(i/dim-i%dim)))
		}
	}
	target := &Target{Region: must(region.New(sp)), Kernel: must(stationary.New(k, axes)), Noise: 1e-12}
	points, f := target.Region.Spread(1+rng.IntN(40)), chol.New(target.Kernel, target.Noise)
	if err := f.Append(t.Context(), points); err != nil {
		t.Fatal(err)
	}
	switch rng.IntN(3) {
	case 0:
		target.Mixture = Mixture{bump}
	case 1:
		values := make([]float64, len(points))
		for i, p := range points {
			values[i] = math.Exp(-5 * p[0])
		}
		target.Mean = f.Mean(values)
	}
	return target, f
}

func TestEnvelopeLiesAboveTheDensity(t *testing.T) {
	rng, tight := rand.New(rand.NewPCG(1, 1)), 0
	const trials = 200
	for trial := range trials {
		target, f := randomTarget(t, rng)
		r, volume, closest := target.Region, 0.0, math.Inf(-1)
		for _, c := range must(target.cells(t.Context(), f, f.Len(), 1<<rng.IntN(11))) {
			volume += math.Exp(c.logShare)
			points := make([][]float64, 12)
			for i := range points {
				for d, a := range r.Axes {
					points[i] = append(points[i], a.Unit(a.Pick(&c.spans[d], rng.Float64())))
				}
			}
			logQ := target.log(points)
			for i, v := range must(f.Variances(t.Context(), f.Len(), points)) {
				closest = max(closest, logQ[i]+math.Log(v)-c.logHeight)
			}
		}
		if !(closest <= 1e-12) || math.Abs(volume-1) > 1e-9 {
			t.Errorf("trial %d: the density reaches %v of the envelope, whose cells have volume %v", trial, math.Exp(closest), volume)
		}
		if closest > math.Log(0.8) {
			tight++
		}
	}
	// So an envelope a fifth lower would have failed often.
	if tight < trials/4 {
		t.Errorf("the envelope was tight in only %d trials", tight)
	}
}

// On an equality, a cell's corners lie on it too.
func TestEnvelopeOnEqualities(t *testing.T) {
	rng, tight := rand.New(rand.NewPCG(2, 2)), 0
	const trials = 100
	for trial := range trials {
		dim := 2 + rng.IntN(3)
		sp, k := space.Cube(dim), kernels.Kernel{Family: kernels.SE + kernels.Family(rng.IntN(7))}
		bump := Bump{Mean: make([]float64, dim), Sharpness: make([]float64, dim)}
		for d := range dim {
			sp.Parameters[d].Lower, sp.Parameters[d].Upper = -rng.Float64(), 1+float64(d)
			k.Lengthscales = append(k.Lengthscales, math.Pow(10, 1.5*rng.Float64()-1))
			bump.Mean[d], bump.Sharpness[d] = rng.Float64(), 10*rng.Float64()
		}
		for range 1 + rng.IntN(dim-1) {
			c := space.Constraint{Coefficients: map[string]float64{}, Equal: true}
			for _, p := range sp.Parameters {
				c.Coefficients[p.Name] = rng.NormFloat64()
				c.Upper += c.Coefficients[p.Name] / 2
			}
			sp.Constraints = append(sp.Constraints, c)
		}
		if trial%4 == 1 { // a sparse mixture, whose faces are bounded one by one
			sum, group := space.Constraint{Coefficients: map[string]float64{}, Upper: 1, Equal: true}, space.AtMost{Count: dim}
			sp, k.Lengthscales, dim = space.Cube(dim+1), append(k.Lengthscales, 2), dim+1
			for _, p := range sp.Parameters {
				sum.Coefficients[p.Name], group.Parameters = 1, append(group.Parameters, p.Name)
			}
			sp.Constraints, sp.AtMost = []space.Constraint{sum}, []space.AtMost{group}
		}
		r := must(region.New(sp))
		target := &Target{Region: r, Kernel: must(stationary.New(k, make(metric.Metric, dim))), Noise: 1e-12}
		if trial%2 == 0 {
			target.Mixture = Mixture{bump}
		}
		f := chol.New(target.Kernel, target.Noise)
		if err := f.Append(t.Context(), r.Spread(1+rng.IntN(40))); err != nil {
			t.Fatal(err)
		}
		source, closest := must(target.Envelope(t.Context(), f, f.Len(), 1<<(4+rng.IntN(9)))), 0.0
		// A weight is q over the envelope.
		proposals, logWeights, err := source.Weighted(t.Context(), rand.NewPCG(3, 3), 500)
		if err != nil {
			t.Fatal(err)
		}
		for i, p := range proposals {
			closest = max(closest, math.Exp(logWeights[i])*must(f.Variances(t.Context(), f.Len(), r.Units([][]float64{p.X})))[0])
		}
		if !(closest <= 1+1e-12) {
			t.Errorf("trial %d: the density reaches %v of the envelope", trial, closest)
		}
		if closest > 0.8 {
			tight++
		}
	}
	if tight < trials/4 {
		t.Errorf("the envelope was tight in only %d trials", tight)
	}
}

func TestMixtureFarOutsideTheSpace(t *testing.T) {
	far := Mixture{{Mean: []float64{50}, Sharpness: []float64{100}}}
	k := must(stationary.New(kernels.Kernel{Family: kernels.SE, Lengthscales: []float64{1}}, metric.Metric{{}}))
	source := must((&Target{Region: must(region.New(space.Cube(1))), Kernel: k, Quality: Quality{Mixture: far}}).Plain(t.Context()))
	for number := range uint64(100) {
		if x := source.Point(number).X; !(x[0] > 0.999 && x[0] <= 1) {
			t.Fatalf("proposal %v is far from the edge nearest to the bump", x)
		}
	}
}
