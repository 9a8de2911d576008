// Package surrogate fits a Gaussian process to the results of one outcome, and predicts from it.
//
// The kernel that spaces points is no model of their values: its length follows their number, and its
// mean is 0. The process here has a constant mean, a signal variance, noise and one lengthscale per
// axis, all chosen to maximise the marginal likelihood times a weak prior.
//
// Points are on the unit scale. A Model is a function of its Config, points and values alone, bit
// for bit: no fit starts from an earlier one, so a session that is rebuilt gets the same Model.
package surrogate

import (
	"cmp"
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/metric"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// Kind says what the values are.
type Kind int

// The kinds.
const (
	// Plain values get a Matérn 5/2 kernel and a constant mean.
	Plain Kind = iota
	// Costs are to be minimised, and get a warp as well. Such a Model serves only for its Outlook.
	Costs
	// Roots are those of WSABI, whose model has an SE kernel and a mean of 0.
	Roots
)

// Config describes a fit.
type Config struct {
	Kind    Kind
	Metric  metric.Metric
	Lengths []float64 // one for each axis, to keep; or nil, to fit them
	// Unit is the size of the values, to go by if there is none or all are 0.
	Unit    float64
	Threads int
}

// Model is a fitted process. It is not safe for concurrent use.
type Model struct {
	shape
	*solution
	points [][]float64
	metric metric.Metric
	// A value is origin + unit × the number that the process sees, before any warp.
	origin, unit float64
	varied       bool       // whether two values differ
	grain        float64    // the step to which they seem rounded, on that scale, or 0
	residual     *chol.Mean // the posterior mean, less the constant
	reach        *chol.Mean // the posterior mean of a function that is 1 at every point

	outliers []int
	aside    [][]float64 // see SetAside
	misses   []float64   // one for each of those
}

// mostFitted bounds the values that choose the shape, since each step of that search costs their cube.
// The Model is conditioned on all.
const mostFitted = 320

// BytesFor bounds the peak memory of a fit to n values, and of the queries of its Model with n points held.
func BytesFor(n, dim, threads int) int64 {
	fitted := min(n, mostFitted)
	return chol.BytesFor(n, dim, threads) + 3*chol.BytesFor(fitted, dim, 0) + int64(n)*int64(24*dim+256)
}

// Fit returns the process that explains the results best. They must be finite. It keeps points.
func Fit(ctx context.Context, c Config, points [][]float64, results []float64) (*Model, error) {
	m := &Model{points: points, metric: c.Metric}
	if c.Kind == Costs {
		results = capped(results)
	}
	values := m.normalise(c, results)
	l := newLikelihood(&c, points, values)
	theta := l.centre
	var err error
	if m.varied {
		if theta, err = l.fit(ctx); err != nil {
			return nil, err
		}
	}
	m.shape = l.shape(theta)
	m.noise = max(m.noise, noiseFloor(len(values)))
	if m.solution, err = c.solve(ctx, m.shape, points, values, c.Threads); err != nil {
		return nil, err
	}
	if !m.varied {
		// Equal values would make the error 0. They only show that it is small beside their size.
		m.variance = 1 / float64(max(len(values), 1))
	}
	centred := slices.Clone(m.values)
	floats.AddConst(-m.mean, centred)
	m.residual, m.reach = m.factor.Mean(centred), m.factor.Mean(slices.Repeat([]float64{1}, len(values)))
	if c.Kind == Plain {
		if m.outliers, err = m.findOutliers(ctx, results); err != nil {
			return nil, err
		}
	}
	return m, nil
}

// capped returns the costs from 0 up. A penalty such as the largest float64, beside which the others
// would vanish in rounding, becomes twice the worst of those.
func capped(costs []float64) []float64 {
	lowest, out := slices.Min(costs), make([]float64, len(costs))
	for i, y := range costs {
		out[i] = y/2 - lowest/2
	}
	limit, worst := 1e15*typical(out), 0.0
	for _, y := range out {
		if y <= limit {
			worst = max(worst, y)
		}
	}
	for i := range out {
		out[i] = min(out[i], 2*worst)
	}
	return out
}

// normalise returns the values on a scale from 0 to 2, and notes the way back.
func (m *Model) normalise(c Config, values []float64) []float64 {
	if len(values) == 0 {
		m.unit = c.Unit
		return nil
	}
	lowest, highest := slices.Min(values), slices.Max(values)
	if c.Kind == Roots {
		lowest = 0
	}
	half := highest/2 - lowest/2 // the whole range may overflow
	m.origin, m.varied = lowest, half > 0
	scaled := make([]float64, len(values))
	if !m.varied {
		m.unit = cmp.Or(math.Abs(lowest), c.Unit)
		return scaled
	}
	m.unit = half
	for i, y := range values {
		scaled[i] = 2 * ((y/2 - lowest/2) / half)
	}
	m.grain = grain(scaled)
	return scaled
}

// grain returns the largest step of which all differences between the values are multiples, or 0 if
// that is less than a hundredth of the smallest. Two values must differ. The smallest difference alone
// will not do: it is large whenever the values are evenly spread, as on a slope.
func grain(values []float64) float64 {
	levels := slices.Compact(slices.Sorted(slices.Values(values)))
	gaps := floats.SubTo(make([]float64, len(levels)-1), levels[1:], levels[:len(levels)-1])
	smallest := slices.Min(gaps)
	for parts := 1.0; parts <= 100; parts++ {
		step := smallest / parts
		if !slices.ContainsFunc(gaps, func(gap float64) bool { return math.Abs(math.Remainder(gap, step)) > step/100 }) {
			return step
		}
	}
	return 0
}

// subset returns at most so many of the values, picked by a hash. The lowest and the highest
// are among them, so they still vary, and for Costs so are the best, near which the fit matters most.
func subset(kind Kind, points [][]float64, values []float64, most int) (keptPoints [][]float64, keptValues []float64) {
	if len(values) <= most {
		return points, values
	}
	order := list.Ranked(values)
	last, best := len(order)-1, 1
	if kind == Costs {
		best = most / 4
	}
	order[best], order[last] = order[last], order[best]
	slices.SortFunc(order[best+1:], func(a, b int) int { return cmp.Compare(random.Mix(uint64(a)), random.Mix(uint64(b))) })
	for _, i := range order[:most] {
		keptPoints, keptValues = append(keptPoints, points[i]), append(keptValues, values[i])
	}
	return keptPoints, keptValues
}

// Bytes returns the memory held, which is none for nil.
func (m *Model) Bytes() int64 {
	if m == nil {
		return 0
	}
	return m.factor.Bytes() + int64(len(m.points))*int64(24*len(m.lengths)+128)
}

// Lengths returns the lengthscale of each axis. They must not be changed.
func (m *Model) Lengths() []float64 { return m.lengths }

// Noise returns the variance of the noise, as a fraction of the signal's.
func (m *Model) Noise() float64 { return m.noise }

// Mean returns the constant mean.
func (m *Model) Mean() float64 { return m.value(m.mean) }

// SD returns the standard deviation of the signal.
func (m *Model) SD() float64 { return m.unit * math.Sqrt(m.variance) }

// value undoes normalise, in halves so that nothing overflows on the way.
func (m *Model) value(y float64) float64 { return 2 * (m.origin/2 + m.unit*(y/2)) }

// Means returns the posterior mean at each point.
func (m *Model) Means(points [][]float64) []float64 {
	means := m.residual.At(points)
	for i, y := range means {
		means[i] = m.value(m.mean + y)
	}
	return means
}

// Errors returns the standard deviation of a new value about the mean at each point. With no value it is infinite.
func (m *Model) Errors(ctx context.Context, points [][]float64) ([]float64, error) {
	if len(m.points) == 0 {
		return slices.Repeat([]float64{math.Inf(1)}, len(points)), nil
	}
	errors, err := m.factor.Variances(ctx, len(m.points), points)
	if err != nil {
		return nil, err
	}
	for i, reach := range m.reach.At(points) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		errors[i] = max(m.deviation(errors[i], reach), m.missAt(points[i]))
	}
	return errors, nil
}

// deviation turns a posterior variance, for a known mean and a signal variance of 1, into an error. It adds
// the doubt about the constant mean, for an estimate that gives the values a total weight of reach.
func (m *Model) deviation(variance, reach float64) float64 {
	if len(m.points) == 0 {
		return m.SD() * math.Sqrt(variance)
	}
	variance += (1 - reach) * (1 - reach) / floats.Dot(m.ones, m.ones)
	// The fit has flattered itself, by choosing p numbers to suit n values. Akaike's factor allows for that.
	n, p := float64(len(m.points)), float64(len(m.lengths)+3)
	return m.SD() * math.Sqrt(variance*(1+2*min(p/n, 1)))
}

// LeaveOneOutR2 returns the share of the values' variance that is explained when each is predicted from
// the others, with the shape as it is. It is NaN unless there are three values, and two that differ.
func (m *Model) LeaveOneOutR2(ctx context.Context) (float64, error) {
	if len(m.values) < 3 || !m.varied {
		return math.NaN(), nil
	}
	predicted, err := m.leaveOneOut(ctx)
	if err != nil {
		return 0, err
	}
	return stat.RSquaredFrom(predicted, m.values, nil), nil
}

// LeaveOneOut returns the posterior mean at each point given the other values.
func (m *Model) LeaveOneOut(ctx context.Context) ([]float64, error) {
	predicted, err := m.leaveOneOut(ctx)
	return list.Map(predicted, m.value), err
}

// leaveOneOut is LeaveOneOut on the process's own scale.
func (m *Model) leaveOneOut(ctx context.Context) ([]float64, error) {
	precisions, err := m.factor.InverseDiagonal(ctx)
	if err != nil {
		return nil, err
	}
	// Each value also has a say in the constant mean, which leaving it out takes away.
	say, total := slices.Clone(m.ones), floats.Dot(m.ones, m.ones)
	m.factor.Backward(say)
	predicted := make([]float64, len(m.values))
	for i, y := range m.values {
		predicted[i] = y - m.weights[i]/(precisions[i]-say[i]*say[i]/total)
	}
	return predicted, nil
}
