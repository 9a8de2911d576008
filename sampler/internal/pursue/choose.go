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

// A seeker follows one plan through a batch.
type seeker struct {
	*pursuit
	*plan
	outlooks []*surrogate.Outlook // one for each of the plan's models
	awaited  int                  // how many of the pending points they have

	ceilings map[aim][]float64      // the last score of each point in the domain's list
	searches map[aim]*search.Search // those that serve several points
	served   int                    // how many points those have served
}

// An aim is what one search is for.
type aim struct {
	caution acquire.Caution
	gap     bool // score by V, the variance that spaces points
}

// A choice is the outcome of a search. Its coordinates are nil if that found no point.
type choice struct {
	ledger.Point
	score float64
	worth bool // whether it is worth a run
}

// newSeeker reserves the memory of a plan.
func (p *pursuit) newSeeker(ctx context.Context, plan *plan) (*seeker, error) {
	b, dim, threads := p.batch, p.region.Metric.Slots(), p.goal.Models.Host.Threads
	s := &seeker{pursuit: p, plan: plan, ceilings: map[aim][]float64{}}
	b.Kept += plan.bytes + plan.effort().Bytes(p.region.Parameters())
	for _, m := range plan.models {
		lacking := slices.DeleteFunc(slices.Clone(p.partial), func(run ledger.Point) bool { _, has := run.Result(m.Of.Name); return has })
		// There is nothing more to learn where a trial has failed, or where a result was left out.
		avoided := slices.Concat(p.failed, m.Aside(), p.region.Units(ledger.Coordinates(lacking)))
		final := len(m.Points) + len(avoided) + len(p.pending) + b.FinalLen - b.Points.Len()
		b.Kept += surrogate.BytesFor(final, dim, threads) - m.Bytes()
		if err := b.Reserve(ctx, 0); err != nil {
			return nil, err
		}
		outlook, err := m.Outlook().Await(ctx, avoided)
		if err != nil {
			return nil, err
		}
		s.outlooks = append(s.outlooks, outlook)
	}
	err := s.expect(ctx, p.partial)
	s.unproven = false // what they lack may never come, so they are no reason to crowd their surroundings
	return s, err
}

// expect tells the plan of runs whose results are to come.
func (s *seeker) expect(ctx context.Context, runs []ledger.Point) (err error) {
	for i := 0; i < len(runs) && s.onPending != nil && err == nil; i++ {
		err = s.onPending(ctx, runs[i])
	}
	return err
}

// changed returns what a function makes of each outlook.
func (s *seeker) changed(f func(*surrogate.Outlook) (*surrogate.Outlook, error)) (outlooks []*surrogate.Outlook, err error) {
	outlooks = make([]*surrogate.Outlook, len(s.outlooks))
	for i, o := range s.outlooks {
		if outlooks[i], err = f(o); err != nil {
			return nil, err
		}
	}
	return outlooks, nil
}

// catchUp awaits the points that have been chosen since the last call.
func (s *seeker) catchUp(ctx context.Context) (err error) {
	const sharingPoints = 8 // climb from one set of starts, where scores are dear
	if s.served%sharingPoints == 0 {
		s.searches = map[aim]*search.Search{}
	}
	s.served++
	fresh := s.pending[s.awaited:]
	s.awaited = len(s.pending)
	if err := s.expect(ctx, fresh); err != nil {
		return err
	}
	if len(s.limits) > 0 {
		clear(s.ceilings) // the chance of meeting a limit may rise
	}
	units := s.region.Units(ledger.Coordinates(fresh))
	s.outlooks, err = s.changed(func(o *surrogate.Outlook) (*surrogate.Outlook, error) { return o.Await(ctx, units) })
	return err
}

// best returns the best point for an aim, and says whether the plan finds it worth a run.
func (s *seeker) best(ctx context.Context, a aim) (choice, error) {
	c, err := s.highest(ctx, a)
	if err == nil && c.Coordinates != nil && s.safety != nil && s.safety.RulesOut(s.region.Unit(nil, c.Coordinates), a.caution) {
		if s.box != nil {
			return choice{}, nil
		}
		a.caution = acquire.Reckless // the caller's box or candidates leave no choice
		c, err = s.highest(ctx, a)
	}
	if err != nil || c.Coordinates == nil {
		return c, err
	}
	scores, err := s.score(s.outlooks, s.apart)(ctx, [][]float64{s.region.Unit(nil, c.Coordinates)})
	hedge := s.unproven && s.exploitsNow() && !s.batch.Points.Holds(c.Coordinates)
	c.worth = err == nil && (scores[0] >= s.worthwhile || hedge) && !acquire.TooNear(c.score)
	return c, err
}

// highest returns the point of the highest score that it finds.
func (s *seeker) highest(ctx context.Context, a aim) (choice, error) {
	d := s.batch.Domain
	if d.Short() {
		// A score falls as the batch grows, or under Learn hardly rises. So a point is scored again only if its last score could win.
		if s.ceilings[a] == nil {
			s.ceilings[a] = slices.Repeat([]float64{math.Inf(1)}, len(d.List))
		}
		return s.bestListed(ctx, a, d, s.ceilings[a])
	}
	x, score, err := s.search(ctx, a).Best()
	c := choice{Point: ledger.Point{Coordinates: x, Engine: ledger.Surrogate, Candidate: -1}, score: score}
	if err != nil || !s.goal.Replicates {
		return c, err
	}
	// A search seldom lands on a point that is held.
	held := d.Held(s.batch.Points)
	repeat, err := s.bestListed(ctx, a, held, slices.Repeat([]float64{math.Inf(1)}, len(held.List)))
	if repeat.score >= c.score {
		c = repeat
	}
	return c, err
}

// search returns the search for the next point. A score costs the square of the number of points held. So where
// those are many, one set of starts serves several points, and a climb heeds only the points near its start.
func (s *seeker) search(ctx context.Context, a aim) *search.Search {
	if shared := s.searches[a]; shared != nil {
		return shared
	}
	q := &search.Search{Region: s.region, Anchors: s.anchors, Box: s.box, Effort: s.effort(), Source: s.batch.Random.Next()}
	q.Score = func(points [][]float64) ([]float64, error) { return s.logScores(ctx, a, s.outlooks, points) }
	if a.gap {
		// V is highest in the corners, where a climb would end. Any large gap will do.
		q.Anchors, q.Effort = nil, search.Effort{Starts: 24}
		return q
	}
	if !s.screened || s.outlooks[0].Len() <= 3*surrogate.NearCount/2 { // too few to be worth a second factor
		return q
	}
	s.searches[a] = q
	q.Near = func(x []float64) (search.Score, error) {
		near, err := s.changed(func(o *surrogate.Outlook) (*surrogate.Outlook, error) { return o.Near(ctx, s.region.Unit(nil, x)) })
		return func(points [][]float64) ([]float64, error) { return s.logScores(ctx, a, near, points) }, err
	}
	return q
}

// bestListed returns the best point of a domain's list, given a ceiling on each score. It scores no more at a time than a search would.
func (s *seeker) bestListed(ctx context.Context, a aim, d *design.Domain, ceilings []float64) (choice, error) {
	best, err := search.Highest(ceilings, s.effort().Starts, func(indices []int) ([]float64, error) {
		scores, err := s.logScores(ctx, a, s.outlooks, list.At(d.List, indices))
		if err == nil && d.Candidates {
			floats.Add(scores, list.At(d.LogWeights, indices))
		}
		return scores, err
	})
	if best < 0 {
		return choice{score: math.Inf(-1)}, err
	}
	return choice{Point: d.Listed(best, ledger.Surrogate), score: ceilings[best]}, nil
}

// logScores rates points in the parameters' own units: by the aim's score, the room around them, the chance of a
// value and the prior. A point gets -Inf if it is outside the plan's scope, or is held and may not be repeated.
func (s *seeker) logScores(ctx context.Context, a aim, outlooks []*surrogate.Outlook, points [][]float64) ([]float64, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	score := s.score(outlooks, s.apart)
	if a.gap {
		score = acquire.Of(func(ctx context.Context, _ [][]float64) ([]float64, error) {
			return s.goal.Spacer.Variances(ctx, points)
		})
		score = s.withinLimits(score, outlooks, 1)
	}
	score = score.Times(s.apart.Score(s.blur), 1)
	if s.safety != nil {
		score = score.Times(s.safety.Score(a.caution), 1)
	}
	if s.goal.Prior != nil {
		score = score.Times(s.goal.Prior, s.belief)
	}
	units := s.region.Units(points)
	scores, err := score(ctx, units)
	for i := range scores {
		if !s.goal.Replicates && s.batch.Points.Holds(points[i]) || !s.holds(units[i]) {
			scores[i] = math.Inf(-1)
		}
	}
	return scores, err
}
