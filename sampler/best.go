package sampler

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/pursue"
)

// A Recommendation is a run to trust.
type Recommendation struct {
	// Point is the run, with its own results.
	Point Point
	// Mean is the expected result of another run at that point, and Error the standard deviation of that result, noise
	// included, both in the results' units. With Outcomes they are NaN.
	Mean, Error float64
	// Means and Errors are those of each outcome that has results, by name.
	Means, Errors map[string]float64
	// Chance is that of another run there meeting all the limits, or nil if there are none.
	Chance *float64
	// MissesLimits says that no run meets the limits, and that this one comes nearest.
	MissesLimits bool
}

// BestOptions narrow the runs among which Best chooses.
type BestOptions struct {
	// Lower and Upper, one value per parameter, count only the runs within a box.
	Lower, Upper []float64
}

// Best returns the runs to trust, as the goal's models rank them. Under noise those need not be the runs of the best
// results. Only runs that a draw could have chosen count: those within the space, its constraints and any box
// of opts, which may be nil. They must have a result for every objective, and meet the limits.
//
// That is one run for one objective; the Pareto front for several, from the best in the first; and for limits alone all
// such runs, from the surest. If no run meets the limits, it is the nearest. It is none if no run has the results to tell by.
//
// Best returns ErrUnsupported if there is neither an objective nor a limit.
func (s *Sampler) Best(ctx context.Context, opts *BestOptions) ([]Recommendation, error) {
	if err := s.ready(ctx); err != nil {
		return nil, err
	}
	judged := s.judged()
	if len(judged) == 0 {
		return nil, fmt.Errorf("%w: no run is the best without a goal to minimize or to maximize, a target or a limit", ErrUnsupported)
	}
	opts = cmp.Or(opts, &BestOptions{})
	d, err := s.whole.Within(design.Limits{Lower: opts.Lower, Upper: opts.Upper})
	if err != nil {
		return nil, err
	}
	runs, err := pursue.Trusted(ctx, d, judged)
	if len(runs) == 0 {
		return nil, err
	}
	best, err := s.recommend(ctx, runs)
	slices.SortStableFunc(best, s.compareBest)
	return best, err
}

// judged returns the outcomes that make one run better than another.
func (s *Sampler) judged() []*fits.Cache {
	return s.fits.That(func(o *fits.Outcome) bool { return o.Objective() || o.Limited() })
}

// recommend says what to expect of another run at each of some points.
func (s *Sampler) recommend(ctx context.Context, runs []ledger.Point) ([]Recommendation, error) {
	predictions, chances, err := s.predictEach(ctx, s.region.Units(ledger.Coordinates(runs)))
	if err != nil {
		return nil, err
	}
	best := make([]Recommendation, len(runs))
	for i, run := range runs {
		r := &best[i]
		*r = Recommendation{Point: s.Points(run.ID-1, 1)[0], Mean: predictions[0].Means[i], Error: predictions[0].Errors[i]}
		if len(s.outcomes) == 0 {
			continue
		}
		r.Mean, r.Error, r.Means, r.Errors = math.NaN(), math.NaN(), map[string]float64{}, map[string]float64{}
		for _, p := range predictions {
			if !math.IsNaN(p.Means[i]) {
				r.Means[p.Name], r.Errors[p.Name] = p.Means[i], p.Errors[i]
			}
		}
		if chances != nil {
			r.Chance, r.MissesLimits = &chances[i], !s.fits.Meets(&run)
		}
	}
	return best, nil
}

// compareBest orders several Recommendations by their result for the first objective or, if there is none, by their Chance.
func (s *Sampler) compareBest(a, b Recommendation) int {
	for _, name := range s.outcomes {
		if o := s.fits.Of(name); o.Objective() {
			return cmp.Compare(o.Cost(a.Point.Results[name]), o.Cost(b.Point.Results[name]))
		}
	}
	return cmp.Compare(*b.Chance, *a.Chance)
}
