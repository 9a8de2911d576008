package robustness

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A history is what became of one session.
type history struct {
	session       *repelv1.Session // as its creation was acknowledged
	answers       []answer
	stored        []*repelv1.Point // listed after the last kill
	uninterrupted []*repelv1.Point // drawn in one go by a server that was left alone
}

type answer struct {
	request  *repelv1.DrawRequest
	points   []*repelv1.Point // as they reached the caller
	repeated []*repelv1.Point // the answer to the same request after the last kill
}

var guarantees = map[string]func(history) error{
	"answers are whole":        answersAreWhole,
	"no point is lost":         noPointIsLost,
	"no point is given twice":  noPointIsGivenTwice,
	"no point is withheld":     noPointIsWithheld,
	"repeats get first answer": repeatsGetFirstAnswer,
	"kills leave no trace":     func(h history) error { return sameDesign(h.stored, h.uninterrupted) },
}

func answersAreWhole(h history) error {
	for _, a := range h.answers {
		if len(a.points) != int(a.request.GetCount()) {
			return fmt.Errorf("request {%v} got %d points", a.request, len(a.points))
		}
		if !slices.IsSortedFunc(a.points, func(p, q *repelv1.Point) int { return int(p.GetId() - q.GetId()) }) {
			return fmt.Errorf("request {%v} got its points out of order", a.request)
		}
	}
	return nil
}

func noPointIsLost(h history) error {
	stored := make(map[int64]*repelv1.Point)
	for _, p := range h.stored {
		stored[p.GetId()] = p
	}
	for _, a := range h.answers {
		for _, p := range a.points {
			if q := stored[p.GetId()]; !proto.Equal(p, q) {
				return fmt.Errorf("{%v} was acknowledged, and the session holds {%v}", p, q)
			}
		}
	}
	return nil
}

func noPointIsGivenTwice(h history) error {
	receiver := make(map[any]string)
	for _, a := range h.answers {
		for _, p := range a.points {
			keys := []any{p.GetId(), place(p)}
			if h.session.GetSettings().GetReplicates() { // which come back to a place, under a new id
				keys = keys[:1]
			}
			for _, key := range keys {
				if first, ok := receiver[key]; ok {
					return fmt.Errorf("point %v went to requests %q and %q", key, first, a.request.GetRequestId())
				}
				receiver[key] = a.request.GetRequestId()
			}
		}
	}
	return nil
}

// noPointIsWithheld catches a retry that draws afresh: the first attempt's points
// would repel later ones, though nobody evaluates them.
func noPointIsWithheld(h history) error {
	given := make(map[int64]bool)
	for _, a := range h.answers {
		for _, p := range a.points {
			given[p.GetId()] = true
		}
	}
	for _, p := range h.stored {
		if !given[p.GetId()] {
			return fmt.Errorf("no caller received point %d", p.GetId())
		}
	}
	return nil
}

func repeatsGetFirstAnswer(h history) error {
	for _, a := range h.answers {
		if !slices.EqualFunc(a.points, a.repeated, func(p, q *repelv1.Point) bool { return proto.Equal(p, q) }) {
			return fmt.Errorf("request {%v} got another answer when it was repeated", a.request)
		}
	}
	return nil
}

func sameDesign(got, want []*repelv1.Point) error {
	for i := range min(len(got), len(want)) {
		if place(got[i]) != place(want[i]) || got[i].GetEngine() != want[i].GetEngine() {
			return fmt.Errorf("the design has {%v} where an undisturbed one has {%v}", got[i], want[i])
		}
	}
	if len(got) != len(want) {
		return errors.New("the design differs in size from an undisturbed one")
	}
	return nil
}

func TestGuaranteesRejectCorruptHistories(t *testing.T) {
	points := func(ids ...int64) (ps []*repelv1.Point) {
		for _, id := range ids {
			ps = append(ps, &repelv1.Point{Id: id, Coordinates: []float64{1 / float64(id)}})
		}
		return ps
	}
	sound := func() history {
		return history{
			answers: []answer{
				{&repelv1.DrawRequest{RequestId: "a", Count: 2}, points(1, 3), points(1, 3)},
				{&repelv1.DrawRequest{RequestId: "b", Count: 1}, points(2), points(2)},
			},
			stored:        points(1, 2, 3),
			uninterrupted: points(1, 2, 3),
		}
	}
	nudge := func(p *repelv1.Point) { p.Coordinates[0] = math.Nextafter(p.Coordinates[0], 0) }
	corruptions := map[string][]func(*history){
		"answers are whole": {
			func(h *history) { h.answers[0].points = points(1) },
			func(h *history) { h.answers[0].points = points(3, 1) },
		},
		"no point is lost": {
			func(h *history) { h.stored = points(1, 2) },
			func(h *history) { nudge(h.stored[1]) },
		},
		"no point is given twice": {
			func(h *history) { h.answers[1].points[0].Id = 3 },
			func(h *history) { h.answers[1].points[0].Coordinates = []float64{1} },
		},
		"no point is withheld":     {func(h *history) { h.stored = points(1, 2, 3, 4) }},
		"repeats get first answer": {func(h *history) { h.answers[1].repeated = points(4) }},
		"kills leave no trace": {
			func(h *history) { nudge(h.uninterrupted[2]) },
			func(h *history) { h.stored[2].Engine = repelv1.Engine_ENGINE_INVERSE_CDF },
			func(h *history) { h.stored = points(1, 2) },
		},
	}
	for name, check := range guarantees {
		if err := check(sound()); err != nil {
			t.Errorf("%s: rejects a sound history: %v", name, err)
		}
		if len(corruptions[name]) == 0 {
			t.Errorf("%s: no corruption tests it", name)
		}
		for i, corrupt := range corruptions[name] {
			h := sound()
			corrupt(&h)
			if check(h) == nil {
				t.Errorf("%s: accepts corruption %d", name, i)
			}
		}
	}
}
