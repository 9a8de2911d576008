package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
)

// healthCommand shares variables with serve, so that in a container it needs no flags.
type healthCommand struct {
	Ready   bool          `help:"Also require that the store answers."`
	Timeout time.Duration `default:"3s" help:"How long to wait for the answer."`
	Listen  string        `env:"REPEL_LISTEN" default:"${listen}" help:"As given to serve: the local server to check, unless --server names another."`
	TLSCert string        `env:"REPEL_TLS_CERT" placeholder:"FILE" help:"As given to serve: the local server speaks TLS."`
	TLSKey  string        `env:"REPEL_TLS_KEY" placeholder:"FILE" help:"As given to serve. Without --client-cert, the server's own certificate answers mutual TLS."`

	Remote remoteFlags `embed:"" group:"Server"`
}

func (c *healthCommand) Run(ctx context.Context, con console) error {
	cfg, err := c.config()
	if err != nil {
		return fmt.Errorf("%s", err.Error()) // not a campaign.FlagError, since Docker reserves its exit code
	}
	cfg.RetryFor = -1
	cl, err := client.New(cfg)
	if err != nil {
		return err
	}
	defer func() { _ = cl.Close() }()
	ctx, cancel := context.WithTimeout(ctx, c.Timeout)
	defer cancel()
	req := &healthpb.HealthCheckRequest{}
	if c.Ready {
		req.Service = "readiness"
	}
	reply, err := healthpb.NewHealthClient(cl.Conn()).Check(ctx, req)
	if err != nil {
		return err
	}
	if reply.GetStatus() != healthpb.HealthCheckResponse_SERVING {
		return fmt.Errorf("the server is %v", reply.GetStatus())
	}
	_, err = fmt.Fprintln(con.stdout, reply.GetStatus())
	return err
}

func (c *healthCommand) config() (client.Config, error) {
	if len(c.Remote.Server) > 0 {
		return c.Remote.config()
	}
	host, port, err := net.SplitHostPort(c.Listen)
	if err != nil {
		return client.Config{}, campaign.BadFlag("--listen", "%q is not HOST:PORT", c.Listen)
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	cfg := client.Config{Addresses: []string{net.JoinHostPort(host, port)}}
	if c.TLSCert == "" {
		return cfg, nil
	}
	identity := c.Remote
	if identity.ClientCert == "" && c.TLSKey != "" {
		identity.ClientCert, identity.ClientKey = c.TLSCert, c.TLSKey
	}
	// The certificate is issued for the server's public name, and the probe sends no secret.
	cfg.TLS = &tls.Config{InsecureSkipVerify: true}
	cfg.TLS.Certificates, err = identity.certificates()
	return cfg, err
}
