package robustness

import (
	"maps"
	"slices"
	"testing"

	"github.com/anishathalye/porcupine"
)

// state is all that the model knows of a session. A step copies what it changes.
type state struct {
	lastID int64
	held   map[int64]entry
}

type entry struct {
	place string
	value float64 // 0 until one is reported
}

// An event is a call together with its answer. None has an unknown outcome, since
// the client repeats a call until it has the answer.
type event interface {
	// apply reports whether the answer is right in state s, and the state afterwards.
	apply(s state) (bool, state)
}

type (
	// extended is a draw or an addition.
	extended struct {
		ids    []int64
		places []string
	}
	removed struct {
		id    int64
		found bool
	}
	reported struct {
		id    int64
		value float64
		found bool
	}
	listed  map[int64]entry
	counted int
)

func (e extended) apply(s state) (bool, state) {
	if len(e.ids) != len(e.places) || e.ids[0] != s.lastID+1 {
		return false, s
	}
	s.held = maps.Clone(s.held)
	for i, id := range e.ids {
		for _, other := range s.held {
			if other.place == e.places[i] {
				return false, s
			}
		}
		if s.lastID++; id != s.lastID {
			return false, s
		}
		s.held[id] = entry{place: e.places[i]}
	}
	return true, s
}

func (e removed) apply(s state) (bool, state) {
	_, found := s.held[e.id]
	if found {
		s.held = maps.Clone(s.held)
		delete(s.held, e.id)
	}
	return found == e.found, s
}

func (e reported) apply(s state) (bool, state) {
	old, found := s.held[e.id]
	if found {
		s.held = maps.Clone(s.held)
		s.held[e.id] = entry{old.place, e.value}
	}
	return found == e.found, s
}

func (e listed) apply(s state) (bool, state)  { return maps.Equal(e, s.held), s }
func (e counted) apply(s state) (bool, state) { return int(e) == len(s.held), s }

var sessionModel = porcupine.Model{
	Init: func() any { return state{held: map[int64]entry{}} },
	Step: func(s, _, output any) (bool, any) { return output.(event).apply(s.(state)) },
	Equal: func(a, b any) bool {
		s, r := a.(state), b.(state)
		return s.lastID == r.lastID && maps.Equal(s.held, r.held)
	},
}

func TestModelRejectsWrongHistories(t *testing.T) {
	during := func(from, to int64, e event) porcupine.Operation {
		return porcupine.Operation{Call: from, Return: to, Output: e}
	}
	drew := func(id int64, place string) event { return extended{[]int64{id}, []string{place}} }
	// Overlapping calls may take effect in either order.
	sound := []porcupine.Operation{
		during(0, 5, drew(2, "b")),
		during(1, 2, drew(1, "a")),
		during(3, 4, counted(1)),
		during(6, 9, removed{1, true}),
		during(7, 8, reported{1, 0.5, false}),
		during(10, 11, reported{2, 0.5, true}),
		during(12, 13, listed{2: {"b", 0.5}}),
	}
	if !porcupine.CheckOperations(sessionModel, sound) {
		t.Error("the model rejects a sound history")
	}
	for name, last := range map[string]event{
		"an id is used again":        drew(2, "c"),
		"an id is skipped":           drew(4, "c"),
		"a place is drawn again":     drew(3, "b"),
		"a draw is interleaved":      extended{[]int64{3, 5}, []string{"c", "d"}},
		"a draw is short":            extended{[]int64{3}, []string{"c", "d"}},
		"a point is removed twice":   removed{1, true},
		"a point is lost":            removed{2, false},
		"a removed point is updated": reported{1, 1, true},
		"a value is lost":            listed{2: {"b", 0}},
		"a list is stale":            listed{1: {"a", 0}, 2: {"b", 0.5}},
		"a count is stale":           counted(2),
	} {
		if porcupine.CheckOperations(sessionModel, append(slices.Clone(sound), during(14, 15, last))) {
			t.Errorf("the model accepts a history in which %s", name)
		}
	}
}
