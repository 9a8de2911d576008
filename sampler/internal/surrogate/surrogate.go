// Package surrogate fits a Gaussian process to the results of one outcome, and predicts from it.
//
// The kernel that spaces points is no model of their values: its length follows their number, and its
// mean is 0. The process here has a constant mean, a signal variance, noise and one lengthscale per
// axis, all chosen to maximise the marginal likelihood times a weak prior.
//
// Points are on the unit scale. A Model is a function of its Config and its Data alone, bit for bit.
// An earlier Model only saves work, so a session that is rebuilt gets the same one.
package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/metric"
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
	// Centred values matter most near the Config's Centre, such as a limit, and get a warp on both sides of it.
	// Such a Model serves only for its Outlook.
	Centred
)

func (k Kind) warped() bool { return k == Costs || k == Centred }

// Config describes a fit.
type Config struct {
	Kind    Kind
	Metric  metric.Metric
	Lengths []float64 // one for each axis, to keep; or nil, to fit them
	Centre  float64   // for Centred values
	// Broad says that Costs matter over all their usual range, as along a Pareto front. The warp then squeezes only a far tail.
	Broad bool
	// Extents, if not nil, are the widths of a box that holds most of the points. Lengths are expected in proportion.
	Extents []float64
	// NoiseSD is the standard deviation of the noise in the results' units, or nil to fit it. It is also
	// fitted if repeated runs contradict it, since a process that had to pass through them all would swing wildly.
	NoiseSD *float64
	// Quick climbs the likelihood from one start, and briefly. It is for a fit that must be made at every result of a long study.
	Quick bool
	// Unit is the size of the values, to go by if there is none or all are 0.
	Unit    float64
	Threads int
}

// Data are the results that a Model is conditioned on.
type Data struct {
	Points  [][]float64
	Results []float64 // finite
	// Recent is how many of the last have no say in the shape, so that it can stay while more arrive.
	Recent int
}

// settled returns the results that choose the shape. That is all of them if the others are all the same.
func (d Data) settled() Data {
	n := len(d.Results) - d.Recent
	if d.Recent == 0 || slices.Min(d.Results[:n]) == slices.Max(d.Results[:n]) {
		n = len(d.Results)
	}
	return Data{Points: d.Points[:n], Results: d.Results[:n]}
}

func (d Data) equal(other Data) bool {
	return slices.Equal(d.Results, other.Results) && common(d.Points, other.Points) == len(d.Points)
}

// Model is a fitted process. It is not safe for concurrent use.
type Model struct {
	config Config
	choice *choice
	scale
	shape
	*solution
	points   [][]float64
	results  []float64
	residual *chol.Mean // the posterior mean, less the constant
	reach    *chol.Mean // the posterior mean of a function that is 1 at every point; nil under a warp

	noisier *Model      // see Errors; nil until that is called, and m itself if there is none
	aside   [][]float64 // see SetAside
	misses  []float64   // one for each of those
}

// A choice is the shape that suits some results best.
type choice struct {
	of    Data
	scale scale
	*likelihood
	theta []float64
	noise *noiseScan // nil until it is needed
}

// MostFitted bounds the values that choose the shape, since each step of that search costs their cube.
// The Model is conditioned on all.
const MostFitted = 320

// BytesFor bounds the peak memory of a fit to n values, and of the queries of its Model with n points held.
func BytesFor(n, dim, threads int) int64 {
	fitted := min(n, MostFitted)
	return chol.BytesFor(n, dim, threads) + 3*chol.BytesFor(fitted, dim, 0) + int64(n)*int64(24*dim+256)
}

// Fit returns the process that explains the results best. It keeps the slices of d.
//
// earlier is nil, or a Model of the same Config, apart from its Threads. While the results that choose the
// shape are the same as its own, each further one costs O(N²).
func Fit(ctx context.Context, c Config, d Data, earlier *Model) (*Model, error) {
	if c.NoiseSD != nil && d.contradicts(*c.NoiseSD) {
		c.NoiseSD = nil
	}
	m, settled := &Model{config: c, points: d.Points, results: d.Results}, d.settled()
	var known *chol.Factor
	if earlier != nil && earlier.config.NoiseSD == c.NoiseSD && earlier.choice.of.equal(settled) {
		m.choice, known = earlier.choice, earlier.factor.Fork(common(earlier.points, d.Points))
	} else {
		var err error
		if m.choice, err = c.choose(ctx, settled); err != nil {
			return nil, err
		}
	}
	if err := m.condition(ctx, m.choice.theta, known); err != nil {
		return nil, err
	}
	return m, nil
}

// common returns how many points two lists share at their starts.
func common(a, b [][]float64) (n int) {
	for n < min(len(a), len(b)) && slices.Equal(a[n], b[n]) {
		n++
	}
	return n
}

func (c *Config) choose(ctx context.Context, d Data) (ch *choice, err error) {
	scale, values := c.normalise(d.Results)
	ch = &choice{of: d, scale: scale, likelihood: newLikelihood(c, scale, d.Points, values)}
	if ch.theta = ch.centre; scale.varied {
		ch.theta, err = ch.fit(ctx)
	}
	return ch, err
}

// condition completes m under the shape of θ. known is nil, or that shape's factor for the first few points.
func (m *Model) condition(ctx context.Context, theta []float64, known *chol.Factor) (err error) {
	c := &m.config
	var values []float64
	m.scale, values = c.normalise(m.results)
	m.shape = m.choice.shape(theta)
	m.noise = max(m.noise, m.floor())
	// The recent results may have widened the scale.
	shrink := max(m.choice.scale.unit/m.unit, 1e-30)
	m.knee, m.signal = m.knee*shrink, m.signal*shrink*shrink
	if known == nil {
		if known, err = c.newFactor(m.shape); err != nil {
			return err
		}
	}
	known.Threads = max(c.Threads, 1)
	if m.solution, err = c.solve(ctx, m.shape, known, m.points, values); err != nil {
		return err
	}
	if !m.varied && m.signal == 0 {
		// Equal values would make the error 0. They only show that it is small beside their size.
		m.variance = 1 / float64(max(len(values), 1))
	}
	centred := slices.Clone(m.values)
	floats.AddConst(-m.mean, centred)
	m.residual = m.factor.Mean(centred)
	if !c.Kind.warped() {
		m.reach = m.factor.Mean(slices.Repeat([]float64{1}, len(values)))
	}
	return nil
}

// floor returns the least noise. It does not follow the recent results, so that the factor can.
func (m *Model) floor() float64 { return noiseFloor(len(m.choice.of.Results)) }

// Bytes returns the memory held, which is none for nil.
func (m *Model) Bytes() int64 {
	if m == nil {
		return 0
	}
	total := m.factor.Bytes() + int64(len(m.points))*int64(32*m.config.Metric.Slots()+160)
	if m.noisier != m {
		total += m.noisier.Bytes()
	}
	return total
}

// Lengths returns the lengthscale of each axis. For one that has descriptors, it is that between two typical categories.
func (m *Model) Lengths() []float64 {
	axes := m.config.Metric
	lengths := slices.Clone(m.lengths[:len(axes)])
	for i, d := range axes.Described() {
		lengths[d] = 1 / math.Hypot(1/lengths[d], 1/m.lengths[len(axes)+i])
	}
	return lengths
}

// Noise returns the variance of the noise, as a fraction of the signal's.
func (m *Model) Noise() float64 { return m.noise }

// Mean returns the constant mean.
func (m *Model) Mean() float64 { return m.value(m.mean) }

// SD returns the standard deviation of the signal.
func (m *Model) SD() float64 { return m.unit * math.Sqrt(m.variance) }

// NoiseSD returns the standard deviation of the noise.
func (m *Model) NoiseSD() float64 { return m.SD() * math.Sqrt(m.noise) }

// Places returns the points of the Data, for reading.
func (m *Model) Places() [][]float64 { return m.points }
