package server

import (
	"context"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"path"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

func serviceMethods() iter.Seq[protoreflect.MethodDescriptor] {
	methods := repelv1.File_repel_v1_service_proto.Services().Get(0).Methods()
	return func(yield func(protoreflect.MethodDescriptor) bool) {
		for i := range methods.Len() {
			if !yield(methods.Get(i)) {
				return
			}
		}
	}
}

// interceptedService wraps each unary handler. A unary interceptor would run only after
// the request had been read and decoded, too late to refuse it for its token or its size.
func (s *Server) interceptedService() *grpc.ServiceDesc {
	desc := repelv1.SamplerService_ServiceDesc
	desc.Methods = slices.Clone(desc.Methods)
	for i, m := range desc.Methods {
		desc.Methods[i].Handler = func(srv any, ctx context.Context, recv func(any) error, _ grpc.UnaryServerInterceptor) (reply any, err error) {
			err = s.intercept(ctx, m.MethodName, false, func(ctx context.Context) error {
				in := receiver{ctx: ctx, recv: recv, maxBytes: s.cfg.Limits.RequestBytes}
				if reply, err = m.Handler(srv, ctx, in.receiveOne, nil); err == nil {
					reply, err = counted(ctx, reply)
				}
				return err
			})
			return reply, err
		}
	}
	return &desc
}

// interceptStream serves StreamDraws, RenderPage, reflection and watches of health.
func (s *Server) interceptStream(srv any, ss grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	if info.FullMethod == grpc_health_v1.Health_Watch_FullMethodName {
		return s.watchHealth(srv, ss, handler)
	}
	return s.intercept(ss.Context(), path.Base(info.FullMethod), true, func(ctx context.Context) error {
		stream := &stoppableStream{withContext: withContext{ss, ctx}, stopping: s.stopping}
		stream.in = receiver{ctx: ctx, recv: ss.RecvMsg, maxBytes: s.cfg.Limits.RequestBytes}
		return stream.run(func() error { return handler(srv, stream) })
	})
}

// intercept does what every call needs: it authenticates, accounts for memory, survives a panic, converts the
// error, measures and logs.
func (s *Server) intercept(ctx context.Context, method string, stream bool, handle func(context.Context) error) error {
	start := time.Now()
	t, err := s.tenants.authenticate(ctx)
	if err == nil {
		err = s.serve(context.WithValue(ctx, tenantKey{}, t), stream, handle)
	}
	var st *status.Status
	var reason string
	if err != nil {
		st, reason = toStatus(err)
		s.metrics.errors.WithLabelValues(reason).Inc()
	}
	elapsed := time.Since(start)
	if !strings.HasPrefix(method, "ServerReflection") {
		s.metrics.rpcs.WithLabelValues(method, st.Code().String()).Observe(elapsed.Seconds())
	}
	if level := logLevel(reason); s.log.Enabled(ctx, level) {
		attrs := []slog.Attr{slog.String("method", method), slog.String("code", st.Code().String()), slog.Duration("elapsed", elapsed)}
		if t != nil {
			attrs = append(attrs, slog.String("tenant", t.name))
		}
		if err != nil {
			attrs = append(attrs, slog.String("reason", reason), slog.String("error", clip(err.Error())))
		}
		if p, ok := err.(*panicError); ok { //nolint:errorlint // never wrapped
			attrs = append(attrs, slog.String("stack", p.stack))
		}
		s.log.LogAttrs(ctx, level, "call", attrs...)
	}
	return st.Err()
}

func (s *Server) serve(ctx context.Context, stream bool, handle func(context.Context) error) error {
	ctx, call, err := s.sessions.Begin(ctx, tenantOf(ctx).name, stream)
	if err != nil {
		return err
	}
	return call.End(recovered(func() error { return handle(ctx) }))
}

// logLevel keeps the callers' own mistakes out of the operator's way.
func logLevel(reason string) slog.Level {
	switch reason {
	case "INTERNAL", "STORE_DAMAGED", "STORE_UNAVAILABLE":
		return slog.LevelError
	case "UNAUTHENTICATED", "CROSS_ORIGIN", "OVERLOADED", "SERVER_TOO_OLD":
		return slog.LevelWarn
	default:
		return slog.LevelDebug
	}
}

type panicError struct {
	value any
	stack string
}

func (e *panicError) Error() string { return fmt.Sprint("panic: ", e.value) }

func recovered(f func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &panicError{value, string(debug.Stack())}
		}
	}()
	return f()
}

type withContext struct {
	grpc.ServerStream
	ctx context.Context
}

func (w withContext) Context() context.Context { return w.ctx }

// stoppableStream can be ended by shutdown while its handler waits for a request.
// Only returning from the interceptor interrupts RecvMsg, so the handler gets a goroutine
// of its own, for the whole stream: no request is handed from one goroutine to another.
type stoppableStream struct {
	withContext
	stopping context.Context
	in       receiver
	busy     sync.Mutex // held by the handler, but while it waits
}

func (s *stoppableStream) run(handler func() error) error {
	done := make(chan error, 1)
	s.busy.Lock()
	go func() {
		defer s.busy.Unlock()
		err := recovered(handler)
		session.CallOf(s.ctx).Release() // at shutdown, the call may have ended before this
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-s.stopping.Done():
	}
	s.busy.Lock()
	defer s.busy.Unlock()
	select {
	case err := <-done:
		return err
	default:
		return errShuttingDown
	}
}

func (s *stoppableStream) RecvMsg(m any) error {
	s.busy.Unlock()
	wire, err := s.in.read()
	s.busy.Lock()
	switch {
	case s.stopping.Err() != nil && err != io.EOF: //nolint:errorlint // gRPC returns it bare
		return errShuttingDown
	case err != nil:
		return err
	}
	return s.in.decode(wire, m)
}
