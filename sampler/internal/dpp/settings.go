package dpp

import (
	"cmp"

	"github.com/repel-dpp/repel/internal/defaults"
	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
)

// Settings are sampler.Settings, which documents the fields, less the goal.
// Selection and Engine must be ones that a caller may choose.
type Settings struct {
	Kernel         kernels.Kernel
	Noise          float64
	Selection      Selection
	BestOf, Sweeps int
	Engine         ledger.Engine
	Mixture        []Gaussian
	WSABI          bool
}

// Gaussian is sampler.Gaussian.
type Gaussian struct {
	Weight       float64
	Mean, Widths []float64
}

// resolve checks the settings that do not depend on the space, and fills in their defaults.
func (s *Settings) resolve() error {
	const maxEffort = 1_000_000
	switch {
	case s.Selection == Latin && (s.WSABI || len(s.Mixture) > 0):
		return field.Errorf("selection", "latin covers the space evenly, so it takes no quality")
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
