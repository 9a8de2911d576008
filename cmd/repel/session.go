package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A job is what the commands that use a session share: a server, the session to have there, and the
// points that it is to hold.
type job struct {
	con      console
	client   *client.Client
	model    modelFlags
	law      lawFlags
	files    fileReader
	source   string           // the file of --candidates
	origins  []string         // the argument of --constraint behind each constraint of want
	want     *repelv1.Session // has no id if it is temporary
	existing *repelv1.Session // nil unless the server has it already
	given    pointFile
	choices  pointFile // of --candidates
	places   pointFile // of --at
}

// analyse connects and plans for a command that reads a session and draws nothing, and then runs it.
func (j *job) analyse(ctx context.Context, server serverFlags, given givenFlags, run func(context.Context, *job) error) error {
	if given.Given == "" && server.Session == "" {
		return badFlag("--given", "needed, unless --server and --session name the points")
	}
	cl, release, err := server.connect(ctx)
	if err != nil {
		return err
	}
	defer release()
	j.client = cl
	j.files = newFileReader(given.Files, j.con, server)
	if err := j.plan(ctx, server.Session); err != nil {
		return j.explain(err)
	}
	if j.existing == nil && given.Given == "" {
		return badFlag("--session", "the server has no session %q", server.Session)
	}
	return j.explain(run(ctx, j))
}

// plan fills in want and existing. It changes nothing on the server.
func (j *job) plan(ctx context.Context, id string) error {
	if err := j.find(ctx, id); err != nil {
		return err
	}
	space, err := j.space()
	if err != nil {
		return err
	}
	j.want, err = describe(j.model, j.law, space)
	if err != nil {
		return err
	}
	j.want.Id = id
	if j.existing != nil {
		return contradiction(j.model, j.law, j.want, j.existing)
	}
	return nil
}

// find fills in existing, if the server has such a session.
func (j *job) find(ctx context.Context, id string) error {
	if id == "" {
		return nil
	}
	reply, err := j.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: id})
	if err != nil && reason(err) != repelv1.ErrorReason_ERROR_REASON_SESSION_NOT_FOUND {
		return err
	}
	j.existing = reply.GetSession()
	for _, p := range j.existing.GetSpace().GetParameters() {
		if p.GetDomain() == nil {
			return fmt.Errorf("--session: the parameter %q of session %q is of a kind that this release does not know: upgrade repel", p.GetName(), id)
		}
	}
	return nil
}

// parameters prefers those of the existing session, which may have conditions that the flags leave out.
func (j *job) sessionSpace() *repelv1.Space { return cmp.Or(j.existing, j.want).GetSpace() }

func (j *job) parameters() []*repelv1.Parameter { return j.sessionSpace().GetParameters() }

// in calls work on the session, once that exists and holds the given points. A temporary
// session is deleted afterwards.
func (j *job) in(ctx context.Context, work func(*repelv1.Session) error) error {
	session, err := j.open(ctx)
	if err != nil {
		return err
	}
	if j.want.GetId() == "" {
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
			defer cancel()
			if _, err := j.client.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: session.GetId()}); err != nil {
				j.con.notef("warning: the temporary session %q is left on the server: %v", session.GetId(), err)
			}
		}()
	}
	if err := j.give(ctx, session.GetId()); err != nil {
		return err
	}
	return work(session)
}

func (j *job) open(ctx context.Context) (*repelv1.Session, error) {
	if j.existing != nil {
		return j.withGoal(ctx, j.existing)
	}
	reply, err := j.client.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: proto.CloneOf(j.want)})
	if reason(err) != repelv1.ErrorReason_ERROR_REASON_SESSION_EXISTS {
		return reply.GetSession(), err
	}
	// Another worker was first. The files have been read by the parameters of want, so those must stand.
	if err := j.find(ctx, j.want.GetId()); err != nil {
		return nil, err
	}
	if j.existing != nil {
		if err := contradiction(j.model, j.law, j.want, j.existing); err != nil {
			return nil, err
		}
	}
	return j.open(ctx)
}

// withGoal gives a session the goal of the flags, if it has none: a first design is often drawn before there is one.
func (j *job) withGoal(ctx context.Context, session *repelv1.Session) (*repelv1.Session, error) {
	_, goal, _ := j.law.goal()
	if goal == repelv1.Goal_GOAL_UNSPECIFIED || goal == session.GetSettings().GetGoal() {
		return session, nil
	}
	reply, err := j.client.UpdateSession(ctx, &repelv1.UpdateSessionRequest{
		SessionId: session.GetId(), Settings: &repelv1.Settings{Goal: goal}, UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"goal"}},
	})
	return reply.GetSession(), err
}

func allPoints(ctx context.Context, c *client.Client, sessionID string) (points []*repelv1.Point, err error) {
	for p, err := range c.Points(ctx, sessionID) {
		if err != nil {
			return nil, err
		}
		points = append(points, p)
	}
	return points, nil
}

func reason(err error) repelv1.ErrorReason {
	if e, ok := errors.AsType[*client.Error](err); ok {
		return e.Reason
	}
	return repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED
}
