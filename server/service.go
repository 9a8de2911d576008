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

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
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
	created, err := s.create(ctx, r)
	return &repelv1.CreateSessionResponse{Session: created}, field.In(convert.Respell(err, r.GetSession().GetSpace()), "session")
}

func (s *service) create(ctx context.Context, r *repelv1.CreateSessionRequest) (*repelv1.Session, error) {
	if id := r.GetSession().GetId(); id != "" && !validID(id) {
		return nil, field.Errorf("id", idRule)
	}
	if err := cmp.Or(s.limits.checkSpace(r.GetSession().GetSpace()), s.limits.checkSession(r.GetSession())); err != nil {
		return nil, err
	}
	return s.sessions.Create(ctx, tenantOf(ctx).name, r)
}

func (s *service) GetSession(ctx context.Context, r *repelv1.GetSessionRequest) (*repelv1.GetSessionResponse, error) {
	name, err := target(ctx, r.GetSessionId(), "")
	if err := cmp.Or(err, convert.CheckGet(r)); err != nil {
		return nil, err
	}
	return s.sessions.Get(ctx, name, r)
}

func (s *service) ListSessions(ctx context.Context, r *repelv1.ListSessionsRequest) (*repelv1.ListSessionsResponse, error) {
	size, err := pageSize(r.GetPageSize(), 100)
	if err != nil {
		return nil, err
	}
	if r.GetPageToken() != "" && !validID(r.GetPageToken()) {
		return nil, errPageToken
	}
	for {
		page, lacking, err := s.listPage(ctx, r.GetPageToken(), min(size, 1000))
		if err != nil || lacking == 0 {
			return page, err
		}
		if err := session.CallOf(ctx).Hold(ctx, lacking); err != nil {
			return nil, err
		}
	}
}

// listPage lists as many sessions as there is memory for at once. If that is none, it returns what the first needs.
func (s *service) listPage(ctx context.Context, after string, size int) (page *repelv1.ListSessionsResponse, lacking int64, err error) {
	const expansion = 8 // from a session's encoded size to that of its many small messages
	page = &repelv1.ListSessionsResponse{}
	bytes, impatient := int64(0), session.Impatient(ctx)
	err = s.sessions.List(ctx, tenantOf(ctx).name, after, size+1, func(next *repelv1.Session) bool {
		bytes += int64(proto.Size(next)) + 8
		n := len(page.Sessions)
		switch full := n == size || n > 0 && bytes > maxReplyBytes; {
		case !full && session.CallOf(ctx).Hold(impatient, bytes*expansion) == nil:
			page.Sessions = append(page.Sessions, next)
			return true
		case n > 0:
			page.NextPageToken = page.Sessions[n-1].GetId()
		default:
			lacking = bytes * expansion
		}
		return false
	})
	return page, lacking, err
}

func (s *service) DeleteSession(ctx context.Context, r *repelv1.DeleteSessionRequest) (*repelv1.DeleteSessionResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	return &repelv1.DeleteSessionResponse{}, s.sessions.Delete(ctx, name, r)
}

// checkDraw checks a request, and returns its session.
func (s *service) checkDraw(ctx context.Context, r *repelv1.DrawRequest) (session.Name, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if r.GetCount() < 0 {
		return name, field.Errorf("count", "must not be negative, got %d", r.GetCount())
	}
	candidates := len(r.GetCandidates().GetLocations())
	return name, cmp.Or(err, convert.CheckDraw(r), session.CheckLabels("labels", r.GetLabels()), session.CheckLimit("candidates", candidates, s.limits.Candidates, ""))
}

func (s *service) Draw(ctx context.Context, r *repelv1.DrawRequest) (*repelv1.DrawResponse, error) {
	name, err := s.checkDraw(ctx, r)
	if err != nil {
		return nil, err
	}
	c, err := s.sessions.Draw(ctx, name, r)
	return &repelv1.DrawResponse{Points: c.Points, Saturated: c.Saturated}, err
}

// countStream counts a stream as open until release, unless its tenant has too many.
func (s *service) countStream(ctx context.Context) (release func(), err error) {
	t := tenantOf(ctx)
	if err := session.CheckLimit("streams", t.streams.Add(1), int64(s.limits.Streams), "close some"); err != nil {
		t.streams.Add(-1)
		return nil, err
	}
	s.metrics.streams.Inc()
	return func() {
		s.metrics.streams.Dec()
		t.streams.Add(-1)
	}, nil
}

func (s *service) StreamDraws(stream repelv1.SamplerService_StreamDrawsServer) error {
	release, err := s.countStream(stream.Context())
	if err != nil {
		return err
	}
	defer release()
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
	name, err := s.checkDraw(stream.Context(), r.GetDraw())
	if err != nil {
		return field.In(err, "draw")
	}
	if r.GetOffset() < 0 || r.GetOffset() > r.GetDraw().GetCount() {
		return field.Errorf("offset", "must be between 0 and the count, got %d", r.GetOffset())
	}
	err = s.sessions.Stream(stream.Context(), name, r, func(c session.Chunk) error {
		err := stream.Send(&repelv1.StreamDrawsResponse{
			RequestId: r.GetDraw().GetRequestId(), Points: c.Points, Done: c.Done, Saturated: c.Saturated, Progress: c.Progress,
		})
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
	if err := cmp.Or(err, checkReply(idBytes*len(r.GetPoints()), "add the points in several calls"), checkNotes(r.GetPoints())); err != nil {
		return nil, err
	}
	ids, err := s.sessions.Add(ctx, name, r)
	return &repelv1.AddPointsResponse{PointIds: ids}, err
}

func (s *service) RemovePoints(ctx context.Context, r *repelv1.RemovePointsRequest) (*repelv1.RemovePointsResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	return &repelv1.RemovePointsResponse{}, s.sessions.Remove(ctx, name, r)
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
	points, more, err := s.sessions.Points(ctx, name, r.SpaceVersion, int64(after), size)
	page := &repelv1.ListPointsResponse{Points: points}
	if more {
		page.NextPageToken = strconv.FormatInt(points[len(points)-1].GetId(), 10)
	}
	return page, err
}

func (s *service) ReportValues(ctx context.Context, r *repelv1.ReportValuesRequest) (*repelv1.ReportValuesResponse, error) {
	name, err := target(ctx, r.GetSessionId(), r.GetRequestId())
	if err != nil {
		return nil, err
	}
	if len(r.GetValues()) > 0 && len(r.GetResults()) > 0 {
		return nil, field.Errorf("results", "cannot be given together with values")
	}
	if n := len(r.GetLabels()); n > 0 && n != len(r.GetPointIds()) {
		return nil, field.Errorf("labels", "need %d (one per point), got %d", len(r.GetPointIds()), n)
	}
	return &repelv1.ReportValuesResponse{}, s.sessions.Report(ctx, name, r)
}

func (s *service) Predict(ctx context.Context, r *repelv1.PredictRequest) (*repelv1.PredictResponse, error) {
	const advice = "predict in several calls"
	const mostErrors = 170_000 // beyond this, only the means and the variances fit in a reply
	name, err := target(ctx, r.GetSessionId(), "")
	n := len(r.GetLocations())
	if err := cmp.Or(err, session.CheckLimit("candidates", n, s.limits.Candidates, advice), checkReply(16*n, advice)); err != nil {
		return nil, err
	}
	reply := &repelv1.PredictResponse{}
	locations := convert.Locations(r.GetLocations())
	return reply, s.sessions.AnalyseAt(ctx, name, r.SpaceVersion, func(ctx context.Context, design *sampler.Sampler, settings *repelv1.Settings) (err error) {
		outcomes := len(settings.GetOutcomes())
		if outcomes > 0 {
			bytes := 24*n*(1+outcomes) + proto.Size(settings) // three numbers for each location, and for each outcome there
			if err := checkReply(bytes, advice); err != nil {
				return err
			}
		}
		if reply.Means, reply.Variances, err = design.Predict(ctx, locations); err != nil {
			return err
		}
		switch {
		case outcomes > 0:
			var predictions []sampler.Prediction
			predictions, reply.Chances, err = design.PredictOutcomes(ctx, locations)
			reply.Outcomes = convert.PredictionMessages(predictions)
		case n <= mostErrors:
			reply.Errors, err = design.PredictErrors(ctx, locations)
		}
		return err
	})
}

func (s *service) Integrate(ctx context.Context, r *repelv1.IntegrateRequest) (*repelv1.IntegrateResponse, error) {
	name, nameErr := target(ctx, r.GetSessionId(), "")
	if err := cmp.Or(nameErr, convert.CheckEnums(r)); err != nil {
		return nil, err
	}
	var integral sampler.Integral
	err := s.sessions.Analyse(ctx, name, func(ctx context.Context, design *sampler.Sampler, _ *repelv1.Settings) (err error) {
		integral, err = design.Integrate(ctx, convert.Estimator(r.GetEstimator()))
		return err
	})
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
