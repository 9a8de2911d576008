package sampler

import (
	"cmp"
	"fmt"
	"math"
	"math/bits"
	"reflect"
	"slices"
	"strconv"
	"sync"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

const (
	// The noise floor keeps K + sI positive definite in float64.
	minNoise, maxNoise = 1e-12, 1e12

	defaultBestOf = 64
	defaultSweeps = 8
	maxEffort     = 1_000_000 // for either
)

// A law is Settings that have been checked against a space, with the defaults filled in.
type law struct {
	region     *region.Region
	kernel     kernels.Kernel // Lengthscales stays empty for the default
	stretch    float64        // of the default lengthscale
	noise      float64        // s
	selection  Selection
	bestOf     int
	sweeps     int
	engine     Engine
	mixture    proposal.Mixture
	wsabi      bool
	invertible bool // by the inverse-CDF engine

	// For a kernel of finite rank. The features may take seconds, so they wait until needed.
	rank               int
	features           func() (*lowrank.Features, error)
	approximationError func() (float64, bool)
}

func newLaw(r *region.Region, set Settings) (*law, error) {
	switch {
	case !selectionNames.Has(set.Selection):
		return nil, field.Errorf("selection", "unknown selection %v", set.Selection)
	case !engineNames.Has(set.Engine):
		return nil, field.Errorf("engine", "unknown engine %v", set.Engine)
	case set.BestOf < 0 || set.BestOf > maxEffort:
		return nil, field.Errorf("best_of", "must be between 0 and %d, got %d", maxEffort, set.BestOf)
	case set.Sweeps < 0 || set.Sweeps > maxEffort:
		return nil, field.Errorf("sweeps", "must be between 0 and %d, got %d", maxEffort, set.Sweeps)
	case set.WSABI && len(set.Mixture) > 0:
		return nil, field.Errorf("wsabi", "cannot be combined with a mixture")
	}
	l := &law{
		region: r, stretch: 1, selection: set.Selection, engine: set.Engine, wsabi: set.WSABI,
		bestOf: cmp.Or(set.BestOf, defaultBestOf), sweeps: cmp.Or(set.Sweeps, defaultSweeps),
	}
	for i, g := range set.Mixture {
		bump, err := newBump(r, g)
		if err != nil {
			return nil, field.In(err, "mixture[%d]", i)
		}
		l.mixture = append(l.mixture, bump)
	}
	if err := l.setKernel(set.Kernel); err != nil {
		return nil, field.In(err, "kernel")
	}
	ratio := set.Noise / l.kernel.Variance
	if !(ratio >= 0 && ratio <= maxNoise) {
		return nil, field.Errorf("noise", "must be between 0 and %g times the signal variance, got %v", maxNoise, set.Noise)
	}
	// Dropping the last digits makes the points independent of the scale of the variances.
	l.noise, _ = strconv.ParseFloat(strconv.FormatFloat(max(ratio, minNoise), 'e', 13, 64), 64)

	why := l.whyNotInvertible()
	switch l.invertible = why == ""; {
	case l.engine == InverseCDF && why != "":
		return nil, field.Errorf("engine", "inverse-cdf %s", why)
	case l.engine == Thinning && l.features != nil:
		return nil, field.Errorf("engine", "a %v kernel is drawn by inverse-cdf only", l.kernel.Family)
	}
	return l, nil
}

func (l *law) setKernel(k kernels.Kernel) (err error) {
	if err := k.Validate(l.region.Parameters()); err != nil {
		return err
	}
	k.Lengthscales, k.Matrix, k.Variance = slices.Clone(k.Lengthscales), slices.Clone(k.Matrix), cmp.Or(k.Variance, 1)
	if k.Family == kernels.Default && l.selection == MinError && len(k.Matrix) == 0 {
		k.Family, l.stretch = kernels.Matern52, 3
	}
	k.Family = cmp.Or(k.Family, kernels.SE)
	if k.Family == kernels.Nystrom || k.Family == kernels.Fourier {
		k.Base = cmp.Or(k.Base, kernels.SE)
	}
	l.kernel = k
	switch {
	case len(k.Matrix) > 0 && slices.Contains(l.categorical(), true):
		return field.Errorf("matrix", "cannot be used with categorical parameters")
	case !k.Family.FiniteRank():
		_, err = stationary.New(l.unitKernel(l.horizon(0)), l.categorical())
		return err
	}
	if why := l.whyNotInvertible(); why != "" {
		return field.Errorf("family", "%v %s", k.Family, why)
	}
	unit, dim := l.unitKernel(l.horizon(0)), len(l.region.Axes)
	if l.rank, err = lowrank.Rank(unit, dim); err != nil {
		return err
	}
	if k.Rank != 0 && k.Family == kernels.Polynomial && k.Rank != l.rank {
		return field.Errorf("rank", "follows from the degree, and is %d here", l.rank)
	}
	l.features = sync.OnceValues(func() (*lowrank.Features, error) { return lowrank.NewFeatures(unit, dim) })
	l.approximationError = sync.OnceValues(func() (float64, bool) {
		f, err := l.features()
		if err != nil {
			return 0, false // every draw reports it
		}
		return f.ApproximationError(), true
	})
	return nil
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
	mean := r.NewPoint()
	b.LogPeak, b.Sharpness = math.Log(g.Weight), make([]float64, len(r.Axes))
	for d, a := range r.Axes {
		if a.Categorical {
			continue
		}
		width := g.Widths[a.Index%len(g.Widths)]
		if !(width >= 1e-6 && width <= 1e9) {
			return b, field.Errorf("widths", "must be between 1e-6 and 1e9, got %v", width)
		}
		mean[a.Index], b.Sharpness[d] = g.Mean[a.Index], 1/width
		b.LogPeak -= math.Log(width)
	}
	if err := r.Check("mean", mean); err != nil {
		return b, err
	}
	b.Mean = r.Unit(nil, mean)
	return b, nil
}

func (l *law) categorical() []bool {
	flags := make([]bool, len(l.region.Axes))
	for d, a := range l.region.Axes {
		flags[d] = a.Categorical
	}
	return flags
}

func (l *law) sameCovariance(other *law) bool {
	return l.noise == other.noise && l.stretch == other.stretch && reflect.DeepEqual(l.kernel, other.kernel)
}

// whyNoClosedForm says why the integrals of the kernel over the space have no closed form, if so.
func (l *law) whyNoClosedForm() string {
	r := l.region
	switch {
	case len(l.kernel.Matrix) > 0:
		return "needs a kernel that factorises, and one with a matrix does not"
	case !l.kernel.Family.FiniteRank() && !l.kernel.Family.Factorises(len(r.Axes)):
		return fmt.Sprintf("needs a kernel that factorises, such as se or product-%v", l.kernel.Family)
	case len(r.Axes) == 0:
		return "needs a parameter that is not constant"
	case r.Constrained():
		return "needs a space without constraints"
	case slices.ContainsFunc(r.Axes, func(a region.Axis) bool { return a.Discrete() }):
		return "needs continuous parameters"
	}
	return ""
}

// whyNotInvertible says why the inverse-CDF engine cannot draw, if so.
func (l *law) whyNotInvertible() string {
	if l.wsabi || len(l.mixture) > 0 {
		return "takes no quality"
	}
	return l.whyNoClosedForm()
}

// horizon returns the number of points that the default lengthscale suits while n are held:
// the next power of two, from 16. It is 0 if the lengthscale is not the default.
func (l *law) horizon(n int) int {
	k := &l.kernel
	if len(k.Lengthscales) > 0 || len(k.Matrix) > 0 || k.Family == kernels.Polynomial {
		return 0
	}
	if k.Family.FiniteRank() {
		n = k.Rank / 8 // the features could not follow a lengthscale that shrinks
	}
	return max(16, 1<<bits.Len(uint(n)))
}

// lengthscales returns one for each parameter, or none if the kernel has none.
func (l *law) lengthscales(horizon int) []float64 {
	given := l.kernel.Lengthscales
	if horizon > 0 {
		spacing, dim := l.region.Spacing(horizon)
		given = []float64{max(l.stretch*0.6*math.Sqrt(float64(dim)/2)*spacing, 1e-9)}
	}
	if len(given) == 1 {
		return slices.Repeat(given, l.region.Parameters())
	}
	return slices.Clone(given)
}

// unitKernel returns the kernel over the parameters that are not constant.
func (l *law) unitKernel(horizon int) kernels.Kernel {
	k, all := l.kernel, l.lengthscales(horizon)
	k.Lengthscales, k.Matrix = nil, nil
	for _, a := range l.region.Axes {
		if len(all) > 0 {
			k.Lengthscales = append(k.Lengthscales, all[a.Index])
		} else if len(l.kernel.Matrix) > 0 {
			for _, b := range l.region.Axes {
				k.Matrix = append(k.Matrix, l.kernel.Matrix[a.Index*l.region.Parameters()+b.Index])
			}
		}
	}
	return k
}
