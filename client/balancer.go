package client

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/resolver"
)

const (
	balancerName  = "repel_session"
	serviceConfig = `{"loadBalancingConfig": [{"` + balancerName + `": {}}]}`
)

// gRPC finds a balancer only by its name in a global registry.
func init() { balancer.Register(poolBuilder{}) }

type poolBuilder struct{}

func (poolBuilder) Name() string { return balancerName }

func (poolBuilder) Build(conn balancer.ClientConn, options balancer.BuildOptions) balancer.Balancer {
	return &pool{conn: conn, target: options.Target.Endpoint()}
}

// A pool is a client's gRPC balancer. It keeps a replica for each address that the
// resolver reports, and follows the state of its connection. route.go chooses among them.
type pool struct {
	conn   balancer.ClientConn
	target string

	mu        sync.Mutex // guards the fields below, and those of the replicas
	replicas  map[string]*replica
	noAddress error // why there are no replicas
	resolveAt time.Time
}

// UpdateClientConnState takes in the resolver's addresses. Calls on a replica that has gone may finish.
func (p *pool) UpdateClientConnState(s balancer.ClientConnState) error {
	addresses := make(map[string]resolver.Address)
	for _, endpoint := range s.ResolverState.Endpoints {
		for _, a := range endpoint.Addresses {
			addresses[a.Addr] = a
		}
	}
	if len(addresses) == 0 {
		p.ResolverError(errors.New("it has no addresses"))
		return balancer.ErrBadResolverState
	}
	defer p.publish()
	p.mu.Lock()
	defer p.mu.Unlock()
	replicas := make(map[string]*replica)
	for name, a := range addresses {
		r := p.replicas[name]
		if r == nil {
			var err error
			r, err = p.newReplica(a)
			if err != nil {
				return err
			}
		}
		replicas[name] = r
	}
	for name, r := range p.replicas {
		if replicas[name] == nil {
			r.conn.Shutdown()
		}
	}
	p.replicas = replicas
	return nil
}

// ResolverError keeps the replicas that are known, since they may well outlive a fault in DNS.
func (p *pool) ResolverError(err error) {
	defer p.publish()
	p.mu.Lock()
	defer p.mu.Unlock()
	p.noAddress = fmt.Errorf("resolving %s: %v", p.target, err) //nolint:errorlint // gRPC would pass on a wrapped status in place of UNAVAILABLE
}

func (p *pool) newReplica(a resolver.Address) (*replica, error) {
	r := &replica{pool: p, address: a.Addr, checkAt: time.Now().Add(checkEvery)}
	var err error
	//nolint:staticcheck // what is deprecated is to pass several addresses
	r.conn, err = p.conn.NewSubConn([]resolver.Address{a}, balancer.NewSubConnOptions{StateListener: r.connectionChanged})
	return r, err
}

func (r *replica) connectionChanged(s balancer.SubConnState) {
	defer r.pool.publish()
	r.pool.mu.Lock()
	defer r.pool.mu.Unlock()
	r.state = s.ConnectivityState
	r.schema.Store(new(schema))
	switch {
	case r.state == connectivity.Ready:
		r.unreachable = nil
	case r.state == connectivity.TransientFailure:
		r.unreachable = s.ConnectionError
	case r.state == connectivity.Idle && r.unreachable != nil:
		r.conn.Connect() // the pause after a failure is over, and no call will ask for this replica
	}
}

// publish reports the best state of any connection, and wakes the calls that wait for one.
func (p *pool) publish() {
	p.mu.Lock()
	found := make(map[connectivity.State]bool)
	for _, r := range p.replicas {
		if r.unreachable == nil {
			found[r.state] = true
		}
	}
	p.mu.Unlock()
	state := connectivity.TransientFailure
	switch {
	case found[connectivity.Ready]:
		state = connectivity.Ready
	case found[connectivity.Connecting]:
		state = connectivity.Connecting
	case found[connectivity.Idle]:
		state = connectivity.Idle
	}
	p.conn.UpdateState(balancer.State{ConnectivityState: state, Picker: p})
}

// ExitIdle connects to every replica, for a caller who wants that done before the first call.
func (p *pool) ExitIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.replicas {
		r.conn.Connect()
	}
}

// Close shuts the connections down, which also ends the checks on them.
func (p *pool) Close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, r := range p.replicas {
		r.conn.Shutdown()
	}
	p.replicas = nil // gRPC closes an idle client's pool, and the Client must then find the new one
}

// UpdateSubConnState is never called, since every connection has a listener.
func (*pool) UpdateSubConnState(balancer.SubConn, balancer.SubConnState) {}
