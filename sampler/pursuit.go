package sampler

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/proposal"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

const (
	// anchorCount of the best points so far are searched around.
	anchorCount = 4
	// learnProbes fixed points stand for the region under Learn: about 500, in whole tiles.
	learnProbes = 43 * vec.Lanes
	// sharingPoints of a batch climb from one set of starts, where scores are dear.
	sharingPoints = 8
)

// A pursuit is a draw for the goal.
type pursuit struct {
	*draw
	score   *surrogate.Score
	safety  *surrogate.Safety // nil while no point has failed
	anchors [][]float64
	avoided [][]float64 // points whose results the score's model lacks
	// belief is the power of the prior mixture, which fades as results come in.
	belief float64
	// ceilings has the last score of each point in the domain's list.
	ceilings map[aim][]float64
	// searches has those that serve several points.
	searches map[aim]*search.Search
}

// pursue chooses n points for the goal, each given those before it.
func (d *draw) pursue(ctx context.Context, n int) error {
	p, err := d.newPursuit(ctx)
	if err != nil {
		return err
	}
	defer p.score.Close()
	r := d.domain.region
	if err := p.score.Avoid(ctx, p.avoided); err != nil {
		return err
	}
	pending := d.pointsThat(isPending)
	for i := range n {
		if i%sharingPoints == 0 {
			p.searches = map[aim]*search.Search{}
		}
		if err := p.score.Await(ctx, r.Units(coordinates(pending))); err != nil {
			return err
		}
		if err := d.step(ctx, func() (pick, error) { return p.best(ctx) }, d.admit); err != nil {
			return err
		}
		pending = d.points[len(d.points)-1:]
	}
	return nil
}

func (d *draw) newPursuit(ctx context.Context) (*pursuit, error) {
	r, valued, failures := d.domain.region, d.pointsThat(hasValue), d.count(hasFailed)
	p := &pursuit{draw: d, belief: float64(d.enoughResults()) / float64(len(valued)+failures), ceilings: map[aim][]float64{}}
	if failures > 0 {
		success, err := d.surrogate(ctx, ofSuccess)
		if err != nil {
			return nil, err
		}
		if p.safety, err = success.Safety(ctx); err != nil {
			return nil, err
		}
	}
	of, probes := ofCosts, 0
	if d.law.Goal == Learn {
		of, probes = ofUsualValues, learnProbes
	}
	m, err := d.surrogate(ctx, of)
	if err != nil {
		return nil, err
	}
	p.avoided = append(r.Units(coordinates(d.pointsThat(hasFailed))), m.Aside()...)
	growth := surrogate.BytesFor(d.finalLen, len(r.Axes), d.host.Threads) - m.Bytes() // its factor will hold every point
	scratch := chol.ProbeBytesFor(probes, d.finalLen, len(r.Axes)) + p.effort().Bytes(r.Parameters())
	if err := d.reserve(ctx, growth+scratch); err != nil {
		return nil, err
	}
	if d.law.Goal == Learn {
		p.score = m.Reduction(r.Spread(probes))
		return p, nil
	}
	var ranking []int
	p.score, ranking = m.Improvement()
	for _, i := range ranking[:min(anchorCount, len(ranking))] {
		p.anchors = append(p.anchors, r.Unit(nil, valued[i].Coordinates))
	}
	return p, nil
}

// effort says how hard to search for the next point.
func (p *pursuit) effort() search.Effort {
	if p.law.Goal == Learn {
		// Its score is dearer, and so flat near the top that more work gives no better a design.
		return search.Effort{Starts: 96, Steps: 3}
	}
	// A score costs the square of the number of points, so beyond manyPoints there are fewer starts.
	const starts, manyPoints = 768, 500
	return search.Effort{Starts: min(max(starts*manyPoints/len(p.points), starts/4), starts), Steps: 8}
}

// An aim is what one search is for. The zero aim is the goal's score on safe ground.
type aim struct {
	risky   bool // rule out no place for fear of failure
	explore bool // score by V, the variance that spaces points
}

// best returns the next point.
func (p *pursuit) best(ctx context.Context) (pick, error) {
	r, a := p.domain.region, aim{}
	chosen, err := p.highest(ctx, a)
	if err == nil && p.safety != nil && p.safety.RulesOut(r.Unit(nil, chosen.Coordinates)) {
		a.risky = true // the caller's box or candidates leave no choice
		chosen, err = p.highest(ctx, a)
	}
	if err != nil {
		return pick{}, err
	}
	worthwhile, err := p.score.Worthwhile(ctx, r.Unit(nil, chosen.Coordinates))
	if err != nil || worthwhile {
		return chosen, err
	}
	// The best score would be a near repeat. The model may have missed something, so fill the largest gap instead.
	a.explore = true
	return p.highest(ctx, a)
}

// highest returns the point of the highest score that it finds.
func (p *pursuit) highest(ctx context.Context, a aim) (pick, error) {
	chosen := Point{Engine: Surrogate, Candidate: -1}
	if p.domain.short() {
		i, err := p.bestListed(ctx, a)
		if err != nil {
			return pick{}, err
		}
		chosen = p.domain.listed(i, Surrogate)
	} else {
		x, err := p.search(ctx, a).Best()
		if err != nil {
			return pick{}, err
		}
		if x == nil {
			return p.sample(ctx, 1) // the engines find the last free points of a region, or say why they cannot
		}
		chosen.Coordinates = x
	}
	return p.withVariance(ctx, chosen)
}

// search returns the search for the next point. A score costs the square of the number of points held. So where
// those are many, one set of starts serves several points, and a climb heeds only the points near its start.
func (p *pursuit) search(ctx context.Context, a aim) *search.Search {
	if s := p.searches[a]; s != nil {
		return s
	}
	by := func(score *surrogate.Score) search.Score {
		return func(points [][]float64) ([]float64, error) { return p.logScores(ctx, a, score, points) }
	}
	s := &search.Search{Region: p.domain.region, Score: by(p.score), Anchors: p.anchors, Effort: p.effort(), Source: p.nextRandom()}
	if !p.crowded() {
		return s
	}
	p.searches[a] = s
	if a.explore {
		s.Anchors, s.Steps = nil, 1 // V has no cheaper form, and any large gap will do
		return s
	}
	s.Near = func(x []float64) (search.Score, error) {
		near, err := p.score.Near(ctx, p.domain.region.Unit(nil, x))
		return by(near), err
	}
	return s
}

// crowded reports whether so many points are held that a search must save on scores. Learn cannot,
// since it would take the places between the nearest points and the others for gaps.
func (p *pursuit) crowded() bool {
	return p.law.Goal != Learn && len(p.points) > 3*surrogate.NearCount/2
}

// bestListed returns the index of the best point in the domain's list. It scores no more at a time than a search would.
//
// A score falls as the batch grows, or under Learn hardly rises. So a point is scored again only if its last score could win.
func (p *pursuit) bestListed(ctx context.Context, a aim) (int, error) {
	if p.ceilings[a] == nil {
		p.ceilings[a] = slices.Repeat([]float64{math.Inf(1)}, len(p.domain.list))
	}
	best, err := search.Highest(p.ceilings[a], p.effort().Starts, func(indices []int) ([]float64, error) {
		scores, err := p.logScores(ctx, a, p.score, list.At(p.domain.list, indices))
		if err == nil && p.domain.candidates {
			floats.Add(scores, list.At(p.domain.logWeights, indices))
		}
		return scores, err
	})
	if err == nil && best < 0 {
		return 0, &ExhaustedError{}
	}
	return best, err
}

// logScores returns the logarithm of the aim's score, with the prior and the risk of failure.
// A point that is held gets -Inf.
func (p *pursuit) logScores(ctx context.Context, a aim, score *surrogate.Score, points [][]float64) ([]float64, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	units := p.domain.region.Units(points)
	var scores []float64
	var err error
	if a.explore {
		scores, err = p.posterior().Variances(ctx, points)
		scores = list.Map(scores, math.Log)
	} else {
		scores, err = score.Log(ctx, units)
	}
	if err != nil {
		return nil, err
	}
	if p.safety != nil {
		floats.Add(scores, p.safety.Log(units, !a.risky))
	}
	if len(p.law.bumps) > 0 {
		prior, err := proposal.Quality{Mixture: p.law.bumps}.Log(ctx, units)
		if err != nil {
			return nil, err
		}
		floats.AddScaled(scores, p.belief, prior)
	}
	for i, x := range points {
		if p.holds(x) {
			scores[i] = math.Inf(-1)
		}
	}
	return scores, nil
}
