package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// A normal is the prior of a logarithm.
type normal struct{ centre, width float64 }

// The priors are weak, and one set serves smooth functions and noisy experiments alike.
var (
	// The noise's variance, as a fraction of the signal's.
	noisePrior = normal{-6, 4}
	// The knee, as a multiple of the median value.
	kneePrior = normal{0, 2}
	// A length, over √D for D axes, since distances grow so.
	lengthPrior = normal{math.Log(0.2), 1.5}
	// Categories are a whole range apart. A few results say little about their length, and they mislead
	// if it may become so short that each category is learnt alone, or so long that none matters.
	categoryPrior = normal{math.Log(0.8), 0.6}
)

// lengthSpread is the width of a further prior that draws the logarithms of the lengths together.
// Without it, a parameter is too easily taken for idle on the strength of a few values.
const lengthSpread = 1

// A shape is what the likelihood is maximised over. The mean and the signal variance follow from it.
type shape struct {
	lengths []float64
	noise   float64 // as a fraction of the signal variance
	knee    float64 // of the warp; see warp
}

// warp compresses the values above knee, so that a few very bad ones do not drown the differences
// among the good ones. The values start from 0. An infinite knee leaves them as they are.
func warp(y, knee float64) float64 {
	if math.IsInf(knee, 1) {
		return y
	}
	return knee * math.Log1p(y/knee)
}

// A solution is the process of one shape, given some values.
type solution struct {
	factor   *chol.Factor
	values   []float64 // warped
	ones     []float64 // L⁻¹1
	weights  []float64 // (K + sI)⁻¹(values - mean)
	mean     float64
	variance float64
}

// solve conditions on the values, with the likeliest mean and signal variance.
func (c *Config) solve(ctx context.Context, sh shape, points [][]float64, values []float64, threads int) (*solution, error) {
	family := kernels.Matern52
	if c.Kind == Roots {
		family = kernels.SE
	}
	k, err := stationary.New(kernels.Kernel{Family: family, Lengthscales: sh.lengths}, c.Metric)
	if err != nil {
		return nil, err
	}
	s := &solution{factor: chol.New(k, sh.noise), values: make([]float64, len(values)), ones: slices.Repeat([]float64{1}, len(values))}
	s.factor.Threads = max(threads, 1)
	if err := s.factor.Append(ctx, points); err != nil || len(points) == 0 {
		return s, err
	}
	for i, y := range values {
		s.values[i] = warp(y, sh.knee)
	}
	s.weights = slices.Clone(s.values)
	s.factor.Forward(s.ones)
	s.factor.Forward(s.weights)
	if c.Kind != Roots {
		s.mean = floats.Dot(s.ones, s.weights) / floats.Dot(s.ones, s.ones)
		floats.AddScaled(s.weights, -s.mean, s.ones)
	}
	s.variance = floats.Dot(s.weights, s.weights) / float64(len(values))
	s.factor.Backward(s.weights)
	return s, nil
}

func (s *solution) logLikelihood() float64 {
	n := float64(len(s.values))
	return -(n*math.Log(2*math.Pi*math.E*s.variance) + s.factor.LogDet()) / 2
}

// A likelihood is the marginal likelihood of some values times a prior, as a function of θ. That holds the logarithms
// of the noise, of the knee, and of the lengths. Entries that the Config fixes have no effect.
type likelihood struct {
	*Config
	points        [][]float64
	values        []float64
	centre, width []float64 // of the normal prior on each entry of θ
}

const noiseEntry, kneeEntry, firstLength = 0, 1, 2

func newLikelihood(c *Config, points [][]float64, values []float64) *likelihood {
	l := &likelihood{Config: c, points: points, values: values}
	add := func(prior normal, unit float64) {
		l.centre, l.width = append(l.centre, prior.centre+math.Log(unit)), append(l.width, prior.width)
	}
	add(noisePrior, 1)
	add(kneePrior, typical(values))
	for _, axis := range c.Metric {
		prior := lengthPrior
		if axis.Categorical {
			prior = categoryPrior
		}
		add(prior, math.Sqrt(float64(len(c.Metric))))
	}
	return l
}

// typical returns the median of the positive values, or 1 if there is none.
func typical(values []float64) float64 {
	positive := slices.DeleteFunc(slices.Clone(values), func(y float64) bool { return y <= 0 })
	if len(positive) == 0 {
		return 1
	}
	return median(positive)
}

// noiseFloor keeps K + sI positive definite, whose rounding errors grow with the number of points.
func noiseFloor(n int) float64 { return 1e-14 * float64(max(n, 100)) }

func (l *likelihood) shape(theta []float64) shape {
	// A line search may try anything, and the prior alone brings it back from this far out.
	exp := func(i int) float64 { return math.Exp(l.centre[i] + min(max(theta[i]-l.centre[i], -30), 30)) }
	sh := shape{lengths: l.Lengths, noise: noiseFloor(len(l.values)) + exp(noiseEntry), knee: math.Inf(1)}
	if l.Kind == Costs {
		sh.knee = exp(kneeEntry)
	}
	if l.Lengths == nil {
		for d := range l.Metric {
			sh.lengths = append(sh.lengths, exp(firstLength+d))
		}
	}
	return sh
}

// logPrior returns the logarithm of the prior, up to a constant, and adds its gradient to grad.
func (l *likelihood) logPrior(theta, grad []float64) (sum float64) {
	for i := range theta {
		z := (theta[i] - l.centre[i]) / l.width[i]
		sum -= z * z / 2
		grad[i] -= z / l.width[i]
	}
	common := stat.Mean(theta[firstLength:], nil)
	for i := firstLength; i < len(theta); i++ {
		z := (theta[i] - common) / lengthSpread
		sum -= z * z / 2
		grad[i] -= z / lengthSpread
	}
	return sum
}

// at returns the logarithm of the likelihood times the prior, and sets grad to its gradient.
func (l *likelihood) at(ctx context.Context, theta, grad []float64) (float64, error) {
	sh := l.shape(theta)
	s, err := l.solve(ctx, sh, l.points, l.values, 1)
	if err != nil {
		return 0, err
	}
	clear(grad)
	total := s.logLikelihood()
	if l.Kind == Costs {
		// The warp's slope counts too, or the hardest squeeze would always win.
		for i, y := range l.values {
			slope := 1 / (1 + y/sh.knee)
			total += math.Log(slope)
			grad[kneeEntry] += 1 - slope - s.weights[i]/s.variance*(s.values[i]-y*slope)
		}
	}
	floats.Scale(1/math.Sqrt(s.variance), s.weights)
	lengths, noise := s.factor.Gradient(s.weights)
	grad[noiseEntry] = noise * (sh.noise - noiseFloor(len(l.values)))
	if l.Lengths == nil {
		copy(grad[firstLength:], lengths)
	}
	return total + l.logPrior(theta, grad), nil
}

// fit returns the best θ that it finds. If the values are many, it narrows l to a subset of them.
func (l *likelihood) fit(ctx context.Context) ([]float64, error) {
	// The same values can often be read as a smooth function with noise, or as a wiggly one without.
	noisy, wiggly := slices.Clone(l.centre), slices.Clone(l.centre)
	noisy[noiseEntry], wiggly[noiseEntry] = -5, -10
	floats.AddConst(-1.5, wiggly[firstLength:])
	const evaluations, refinements = 100, 20
	if len(l.values) <= mostFitted {
		return l.maximise(ctx, evaluations, noisy, wiggly)
	}
	// Half as many values show the way for an eighth of the work.
	coarse := *l
	coarse.points, coarse.values = subset(l.Kind, l.points, l.values, mostFitted/2)
	l.points, l.values = subset(l.Kind, l.points, l.values, mostFitted)
	theta, err := coarse.maximise(ctx, evaluations, noisy, wiggly)
	if err != nil {
		return nil, err
	}
	return l.maximise(ctx, refinements, theta)
}

// maximise climbs from each start, for up to so many evaluations, and returns the best θ that it finds.
func (l *likelihood) maximise(ctx context.Context, evaluations int, starts ...[]float64) ([]float64, error) {
	best, highest := l.centre, math.Inf(-1)
	var last, grad []float64 // Gonum asks for a value and then for its gradient, which come together
	problem := optimize.Problem{
		Func: func(theta []float64) float64 {
			last, grad = slices.Clone(theta), make([]float64, len(theta))
			v, err := l.at(ctx, theta, grad)
			if err != nil || math.IsNaN(v+floats.Sum(grad)) || math.IsInf(v, 0) {
				clear(grad)
				return math.MaxFloat32
			}
			if v > highest {
				best, highest = last, v
			}
			return -v
		},
		Status: func() (optimize.Status, error) { return optimize.NotTerminated, ctx.Err() },
	}
	problem.Grad = func(dst, theta []float64) {
		if !slices.Equal(theta, last) {
			problem.Func(theta)
		}
		floats.ScaleTo(dst, -1, grad)
	}
	for _, start := range starts {
		// Gains of a hundredth in a log likelihood change no prediction.
		settings := &optimize.Settings{FuncEvaluations: evaluations, Converger: &optimize.FunctionConverge{Absolute: 0.01, Iterations: 2}}
		// Near the noise floor, rounding often ends a line search with an error. The best so far is still good.
		_, _ = optimize.Minimize(problem, start, settings, &optimize.LBFGS{})
	}
	return best, ctx.Err()
}
