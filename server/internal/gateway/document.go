package gateway

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/grpc-ecosystem/grpc-gateway/v2/runtime"
	"google.golang.org/grpc/status"

	"github.com/repel-dpp/repel/server/internal/session"
)

// A Document is an answer for a browser.
type Document struct {
	Status int
	HTML   []byte
	ETag   string // optional
}

// Documents returns a handler that sends what get returns, within the memory budget. intercept is
// as in Config. An error goes out as plain text, since a person will read it.
func Documents(get func(context.Context, *http.Request) (Document, error), intercept func(*http.Request, func(context.Context) error) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		x := newExchange(w, r)
		x.contentType = "text/html; charset=utf-8"
		x.refuse = func(st *status.Status) {
			code := runtime.HTTPStatusFromCode(st.Code())
			challenge(w, code)
			http.Error(w, st.Message(), code)
		}
		x.finish(intercept(r, func(ctx context.Context) error {
			d, err := get(ctx, r)
			if err != nil {
				return err
			}
			if d.Status != http.StatusOK {
				w.WriteHeader(d.Status)
				return nil
			}
			if d.ETag != "" {
				w.Header().Set("ETag", d.ETag)
			}
			w.Header().Set("Content-Length", fmt.Sprint(len(d.HTML))) // so that a client can tell if it is cut off
			for part := range slices.Chunk(d.HTML, session.Piece) {
				if err := session.CallOf(ctx).AwaitClient(0, func() error { return x.write(part, false) }); err != nil {
					return err
				}
			}
			return nil
		}))
	}
}
