package server

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/testcert"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// goodRequests has a request for every method, on a session "s" of two parameters and
// at least two points.
var goodRequests = map[string]string{
	"CreateSession": `session {id: "s" ` + cube(1) + `} request_id: "create"`,
	"GetSession":    `session_id: "s"`,
	"ListSessions":  ``,
	"UpdateSession": `session_id: "s" settings {noise: 0.1} update_mask {paths: "noise"}`,
	"DeleteSession": `session_id: "s" request_id: "delete"`,
	"Draw":          `session_id: "s" count: 3 request_id: "first"`,
	"StreamDraws":   `draw {session_id: "s" count: 3 request_id: "first"}`,
	"AddPoints":     `session_id: "s" points {coordinates: [0, 1] value: 2}`,
	"RemovePoints":  `session_id: "s" point_ids: 2`,
	"ListPoints":    `session_id: "s" page_size: 2`,
	"ReportValues":  `session_id: "s" point_ids: 1 values: 2`,
	"Predict":       `session_id: "s" locations {coordinates: [0.5, 0.5]}`,
	"Integrate":     `session_id: "s"`,
}

func writeFile(t *testing.T, content []byte) string {
	path := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(path, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestNoMethodCrossesTenants(t *testing.T) {
	const tokens = "\ufeff# tenants\r\nowner secret-of-the-owner\r\nowner\tsecret-spare-of-owner # rotated\n\nother secret-of-the-other\n"
	storetest.Each(t, func(t *testing.T, location string) {
		r := start(t, Config{Store: location, TenantsFile: writeFile(t, []byte(tokens))})
		as := func(authorization, method, request string) (proto.Message, error) {
			ctx := t.Context()
			if authorization != "" {
				ctx = metadata.AppendToOutgoingContext(ctx, "authorization", authorization)
			}
			return r.invoke(ctx, method, requestOf(t, method, request))
		}
		const owner, spare, other = "Bearer secret-of-the-owner", "bearer secret-spare-of-owner", "Bearer secret-of-the-other"
		must(as(owner, "CreateSession", `session {id: "s" `+cube(2)+`} request_id: "create"`))(t)
		must(as(owner, "Draw", goodRequests["Draw"]))(t)
		session, points := must(as(owner, "GetSession", `session_id: "s"`))(t), must(as(owner, "ListPoints", `session_id: "s"`))(t)

		for m := range serviceMethods() {
			method := string(m.Name())
			request, ok := goodRequests[method]
			if !ok {
				t.Fatalf("%s needs a request in goodRequests", method)
			}
			for _, bad := range []string{"", "Bearer", "Bearer secret-of-the-owne", "Basic secret-of-the-owner", "secret-of-the-owner"} {
				wantError(t, failure(as(bad, method, request)), codes.Unauthenticated, "UNAUTHENTICATED")
			}
			switch reply, err := as(other, method, request); method {
			case "CreateSession": // makes the other tenant's own, though the ids are the same
				must(reply, err)(t)
				must(as(other, "DeleteSession", `session_id: "s"`))(t)
			case "ListSessions":
				wantSame(t, must(reply, err)(t), &pb.ListSessionsResponse{})
			default:
				wantError(t, err, codes.NotFound, "SESSION_NOT_FOUND")
			}
		}
		wantSame(t, must(as(spare, "GetSession", `session_id: "s"`))(t), session)
		wantSame(t, must(as(spare, "ListPoints", `session_id: "s"`))(t), points)

		reflection := must(reflectionpb.NewServerReflectionClient(r.conn).ServerReflectionInfo(t.Context()))(t)
		wantError(t, failure(reflection.Recv()), codes.Unauthenticated, "UNAUTHENTICATED")
		if r.healthOf("") != healthpb.HealthCheckResponse_SERVING || r.healthOf("readiness") != healthpb.HealthCheckResponse_SERVING {
			t.Error("health is not serving")
		}
		if logs := r.logs.String(); strings.Contains(logs, "secret") || !strings.Contains(logs, "tenant=other") {
			t.Errorf("the log should name tenants and no tokens:\n%s", logs)
		}
	})
}

func TestBadConfigIsRefusedWithoutShowingSecrets(t *testing.T) {
	tokens := func(text string) Config { return Config{TenantsFile: writeFile(t, []byte(text))} }
	for _, c := range []struct {
		cfg  Config
		want string
	}{
		{tokens("# none\n"), "no tokens"},
		{tokens("secret-without-a-tenant"), "line 1"},
		{tokens("secret-in-the-wrong-column lab"), "at least 16"},
		{tokens("a secret-0123456789\nb secret-0123456789"), "line 2: the token is repeated"},
		{tokens("secret/0123456789 secret-0123456789"), "the tenant must be"},
		{Config{TenantsFile: filepath.Join(t.TempDir(), "missing")}, "tenants file"},
		{Config{TLSCert: "cert.pem"}, "both"},
		{Config{TLSClientCA: "ca.pem"}, "needs TLS"},
		{Config{Limits: Limits{Points: -1}}, "negative"},
		{Config{Store: "postgress://user:secret@127.0.0.1/db"}, "must be"},
		{Config{Store: "host=127.0.0.1 password=secret"}, "must be"},
		{Config{Store: "postgres://user:secret%zz@127.0.0.1/db"}, "not valid"},
		{Config{Store: "postgres://user:secret@127.0.0.1/db?sslmode=nonsense"}, "not valid"},
	} {
		if _, err := New(t.Context(), c.cfg); err == nil || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v, want %q and no secret", err, c.want)
		}
	}
}

// public is an in-memory listener that claims an address on every interface.
type public struct{ *bufconn.Listener }

func (public) Addr() net.Addr { return &net.TCPAddr{IP: net.IPv6unspecified, Port: 50051} }

func TestListeningBeyondLoopback(t *testing.T) {
	own := testcert.New(t, "127.0.0.1")
	cert, key := own.File, own.KeyFile
	for _, c := range []struct {
		cfg  Config
		want error
	}{
		{Config{}, ErrExposed},
		{Config{TLSCert: cert, TLSKey: key}, ErrExposed},
		{Config{TLSCert: cert, TLSKey: key, TLSClientCA: cert}, nil},
		{Config{TenantsFile: writeFile(t, []byte("lab 0123456789abcdef"))}, nil},
		{Config{AllowUnauthenticated: true}, nil},
	} {
		s := must(New(t.Context(), c.cfg))(t)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if err := errors.Join(s.Serve(ctx, public{bufconn.Listen(1)}), s.Close()); !errors.Is(err, c.want) {
			t.Errorf("%+v: got %v, want %v", c.cfg, err, c.want)
		}
	}
}

func TestTLS(t *testing.T) {
	own, trusted, stranger := testcert.New(t, "127.0.0.1"), testcert.New(t, "client"), testcert.New(t, "client")
	cert, key := own.File, own.KeyFile
	showing := func(pairs ...tls.Certificate) []grpc.DialOption {
		return []grpc.DialOption{grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{RootCAs: own.Pool, Certificates: pairs}))}
	}
	oneWay, mutual := start(t, Config{TLSCert: cert, TLSKey: key}), start(t, Config{TLSCert: cert, TLSKey: key, TLSClientCA: trusted.File})
	for name, c := range map[string]struct {
		server  *running
		options []grpc.DialOption
		want    codes.Code
	}{
		"TLS":                    {oneWay, showing(), codes.OK},
		"plain text":             {oneWay, nil, codes.Unavailable},
		"trusted certificate":    {mutual, showing(trusted.Pair), codes.OK},
		"no certificate":         {mutual, showing(), codes.Unavailable},
		"stranger's certificate": {mutual, showing(stranger.Pair), codes.Unavailable},
	} {
		client := pb.NewSamplerServiceClient(dial(t, c.server.addr, c.options...))
		if err := failure(client.ListSessions(t.Context(), &pb.ListSessionsRequest{})); status.Code(err) != c.want {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}
