package server

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
)

const (
	// readiness is the health service that also reflects the store.
	readiness     = "readiness"
	storeInterval = 2 * time.Second
	// healthLinger lets watchers of health hear of a shutdown before their streams end.
	healthLinger = 100 * time.Millisecond
	// maxHealthBytes bounds a request that needs no token, and so is in no tenant's budget.
	maxHealthBytes = 1 << 10
)

// healthService is the standard one, for small requests only.
func healthService() *grpc.ServiceDesc {
	desc := grpc_health_v1.Health_ServiceDesc
	desc.Methods = slices.Clone(desc.Methods)
	for i, m := range desc.Methods {
		desc.Methods[i].Handler = func(srv any, ctx context.Context, recv func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			return m.Handler(srv, ctx, func(request any) error { return receiveHealth(ctx, recv, request) }, nil)
		}
	}
	return &desc
}

func receiveHealth(ctx context.Context, recv func(any) error, request any) error {
	in := receiver{ctx: ctx, recv: recv, maxBytes: maxHealthBytes}
	if err := in.receiveOne(request); err != nil {
		st, _ := toStatus(err)
		return st.Err()
	}
	return nil
}

// watchHealth runs the handler of a watch until shutdown.
func (s *Server) watchHealth(srv any, ss grpc.ServerStream, handler grpc.StreamHandler) error {
	ctx, cancel := context.WithCancel(ss.Context())
	defer cancel()
	defer context.AfterFunc(s.stopping, func() { time.AfterFunc(healthLinger, cancel) })()
	return handler(srv, healthStream{withContext{ss, ctx}})
}

type healthStream struct{ withContext }

func (s healthStream) RecvMsg(m any) error { return receiveHealth(s.ctx, s.ServerStream.RecvMsg, m) }

// watchStore keeps readiness up to date.
func (s *Server) watchStore() {
	tick := time.NewTicker(storeInterval)
	defer tick.Stop()
	for ready := true; ; {
		select {
		case <-s.stopping.Done():
			return
		case <-tick.C:
		}
		ctx, cancel := context.WithTimeout(s.stopping, 2*storeInterval)
		err := s.store.Ping(ctx)
		cancel()
		if (err == nil) == ready || s.stopping.Err() != nil {
			continue
		}
		if ready = err == nil; ready {
			s.log.Info("the store answers again")
		} else {
			s.log.Error("the store does not answer", "error", err)
		}
		s.setReady(ready)
	}
}

func (s *Server) setReady(ready bool) {
	status, up := grpc_health_v1.HealthCheckResponse_NOT_SERVING, 0.0
	if ready {
		status, up = grpc_health_v1.HealthCheckResponse_SERVING, 1
	}
	s.metrics.storeUp.Set(up)
	s.health.SetServingStatus(readiness, status)
}
