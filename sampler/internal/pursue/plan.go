package pursue

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A strategy is the planners of a goal.
type strategy struct {
	// turns are groups that take turns from one point to the next. The very first planner always has a plan, for the whole domain.
	turns [][]planner
	// urgent planners come before any turn.
	urgent []planner
}

// optimizing seeks the lowest of fits.Costs within the limits. Every other point looks anywhere for a clear gain.
// The rest close in on the incumbent or, once that leaves nothing to gain, on the best run of another basin.
var optimizing = strategy{
	turns:  [][]planner{{explore}, {exploit(0), exploit(1), exploit(2)}},
	urgent: []planner{confirm},
}

// learning seeks good predictions everywhere, by the fall in the mean variance over the domain's region.
var learning = strategy{turns: [][]planner{{learn}}}

// A planner fits models of some outcomes to choose points by, and plans the search. It returns nil if it has nothing to offer.
type planner func(ctx context.Context, b *design.Batch, outcomes []*fits.Cache) (*plan, error)

// A plan is one way to choose a batch's points.
type plan struct {
	*panel
	scope
	// score is the acquisition function under an outlook for each model.
	score func([]*surrogate.Outlook, *acquire.Apart) acquire.Score
	// onPending, if not nil, is told of each pending point.
	onPending func(context.Context, ledger.Point) error
	// done, if not nil, reports whether the plan needs no more points.
	done func() bool
	// worthwhile is the logarithm of the least score that is worth a run.
	worthwhile float64
	// unproven says that the incumbent is still pending. It may disappoint, so points near it are worth a run whatever their score.
	unproven bool
	// blur is the distance to keep from every point that is held.
	blur float64
	// clueless says that the results might as well be noise, so that the score deserves only every other point.
	clueless bool

	// anchors are places near which the score is likely to be high.
	anchors [][]float64
	// effort says how hard to search for the next point.
	effort func() search.Effort
	// screened says that the score near a place hardly depends on the points far from it.
	screened bool
	// bytes is the memory of the score's own.
	bytes int64
}

// A scope is where a plan may search, on the unit scale. The zero scope is the whole domain.
type scope struct {
	box    *region.Box   // nil for none
	closed []*region.Box // basins to keep out of
}

func (s *scope) holds(u []float64) bool {
	return (s.box == nil || s.box.Holds(u)) && !slices.ContainsFunc(s.closed, func(b *region.Box) bool { return b.Holds(u) })
}

// learn's score is not screened: from the nearest points alone, it would take the places beyond them for gaps.
func learn(ctx context.Context, b *design.Batch, outcomes []*fits.Cache) (*plan, error) {
	m, err := outcomes[0].Model(ctx, fits.UsualValues)
	if err != nil {
		return nil, err
	}
	const count = 43 * vec.Lanes // fixed points that stand for the region: about 500, in whole tiles
	r := b.Domain.Region
	probes := chol.NewProbes(r.Spread(count))
	p := &plan{panel: newPanel([]*fits.Model{m}), worthwhile: math.Inf(-1), bytes: chol.ProbeBytesFor(count, b.FinalLen, r.Metric.Slots())}
	p.score = func(outlooks []*surrogate.Outlook, _ *acquire.Apart) acquire.Score {
		return acquire.Of(func(ctx context.Context, points [][]float64) ([]float64, error) {
			return outlooks[0].Reductions(ctx, probes, points)
		})
	}
	// The score is dear, and so flat near the top that more work gives no better a design.
	p.effort = func() search.Effort { return search.Effort{Starts: 96, Steps: 3} }
	return p, nil
}
