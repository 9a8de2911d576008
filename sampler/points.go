package sampler

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Point is a point of a design. The Coordinates and Results of one that a Sampler returns are
// shared with it, and must not be changed.
type Point struct {
	// ID counts up from 1, and is never used again.
	ID int64
	// Coordinates are in the parameters' own units. That of an inactive parameter is NaN.
	Coordinates []float64
	// Value is the result of evaluating the point, if HasValue.
	Value    float64
	HasValue bool
	// Failed says that the evaluation gave no number. The point still repels, is left out of
	// estimates, and a goal steers away from it.
	Failed bool
	// Variance is the posterior variance here just before the point was drawn (under Joint, last
	// redrawn), noise included, in the units of the signal variance. It is 0 for an added point.
	Variance float64
	// Engine is the engine that drew the point, or Auto for an added point.
	Engine Engine
	// Candidate is the point's index in DrawOptions.Candidates, or -1.
	Candidate int
	// InBox says that the point was drawn in a part of the space: in a box, or under Exclude or Same.
	InBox bool
	// Results take the place of Value if there are Outcomes: those that have been measured, by name.
	Results map[string]float64
}

// Len returns the number of points held.
func (s *Sampler) Len() int { return s.points.Len() }

// Points returns up to limit of the points held whose ids are above after, in order of id.
func (s *Sampler) Points(after int64, limit int) []Point {
	i, found := s.points.Search(after)
	if found {
		i++
	}
	return list.Map(s.points.All()[i:][:max(0, min(limit, s.Len()-i))], exported)
}

// Add takes points that were chosen elsewhere, so that draws avoid them, and returns their ids.
// It reads Coordinates, Failed, and Value if HasValue, as Report does, and Results as ReportResults does.
// The points may lie outside the space, and may repeat.
func (s *Sampler) Add(points ...Point) ([]int64, error) {
	if err := s.checkNewPoints(points); err != nil {
		return nil, err
	}
	ids := make([]int64, len(points))
	for i, p := range points {
		x := s.region.Blank(slices.Clone(p.Coordinates))
		s.admit(ledger.Point{Coordinates: x, Value: p.Value, HasValue: p.HasValue, Failed: p.Failed, Results: p.Results, Candidate: -1})
		ids[i] = s.points.LastID()
	}
	return ids, nil
}

// checkNewPoints refuses a point of the wrong length even during Replay, since it could not be held.
func (s *Sampler) checkNewPoints(points []Point) error {
	if err := s.spaceRefusal(); err != nil {
		return err
	}
	objection := s.objection
	for i, p := range points {
		err := s.checkPoint(p)
		if err == nil {
			continue
		}
		if !s.replaying || len(p.Coordinates) != s.region.Parameters() {
			return field.In(err, "points[%d]", i)
		}
		objection = cmp.Or(objection, objectTo(s.points.LastID()+int64(i)+1, err))
	}
	s.objection = objection
	return nil
}

func (s *Sampler) checkPoint(p Point) error {
	if err := cmp.Or(s.region.Check("coordinates", p.Coordinates), s.checkResults("results", p.Results)); err != nil || !p.HasValue {
		return err
	}
	if p.Failed && field.Finite(p.Value) {
		return field.Errorf("failed", "a point that failed has no value, got %v", p.Value)
	}
	return s.checkValue("value", p.Value)
}

func (s *Sampler) checkValue(name string, v float64) error {
	switch {
	case len(s.outcomes) > 0 && field.Finite(v):
		return field.Errorf(name, "got a bare value, but the session's results have names: give them for %s", quoted(s.outcomes))
	case s.paper.Law().WSABI && v < 0 && field.Finite(v):
		return field.Errorf(name, "must not be negative under the WSABI quality, got %v", v)
	}
	return nil
}

// admit gives a point the next id and holds it.
func (s *Sampler) admit(p ledger.Point) {
	s.points.Add(p)
	s.paper.Added(p.Coordinates)
	if !ledger.Pending(&p) {
		s.resultsChanged()
	}
}

// exported returns the ledger's point as callers see it.
func exported(p ledger.Point) Point {
	return Point{p.ID, p.Coordinates, p.Value, p.HasValue, p.Failed, p.Variance, Engine(p.Engine), p.Candidate, p.InBox, p.Results}
}

// entry is the inverse of exported.
func entry(p Point) ledger.Point {
	return ledger.Point{
		ID: p.ID, Coordinates: p.Coordinates, Value: p.Value, HasValue: p.HasValue, Failed: p.Failed,
		Variance: p.Variance, Engine: ledger.Engine(p.Engine), Candidate: p.Candidate, InBox: p.InBox, Results: p.Results,
	}
}

// find returns the index of each point, which must be held and named once.
func (s *Sampler) find(ids []int64) ([]int, error) {
	indices, seen := make([]int, len(ids)), make(map[int64]bool, len(ids))
	for i, id := range ids {
		index, found := s.points.Search(id)
		switch {
		case seen[id]:
			return nil, field.Errorf("point_ids", "%d is repeated", id)
		case id < 1 || id > s.points.LastID():
			return nil, fmt.Errorf("%w: point %d never existed", ErrPointNotFound, id)
		case !found:
			return nil, fmt.Errorf("%w: point %d was removed", ErrPointNotFound, id)
		}
		indices[i], seen[id] = index, true
	}
	return indices, nil
}

// Remove forgets points, such as trials that never ran, so that draws may go there again.
// Each costs O(N²). Under a kernel of rank F, all of them cost at most O(N·F²).
func (s *Sampler) Remove(ids ...int64) error {
	indices, err := s.find(ids)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(indices, func(i int) bool { return !ledger.Pending(&s.points.All()[i]) }) {
		s.resultsChanged()
	}
	slices.Sort(indices)
	s.points.Remove(indices...)
	s.paper.Removed(indices)
	s.review(nil)
	return nil
}

// Report records the results of evaluating points, in place of any earlier ones. NaN or an infinity
// marks a point as Failed. If there are Outcomes, it takes no other value: see ReportResults.
func (s *Sampler) Report(ids []int64, values []float64) error {
	if len(values) != len(ids) {
		return field.Errorf("values", "need %d (one per point), got %d", len(ids), len(values))
	}
	var bad error
	for _, v := range values {
		bad = cmp.Or(bad, s.checkValue("values", v))
	}
	return s.report(ids, bad, func(i, index int) { s.points.Report(index, values[i]) })
}

// report calls record for each id, with its place in ids and in the ledger. bad is what is wrong with the results, if anything.
func (s *Sampler) report(ids []int64, bad error, record func(i, index int)) error {
	if bad != nil && !s.replaying {
		return bad
	}
	indices, err := s.find(ids)
	if err != nil {
		return err
	}
	for i, index := range indices {
		record(i, index)
	}
	s.resultsChanged()
	s.review(bad)
	return nil
}

// resultsChanged outdates all that rests on the results.
func (s *Sampler) resultsChanged() {
	s.paper.ResultsChanged()
	s.fits.ResultsChanged()
}
