package page

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/param"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

// A campaign is a session with what its models say.
type campaign struct {
	Snapshot
	params   []*repelv1.Parameter
	domains  []*param.Domain
	wishes   []*repelv1.Outcome
	outcomes []*outcome
	runs     []*run // in order of id
	measured []*run // those that have results, and have not failed
	best     []trusted
	// unfitted says why there are no models, if that is so.
	unfitted string
}

// An outcome is one of a session's, or its unnamed value.
type outcome struct {
	*repelv1.Outcome
	sampler.Explanation
	label    string // its name, as sentences have it
	column   string // and in full
	idle     int    // see idleDigits
	measured []*run
	doubted  map[*run]bool // outliers that are not among the runs to trust
}

// A trusted run is one of those to recommend.
type trusted struct {
	*run
	sampler.Recommendation
}

func analyse(ctx context.Context, s Snapshot, o Options) (*campaign, error) {
	settings := s.Session.GetSettings()
	c := &campaign{Snapshot: s, params: s.Session.GetSpace().GetParameters(), wishes: convert.OutcomesOf(settings)}
	c.domains = convert.Domains(c.params)
	for _, p := range s.Points {
		c.runs = append(c.runs, &run{Point: p, state: stateOf(p, c.wishes)})
	}
	c.measured = inState(c.runs, done, missing)
	for _, wish := range c.wishes {
		name := cmp.Or(wish.GetName(), valueName(settings, o.ValueName))
		own := &outcome{Outcome: wish, label: short(name), column: name, doubted: map[*run]bool{}}
		own.measured, c.outcomes = where(c.measured, own.has), append(c.outcomes, own)
	}
	if len(c.measured) == 0 {
		return c, nil
	}
	best, explanations, err := explain(ctx, s, o)
	if errors.Is(err, sampler.ErrUnsupported) {
		c.unfitted = err.Error()
	} else if err != nil {
		return nil, err
	}
	for _, r := range best {
		c.best = append(c.best, trusted{c.numbered(r.Point.ID), r})
		c.numbered(r.Point.ID).trusted = true
	}
	for i, e := range explanations {
		c.outcomes[i].Explanation = e
		for _, id := range e.Fit.OutlierIDs {
			c.outcomes[i].doubted[c.numbered(id)] = !c.numbered(id).trusted
		}
	}
	for _, o := range c.shown() {
		results := each(o.believed(), o.result)
		o.idle = idleDigits(slices.Min(results), slices.Max(results))
	}
	return c, nil
}

// explain gives the points to a sampler of its own, so that the session's is free meanwhile.
func explain(ctx context.Context, s Snapshot, o Options) ([]sampler.Recommendation, []sampler.Explanation, error) {
	design := sampler.Reopen(convert.Space(s.Session.GetSpace()), s.Session.GetSeed(), convert.Settings(s.Session.GetSettings()))
	err := design.Replay(func() error {
		_, err := design.Add(convert.Points(s.Points)...)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	design.SetThreads(1)
	if o.Reserve != nil {
		forDraws := design.BytesFor(design.Len()) // which the sampler counts, though it will draw nothing
		design.SetReserve(func(ctx context.Context, bytes int64) error { return o.Reserve(ctx, bytes-forDraws) })
	}
	return design.Explain(ctx)
}

// numbered returns the run of an id of explain's sampler, which counts them from 1.
func (c *campaign) numbered(id int64) *run { return c.runs[id-1] }

func (c *campaign) constrained() bool {
	return len(c.Session.GetSpace().GetConstraints())+len(c.Session.GetSpace().GetAtMost()) > 0
}

func (c *campaign) limited() bool { return slices.ContainsFunc(c.wishes, convert.Limited) }

// withinLimits completes a sentence on runs.
func (c *campaign) withinLimits() string {
	if c.limited() {
		return " within the limits"
	}
	return ""
}

// outside reports whether a run lies beyond the present range of a parameter.
func (c *campaign) outside(r *run) bool {
	for i, d := range c.domains {
		if d.Beyond(r.GetCoordinates()[i]) {
			return true
		}
	}
	return false
}

// having returns the outcomes that pass a test, and have a result.
func (c *campaign) having(test func(*repelv1.Outcome) bool) []*outcome {
	return where(c.outcomes, func(o *outcome) bool { return test(o.Outcome) && len(o.measured) > 0 })
}

// shown returns all outcomes that have a result: the objectives, the others that are wanted, and the rest.
func (c *campaign) shown() []*outcome {
	return slices.Concat(
		c.having(convert.Objective),
		c.having(func(o *repelv1.Outcome) bool { return convert.Wanted(o) && !convert.Objective(o) }),
		c.having(func(o *repelv1.Outcome) bool { return !convert.Wanted(o) }),
	)
}

// eachOutcome returns the parts that one function makes of each outcome, in a group if there are several.
func (c *campaign) eachOutcome(parts func(*outcome) []part) (all []part) {
	const mostOpen = 3
	shown := c.shown()
	if len(shown) == 1 {
		return parts(shown[0])
	}
	for i, o := range shown {
		all = append(all, part{Group: &group{Title: o.column, Open: i < mostOpen, Parts: parts(o)}})
	}
	return all
}

func (o *outcome) result(r *run) float64 { return convert.ResultsOf(r.Point)[o.GetName()] }

func (o *outcome) cost(r *run) float64 { return convert.Cost(o.Outcome, o.result(r)) }

// constant reports whether there are several results, and all are the same.
func (o *outcome) constant() bool {
	return len(o.measured) > 1 && !slices.ContainsFunc(o.measured, func(r *run) bool { return o.result(r) != o.result(o.measured[0]) })
}

func (o *outcome) has(r *run) bool {
	_, ok := convert.ResultOf(r.Point, o.Outcome)
	return ok
}

// believed returns the runs that have a result which is not in doubt.
func (o *outcome) believed() []*run {
	return where(o.measured, func(r *run) bool { return !o.doubted[r] })
}

// A state is how far a run has come. page.js has words for these, by number.
type state int

const (
	done    state = iota // it has results, within any limits
	missing              // it has results, but is not known to be within the limits
	running
	failed
	expired
)

// A run is a point with its part in the campaign.
type run struct {
	*repelv1.Point
	state   state
	trusted bool
}

func (r *run) String() string { return fmt.Sprint("run ", r.GetId()) }

func stateOf(p *repelv1.Point, wishes []*repelv1.Outcome) state {
	switch results := convert.ResultsOf(p); {
	case p.GetExpired():
		return expired
	case p.GetFailed():
		return failed
	case len(results) == 0:
		return running
	case !convert.Meets(wishes, results):
		return missing
	}
	return done
}

func inState(runs []*run, states ...state) []*run {
	return where(runs, func(r *run) bool { return slices.Contains(states, r.state) })
}

func where[T any](items []T, test func(T) bool) []T {
	return slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !test(item) })
}

func each[T, U any](items []T, f func(T) U) []U {
	out := make([]U, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

func first[T any](items []T, most int) []T { return items[:min(len(items), most)] }
