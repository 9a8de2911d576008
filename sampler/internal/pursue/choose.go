package pursue

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// An aim is what one search is for. The zero aim is the objective's score on safe ground.
type aim struct {
	risky   bool // rule out no place for fear of failure
	explore bool // score by V, the variance that spaces points
}

// best returns the next point.
func (p *pursuit) best(ctx context.Context) (ledger.Point, error) {
	var a aim
	chosen, err := p.highest(ctx, a)
	if err == nil && p.safety != nil && p.safety.RulesOut(p.region.Unit(nil, chosen.Coordinates)) {
		a.risky = true // the caller's box or candidates leave no choice
		chosen, err = p.highest(ctx, a)
	}
	if err != nil {
		return chosen, err
	}
	scores, err := p.score(p.outlook)(ctx, [][]float64{p.region.Unit(nil, chosen.Coordinates)})
	if err != nil || scores[0] >= p.worthwhile {
		return chosen, err
	}
	// The best score would be a near repeat. The model may have missed something, so fill the largest gap instead.
	a.explore = true
	return p.highest(ctx, a)
}

// highest returns the point of the highest score that it finds.
func (p *pursuit) highest(ctx context.Context, a aim) (ledger.Point, error) {
	if d := p.batch.Domain; d.Short() {
		i, err := p.bestListed(ctx, a)
		if err != nil {
			return ledger.Point{}, err
		}
		return p.goal.Spacer.WithVariance(ctx, d.Listed(i, ledger.Surrogate))
	}
	x, err := p.search(ctx, a).Best()
	switch {
	case err != nil:
		return ledger.Point{}, err
	case x == nil: // the search has missed the region's last free points
		return p.goal.Spacer.Sample(ctx)
	}
	return p.goal.Spacer.WithVariance(ctx, ledger.Point{Coordinates: x, Engine: ledger.Surrogate, Candidate: -1})
}

// search returns the search for the next point. A score costs the square of the number of points held. So where
// those are many, one set of starts serves several points, and a climb heeds only the points near its start.
func (p *pursuit) search(ctx context.Context, a aim) *search.Search {
	if s := p.searches[a]; s != nil {
		return s
	}
	s := &search.Search{Region: p.region, Anchors: p.anchors, Effort: p.effort(), Source: p.batch.Random.Next()}
	s.Score = func(points [][]float64) ([]float64, error) { return p.logScores(ctx, a, p.outlook, points) }
	if !p.local || p.batch.Points.Len() <= 3*surrogate.NearCount/2 { // too few to be worth a second factor
		return s
	}
	p.searches[a] = s
	if a.explore {
		s.Anchors, s.Steps = nil, 1 // V has no cheaper form, and any large gap will do
		return s
	}
	s.Near = func(x []float64) (search.Score, error) {
		near, err := p.outlook.Near(ctx, p.region.Unit(nil, x))
		return func(points [][]float64) ([]float64, error) { return p.logScores(ctx, a, near, points) }, err
	}
	return s
}

// bestListed returns the index of the best point in the domain's list. It scores no more at a time than a search would.
//
// A score falls as the batch grows, or under Learn hardly rises. So a point is scored again only if its last score could win.
func (p *pursuit) bestListed(ctx context.Context, a aim) (int, error) {
	d := p.batch.Domain
	if p.ceilings[a] == nil {
		p.ceilings[a] = slices.Repeat([]float64{math.Inf(1)}, len(d.List))
	}
	best, err := search.Highest(p.ceilings[a], p.effort().Starts, func(indices []int) ([]float64, error) {
		scores, err := p.logScores(ctx, a, p.outlook, list.At(d.List, indices))
		if err == nil && d.Candidates {
			floats.Add(scores, list.At(d.LogWeights, indices))
		}
		return scores, err
	})
	if err == nil && best < 0 {
		return 0, design.ErrExhausted
	}
	return best, err
}

// logScores rates points in the parameters' own units: by the aim's score, the chance of a value and the prior.
// A point that is held gets -Inf.
func (p *pursuit) logScores(ctx context.Context, a aim, o *surrogate.Outlook, points [][]float64) ([]float64, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	var score acquire.Score
	if a.explore {
		score = acquire.Of(func(ctx context.Context, _ [][]float64) ([]float64, error) {
			return p.goal.Spacer.Variances(ctx, points)
		})
	} else {
		score = p.score(o)
	}
	if p.safety != nil {
		score = score.Times(p.safety.Score(!a.risky), 1)
	}
	if p.goal.Prior != nil {
		score = score.Times(p.goal.Prior, p.belief)
	}
	scores, err := score(ctx, p.region.Units(points))
	for i := range scores {
		if p.batch.Points.Holds(points[i]) {
			scores[i] = math.Inf(-1)
		}
	}
	return scores, err
}
