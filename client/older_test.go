package client_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

func among(c *repelv1.Candidates) *repelv1.DrawRequest {
	return &repelv1.DrawRequest{SessionId: "s", Count: 1, Within: &repelv1.DrawRequest_Candidates{Candidates: c}}
}

// forget drops the fields that the first release lacks, as its server does.
func forget(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	switch r := req.(type) {
	case *repelv1.CreateSessionRequest:
		req = square(r.GetSession().GetId())
	case *repelv1.UpdateSessionRequest:
		req = &repelv1.UpdateSessionRequest{SessionId: r.GetSessionId()}
	case *repelv1.GetSessionRequest:
		req = &repelv1.GetSessionRequest{SessionId: r.GetSessionId()}
	case *repelv1.DrawRequest:
		req = among(&repelv1.Candidates{Locations: r.GetCandidates().GetLocations()})
	}
	return invoke(ctx, method, req, reply, conn, opts...)
}

func TestAServerThatDropsTheGoalIsAnError(t *testing.T) {
	c, ctx := start(t, grpc.WithChainUnaryInterceptor(forget)), t.Context()
	goal := &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE}
	request := square("s")
	request.Session.Settings = goal
	_, createErr := c.CreateSession(ctx, request)
	must(c.CreateSession(ctx, square("s"))) // so none was left behind
	_, updateErr := c.UpdateSession(ctx, &repelv1.UpdateSessionRequest{SessionId: "s", Settings: goal})
	_, getErr := c.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: "s", WithFit: true})
	for field, err := range map[string]error{"session.settings.goal": createErr, "settings.goal": updateErr, "with_fit": getErr} {
		if e := failure(t, err); e.Code != codes.Unimplemented || e.Field != field {
			t.Errorf("got %+v, want an error in %s", e, field)
		}
	}
}

func TestAServerThatDropsPartOfTheSpaceIsAnError(t *testing.T) {
	c := start(t, grpc.WithChainUnaryInterceptor(forget))
	for field, change := range map[string]func(*repelv1.Space){
		"session.space.at_most":     func(s *repelv1.Space) { s.AtMost = []*repelv1.AtMost{{Count: 1}} },
		"session.space.parameters":  func(s *repelv1.Space) { s.Parameters[1].When = []*repelv1.Condition{{}} },
		"session.space.constraints": func(s *repelv1.Space) { s.Constraints = []*repelv1.Constraint{{Equal: true}} },
	} {
		request := square("s")
		change(request.GetSession().GetSpace())
		_, err := c.CreateSession(t.Context(), request)
		if e := failure(t, err); e.Code != codes.Unimplemented || e.Field != field {
			t.Errorf("got %+v, want an error in %s", e, field)
		}
	}
}

func TestAServerThatDropsTheBoxOfCandidatesIsAnError(t *testing.T) {
	c := start(t, grpc.WithChainUnaryInterceptor(forget))
	must(c.CreateSession(t.Context(), square("s")))
	_, err := c.Draw(t.Context(), among(&repelv1.Candidates{
		Locations: []*repelv1.Location{{Coordinates: []float64{0.9, 0.1}}},
		Box:       &repelv1.Box{Lower: []float64{0, 0}, Upper: []float64{0.5, 0.5}},
	}))
	if e := failure(t, err); e.Code != codes.Unimplemented || e.Field != "candidates.box" {
		t.Errorf("got %+v", e)
	}
}
