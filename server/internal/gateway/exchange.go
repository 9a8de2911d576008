package gateway

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/server/internal/session"
)

// Zeros and empty lists are written out, so that a script need not know what a missing field means.
var replyJSON = protojson.MarshalOptions{EmitDefaultValues: true}

// An exchange moves the bytes of one call, within the memory budget.
//
// When the budget ends a call whose client has stalled, it leaves the read or write running. net/http
// allows none after the handler has returned, so finish interrupts it and waits.
type exchange struct {
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	// These are for JSON, unless they are replaced.
	contentType string
	refuse      func(*status.Status)

	reading, writing sync.Mutex
	finished         bool // set under both mutexes
	answered         bool // the status line has gone out; guarded by writing
	streamed         bool // and lines follow it; guarded by writing
}

func newExchange(w http.ResponseWriter, r *http.Request) *exchange {
	refuse := func(st *status.Status) { writeStatus(w, runtime.HTTPStatusFromCode(st.Code()), st) }
	return &exchange{w: w, r: r, control: http.NewResponseController(w), contentType: "application/json", refuse: refuse}
}

// readBody returns the body, and has the call hold the memory to decode it.
func (x *exchange) readBody(ctx context.Context, maxBytes int) ([]byte, error) {
	const expansion, piece = 4, session.Piece // as for a gRPC request
	call := session.CallOf(ctx)
	var body []byte
	// A body of unknown length gets room in steps. The byte beyond its room tells whether it has ended.
	room := x.r.ContentLength
	if room < 0 {
		room = session.Negligible / expansion
	}
	for {
		if err := session.CheckLimit("request_bytes", max(x.r.ContentLength, int64(len(body))), int64(maxBytes), "send it in parts"); err != nil {
			return nil, err
		}
		if int64(len(body)) > room {
			room = min(2*room, int64(maxBytes))
		}
		if err := call.Hold(ctx, min(expansion*room, int64(maxBytes))); err != nil {
			return nil, err
		}
		body = slices.Grow(body, int(room)+1-len(body))
		next := body[len(body):min(len(body)+piece, int(room)+1)]
		var n int
		err := call.AwaitClient(0, func() (err error) {
			n, err = x.read(next)
			return err
		})
		switch {
		case errors.Is(err, session.ErrOverloaded):
			return nil, err
		case err != nil:
			return nil, field.Errorf("request", "cannot be read to its end: %v", err)
		}
		body = body[:len(body)+n]
		if n < len(next) {
			// Windows' editors and shells begin a file with a byte-order mark.
			return bytes.TrimPrefix(body, []byte("\ufeff")), call.Hold(ctx, decodedBytes(body))
		}
	}
}

// read fills p, unless the body ends first.
func (x *exchange) read(p []byte) (n int, err error) {
	x.reading.Lock()
	defer x.reading.Unlock()
	if x.finished {
		return 0, context.Canceled
	}
	// io.ReadFull would give the same error for a body that ends and for one that is cut off.
	for n < len(p) && err == nil {
		var more int
		more, err = x.r.Body.Read(p[n:])
		n += more
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return n, err
}

// reply sends the answer of a unary call.
func (x *exchange) reply(ctx context.Context, m proto.Message) error {
	text, err := replyJSON.Marshal(m)
	if err != nil {
		return err
	}
	return session.CallOf(ctx).AwaitClient(int64(cap(text)), func() error { return x.write(append(text, '\n'), false) })
}

// write sends a whole reply, or one line of a stream.
func (x *exchange) write(text []byte, streamed bool) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	if x.finished {
		return context.Canceled
	}
	x.answered, x.streamed = true, streamed
	x.w.Header().Set("Content-Type", x.contentType)
	if streamed {
		x.w.Header().Set("Content-Type", "application/x-ndjson")
	}
	_, err := x.w.Write(text)
	if err == nil && streamed {
		err = x.control.Flush()
	}
	if err != nil {
		return status.Error(codes.Canceled, err.Error())
	}
	return nil
}

// finish ends the exchange, and sends the call's error if it has one.
func (x *exchange) finish(err error) {
	interrupt(&x.reading, x.control.SetReadDeadline)
	defer x.reading.Unlock()
	interrupt(&x.writing, x.control.SetWriteDeadline)
	defer x.writing.Unlock()
	x.finished = true
	st := status.Convert(err)
	switch {
	case err == nil:
	case !x.answered:
		x.refuse(st)
	case x.streamed:
		_, _ = fmt.Fprintf(x.w, "{\"error\":%s}\n", statusJSON(st))
	}
}

// interrupt locks mu. If a read or a write holds it, that is made to fail first.
func interrupt(mu *sync.Mutex, setDeadline func(time.Time) error) {
	if !mu.TryLock() {
		_ = setDeadline(time.Now()) // it fails only on a connection that is closed already
		mu.Lock()
	}
}

func writeStatus(w http.ResponseWriter, httpStatus int, st *status.Status) {
	w.Header().Set("Content-Type", "application/json")
	challenge(w, httpStatus)
	w.WriteHeader(httpStatus)
	_, _ = fmt.Fprintf(w, "%s\n", statusJSON(st))
}

func challenge(w http.ResponseWriter, httpStatus int) {
	if httpStatus == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
}

func statusJSON(st *status.Status) []byte {
	text, err := replyJSON.Marshal(st.Proto())
	if err != nil { // a message that is not UTF-8
		return fmt.Appendf(nil, `{"code":%d}`, st.Code())
	}
	return text
}
