package client_test

import (
	"context"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server"
)

// A disguise makes today's server describe itself as one that lacks some fields.
type disguise struct {
	lacks   []string
	failure error // of the next questions
	fails   int   // how many
	asked   atomic.Int32
}

func (d *disguise) option() grpc.DialOption {
	return grpc.WithChainStreamInterceptor(func(ctx context.Context, desc *grpc.StreamDesc, conn *grpc.ClientConn, method string, open grpc.Streamer, opts ...grpc.CallOption) (grpc.ClientStream, error) {
		if strings.Contains(method, "Reflection") {
			d.asked.Add(1)
			if d.fails--; d.fails >= 0 {
				return nil, d.failure
			}
		}
		stream, err := open(ctx, desc, conn, method, opts...)
		return disguised{stream, d}, err
	})
}

type disguised struct {
	grpc.ClientStream
	*disguise
}

func (s disguised) RecvMsg(m any) error {
	err := s.ClientStream.RecvMsg(m)
	reply, _ := m.(*reflectionpb.ServerReflectionResponse)
	files := reply.GetFileDescriptorResponse().GetFileDescriptorProto()
	for i := range files {
		file := new(descriptorpb.FileDescriptorProto)
		must(0, proto.Unmarshal(files[i], file))
		for _, m := range file.GetMessageType() {
			m.Field = slices.DeleteFunc(m.Field, func(f *descriptorpb.FieldDescriptorProto) bool {
				return slices.Contains(s.lacks, m.GetName()+"."+f.GetName())
			})
		}
		files[i] = must(proto.Marshal(file))
	}
	return err
}

func wantTooOld(t *testing.T, err error, field string) {
	t.Helper()
	if e := failure(t, err); e.Code != codes.Unimplemented || e.Field != field || !strings.Contains(e.Message, "upgrade") {
		t.Errorf("got %+v, want an error in %s", e, field)
	}
}

func withGoal(id string) *repelv1.CreateSessionRequest {
	request := square(id)
	request.Session.Settings = &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE}
	return request
}

func TestAFieldThatTheServerLacksIsNotSent(t *testing.T) {
	old := &disguise{lacks: []string{"Settings.goal", "Parameter.when", "GetSessionRequest.with_fit", "Candidates.box"}}
	c, ctx := start(t, old.option()), t.Context()
	_, err := c.CreateSession(ctx, withGoal("s"))
	wantTooOld(t, err, "session.settings.goal")
	conditional := square("s")
	conditional.Session.Space.Parameters[1].When = []*repelv1.Condition{{}}
	_, err = c.CreateSession(ctx, conditional)
	wantTooOld(t, err, "session.space.parameters[1].when")

	must(c.CreateSession(ctx, square("s"))) // so none was left behind
	_, err = c.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: "s", WithFit: true})
	wantTooOld(t, err, "with_fit")
	among := &repelv1.Candidates{Locations: []*repelv1.Location{{Coordinates: []float64{0.9, 0.1}}}, Box: &repelv1.Box{}}
	draw := &repelv1.DrawRequest{SessionId: "s", Count: 1, Within: &repelv1.DrawRequest_Candidates{Candidates: among}}
	_, err = c.Draw(ctx, draw)
	wantTooOld(t, err, "candidates.box")
	for _, err := range c.Draws(ctx, draw) {
		wantTooOld(t, err, "candidates.box")
	}

	old.lacks = nil // an upgrade that the connection has outlived
	must(c.CreateSession(ctx, withGoal("later")))
}

func TestADispensableFieldIsLeftOut(t *testing.T) {
	c := start(t, (&disguise{lacks: []string{"GetSessionRequest.brief"}}).option())
	must(c.CreateSession(t.Context(), square("s")))
	request := &repelv1.GetSessionRequest{SessionId: "s", Brief: true}
	if reply := must(c.GetSession(t.Context(), request)); reply.GetSession().GetResolvedKernel() == nil || !request.GetBrief() {
		t.Errorf("got %v, and the caller's request is now %v", reply, request)
	}
}

func TestEachConnectionIsAskedOnce(t *testing.T) {
	l, d := listen(t), new(disguise)
	stop := serve(l, server.Config{})
	c := connect(t, client.Config{Addresses: []string{l.Addr().String()}, DialOptions: []grpc.DialOption{d.option()}})
	must(c.CreateSession(t.Context(), withGoal("a")))
	must(c.CreateSession(t.Context(), withGoal("b")))
	if asked := d.asked.Load(); asked != 1 {
		t.Errorf("asked %d times", asked)
	}
	stop()
	d.lacks = []string{"Settings.goal"}
	t.Cleanup(serve(must(net.Listen("tcp", l.Addr().String())), server.Config{}))
	_, err := c.CreateSession(t.Context(), withGoal("a"))
	wantTooOld(t, err, "session.settings.goal")
}

func TestAFailedQuestionIsNoAnswer(t *testing.T) {
	for code, fails := range map[codes.Code]int{codes.Unavailable: 1, codes.Internal: 1, codes.DeadlineExceeded: 2} {
		d := &disguise{lacks: []string{"Settings.goal"}, failure: status.Error(code, "not now"), fails: fails}
		c := start(t, d.option())
		_, _ = c.CreateSession(t.Context(), square("first"))
		_, err := c.CreateSession(t.Context(), withGoal("s"))
		wantTooOld(t, err, "session.settings.goal")
	}
}

func TestAProxyMayRefuseReflection(t *testing.T) {
	for _, code := range []codes.Code{codes.Unimplemented, codes.PermissionDenied, codes.Unavailable} {
		d := &disguise{failure: status.Error(code, "no route"), fails: 100}
		c := start(t, d.option())
		must(c.CreateSession(t.Context(), withGoal("a")))
		must(c.CreateSession(t.Context(), withGoal("b")))
		if asked := d.asked.Load(); asked > 2 {
			t.Errorf("%v: asked %d times", code, asked)
		}
	}
}

type callToken string

func (c callToken) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(c)}, nil
}

func (callToken) RequireTransportSecurity() bool { return false }

func TestTheQuestionCarriesTheCallsToken(t *testing.T) {
	const token = "a-token-that-is-long-enough-0123456789"
	l, d := listen(t), &disguise{lacks: []string{"Settings.goal"}}
	tokens := filepath.Join(t.TempDir(), "tokens")
	must(0, os.WriteFile(tokens, []byte("lab "+token), 0o600))
	t.Cleanup(serve(l, server.Config{TenantsFile: tokens}))
	c := connect(t, client.Config{Addresses: []string{l.Addr().String()}, DialOptions: []grpc.DialOption{d.option()}})
	if _, err := c.CreateSession(t.Context(), withGoal("s")); status.Code(err) != codes.Unauthenticated {
		t.Errorf("without a token: got %v", err)
	}
	_, err := c.CreateSession(t.Context(), withGoal("s"), grpc.PerRPCCredentials(callToken(token)))
	wantTooOld(t, err, "session.settings.goal")
}
