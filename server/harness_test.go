package server

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
)

// running is a server on loopback, with a default client.
type running struct {
	pb.SamplerServiceClient
	*Server
	t    testing.TB
	addr string
	conn *grpc.ClientConn
	logs *syncBuffer
	halt func() // shuts down and waits
}

func start(t testing.TB, cfg Config) *running { return startWith(t, cfg, journal.Open) }

func startWith(t testing.TB, cfg Config, open storeOpener) *running {
	t.Helper()
	r := &running{t: t, logs: &syncBuffer{}}
	cfg.MemoryBudget = cmp.Or(cfg.MemoryBudget, 2<<30)
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.NewTextHandler(r.logs, &slog.HandlerOptions{Level: slog.LevelDebug})))
	r.Server = must(newServer(t.Context(), cfg, open))(t)
	l := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	ctx, cancel := context.WithCancel(context.Background())
	served := make(chan error)
	go func() { served <- r.Serve(ctx, l) }()
	r.halt = sync.OnceFunc(func() {
		cancel()
		if err := cmp.Or(<-served, r.Close()); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(r.halt)
	r.addr = l.Addr().String()
	r.conn = dial(t, r.addr)
	r.SamplerServiceClient = pb.NewSamplerServiceClient(r.conn)
	return r
}

func dial(t testing.TB, addr string, options ...grpc.DialOption) *grpc.ClientConn {
	options = append([]grpc.DialOption{grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy()}, options...)
	conn := must(grpc.NewClient(addr, options...))(t)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// replicas starts n servers on one store.
func replicas(t *testing.T, location string, n int) []*running {
	open := journal.Open
	if location == "memory" {
		store := must(open(t.Context(), location, func(int, time.Duration) {}))(t)
		open = func(context.Context, string, journal.CommitHook) (journal.Store, error) { return store, nil }
	}
	all := make([]*running, n)
	for i := range all {
		all[i] = startWith(t, Config{Store: location}, open)
	}
	return all
}

// must is for calls that have to succeed: must(f())(t).
func must[T any](v T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return v
	}
}

// failure keeps the error of a call.
func failure[T any](_ T, err error) error { return err }

// text parses the text form of a message.
func text[M any, P interface {
	*M
	proto.Message
}](format string, args ...any) P {
	m := P(new(M))
	if err := prototext.Unmarshal(fmt.Appendf(nil, format, args...), m); err != nil {
		panic(err)
	}
	return m
}

// cube is the text of a space.
func cube(dim int) string {
	var b strings.Builder
	for i := range dim {
		fmt.Fprintf(&b, `parameters {name: "x%d" real {upper: 1}}`, i)
	}
	return "space {" + b.String() + "}"
}

// create opens a session with the seed 1, from the text of its space and settings.
func (r *running) create(id, session string) *pb.Session {
	r.t.Helper()
	request := text[pb.CreateSessionRequest](`session {id: %q seed: 1 %s}`, id, session)
	return must(r.CreateSession(r.t.Context(), request))(r.t).GetSession()
}

func (r *running) get(id string) *pb.Session {
	r.t.Helper()
	return must(r.GetSession(r.t.Context(), &pb.GetSessionRequest{SessionId: id}))(r.t).GetSession()
}

func (r *running) draw(id string, n int32, requestID string) []*pb.Point {
	r.t.Helper()
	return must(r.Draw(r.t.Context(), &pb.DrawRequest{SessionId: id, Count: n, RequestId: requestID}))(r.t).GetPoints()
}

// points lists all points, in pages as large as the server allows.
func (r *running) points(id string) (all []*pb.Point) {
	r.t.Helper()
	for request := (&pb.ListPointsRequest{SessionId: id, PageSize: 1 << 30}); ; {
		page := must(r.ListPoints(r.t.Context(), request))(r.t)
		all = append(all, page.GetPoints()...)
		if request.PageToken = page.GetNextPageToken(); request.PageToken == "" {
			return all
		}
	}
}

// stream answers one request on a new stream.
func (r *running) stream(draw *pb.DrawRequest, offset int) (points []*pb.Point, chunks int, err error) {
	ctx, cancel := context.WithCancel(r.t.Context())
	defer cancel()
	stream, err := r.StreamDraws(ctx)
	if err != nil {
		return nil, 0, err
	}
	_ = stream.Send(&pb.StreamDrawsRequest{Draw: draw, Offset: int32(offset)}) // Recv gives the cause of a failure
	for {
		chunk, err := stream.Recv()
		if err != nil {
			return points, chunks, err
		}
		if chunk.GetRequestId() != draw.GetRequestId() {
			r.t.Errorf("a chunk names the request %q, want %q", chunk.GetRequestId(), draw.GetRequestId())
		}
		if points, chunks = append(points, chunk.GetPoints()...), chunks+1; chunk.GetDone() {
			return points, chunks, nil
		}
	}
}

func (r *running) streamError(draw *pb.DrawRequest, offset int) error {
	_, _, err := r.stream(draw, offset)
	return err
}

// metric sums a metric's series, or for a histogram their counts.
func (r *running) metric(name string) (total float64) {
	r.t.Helper()
	for _, family := range must(r.metrics.registry.Gather())(r.t) {
		if family.GetName() == name {
			for _, m := range family.GetMetric() {
				total += m.GetCounter().GetValue() + m.GetGauge().GetValue() + float64(m.GetHistogram().GetSampleCount())
			}
			return total
		}
	}
	r.t.Fatalf("no metric is named %s", name)
	return 0
}

// wantError checks an error's code, reason and, as pairs of key and value, metadata.
func wantError(t testing.TB, err error, code codes.Code, reason string, metadata ...string) {
	t.Helper()
	var info *errdetails.ErrorInfo
	var violated string
	for _, detail := range status.Convert(err).Details() {
		switch d := detail.(type) {
		case *errdetails.ErrorInfo:
			info = d
		case *errdetails.BadRequest:
			violated = d.GetFieldViolations()[0].GetField()
		}
	}
	ok := status.Code(err) == code && info.GetReason() == reason && info.GetDomain() == "repel" && violated == info.GetMetadata()["field"]
	for i := 0; i < len(metadata); i += 2 {
		ok = ok && info.GetMetadata()[metadata[i]] == metadata[i+1]
	}
	if !ok {
		t.Errorf("got %v with {%v}, want %v, %s and %q", err, info, code, reason, metadata)
	}
}

// same compares all but the times, in which two runs of a campaign differ.
func same(a, b proto.Message) bool {
	return proto.Equal(timeless(proto.Clone(a)), timeless(proto.Clone(b)))
}

func wantSame(t testing.TB, got, want proto.Message) {
	t.Helper()
	if !same(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func wantPoints(t testing.TB, got, want []*pb.Point) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("got %d points, want %d", len(got), len(want))
	}
	for i := range want {
		if !same(got[i], want[i]) {
			t.Fatalf("point %d of %d:\ngot  %v\nwant %v", i, len(want), got[i], want[i])
		}
	}
}

// eventually waits for what another goroutine brings about.
func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

type syncBuffer struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buf.String()
}
