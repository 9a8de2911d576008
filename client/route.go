package client

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/resolver"
)

// A route travels in a call's context. It tells the pool the session, and learns the replica.
type route struct {
	session string
	replica atomic.Pointer[replica]
	schema  atomic.Pointer[schema] // of the replica's connection at the time
}

type routeKey struct{}

// newRoute gives a call that names no session a random one, which spreads such calls.
func newRoute(session string) *route {
	if session == "" {
		session = rand.Text()
	}
	return &route{session: session}
}

func (r *route) attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, routeKey{}, r)
}

// next returns the replica of a pool that a new call would go to. It is nil if the pool is.
func (r *route) next(p *pool) *replica {
	if p == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.choose(r.session)
}

// outdated reports whether a new call would go to another replica than this one did.
func (r *route) outdated() bool {
	taken := r.replica.Load() // nil if DialOptions have named another balancer
	return taken != nil && r.next(taken.pool) != taken
}

// Pick gives gRPC the connection for a call.
func (p *pool) Pick(info balancer.PickInfo) (balancer.PickResult, error) {
	call, ok := info.Ctx.Value(routeKey{}).(*route)
	if !ok {
		call = newRoute("")
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	r := p.choose(call.session)
	switch {
	case r == nil:
		return balancer.PickResult{}, p.noAddress
	case r.unreachable != nil:
		return balancer.PickResult{}, r.unreachable
	case r.state != connectivity.Ready:
		r.conn.Connect()
		return balancer.PickResult{}, balancer.ErrNoSubConnAvailable
	}
	call.replica.Store(r)
	call.schema.Store(r.schema.Load())
	return balancer.PickResult{SubConn: r.conn, Done: r.callEnded}, nil
}

// choose returns the best replica for a session, or nil if there is none. It also starts the
// lookups and checks that are due, so a client that makes no calls makes none of those. p.mu must be held.
func (p *pool) choose(session string) *replica {
	now := time.Now()
	if !now.Before(p.resolveAt) {
		p.resolveAt = now.Add(checkEvery)
		go p.conn.ResolveNow(resolver.ResolveNowOptions{}) // gRPC's DNS resolver heeds this once in 30 s
	}
	var best *replica
	for _, r := range p.replicas {
		if len(p.replicas) > 1 {
			r.checkIfDue(now)
		}
		if best == nil || r.better(best, session) {
			best = r
		}
	}
	return best
}

// better puts the replicas in use first, in the session's order. Those that were left follow,
// the earliest first, so that retries take them in turn. The unreachable come last.
func (r *replica) better(other *replica, session string) bool {
	if (r.unreachable == nil) != (other.unreachable == nil) {
		return r.unreachable == nil
	}
	if !r.leftAt.Equal(other.leftAt) {
		return r.leftAt.Before(other.leftAt)
	}
	return weight(r.address, session) > weight(other.address, session)
}

// weight orders a session's replicas, the heaviest first. This is rendezvous hashing: a replica
// that comes or goes moves only its own sessions. The Python client has the same rule, and
// testdata/replica_order.json holds both to it.
func weight(address, session string) uint64 {
	digest := sha256.Sum256([]byte(address + " " + session))
	return binary.BigEndian.Uint64(digest[:])
}
