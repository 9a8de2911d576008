// Package client connects to a Repel server.
//
// A [Client] has one method per RPC of repel.v1.SamplerService, and iterators over
// streams and pages. It gives every change a request id, so it can repeat a call that
// met a dead replica or a lost database without the change happening twice. Failed
// calls return an [*Error].
package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/credentials/local"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Config says how to reach a server. The zero value reaches `repel serve` on this machine.
type Config struct {
	// Addresses lists replicas that share a store, each as host:port. A single entry
	// may be a DNS name with several addresses, or any gRPC target. Calls about one
	// session go to one replica, and to the next while that one is unreachable,
	// not ready or overloaded. Empty means 127.0.0.1:50051.
	Addresses []string
	// TLS, if not nil, encrypts the connection. Set its Certificates for mutual TLS.
	TLS *tls.Config
	// Token is a bearer token. Without TLS it is sent to loopback addresses only.
	Token string
	// RetryFor is how long a call that makes no progress is repeated, from its first
	// failure. Zero means two minutes, and a negative value turns retries off.
	RetryFor time.Duration
	// DialOptions are applied after the client's own.
	DialOptions []grpc.DialOption
}

// Client has the methods of [repelv1.SamplerServiceClient]. It is safe for concurrent use.
//
// Its unary methods fill in an empty request_id, on a copy of the request, and retry
// while the server is unavailable or overloaded. Its StreamDraws is the bare RPC:
// [Client.Draws] and [Client.NewStream] add request ids and resumption.
type Client struct {
	rpcs
	conn     *grpc.ClientConn
	retryFor time.Duration

	pool   atomic.Pointer[pool] // nil until a call has been through it
	schema schema               // of all connections, if DialOptions have named another balancer
}

// rpcs gives a Client its methods without an exported field.
type rpcs = repelv1.SamplerServiceClient

// New returns a client, which connects at its first call.
func New(cfg Config) (*Client, error) {
	if len(cfg.Addresses) == 0 {
		cfg.Addresses = []string{"127.0.0.1:50051"}
	}
	c := &Client{retryFor: cmp.Or(cfg.RetryFor, 2*time.Minute)}
	options, err := cfg.security()
	if err != nil {
		return nil, err
	}
	reconnect := backoff.DefaultConfig
	reconnect.BaseDelay, reconnect.MaxDelay = firstDelay, longestDelay
	options = append(options,
		grpc.WithDefaultServiceConfig(serviceConfig),
		grpc.WithDisableServiceConfig(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 10 * time.Second}),
		// A host that vanishes sends no reset, and a long draw is silent too.
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 30 * time.Second, Timeout: 20 * time.Second}),
		// Fixed windows spare the ping with which gRPC sizes them after each message.
		grpc.WithStaticStreamWindowSize(1<<20),
		grpc.WithStaticConnWindowSize(4<<20),
		grpc.WithChainUnaryInterceptor(c.intercept),
	)
	target := cfg.Addresses[0]
	if len(cfg.Addresses) > 1 {
		replicas, err := cfg.replicas()
		if err != nil {
			return nil, err
		}
		target = replicas.Scheme() + ":///" + target
		options = append(options, grpc.WithResolvers(replicas))
	}
	if c.conn, err = grpc.NewClient(target, append(options, cfg.DialOptions...)...); err != nil {
		return nil, err
	}
	c.rpcs = repelv1.NewSamplerServiceClient(c.conn)
	return c, nil
}

// Conn returns the connection, for the server's other services, such as gRPC health.
func (c *Client) Conn() grpc.ClientConnInterface { return c.conn }

// Close ends the connection and the calls on it.
func (c *Client) Close() error { return c.conn.Close() }

func (cfg Config) replicas() (resolver.Builder, error) {
	var state resolver.State
	for _, address := range cfg.Addresses {
		if _, _, err := net.SplitHostPort(address); err != nil {
			return nil, err
		}
		a := resolver.Address{Addr: address}
		if cfg.TLS == nil || cfg.TLS.ServerName == "" {
			a.ServerName = address // or every certificate would be checked against the first
		}
		state.Endpoints = append(state.Endpoints, resolver.Endpoint{Addresses: []resolver.Address{a}})
	}
	r := manual.NewBuilderWithScheme("repel")
	r.InitialState(state)
	return r, nil
}

func (cfg Config) security() ([]grpc.DialOption, error) {
	transport := insecure.NewCredentials()
	if cfg.TLS != nil {
		transport = credentials.NewTLS(cfg.TLS)
	}
	if cfg.Token == "" {
		return []grpc.DialOption{grpc.WithTransportCredentials(transport)}, nil
	}
	if strings.ContainsFunc(cfg.Token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("a token must be printable ASCII without spaces")
	}
	if cfg.TLS == nil {
		for _, address := range cfg.Addresses {
			if !loopback(address) {
				return nil, fmt.Errorf("the token would travel in clear to %s: use TLS", address)
			}
		}
		transport = local.NewCredentials() // checks the peer too, whatever the name resolves to
	}
	return []grpc.DialOption{grpc.WithTransportCredentials(transport), grpc.WithPerRPCCredentials(bearer(cfg.Token))}, nil
}

func loopback(address string) bool {
	if strings.HasPrefix(address, "unix:") {
		return true
	}
	host, _, _ := net.SplitHostPort(strings.TrimPrefix(address, "dns:///"))
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}

type bearer string

func (b bearer) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Bearer " + string(b)}, nil
}

// RequireTransportSecurity is false since Config.security has seen to it.
func (bearer) RequireTransportSecurity() bool { return false }
