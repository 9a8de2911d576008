package server

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/repel-dpp/repel/internal/page"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/gateway"
	"github.com/repel-dpp/repel/server/internal/session"
)

// withLivePage adds the routes of the live page to those of the API. They only read.
func (s *Server) withLivePage(service *service, api http.Handler) http.Handler {
	shell := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = page.Shell(w, s.cfg.TenantsFile != "") // it fails only if the client has gone
	}
	document := func(method string, get func(context.Context, *http.Request) (gateway.Document, error)) http.HandlerFunc {
		return gateway.Documents(get, func(r *http.Request, handle func(context.Context) error) error {
			return s.interceptHTTP(r, method, false, ownPages, handle)
		})
	}
	list, one := document("ListSessions", service.listDocument), document("RenderPage", service.pageDocument)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var handle http.HandlerFunc
		switch path := r.URL.Path; {
		case r.Method != http.MethodGet && r.Method != http.MethodHead:
		case path == "/":
			handle = shell
		case path == "/pages":
			handle = list
		case strings.HasPrefix(path, pagePrefix):
			handle = one
		}
		if handle == nil {
			api.ServeHTTP(w, r)
			return
		}
		// No other site may frame, embed or keep a handle on any of them, and no cache may keep one.
		h := w.Header()
		h.Set("Content-Security-Policy", page.Policy+"; frame-ancestors 'none'")
		h.Set("X-Frame-Options", "DENY")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cache-Control", "no-store")
		handle(w, r)
	})
}

const pagePrefix = "/pages/"

func (s *service) listDocument(ctx context.Context, r *http.Request) (gateway.Document, error) {
	list, err := s.ListSessions(ctx, &repelv1.ListSessionsRequest{PageToken: r.URL.Query().Get("after")})
	if err != nil {
		return gateway.Document{}, err
	}
	var html bytes.Buffer
	if err := page.List(&html, list); err != nil {
		return gateway.Document{}, err
	}
	return gateway.Document{Status: http.StatusOK, HTML: html.Bytes()}, session.CallOf(ctx).Hold(ctx, int64(html.Cap()))
}

// pageDocument answers a watcher, who names the version that it has, with 304 if that is current. If it is
// not, but the tenant's watchers have had their share of the time, the answer is 204.
func (s *service) pageDocument(ctx context.Context, r *http.Request) (gateway.Document, error) {
	request := &repelv1.RenderPageRequest{SessionId: strings.TrimPrefix(r.URL.Path, pagePrefix)}
	shown := r.Header.Get("If-None-Match")
	if shown != "" {
		name, err := target(ctx, request.SessionId, "")
		if err != nil {
			return gateway.Document{}, err
		}
		if current, err := s.sessions.Shows(ctx, name, session.Version(strings.Trim(shown, `W/"`))); current || err != nil {
			return gateway.Document{Status: http.StatusNotModified}, err
		}
	}
	html, version, err := s.render(ctx, request, shown != "")
	if errors.Is(err, session.ErrTooSoon) {
		return gateway.Document{Status: http.StatusNoContent}, nil
	}
	return gateway.Document{Status: http.StatusOK, HTML: html, ETag: `W/"` + string(version) + `"`}, err
}
