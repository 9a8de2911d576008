package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/metadata"

	"github.com/repel-dpp/repel/server/internal/gateway"
)

var errWebPage = errors.New("a server without tokens does not answer web pages")

// httpServer serves Config.HTTPListener.
type httpServer struct {
	*http.Server
	handlers sync.RWMutex // each running handler holds it for reading
	drain    sync.Once    // takes it for good
}

func (s *Server) newHTTPServer(service *service, config *tls.Config) *httpServer {
	intercept := func(r *http.Request, method string, stream bool, handle func(context.Context) error) error {
		return s.interceptHTTP(r, method, stream, noPages, handle)
	}
	routes := s.withLivePage(service, gateway.New(gateway.Config{Service: service, Intercept: intercept, MaxBytes: s.cfg.Limits.RequestBytes}))
	h := &httpServer{}
	h.Server = &http.Server{
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if h.handlers.TryRLock() { // otherwise the connection has been closed
				defer h.handlers.RUnlock()
				w.Header().Set("X-Content-Type-Options", "nosniff")
				routes.ServeHTTP(w, r)
			}
		}),
		TLSConfig:         config.Clone(),
		MaxHeaderBytes:    maxHeaderBytes,
		ReadHeaderTimeout: handshakeTimeout,
		ReadTimeout:       5 * time.Minute,
		ErrorLog:          slog.NewLogLogger(s.log.Handler(), slog.LevelDebug), // mostly failed handshakes
	}
	return h
}

func (h *httpServer) serve(l net.Listener) error {
	if h.TLSConfig != nil {
		return h.ServeTLS(l, "", "")
	}
	return h.Serve(l)
}

// shutDown gives calls the grace to finish, cancels the rest and waits for them.
func (h *httpServer) shutDown(grace time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	if h.Shutdown(ctx) != nil {
		_ = h.Close()
	}
	h.drain.Do(h.handlers.Lock)
}

// webPages says which pages in a browser may use a route of a server without tokens.
type webPages bool

const (
	noPages  webPages = false
	ownPages webPages = true // those of the server's own origin
)

func (s *Server) interceptHTTP(r *http.Request, method string, stream bool, allowed webPages, handle func(context.Context) error) error {
	ctx := metadata.NewIncomingContext(r.Context(), metadata.MD{"authorization": r.Header.Values("Authorization")})
	return s.intercept(ctx, method, stream, func(ctx context.Context) error {
		if err := s.refuseWebPages(r, allowed); err != nil {
			return err
		}
		return handle(ctx)
	})
}

// refuseWebPages keeps a page in the user's browser from calling a server that trusts whoever can reach it.
// A page cannot know a token, but the browser lends it the user's address and client certificate.
func (s *Server) refuseWebPages(r *http.Request, allowed webPages) error {
	if s.cfg.TenantsFile != "" {
		return nil
	}
	// A page can neither set nor remove these headers. "none" means that the user typed the address.
	// A read within one origin has no Origin.
	site := r.Header.Get("Sec-Fetch-Site")
	if r.Header.Get("Origin") != "" || site != "" && site != "none" && (site != "same-origin" || allowed == noPages) {
		return errWebPage
	}
	// A page that points its own name at this machine can read without either header. It cannot get past TLS.
	if r.TLS == nil && !s.cfg.AllowUnauthenticated && !namesNoSite(r.Host) {
		return fmt.Errorf("%w, and so refuses the host name %q: use localhost or an IP address", errWebPage, r.Host)
	}
	return nil
}

// namesNoSite reports whether a Host header is one that nobody's DNS can answer for.
func namesNoSite(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	_, err := netip.ParseAddr(name)
	return err == nil || name == "" || strings.EqualFold(name, "localhost")
}
