package gateway

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A stream takes its requests from a body that has been read whole, since few HTTP clients can
// read while they still send. It answers with one line for each chunk.
type stream struct {
	grpc.ServerStream // nil: the service uses no headers or trailers
	ctx               context.Context
	x                 *exchange
	in                request
	requests          *json.Decoder
}

func newStream(ctx context.Context, x *exchange, in request, body []byte) *stream {
	return &stream{ctx: ctx, x: x, in: in, requests: json.NewDecoder(bytes.NewReader(body))}
}

func (s *stream) Context() context.Context { return s.ctx }

func (s *stream) Recv() (*repelv1.StreamDrawsRequest, error) {
	first := s.requests.InputOffset() == 0
	var text json.RawMessage
	err := s.requests.Decode(&text)
	switch {
	case errors.Is(err, io.EOF) && first:
		return nil, field.Errorf("request", "is missing")
	case errors.Is(err, io.EOF):
		return nil, err
	case err != nil:
		return nil, field.Errorf("request", "is not JSON: %v", err)
	}
	r := new(repelv1.StreamDrawsRequest)
	return r, s.in.decode(text, r)
}

func (s *stream) Send(chunk *repelv1.StreamDrawsResponse) error {
	text, err := replyJSON.Marshal(chunk)
	if err != nil {
		return err
	}
	return s.x.write(fmt.Appendf(nil, "{\"result\":%s}\n", text), true)
}
