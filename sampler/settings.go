package sampler

import (
	"cmp"

	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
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
	// Goal, once there are enough values, takes over from Selection, for which Latin is then the best
	// choice. It cannot be combined with
	// WSABI, nor with a kernel that has a matrix or a finite rank.
	Goal Goal
}

// resolve checks the settings that do not depend on the space, and fills in their defaults.
func (s *Settings) resolve() error {
	const maxEffort = 1_000_000
	switch {
	case !selectionNames.Has(s.Selection):
		return field.Errorf("selection", "unknown selection %v", s.Selection)
	case !engineNames.Has(s.Engine):
		return field.Errorf("engine", "unknown engine %v", s.Engine)
	case s.Engine > InverseCDF:
		return field.Errorf("engine", "%v is not a choice: it only marks how a point came about", s.Engine)
	case s.Selection == Latin && (s.WSABI || len(s.Mixture) > 0):
		return field.Errorf("selection", "latin covers the space evenly, so it takes no quality")
	case !goalNames.Has(s.Goal):
		return field.Errorf("goal", "unknown goal %v", s.Goal)
	case s.Goal != NoGoal && s.WSABI:
		return field.Errorf("goal", "cannot be combined with the WSABI quality")
	case s.Goal != NoGoal && !s.fittable():
		return field.Errorf("goal", "cannot be combined with a kernel that has a matrix or a finite rank")
	case s.BestOf < 0 || s.BestOf > maxEffort:
		return field.Errorf("best_of", "must be between 0 and %d, got %d", maxEffort, s.BestOf)
	case s.Sweeps < 0 || s.Sweeps > maxEffort:
		return field.Errorf("sweeps", "must be between 0 and %d, got %d", maxEffort, s.Sweeps)
	case s.WSABI && len(s.Mixture) > 0:
		return field.Errorf("wsabi", "cannot be combined with a mixture")
	}
	s.BestOf, s.Sweeps = cmp.Or(s.BestOf, defaults.BestOf), cmp.Or(s.Sweeps, defaults.Sweeps)
	return nil
}

// Gaussian is one component of a mixture, with independent coordinates. Entries for
// categorical and constant parameters are ignored. A mean of NaN, for a parameter that has a condition, means no preference.
type Gaussian struct {
	Weight float64   // its share of the mixture, relative to the others
	Mean   []float64 // in the parameters' own units
	Widths []float64 // standard deviations as fractions of a range: one, or one per parameter
}

// Engine is a way to draw a point. All engines that Settings may name follow the same law.
type Engine int

// The engines. Their text forms are "auto", "thinning", "inverse-cdf", "surrogate", "annealing" and "markov-chain".
const (
	// Auto picks the cheaper engine for each point, by a rule that reads no clock.
	Auto Engine = iota
	// Thinning accepts or rejects proposals. It serves every space.
	Thinning
	// InverseCDF inverts one coordinate's distribution after another. It needs a
	// kernel that factorises, continuous parameters, no constraints and no quality.
	InverseCDF
	// Surrogate marks a point that was chosen for a Goal. It is not a setting.
	Surrogate
	// Annealing marks a point of a Latin batch. It is not a setting.
	Annealing
	// MarkovChain marks a point that was thinned from the proposals of a Markov chain, and so follows
	// the law closely but not exactly. It is not a setting.
	MarkovChain
)

var engineNames = enum.Names[Engine]{"auto", "thinning", "inverse-cdf", "surrogate", "annealing", "markov-chain"}

func (e Engine) String() string { return engineNames.Name(e) }

// MarshalText returns what String does.
func (e Engine) MarshalText() ([]byte, error) { return []byte(e.String()), nil }

// UnmarshalText is the inverse of String.
func (e *Engine) UnmarshalText(text []byte) error { return engineNames.Parse(e, text) }
