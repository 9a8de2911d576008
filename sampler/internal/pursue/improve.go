package pursue

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/pareto"
	"github.com/repel-dpp/repel/sampler/internal/search"
	"github.com/repel-dpp/repel/sampler/internal/surrogate"
)

// A manner says how far afield a plan looks.
type manner struct {
	// beyondNoise asks for a gain that the noise would not hide.
	beyondNoise bool
	// The reference point lies so many of the front's spans beyond its worst, and no nearer than this quantile of all runs.
	spans, quantile float64
	// doubt is the share of each standard deviation that counts, if there are several objectives and no noise.
	doubt float64
}

var (
	// widely seeks the ends of the Pareto front, which a near reference point would hide, and parts of it that are not known yet.
	widely = manner{beyondNoise: true, spans: 1, quantile: 0.9, doubt: 1}
	// closely fills the gaps in the front as the models see it.
	closely = manner{spans: 0.25, quantile: 0.5, doubt: 0.3}
)

// doubtOf restores the doubt as the noise grows, and all of it at a tenth of the signal, since the means are then no sure guide.
func (how manner) doubtOf(m *fits.Model) float64 { return min(how.doubt+10*m.Scatter()/m.Spread(), 1) }

// seek plans for what a panel's outcomes ask: better runs within the limits or, if there is no objective, more of them.
// Only the runs that the search could have chosen are there to be beaten: a better one elsewhere would
// leave it nothing to hope for. The plan is not nil even if ctx has ended.
func seek(ctx context.Context, b *design.Batch, of *panel, s *survey, within scope, how manner) (p *plan, err error) {
	p = &plan{panel: of, scope: within, worthwhile: math.Inf(-1), blur: acquire.Distinct, clueless: true, screened: true}
	meeting, missing := s.split(func(i int) bool { return b.Domain.Allows(&s.runs[i]) && within.holds(s.units[i]) })
	if len(of.objectives) > 0 {
		p.anchors = s.anchors(meeting, missing)
		front, _ := pareto.Front(s.costs, meeting)
		err = p.improveOn(ctx, b.Domain, list.At(s.costs, front), how)
	} else {
		p.anchors = s.anchors(nil, slices.Concat(meeting, missing))
		p.score = func(outlooks []*surrogate.Outlook, apart *acquire.Apart) acquire.Score {
			const sureness = 3 // to halve the chance, a point must have eight times the room
			return of.withinLimits(apart.Room(), outlooks, sureness)
		}
	}
	for _, m := range of.models {
		// Over this distance the function changes by about a tenth of the noise, so a nearer run would be a repeat in all but name.
		p.blur = min(p.blur, math.Sqrt(m.Noise())/10)
		p.clueless = p.clueless && clueless(m)
	}
	starts := 768
	if box := within.box; box != nil {
		p.blur *= min(slices.Min(floats.SubTo(slices.Clone(box.Upper), box.Upper, box.Lower)), 1)
		starts /= 2
	}
	p.effort = func() search.Effort { // a score costs the square of the number of points
		const manyPoints, fewestStarts = 96, 96
		return search.Effort{Starts: min(max(starts*manyPoints/b.Points.Len(), fewestStarts), starts), Steps: 8}
	}
	return p, err
}

// improveOn makes the score the expected gain in hypervolume over a Pareto front, times the chance of meeting
// the limits. For one objective the front is the incumbent, and the gain is the expected improvement.
func (p *plan) improveOn(ctx context.Context, d *design.Domain, front [][]float64, how manner) error {
	objectives := make([]acquire.Objective, len(p.objectives))
	var reference, spans, doubts, middles, spreads []float64
	for k, o := range p.objectives {
		m := p.models[o.index]
		objectives[k] = acquire.Objective{Target: o.target, Margin: m.Resolution()}
		if how.beyondNoise {
			objectives[k].Margin = max(m.Resolution(), m.Scatter())
		}
		if len(objectives) > 1 && o.target == nil {
			objectives[k].Floor, objectives[k].Discount = floor(m)
		}
		all, costs := list.Map(m.Expected(), o.cost), list.Map(front, func(c []float64) float64 { return c[k] })
		reference = append(reference, p.reference(o, costs, all, how))
		spans, doubts = append(spans, max(reference[k]-slices.Min(all), m.LeastDoubt())), append(doubts, m.LeastDoubt())
		if len(costs) < 2 {
			costs = all
		}
		middles, spreads = append(middles, stat.Mean(costs, nil)), append(spreads, max(stat.PopStdDev(costs, nil), m.LeastDoubt()))
	}
	open := pareto.NewTiling(reference, func(k int, cost float64) float64 { return acquire.ExpectedGain((cost - middles[k]) / spreads[k]) })
	for _, costs := range front {
		if err := ctx.Err(); err != nil {
			return err
		}
		open.Cut(costs)
	}
	p.bytes = pareto.Bytes(len(objectives))
	if len(front) > 0 || len(p.limits) == 0 {
		p.worthwhile = leastGain(doubts, spans)
	}
	p.onPending = func(ctx context.Context, pending ledger.Point) error {
		s, err := p.survey(ctx, d.Region, []ledger.Point{pending})
		if err == nil && s.misses[0] == 0 && d.Allows(&pending) && p.holds(s.units[0]) && open.Cut(s.costs[0]) {
			p.unproven = true
		}
		return err
	}
	p.score = func(outlooks []*surrogate.Outlook, _ *acquire.Apart) acquire.Score {
		objectives := slices.Clone(objectives)
		for k, o := range p.objectives {
			if objectives[k].Model = outlooks[o.index]; len(objectives) > 1 {
				objectives[k].Model = acquire.Narrowed{Model: outlooks[o.index], Share: how.doubtOf(p.models[o.index])}
			}
		}
		return p.withinLimits(acquire.Improvement(objectives, open), outlooks, 1)
	}
	return nil
}

// floor returns a model's lowest cost, and how far to doubt that any is lower. Several runs that tie for it suggest a bound,
// such as an impurity of 0. The process knows of none, and the least step beyond would gain a slab as wide as the whole front.
func floor(m *fits.Model) (cost, doubt float64) {
	const (
		rounding  = 1e-9
		perTie    = 0.25     // of the belief that is left
		leastLeft = 1.0 / 64 // since the ties may only share a category
	)
	costs := ledger.Values(m.Points)
	least, most := slices.Min(costs), slices.Max(costs)
	ties := floats.Count(func(c float64) bool { return c/2-least/2 <= rounding*(most/2-least/2) }, costs)
	return m.OnScale(least), 1 - max(math.Pow(perTie, float64(ties-1)), leastLeft)
}

// reference returns the cost beyond which a run adds no hypervolume, from the costs of the front and of all runs.
func (p *panel) reference(o objective, front, all []float64, how manner) float64 {
	m := p.models[o.index]
	slices.Sort(all)
	worst := all[len(all)-1]
	switch {
	case len(front) > 0:
		least, most := slices.Min(front), slices.Max(front)
		worst = max(most+max(how.spans*(most-least), m.Spread()/100), all[int(how.quantile*float64(len(all)-1))])
	case len(p.limits) > 0: // any run that meets them is welcome, so the chance must lead
		worst += max(worst-all[0], m.Spread())
	}
	for _, l := range p.limits {
		if l.index == o.index {
			if o.target != nil {
				l.upper = max(o.cost(l.lower), o.cost(l.upper))
			}
			worst = min(worst, l.upper)
		}
	}
	return worst
}

// leastGain returns the logarithm of the hypervolume that is lost in the models' rounding: the largest slab that
// is as thin as the doubt about one objective, and spans the others.
func leastGain(doubts, spans []float64) float64 {
	largest := math.Inf(-1)
	for thin, doubt := range doubts {
		slab := math.Log(doubt)
		for k, span := range spans {
			if k != thin {
				slab += math.Log(span)
			}
		}
		largest = max(largest, slab)
	}
	return largest
}

// clueless reports whether a model explains its values hardly better than noise would. Fitting a shape gains about so much by chance.
func clueless(m *fits.Model) bool { return m.Evidence() < 3 }
