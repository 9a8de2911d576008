package client

import (
	"context"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/status"
)

// checkEvery is the time between checks of a replica's readiness, and the time allowed for one.
// It is also the shortest absence: a session that moves has to be rebuilt, so it should not move often.
const checkEvery = 5 * time.Second

// A replica is one address of the service. The client leaves it when a call or a check of its
// readiness fails, and comes back when a later check succeeds.
type replica struct {
	pool    *pool
	address string
	conn    balancer.SubConn
	schema  atomic.Pointer[schema] // each connection has its own

	// pool.mu guards the rest.
	state       connectivity.State
	unreachable error     // why the last attempt to connect failed; nil if it did not
	leftAt      time.Time // the latest failure; zero while the replica is in use
	checkAt     time.Time
}

func (r *replica) callEnded(call balancer.DoneInfo) {
	if call.Err == nil || !newError(call.Err, "").temporary() {
		return
	}
	r.pool.mu.Lock()
	r.leftAt = time.Now()
	r.checkAt = r.leftAt.Add(checkEvery)
	r.pool.mu.Unlock()
	r.pool.conn.ResolveNow(resolver.ResolveNowOptions{})
}

// checkIfDue starts a check in the background. Replicas in use are checked too, because one whose
// database has gone silent fails no call until long after most callers' deadlines. pool.mu must be held.
func (r *replica) checkIfDue(now time.Time) {
	switch {
	case now.Before(r.checkAt):
	case r.state == connectivity.Ready:
		r.checkAt = now.Add(checkEvery)
		go r.check(now)
	case r.state == connectivity.Idle && !r.leftAt.IsZero():
		r.conn.Connect()
	}
}

func (r *replica) check(began time.Time) {
	ready := r.ready()
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	if !ready {
		r.leftAt = time.Now()
	} else if !r.leftAt.After(began) { // a failure since then is the later news
		r.leftAt = time.Time{}
	}
}

func (r *replica) ready() bool {
	ctx, cancel := context.WithTimeout(context.Background(), checkEvery)
	defer cancel()
	conn, release := r.conn.GetOrBuildProducer(directConn{})
	defer release()
	health := healthpb.NewHealthClient(conn.(grpc.ClientConnInterface))
	reply, err := health.Check(ctx, &healthpb.HealthCheckRequest{Service: "readiness"})
	switch status.Code(err) {
	case codes.OK:
		return reply.GetStatus() == healthpb.HealthCheckResponse_SERVING
	case codes.Unavailable, codes.DeadlineExceeded:
		return false
	}
	return true // an answer of sorts, perhaps from a proxy that does not pass health checks on
}

// directConn is gRPC's way to make calls on one replica's connection, past the balancer and the interceptors.
type directConn struct{}

func (directConn) Build(conn any) (balancer.Producer, func()) { return conn, func() {} }
