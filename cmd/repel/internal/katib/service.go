// Package katib serves Kubeflow Katib's suggestion protocol, as a client of Repel's service.
//
// It keeps nothing between calls. A request brings the experiment and its trials, which fill a
// session that lasts for that request. See docs/katib.md.
package katib

import (
	"context"
	"errors"
	"log/slog"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

const (
	// Katib calls the service by one name, and probes its health by another.
	serviceName = "api.v1.beta1.Suggestion"
	healthName  = "manager.v1beta1.Suggestion"

	// maxRequestBytes is what still fits in a pod of 100 MiB once it is decoded,
	// even if it is all short values, each of which grows to ten times its size.
	maxRequestBytes = 4 << 20
	// maxSuggestions bounds one reply, and with it the session's memory.
	maxSuggestions = 1000
)

// NewServer returns a gRPC server that answers Katib by calling sampler.
func NewServer(sampler repelv1.SamplerServiceClient, log *slog.Logger) *grpc.Server {
	srv := grpc.NewServer(grpc.MaxRecvMsgSize(maxRequestBytes), grpc.UnaryInterceptor(oneAtATime(log)))
	desc := katibpb.SuggestionService_ServiceDesc
	desc.ServiceName = serviceName
	srv.RegisterService(&desc, &service{sampler: sampler, log: log})
	probes := health.NewServer()
	probes.SetServingStatus(healthName, healthpb.HealthCheckResponse_SERVING)
	healthpb.RegisterHealthServer(srv, probes)
	return srv
}

// oneAtATime queues Katib's calls, since the pod has memory for one session, and turns their
// errors into statuses. Health checks do not wait.
func oneAtATime(log *slog.Logger) grpc.UnaryServerInterceptor {
	turn := make(chan struct{}, 1)
	return func(ctx context.Context, req any, info *grpc.UnaryServerInfo, handle grpc.UnaryHandler) (any, error) {
		if _, ok := info.Server.(*service); !ok {
			return handle(ctx, req)
		}
		select {
		case turn <- struct{}{}:
			defer func() { <-turn }()
		case <-ctx.Done():
			return nil, status.FromContextError(ctx.Err()).Err()
		}
		reply, err := handle(ctx, req)
		if err != nil {
			log.Error("a call failed", "error", err)
		}
		if bad, ok := errors.AsType[*field.Error](err); ok {
			return nil, status.Error(codes.InvalidArgument, bad.Error())
		}
		return reply, err
	}
}

type service struct {
	katibpb.UnimplementedSuggestionServiceServer
	sampler repelv1.SamplerServiceClient
	log     *slog.Logger
}

func (s *service) ValidateAlgorithmSettings(ctx context.Context, req *katibpb.ValidateAlgorithmSettingsRequest) (*katibpb.ValidateAlgorithmSettingsResponse, error) {
	e, err := newExperiment(req.GetExperiment())
	if err != nil {
		return nil, err
	}
	// The sampler has checks and limits of its own.
	session, err := openSession(ctx, s.sampler, e, 0)
	if err != nil {
		return nil, err
	}
	return &katibpb.ValidateAlgorithmSettingsResponse{}, session.close(ctx)
}

func (s *service) GetSuggestions(ctx context.Context, req *katibpb.GetSuggestionsRequest) (*katibpb.GetSuggestionsResponse, error) {
	count := int(req.GetCurrentRequestNumber())
	if count < 0 || count > maxSuggestions {
		return nil, field.Errorf("current_request_number", "must be from 0 to %d, got %d", maxSuggestions, count)
	}
	e, err := newExperiment(req.GetExperiment())
	if err != nil {
		return nil, err
	}
	trials := e.readTrials(req.GetTrials(), s.log)
	req.Trials = nil // gRPC holds on to the request, and the session needs the memory
	unfinished, missing := e.reconcile(trials, count)
	trials = append(trials, missing...)

	points, err := s.suggest(ctx, e, trials, count, e.seed(int(req.GetTotalRequestNumber()), len(trials)))
	if err != nil {
		return nil, err
	}
	s.log.Info("suggested", "experiment", e.name, "count", count, "trials", len(trials), "missing", len(missing))
	reply := &katibpb.GetSuggestionsResponse{Algorithm: e.writeUnfinished(append(unfinished, points...))}
	for _, x := range points {
		reply.Suggestions = append(reply.Suggestions, e.space.assignments(x))
	}
	return reply, nil
}
