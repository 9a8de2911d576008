package server

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// A plainRun is a point as a lab book has it: a number or a category for each parameter, by name.
type plainRun struct {
	settings map[string]any
	value    *float64
}

func plain(sp *pb.Space, p *pb.Point) plainRun {
	run := plainRun{map[string]any{}, p.Value}
	for i, parameter := range sp.GetParameters() {
		switch v, names := p.GetCoordinates()[i], parameter.GetCategorical().GetNames(); {
		case math.IsNaN(v):
		case names != nil:
			run.settings[parameter.GetName()] = names[int(v)]
		default:
			run.settings[parameter.GetName()] = v
		}
	}
	return run
}

// randomSpace has some of five parameters in any order, of which "dose" may exist only for some solvents.
func randomSpace(t *rapid.T) *pb.Space {
	some := func(label string, least int, all ...string) []string {
		return rapid.Permutation(all).Draw(t, label)[:rapid.IntRange(least, len(all)).Draw(t, "count")]
	}
	solvents, upper := some("solvents", 3, "a", "b", "c", "d"), rapid.IntRange(2, 9).Draw(t, "upper")
	kinds := map[string][]string{
		"heat":    {fmt.Sprintf(`real {lower: 1 upper: %d}`, upper), `real {lower: 1 upper: 20 log: true}`},
		"time":    {`levels {values: [1, 2, 5]}`, `levels {values: [2, 3]}`, `integer {upper: 4}`},
		"solvent": {fmt.Sprintf(`categorical {names: %q names: %q names: %q names: %q}`, solvents[0], solvents[1], solvents[2], append(solvents, "e")[3])},
		"dose":    {`real {upper: 1}`, `real {upper: 2}`, fmt.Sprintf(`real {upper: 1} when {parameter: "solvent" categories: %q}`, solvents[0])},
		"stirrer": {`categorical {names: ["on", "off"]}`, `categorical {names: ["off", "fast", "on"]}`, `real {upper: 1}`},
	}
	sp := &pb.Space{}
	for _, name := range rapid.Permutation(append(some("further", 1, "dose", "time", "stirrer"), "heat", "solvent")).Draw(t, "order") {
		sp.Parameters = append(sp.Parameters, text[pb.Parameter](`name: %q %s`, name, rapid.SampledFrom(kinds[name]).Draw(t, name)))
	}
	if rapid.Bool().Draw(t, "constrained") {
		sp.Constraints = []*pb.Constraint{{Coefficients: map[string]float64{"heat": 1}, Upper: 1.5}}
	}
	return sp
}

// moved returns a run in a new space, where what it lacks has the coordinate 1, and whether nothing is lost.
func (run plainRun) moved(sp *pb.Space) (_ plainRun, whole bool) {
	moved := plainRun{maps.Clone(run.settings), run.value}
	kept := 0
	for _, p := range sp.GetParameters() {
		was, had := run.settings[p.GetName()]
		name, isCategory := was.(string)
		names := p.GetCategorical().GetNames()
		switch active := p.When == nil || run.settings["solvent"] == p.When[0].GetCategories()[0]; {
		case had && active && isCategory == (names != nil) && (!isCategory || slices.Contains(names, name)):
			kept++
		case !had && active && names != nil:
			moved.settings[p.GetName()] = names[1]
		case !had && active:
			moved.settings[p.GetName()] = 1.0
		}
	}
	return moved, kept == len(run.settings)
}

// One server restarts now and then. It must agree with a lab book, and draw what one does that never stops.
func TestSpaceChangesAgreeWithAPlainModel(t *testing.T) {
	seedRapid()
	store := storetest.New(t, "sqlite")
	r, steady := start(t, Config{Store: store}), start(t, Config{})
	var changes, refusals int
	rapid.Check(t, func(rt *rapid.T) {
		sp, version, book := randomSpace(rt), int64(0), map[int64]plainRun{}
		both := func(method string, request proto.Message) (proto.Message, error) {
			got, err := r.invoke(t.Context(), method, request)
			if want, wantErr := steady.invoke(t.Context(), method, request); !proto.Equal(timeless(proto.Clone(got)), timeless(want)) || status.Code(err) != status.Code(wantErr) {
				rt.Fatalf("%s {%v}:\ngot  %v, %v\nwant %v, %v", method, request, got, err, want, wantErr)
			}
			return got, err
		}
		must(both("CreateSession", &pb.CreateSessionRequest{Session: &pb.Session{Id: "s", Space: sp, Seed: new(uint64(1)), Settings: &pb.Settings{Goal: pb.Goal_GOAL_MINIMIZE}}}))(t)
		defer func() { must(both("DeleteSession", &pb.DeleteSessionRequest{SessionId: "s"}))(t) }()
		for range 14 {
			switch step := rapid.IntRange(0, 9).Draw(rt, "step"); {
			case step == 9:
				r.halt()
				r = start(t, Config{Store: store})
			case step > 6:
				reply := &pb.DrawResponse{}
				proto.Merge(reply, must(both("Draw", &pb.DrawRequest{SessionId: "s", Count: int32(step*4 - 26), SpaceVersion: &version}))(t))
				for _, p := range reply.GetPoints() {
					book[p.GetId()] = plain(sp, p)
				}
			case step > 4:
				report := &pb.ReportValuesRequest{SessionId: "s"}
				for _, id := range slices.Sorted(maps.Keys(book)) {
					book[id] = plainRun{book[id].settings, new(math.Sin(float64(id)))}
					report.PointIds, report.Values = append(report.PointIds, id), append(report.Values, *book[id].value)
				}
				must(both("ReportValues", report))(t)
			default:
				update := &pb.UpdateSessionRequest{SessionId: "s", Space: randomSpace(rt), SpaceVersion: &version, Earlier: map[string]float64{}}
				for _, p := range update.Space.GetParameters() {
					update.Earlier[p.GetName()] = 1
				}
				next, allowed := map[int64]plainRun{}, true
				for id, run := range book {
					moved, whole := run.moved(update.Space)
					next[id], allowed = moved, allowed && whole
				}
				if _, err := both("UpdateSession", update); (err == nil) != allowed || err != nil && status.Code(err) != codes.InvalidArgument {
					rt.Fatalf("got %v for {%v}, with the runs %v", err, update.Space, book)
				}
				if !allowed {
					refusals++
				} else if !proto.Equal(sp, update.Space) {
					sp, version, book, changes = update.Space, version+1, next, changes+min(len(book), 1)
				}
			}
			points := r.pointsIn(version)
			for _, p := range points {
				if got, want := plain(sp, p), book[p.GetId()]; !maps.Equal(got.settings, want.settings) || (p.Value == nil) != (want.value == nil) || p.Value != nil && *p.Value != *want.value {
					rt.Fatalf("point %d is %v, want %v", p.GetId(), got, want)
				}
			}
			if len(points) != len(book) {
				rt.Fatalf("got %d points, want %d", len(points), len(book))
			}
		}
	})
	if t.Log(changes, refusals); changes < 20 || refusals < 20 {
		t.Errorf("only %d changes moved points, and %d were refused", changes, refusals)
	}
}
