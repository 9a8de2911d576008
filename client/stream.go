package client

import (
	"context"
	"errors"
	"io"
	"iter"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Draws yields the points of one request as they are ready, on a stream of its own.
// It takes counts that are too large for Draw. See [Stream.Draws].
func (c *Client) Draws(ctx context.Context, req *repelv1.DrawRequest) iter.Seq2[*repelv1.Point, error] {
	return func(yield func(*repelv1.Point, error) bool) {
		s := c.NewStream(ctx)
		defer s.Close()
		s.Draws(req)(yield)
	}
}

// Stream sends one request after another over a single StreamDraws call, which it
// opens when needed and again after a failure. It is not safe for concurrent use.
type Stream struct {
	client    *Client
	ctx       context.Context
	call      repelv1.SamplerService_StreamDrawsClient // nil while closed
	cancel    context.CancelFunc
	route     *route
	busy      bool
	saturated bool
	watch     func(done float64)
}

// NewStream returns a stream that lasts until ctx ends or it is closed. It goes to
// the replica of the session in its first request, and follows that session between requests.
func (c *Client) NewStream(ctx context.Context) *Stream {
	return &Stream{client: c, ctx: ctx}
}

// Next draws one point of a session.
func (s *Stream) Next(sessionID string) (*repelv1.Point, error) {
	var point *repelv1.Point
	for p, err := range s.Draws(&repelv1.DrawRequest{SessionId: sessionID, Count: 1}) {
		if err != nil {
			return nil, err
		}
		point = p
	}
	return point, nil
}

// Draws sends a request and yields its points in order, each once, even if the call
// breaks and is resumed on another replica. An error is the last thing yielded. The
// stream stays usable after it, but not from inside the loop.
//
// After an error or a break, the session may hold points that were not yielded. The
// same request under the same request id yields them all, from the first.
func (s *Stream) Draws(req *repelv1.DrawRequest) iter.Seq2[*repelv1.Point, error] {
	return func(yield func(*repelv1.Point, error) bool) {
		if s.busy {
			yield(nil, newError(status.Error(codes.FailedPrecondition, "the stream is still answering another request"), ""))
			return
		}
		if s.call != nil && s.route.outdated() {
			s.Close()
		}
		s.busy = true
		answered := false
		defer func() {
			s.busy = false
			if !answered {
				s.abort() // or the next request would read the rest of this answer
			}
		}()
		draw, id := identified(req)
		retry := retrier{limit: s.client.retryFor, requestID: id}
		var offset int32
		for sent := false; !answered; {
			chunk, err := s.receive(draw, offset, sent)
			if sent = err == nil; !sent {
				s.abort()
				if err := retry.wait(s.ctx, err); err != nil {
					yield(nil, err)
					return
				}
				continue
			}
			if chunk.Progress != nil && s.watch != nil {
				s.watch(chunk.GetProgress())
				continue
			}
			retry.progress()
			answered, s.saturated = chunk.GetDone(), chunk.GetSaturated()
			for _, p := range chunk.GetPoints() {
				offset++
				if !yield(p, nil) {
					return
				}
			}
		}
	}
}

// receive returns the next chunk of the answer to draw, which it first sends if need be.
func (s *Stream) receive(draw *repelv1.DrawRequest, offset int32, sent bool) (*repelv1.StreamDrawsResponse, error) {
	if s.call == nil {
		s.route = newRoute(draw.GetSessionId())
		ctx, cancel := context.WithCancel(s.route.attach(s.ctx))
		call, err := s.client.StreamDraws(ctx)
		if err != nil {
			cancel()
			return nil, err
		}
		s.call, s.cancel, sent = call, cancel, false
	}
	if !sent {
		req, err := s.client.adapt(s.ctx, s.route.session, s.route.schema.Load(), &repelv1.StreamDrawsRequest{Draw: draw, Offset: offset, WithProgress: s.watch != nil})
		if err != nil {
			return nil, err
		}
		// io.EOF means that the call has ended, and Recv tells why.
		if err := s.call.SendMsg(req); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
	}
	chunk, err := s.call.Recv()
	if errors.Is(err, io.EOF) {
		return nil, status.Error(codes.Unavailable, "the stream ended before the answer did")
	}
	return chunk, err
}

// OnProgress names a function that Draws calls a few times a second while the server works on a batch
// that it must draw whole, with the share that is done. That starts again from 0 if the call is resumed.
func (s *Stream) OnProgress(watch func(done float64)) { s.watch = watch }

// Saturated reports whether the session was saturated at the last chunk received.
func (s *Stream) Saturated() bool { return s.saturated }

// Close ends the call. A later request would open another.
func (s *Stream) Close() {
	if s.call != nil && !s.busy && s.call.CloseSend() == nil {
		// Waiting for the server's goodbye keeps it from counting a cancelled call.
		defer time.AfterFunc(time.Second, s.cancel).Stop()
		_, _ = s.call.Recv()
	}
	s.abort()
}

func (s *Stream) abort() {
	if s.call != nil {
		s.cancel()
		s.call = nil
	}
}
