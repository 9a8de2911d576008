package server

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

// service implements the RPCs. Its errors are plain ones, which toStatus converts.
type service struct {
	repelv1.UnimplementedSamplerServiceServer
	sessions *session.Manager
	limits   Limits
	metrics  *metrics
	stopping context.Context
}

// target returns the caller's session of that id, and checks the request id, if any.
func target(ctx context.Context, sessionID, requestID string) (session.Name, error) {
	if !validID(sessionID) {
		return session.Name{}, field.Errorf("session_id", idRule)
	}
	return session.Name{Tenant: tenantOf(ctx).name, ID: sessionID}, checkRequestID(requestID)
}

func pageSize(asked int32, usual int) (int, error) {
	if asked < 0 {
		return 0, field.Errorf("page_size", "must not be negative, got %d", asked)
	}
	return cmp.Or(int(asked), usual), nil
}

var errPageToken = field.Errorf("page_token", "must be empty, or the next_page_token of the page before")

func (s *service) CreateSession(ctx context.Context, r *repelv1.CreateSessionRequest) (*repelv1.CreateSessionResponse, error) {
	if r.GetSession() == nil {
		return nil, field.Errorf("session", "is required")
	}
	if err := checkRequestID(r.GetRequestId()); err != nil {
		return nil, err
	}
	info, err := s.create(ctx, r.GetSession(), r.GetRequestId())
	if err != nil {
		return nil, field.In(respell(err, r.GetSession().GetSpace()), "session")
	}
	return &repelv1.CreateSessionResponse{Session: sessionTo(info)}, nil
}

func (s *service) create(ctx context.Context, p *repelv1.Session, requestID string) (session.Info, error) {
	if p.GetId() != "" && !validID(p.GetId()) {
		return session.Info{}, field.Errorf("id", idRule)
	}
	if err := cmp.Or(s.limits.checkSpace(p.GetSpace()), s.limits.checkSettings(p.GetSpace(), p.GetSettings())); err != nil {
		return session.Info{}, err
	}
	definition, spaceErr := spaceFrom(p.GetSpace())
	settings, settingsErr := settingsFrom(p.GetSettings())
	if err := cmp.Or(spaceErr, settingsErr); err != nil {
		return session.Info{}, err
	}
	definition.Seed = p.GetSeed()
	return s.sessions.Create(ctx, session.Creation{
		Name: session.Name{Tenant: tenantOf(ctx).name, ID: p.GetId()}, RequestID: requestID,
		Definition: definition, HasSeed: p.Seed != nil, Settings: settings,
	})
}

func (s *service) GetSession(ctx context.Context, r *repelv1.GetSessionRequest) (*repelv1.GetSessionResponse, error) {
	name, err := target(ctx, r.GetSessionId(), "")
	if err != nil {
		return nil, err
	}
	info, err := s.sessions.Get(ctx, name)
	if err != nil {
		return nil, err
	}
	return &repelv1.GetSessionResponse{Session: sessionTo(info)}, nil
}

func (s *service) ListSessions(ctx context.Context, r *repelv1.ListSessionsRequest) (*repelv1.ListSessionsResponse, error) {
	size, err := pageSize(r.GetPageSize(), 100)
	if err != nil {
		return nil, err
	}
	if r.GetPageToken() != "" && !validID(r.GetPageToken()) {
		return nil, errPageToken
	}
	size = min(size, 1000)
	page, bytes := &repelv1.ListSessionsResponse{}, 0
	err = s.sessions.List(ctx, tenantOf(ctx).name, r.GetPageToken(), size+1, func(info session.Info) bool {
		next := sessionTo(info)
		bytes += proto.Size(next) + 8
		if n := len(page.Sessions); n == size || n > 0 && bytes > maxReplyBytes {
			page.NextPageToken = page.Sessions[n-1].GetId()
			return false
		}
		page.Sessions = append(page.Sessions, next)
		return true
	})
	return page, err
}

func (s *service) UpdateSession(ctx context.Context, r *repelv1.UpdateSessionRequest) (*repelv1.UpdateSessionResponse, error) {
	name, nameErr := target(ctx, r.GetSessionId(), r.GetRequestId())
	paths, maskErr := maskPaths(r)
	patch, patchErr := settingsFrom(r.GetSettings())
	if err := cmp.Or(nameErr, maskErr, patchErr); err != nil {
		return nil, respell(err, nil)
	}
	info, err := s.sessions.Update(ctx, name, session.Update{
		RequestID: r.GetRequestId(), Patch: patch, Paths: paths,
		Apply: func(d session.Definition, present session.Settings) (session.Settings, error) {
			merged := applyMask(settingsTo(present), r.GetSettings(), paths)
			settings, err := settingsFrom(merged)
			return settings, cmp.Or(s.limits.checkSettings(spaceTo(d), merged), err)
		},
	})
	if err != nil {
		return nil, respell(err, nil)
	}
	return &repelv1.UpdateSessionResponse{Session: sessionTo(info)}, nil
}

func (s *service) DeleteSession(ctx context.Context, r *repelv1.DeleteSessionRequest) (*repelv1.DeleteSessionResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	return &repelv1.DeleteSessionResponse{}, s.sessions.Delete(ctx, name, r.GetRequestId())
}

func (s *service) drawFrom(ctx context.Context, r *repelv1.DrawRequest) (session.DrawRequest, error) {
	name, nameErr := target(ctx, r.GetSessionId(), r.GetRequestId())
	options, withinErr := withinFrom(r)
	d := session.DrawRequest{Name: name, RequestID: r.GetRequestId(), Count: int(r.GetCount()), Options: options}
	if d.Count < 0 {
		return d, field.Errorf("count", "must not be negative, got %d", d.Count)
	}
	return d, cmp.Or(nameErr, withinErr, session.CheckLimit("candidates", len(options.Candidates), s.limits.Candidates, ""))
}

func (s *service) Draw(ctx context.Context, r *repelv1.DrawRequest) (*repelv1.DrawResponse, error) {
	d, err := s.drawFrom(ctx, r)
	if err != nil {
		return nil, err
	}
	c, err := s.sessions.Draw(ctx, d)
	return &repelv1.DrawResponse{Points: pointsTo(c.Points), Saturated: c.Saturated}, err
}

func (s *service) StreamDraws(stream repelv1.SamplerService_StreamDrawsServer) error {
	t := tenantOf(stream.Context())
	defer t.streams.Add(-1)
	if err := session.CheckLimit("streams", t.streams.Add(1), int64(s.limits.Streams), "close some"); err != nil {
		return err
	}
	s.metrics.streams.Inc()
	defer s.metrics.streams.Dec()
	for {
		r, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		start := time.Now()
		if err := s.answer(stream, r); err != nil {
			return err
		}
		s.metrics.streamRequests.Observe(time.Since(start).Seconds())
	}
}

func (s *service) answer(stream repelv1.SamplerService_StreamDrawsServer, r *repelv1.StreamDrawsRequest) error {
	if r.GetDraw() == nil {
		return field.Errorf("draw", "is required")
	}
	d, err := s.drawFrom(stream.Context(), r.GetDraw())
	if err != nil {
		return field.In(err, "draw")
	}
	if r.GetOffset() < 0 || int(r.GetOffset()) > d.Count {
		return field.Errorf("offset", "must be between 0 and the count, got %d", r.GetOffset())
	}
	err = s.sessions.Stream(stream.Context(), d, int(r.GetOffset()), func(c session.Chunk) error {
		err := stream.Send(&repelv1.StreamDrawsResponse{RequestId: d.RequestID, Points: pointsTo(c.Points), Done: c.Done, Saturated: c.Saturated})
		if err == nil && !c.Done && s.stopping.Err() != nil {
			return errShuttingDown
		}
		return err
	})
	if e, ok := errors.AsType[*field.Error](err); ok && e.Field != "offset" {
		return field.In(err, "draw")
	}
	return err
}

func (s *service) AddPoints(ctx context.Context, r *repelv1.AddPointsRequest) (*repelv1.AddPointsResponse, error) {
	const idBytes = 6 // as a varint, up to 2^42
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err := cmp.Or(err, checkReply(idBytes*len(r.GetPoints()), "add the points in several calls")); err != nil {
		return nil, err
	}
	ids, err := s.sessions.Add(ctx, name, r.GetRequestId(), pointsFrom(r.GetPoints()))
	return &repelv1.AddPointsResponse{PointIds: ids}, err
}

func (s *service) RemovePoints(ctx context.Context, r *repelv1.RemovePointsRequest) (*repelv1.RemovePointsResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	return &repelv1.RemovePointsResponse{}, s.sessions.Remove(ctx, name, r.GetRequestId(), r.GetPointIds())
}

func (s *service) ListPoints(ctx context.Context, r *repelv1.ListPointsRequest) (*repelv1.ListPointsResponse, error) {
	name, nameErr := target(ctx, r.GetSessionId(), "")
	size, sizeErr := pageSize(r.GetPageSize(), 1000)
	if err := cmp.Or(nameErr, sizeErr); err != nil {
		return nil, err
	}
	after, err := strconv.ParseUint(cmp.Or(r.GetPageToken(), "0"), 10, 63)
	if err != nil {
		return nil, errPageToken
	}
	points, more, err := s.sessions.Points(ctx, name, int64(after), size)
	page := &repelv1.ListPointsResponse{Points: pointsTo(points)}
	if more {
		page.NextPageToken = strconv.FormatInt(points[len(points)-1].ID, 10)
	}
	return page, err
}

func (s *service) ReportValues(ctx context.Context, r *repelv1.ReportValuesRequest) (*repelv1.ReportValuesResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	return &repelv1.ReportValuesResponse{}, s.sessions.Report(ctx, name, r.GetRequestId(), r.GetPointIds(), r.GetValues())
}

func (s *service) Predict(ctx context.Context, r *repelv1.PredictRequest) (*repelv1.PredictResponse, error) {
	const advice = "predict in several calls"
	name, err := target(ctx, r.GetSessionId(), "")
	n := len(r.GetLocations())
	if err := cmp.Or(err, session.CheckLimit("candidates", n, s.limits.Candidates, advice), checkReply(16*n, advice)); err != nil {
		return nil, err
	}
	means, variances, err := s.sessions.Predict(ctx, name, locationsFrom(r.GetLocations()))
	return &repelv1.PredictResponse{Means: means, Variances: variances}, err
}

func (s *service) Integrate(ctx context.Context, r *repelv1.IntegrateRequest) (*repelv1.IntegrateResponse, error) {
	name, nameErr := target(ctx, r.GetSessionId(), "")
	estimator, estimatorErr := estimators.from("estimator", r.GetEstimator())
	if err := cmp.Or(nameErr, estimatorErr); err != nil {
		return nil, err
	}
	integral, err := s.sessions.Integrate(ctx, name, estimator)
	if err != nil {
		return nil, err
	}
	reply := &repelv1.IntegrateResponse{}
	if !math.IsNaN(integral.Estimate) {
		reply.Estimate = &integral.Estimate
	}
	if !math.IsNaN(integral.Variance) {
		reply.Variance = &integral.Variance
	}
	if !r.GetOmitWeights() {
		reply.PointIds, reply.Weights = integral.IDs, integral.Weights
	}
	return reply, checkReply(proto.Size(reply), "set omit_weights")
}
