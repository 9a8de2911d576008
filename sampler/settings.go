package sampler

import (
	"cmp"

	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

// Settings say how a Sampler draws. The zero value is a good default.
type Settings struct {
	// Kernel is the covariance function. Without a family it is SE, or Matern52
	// under MinError. Without a lengthscale, one is chosen that shrinks as points
	// are added.
	Kernel kernels.Kernel
	// Noise is the variance of the observation noise, in the units of
	// Kernel.Variance. At least 1e-12 of Kernel.Variance is used.
	Noise     float64
	Selection Selection
	// BestOf is the number of draws among which MaxVariance and MinError choose
	// each point. 0 means 64. Where draws are dear, they take fewer or rougher ones.
	BestOf int
	// Sweeps is how many times Joint redraws each point of a batch. 0 means the default.
	Sweeps int
	Engine Engine
	// Mixture, if not empty, multiplies the density by a prior belief about good regions.
	Mixture []Gaussian
	// WSABI multiplies the density by the squared posterior mean of the square root
	// of the reported values (WSABI-L), once one of them is positive.
	WSABI bool
	// Goal, once there are enough values, takes over from Selection, for which Latin is then the best choice.
	// It cannot be combined with WSABI, nor with a kernel that has a matrix or a finite rank.
	Goal Goal
	// NoiseSD, if not nil, is the standard deviation of a result about the function, in the results' units. The surrogate
	// then takes that in place of fitting it, unless repeated runs contradict it. 0 says that the results are exact.
	// Unlike Noise, it has no say in how points are spaced.
	NoiseSD *float64
	// Replicates lets a Goal run a point again where that is worth most. A finite space is then never exhausted.
	Replicates bool
	// Outcomes name what each run measures, if that is more than one unnamed value, and take the place of Goal and NoiseSD.
	// There may be 32, of which 8 are objectives. An Update must keep those that have results.
	Outcomes []Outcome
	// ValueName is the outcome to which the values so far belong, when an Update first gives Outcomes. The default is "value".
	ValueName string
}

// lawIn is law, once the outcomes have been checked too.
func (s *Settings) lawIn(parameters []space.Parameter, r *region.Region) (*dpp.Law, error) {
	l, err := s.law(r)
	return l, cmp.Or(s.checkOutcomes(list.Map(parameters, func(p space.Parameter) string { return p.Name })), err)
}

// law checks the settings against a space, and returns what they say of the paper's sampler.
func (s *Settings) law(r *region.Region) (*dpp.Law, error) {
	switch {
	case !selectionNames.Has(s.Selection):
		return nil, field.Errorf("selection", "unknown selection %v", s.Selection)
	case !engineNames.Has(s.Engine):
		return nil, field.Errorf("engine", "unknown engine %v", s.Engine)
	case s.Engine > InverseCDF:
		return nil, field.Errorf("engine", "%v is not a choice: it only marks how a point came about", s.Engine)
	case !goalNames.Has(s.Goal):
		return nil, field.Errorf("goal", "unknown goal %v", s.Goal)
	case s.Goal != NoGoal && s.WSABI:
		return nil, field.Errorf("goal", "cannot be combined with the WSABI quality")
	case s.Goal != NoGoal && !dpp.Fittable(s.Kernel):
		return nil, field.Errorf("goal", "cannot be combined with a kernel that has a matrix or a finite rank")
	case s.Replicates && s.count((*fits.Outcome).Wanted) == 0:
		return nil, field.Errorf("replicates", "needs a goal, which says what a repeat is worth")
	case s.NoiseSD != nil && (!field.Finite(*s.NoiseSD) || *s.NoiseSD < 0):
		return nil, field.Errorf("noise_sd", "must be finite and not negative, got %v", *s.NoiseSD)
	case s.NoiseSD != nil && !learns(s.Goal, s.Kernel):
		return nil, field.Errorf("noise_sd", "has no effect without a goal if the kernel has lengthscales, a matrix or a finite rank: give its variance as noise")
	}
	return dpp.NewLaw(r, dpp.Settings{
		Kernel: s.Kernel, Noise: s.Noise, Selection: dpp.Selection(s.Selection), BestOf: s.BestOf, Sweeps: s.Sweeps, Engine: ledger.Engine(s.Engine),
		Mixture: list.Map(s.Mixture, func(g Gaussian) dpp.Gaussian { return dpp.Gaussian(g) }), WSABI: s.WSABI,
	})
}

// Gaussian is one component of a mixture, with independent coordinates. Entries for
// categorical and constant parameters are ignored. A mean of NaN, for a parameter that has a condition, means no preference.
type Gaussian struct {
	Weight float64   // its share of the mixture, relative to the others
	Mean   []float64 // in the parameters' own units
	Widths []float64 // standard deviations as fractions of a range: one, or one per parameter
}

// Selection says what a draw is.
type Selection int

// The selections. Their text forms are "sample", "joint", "max-variance", "min-error" and "latin".
const (
	// Sample draws one point after another, with density proportional to V.
	Sample = Selection(dpp.Sample)
	// Joint draws a batch with density proportional to the determinant of its
	// posterior covariance. It uses Gibbs sweeps, so it is exact only in the limit.
	Joint = Selection(dpp.Joint)
	// MaxVariance takes, of BestOf draws, the one of highest density.
	MaxVariance = Selection(dpp.MaxVariance)
	// MinError takes, of BestOf draws, the one that lowers the mean of V most, over the draw's own box or
	// candidates and under its weights and quality.
	MinError = Selection(dpp.MinError)
	// Latin arranges a batch as a Latin hypercube that is well spread, and that completes the points held
	// as far as they allow. It follows no law, takes no quality, and owes nothing to the kernel.
	Latin = Selection(dpp.Latin)
)

var selectionNames = enum.Names[Selection](dpp.SelectionNames)

func (s Selection) String() string { return selectionNames.Name(s) }

// MarshalText returns what String does.
func (s Selection) MarshalText() ([]byte, error) { return []byte(s.String()), nil }

// UnmarshalText is the inverse of String.
func (s *Selection) UnmarshalText(text []byte) error { return selectionNames.Parse(s, text) }

// Engine is a way to draw a point. All engines that Settings may name follow the same law.
type Engine int

// The engines. Their text forms are "auto", "thinning", "inverse-cdf", "surrogate", "annealing" and "markov-chain".
const (
	// Auto picks the cheaper engine for each point, by a rule that reads no clock.
	Auto = Engine(ledger.Auto)
	// Thinning accepts or rejects proposals. It serves every space.
	Thinning = Engine(ledger.Thinning)
	// InverseCDF inverts one coordinate's distribution after another. It needs a
	// kernel that factorises, continuous parameters, no constraints and no quality.
	InverseCDF = Engine(ledger.InverseCDF)
	// Surrogate marks a point that was chosen for a Goal. It is not a setting.
	Surrogate = Engine(ledger.Surrogate)
	// Annealing marks a point of a Latin batch. It is not a setting.
	Annealing = Engine(ledger.Annealing)
	// MarkovChain marks a point that was thinned from the proposals of a Markov chain, and so follows
	// the law closely but not exactly. It is not a setting.
	MarkovChain = Engine(ledger.MarkovChain)
)

var engineNames = enum.Names[Engine]{"auto", "thinning", "inverse-cdf", "surrogate", "annealing", "markov-chain"}

func (e Engine) String() string { return engineNames.Name(e) }

// MarshalText returns what String does.
func (e Engine) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText is the inverse of String.
func (e *Engine) UnmarshalText(text []byte) error { return engineNames.Parse(e, text) }
