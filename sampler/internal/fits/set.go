package fits

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Set has a Cache for each of a session's outcomes.
type Set struct {
	Region *region.Region
	Points *ledger.View
	Host   *posterior.Host
	// Timer, if not nil, is told how long each fit took.
	Timer func(time.Duration)

	caches  []*Cache // in order of name, so that the caller's order changes no point
	lengths []float64
	unit    float64
	most    int // see Limit
}

// Use replaces the outcomes, of which there must be one. lengths and unit are as in surrogate.Config.
func (s *Set) Use(outcomes []Outcome, lengths []float64, unit float64) {
	s.caches, s.lengths, s.unit = nil, lengths, unit
	for _, o := range outcomes {
		s.caches = append(s.caches, &Cache{Outcome: o, set: s})
	}
	slices.SortFunc(s.caches, func(a, b *Cache) int { return cmp.Compare(a.Name, b.Name) })
}

// Of returns the Cache of an outcome, or nil.
func (s *Set) Of(name string) *Cache {
	for _, c := range s.caches {
		if c.Name == name {
			return c
		}
	}
	return nil
}

// ResultsChanged must follow any change to the results.
func (s *Set) ResultsChanged() { s.each((*Cache).resultsChanged) }

// Limit conditions the models of Values and UsualValues on at most so many results, or with 0 on all.
func (s *Set) Limit(most int) {
	s.most = most
	s.ResultsChanged()
}

// Begin starts a call, or a part of one, which uses no model yet.
func (s *Set) Begin() { s.each((*Cache).begin) }

// Shed drops the models that the call under way does not use.
func (s *Set) Shed() { s.each((*Cache).shed) }

func (s *Set) each(f func(*Cache)) {
	for _, c := range s.caches {
		f(c)
	}
}

// Bytes returns the memory of the models that the call under way uses, and of the others.
func (s *Set) Bytes() (inUse, idle int64) {
	for _, c := range s.caches {
		a, b := c.bytes()
		inUse, idle = inUse+a, idle+b
	}
	return inUse, idle
}

// That returns the Caches of the outcomes that pass a test.
func (s *Set) That(test func(*Outcome) bool) []*Cache {
	return slices.DeleteFunc(slices.Clone(s.caches), func(c *Cache) bool { return !test(&c.Outcome) })
}

func (s *Set) tradesOff() bool { return len(s.That((*Outcome).Wanted)) > 1 }

// Meets reports whether a run is known to be within all the limits.
func (s *Set) Meets(p *ledger.Point) bool {
	return !slices.ContainsFunc(s.caches, func(c *Cache) bool { return !c.Meets(p) })
}

// beaten reports whether one of some others is as good as a run in every objective and limit for which that has a result.
func (s *Set) beaten(run *ledger.Point, others []ledger.Point) bool {
	return slices.ContainsFunc(others, func(other ledger.Point) bool {
		return !slices.ContainsFunc(s.caches, func(c *Cache) bool {
			ours, measured := run.Result(c.Name)
			theirs, known := other.Result(c.Name)
			return measured && (c.Objective() && (!known || c.Cost(ours) < c.Cost(theirs)) || c.Meets(run) && !c.Meets(&other))
		})
	})
}

// Steering returns the outcomes that a search can go by: those that are wanted, and have two results that differ.
// It returns none while every result misses a limit by the same amount, since only new ground can help then.
func (s *Set) Steering() (steering []*Cache) {
	for _, c := range s.That((*Outcome).Wanted) {
		switch least, most := c.Range(s.Points.All()); {
		case least < most:
			steering = append(steering, c)
		case least == most && (least < c.Lower || most > c.Upper):
			return nil
		}
	}
	return steering
}

// Complete returns the runs that are Usable for every one of some outcomes, in order of id.
func Complete(outcomes []*Cache) []ledger.Point {
	runs := outcomes[0].Usable()
	for _, c := range outcomes[1:] {
		runs = only(runs, c.screen().costs)
	}
	return runs
}

// Known deletes the runs on which none of some models is conditioned, in place.
func Known(runs []ledger.Point, models []*Model) []ledger.Point {
	return slices.DeleteFunc(runs, func(p ledger.Point) bool {
		return !slices.ContainsFunc(models, func(m *Model) bool { return holds(m.Points, p) })
	})
}

// Blind reports whether an objective has shown no difference yet, or a limit has no result at all. The
// Steering outcomes may then lead away from the only runs that are any good.
func (s *Set) Blind() bool {
	return slices.ContainsFunc(s.caches, func(c *Cache) bool {
		least, most := c.Range(s.Points.All())
		return c.Objective() && least == most || c.Wanted() && least > most
	})
}

// Partial returns the runs that have results, but lack a Steering outcome. Those after the last run that has them all may
// still await it. The others have been passed over, perhaps because there was nothing to measure. Runs
// before the first that has them all are in neither list, as made before anyone meant to measure those.
func (s *Set) Partial() (awaited, passedOver []ledger.Point) {
	const most = 256 // each costs as much as a pending point
	steering, begun := s.Steering(), false
	for _, p := range s.Points.All() {
		switch {
		case !ledger.Measured(&p):
		case !slices.ContainsFunc(steering, func(c *Cache) bool { _, ok := p.Result(c.Name); return !ok }):
			begun, awaited, passedOver = true, nil, append(passedOver, awaited...)
		case begun:
			awaited = append(awaited, p)
		}
	}
	return awaited[max(len(awaited)-most, 0):], passedOver
}

// Success returns the model of 1 for a run that gave results, and 0 for one that failed or is as good as failed. It is nil while there are none.
func (s *Set) Success(ctx context.Context) (*Model, error) {
	if s.Points.Count(ledger.Failed) == 0 && len(s.asGoodAsFailed()) == 0 {
		return nil, nil
	}
	return s.caches[0].Model(ctx, success)
}

// asGoodAsFailed returns the runs whose results mark ground to keep off, and give no model a slope that leads away from it.
func (s *Set) asGoodAsFailed() []ledger.Point {
	_, runs := s.Partial()
	for _, c := range s.That((*Outcome).Wanted) {
		runs = slices.Concat(runs, c.screen().penalties, c.rejected(s.Points.All()))
	}
	slices.SortFunc(runs, byID)
	return runs
}

// successes returns the points of the model of Success.
func (s *Set) successes() []ledger.Point {
	awaited, _ := s.Partial()
	bad := s.asGoodAsFailed()
	runs := s.Points.That(func(p *ledger.Point) bool { return !ledger.Pending(p) && (!holds(awaited, *p) || holds(bad, *p)) })
	for _, c := range s.That((*Outcome).Objective) {
		runs = without(runs, c.screen().slips)
	}
	for i, p := range runs {
		if runs[i].Value = 1; p.Failed || holds(bad, p) {
			runs[i].Value = 0
		}
	}
	return runs
}
