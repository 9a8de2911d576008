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
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// An Objective fits the model that a batch is chosen by, and plans the search.
type Objective func(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error)

// A plan is all that is particular to one objective.
type plan struct {
	model   *surrogate.Model
	outlook *surrogate.Outlook // given the points so far
	// score is the acquisition function under an outlook.
	score func(*surrogate.Outlook) acquire.Score
	// worthwhile is the logarithm of the least score that is worth a run.
	worthwhile float64
	// anchors are places near which the score is likely to be high.
	anchors [][]float64
	// effort says how hard to search for the next point.
	effort func() search.Effort
	// local says that the score near a place hardly depends on the points far from it.
	local bool
	// bytes is the memory of the score's own.
	bytes int64
}

// Optimize seeks the best of fits.Costs or fits.Gains, by expected improvement.
func Optimize(of fits.Subject) Objective {
	return func(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error) {
		m, err := models.Model(ctx, of)
		if err != nil {
			return nil, err
		}
		p := &plan{model: m, outlook: m.Outlook(), worthwhile: math.Log(m.LeastDoubt()), local: true}
		p.score = func(o *surrogate.Outlook) acquire.Score {
			// A gain must be one that would show. Without that margin, a batch piles up on the incumbent.
			return acquire.Improvement(o, slices.Min(o.Expected())-m.Resolution())
		}
		p.effort = func() search.Effort {
			// A score costs the square of the number of points, so beyond manyPoints there are fewer starts.
			const starts, manyPoints = 768, 500
			return search.Effort{Starts: min(max(starts*manyPoints/b.Points.Len(), starts/4), starts), Steps: 8}
		}
		const anchors = 4 // more than the incumbent, in case another basin is deeper
		valued, ranking := b.Points.That(ledger.HasValue), list.Ranked(p.outlook.Expected())
		p.anchors = b.Domain.Region.Units(ledger.Coordinates(list.At(valued, ranking[:min(anchors, len(ranking))])))
		return p, nil
	}
}

// Learn seeks good predictions everywhere, by the fall in the mean variance over the domain's region.
//
// Its score is not local: from the nearest points alone, it would take the places beyond them for gaps.
func Learn() Objective {
	return func(ctx context.Context, b *design.Batch, models *fits.Cache) (*plan, error) {
		m, err := models.Model(ctx, fits.UsualValues)
		if err != nil {
			return nil, err
		}
		const count = 43 * vec.Lanes // fixed points that stand for the region: about 500, in whole tiles
		r := b.Domain.Region
		probes := chol.NewProbes(r.Spread(count))
		p := &plan{model: m, outlook: m.Outlook(), worthwhile: math.Inf(-1), bytes: chol.ProbeBytesFor(count, b.FinalLen, len(r.Axes))}
		p.score = func(o *surrogate.Outlook) acquire.Score {
			return acquire.Of(func(ctx context.Context, points [][]float64) ([]float64, error) {
				return o.Reductions(ctx, probes, points)
			})
		}
		// The score is dear, and so flat near the top that more work gives no better a design.
		p.effort = func() search.Effort { return search.Effort{Starts: 96, Steps: 3} }
		return p, nil
	}
}
