package posterior

import (
	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
)

// SiteCount fixed points stand for a region in a mean: about a thousand, in whole tiles.
const SiteCount = 86 * vec.Lanes

// Sites are SiteCount points on the unit scale to take a mean over. They keep what a query has
// solved for them, so they serve one Posterior for one Epoch.
type Sites struct {
	units  [][]float64
	probes *chol.Probes
}

// NewSites returns the sites at some points.
func NewSites(units [][]float64) *Sites { return &Sites{units, chol.NewProbes(units)} }

// SiteBytesFor bounds the memory of Sites while n points are held.
func SiteBytesFor(n, dim int) int64 { return chol.ProbeBytesFor(SiteCount, n, dim) }

// Bytes returns the memory held, which is none for nil.
func (s *Sites) Bytes() int64 {
	if s == nil {
		return 0
	}
	return s.probes.Bytes()
}
