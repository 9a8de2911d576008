package page

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
)

// fewestForTrend is how many results it takes to say whether they still improve.
const fewestForTrend = 8

// progressSection says whether the campaign still improves.
func (c *campaign) progressSection() section {
	s := section{ID: "progress", Link: "Progress", Question: "Is it still improving?"}
	// A run that awaits a result, or that the ranges now shut out, says nothing of a trend.
	judged := c.having(convert.Judged)
	runs := where(c.measured, func(r *run) bool {
		return !c.outside(r) && !slices.ContainsFunc(judged, func(o *outcome) bool { return !o.has(r) })
	})
	if len(judged) < len(where(c.wishes, convert.Judged)) {
		runs = nil
	}
	var p part
	switch objectives := c.having(convert.Objective); {
	case len(objectives) == 1:
		p = c.recordProgress(objectives[0], runs)
	case len(objectives) > 1:
		p = c.frontProgress(objectives, runs)
	default:
		if slices.ContainsFunc(c.wishes, convert.Judged) {
			earlier, lately := split(runs)
			p.Answer = fmt.Sprintf("The limits were met in %d of the last %s, and in %d of the %s before.",
				len(inState(lately, done)), count(len(lately), "run"), len(inState(earlier, done)), count(len(earlier), "run"))
		} else {
			s.Link, s.Question = "Results", "What have the runs given?"
		}
		for _, o := range first(c.shown(), 4) {
			p.Plots = append(p.Plots, c.history(o, nil))
		}
	}
	if len(runs) < fewestForTrend && p.Answer != "" {
		p.Answer = fmt.Sprintf("It is too early to say, with %s to go by.", count(len(runs), "run"))
	}
	if n := len(c.measured) - len(runs); n > 0 && p.Answer != "" {
		p.Notes = append(p.Notes, fmt.Sprintf("This leaves out %s with a result missing, or outside the present ranges.", count(n, "run")))
	}
	s.Parts = []part{p}
	return s
}

// split sets apart the runs by which to judge a trend: the last quarter, but at least a usual batch where that leaves as many.
func split(runs []*run) (earlier, lately []*run) {
	const batch = 8
	n := len(runs) - max(len(runs)/4, min(batch, (len(runs)+1)/2))
	return runs[:n], runs[n:]
}

// history plots the results in order, and a staircase through some of them.
func (c *campaign) history(o *outcome, records []*run) *plot {
	lost := inState(c.runs, failed, expired)
	p := &plot{Size: "wide", X: runAxis(c.runs), Y: o.resultAxis()}
	p.Y.Name, p.Y.Inactive, p.Y.none = o.directed(), len(lost) > 0, "failed"
	p.limits(nil, o)
	if len(records) > 0 {
		p.stairs(records, each(records, o.result), c.measured[len(c.measured)-1])
		p.explain("line", "best so far")
	}
	c.plotRuns(p, slices.Concat(o.measured, lost), func(r *run) (x, y float64) {
		if r.GetFailed() {
			return float64(r.GetId()), math.NaN()
		}
		return float64(r.GetId()), o.result(r)
	})
	return p
}

// stairs draws a line that steps to a height at each of some runs, and goes on to the last.
func (p *plot) stairs(runs []*run, heights []float64, last *run) {
	var xs, ys []float64
	for i, r := range runs {
		xs, ys = append(xs, float64(r.GetId()), float64(r.GetId())), append(ys, heights[max(i-1, 0)], heights[i])
	}
	p.line("line", append(xs, float64(last.GetId())), append(ys, ys[len(ys)-1]))
}

func (c *campaign) recordProgress(o *outcome, runs []*run) part {
	var records []*run
	for _, r := range where(inState(runs, done), func(r *run) bool { return !o.doubted[r] }) {
		if len(records) == 0 || o.cost(r) < o.cost(records[len(records)-1]) {
			records = append(records, r)
		}
	}
	return part{Answer: c.trend(o, runs, records), Plots: []*plot{c.history(o, records)}}
}

func (c *campaign) trend(o *outcome, runs, records []*run) string {
	if len(records) == 0 {
		return "No run has met the limits yet."
	}
	_, lately := split(runs)
	last, now := "the last "+count(len(lately), "run"), records[len(records)-1]
	old := where(records, func(r *run) bool { return r.GetId() < lately[0].GetId() })
	if len(old) == 0 {
		return fmt.Sprintf("Yes. The first run%s is among %s: %s.", c.withinLimits(), last, records[0])
	}
	before := old[len(old)-1]
	costs := slices.Sorted(slices.Values(each(o.believed(), o.cost)))
	gain, lead := o.cost(before)-o.cost(now), costs[len(costs)*3/4]-o.cost(now)
	from, to := o.readings(o.result(before), o.result(now))
	change := fmt.Sprintf("%s moved the best %s%s from %s to %s", capital(last), o.label, c.withinLimits(), from, to)
	const slight = 0.02                                           // of the best run's lead over a poor one
	halved := o.cost(now) >= 0 && o.cost(now) <= o.cost(before)/2 // for a loss or an error, that is never slight
	switch {
	case now == before:
		return fmt.Sprintf("Not lately. None of %s beat %s%s. That gave %s.", last, now, c.withinLimits(), to)
	case gain < slight*lead && !halved:
		return fmt.Sprintf("Only a little. %s, which is small beside the spread of the results.", change)
	case gain < o.Fit.NoiseSD:
		return fmt.Sprintf("Not clearly. %s, which is within the noise of about %s.", change, spoken(o.Fit.NoiseSD, 2))
	}
	return fmt.Sprintf("Yes. %s.", change)
}

func (c *campaign) frontProgress(objectives []*outcome, all []*run) part {
	runs := where(inState(all, done), func(r *run) bool {
		return !slices.ContainsFunc(objectives, func(o *outcome) bool { return o.doubted[r] })
	})
	if len(runs) == 0 {
		return part{Answer: "No run has met the limits yet."}
	}
	volumes := hypervolumes(gains(objectives, runs, where(runs, func(r *run) bool { return r.trusted })))
	floats.Scale(100/volumes[len(volumes)-1], volumes)
	p := &plot{Size: "wide", X: runAxis(c.runs), Y: axis{Axis: chart.Axis{Name: "reach of the front (%)", Lower: -4, Upper: 106}}}
	p.stairs(runs, volumes, c.measured[len(c.measured)-1])
	_, lately := split(all)
	var steps []*run
	heights, before, joined := map[*run]float64{}, 0.0, 0
	for i, r := range runs {
		if heights[r] = volumes[i]; i == 0 || volumes[i] > volumes[i-1] || r.trusted {
			steps = append(steps, r)
		}
		if r.GetId() < lately[0].GetId() {
			before = volumes[i]
		} else if r.trusted {
			joined++
		}
	}
	c.plotRuns(p, steps, func(r *run) (x, y float64) { return float64(r.GetId()), heights[r] })
	const slight = 2 // per cent
	word, last := "Yes", "last "+count(len(lately), "run")
	if 100-before < slight {
		word = "Only a little"
	}
	answer := fmt.Sprintf("%s. The %s gave %d of the best trade-offs, and %s of the front's reach.", word, last, joined, percent(1-before/100))
	if before == volumes[len(volumes)-1] {
		answer = fmt.Sprintf("Not lately. The %s have not moved the front.", last)
	}
	note := "The reach grows whenever a run offers a better trade-off than any before it. It is an estimate of the hypervolume, as a share of its present size."
	return part{Answer: answer, Notes: []string{note}, Plots: []*plot{p}}
}

// gains returns how far each run lies inside a reference point, from 0 to 1 in each objective. That point is
// beyond the front, so that its ends count, and beyond the median run.
func gains(objectives []*outcome, runs, front []*run) [][]float64 {
	gains := make([][]float64, len(runs))
	for _, o := range objectives {
		half := func(r *run) float64 { return o.cost(r) / 2 } // so that no difference overflows
		costs := slices.Sorted(slices.Values(each(runs, half)))
		best, worst := costs[0], slices.Max(append(each(front, half), costs[len(costs)/2]))
		for i, r := range runs {
			const margin = 0.1
			behind := 0.0
			if half(r) > best {
				behind = (half(r) - best) / (worst - best)
			}
			gains[i] = append(gains[i], max(1-behind/(1+margin), 0))
		}
	}
	return gains
}

// hypervolumes estimates, up to one factor, the volume that the first i + 1 points dominate above the origin. In polar
// coordinates that is the mean, over the directions, of a power of how far the dominated region reaches. The end is never 0.
func hypervolumes(points [][]float64) []float64 {
	const directions = 1024
	rng, dim := rand.New(rand.NewPCG(1, 1)), len(points[0])
	volumes, direction := make([]float64, len(points)), make([]float64, dim)
	for range directions {
		for k := range direction {
			direction[k] = math.Abs(rng.NormFloat64())
		}
		floats.Scale(1/floats.Norm(direction, 2), direction)
		reach, volume := 0.0, math.SmallestNonzeroFloat64
		for i, p := range points {
			own := math.Inf(1)
			for k, v := range p {
				own = min(own, v/direction[k])
			}
			if own > reach {
				reach, volume = own, math.Pow(own, float64(dim))
			}
			volumes[i] += volume
		}
	}
	return volumes
}
