package server

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

func methodNamed(name string) protoreflect.MethodDescriptor {
	return pb.File_repel_v1_service_proto.Services().Get(0).Methods().ByName(protoreflect.Name(name))
}

func requestOf(t testing.TB, method, request string) proto.Message {
	t.Helper()
	m := dynamicpb.NewMessage(methodNamed(method).Input())
	if err := prototext.Unmarshal([]byte(request), m); err != nil {
		t.Fatal(err)
	}
	return m
}

// invoke sends one request to any method, streams included, and returns the first reply.
func (r *running) invoke(ctx context.Context, method string, request proto.Message) (proto.Message, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := r.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/repel.v1.SamplerService/"+method)
	if err != nil {
		return nil, err
	}
	_ = stream.SendMsg(request) // RecvMsg gives the cause of a failure
	_ = stream.CloseSend()
	reply := dynamicpb.NewMessage(methodNamed(method).Output())
	return reply, stream.RecvMsg(reply)
}

func (r *running) call(method, request string) (proto.Message, error) {
	r.t.Helper()
	return r.invoke(r.t.Context(), method, requestOf(r.t, method, request))
}

type badRequest struct{ method, request, field string }

func badParameter(parameter, field string) badRequest {
	return badRequest{"CreateSession", `session {space {parameters {name: "a" real {upper: 1}} parameters {` + parameter + `}}}`, "session.space.parameters[1]." + field}
}

// badSettings are refused in a new session and in an update.
func badSettings(settings, field string) []badRequest {
	return []badRequest{
		{"CreateSession", `session {` + cube(2) + ` settings {` + settings + `}}`, "session.settings." + field},
		{"UpdateSession", `session_id: "s" settings {` + settings + `}`, "settings." + field},
	}
}

// badDraw is refused by Draw and on a stream.
func badDraw(draw, field string) []badRequest {
	return []badRequest{{"Draw", draw, field}, {"StreamDraws", `draw {` + draw + `}`, "draw." + field}}
}

var badRequests = slices.Concat(
	[]badRequest{
		{"CreateSession", ``, "session"},
		{"CreateSession", `session {}`, "session.space.parameters"},
		{"CreateSession", `session {id: "a/b" ` + cube(1) + `}`, "session.id"},
		{"CreateSession", `session {` + cube(1) + `} request_id: "` + strings.Repeat("r", 129) + `"`, "request_id"},
		{"CreateSession", `session {space {parameters {name: "a" real {upper: 1}} constraints {coefficients {key: "` + strings.Repeat("é", 50_000) + `" value: 1}}}}`, "session.space.constraints[0].coefficients"},
		badParameter(`name: "b" real {lower: nan upper: 1}`, "real.lower"),
		badParameter(`name: "b" real {upper: inf}`, "real.upper"),
		badParameter(`name: "b" real {lower: 2 upper: 1}`, "real.upper"),
		badParameter(`name: "b" real {upper: 1 log: true}`, "real.lower"),
		badParameter(`name: "b" real {lower: 1 upper: 9 step: 1 log: true}`, "real.step"),
		badParameter(`name: "b" integer {lower: 2 upper: 1}`, "integer.upper"),
		badParameter(`name: "b" integer {upper: 9007199254740993}`, "integer.upper"),
		badParameter(`name: "b" integer {upper: 9 step: -1}`, "integer.step"),
		badParameter(`name: "b" integer {lower: 1 upper: 9 step: 2 log: true}`, "integer.step"),
		badParameter(`name: "b" categorical {}`, "categorical.names"),
		badParameter(`name: "b" categorical {names: ["x", "x"]}`, "categorical.names"),
		badParameter(`name: "b"`, "domain"),
		badParameter(`name: "a" real {upper: 1}`, "name"),
		{"GetSession", ``, "session_id"},
		{"DeleteSession", `session_id: "s\000"`, "session_id"},
		{"ListSessions", `page_size: -1`, "page_size"},
		{"ListSessions", `page_token: "\000"`, "page_token"},
		{"UpdateSession", `session_id: "s" update_mask {paths: "seed"}`, "update_mask"},
		{"UpdateSession", `session_id: "s" update_mask {paths: "kernel.lengthscales.x"}`, "update_mask"},
		{"StreamDraws", ``, "draw"},
		{"StreamDraws", `draw {session_id: "s" count: 2} offset: 1`, "offset"},
		{"StreamDraws", `draw {session_id: "s" count: 2 request_id: "new"} offset: 1`, "offset"},
		{"StreamDraws", `draw {session_id: "s" count: 2} offset: -1`, "offset"},
		{"AddPoints", `session_id: "s" points {coordinates: [0, 0]} points {coordinates: [0, nan]}`, "points[1].coordinates"},
		{"AddPoints", `session_id: "s" points {coordinates: 0}`, "points[0].coordinates"},
		{"AddPoints", `session_id: "s" points {coordinates: [0, 0] value: 1 failed: true}`, "points[0].failed"},
		{"RemovePoints", `session_id: "s" point_ids: [1, 1]`, "point_ids"},
		{"ListPoints", `session_id: "s" page_token: "-1"`, "page_token"},
		{"ReportValues", `session_id: "s" point_ids: [1, 2] values: 0`, "values"},
		{"Predict", `session_id: "s" locations {coordinates: [0, inf]}`, "locations[0]"},
		{"Integrate", `session_id: "s" estimator: 9`, "estimator"},
	},
	badSettings(`kernel {lengthscales: [1, 2, 3]}`, "kernel.lengthscales"),
	badSettings(`kernel {lengthscales: nan}`, "kernel.lengthscales"),
	badSettings(`kernel {family: 99}`, "kernel.family"),
	badSettings(`kernel {matrix: [1, 2, 2, 1]}`, "kernel.matrix"),
	badSettings(`noise: -1`, "noise"),
	badSettings(`selection: -1`, "selection"),
	badSettings(`quality {mixture {}}`, "quality.mixture.components"),
	badSettings(`quality {mixture {components {weight: 1 mean: 0 widths: 1}}}`, "quality.mixture.components[0].mean"),
	badDraw(`count: 1`, "session_id"),
	badDraw(`session_id: "s" count: -1`, "count"),
	badDraw(`session_id: "s" count: 1 box {}`, "box.lower"),
	badDraw(`session_id: "s" count: 1 box {lower: [0, 0] upper: [1, nan]}`, "box.upper"),
	badDraw(`session_id: "s" count: 1 candidates {}`, "candidates.locations"),
	badDraw(`session_id: "s" count: 1 candidates {locations {coordinates: [0, 0]} weights: -1}`, "candidates.weights"),
)

func TestBadInputNamesTheFieldAndChangesNothing(t *testing.T) {
	r := start(t, Config{})
	for _, id := range []string{"s", "undisturbed"} {
		r.create(id, cube(2))
		r.draw(id, 2, "")
	}
	changes := r.metric("repel_store_changes_total")
	for _, c := range badRequests {
		t.Run(c.method+" "+c.field, func(t *testing.T) {
			err := failure(r.call(c.method, c.request))
			wantError(t, err, codes.InvalidArgument, "INVALID_FIELD", "field", c.field)
			if message := status.Convert(err).Message(); !strings.HasPrefix(message, c.field+": ") || len(message) > 1000 {
				t.Errorf("the message is %q", message)
			}
		})
	}
	if more := r.metric("repel_store_changes_total") - changes; more != 0 {
		t.Errorf("%v changes were stored", more)
	}
	r.draw("s", 5, "")
	r.draw("undisturbed", 5, "")
	wantPoints(t, r.points("s"), r.points("undisturbed"))
}

func TestLimits(t *testing.T) {
	r := start(t, Config{MemoryBudget: 256 << 20, Limits: Limits{
		Parameters: 3, Points: 10, FiniteRankPoints: 20, Rank: 8, Candidates: 1, Sessions: 2, Streams: 2, RequestBytes: 1 << 20,
	}})
	r.create("s", cube(2))
	r.create("finite", cube(2)+`settings {kernel {family: KERNEL_FAMILY_POLYNOMIAL degree: 1}}`)
	r.draw("s", 10, "")
	r.draw("finite", 15, "")
	const two = `locations {coordinates: [0, 0]} locations {coordinates: [1, 1]}`
	for _, c := range []struct{ method, request, limit string }{
		{"CreateSession", `session {` + cube(4) + `}`, "parameters"},
		{"CreateSession", `session {` + cube(1) + `}`, "sessions"},
		{"CreateSession", `session {space {parameters {name: "` + strings.Repeat("n", 1025) + `" real {}}}}`, "name_bytes"},
		{"CreateSession", `session {space {` + strings.Repeat("constraints {}", 1001) + `}}`, "constraints"},
		{"CreateSession", `session {space {parameters {categorical {` + strings.Repeat(`names: "" `, 100_001) + `}}}}`, "categories"},
		{"Draw", `session_id: "s" count: 1`, "points"},
		{"AddPoints", `session_id: "s" points {coordinates: [0, 0]}`, "points"},
		{"StreamDraws", `draw {session_id: "finite" count: 2147483647}`, "finite_rank_points"},
		{"UpdateSession", `session_id: "finite" update_mask {paths: "kernel"}`, "points"},
		{"UpdateSession", `session_id: "s" settings {kernel {family: KERNEL_FAMILY_NYSTROM rank: 9}}`, "rank"},
		{"UpdateSession", `session_id: "s" settings {kernel {family: KERNEL_FAMILY_POLYNOMIAL degree: 3}}`, "rank"},
		{"UpdateSession", `session_id: "s" settings {best_of: 10001}`, "best_of"},
		{"UpdateSession", `session_id: "s" settings {sweeps: 1001}`, "sweeps"},
		{"UpdateSession", `session_id: "s" settings {quality {mixture {` + strings.Repeat("components {}", 1001) + `}}}`, "components"},
		{"Draw", `session_id: "finite" count: 1 candidates {` + two + `}`, "candidates"},
		{"Predict", `session_id: "s" ` + two, "candidates"},
	} {
		wantError(t, failure(r.call(c.method, c.request)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", c.limit)
	}
	if got := r.get("finite"); got.GetPointCount() != 15 || got.GetResolvedKernel().GetRank() != 3 {
		t.Errorf("refused calls left %v", got)
	}

	none := &pb.DrawRequest{SessionId: "s"}
	open := func() pb.SamplerService_StreamDrawsClient {
		stream := must(r.StreamDraws(t.Context()))(t)
		if err := roundTrip(stream, &pb.StreamDrawsRequest{Draw: none}); err != nil {
			t.Fatal(err)
		}
		return stream
	}
	first, _ := open(), open()
	wantError(t, r.streamError(none, 0), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "streams")
	_ = first.CloseSend()
	_, _ = first.Recv()
	open()
}

// A megabyte of empty locations would decode to some fifty.
func TestRequestIsWeighedBeforeDecoding(t *testing.T) {
	r := start(t, Config{MemoryBudget: 32 << 20})
	request := &pb.PredictRequest{SessionId: "s", Locations: slices.Repeat([]*pb.Location{{}}, 500_000)}
	wantError(t, failure(r.Predict(t.Context(), request)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")
	request.Locations = request.Locations[:10_000]
	wantError(t, failure(r.Predict(t.Context(), request)), codes.NotFound, "SESSION_NOT_FOUND")
	if used := r.metric("repel_memory_used_bytes"); used != 0 {
		t.Errorf("%v bytes are still held", used)
	}
}

func TestAnUnknownFieldIsRefusedByItsPath(t *testing.T) {
	r := start(t, Config{})
	for field, holder := range map[string]func(*pb.CreateSessionRequest) proto.Message{
		"99":                                  func(c *pb.CreateSessionRequest) proto.Message { return c },
		"session.settings.99":                 func(c *pb.CreateSessionRequest) proto.Message { return c.Session.Settings },
		"session.space.parameters[1].real.99": func(c *pb.CreateSessionRequest) proto.Message { return c.Session.Space.Parameters[1].GetReal() },
	} {
		request := text[pb.CreateSessionRequest](`session {id: "s" %s settings {}}`, cube(2))
		holder(request).ProtoReflect().SetUnknown(protowire.AppendVarint(protowire.AppendTag(nil, 99, protowire.VarintType), 1))
		_, err := r.CreateSession(t.Context(), request)
		if s := status.Convert(err); s.Code() != codes.InvalidArgument || !strings.HasPrefix(s.Message(), field+": ") || !strings.Contains(s.Message(), "upgrade") {
			t.Errorf("got %v, want an error in %s", err, field)
		}
	}
	r.create("s", cube(2)) // so none was created
}

// FuzzRequests sends any bytes to any method, then checks that the session still works.
func FuzzRequests(f *testing.F) {
	methods := slices.Collect(serviceMethods())
	add := func(method, request string) {
		if wire := must(proto.Marshal(requestOf(f, method, request)))(f); len(wire) < 1000 {
			f.Add(uint8(methodNamed(method).Index()), wire)
		}
	}
	for _, c := range badRequests {
		add(c.method, c.request)
	}
	for method, request := range goodRequests {
		add(method, request)
	}
	add("CreateSession", `session {id: "new" `+mixedSpace+`}`)
	add("CreateSession", `session {id: "new" `+structuredSpace()+`}`)
	add("CreateSession", `session {id: "new" `+cube(2)+`settings {kernel {family: KERNEL_FAMILY_NYSTROM rank: 4 lengthscales: 0.5}}}`)

	r := start(f, Config{Limits: Limits{Parameters: 16, Points: 40, FiniteRankPoints: 40, Rank: 16}, Logger: slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelError}))})
	f.Fuzz(func(t *testing.T, index uint8, wire []byte) {
		r.t = t
		r.create("s", cube(2))
		r.draw("s", 3, "first")
		try := func(method string, request proto.Message) {
			ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
			defer cancel()
			_, err := r.invoke(ctx, method, request)
			// gRPC itself answers Internal to what is not protobuf at all.
			if st := status.Convert(err); st.Code() == codes.Unknown || st.Code() == codes.DataLoss || st.Code() == codes.Internal && len(st.Details()) > 0 {
				t.Errorf("%s: %v", method, err)
			}
		}
		raw := &emptypb.Empty{}
		raw.ProtoReflect().SetUnknown(wire)
		try(string(methods[int(index)%len(methods)].Name()), raw)
		for _, s := range must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions() {
			try("Draw", &pb.DrawRequest{SessionId: s.GetId(), Count: 2})
			must(r.call("DeleteSession", fmt.Sprintf("session_id: %q", s.GetId())))(t)
		}
	})
}
