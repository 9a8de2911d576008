package server

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

const (
	heat    = `parameters {name: "heat" real {lower: 60 upper: 120}} `
	solvent = `parameters {name: "solvent" categorical {names: ["a", "b"]}} `
	salt    = `parameters {name: "salt" real {upper: 1} when {parameter: "solvent" categories: "a"}} `
)

// do makes a call on the session "s", which must succeed.
func do[M proto.Message](r *running, method, request string, args ...any) M {
	r.t.Helper()
	var none M
	reply := none.ProtoReflect().New().Interface()
	proto.Merge(reply, must(r.call(method, `session_id: "s" `+fmt.Sprintf(request, args...)))(r.t))
	return reply.(M)
}

func (r *running) update(request string, args ...any) *pb.Session {
	r.t.Helper()
	return do[*pb.UpdateSessionResponse](r, "UpdateSession", request, args...).GetSession()
}

func (r *running) pointsIn(version int64) []*pb.Point {
	r.t.Helper()
	return do[*pb.ListPointsResponse](r, "ListPoints", `space_version: %d`, version).GetPoints()
}

func TestChangesOfSpaceThatAreRefused(t *testing.T) {
	r := start(t, Config{})
	before := r.create("s", `space {`+heat+solvent+salt+`} settings {kernel {lengthscales: [0.2, 1, 0.3]}}`)
	do[*pb.AddPointsResponse](r, "AddPoints", `points {coordinates: [60, 0, 0]} points {coordinates: [90, 1, nan]}`)
	points := r.points("s")
	const anew = ` settings {kernel {}} update_mask {paths: "kernel"}`
	for request, field := range map[string]string{
		`space {` + heat + solvent + `}`:                                                                                      "space.parameters",
		`space {` + heat + strings.Replace(solvent, `"b"`, `"c"`, 1) + salt + `}`:                                             "space.parameters[1].categorical.names",
		`space {` + heat + solvent + strings.Replace(salt, `ies: "a"`, `ies: "b"`, 1) + `}`:                                   "space.parameters[2].when",
		`space {` + heat + solvent + `parameters {name: "salt" real {upper: 1}}}`:                                             "earlier",
		`space {` + heat + solvent + salt + `parameters {name: "time" real {upper: 9}}}` + anew:                               "earlier",
		`space {` + heat + solvent + salt + `parameters {name: "time" real {upper: 9}}} earlier {key: "tim" value: 1}` + anew: "earlier",
		`space {` + heat + solvent + salt + `parameters {name: "time" real {upper: 9}}} earlier {key: "time" value: 1}`:       "settings.kernel.lengthscales",
		`space {parameters {name: "heat" real {lower: 90 upper: 90}}` + solvent + salt + `}`:                                  "space.parameters[0]",
		`space {parameters {name: "heat" categorical {names: "60"}}` + solvent + salt + `}`:                                   "space.parameters[0]",
		`space {parameters {name: "heat" real {lower: 60 upper: 120 log: true}}` + solvent + salt + `}`:                       "settings.kernel.lengthscales",
		`space {parameters {name: "heat" real {lower: 60}}` + solvent + salt + `}`:                                            "space.parameters[0].real.upper",
		`space {` + heat + solvent + strings.Replace(salt, "{upper", "{lower: 0.1 log: true upper", 1) + `}` + anew:           "space.parameters",
		`space {` + heat + strings.Replace(solvent, `]`, `] literals: ["'a'", "1"]`, 1) + salt + `}`:                          "space.parameters[1].categorical.literals",
		`space {` + heat + strings.Replace(solvent, `]`, `] descriptors {values: 1}`, 1) + salt + `}`:                         "space.parameters[1].categorical.descriptors",
		`space {` + heat + solvent + salt + `constraints {coefficients {key: "heat" value: 1} upper: 5}}`:                     "space.constraints",
		`earlier {key: "heat" value: 1}`: "earlier",
	} {
		wantError(t, failure(r.call("UpdateSession", `session_id: "s" `+request)), codes.InvalidArgument, "INVALID_FIELD", "field", field)
	}
	wantSame(t, r.get("s").GetSpace(), before.GetSpace())
	wantPoints(t, r.points("s"), points)
}

func TestLengthsKeepTheirMeaningInAWiderRange(t *testing.T) {
	r := start(t, Config{})
	r.create("s", `space {`+heat+`parameters {name: "salt" real {upper: 1}}} settings {kernel {lengthscales: 0.2} quality {mixture {components {weight: 1 mean: [70, 0.5] widths: [0.1, 0.4]}}}}`)
	r.draw("s", 5, "")
	before := do[*pb.PredictResponse](r, "Predict", `locations {coordinates: [77, 0.3]}`).GetVariances()[0]
	s := r.update(`space {parameters {name: "salt" real {upper: 1}} parameters {name: "heat" real {lower: 60 upper: 180}}}`)
	wantSame(t, s.GetSettings(), text[pb.Settings](`kernel {lengthscales: [0.2, 0.1]} quality {mixture {components {weight: 1 mean: [0.5, 70] widths: [0.4, 0.05]}}}`))
	if after := do[*pb.PredictResponse](r, "Predict", `space_version: 1 locations {coordinates: [0.3, 77]}`).GetVariances()[0]; math.Abs(after-before) > 1e-9 {
		t.Errorf("the variance has gone from %v to %v", before, after)
	}
}

func TestAWorkerThatHoldsTheOldSpaceIsStopped(t *testing.T) {
	r := start(t, Config{})
	r.create("s", `space {`+heat+solvent+`} settings {goal: GOAL_MINIMIZE}`)
	first := r.draw("s", 4, "first")
	calls := map[string]string{
		"Draw": `count: 1`, "AddPoints": `points {coordinates: [70, 0]}`, "ListPoints": ``, "Predict": `locations {coordinates: [70, 0]}`,
		"GetSession": `with_best: true`, "UpdateSession": `settings {noise: 1}`,
	}
	try := func(version string, works bool) {
		t.Helper()
		for method, request := range calls {
			if _, err := r.call(method, `session_id: "s" `+version+" "+request); works && err != nil {
				t.Errorf("%s {%s}: %v", method, version, err)
			} else if !works {
				wantError(t, err, codes.FailedPrecondition, "SPACE_CHANGED")
			}
		}
	}
	r.update(`space {%s}`, strings.Replace(heat, "120", "160", 1)+solvent)
	try(``, true) // as a released client, whose coordinates still mean the same
	try(`space_version: 0`, false)
	r.update(`space_version: 1 space {%s}`, heat+strings.Replace(solvent, `"a"`, `"new", "a"`, 1))
	try(``, false)
	try(`space_version: 1`, false)
	try(`space_version: 2`, true)
	wantError(t, r.streamError(&pb.DrawRequest{SessionId: "s", Count: 1}, 0), codes.FailedPrecondition, "SPACE_CHANGED")
	do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: 1 values: 3`)

	for _, p := range first {
		p.Coordinates[1]++
	}
	wantPoints(t, do[*pb.DrawResponse](r, "Draw", `count: 4 request_id: "first" space_version: 2`).GetPoints(), first)
	listed := must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions()[0]
	if wantSame(t, listed.GetSpace(), r.get("s").GetSpace()); listed.GetSpaceVersion() != 2 {
		t.Errorf("the list has version %d", listed.GetSpaceVersion())
	}
}

func TestLabelsAndTimes(t *testing.T) {
	store := storetest.New(t, "sqlite")
	r, began := start(t, Config{Store: store}), time.Now().Truncate(time.Microsecond)
	r.create("s", cube(1)+` labels {key: "lab" value: "'; DROP TABLE --"} labels {key: "old" value: "x"}`)
	r.update(`labels {key: "old" value: ""} labels {key: "owner" value: "=1+1"}`)
	drawn := do[*pb.DrawResponse](r, "Draw", `count: 2 request_id: "a" labels {key: "plate" value: "P1"}`).GetPoints()
	do[*pb.AddPointsResponse](r, "AddPoints", `points {coordinates: 0.5 value: 1 labels {key: "from" value: "2024"} create_time {seconds: 7} report_time {seconds: 9}}`)
	do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: [1, 3] labels {texts {key: "well" value: "A1"}} labels {texts {key: "from" value: ""}}`)
	do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: 2 values: 4`)
	points := r.points("s")
	for i, want := range []map[string]string{{"plate": "P1", "well": "A1"}, {"plate": "P1"}, nil} {
		if !maps.Equal(points[i].GetLabels(), want) {
			t.Errorf("got %v, want the labels %v", points[i], want)
		}
	}
	times := []time.Time{began, points[1].GetCreateTime().AsTime(), points[1].GetReportTime().AsTime(), time.Now()}
	if !slices.IsSortedFunc(times, time.Time.Compare) || points[0].ReportTime != nil || points[2].GetCreateTime().GetSeconds() != 7 || points[2].GetReportTime().GetSeconds() != 9 {
		t.Errorf("got %v", points)
	}
	r.halt()
	r = start(t, Config{Store: store})
	again := do[*pb.DrawResponse](r, "Draw", `count: 2 request_id: "a" labels {key: "plate" value: "P1"}`).GetPoints()
	if got, want := slices.Concat(r.points("s"), again), slices.Concat(points, drawn); !proto.Equal(&pb.DrawResponse{Points: got}, &pb.DrawResponse{Points: want}) {
		t.Errorf("after a restart, got %v\nwant %v", got, want)
	}
	want := map[string]string{"lab": "'; DROP TABLE --", "owner": "=1+1"}
	if listed := must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions()[0]; !maps.Equal(listed.GetLabels(), want) || !maps.Equal(r.get("s").GetLabels(), want) {
		t.Errorf("the session has %v", listed.GetLabels())
	}
}

func manyLabels(field string, n, length int) (text string) {
	for i := range n {
		text += fmt.Sprintf(` %s {key: "%d" value: %q}`, field, i, strings.Repeat("x", length))
	}
	return text
}

func TestLabelsHaveLimitsAndFitReplies(t *testing.T) {
	r := start(t, Config{})
	r.create("s", cube(2))
	largest := text[pb.DrawRequest](`session_id: "s" count: 300 %s`, manyLabels("labels", 32, 1024))
	wantError(t, failure(r.Draw(t.Context(), largest)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "reply_bytes")
	if err := r.streamError(largest, 0); err != nil || len(r.points("s")) != 300 {
		t.Fatal(err)
	}
	for _, c := range []badRequest{
		{"Draw", manyLabels("labels", 33, 1), "labels"},
		{"Draw", `labels {key: "" value: "x"}`, "labels"},
		{"UpdateSession", manyLabels("labels", 1, 1025), "labels"},
		{"AddPoints", `points {coordinates: [0, 0] ` + manyLabels("labels", 1, 1025) + `}`, "points[0].labels"},
		{"AddPoints", `points {coordinates: [0, 0] create_time {nanos: -1}}`, "points[0].create_time"},
		{"ReportValues", `point_ids: 1 values: 1 labels {texts {key: "one more" value: "x"}}`, "labels[0]"},
		{"ReportValues", `point_ids: [1, 2] labels {}`, "labels"},
		{"UpdateSession", `settings {fail_after: -1}`, "settings.fail_after"},
		{"Draw", `count: 2 same: "x9"`, "same[0]"},
		{"Draw", `count: 2 exclude {parameter: "x0" values: 0}`, "exclude[0].parameter"},
	} {
		wantError(t, failure(r.call(c.method, `session_id: "s" `+c.request)), codes.InvalidArgument, "INVALID_FIELD", "field", c.field)
	}
	wantError(t, failure(r.call("ReportValues", `session_id: "s" point_ids: 999 labels {}`)), codes.NotFound, "POINT_NOT_FOUND")
	if points := r.points("s"); len(points) != 300 || points[0].Value != nil {
		t.Errorf("a refusal has changed the session")
	}
}

// A microsecond has always passed by the next call, so these tests need no clock of their own.
func TestAPointFailsUntilItsResultComes(t *testing.T) {
	store := storetest.New(t, "sqlite")
	r := start(t, Config{Store: store})
	r.create("s", cube(1)+` settings {fail_after: 3600 outcomes {name: "a"} outcomes {name: "b"}}`)
	r.draw("s", 3, "")
	do[*pb.AddPointsResponse](r, "AddPoints", `points {coordinates: 0.5 create_time {seconds: 7}}`)
	do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: [1, 2] results {values {key: "a" value: 1}} results {}`)
	wantExpired := func(want ...int64) {
		t.Helper()
		var got []int64
		for _, p := range r.points("s") {
			if p.GetExpired() && p.GetFailed() && p.ReportTime == nil {
				got = append(got, p.GetId())
			} else if p.GetFailed() || p.GetExpired() {
				t.Errorf("got %v", p)
			}
		}
		if !slices.Equal(got, want) {
			t.Errorf("%v have expired, want %v", got, want)
		}
	}
	wantExpired(4)
	r.update(`settings {fail_after: 1e-6}`)
	wantExpired(2, 3, 4)
	r.update(`update_mask {paths: "fail_after"}`)
	r.draw("s", 1, "")
	r.halt()
	r = start(t, Config{Store: store})
	wantExpired(2, 3, 4)
	do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: 3 results {values {key: "b" value: 1}}`)
	wantExpired(2, 4)
}

func TestWorkersThatDieAreAsGoodAsReported(t *testing.T) {
	r := start(t, Config{})
	lost := func(settings string, report bool) (n int) {
		r.create("s", cube(3)+` settings {goal: GOAL_MINIMIZE `+settings+`}`)
		for range 23 {
			for _, p := range r.draw("s", 4, "") {
				x := p.GetCoordinates()
				value := floats.Distance(x, []float64{0.85, 0.3, 0.5}, 2)
				if x[0] > 0.7 {
					n, value = n+1, math.NaN()
				}
				if report || x[0] <= 0.7 {
					do[*pb.ReportValuesResponse](r, "ReportValues", `point_ids: %d values: %v`, p.GetId(), value)
				}
			}
		}
		do[*pb.DeleteSessionResponse](r, "DeleteSession", ``)
		return n
	}
	reported, expired, waiting := lost(``, true), lost(`fail_after: 1e-6`, false), lost(``, false)
	if t.Log(reported, expired, waiting); expired != reported || waiting <= 2*expired {
		t.Errorf("of 92 trials, %d are lost if reported, %d under fail_after and %d without", reported, expired, waiting)
	}
}
