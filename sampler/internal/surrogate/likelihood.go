package surrogate

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// A normal is the prior of a logarithm.
type normal struct{ centre, width float64 }

// The priors are weak, and one set serves smooth functions and noisy experiments alike.
var (
	// The noise's variance, as a fraction of the signal's.
	noisePrior = normal{-6, 4}
	// That fraction where the noise is known, over what it would be if the signal's variance were that of the values.
	signalPrior = normal{0, 3}
	// The knee, as a multiple of the median value.
	kneePrior = normal{0, 2}
	// A length, over √D for D axes, since distances grow so.
	lengthPrior = normal{math.Log(0.2), 1.5}
	// Categories are a whole range apart. A few results say little about their length, and they mislead
	// if it may become so short that each category is learnt alone, or so long that none matters.
	categoryPrior = normal{math.Log(0.8), 0.6}
	// A category that has descriptors has two lengths: one for their distance, and one for not being the same.
	// So descriptors that say nothing do no harm. At their centres, the two together come to categoryPrior's.
	descriptorPrior = normal{math.Log(0.8 * math.Sqrt2), 0.8}
	identityPrior   = descriptorPrior
)

// lengthSpread is the width of a further prior that draws the logarithms of the lengths together.
// Without it, a parameter is too easily taken for idle on the strength of a few values.
const lengthSpread = 1

// A shape is what the likelihood is maximised over. The mean and the signal variance follow from it.
type shape struct {
	lengths []float64
	noise   float64 // as a fraction of the signal variance
	knee    float64 // of the warp; see warp
	signal  float64 // the signal variance, where a known noise fixes it, and otherwise 0
}

// warp compresses the values that are farther than knee from 0, so that a few very bad ones do not drown the
// differences among those that matter. It also returns its slope. An infinite knee leaves the values as they are.
func (k Kind) warp(y, knee float64) (warped, slope float64) {
	switch {
	case math.IsInf(knee, 1) || k == Costs && y < 0: // the costs start from 0, but a limit may lie below
		return y, 1
	case k == Centred:
		return knee * math.Asinh(y/knee), 1 / math.Hypot(1, y/knee)
	}
	return knee * math.Log1p(y/knee), 1 / (1 + y/knee)
}

// A solution is the process of one shape, given some values.
type solution struct {
	factor   *chol.Factor
	values   []float64 // warped
	ones     []float64 // L⁻¹1
	weights  []float64 // (K + sI)⁻¹(values - mean)
	mean     float64
	variance float64 // of the signal
	misfit   float64 // the likeliest such variance
}

// newFactor returns the factor of no points under a shape.
func (c *Config) newFactor(sh shape) (*chol.Factor, error) {
	family := kernels.Matern52
	if c.Kind == Roots {
		family = kernels.SE
	}
	k, err := stationary.New(kernels.Kernel{Family: family, Lengthscales: sh.lengths}, c.Metric)
	if err != nil {
		return nil, err
	}
	return chol.New(k, sh.noise), nil
}

// solve conditions on the values, with the likeliest mean and signal variance. It appends to f the points that that lacks.
func (c *Config) solve(ctx context.Context, sh shape, f *chol.Factor, points [][]float64, values []float64) (*solution, error) {
	s := &solution{factor: f, values: make([]float64, len(values)), ones: slices.Repeat([]float64{1}, len(values)), variance: sh.signal}
	if err := f.Append(ctx, points[f.Len():]); err != nil || len(points) == 0 {
		return s, err
	}
	for i, y := range values {
		s.values[i], _ = c.Kind.warp(y, sh.knee)
	}
	s.weights = slices.Clone(s.values)
	s.factor.Forward(s.ones)
	s.factor.Forward(s.weights)
	if c.Kind != Roots {
		s.mean = floats.Dot(s.ones, s.weights) / floats.Dot(s.ones, s.ones)
		floats.AddScaled(s.weights, -s.mean, s.ones)
	}
	s.misfit = floats.Dot(s.weights, s.weights) / float64(len(values))
	s.variance = cmp.Or(sh.signal, s.misfit)
	s.factor.Backward(s.weights)
	return s, nil
}

func (s *solution) logLikelihood() float64 {
	n := float64(len(s.values))
	return -(n*(math.Log(2*math.Pi*s.variance)+s.misfit/s.variance) + s.factor.LogDet()) / 2
}

// A likelihood is the marginal likelihood of some values times a prior, as a function of θ. That holds the logarithms
// of the noise, of the knee, and of the lengths. Entries that the Config fixes have no effect.
type likelihood struct {
	// leastKnee keeps the warp from squeezing a known noise among the best values, or the usual ones of a Broad fit.
	leastKnee float64
	*Config
	points        [][]float64
	values        []float64
	centre, width []float64 // of the normal prior on each entry of θ
	known         float64   // the variance of the noise, if the Config gives it and it is not negligible
	exact         bool      // whether the Config says that there is no noise to speak of
}

const noiseEntry, kneeEntry, firstLength = 0, 1, 2

func newLikelihood(c *Config, s scale, points [][]float64, values []float64) *likelihood {
	l := &likelihood{Config: c, points: points, values: values}
	add := func(prior normal, unit float64) {
		l.centre, l.width = append(l.centre, prior.centre+math.Log(unit)), append(l.width, prior.width)
	}
	if c.NoiseSD != nil {
		const negligible, overwhelming = 1e-7, 1e7 // beside the values' range
		sd := min(*c.NoiseSD/s.unit, overwhelming)
		if l.exact = sd < negligible; !l.exact {
			l.known = sd * sd
		}
	}
	if l.known > 0 {
		spread := 0.0
		if s.varied {
			spread = stat.PopVariance(values, nil)
		}
		add(signalPrior, l.known/max(spread, l.known))
	} else {
		add(noisePrior, 1)
	}
	usual := typical(list.Map(values, math.Abs))
	add(kneePrior, usual)
	if l.leastKnee = 4 * math.Sqrt(l.known); c.Broad {
		l.leastKnee += 4 * usual
	}
	for _, axis := range c.Metric {
		prior := lengthPrior
		if axis.Descriptors != nil {
			prior = identityPrior
		} else if axis.Categorical {
			prior = categoryPrior
		}
		add(prior, math.Sqrt(float64(len(c.Metric))))
	}
	for range c.Metric.Described() {
		add(descriptorPrior, math.Sqrt(float64(len(c.Metric))))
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
	sh := shape{lengths: l.givenLengths(), noise: noiseFloor(len(l.values)) + exp(noiseEntry), knee: math.Inf(1)}
	if l.exact {
		sh.noise = noiseFloor(len(l.values))
	}
	sh.signal = l.known / exp(noiseEntry)
	if l.Kind.warped() {
		sh.knee = l.leastKnee + exp(kneeEntry)
	}
	if l.Lengths == nil {
		for i := firstLength; i < len(theta); i++ {
			sh.lengths = append(sh.lengths, exp(i))
		}
		floats.Mul(sh.lengths[:len(l.Extents)], l.Extents)
	}
	return sh
}

// givenLengths returns the Config's, with that of a described axis shared evenly between its two.
func (c *Config) givenLengths() []float64 {
	if c.Lengths == nil {
		return nil
	}
	lengths := slices.Clone(c.Lengths)
	for _, d := range c.Metric.Described() {
		lengths[d] *= math.Sqrt2
		lengths = append(lengths, lengths[d])
	}
	return lengths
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

func (l *likelihood) solveAll(ctx context.Context, sh shape) (*solution, error) {
	f, err := l.newFactor(sh)
	if err != nil {
		return nil, err
	}
	return l.solve(ctx, sh, f, l.points, l.values)
}

// at returns the logarithm of the likelihood times the prior, and sets grad to its gradient.
func (l *likelihood) at(ctx context.Context, theta, grad []float64) (float64, error) {
	sh := l.shape(theta)
	s, err := l.solveAll(ctx, sh)
	if err != nil {
		return 0, err
	}
	clear(grad)
	total := s.logLikelihood()
	if l.Kind.warped() {
		// The warp's slope counts too, or the hardest squeeze would always win.
		for i, y := range l.values {
			_, slope := l.Kind.warp(y, sh.knee)
			rise := 1 - slope // of the slope's logarithm, with the knee's
			if l.Kind == Centred {
				rise = 1 - slope*slope
			}
			total += math.Log(slope)
			grad[kneeEntry] += rise - s.weights[i]/s.variance*(s.values[i]-y*slope)
		}
		grad[kneeEntry] *= 1 - l.leastKnee/sh.knee
	}
	floats.Scale(1/math.Sqrt(s.variance), s.weights)
	lengths, noise := s.factor.Gradient(s.weights)
	// Under a known noise, a higher fraction also means a lower signal variance. Otherwise the second term is 0.
	grad[noiseEntry] = noise*(sh.noise-noiseFloor(len(l.values))) + float64(len(l.values))*(1-s.misfit/s.variance)/2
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
	if l.Quick {
		floats.Add(noisy, wiggly)
		floats.Scale(0.5, noisy)
		theta, _, err := maximise(ctx, l.at, refinements, noisy)
		return theta, err
	}
	if len(l.values) <= MostFitted {
		theta, _, err := maximise(ctx, l.at, evaluations, noisy, wiggly)
		return theta, err
	}
	// Half as many values show the way for an eighth of the work.
	coarse := *l
	coarse.narrow(MostFitted / 2)
	l.narrow(MostFitted)
	theta, _, err := maximise(ctx, coarse.at, evaluations, noisy, wiggly)
	if err == nil {
		theta, _, err = maximise(ctx, l.at, refinements, theta)
	}
	return theta, err
}

// narrow keeps so many of the values. Under a warp those nearest to 0 are among them, where the fit matters most.
func (l *likelihood) narrow(most int) {
	lowest := 1
	if l.Kind.warped() {
		lowest = most / 4
	}
	kept := Subset(list.Map(l.values, math.Abs), lowest, most)
	l.points, l.values = list.At(l.points, kept), list.At(l.values, kept)
}
