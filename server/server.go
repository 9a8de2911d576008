// Package server serves the services of repel.v1 over gRPC and, if asked, over HTTP with a live page.
//
// A request passes through intercept.go (token, memory, metrics, errors), service.go
// (checks), the session package (order, request ids, storage) and the sampler.
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/health"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/reflection"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/session"
)

// ErrExposed is returned by Serve for a listener beyond loopback on a server that has
// neither authentication nor Config.AllowUnauthenticated.
var ErrExposed = errors.New("refusing to listen beyond loopback without authentication")

const (
	maxHeaderBytes   = 64 << 10
	handshakeTimeout = 10 * time.Second
)

// Server is one replica of the service.
//
// It also serves reflection and the standard health checks. The health services "" and
// "repel.v1.SamplerService" are serving until shutdown begins; "readiness" needs the
// store to answer as well.
type Server struct {
	cfg      Config
	log      *slog.Logger
	tenants  *tenants
	metrics  *metrics
	store    journal.Store
	sessions *session.Manager
	health   *health.Server
	grpc     *grpc.Server
	http     *httpServer

	stopping context.Context // ends when shutdown begins
	stop     context.CancelFunc
	watcher  sync.WaitGroup
}

// New reads the files that cfg names, opens the store and migrates it.
func New(ctx context.Context, cfg Config) (*Server, error) {
	return newServer(ctx, cfg, journal.Open)
}

type storeOpener func(context.Context, string, journal.CommitHook) (journal.Store, error)

func newServer(ctx context.Context, cfg Config, open storeOpener) (*Server, error) {
	cfg, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	s := &Server{cfg: cfg, log: cfg.Logger, metrics: newMetrics(), health: health.NewServer()}
	if s.tenants, err = loadTenants(cfg.TenantsFile); err != nil {
		return nil, err
	}
	var secure *tls.Config
	creds := insecure.NewCredentials()
	if cfg.TLSCert != "" {
		if secure, err = loadTLS(cfg); err != nil {
			return nil, err
		}
		creds = credentials.NewTLS(secure)
	}
	if s.store, err = open(ctx, cfg.Store, s.metrics.committed); err != nil {
		return nil, err
	}
	s.sessions = session.NewManager(session.Config{
		Store: s.store, Budget: cfg.MemoryBudget, Threads: cfg.Threads,
		MaxPoints: cfg.Limits.Points, MaxFiniteRankPoints: cfg.Limits.FiniteRankPoints,
		MaxRank: cfg.Limits.Rank, MaxSessions: cfg.Limits.Sessions, MaxReplyBytes: maxReplyBytes,
		Stepped: s.metrics.stepped, Fitted: s.metrics.fitted, Drawn: s.metrics.drawn,
	})
	s.metrics.watch(s.sessions, s.store)
	s.metrics.budgetedBytes.Set(float64(cfg.MemoryBudget))
	s.stopping, s.stop = context.WithCancel(context.Background())

	handlers := &service{sessions: s.sessions, limits: cfg.Limits, metrics: s.metrics, stopping: s.stopping}
	s.http = s.newHTTPServer(handlers, secure)
	s.grpc = grpc.NewServer(append(transportOptions(cfg.Limits), grpc.Creds(connCredentials{creds}), grpc.StreamInterceptor(s.interceptStream))...)
	s.grpc.RegisterService(s.interceptedService(), handlers)
	repelv1.RegisterPageServiceServer(s.grpc, pageService{service: handlers})
	s.grpc.RegisterService(healthService(), s.health)
	reflection.Register(s.grpc)

	s.health.SetServingStatus(repelv1.SamplerService_ServiceDesc.ServiceName, grpc_health_v1.HealthCheckResponse_SERVING)
	s.setReady(true)
	s.watcher.Go(s.watchStore)
	if cfg.SessionTTL > 0 {
		s.watcher.Go(s.expireSessions)
	}
	s.log.Info("store opened", "store", s.store.String(), "memory_budget", cfg.MemoryBudget)
	return s, nil
}

func transportOptions(limits Limits) []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.MaxRecvMsgSize(limits.RequestBytes),
		grpc.ForceServerCodecV2(replyCodec{encoding.GetCodecV2(proto.Name)}),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		// Windows that adapt cost a ping for every message of a quiet stream.
		grpc.StaticStreamWindowSize(128 << 10),
		grpc.StaticConnWindowSize(16 << 20),
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		// Pings find clients that have vanished, whose streams count against their tenant.
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute, Timeout: time.Minute}),
		grpc.ConnectionTimeout(handshakeTimeout),
		grpc.WaitForHandlers(true),
	}
}

// Serve answers calls on l until ctx ends, then shuts down and returns nil. It closes l,
// and a Server serves only once.
//
// At shutdown, streams end with SHUTTING_DOWN after the chunk that they are working on.
// Calls that outlast Config.ShutdownGrace are cancelled.
func (s *Server) Serve(ctx context.Context, l net.Listener) error {
	web := s.cfg.HTTPListener
	if web != nil {
		defer func() { _ = web.Close() }()
	}
	if err := cmp.Or(s.checkExposure(l), s.checkExposure(web)); err != nil {
		return errors.Join(err, l.Close())
	}
	recent := &newcomers{Listener: l}
	serving, ctx := errgroup.WithContext(ctx)
	// gRPC returns nil once it is stopped, which must end the wait too if Close did that.
	serving.Go(func() error { return cmp.Or(s.grpc.Serve(recent), grpc.ErrServerStopped) })
	if web != nil {
		serving.Go(func() error { return s.http.serve(web) })
	}
	<-ctx.Done()
	s.shutDown(recent)
	if err := serving.Wait(); !errors.Is(err, grpc.ErrServerStopped) && !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

func (s *Server) checkExposure(l net.Listener) error {
	if l == nil {
		return nil
	}
	addr, isTCP := l.Addr().(*net.TCPAddr)
	switch {
	case !isTCP || addr.IP.IsLoopback():
	case s.cfg.TenantsFile == "" && s.cfg.TLSClientCA == "" && !s.cfg.AllowUnauthenticated:
		return fmt.Errorf("%w (%v)", ErrExposed, addr)
	case s.cfg.TenantsFile != "" && s.cfg.TLSCert == "":
		s.log.Warn("tokens cross the network in plain text, unless a proxy adds TLS", "address", addr.String())
	}
	return nil
}

func (s *Server) shutDown(recent *newcomers) {
	s.log.Info("shutting down")
	s.health.Shutdown()
	s.stop()
	// GracefulStop alone would wait for ever for a client that has stopped reading.
	force := time.AfterFunc(s.cfg.ShutdownGrace, func() {
		recent.disconnect()
		s.grpc.Stop()
	})
	defer force.Stop()
	var both sync.WaitGroup
	both.Go(s.grpc.GracefulStop)
	both.Go(func() { s.http.shutDown(s.cfg.ShutdownGrace) })
	both.Wait()
}

// Metrics returns the handler for Prometheus to scrape.
func (s *Server) Metrics() http.Handler { return s.metrics.handler() }

// Close releases the store. Call it after Serve has returned.
func (s *Server) Close() error {
	s.stop()
	s.grpc.Stop()
	s.watcher.Wait()
	return s.store.Close()
}
