package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/internal/testcert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func failure(t *testing.T, err error) *client.Error {
	t.Helper()
	e, ok := errors.AsType[*client.Error](err)
	if !ok {
		t.Fatalf("got %v, want a *client.Error", err)
	}
	return e
}

func listen(t *testing.T) net.Listener {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// serve runs a real server until stop is called.
func serve(l net.Listener, cfg server.Config) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	srv := must(server.New(ctx, cfg))
	served := make(chan error)
	go func() { served <- srv.Serve(ctx, l) }()
	return sync.OnceFunc(func() {
		cancel()
		must(0, errors.Join(<-served, srv.Close()))
	})
}

func connect(t *testing.T, cfg client.Config) *client.Client {
	c := must(client.New(cfg))
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func start(t *testing.T, options ...grpc.DialOption) *client.Client {
	l := listen(t)
	t.Cleanup(serve(l, server.Config{}))
	return connect(t, client.Config{Addresses: []string{l.Addr().String()}, DialOptions: options})
}

func square(id string) *repelv1.CreateSessionRequest {
	unit := &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 1}}
	space := &repelv1.Space{Parameters: []*repelv1.Parameter{{Name: "x", Domain: unit}, {Name: "y", Domain: unit}}}
	return &repelv1.CreateSessionRequest{Session: &repelv1.Session{Id: id, Seed: new(uint64(1)), Space: space}}
}

func samePlaces(a, b []*repelv1.Point) bool {
	return slices.EqualFunc(a, b, func(p, q *repelv1.Point) bool { return slices.Equal(p.GetCoordinates(), q.GetCoordinates()) })
}

func TestEveryWayToDrawAgreesAcrossARestart(t *testing.T) {
	ctx, l := t.Context(), listen(t)
	cfg := server.Config{Store: filepath.Join(t.TempDir(), "repel.db")}
	stop := serve(l, cfg)
	t.Cleanup(func() { stop() })
	c := connect(t, client.Config{Addresses: []string{l.Addr().String()}})
	for _, id := range []string{"batch", "stream", "single"} {
		must(c.CreateSession(ctx, square(id)))
	}
	want := must(c.Draw(ctx, &repelv1.DrawRequest{SessionId: "batch", Count: 60})).GetPoints()

	var streamed, single []*repelv1.Point
	s := c.NewStream(ctx)
	defer s.Close()
	for i := range 60 {
		if i == 30 {
			stop()
			stop = serve(must(net.Listen("tcp", l.Addr().String())), cfg)
		}
		single = append(single, must(s.Next("single")))
	}
	for p, err := range c.Draws(ctx, &repelv1.DrawRequest{SessionId: "stream", Count: 60}) {
		streamed = append(streamed, must(p, err))
	}
	if len(want) != 60 || !samePlaces(streamed, want) || !samePlaces(single, want) {
		t.Errorf("a batch gave %v\na stream %v\nsingle requests %v", want, streamed, single)
	}
}

// The server carries out every call, but the first reply to each is lost.
func TestLostRepliesChangeNothingTwice(t *testing.T) {
	lose := false
	ctx, c := t.Context(), start(t, grpc.WithChainUnaryInterceptor(
		func(ctx context.Context, method string, req, reply any, cc *grpc.ClientConn, invoke grpc.UnaryInvoker, opts ...grpc.CallOption) error {
			err := invoke(ctx, method, req, reply, cc, opts...)
			if lose = !lose; lose {
				proto.Reset(reply.(proto.Message))
				return errDown
			}
			return err
		}))
	id := must(c.CreateSession(ctx, square(""))).GetSession().GetId()
	must(c.Draw(ctx, &repelv1.DrawRequest{SessionId: id, Count: 3}))
	must(c.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: id, Points: []*repelv1.Point{{Coordinates: []float64{0, 0}}}}))
	must(c.RemovePoints(ctx, &repelv1.RemovePointsRequest{SessionId: id, PointIds: []int64{2}}))
	must(c.ReportValues(ctx, &repelv1.ReportValuesRequest{SessionId: id, PointIds: []int64{1}, Values: []float64{5}}))
	must(c.UpdateSession(ctx, &repelv1.UpdateSessionRequest{SessionId: id, Settings: &repelv1.Settings{Noise: 0.1}}))
	if got := must(ids(c.Points(ctx, id))); !slices.Equal(got, []int64{1, 3, 4}) {
		t.Errorf("the session holds %v", got)
	}
	must(c.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: id}))
	for s, err := range c.Sessions(ctx) {
		t.Errorf("left over: %v, %v", s, err)
	}
}

func TestAbandonedDrawCanBeHadAgain(t *testing.T) {
	ctx, c := t.Context(), start(t)
	must(c.CreateSession(ctx, square("s")))
	req := &repelv1.DrawRequest{SessionId: "s", Count: 300, RequestId: "r"}
	for p, err := range c.Draws(ctx, req) {
		must(p, err)
		break
	}
	if got, held := must(ids(c.Draws(ctx, req))), must(ids(c.Points(ctx, "s"))); len(got) != 300 || !slices.Equal(got, held) {
		t.Errorf("got %v, and the session holds %v", got, held)
	}
}

func TestPaging(t *testing.T) {
	ctx, c := t.Context(), start(t)
	var want, got []string
	for i := range 105 {
		want = append(want, must(c.CreateSession(ctx, square(fmt.Sprintf("s%03d", i)))).GetSession().GetId())
	}
	for s, err := range c.Sessions(ctx) {
		got = append(got, must(s, err).GetId())
	}
	if !slices.Equal(got, want) {
		t.Errorf("sessions %v", got)
	}
	points := slices.Repeat([]*repelv1.Point{{Coordinates: []float64{0, 0}}}, 2001)
	added := must(c.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: "s000", Points: points})).GetPointIds()
	if got := must(ids(c.Points(ctx, "s000"))); !slices.Equal(got, added) {
		t.Errorf("listed %d points of %d", len(got), len(added))
	}
}

func TestErrorsCarryReasonAndField(t *testing.T) {
	ctx, c := t.Context(), start(t)
	req := square("s")
	req.Session.Settings = &repelv1.Settings{Noise: -1}
	_, err := c.CreateSession(ctx, req)
	if e := failure(t, err); e.Reason != repelv1.ErrorReason_ERROR_REASON_INVALID_FIELD || !strings.HasSuffix(e.Field, "settings.noise") ||
		status.Code(fmt.Errorf("wrapped: %w", err)) != codes.InvalidArgument {
		t.Errorf("got %#v", e)
	}
	_, err = ids(c.Points(ctx, "missing"))
	if e := failure(t, err); e.Reason != repelv1.ErrorReason_ERROR_REASON_SESSION_NOT_FOUND {
		t.Errorf("got %#v", e)
	}
	if _, err := ids(c.Draws(ctx, &repelv1.DrawRequest{SessionId: "né\n"})); failure(t, err).Reason == 0 {
		t.Errorf("an odd session id did not reach the server: %v", err)
	}
}

func TestAccess(t *testing.T) {
	const token = "0123456789abcdef"
	tokens := filepath.Join(t.TempDir(), "tokens")
	must(0, os.WriteFile(tokens, []byte("lab "+token+"\n"), 0o600))
	host, user := testcert.New(t, "127.0.0.1"), testcert.New(t, "user")
	plain, mutual := listen(t), listen(t)
	t.Cleanup(serve(plain, server.Config{TenantsFile: tokens}))
	t.Cleanup(serve(mutual, server.Config{TenantsFile: tokens, TLSCert: host.File, TLSKey: host.KeyFile, TLSClientCA: user.File}))
	identity := []tls.Certificate{user.Pair}
	for name, c := range map[string]struct {
		server net.Listener
		tls    *tls.Config
		token  string
		want   codes.Code
	}{
		"token on loopback":     {plain, nil, token, codes.OK},
		"no token":              {plain, nil, "", codes.Unauthenticated},
		"mutual TLS":            {mutual, &tls.Config{RootCAs: host.Pool, Certificates: identity}, token, codes.OK},
		"no client certificate": {mutual, &tls.Config{RootCAs: host.Pool}, token, codes.Unavailable},
		"unknown authority":     {mutual, &tls.Config{RootCAs: user.Pool, Certificates: identity}, token, codes.Unavailable},
	} {
		cl := connect(t, client.Config{Addresses: []string{c.server.Addr().String()}, TLS: c.tls, Token: c.token, RetryFor: -1})
		_, err := cl.CreateSession(t.Context(), square("s"))
		_, streamErr := ids(cl.Draws(t.Context(), &repelv1.DrawRequest{SessionId: "s", Count: 1}))
		if status.Code(err) != c.want || status.Code(streamErr) != c.want {
			t.Errorf("%s: got %v and %v, want %v", name, err, streamErr, c.want)
		}
	}
}

// New does not connect, so nothing is sent to these addresses.
func TestTokenNeedsTLSBeyondLoopback(t *testing.T) {
	for addresses, ok := range map[string]bool{
		"127.0.0.1:1": true, "[::1]:1": true, "localhost:1": true, "unix:repel.sock": true,
		"repel.invalid:1": false, "localhost.invalid:1": false, "127.0.0.1:1 repel.invalid:1": false,
	} {
		c, err := client.New(client.Config{Addresses: strings.Fields(addresses), Token: "secret"})
		if (err == nil) != ok {
			t.Errorf("%s: %v", addresses, err)
		}
		if err == nil {
			_ = c.Close()
		}
	}
}

func TestEachReplicaIsCheckedByItsOwnName(t *testing.T) {
	first, second := listen(t), listen(t)
	_ = first.Close()
	cert := testcert.New(t, "localhost")
	(&mock{}).serve(t, second, grpc.Creds(credentials.NewServerTLSFromCert(&cert.Pair)))
	for serverName, address := range map[string]string{
		"":          strings.Replace(second.Addr().String(), "127.0.0.1", "localhost", 1),
		"localhost": second.Addr().String(),
	} {
		cfg := client.Config{Addresses: []string{first.Addr().String(), address}, TLS: &tls.Config{RootCAs: cert.Pool, ServerName: serverName}, RetryFor: -1}
		if _, err := connect(t, cfg).Draw(t.Context(), &repelv1.DrawRequest{SessionId: "s"}); err != nil {
			t.Errorf("ServerName %q: %v", serverName, err)
		}
	}
}

func TestStreamTellsTheProgressOfAWholeBatch(t *testing.T) {
	c, create := start(t), square("s")
	create.Session.Settings = &repelv1.Settings{Selection: repelv1.Selection_SELECTION_LATIN}
	must(c.CreateSession(t.Context(), create))
	stream := c.NewStream(t.Context())
	defer stream.Close()
	var shares []float64
	stream.OnProgress(func(done float64) { shares = append(shares, done) })
	got, err := ids(stream.Draws(&repelv1.DrawRequest{SessionId: "s", Count: 50}))
	if err != nil || len(got) != 50 || len(shares) == 0 || shares[0] != 0.01 {
		t.Errorf("got %d points, %v, and progress of %v", len(got), err, shares)
	}
}
