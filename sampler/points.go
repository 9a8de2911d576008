package sampler

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
)

// Point is a point of a design. The Coordinates of one that a Sampler returns are
// shared with it, and must not be changed.
type Point struct {
	// ID counts up from 1, and is never used again.
	ID int64
	// Coordinates are in the parameters' own units.
	Coordinates []float64
	// Value is the result of evaluating the point, if HasValue.
	Value    float64
	HasValue bool
	// Variance is the posterior variance here just before the point was drawn (under Joint, last
	// redrawn), noise included, in the units of the signal variance. It is 0 for an added point.
	Variance float64
	// Engine is the engine that drew the point, or Auto for an added point.
	Engine Engine
	// Candidate is the point's index in DrawOptions.Candidates, or -1.
	Candidate int
}

// Len returns the number of points held.
func (s *Sampler) Len() int { return len(s.points) }

// Points returns up to limit of the points held whose ids are above after, in order of id.
func (s *Sampler) Points(after int64, limit int) []Point {
	i, found := s.search(after)
	if found {
		i++
	}
	return slices.Clone(s.points[i:][:max(0, min(limit, len(s.points)-i))])
}

func (s *Sampler) search(id int64) (int, bool) {
	return slices.BinarySearchFunc(s.points, id, func(p Point, id int64) int { return cmp.Compare(p.ID, id) })
}

// Add takes points that were chosen elsewhere, so that draws avoid them, and returns their ids.
// It reads Coordinates, Value and HasValue. The points may lie outside the space, and may repeat.
func (s *Sampler) Add(points ...Point) ([]int64, error) {
	if err := s.checkPoints(points); err != nil {
		return nil, err
	}
	ids := make([]int64, len(points))
	for i, p := range points {
		s.admit(Point{Coordinates: slices.Clone(p.Coordinates), Value: p.Value, HasValue: p.HasValue, Candidate: -1})
		ids[i] = s.lastID
	}
	return ids, nil
}

// Position returns the position of the random generator, for Restore.
func (s *Sampler) Position() uint64 { return s.position }

// Restore repeats a Draw without its work, from the points that it returned and the Position after
// it. A new Sampler that goes through the same changes, with Restore for each Draw, goes on to draw
// the same points as the original.
func (s *Sampler) Restore(points []Point, position uint64) error {
	if err := s.checkPoints(points); err != nil {
		return err
	}
	for i, p := range points {
		if want := s.lastID + int64(i) + 1; p.ID != want {
			return field.Errorf(fmt.Sprintf("points[%d].id", i), "the next id is %d, got %d", want, p.ID)
		}
	}
	for _, p := range points {
		p.Coordinates = slices.Clone(p.Coordinates)
		s.admit(p)
	}
	s.position = position
	return nil
}

func (s *Sampler) checkPoints(points []Point) error {
	for i, p := range points {
		err := s.whole.region.Check("coordinates", p.Coordinates)
		if err == nil && p.HasValue {
			err = s.checkValue("value", p.Value)
		}
		if err != nil {
			return field.In(err, "points[%d]", i)
		}
	}
	return nil
}

func (s *Sampler) checkValue(name string, v float64) error {
	switch {
	case !field.Finite(v):
		return field.Errorf(name, "must be finite, got %v", v)
	case s.law.wsabi && v < 0:
		return field.Errorf(name, "must not be negative under the WSABI quality, got %v", v)
	}
	return nil
}

// admit gives a point the next id and holds it.
func (s *Sampler) admit(p Point) {
	s.lastID++
	if p.ID = s.lastID; p.HasValue {
		s.values++
		s.stats.valuesChanged()
	} else {
		p.Value = 0
	}
	s.push(p)
	s.followHorizon()
}

func (s *Sampler) push(p Point) {
	s.points = append(s.points, p)
	s.held[s.whole.region.Key(p.Coordinates)]++
	s.stats.recordAppend(p.Coordinates)
}

// release undoes what push and admit counted for a point.
func (s *Sampler) release(p Point) {
	key := s.whole.region.Key(p.Coordinates)
	if s.held[key]--; s.held[key] == 0 {
		delete(s.held, key)
	}
	if p.HasValue {
		s.values--
		s.stats.valuesChanged()
	}
}

func (s *Sampler) holds(x []float64) bool { return s.held[s.whole.region.Key(x)] > 0 }

// find returns the index of each point, which must be held and named once.
func (s *Sampler) find(ids []int64) ([]int, error) {
	indices, seen := make([]int, len(ids)), make(map[int64]bool, len(ids))
	for i, id := range ids {
		var found bool
		switch indices[i], found = s.search(id); {
		case seen[id]:
			return nil, field.Errorf("point_ids", "%d is repeated", id)
		case id < 1 || id > s.lastID:
			return nil, fmt.Errorf("%w: point %d never existed", ErrPointNotFound, id)
		case !found:
			return nil, fmt.Errorf("%w: point %d was removed", ErrPointNotFound, id)
		}
		seen[id] = true
	}
	return indices, nil
}

// Remove forgets points, such as failed trials, so that draws may go there again.
// Each costs O(N²), or O(N·F²) for all under a kernel of rank F.
func (s *Sampler) Remove(ids ...int64) error {
	indices, err := s.find(ids)
	if err != nil {
		return err
	}
	slices.Sort(indices)
	for _, i := range slices.Backward(indices) {
		s.release(s.points[i])
		s.stats.recordRemoval(i)
		s.points[i].ID = 0
	}
	s.points = slices.DeleteFunc(s.points, func(p Point) bool { return p.ID == 0 })
	// Starting afresh now and then bounds the history to replay, at O(N²) a removal.
	if s.stats.removals > 8+len(s.points)/8 {
		s.resetStatistics(s.law.horizon(len(s.points)))
	}
	s.followHorizon()
	return nil
}

// Report records the results of evaluating points, in place of any earlier ones.
func (s *Sampler) Report(ids []int64, values []float64) error {
	if len(values) != len(ids) {
		return field.Errorf("values", "need %d (one per point), got %d", len(ids), len(values))
	}
	for _, v := range values {
		if err := s.checkValue("values", v); err != nil {
			return err
		}
	}
	indices, err := s.find(ids)
	if err != nil {
		return err
	}
	for i, index := range indices {
		p := &s.points[index]
		if !p.HasValue {
			s.values++
		}
		p.Value, p.HasValue = values[i], true
	}
	s.stats.valuesChanged()
	return nil
}
