package main

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A job is a campaign on a server. Every command that uses a session runs one.
type job struct {
	*campaign.Campaign
	con    console
	client *client.Client
	opened *repelv1.Session // as in has found or made it: all coordinates are in this version of its space
	warned bool             // of --noise

	addedLabels map[string]string // for the given points that the session lacks
}

// runJob connects, works out the campaign that the flags describe, and runs work on it.
func runJob(ctx context.Context, con console, flags campaign.Flags, server serverFlags, work func(context.Context, *job) error) error {
	embedded := len(server.Connect.Remote.Server) == 0
	if embedded && server.Session != "" {
		return campaign.BadFlag("--session", "needs --server, since the embedded server keeps nothing")
	}
	cl, release, err := server.Connect.connect(ctx)
	if err != nil {
		return err
	}
	defer release()
	j := &job{con: con, client: cl}
	j.Campaign = &campaign.Campaign{Flags: flags, Stdin: con.stdin, Notef: con.notef, Embedded: embedded}
	if err = j.find(ctx, server.Session); err == nil {
		err = j.Plan(server.Session)
	}
	if err == nil {
		err = work(ctx, j)
	}
	return j.explain(err)
}

// analyse is runJob for a command that draws nothing. It needs points to be there, and changes no setting.
func analyse(ctx context.Context, con console, flags campaign.Flags, server serverFlags, work func(context.Context, *job) error) error {
	if flags.Given.Given == "" && server.Session == "" {
		return campaign.BadFlag("--given", "needed, unless --server and --session name the points")
	}
	return runJob(ctx, con, flags, server, func(ctx context.Context, j *job) error {
		if j.Existing == nil && flags.Given.Given == "" {
			return campaign.BadFlag("--session", "the server has no session %q", server.Session)
		}
		if changes, _ := j.Changes(); changes != nil {
			return campaign.BadFlag(j.Blame("session."+changes[0]), "would change session %q for all its users: to do that, give it to repel sample -n 0", server.Session)
		}
		return work(ctx, j)
	})
}

// find fills in Existing, if the server has such a session.
func (j *job) find(ctx context.Context, id string) error {
	if id == "" {
		return nil
	}
	reply, err := j.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: id})
	if err != nil && reason(err) != repelv1.ErrorReason_ERROR_REASON_SESSION_NOT_FOUND {
		return err
	}
	j.Existing = reply.GetSession()
	for _, p := range j.Existing.GetSpace().GetParameters() {
		if p.GetDomain() == nil {
			return fmt.Errorf("--session: the parameter %q of session %q is of a kind that this release does not know: upgrade repel", p.GetName(), id)
		}
	}
	return nil
}

// in calls work on the session, once that exists and holds the given points. A temporary
// session is deleted afterwards.
func (j *job) in(ctx context.Context, work func(*repelv1.Session) error) error {
	if j.opened == nil {
		if err := j.CheckKept(); err != nil {
			return err
		}
	}
	session, err := j.open(ctx)
	if err != nil {
		return err
	}
	j.opened = session
	if j.Want.GetId() == "" {
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
			defer cancel()
			if _, err := j.client.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: session.GetId()}); err != nil {
				j.con.notef("warning: the temporary session %q is left on the server: %v", session.GetId(), err)
			}
		}()
	}
	if j.Flags.Model.Noise != nil && (j.Results != "" || j.Outcomes() != nil) && j.Flags.Model.NoiseSD == nil && learns(session) && !j.warned {
		j.con.notef("warning: --noise only spaces points. For the noise of the results, give --noise-sd")
		j.warned = true
	}
	if err := j.give(ctx); err != nil {
		return err
	}
	return work(session)
}

func (j *job) open(ctx context.Context) (*repelv1.Session, error) {
	if j.Existing != nil {
		return j.update(ctx)
	}
	reply, err := j.client.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: proto.CloneOf(j.Want)})
	if reason(err) != repelv1.ErrorReason_ERROR_REASON_SESSION_EXISTS {
		return reply.GetSession(), err
	}
	// Another worker was first. The files have been read by the parameters of Want, so those must stand.
	if err := j.find(ctx, j.Want.GetId()); err != nil {
		return nil, err
	}
	return j.open(ctx)
}

// update gives the existing session what the flags change.
func (j *job) update(ctx context.Context) (*repelv1.Session, error) {
	changes, err := j.Changes()
	if changes == nil {
		return j.Existing, err
	}
	request := &repelv1.UpdateSessionRequest{SessionId: j.Existing.GetId(), SpaceVersion: new(j.Existing.GetSpaceVersion()), Labels: j.Want.GetLabels()}
	if paths := where(changes, func(path string) bool { return path != "space" && path != "labels" }); paths != nil {
		request.Settings, request.UpdateMask = j.Want.GetSettings(), &fieldmaskpb.FieldMask{Paths: paths}
	}
	if slices.Contains(changes, "space") {
		request.Space = j.Want.GetSpace()
		if request.Earlier, err = j.Earlier(); err != nil {
			return nil, err
		}
	}
	reply, err := j.client.UpdateSession(ctx, request)
	if err == nil && reply.GetSession().GetSpaceVersion() != j.Existing.GetSpaceVersion() {
		j.con.notef("the space of session %q is now %.1000s; it was %.1000s", j.Existing.GetId(), campaign.DescribeSpace(request.Space), campaign.DescribeSpace(j.Existing.GetSpace()))
	}
	if err == nil && slices.Contains(changes, "outcomes") {
		j.con.notef("the goal of session %q is now to %s", j.Existing.GetId(), convert.DescribeOutcomes(j.Outcomes(), campaign.Word))
	}
	return reply.GetSession(), err
}

// version returns that of the space, for a request.
func (j *job) version() *int64 { return new(j.opened.GetSpaceVersion()) }

// points returns all that the session holds.
func (j *job) points(ctx context.Context) ([]*repelv1.Point, error) {
	return collect(j.client.PointsOf(ctx, j.opened))
}

func collect[T any](items iter.Seq2[T, error]) (all []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		all = append(all, item)
	}
	return all, nil
}

func reason(err error) repelv1.ErrorReason {
	if e, ok := errors.AsType[*client.Error](err); ok {
		return e.Reason
	}
	return repelv1.ErrorReason_ERROR_REASON_UNSPECIFIED
}
