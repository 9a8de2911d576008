package main

import (
	"context"
	"log/slog"
	"net"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/katib"
	"github.com/repel-dpp/repel/server"
)

// katibBudget is the sampler's memory budget, on any machine. With the request and the program's
// own share, it stays within the 100 MiB that Katib gives a pod.
const katibBudget = 36 << 20

// katibCommand reads no variables: the image sets REPEL_LISTEN for serve, to another port than Katib's.
type katibCommand struct {
	Listen               string `default:"127.0.0.1:6789" help:"Address for Katib's calls. Port 0 takes a spare one."`
	AllowUnauthenticated bool   `help:"Listen beyond loopback. Katib has neither tokens nor TLS."`
}

func (c *katibCommand) Run(ctx context.Context, con console) error {
	l, err := listen(ctx, "--listen", c.Listen)
	if err != nil {
		return err
	}
	defer func() { _ = l.Close() }()
	if err := c.checkExposure(l.Addr()); err != nil {
		return err
	}
	sampler, release, err := embed(ctx, katibBudget)
	if err != nil {
		return err
	}
	defer release()

	log := slog.New(slog.NewTextHandler(con.stderr, nil))
	srv := katib.NewServer(sampler, log)
	defer srv.Stop() // no call needs to finish: Katib asks again, and nothing is kept
	served := make(chan error, 1)
	go func() { served <- srv.Serve(l) }()
	log.Info("listening", "grpc", l.Addr().String(), "version", buildVersion())
	select {
	case err := <-served:
		return err
	case <-ctx.Done():
		return nil
	}
}

func (c *katibCommand) checkExposure(address net.Addr) error {
	tcp, ok := address.(*net.TCPAddr)
	if c.AllowUnauthenticated || ok && tcp.IP.IsLoopback() {
		return nil
	}
	return campaign.BadFlag("--listen", "%w (%v): give --allow-unauthenticated", server.ErrExposed, address)
}
