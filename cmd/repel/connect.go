package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/test/bufconn"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/server"
)

// connectFlags choose between a running server and an embedded one.
type connectFlags struct {
	Remote    remoteFlags    `embed:""`
	TokenFile string         `env:"REPEL_TOKEN_FILE" placeholder:"FILE" help:"Holds the bearer token. Without it, $$REPEL_TOKEN is read."`
	RetryFor  *time.Duration `placeholder:"DURATION" help:"How long to wait for a server that is down. Default: 1s at the start, then 2m."`
}

// serverFlags also name a session there.
type serverFlags struct {
	Session string       `placeholder:"ID" help:"The session on --server to create or extend. Default: a temporary one."`
	Connect connectFlags `embed:""`
}

// connect returns a client, and a function that releases it and any embedded server.
func (f connectFlags) connect(ctx context.Context) (*client.Client, func(), error) {
	if len(f.Remote.Server) == 0 {
		return embed(ctx, server.DefaultMemoryBudget())
	}
	cfg, err := f.Remote.config()
	if err != nil {
		return nil, nil, err
	}
	if cfg.Token, err = readToken(f.TokenFile); err != nil {
		return nil, nil, err
	}
	// A mistyped address or a wrong certificate should fail now, not after minutes of retries.
	first := cfg
	first.RetryFor = time.Second
	if f.RetryFor != nil {
		cfg.RetryFor = max(*f.RetryFor, 1) // the client reads 0 as its default
		first.RetryFor = cfg.RetryFor
	}
	if err := reach(ctx, first); err != nil {
		return nil, nil, err
	}
	c, err := client.New(cfg)
	return c, func() { _ = c.Close() }, err
}

func reach(ctx context.Context, cfg client.Config) error {
	c, err := client.New(cfg)
	if err != nil {
		return &campaign.FlagError{Flag: "--server", Err: err}
	}
	defer func() { _ = c.Close() }()
	_, err = healthpb.NewHealthClient(c.Conn()).Check(ctx, &healthpb.HealthCheckRequest{})
	// Any other error is an answer, perhaps from a proxy that does not pass health checks on.
	if e, ok := errors.AsType[*client.Error](err); ok && e.Code == codes.Unavailable {
		return fmt.Errorf("--server: cannot reach %s: %s", strings.Join(cfg.Addresses, ","), e.Message)
	}
	return nil
}

// embed runs a server on a pipe in memory, out of reach of other processes.
func embed(ctx context.Context, budget int64) (*client.Client, func(), error) {
	pipe := bufconn.Listen(1 << 18)
	c, err := client.New(client.Config{
		Addresses: []string{"passthrough:///embedded"},
		RetryFor:  -1,
		DialOptions: []grpc.DialOption{
			grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }),
		},
	})
	if err != nil {
		return nil, nil, err
	}
	limitMemory(budget)
	srv, err := server.New(ctx, server.Config{MemoryBudget: budget})
	if err != nil {
		return nil, nil, errors.Join(err, c.Close())
	}
	// The server outlives ctx, so that an interrupt reads as one and not as a shutdown.
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	done := make(chan struct{})
	go func() {
		defer close(done)
		_ = srv.Serve(ctx, pipe) // a failure shows in the client's calls
	}()
	return c, func() {
		_ = c.Close()
		stop()
		<-done
		_ = srv.Close()
	}, nil
}
