package dpp

import (
	"cmp"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strconv"

	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// The noise floor keeps K + sI positive definite in float64.
const minNoise, maxNoise = 1e-12, 1e12

// A Law is Settings that have been checked against a space, with the defaults filled in.
type Law struct {
	// Here Noise is s, a fraction of the signal variance, and bumps stands for Mixture.
	// Kernel.Lengthscales stays empty for the default.
	Settings
	region       *region.Region
	selector     *selector
	bumps        proposal.Mixture
	lengthFactor float64 // multiplies the default lengthscale

	needs         posterior.Needs // what every draw uses of the posterior
	notInvertible string          // why the inverse-CDF engine cannot draw, or empty if it can
}

// NewLaw checks settings against a region. Its errors name their fields.
func NewLaw(r *region.Region, set Settings) (*Law, error) {
	if err := set.resolve(); err != nil {
		return nil, err
	}
	l := &Law{Settings: set, region: r, selector: &selectors[set.Selection]}
	l.Mixture = nil
	for i, g := range set.Mixture {
		bump, err := newBump(r, g)
		if err != nil {
			return nil, field.In(err, "mixture[%d]", i)
		}
		l.bumps = append(l.bumps, bump)
	}
	if err := l.setKernel(set.Kernel); err != nil {
		return nil, field.In(err, "kernel")
	}
	ratio := set.Noise / l.Kernel.Variance
	if !(ratio >= 0 && ratio <= maxNoise) {
		return nil, field.Errorf("noise", "must be between 0 and %g times the signal variance, got %v", maxNoise, set.Noise)
	}
	// Scaling both variances alike changes the last digits of their ratio. Rounding it to 14 digits
	// keeps that from changing the points.
	l.Noise, _ = strconv.ParseFloat(strconv.FormatFloat(max(ratio, minNoise), 'e', 13, 64), 64)

	l.needs = l.selector.needs
	switch {
	case l.Engine == ledger.InverseCDF && l.notInvertible != "":
		return nil, field.Errorf("engine", "inverse-cdf %s", l.notInvertible)
	case l.Engine == ledger.Thinning && l.Kernel.Family.FiniteRank():
		return nil, field.Errorf("engine", "a %v kernel is drawn by inverse-cdf only", l.Kernel.Family)
	case l.Engine == ledger.InverseCDF:
		l.needs |= posterior.NeedClosedForm
	}
	return l, nil
}

// setKernel checks k, and fills in all its defaults except the lengthscale.
func (l *Law) setKernel(k kernels.Kernel) error {
	if err := k.Validate(l.region.Parameters()); err != nil {
		return err
	}
	k.Lengthscales, k.Matrix = slices.Clone(k.Lengthscales), slices.Clone(k.Matrix)
	k.Variance, l.lengthFactor = cmp.Or(k.Variance, defaults.Variance), 1
	if k.Family == kernels.Default && len(k.Matrix) == 0 {
		k.Family, l.lengthFactor = l.selector.family, cmp.Or(l.selector.lengthFactor, 1)
	}
	k.Family = cmp.Or(k.Family, kernels.SE)
	if k.Family == kernels.Nystrom || k.Family == kernels.Fourier {
		k.Base = cmp.Or(k.Base, kernels.SE)
	}
	l.Kernel = k
	l.notInvertible = l.whyNotInvertible()
	switch {
	case len(k.Matrix) > 0 && slices.ContainsFunc(l.region.Axes, func(a region.Axis) bool { return a.Categorical }):
		return field.Errorf("matrix", "cannot be used with categorical parameters")
	case k.Family.FiniteRank() && l.notInvertible != "":
		return field.Errorf("family", "%v %s", k.Family, l.notInvertible)
	}
	trial, err := l.newPosterior(l.gridSize(0), nil)
	if err == nil && k.Family == kernels.Polynomial && k.Rank != 0 && k.Rank != trial.Rank() {
		return field.Errorf("rank", "follows from the degree, and is %d here", trial.Rank())
	}
	return err
}

func (l *Law) newPosterior(gridSize int, host *posterior.Host) (posterior.Posterior, error) {
	return posterior.New(posterior.Config{Region: l.region, Kernel: l.axisKernel(gridSize), Noise: l.Noise, Host: host})
}

func newBump(r *region.Region, g Gaussian) (proposal.Bump, error) {
	var b proposal.Bump
	if !field.Finite(g.Weight) || g.Weight <= 0 {
		return b, field.Errorf("weight", "must be finite and positive, got %v", g.Weight)
	}
	if len(g.Widths) != 1 && len(g.Widths) != r.Parameters() {
		return b, field.Errorf("widths", "need 1 or %d (one per parameter), got %d", r.Parameters(), len(g.Widths))
	}
	if len(g.Mean) != r.Parameters() {
		return b, field.Errorf("mean", "need %d values (one per parameter), got %d", r.Parameters(), len(g.Mean))
	}
	b.LogPeak, b.Mean, b.Sharpness = math.Log(g.Weight), make([]float64, len(r.Axes)), make([]float64, len(r.Axes))
	for d, a := range r.Axes {
		if a.Categorical {
			continue
		}
		width := g.Widths[a.Index%len(g.Widths)]
		if !(width >= 1e-6 && width <= 1e9) {
			return b, field.Errorf("widths", "must be between 1e-6 and 1e9, got %v", width)
		}
		if a.Conditional() && math.IsNaN(g.Mean[a.Index]) {
			b.LogPeak += math.Log(math.Sqrt(2 * math.Pi)) // which the Gaussians' factors leave out
			continue
		}
		if err := a.Check("mean", g.Mean[a.Index]); err != nil {
			return b, err
		}
		b.Mean[d], b.Sharpness[d] = a.Unit(g.Mean[a.Index]), 1/width
		b.LogPeak -= math.Log(width)
	}
	b.AllowFor(r)
	return b, nil
}

// sameCovariance reports whether a posterior under l also serves the other law.
func (l *Law) sameCovariance(other *Law) bool {
	return l.Noise == other.Noise && reflect.DeepEqual(l.Kernel, other.Kernel) &&
		slices.Equal(l.lengthscales(l.gridSize(0)), other.lengthscales(other.gridSize(0)))
}

// WhyNoClosedForm says why the integrals of the kernel over the space have no closed form, if so.
func (l *Law) WhyNoClosedForm() string {
	r := l.region
	switch {
	case len(l.Kernel.Matrix) > 0:
		return "needs a kernel that factorises, and one with a matrix does not"
	case !l.Kernel.Family.FiniteRank() && !l.Kernel.Family.Factorises(len(r.Axes)):
		return fmt.Sprintf("needs a kernel that factorises, such as se or product-%v", l.Kernel.Family)
	}
	return l.WhyNoCube()
}

// WhyNoCube says why the space is not the whole of a cube on the unit scale, if so.
func (l *Law) WhyNoCube() string {
	r := l.region
	switch {
	case len(r.Axes) == 0:
		return "needs a parameter that is not constant"
	case r.Constrained():
		return "needs a space without constraints or conditions"
	case slices.ContainsFunc(r.Axes, func(a region.Axis) bool { return a.Discrete() }):
		return "needs continuous parameters"
	}
	return ""
}

// whyNotInvertible says why the inverse-CDF engine cannot draw, if so.
func (l *Law) whyNotInvertible() string {
	if l.WSABI || len(l.bumps) > 0 {
		return "takes no quality"
	}
	return l.WhyNoClosedForm()
}

// Fittable reports whether a kernel has a shape that a surrogate can share: no matrix, and no finite rank.
func Fittable(k kernels.Kernel) bool { return len(k.Matrix) == 0 && !k.Family.FiniteRank() }

// GivenLengths returns the caller's lengthscale for each axis, or nil if there are none.
func (l *Law) GivenLengths() []float64 { return l.axisKernel(0).Lengthscales }

// Splits reports whether a batch is the same when it is drawn in parts.
func (l *Law) Splits() bool { return !l.selector.whole }

// Determinantal reports whether a full batch of a projection kernel follows the determinantal law.
func (l *Law) Determinantal() bool { return l.selector.determinantal }

// Noiseless reports whether the noise is too small to keep Z from saturating.
func (l *Law) Noiseless() bool { return l.Noise <= saturatedBelow }

// Prior returns the caller's belief about good regions, which may be empty.
func (l *Law) Prior() proposal.Mixture { return l.bumps }
