package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// mock answers with the points 1, 2, ..., and records what it was asked.
type mock struct {
	repelv1.UnimplementedSamplerServiceServer

	// fail is asked before each reply or chunk, numbered from 0.
	fail func(reply int) error

	mu       sync.Mutex
	replies  int
	streams  int
	requests []*repelv1.StreamDrawsRequest
}

var (
	errHangUp = errors.New("end the stream with OK")
	errDown   = status.Error(codes.Unavailable, "down")
)

func refusal(code codes.Code, reason string) error {
	s, _ := status.New(code, "refused").WithDetails(&errdetails.ErrorInfo{Domain: "repel", Reason: reason})
	return s.Err()
}

func (m *mock) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *mock) next() (err error) {
	m.locked(func() {
		if m.fail != nil {
			err = m.fail(m.replies)
		}
		m.replies++
	})
	return err
}

func (m *mock) seen() (requests []*repelv1.StreamDrawsRequest, streams int) {
	m.locked(func() { requests, streams = slices.Clone(m.requests), m.streams })
	return requests, streams
}

func (m *mock) Draw(_ context.Context, req *repelv1.DrawRequest) (*repelv1.DrawResponse, error) {
	m.locked(func() { m.requests = append(m.requests, &repelv1.StreamDrawsRequest{Draw: req}) })
	return &repelv1.DrawResponse{}, m.next()
}

func (m *mock) StreamDraws(call repelv1.SamplerService_StreamDrawsServer) error {
	m.locked(func() { m.streams++ })
	for {
		req, err := call.Recv()
		if err != nil {
			return err
		}
		m.locked(func() { m.requests = append(m.requests, req) })
		for id, done := req.GetOffset(), false; !done; {
			if err := m.next(); errors.Is(err, errHangUp) {
				return nil
			} else if err != nil {
				return err
			}
			chunk := &repelv1.StreamDrawsResponse{}
			for len(chunk.Points) < 2 && id < req.GetDraw().GetCount() {
				id++
				chunk.Points = append(chunk.Points, &repelv1.Point{Id: int64(id)})
			}
			done = id == req.GetDraw().GetCount()
			chunk.Done = done
			if err := call.Send(chunk); err != nil {
				return err
			}
		}
	}
}

func (m *mock) serve(t *testing.T, l net.Listener, options ...grpc.ServerOption) *grpc.Server {
	s := grpc.NewServer(options...)
	repelv1.RegisterSamplerServiceServer(s, m)
	go func() { _ = s.Serve(l) }()
	t.Cleanup(s.Stop)
	return s
}

// connect uses a pipe, so that it works under the fake clock of synctest.
func (m *mock) connect(t *testing.T, retryFor time.Duration) *client.Client {
	pipe := bufconn.Listen(1 << 16)
	m.serve(t, pipe)
	dial := grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) })
	return connect(t, client.Config{Addresses: []string{"passthrough:///mock"}, RetryFor: retryFor, DialOptions: []grpc.DialOption{dial}})
}

func ids(points iter.Seq2[*repelv1.Point, error]) (ids []int64, err error) {
	for p, err := range points {
		if err != nil {
			return ids, err
		}
		ids = append(ids, p.GetId())
	}
	return ids, nil
}

func TestRetriesKeepTheRequestID(t *testing.T) {
	failures := []error{errDown, refusal(codes.ResourceExhausted, "OVERLOADED"), nil, nil, errDown, nil}
	m := &mock{fail: func(i int) error { return failures[i] }}
	c := m.connect(t, 0)
	req := &repelv1.DrawRequest{SessionId: "s"}
	for _, req := range []*repelv1.DrawRequest{req, req, {RequestId: "mine"}} {
		must(c.Draw(t.Context(), req))
	}
	var got []string
	requests, _ := m.seen()
	for _, r := range requests {
		got = append(got, r.GetDraw().GetRequestId())
	}
	if a, b := got[0], got[3]; a == "" || b == "" || a == b || !slices.Equal(got, []string{a, a, a, b, "mine", "mine"}) {
		t.Errorf("request ids %q", got)
	}
}

func TestRetriesEnd(t *testing.T) {
	for name, c := range map[string]struct {
		failure                  error
		retryFor, deadline, took time.Duration
		code                     codes.Code
	}{
		"at once on a limit":     {refusal(codes.ResourceExhausted, "LIMIT_EXCEEDED"), 0, time.Hour, 0, codes.ResourceExhausted},
		"at once if turned off":  {errDown, -1, time.Hour, 0, codes.Unavailable},
		"after two minutes":      {errDown, 0, time.Hour, 2 * time.Minute, codes.Unavailable},
		"at the call's deadline": {errDown, 0, 7 * time.Second, 7 * time.Second, codes.DeadlineExceeded},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := &mock{fail: func(int) error { return c.failure }}
				ctx, cancel := context.WithTimeout(t.Context(), c.deadline)
				defer cancel()
				start := time.Now()
				_, err := m.connect(t, c.retryFor).Draw(ctx, &repelv1.DrawRequest{})
				requests, _ := m.seen()
				if status.Code(err) != c.code || time.Since(start) != c.took || len(requests) > 130 {
					t.Errorf("got %v after %v and %d attempts; want %v after %v", err, time.Since(start), len(requests), c.code, c.took)
				}
				if got := failure(t, err).RequestID; got != requests[0].GetDraw().GetRequestId() {
					t.Errorf("the error has request id %q, the request %v", got, requests[0])
				}
				if errors.Is(err, context.DeadlineExceeded) != (c.code == codes.DeadlineExceeded) {
					t.Errorf("errors.Is is wrong about %v", err)
				}
			})
		})
	}
}

func TestStreamResumes(t *testing.T) {
	failures := map[int]error{0: errDown, 2: errHangUp, 5: refusal(codes.ResourceExhausted, "OVERLOADED"), 6: errDown}
	m := &mock{fail: func(i int) error { return failures[i] }}
	got, err := ids(m.connect(t, 0).Draws(t.Context(), &repelv1.DrawRequest{Count: 7}))
	if err != nil || !slices.Equal(got, []int64{1, 2, 3, 4, 5, 6, 7}) {
		t.Errorf("got %v, %v", got, err)
	}
	var offsets []int32
	requests, _ := m.seen()
	for _, r := range requests {
		offsets = append(offsets, r.GetOffset())
		if id := r.GetDraw().GetRequestId(); id == "" || id != requests[0].GetDraw().GetRequestId() {
			t.Errorf("resumed as %v", r)
		}
	}
	if !slices.Equal(offsets, []int32{0, 0, 2, 6, 6}) {
		t.Errorf("offsets %v", offsets)
	}
}

func TestProgressRenewsPatience(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &mock{fail: func(i int) error { return []error{errDown, nil}[i%2] }}
		if got, err := ids(m.connect(t, 50*time.Millisecond).Draws(t.Context(), &repelv1.DrawRequest{Count: 100})); err != nil || len(got) != 100 {
			t.Errorf("got %d points, %v", len(got), err)
		}
	})
}

func TestStreamStaysInStep(t *testing.T) {
	m := &mock{fail: func(i int) error { return map[int]error{3: refusal(codes.FailedPrecondition, "WORK_LIMIT")}[i] }}
	s := m.connect(t, 0).NewStream(t.Context())
	defer s.Close()
	must(s.Next("s"))
	must(s.Next("s"))
	if _, streams := m.seen(); streams != 1 {
		t.Errorf("two requests took %d streams", streams)
	}
	got, err := ids(s.Draws(&repelv1.DrawRequest{Count: 9}))
	if len(got) != 2 || failure(t, err).Reason != repelv1.ErrorReason_ERROR_REASON_WORK_LIMIT {
		t.Errorf("got %v, %v; want two points and then the refusal", got, err)
	}
	for p, err := range s.Draws(&repelv1.DrawRequest{Count: 9}) {
		must(p, err)
		if _, err := s.Next("s"); status.Code(err) != codes.FailedPrecondition {
			t.Errorf("a request from inside the loop: %v", err)
		}
		break
	}
	if got, err := ids(s.Draws(&repelv1.DrawRequest{Count: 3})); err != nil || !slices.Equal(got, []int64{1, 2, 3}) {
		t.Errorf("after a break: %v, %v", got, err)
	}
}

func TestAffinityAndFailover(t *testing.T) {
	var addresses []string
	replicas := map[*mock]*grpc.Server{}
	for range 3 {
		m, l := &mock{}, listen(t)
		replicas[m] = m.serve(t, l)
		addresses = append(addresses, l.Addr().String())
	}
	c := connect(t, client.Config{Addresses: addresses})
	use := func() {
		for i := range 40 {
			req := &repelv1.DrawRequest{SessionId: fmt.Sprint("s", i), Count: 1}
			must(c.Draw(t.Context(), req))
			must(ids(c.Draws(t.Context(), req)))
		}
	}
	use()
	homes := map[string]*mock{}
	for m := range replicas {
		requests, _ := m.seen()
		if len(requests) == 80 {
			t.Error("one replica got every session")
		}
		for _, r := range requests {
			id := r.GetDraw().GetSessionId()
			if homes[id] != nil && homes[id] != m {
				t.Errorf("session %s went to two replicas", id)
			}
			homes[id] = m
		}
	}
	replicas[homes["s0"]].Stop()
	use()
}
