package server

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// A fault stands in for one Append, which it may carry out.
type fault func(write func() error) error

func pass(write func() error) error      { return write() }
func failBefore(func() error) error      { return errors.New("no space left on device") }
func failAfter(write func() error) error { return errors.Join(write(), errors.New("connection reset")) }
func crash(func() error) error           { panic("a bug") }

type faultyStore struct {
	journal.Store
	mu     sync.Mutex
	faults []fault
}

func (s *faultyStore) open(ctx context.Context, location string, hook journal.CommitHook) (_ journal.Store, err error) {
	s.Store, err = journal.Open(ctx, location, hook)
	return s, err
}

// plan sets what becomes of the next appends.
func (s *faultyStore) plan(faults ...fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.faults = faults
}

func (s *faultyStore) Append(key journal.Key, r journal.Record) error {
	next := pass
	s.mu.Lock()
	if len(s.faults) > 0 {
		next, s.faults = s.faults[0], s.faults[1:]
	}
	s.mu.Unlock()
	return next(func() error { return s.Store.Append(key, r) })
}

// hold makes the next append wait: it is under way once entered is closed.
func (s *faultyStore) hold() (entered, release chan struct{}) {
	entered, release = make(chan struct{}), make(chan struct{})
	s.plan(func(write func() error) error {
		close(entered)
		<-release
		return write()
	})
	return entered, release
}

func TestFailedWriteLeavesMemoryAgreeingWithTheStore(t *testing.T) {
	faults := &faultyStore{}
	r := startWith(t, Config{}, faults.open)
	r.create("reference", cube(2))
	want := r.draw("reference", 10, "")
	for name, c := range map[string]struct {
		fault  fault
		code   codes.Code
		reason string
		stored int
	}{
		"refused":   {failBefore, codes.Unavailable, "STORE_UNAVAILABLE", 5},
		"ambiguous": {failAfter, codes.Unavailable, "STORE_UNAVAILABLE", 8},
		"panic":     {crash, codes.Internal, "INTERNAL", 5},
	} {
		for method, format := range map[string]string{"Draw": "%s", "StreamDraws": "draw {%s}"} {
			id := name + method
			r.create(id, cube(2))
			r.draw(id, 5, "")
			faults.plan(c.fault)
			err := failure(r.call(method, fmt.Sprintf(format, fmt.Sprintf(`session_id: %q count: 3 request_id: "r"`, id))))
			wantError(t, err, c.code, c.reason)
			if stored := len(r.points(id)); stored != c.stored && (method == "Draw" || c.stored == 5) {
				t.Errorf("%s: %d points are held, want %d", id, stored, c.stored)
			}
			wantPoints(t, append(r.draw(id, 3, "r"), r.draw(id, 2, "")...), want[5:])
		}
	}
	if logs := r.logs.String(); !strings.Contains(logs, "no space left") || !strings.Contains(logs, "failure_test.go") {
		t.Errorf("the log lacks the cause or the stack:\n%s", logs)
	}
}

func (r *running) healthOf(service string) healthpb.HealthCheckResponse_ServingStatus {
	return must(healthpb.NewHealthClient(r.conn).Check(r.t.Context(), &healthpb.HealthCheckRequest{Service: service}))(r.t).GetStatus()
}

func TestLostDatabase(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		link := storetest.NewLink(t, location)
		r := start(t, Config{Store: link.Location})
		r.create("reference", cube(2))
		r.create("s", cube(2))
		points := r.draw("s", 5, "")

		link.Cut(true)
		for method, request := range goodRequests {
			wantError(t, failure(r.call(method, request)), codes.Unavailable, "STORE_UNAVAILABLE")
		}
		eventually(t, "readiness fails", func() bool { return r.healthOf("readiness") == healthpb.HealthCheckResponse_NOT_SERVING })
		if r.healthOf("") != healthpb.HealthCheckResponse_SERVING || r.metric("repel_store_up") != 0 {
			t.Error("the process should be alive, and the store down")
		}

		link.Cut(false)
		eventually(t, "readiness returns", func() bool { return r.healthOf("readiness") == healthpb.HealthCheckResponse_SERVING })
		wantPoints(t, append(points, r.draw("s", 5, "")...), r.draw("reference", 10, ""))
		if password, _ := must(url.Parse(location))(t).User.Password(); len(password) > 8 && strings.Contains(r.logs.String(), password) {
			t.Error("the password is in the log")
		}
	}, "postgres")
}

// endless is a session in which a large draw would take minutes.
var endless = cube(6) + `settings {selection: SELECTION_MIN_ERROR best_of: 500}`

func TestCancelledDrawStopsAndChangesNothing(t *testing.T) {
	r := start(t, Config{})
	r.create("s", endless)
	r.create("reference", endless)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- failure(r.Draw(ctx, &pb.DrawRequest{SessionId: "s", Count: 3000, RequestId: "r"})) }()
	eventually(t, "the draw is under way", func() bool { return r.metric("repel_point_duration_seconds") >= 2 })
	cancel()
	if err := <-done; status.Code(err) != codes.Canceled {
		t.Fatal(err)
	}
	wantPoints(t, r.draw("s", 3, "r"), r.draw("reference", 3, ""))
}

func TestDeadlines(t *testing.T) {
	faults := &faultyStore{}
	r := startWith(t, Config{}, faults.open)
	r.create("s", cube(2))
	r.create("other", cube(2))
	late := func(requestID string) {
		ctx, cancel := context.WithTimeout(t.Context(), 300*time.Millisecond)
		defer cancel()
		if err := failure(r.Draw(ctx, &pb.DrawRequest{SessionId: "s", Count: 4, RequestId: requestID})); status.Code(err) != codes.DeadlineExceeded {
			t.Errorf("got %v, want the deadline to pass", err)
		}
	}
	entered, release := faults.hold()
	late("storing")
	<-entered
	late("waiting")
	eventually(t, "the server gives up on the call that waits its turn", func() bool { return r.metric("repel_errors_total") == 1 })
	want := r.draw("other", 8, "")
	close(release)
	wantPoints(t, append(r.draw("s", 4, "storing"), r.draw("s", 4, "waiting")...), want)
	wantPoints(t, r.points("s"), want)
}

// stall opens a stream that asks for far more than it reads, and waits until it is stuck.
func (r *running) stall(id string) {
	r.draw(id, 500, "bulk")
	conn := dial(r.t, r.addr, grpc.WithStaticStreamWindowSize(64<<10))
	stream := must(pb.NewSamplerServiceClient(conn).StreamDraws(r.t.Context()))(r.t)
	const requests = 100
	for range requests {
		_ = stream.Send(&pb.StreamDrawsRequest{Draw: &pb.DrawRequest{SessionId: id, Count: 500, RequestId: "bulk"}})
	}
	served := func() float64 { return r.metric("repel_stream_request_duration_seconds") }
	eventually(r.t, "the stream is stuck", func() bool {
		before := served()
		time.Sleep(100 * time.Millisecond)
		return before > 0 && before < requests && served() == before
	})
}

func TestStalledClientHoldsUpNeitherItsSessionNorShutdown(t *testing.T) {
	r := start(t, Config{ShutdownGrace: 100 * time.Millisecond})
	r.create("s", cube(10))
	r.stall("s")
	if p := r.draw("s", 1, "")[0]; p.GetId() != 501 {
		t.Errorf("got %v beside a stalled stream", p)
	}
	r.halt()
}

func TestShutdownWithOpenStreams(t *testing.T) {
	// With so long a grace, only ending the streams can make the shutdown finish.
	cfg, faults := Config{Store: storetest.New(t, "sqlite"), ShutdownGrace: time.Hour}, &faultyStore{}
	r, ctx := startWith(t, cfg, faults.open), t.Context()
	r.create("s", cube(2))
	idle := must(r.StreamDraws(ctx))(t)
	if err := roundTrip(idle, &pb.StreamDrawsRequest{Draw: &pb.DrawRequest{SessionId: "s"}}); err != nil {
		t.Fatal(err)
	}
	watch := must(healthpb.NewHealthClient(r.conn).Watch(ctx, &healthpb.HealthCheckRequest{}))(t)
	must(watch.Recv())(t)
	reflection := must(reflectionpb.NewServerReflectionClient(r.conn).ServerReflectionInfo(ctx))(t)
	_ = reflection.Send(&reflectionpb.ServerReflectionRequest{MessageRequest: &reflectionpb.ServerReflectionRequest_ListServices{}})
	if services := must(reflection.Recv())(t).String(); !strings.Contains(services, "repel.v1.SamplerService") {
		t.Errorf("reflection lists %s", services)
	}
	entered, release := faults.hold()
	busy, request := must(r.StreamDraws(ctx))(t), &pb.DrawRequest{SessionId: "s", Count: 100, RequestId: "r"}
	_ = busy.Send(&pb.StreamDrawsRequest{Draw: request})
	<-entered

	go r.halt()
	wantError(t, failure(idle.Recv()), codes.Unavailable, "SHUTTING_DOWN")
	if got := must(watch.Recv())(t).GetStatus(); got != healthpb.HealthCheckResponse_NOT_SERVING {
		t.Errorf("health is %v during shutdown", got)
	}
	close(release)
	points := must(busy.Recv())(t).GetPoints()
	wantError(t, failure(busy.Recv()), codes.Unavailable, "SHUTTING_DOWN")
	r.halt()

	r = start(t, cfg)
	rest, _, err := r.stream(request, len(points))
	if err != nil {
		t.Fatal(err)
	}
	r.create("reference", cube(2))
	wantPoints(t, append(points, rest...), r.draw("reference", 100, ""))
}

func TestShutdownCancelsWhatOutlastsTheGrace(t *testing.T) {
	r := start(t, Config{ShutdownGrace: 50 * time.Millisecond})
	r.create("s", endless)
	done := make(chan error)
	go func() { done <- failure(r.Draw(t.Context(), &pb.DrawRequest{SessionId: "s", Count: 3000})) }()
	eventually(t, "the draw is under way", func() bool { return r.metric("repel_point_duration_seconds") >= 1 })
	r.halt()
	if err := <-done; status.Code(err) != codes.Unavailable {
		t.Errorf("got %v, want an error that the client retries", err)
	}
}
