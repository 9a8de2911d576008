package client_test

import (
	"context"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// forget drops the fields that the first release lacks, as its server does.
func forget(ctx context.Context, method string, req, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
	switch r := req.(type) {
	case *repelv1.CreateSessionRequest:
		req = square(r.GetSession().GetId())
	case *repelv1.UpdateSessionRequest:
		req = &repelv1.UpdateSessionRequest{SessionId: r.GetSessionId()}
	case *repelv1.GetSessionRequest:
		req = &repelv1.GetSessionRequest{SessionId: r.GetSessionId()}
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
