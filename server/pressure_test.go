package server

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// If gRPC no longer has the methods of frameReader, it reads and refuses such a request itself, with no details.
func TestARequestIsJudgedByItsLengthBeforeItIsRead(t *testing.T) {
	r := start(t, Config{Limits: Limits{RequestBytes: 1 << 20}})
	huge := &pb.AddPointsRequest{SessionId: "s", Points: []*pb.Point{{Coordinates: make([]float64, 1<<17)}}}
	wantError(t, failure(r.AddPoints(t.Context(), huge)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "request_bytes")
}

func TestHealthChecksMustBeSmall(t *testing.T) {
	health := healthpb.NewHealthClient(start(t, Config{}).conn)
	large := &healthpb.HealthCheckRequest{Service: strings.Repeat("x", 1<<20)}
	wantError(t, failure(health.Check(t.Context(), large)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "request_bytes")
	wantError(t, failure(must(health.Watch(t.Context(), large))(t).Recv()), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "request_bytes")
}

func TestAReplyIsCountedUntilItIsGone(t *testing.T) {
	const budget = 32 << 20
	defer debug.SetGCPercent(debug.SetGCPercent(-1)) // or the collector would make up for any other release
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget})
	r.create("s", cube(20))
	must(r.AddPoints(t.Context(), &pb.AddPointsRequest{SessionId: "s", Points: slices.Repeat([]*pb.Point{{Coordinates: make([]float64, 20)}}, 5000)}))(t)
	beside := func() float64 { return r.metric("repel_memory_used_bytes") - r.metric("repel_statistics_bytes") }

	for title, end := range map[string]func(*grpc.ClientConn, grpc.ClientStream){
		"read": func(_ *grpc.ClientConn, call grpc.ClientStream) {
			if err := call.RecvMsg(new(pb.ListPointsResponse)); err != nil {
				t.Error(err)
			}
		},
		"abandoned": func(conn *grpc.ClientConn, _ grpc.ClientStream) {
			conn.Close()
			eventually(t, "the reply is collected", func() bool {
				// An idle connection still points at its last buffer, which gRPC may have reused for the reply.
				must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s", Brief: true}))(t)
				runtime.GC()
				return beside() == 0
			})
		},
		"in the way": func(_ *grpc.ClientConn, call grpc.ClientStream) {
			ctx, other, _ := r.sessions.Begin(t.Context(), "other", false)
			defer other.Release()
			eventually(t, "all the budget is free", func() bool { return other.Hold(ctx, budget) == nil })
			if err := call.RecvMsg(new(pb.ListPointsResponse)); status.Code(err) != codes.Unavailable {
				t.Errorf("got %v, want the connection closed", err)
			}
		},
	} {
		conn := dial(t, r.addr, grpc.WithStaticStreamWindowSize(64<<10))
		call := must(conn.NewStream(t.Context(), &grpc.StreamDesc{}, pb.SamplerService_ListPoints_FullMethodName))(t)
		if err := call.SendMsg(&pb.ListPointsRequest{SessionId: "s", PageSize: 5000}); err != nil {
			t.Fatal(err)
		}
		must(call.Header())(t)
		if bytes := beside(); bytes < 5000*20*8 {
			t.Errorf("%s: only %v bytes are counted for a reply that is unread", title, bytes)
		}
		end(conn, call)
		eventually(t, "the reply is released once it is "+title, func() bool { return beside() == 0 })
		conn.Close()
	}
}

func TestAListGetsTheMemoryThatItIsOwed(t *testing.T) {
	const budget = 16 << 20
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
	r.create("s", cube(200))
	ctx, other, _ := r.sessions.Begin(t.Context(), "other", false)
	if err := other.Hold(ctx, budget); err != nil {
		t.Fatal(err)
	}
	context.AfterFunc(ctx, other.Release) // once it is ended for the list's sake
	if page := must(r.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t); len(page.GetSessions()) != 1 || ctx.Err() == nil {
		t.Errorf("got %d sessions, and the other call has %v", len(page.GetSessions()), ctx.Err())
	}
}

func TestAStalledStreamIsEndedWhenItsMemoryIsNeeded(t *testing.T) {
	const budget = 16 << 20
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
	r.create("s", cube(10))
	r.stall("s")
	ctx, call, _ := r.sessions.Begin(t.Context(), defaultTenant, false)
	defer call.Release()
	eventually(t, "all the budget is free", func() bool { return call.Hold(ctx, budget) == nil })
	eventually(t, "the stream ends", func() bool { return r.metric("repel_streams") == 0 })
}

func TestALargePriorIsReservedForAndStopsAtItsDeadline(t *testing.T) {
	prior := func(components, dim int) string {
		component := fmt.Sprintf("components {weight: 1 widths: 0.1 mean: [%s0.5]}", strings.Repeat("0.5, ", dim-1))
		return cube(dim) + "settings {quality {mixture {" + strings.Repeat(component, components) + "}}}"
	}
	small := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: 64 << 20})
	small.create("s", prior(900, 500))
	wantError(t, failure(small.call("Draw", `session_id: "s" count: 1`)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")

	large := start(t, Config{MemoryBudget: 4 << 30})
	large.create("s", prior(900, 500))
	ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if err := failure(large.Draw(ctx, &pb.DrawRequest{SessionId: "s", Count: 1})); status.Code(err) != codes.DeadlineExceeded {
		t.Errorf("got %v", err)
	}
	// A draw that had gone on would have kept its 950 MB.
	if large.get("s"); large.metric("repel_memory_used_bytes") > 64<<20 {
		t.Errorf("%v bytes are in use", large.metric("repel_memory_used_bytes"))
	}
}

func TestAutoTakesTheMethodThatFits(t *testing.T) {
	for budget, want := range map[int64]pb.Engine{1 << 30: pb.Engine_ENGINE_INVERSE_CDF, 16 << 20: pb.Engine_ENGINE_THINNING} {
		r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
		r.create("s", cube(1)+`settings {kernel {lengthscales: 1}}`)
		if got := r.draw("s", 600, "")[599].GetEngine(); got != want {
			t.Errorf("with %d MiB the last point came from %v", budget>>20, got)
		}
	}
}

// The long draw will need nearly all of the budget, but not yet.
func TestALongDrawReservesAsItGrows(t *testing.T) {
	const budget = 1 << 30
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
	r.create("long", cube(20)+`settings {kernel {lengthscales: 0.8}}`)
	ctx, cancel := context.WithCancel(t.Context())
	var wg sync.WaitGroup
	wg.Go(func() {
		if err := failure(r.Draw(ctx, &pb.DrawRequest{SessionId: "long", Count: 13_000})); status.Code(err) != codes.Canceled {
			t.Errorf("the long draw ended with %v", err)
		}
	})
	eventually(t, "the draw is under way", func() bool { return r.metric("repel_point_duration_seconds") > 600 })
	if used := r.metric("repel_memory_used_bytes"); used > budget/4 {
		t.Errorf("%v bytes are reserved already", used)
	}
	cancel()
	wg.Wait()
	if n := r.get("long").GetPointCount(); n != 0 {
		t.Errorf("the cancelled draw left %d points", n)
	}
}
