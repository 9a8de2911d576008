package client_test

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/internal/testcert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// The replicas of these tests are on pipes, so their addresses are mere names, and the clock is synctest's.
// This is their order for the session "s".
const first, second, third = "127.0.0.1:50051", "127.0.0.3:50051", "127.0.0.2:50051"

var (
	errNoStore    = refusal(codes.Unavailable, "STORE_UNAVAILABLE")
	errOverloaded = refusal(codes.ResourceExhausted, "OVERLOADED")
)

// A fakeReplica is a mock with a health service, which can be stopped and started.
type fakeReplica struct {
	mock
	healthpb.UnimplementedHealthServer

	server              *grpc.Server
	pipe                atomic.Pointer[bufconn.Listener]
	unready, frozen     atomic.Bool
	connections, checks atomic.Int32
}

func (r *fakeReplica) start(t *testing.T) {
	pipe, server := bufconn.Listen(1<<16), grpc.NewServer()
	repelv1.RegisterSamplerServiceServer(server, r)
	healthpb.RegisterHealthServer(server, r)
	r.server = server
	r.pipe.Store(pipe)
	go func() { _ = server.Serve(pipe) }()
	t.Cleanup(server.Stop)
}

func (r *fakeReplica) Check(ctx context.Context, req *healthpb.HealthCheckRequest) (*healthpb.HealthCheckResponse, error) {
	r.checks.Add(1)
	if r.frozen.Load() {
		<-ctx.Done()
		return nil, status.FromContextError(ctx.Err()).Err()
	}
	if req.GetService() == "readiness" && r.unready.Load() {
		return &healthpb.HealthCheckResponse{Status: healthpb.HealthCheckResponse_NOT_SERVING}, nil
	}
	return &healthpb.HealthCheckResponse{Status: healthpb.HealthCheckResponse_SERVING}, nil
}

func (r *fakeReplica) refuse(err error) {
	r.locked(func() { r.fail = func(int) error { return err } })
}

type countedConn struct {
	net.Conn
	closed func()
}

func (c countedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

type fleet map[string]*fakeReplica

func newFleet(t *testing.T, addresses ...string) fleet {
	f := make(fleet)
	for _, address := range addresses {
		f[address] = new(fakeReplica)
		f[address].start(t)
	}
	return f
}

func (f fleet) dialer() grpc.DialOption {
	return grpc.WithContextDialer(func(ctx context.Context, address string) (net.Conn, error) {
		r := f[address]
		conn, err := r.pipe.Load().DialContext(ctx)
		if err != nil {
			return nil, err
		}
		r.connections.Add(1)
		return countedConn{conn, sync.OnceFunc(func() { r.connections.Add(-1) })}, nil
	})
}

func (f fleet) connect(t *testing.T, retryFor time.Duration) *client.Client {
	return connect(t, client.Config{Addresses: slices.Sorted(maps.Keys(f)), RetryFor: retryFor, DialOptions: []grpc.DialOption{f.dialer()}})
}

// asked returns the replicas that have had requests since it was last called, sorted by address.
func (f fleet) asked() (addresses []string) {
	for address, r := range f {
		r.locked(func() {
			if len(r.requests) > 0 {
				addresses = append(addresses, address)
			}
			r.requests = nil
		})
	}
	slices.Sort(addresses)
	return addresses
}

// settlesOn calls draw once a second, and requires that only one replica is asked after the first 15.
func (f fleet) settlesOn(t *testing.T, want string, draw func()) {
	t.Helper()
	for i := range 30 {
		if i == 15 {
			f.asked()
		}
		draw()
		time.Sleep(time.Second)
	}
	if got := f.asked(); !slices.Equal(got, []string{want}) {
		t.Errorf("requests went to %v, want %s", got, want)
	}
}

// fakeDNS stands in for gRPC's DNS resolver. Like that one, it notices a change only when it is asked again.
type fakeDNS struct {
	*manual.Resolver
	addresses atomic.Pointer[[]string]
}

func newDNS(addresses ...string) *fakeDNS {
	d := &fakeDNS{Resolver: manual.NewBuilderWithScheme("dns")}
	d.set(addresses...)
	d.InitialState(d.lookUp())
	d.ResolveNowCallback = func(resolver.ResolveNowOptions) { go d.UpdateState(d.lookUp()) }
	return d
}

func (d *fakeDNS) set(addresses ...string) { d.addresses.Store(&addresses) }

func (d *fakeDNS) lookUp() (s resolver.State) {
	for _, address := range *d.addresses.Load() {
		s.Addresses = append(s.Addresses, resolver.Address{Addr: address})
	}
	return s
}

func (f fleet) connectByName(t *testing.T, d *fakeDNS) *client.Client {
	options := []grpc.DialOption{f.dialer(), grpc.WithResolvers(d), grpc.WithNoProxy()}
	return connect(t, client.Config{Addresses: []string{"repel.test:50051"}, DialOptions: options})
}

// eachWayToDraw runs a test with unary calls, and with one Stream that stays open.
func eachWayToDraw(t *testing.T, test func(t *testing.T, drawer func(*client.Client) func())) {
	for name, drawer := range map[string]func(context.Context, *client.Client) func(){
		"unary": func(ctx context.Context, c *client.Client) func() {
			return func() { must(c.Draw(ctx, &repelv1.DrawRequest{SessionId: "s"})) }
		},
		"stream": func(ctx context.Context, c *client.Client) func() {
			s := c.NewStream(ctx)
			return func() { must(s.Next("s")) }
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				test(t, func(c *client.Client) func() { return drawer(t.Context(), c) })
			})
		})
	}
}

func TestReplicasAreTriedInTheOrderSharedWithPython(t *testing.T) {
	var vectors []struct {
		Session string
		Order   []string
	}
	must(0, json.Unmarshal(must(os.ReadFile("testdata/replica_order.json")), &vectors))
	for _, v := range vectors {
		synctest.Test(t, func(t *testing.T) {
			f := newFleet(t, v.Order...)
			for _, r := range f {
				r.refuse(errNoStore)
			}
			c := f.connect(t, -1)
			var got []string
			for range 2 * len(f) {
				if _, err := c.Draw(t.Context(), &repelv1.DrawRequest{SessionId: v.Session}); failure(t, err).Reason != repelv1.ErrorReason_ERROR_REASON_STORE_UNAVAILABLE {
					t.Errorf("got %v, want the replica's own answer", err)
				}
				got = append(got, f.asked()...)
				time.Sleep(time.Millisecond)
			}
			if want := slices.Repeat(v.Order, 2); !slices.Equal(got, want) {
				t.Errorf("session %q went to %v, want %v", v.Session, got, want)
			}
		})
	}
}

func TestAReplicaIsLeftUntilItRecovers(t *testing.T) {
	for name, fault := range map[string]func(*fakeReplica){
		"no store":      func(r *fakeReplica) { r.refuse(errNoStore) },
		"shutting down": func(r *fakeReplica) { r.refuse(refusal(codes.Unavailable, "SHUTTING_DOWN")) },
		"unreachable":   func(r *fakeReplica) { r.server.Stop() },
		"only unready":  func(*fakeReplica) {},
		"silent":        func(r *fakeReplica) { r.frozen.Store(true) },
	} {
		t.Run(name, func(t *testing.T) {
			eachWayToDraw(t, func(t *testing.T, drawer func(*client.Client) func()) {
				f := newFleet(t, first, second, third)
				draw := drawer(f.connect(t, 0))
				f.settlesOn(t, first, draw)

				r := f[first]
				r.unready.Store(true)
				fault(r)
				f.settlesOn(t, second, draw)

				r.unready.Store(false)
				r.frozen.Store(false)
				r.refuse(nil)
				r.start(t)
				f.settlesOn(t, first, draw)
			})
		})
	}
}

func TestAnOverloadedReplicaGetsARest(t *testing.T) {
	eachWayToDraw(t, func(t *testing.T, drawer func(*client.Client) func()) {
		f := newFleet(t, first, second, third)
		draw := drawer(f.connect(t, 0))
		f[first].refuse(errOverloaded)
		for range 40 {
			draw()
			time.Sleep(100 * time.Millisecond)
		}
		refused, _ := f[first].seen()
		served, _ := f[second].seen()
		if len(refused) != 1 || len(served) != 40 {
			t.Errorf("the overloaded replica had %d requests, and the next %d", len(refused), len(served))
		}
		f[first].refuse(nil)
		f.settlesOn(t, first, draw)
	})
}

func TestAStreamResumesAtTheNextReplica(t *testing.T) {
	f := newFleet(t, first, second, third)
	f[first].locked(func() { f[first].fail = func(i int) error { return map[int]error{2: errNoStore}[i] } })
	got, err := ids(f.connect(t, 0).Draws(t.Context(), &repelv1.DrawRequest{SessionId: "s", Count: 7}))
	resumed, _ := f[second].seen()
	if err != nil || !slices.Equal(got, []int64{1, 2, 3, 4, 5, 6, 7}) || len(resumed) != 1 || resumed[0].GetOffset() != 4 {
		t.Errorf("got %v, %v; resumed as %v", got, err, resumed)
	}
}

func TestACallersMistakeMovesNothing(t *testing.T) {
	f := newFleet(t, first, second)
	f[first].refuse(refusal(codes.ResourceExhausted, "LIMIT_EXCEEDED"))
	c := f.connect(t, 0)
	for range 2 {
		if _, err := c.Draw(t.Context(), &repelv1.DrawRequest{SessionId: "s"}); status.Code(err) != codes.ResourceExhausted {
			t.Errorf("got %v", err)
		}
	}
}

func TestTheClientFollowsTheName(t *testing.T) {
	eachWayToDraw(t, func(t *testing.T, drawer func(*client.Client) func()) {
		f, dns := newFleet(t, first, second, third), newDNS(third)
		draw := drawer(f.connectByName(t, dns))
		f.settlesOn(t, third, draw)
		if n := f[third].checks.Load(); n != 0 {
			t.Errorf("a sole replica was checked %d times", n)
		}

		dns.set(first, third)
		f.settlesOn(t, first, draw)

		dns.set(second, third)
		f.settlesOn(t, second, draw)
		if n := f[first].connections.Load(); n != 0 {
			t.Errorf("%d connections to a replica that has gone", n)
		}

		dns.set()
		f.settlesOn(t, second, draw)

		dns.set(first)
		f[second].refuse(errNoStore)
		f[third].refuse(errNoStore)
		draw()
		f.settlesOn(t, first, draw)
	})
}

func TestANameWithoutAddressesIsUnavailable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, err := fleet{}.connectByName(t, newDNS()).Draw(t.Context(), &repelv1.DrawRequest{})
		if status.Code(err) != codes.Unavailable {
			t.Errorf("got %v", err)
		}
	})
}

func TestSessionsAreSpread(t *testing.T) {
	f := newFleet(t, first, second, third)
	c := f.connectByName(t, newDNS(first, second, third))
	for i := range 300 {
		must(c.Draw(t.Context(), &repelv1.DrawRequest{SessionId: fmt.Sprint("s", i)}))
	}
	for address, r := range f {
		if requests, _ := r.seen(); len(requests) < 75 {
			t.Errorf("%s has %d sessions of 300", address, len(requests))
		}
	}
}

func TestTLSChecksTheNameAndNotItsAddress(t *testing.T) {
	for host, want := range map[string]codes.Code{"repel.test": codes.OK, "127.0.0.1": codes.Unavailable} {
		l, cert := listen(t), testcert.New(t, host)
		(&mock{}).serve(t, l, grpc.Creds(credentials.NewServerTLSFromCert(&cert.Pair)))
		c := connect(t, client.Config{
			Addresses:   []string{"repel.test:50051"},
			TLS:         &tls.Config{RootCAs: cert.Pool},
			RetryFor:    -1,
			DialOptions: []grpc.DialOption{grpc.WithResolvers(newDNS(l.Addr().String())), grpc.WithNoProxy()},
		})
		if _, err := c.Draw(t.Context(), &repelv1.DrawRequest{}); status.Code(err) != want {
			t.Errorf("a certificate for %s: got %v, want %v", host, err, want)
		}
	}
}
