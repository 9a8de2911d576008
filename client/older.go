package client

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// checkUnderstood fails if a reply shows that the server dropped a field, as protobuf has one from an
// earlier release do in silence. Such a server would explore for ever where it was given a goal.
func (c *Client) checkUnderstood(ctx context.Context, req, reply any) error {
	switch r := req.(type) {
	case *repelv1.CreateSessionRequest:
		created := reply.(*repelv1.CreateSessionResponse).GetSession()
		if created.GetSettings().GetGoal() != r.GetSession().GetSettings().GetGoal() {
			// If this fails too, the error below is still the one to report.
			_, _ = c.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: created.GetId()})
			return tooOld("session.settings.goal")
		}
	case *repelv1.UpdateSessionRequest:
		// The server itself refuses a mask that names the goal.
		paths := r.GetUpdateMask().GetPaths()
		asked := r.GetSettings().GetGoal() != 0 && (len(paths) == 0 || slices.Contains(paths, "*"))
		if asked && reply.(*repelv1.UpdateSessionResponse).GetSession().GetSettings().GetGoal() == 0 {
			return tooOld("settings.goal")
		}
	case *repelv1.GetSessionRequest:
		if r.GetWithFit() && reply.(*repelv1.GetSessionResponse).GetFit() == nil {
			return tooOld("with_fit")
		}
	}
	return nil
}

func tooOld(field string) *Error {
	e := newError(status.Error(codes.Unimplemented, field+": the server is from a release that does not learn from results: upgrade it"), "")
	e.Field = field
	return e
}
