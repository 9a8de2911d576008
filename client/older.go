package client

import (
	"context"
	"math"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// checkUnderstood fails if a reply shows that the server dropped a field, as protobuf has one from an
// earlier release do in silence. Such a server would explore for ever where it was given a goal, or draw points
// that break an equality.
func (c *Client) checkUnderstood(ctx context.Context, req, reply any) error {
	switch r := req.(type) {
	case *repelv1.CreateSessionRequest:
		created := reply.(*repelv1.CreateSessionResponse).GetSession()
		if field := dropped(r.GetSession(), created); field != "" {
			// If this fails too, the error below is still the one to report.
			_, _ = c.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: created.GetId()})
			return tooOld(field)
		}
	case *repelv1.DrawRequest:
		return checkBox(r, reply.(*repelv1.DrawResponse).GetPoints())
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

// dropped names a field of the session that was asked for which the one created lacks, if there is any.
func dropped(asked, created *repelv1.Session) string {
	conditional := func(p *repelv1.Parameter) bool { return len(p.GetWhen()) > 0 }
	a, b := asked.GetSpace(), created.GetSpace()
	switch {
	case created.GetSettings().GetGoal() != asked.GetSettings().GetGoal():
		return "session.settings.goal"
	case len(a.GetAtMost()) != len(b.GetAtMost()):
		return "session.space.at_most"
	case slices.ContainsFunc(a.GetParameters(), conditional) != slices.ContainsFunc(b.GetParameters(), conditional):
		return "session.space.parameters"
	case slices.ContainsFunc(a.GetConstraints(), (*repelv1.Constraint).GetEqual) != slices.ContainsFunc(b.GetConstraints(), (*repelv1.Constraint).GetEqual):
		return "session.space.constraints"
	}
	return ""
}

// checkBox fails if a candidate that was drawn lies outside the box that came with the candidates.
func checkBox(req *repelv1.DrawRequest, points []*repelv1.Point) error {
	const rounding = 1e-9 // the server allows for it where a box ends on a level
	lower, upper := req.GetCandidates().GetBox().GetLower(), req.GetCandidates().GetBox().GetUpper()
	for _, p := range points {
		for i, v := range p.GetCoordinates()[:min(len(p.GetCoordinates()), len(lower), len(upper))] {
			if margin := rounding * max(math.Abs(v), upper[i]-lower[i]); v < lower[i]-margin || v > upper[i]+margin {
				return tooOld("candidates.box")
			}
		}
	}
	return nil
}

func tooOld(field string) *Error {
	e := newError(status.Error(codes.Unimplemented, field+": the server is from a release that does not know this: upgrade it"), "")
	e.Field = field
	return e
}
