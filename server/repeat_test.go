package server

import (
	"fmt"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// history has every kind of change, each with other contents for its request id.
var history = []struct{ method, request, other string }{
	{"CreateSession", `session {id: "s" seed: 7 ` + cube(2) + `}`, `session {id: "s" ` + cube(2) + `}`},
	{"Draw", `session_id: "s" count: 20`, `session_id: "s" count: 21`},
	{"AddPoints", `session_id: "s" points {coordinates: [0.5, 2] value: 1}`, `session_id: "s" points {coordinates: [0.5, 2]}`},
	{"Draw", `session_id: "s"`, `session_id: "s" count: 1`},
	{"RemovePoints", `session_id: "s" point_ids: [3, 9]`, `session_id: "s" point_ids: 4`},
	{"Draw", `session_id: "s" count: 2 box {lower: [0, 0] upper: [0.5, 0.5]}`, `session_id: "s" count: 2`},
	{"ReportValues", `session_id: "s" point_ids: [1, 2] values: [2, 3]`, `session_id: "s" point_ids: [1, 2] values: [2, 4]`},
	{"UpdateSession", `session_id: "s" settings {kernel {lengthscales: 0.2} quality {wsabi {}}}`, `session_id: "s" settings {noise: 1}`},
	{"Draw", `session_id: "s" count: 1 candidates {locations {coordinates: [0, 0]} locations {coordinates: [1, 1]}}`, `session_id: "s" count: 1`},
	{"UpdateSession", `session_id: "s" settings {selection: SELECTION_JOINT} update_mask {paths: ["selection", "quality"]}`, `session_id: "s" settings {selection: SELECTION_JOINT}`},
	{"Draw", `session_id: "s" count: 4`, `session_id: "s" count: 3`},
	{"UpdateSession", `session_id: "s" update_mask {paths: "*"}`, `session_id: "s"`},
	{"Draw", `session_id: "s" count: 5`, `session_id: "s" count: 6`},
}

func withID(request string, i int) string { return fmt.Sprintf(`%s request_id: "r\000%d"`, request, i) }

// One server that stays up gives the answers. A server that restarts before every change
// and two that take turns must agree, and all must answer repeats as they first did.
func TestRestartsAndReplicasChangeNothing(t *testing.T) {
	reference := start(t, Config{})
	var answers []proto.Message
	for i, c := range history {
		answers = append(answers, must(reference.call(c.method, withID(c.request, i)))(t))
	}
	check := func(t *testing.T, next func(i int) *running) {
		var first []proto.Message
		for i, c := range history {
			first = append(first, must(next(i).call(c.method, withID(c.request, i)))(t))
			if c.method != "CreateSession" && c.method != "UpdateSession" { // which hold the time
				wantSame(t, first[i], answers[i])
			}
		}
		r := next(len(history))
		for i, c := range history {
			wantSame(t, must(r.call(c.method, withID(c.request, i)))(t), first[i])
			wantError(t, failure(r.call(c.method, withID(c.other, i))), codes.InvalidArgument, "REQUEST_ID_REUSED", "field", "request_id")
		}
		for _, method := range []string{"RemovePoints", "DeleteSession"} {
			wantError(t, failure(r.call(method, withID(`session_id: "s"`, 0))), codes.InvalidArgument, "REQUEST_ID_REUSED")
		}
		wantPoints(t, r.points("s"), reference.points("s"))
	}

	t.Run("restarts", func(t *testing.T) {
		storetest.Each(t, func(t *testing.T, location string) {
			r := start(t, Config{Store: location})
			check(t, func(int) *running {
				r.halt()
				r = start(t, Config{Store: location})
				return r
			})
		}, "sqlite", "postgres")
	})
	t.Run("replicas", func(t *testing.T) {
		storetest.Each(t, func(t *testing.T, location string) {
			servers := replicas(t, location, 2)
			check(t, func(i int) *running { return servers[i%2] })
		})
	})
}

func TestRestartWithoutASeed(t *testing.T) {
	cfg := Config{Store: storetest.New(t, "sqlite")}
	r := start(t, cfg)
	created := must(r.CreateSession(t.Context(), text[pb.CreateSessionRequest](`session {%s}`, cube(3))))(t).GetSession()
	points := r.draw(created.GetId(), 30, "")
	r.halt()
	r = start(t, cfg)
	points = append(points, r.draw(created.GetId(), 30, "")...)

	created.Id = "again"
	must(r.CreateSession(t.Context(), &pb.CreateSessionRequest{Session: created}))(t)
	wantPoints(t, points, r.draw("again", 60, ""))
}

func TestCreateAndDeleteAreRepeatable(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		servers, ctx := replicas(t, location, 2), t.Context()
		a, b := servers[0], servers[1]
		creation := text[pb.CreateSessionRequest](`session {%s} request_id: "create"`, cube(1))
		created := must(a.CreateSession(ctx, creation))(t)
		id := created.GetSession().GetId()
		a.draw(id, 3, "")
		wantSame(t, must(b.CreateSession(ctx, creation))(t), created)
		wantError(t, failure(b.call("CreateSession", `session {`+cube(2)+`} request_id: "create"`)), codes.InvalidArgument, "REQUEST_ID_REUSED")
		wantError(t, failure(b.call("CreateSession", fmt.Sprintf(`session {id: %q %s}`, id, cube(1)))), codes.AlreadyExists, "SESSION_EXISTS")

		deletion := &pb.DeleteSessionRequest{SessionId: id, RequestId: "delete"}
		must(a.DeleteSession(ctx, deletion))(t)
		must(b.DeleteSession(ctx, deletion))(t)
		wantSame(t, must(b.CreateSession(ctx, creation))(t), created)
		// That late repeat must not have brought the session back.
		wantError(t, failure(b.DeleteSession(ctx, &pb.DeleteSessionRequest{SessionId: id, RequestId: "other"})), codes.NotFound, "SESSION_NOT_FOUND")

		successor := a.create(id, cube(2))
		must(b.DeleteSession(ctx, deletion))(t)
		wantSame(t, must(a.CreateSession(ctx, creation))(t), created)
		wantSame(t, b.get(id), successor)
	})
}

// Each case leaves a replica behind, and asks it something that its memory answers wrongly.
func TestStaleReplicaCatchesUp(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		servers, ctx := replicas(t, location, 2), t.Context()
		stale, other := servers[0], servers[1]
		behind := func(id string) []*pb.Point {
			stale.create(id, `space {parameters {name: "a" integer {upper: 3}}}`)
			return append(stale.draw(id, 2, "first"), other.draw(id, 1, "second")...)
		}
		remake := func(id string) {
			behind(id)
			must(other.DeleteSession(ctx, &pb.DeleteSessionRequest{SessionId: id}))(t)
			other.create(id, cube(2))
			other.draw(id, 1, "") // to the sequence number that the stale replica has
		}

		points := behind("read")
		wantPoints(t, stale.points("read"), points)
		points = behind("repeat")
		wantPoints(t, stale.draw("repeat", 1, "second"), points[2:])
		behind("refusal")
		must(stale.RemovePoints(ctx, &pb.RemovePointsRequest{SessionId: "refusal", PointIds: []int64{3}}))(t)
		behind("count")
		wantError(t, failure(stale.Draw(ctx, &pb.DrawRequest{SessionId: "count", Count: 3})), codes.FailedPrecondition, "SPACE_EXHAUSTED", "remaining", "1")
		behind("deleted")
		must(other.DeleteSession(ctx, &pb.DeleteSessionRequest{SessionId: "deleted"}))(t)
		wantError(t, failure(stale.Draw(ctx, &pb.DrawRequest{SessionId: "deleted", Count: 1})), codes.NotFound, "SESSION_NOT_FOUND")
		for id, requestID := range map[string]string{"remade": "", "remade-repeat": "first"} {
			remake(id)
			if p := stale.draw(id, 2, requestID)[0]; p.GetId() != 2 || len(p.GetCoordinates()) != 2 {
				t.Errorf("%s: got %v from the session that was deleted", id, p)
			}
		}
	})
}

func TestStreamResumes(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		// The store fails after the session and two chunks.
		faults := &faultyStore{}
		r := startWith(t, Config{Store: location}, faults.open)
		r.create("whole", cube(3))
		want := r.draw("whole", 300, "")
		for _, finish := range []string{"stream", "draw"} {
			r.create(finish, cube(3))
			request := &pb.DrawRequest{SessionId: finish, Count: 300, RequestId: "r"}
			faults.plan(pass, failAfter)
			got, _, err := r.stream(request, 0)
			wantError(t, err, codes.Unavailable, "STORE_UNAVAILABLE")
			stored := len(r.points(finish))
			if len(got) == 0 || stored <= len(got) || stored == 300 {
				t.Fatalf("%d points were delivered and %d stored", len(got), stored)
			}
			wantError(t, r.streamError(request, stored+1), codes.InvalidArgument, "INVALID_FIELD", "field", "offset")
			if finish == "draw" {
				wantPoints(t, r.draw(finish, 300, "r"), want)
			}
			for _, offset := range []int{len(got), 0, 5, 299, 300} {
				rest, _, err := r.stream(request, offset)
				if err != nil {
					t.Fatal(err)
				}
				wantPoints(t, rest, want[offset:])
			}
			wantPoints(t, r.points(finish), want)
		}
	})
}

func TestJointBatchIsStreamedWhole(t *testing.T) {
	r := start(t, Config{})
	for _, id := range []string{"draw", "stream"} {
		r.create(id, cube(2)+`settings {selection: SELECTION_JOINT sweeps: 1}`)
	}
	streamed, _, err := r.stream(&pb.DrawRequest{SessionId: "stream", Count: 30}, 0)
	if err != nil {
		t.Fatal(err)
	}
	wantPoints(t, streamed, r.draw("draw", 30, ""))
}

func TestStreamAnswersInOrder(t *testing.T) {
	r := start(t, Config{})
	r.create("a", cube(1))
	r.create("b", cube(2))
	stream := must(r.StreamDraws(t.Context()))(t)
	for i, id := range []string{"a", "b", "a", "missing", "b"} {
		_ = stream.Send(&pb.StreamDrawsRequest{Draw: &pb.DrawRequest{SessionId: id, Count: 20, RequestId: fmt.Sprint(i)}})
	}
	for i := range 3 {
		for points := 0; points < 20; {
			chunk := must(stream.Recv())(t)
			if points += len(chunk.GetPoints()); chunk.GetRequestId() != fmt.Sprint(i) || chunk.GetDone() != (points == 20) {
				t.Fatalf("after %d points of request %d: %v", points, i, chunk)
			}
		}
	}
	wantError(t, failure(stream.Recv()), codes.NotFound, "SESSION_NOT_FOUND")
	if n := len(r.points("b")); n != 20 {
		t.Errorf("a request after the error was served: b has %d points", n)
	}
}
