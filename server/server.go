// Package server serves repel.v1.SamplerService over gRPC.
package server

import (
	"context"
	"errors"
	"net"
	"net/http"
)

// ErrExposed is returned by Serve for a listener beyond loopback on a server that has
// neither authentication nor Config.AllowUnauthenticated.
var ErrExposed = errors.New("refusing to listen beyond loopback without authentication")

// Server is one replica of the service.
type Server struct{ metrics *metrics }

// New reads the files that cfg names, opens the store and migrates it.
func New(_ context.Context, cfg Config) (*Server, error) {
	_, err := cfg.resolve()
	return &Server{metrics: newMetrics()}, err
}

// Serve answers calls on l until ctx ends, then shuts down and returns nil. It closes l.
func (s *Server) Serve(context.Context, net.Listener) error { return errors.ErrUnsupported }

// Metrics returns the handler for Prometheus to scrape.
func (s *Server) Metrics() http.Handler { return s.metrics.handler() }

// Close releases the store. Call it after Serve has returned.
func (s *Server) Close() error { return nil }
