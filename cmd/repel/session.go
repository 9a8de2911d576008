package main

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A job is what the commands that use a session share: a server, the session to have there, and the
// points that it is to hold.
type job struct {
	con      console
	client   *client.Client
	model    modelFlags
	law      lawFlags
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
	if err := j.plan(ctx, server.Session); err != nil {
		return j.explain(err)
	}
	if j.existing == nil && given.Given == "" {
		return badFlag("--session", "the server has no session %q", server.Session)
	}
	return j.explain(run(ctx, j))
}

// plan fills in want and existing. It changes nothing on the server.
func (j *job) plan(ctx context.Context, id string) (err error) {
	if id != "" {
		reply, err := j.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: id})
		if err != nil && reason(err) != repelv1.ErrorReason_ERROR_REASON_SESSION_NOT_FOUND {
			return err
		}
		j.existing = reply.GetSession()
	}
	if j.want, err = describe(j.model, j.law, j.existing); err != nil {
		return err
	}
	j.want.Id = id
	if j.existing != nil {
		return contradiction(j.model, j.law, j.want, j.existing)
	}
	return nil
}

func (j *job) parameters() []*repelv1.Parameter { return j.want.GetSpace().GetParameters() }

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
	// Another worker was first.
	if err := j.plan(ctx, j.want.GetId()); err != nil {
		return nil, err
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

// flagOfField maps the parts of the API's field paths to flags. The first part found counts.
var flagOfField = map[string]string{
	"id": "--session", "session_id": "--session", "request_id": "--request-id", "count": "-n",
	"parameters": "--param", "constraints": "--constraint",
	"family": "--kernel", "lengthscales": "--lengthscale", "matrix": "--matrix", "variance": "--variance",
	"rank": "--rank", "base": "--base", "degree": "--degree", "noise": "--noise",
	"selection": "--select", "best_of": "--best-of", "sweeps": "--sweeps", "engine": "--engine",
	"mixture": "--mixture", "wsabi": "--wsabi", "box": "--box", "candidates": "--candidates",
	"points": "--given", "values": "--value", "estimator": "--estimator", "locations": "--at",
}

var fieldIndex = regexp.MustCompile(`\[(\d+)\]`)

// shiftIndex moves the index in an error's field, for a request that was part of a longer list.
func shiftIndex(err error, by int) error {
	if e, ok := errors.AsType[*client.Error](err); ok {
		if index := fieldIndex.FindStringSubmatch(e.Field); index != nil {
			i, _ := strconv.Atoi(index[1])
			e.Message = strings.TrimPrefix(e.Message, e.Field+": ")
			e.Field = strings.Replace(e.Field, index[0], fmt.Sprintf("[%d]", i+by), 1)
		}
	}
	return err
}

// explain restates a server's refusal in terms of flags.
func (j *job) explain(err error) error {
	e, ok := errors.AsType[*client.Error](err)
	if !ok {
		return err
	}
	message := strings.TrimPrefix(e.Message, e.Field+": ")
	switch e.Reason {
	case repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD:
		if flag := j.blame(e.Field); flag != "" {
			return badFlag(flag, "%s", message)
		}
		return badFlag(e.Field, "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_REQUEST_ID_REUSED:
		return badFlag("--request-id", "%s", message)
	case repelv1.ErrorReason_ERROR_REASON_SPACE_EXHAUSTED:
		return fmt.Errorf("-n: %s", message)
	case repelv1.ErrorReason_ERROR_REASON_LIMIT_EXCEEDED:
		if limit := e.Metadata["limit"]; serveDefaults()[limit] != "" {
			return fmt.Errorf("%s (see --max-%s of repel serve)", message, strings.ReplaceAll(limit, "_", "-"))
		}
		return errors.New(message)
	case repelv1.ErrorReason_ERROR_REASON_UNAUTHENTICATED:
		return fmt.Errorf("%s (see --token-file and $REPEL_TOKEN)", message)
	case repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED:
		if e.Field != "" { // the client has found the server too old
			return fmt.Errorf("--server: %s", message)
		}
		return err
	default:
		return errors.New(e.Message)
	}
}

// blame returns the flag behind a field, with the argument or the row at fault if it can tell.
func (j *job) blame(field string) (flag string) {
	parts := strings.Split(fieldIndex.ReplaceAllString(field, ""), ".")
	for i := 0; i < len(parts) && flag == ""; i++ {
		flag = flagOfField[parts[i]]
	}
	if parts[len(parts)-1] == "goal" {
		flag, _, _ = j.law.goal()
	}
	if flag == "--param" && j.model.Dim != nil {
		return "--dim"
	}
	index := fieldIndex.FindStringSubmatch(field)
	if index == nil {
		return flag
	}
	last := parts[len(parts)-1]
	switch i, _ := strconv.Atoi(index[1]); {
	case flag == "--param" && i < len(j.parameters()):
		return quote(flag, spec.Format(j.parameters()[i])) + ": " + last
	case flag == "--mixture" && i < len(j.law.Mixture):
		return quote(flag, j.law.Mixture[i]) + ": " + last
	case flag == "--constraint" && i < len(j.law.Constraint) && len(j.law.Constraint) == len(j.want.GetSpace().GetConstraints()):
		return quote(flag, j.law.Constraint[i])
	case flag == "--given" && i < len(j.given.rows):
		return fmt.Sprintf("--given %s: row %d", j.given.name, j.given.rows[i])
	case flag == "--candidates" && i < len(j.choices.rows):
		return fmt.Sprintf("--candidates %s: row %d", j.choices.name, j.choices.rows[i])
	case flag == "--at" && i < len(j.places.rows):
		return fmt.Sprintf("--at %s: row %d", j.places.name, j.places.rows[i])
	}
	return flag
}
