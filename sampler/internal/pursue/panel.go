package pursue

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/pareto"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A panel is the models that a search goes by, one for each outcome. Its costs and limits are on their Outlooks' scales.
type panel struct {
	models     []*fits.Model
	objectives []objective
	limits     []limit
}

type objective struct {
	index  int      // in the panel's models
	target *float64 // nil for none
}

// cost returns that of a number on the model's scale.
func (o objective) cost(y float64) float64 {
	if o.target != nil {
		return math.Abs(y - *o.target)
	}
	return y
}

type limit struct {
	index        int // in the panel's models
	lower, upper float64
}

func newPanel(models []*fits.Model) *panel {
	p := &panel{models: models}
	for i, m := range models {
		switch {
		case m.Of.Target != nil:
			const farthest = 1e6 // or the results' differences would be lost in rounding
			p.objectives = append(p.objectives, objective{i, new(min(max(m.Scaled(*m.Of.Target), -farthest), farthest))})
		case m.Of.Objective():
			p.objectives = append(p.objectives, objective{index: i})
		}
		if m.Of.Limited() {
			lower, upper := m.ScaledLimits()
			p.limits = append(p.limits, limit{i, lower, upper})
		}
	}
	return p
}

// fitPanel returns the panel of the models of all the results of some outcomes.
func fitPanel(ctx context.Context, outcomes []*fits.Cache) (*panel, error) {
	models := make([]*fits.Model, len(outcomes))
	for i, c := range outcomes {
		var err error
		if models[i], err = c.Model(ctx, fits.Costs); err != nil {
			return nil, err
		}
	}
	return newPanel(models), nil
}

// withinLimits multiplies a score by a power of the chance of meeting every limit. There is an outlook for each model.
func (p *panel) withinLimits(score acquire.Score, outlooks []*surrogate.Outlook, power float64) acquire.Score {
	for _, l := range p.limits {
		score = score.Times(acquire.Within(outlooks[l.index], l.lower, l.upper), power)
	}
	return score
}

// A survey is what a panel expects of some runs.
type survey struct {
	runs  []ledger.Point
	units [][]float64 // their places
	costs [][]float64 // for each run, those of the objectives
	// misses says how far each run is expected to lie beyond the limits, in standard deviations of the outcomes.
	// It is 0 only if the run's own results do not miss them either.
	misses []float64
}

func (p *panel) survey(ctx context.Context, r *region.Region, runs []ledger.Point) (*survey, error) {
	s := &survey{runs: runs, units: r.Units(ledger.Coordinates(runs)), misses: make([]float64, len(runs))}
	means := make([][]float64, len(p.models))
	for k, m := range p.models {
		var err error
		if means[k], err = m.ExpectedAt(ctx, runs, s.units); err != nil {
			return nil, err
		}
	}
	all := make([]float64, 0, len(runs)*len(p.objectives))
	for i := range runs {
		for _, o := range p.objectives {
			all = append(all, o.cost(means[o.index][i]))
		}
		s.costs = append(s.costs, all[len(all)-len(p.objectives):])
		for _, l := range p.limits {
			m, mean := p.models[l.index], means[l.index][i]
			s.misses[i] += max(max(l.lower-mean, mean-l.upper)-m.LeastDoubt(), 0) / m.Spread()
			if _, measured := runs[i].Result(m.Of.Name); measured && !m.Of.Meets(&runs[i]) {
				s.misses[i] += math.SmallestNonzeroFloat64
			}
		}
	}
	return s, nil
}

// split returns the indices of the runs that pass a test: those that meet the limits, and the others from the nearest.
func (s *survey) split(test func(i int) bool) (meeting, missing []int) {
	for _, i := range list.Ranked(s.misses) {
		switch {
		case !test(i):
		case s.misses[i] == 0:
			meeting = append(meeting, i)
		default:
			missing = append(missing, i)
		}
	}
	return meeting, missing
}

// anchors returns the places to search around: the Pareto front of the runs that meet the limits. Where that is small
// the next best are added, in case another basin is deeper, and then those that miss the limits least.
func (s *survey) anchors(meeting, missing []int) [][]float64 {
	const fewest, most = 4, 64
	var chosen []int
	for len(chosen) < fewest && len(meeting) > 0 {
		var front []int
		front, meeting = pareto.Front(s.costs, meeting)
		slices.Sort(front) // so that it does not matter which objective comes first
		chosen = append(chosen, front...)
	}
	chosen = append(chosen, missing[:min(max(fewest-len(chosen), 0), len(missing))]...)
	return list.At(s.units, list.Evenly(chosen, most))
}

// ranked returns the indices of the runs, from the best for a panel of one objective. Those that miss the limits come last.
func (s *survey) ranked() []int {
	meeting, missing := s.split(func(int) bool { return true })
	order := list.Ranked(list.Map(meeting, func(i int) float64 { return s.costs[i][0] }))
	return slices.Concat(list.At(meeting, order), missing)
}
