package katib

import (
	"context"
	"errors"

	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A session is the sampler's, for the length of one request.
type session struct {
	sampler repelv1.SamplerServiceClient
	id      string
}

func openSession(ctx context.Context, sampler repelv1.SamplerServiceClient, e *experiment, seed uint64) (session, error) {
	// A call that was cut short could leave a session whose id nobody knows.
	reply, err := sampler.CreateSession(context.WithoutCancel(ctx), &repelv1.CreateSessionRequest{Session: &repelv1.Session{
		Space:    e.space.describe(),
		Seed:     &seed,
		Settings: &repelv1.Settings{Goal: e.goal, Quality: e.space.prior()},
	}})
	// Katib takes most other codes than INVALID_ARGUMENT to mean that the experiment is valid.
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		switch refusal.Reason {
		case repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD, repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED:
			err = field.Errorf("spec.parameters", "%s", refusal.Message)
		}
	}
	return session{sampler, reply.GetSession().GetId()}, err
}

// close deletes the session, even if Katib has stopped waiting.
func (s session) close(ctx context.Context) error {
	_, err := s.sampler.DeleteSession(context.WithoutCancel(ctx), &repelv1.DeleteSessionRequest{SessionId: s.id})
	return err
}

func (s session) add(ctx context.Context, trials []trial) error {
	req := &repelv1.AddPointsRequest{SessionId: s.id}
	for _, t := range trials {
		p := &repelv1.Point{Coordinates: t.point, Failed: t.outcome == failed}
		if t.outcome == measured {
			p.Value = &t.value
		}
		req.Points = append(req.Points, p)
	}
	_, err := s.sampler.AddPoints(ctx, req)
	return err
}

// draw chooses among the candidates or, if there are none, from the whole space.
func (s session) draw(ctx context.Context, count int, candidates []*repelv1.Location) ([]*repelv1.Point, error) {
	req := &repelv1.DrawRequest{SessionId: s.id, Count: int32(count)}
	if len(candidates) > 0 {
		req.Within = &repelv1.DrawRequest_Candidates{Candidates: &repelv1.Candidates{Locations: candidates}}
	}
	reply, err := s.sampler.Draw(ctx, req)
	return reply.GetPoints(), err
}

// dropGoal makes later draws spread out, whatever the results.
func (s session) dropGoal(ctx context.Context) error {
	_, err := s.sampler.UpdateSession(ctx, &repelv1.UpdateSessionRequest{
		SessionId:  s.id,
		Settings:   &repelv1.Settings{},
		UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"goal"}},
	})
	return err
}
