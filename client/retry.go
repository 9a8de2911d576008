package client

import (
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

const firstDelay, longestDelay = 20 * time.Millisecond, 2 * time.Second

// intercept gives every unary call its request id, its replica, its retries and its *Error.
func (c *Client) intercept(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	if ctx.Value(askingKey{}) != nil {
		return invoke(ctx, method, req, reply, conn, opts...)
	}
	var requestID string
	if m, ok := req.(proto.Message); ok {
		req, requestID = identified(m)
	}
	var session string
	switch r := req.(type) {
	case interface{ GetSessionId() string }:
		session = r.GetSessionId()
	case *repelv1.CreateSessionRequest:
		session = r.GetSession().GetId()
	}
	to := newRoute(session)
	retry := retrier{limit: c.retryFor, requestID: requestID}
	for {
		var err error
		adapted := req
		if m, ok := req.(proto.Message); ok && strings.HasPrefix(method, "/repel.") { // not health, through Conn
			var known *schema
			if r := to.next(c.pool.Load()); r != nil {
				known = r.schema.Load()
			}
			adapted, err = c.adapt(ctx, to.session, known, m, opts...)
		}
		if err == nil {
			err = invoke(to.attach(ctx), method, adapted, reply, conn, opts...)
		}
		if err == nil {
			return nil
		}
		if err := retry.wait(ctx, err); err != nil {
			return err
		}
	}
}

// identified returns a request that has an id, if its kind takes one, and that id.
// The caller's message stays as it is, since sending it again means a new change.
func identified[M proto.Message](req M) (M, string) {
	m := req.ProtoReflect()
	field := m.Descriptor().Fields().ByName("request_id")
	if field == nil || !m.IsValid() {
		return req, ""
	}
	if m.Has(field) {
		return req, m.Get(field).String()
	}
	id := rand.Text()
	req = proto.CloneOf(req)
	req.ProtoReflect().Set(field, protoreflect.ValueOfString(id))
	return req, id
}

// A retrier paces the attempts at one request.
type retrier struct {
	limit     time.Duration
	requestID string
	since     time.Time     // the first failure since the last progress
	delay     time.Duration // 0 until that failure
}

func (r *retrier) progress() { r.delay = 0 }

// wait pauses and returns nil if the request should be sent again after failure.
// Otherwise it returns the error for the caller.
func (r *retrier) wait(ctx context.Context, failure error) error {
	e := newError(failure, r.requestID)
	if r.delay == 0 {
		r.since, r.delay = time.Now(), firstDelay
	}
	left := r.limit - time.Since(r.since)
	if !e.temporary() || left <= 0 {
		return e
	}
	// The jitter keeps clients that failed together from returning together.
	pause := min(r.delay/2+mathrand.N(r.delay/2), left)
	r.delay = min(2*r.delay, longestDelay)
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		code := status.FromContextError(ctx.Err()).Code()
		return newError(status.Errorf(code, "%v while retrying after: %s", ctx.Err(), e.Message), r.requestID)
	}
}
