package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"strconv"
	"sync"
	"time"

	"github.com/alecthomas/kong"
	"github.com/dustin/go-humanize"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/server"
)

type serveCommand struct {
	Listen        string        `env:"REPEL_LISTEN" default:"${listen}" help:"Address for gRPC. Port 0 takes a spare one."`
	HTTPListen    string        `env:"REPEL_HTTP_LISTEN" placeholder:"HOST:PORT" help:"Address for the same API in HTTP and JSON. Default: off."`
	MetricsListen string        `env:"REPEL_METRICS_LISTEN" default:"127.0.0.1:9464" help:"Address for /metrics, or 'off'."`
	Store         string        `env:"REPEL_STORE" placeholder:"memory|FILE|URL" help:"Where sessions are kept: memory, a SQLite file or a postgres:// URL. Default: repel/repel.db in the user's state directory."`
	SessionTTL    time.Duration `env:"REPEL_SESSION_TTL" placeholder:"DURATION" help:"Delete sessions that nobody has read or changed for this long, such as 720h. Default: never."`
	ShutdownGrace time.Duration `env:"REPEL_SHUTDOWN_GRACE" default:"10s" help:"How long calls may run on after SIGTERM."`
	LogLevel      slog.Level    `env:"REPEL_LOG_LEVEL" default:"info" help:"debug, info, warn or error."`
	LogFormat     string        `env:"REPEL_LOG_FORMAT" default:"text" enum:"text,json" help:"text or json."`

	TLSCert              string `group:"Access" env:"REPEL_TLS_CERT" placeholder:"FILE" help:"The server's certificate chain (PEM). Turns TLS on."`
	TLSKey               string `group:"Access" env:"REPEL_TLS_KEY" placeholder:"FILE" help:"Its private key (PEM)."`
	TLSClientCA          string `group:"Access" env:"REPEL_TLS_CLIENT_CA" name:"tls-client-ca" placeholder:"FILE" help:"Require client certificates signed by this authority (PEM)."`
	TenantsFile          string `group:"Access" env:"REPEL_TENANTS_FILE" placeholder:"FILE" help:"Require bearer tokens, from lines of 'TENANT TOKEN'."`
	AllowUnauthenticated bool   `group:"Access" env:"REPEL_ALLOW_UNAUTHENTICATED" help:"Listen beyond loopback with neither tokens nor client certificates."`

	MemoryBudget        byteSize `group:"Limits" env:"REPEL_MEMORY_BUDGET" placeholder:"SIZE" help:"Memory for sessions, such as 256MiB. Default: half of the container's or the machine's."`
	Threads             int      `group:"Limits" env:"REPEL_THREADS" placeholder:"N" help:"Threads for one call. Default: one per core."`
	MaxParameters       int      `group:"Limits" env:"REPEL_MAX_PARAMETERS" default:"${parameters}" help:"Parameters of a space."`
	MaxPoints           int      `group:"Limits" env:"REPEL_MAX_POINTS" default:"${points}" help:"Points of a session."`
	MaxFiniteRankPoints int      `group:"Limits" env:"REPEL_MAX_FINITE_RANK_POINTS" default:"${finite_rank_points}" help:"The same, under a finite-rank kernel."`
	MaxRank             int      `group:"Limits" env:"REPEL_MAX_RANK" default:"${rank}" help:"Features of a finite-rank kernel."`
	MaxCandidates       int      `group:"Limits" env:"REPEL_MAX_CANDIDATES" default:"${candidates}" help:"Candidates of a draw, or locations of a prediction."`
	MaxSessions         int      `group:"Limits" env:"REPEL_MAX_SESSIONS" default:"${sessions}" help:"Sessions of a tenant."`
	MaxStreams          int      `group:"Limits" env:"REPEL_MAX_STREAMS" default:"${streams}" help:"Open streams of a tenant."`
	MaxRequestBytes     byteSize `group:"Limits" env:"REPEL_MAX_REQUEST_BYTES" default:"${request_bytes}" help:"Size of one request."`
}

func serveDefaults() kong.Vars {
	l := server.DefaultLimits()
	return kong.Vars{
		"listen":             "127.0.0.1:50051",
		"parameters":         strconv.Itoa(l.Parameters),
		"points":             strconv.Itoa(l.Points),
		"finite_rank_points": strconv.Itoa(l.FiniteRankPoints),
		"rank":               strconv.Itoa(l.Rank),
		"candidates":         strconv.Itoa(l.Candidates),
		"sessions":           strconv.Itoa(l.Sessions),
		"streams":            strconv.Itoa(l.Streams),
		"request_bytes":      fmt.Sprint(l.RequestBytes>>20, "MiB"),
	}
}

// byteSize reads sizes such as 256MiB, 1GB or 4096.
type byteSize int64

func (b *byteSize) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(cmp.Or(string(text), "0"))
	if err != nil || n > math.MaxInt64/2 {
		return fmt.Errorf("%q is not a size such as 256MiB", text)
	}
	*b = byteSize(n)
	return nil
}

func (c *serveCommand) Run(ctx context.Context, con console) (err error) {
	cfg, err := c.config(con)
	if err != nil {
		return err
	}
	limitMemory(cfg.MemoryBudget)

	// Binding comes first, so that a second server started by mistake leaves the store alone.
	rpcs, err := listen(ctx, "--listen", c.Listen)
	if err != nil {
		return err
	}
	defer func() { _ = rpcs.Close() }()
	var scrapes net.Listener
	addresses := []any{"grpc", rpcs.Addr().String()}
	if c.MetricsListen != "off" && c.MetricsListen != "" {
		if scrapes, err = listen(ctx, "--metrics-listen", c.MetricsListen); err != nil {
			return err
		}
		defer func() { _ = scrapes.Close() }()
		addresses = append(addresses, "metrics", scrapes.Addr().String())
	}
	if c.HTTPListen != "off" && c.HTTPListen != "" {
		if cfg.HTTPListener, err = listen(ctx, "--http-listen", c.HTTPListen); err != nil {
			return err
		}
		defer func() { _ = cfg.HTTPListener.Close() }()
		addresses = append(addresses, "http", cfg.HTTPListener.Addr().String())
	}

	srv, err := server.New(ctx, cfg)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, srv.Close()) }()
	defer spareThread()()
	if scrapes != nil {
		defer serveMetrics(scrapes, srv.Metrics(), cfg.Logger)()
	}
	err = srv.Serve(ctx, announcer{rpcs, sync.OnceFunc(func() {
		cfg.Logger.Info("listening", append(addresses, "version", buildVersion())...)
	})})
	if errors.Is(err, server.ErrExposed) {
		flag := "--listen"
		if rpcs.Addr().(*net.TCPAddr).IP.IsLoopback() {
			flag = "--http-listen"
		}
		return campaign.BadFlag(flag, "%w: give --tenants-file or --tls-client-ca, or else --allow-unauthenticated", err)
	}
	return err
}

func (c *serveCommand) config(con console) (server.Config, error) {
	options := &slog.HandlerOptions{Level: c.LogLevel}
	var handler slog.Handler = slog.NewTextHandler(con.stderr, options)
	if c.LogFormat == "json" {
		handler = slog.NewJSONHandler(con.stderr, options)
	}
	cfg := server.Config{
		Store:                c.Store,
		SessionTTL:           c.SessionTTL,
		TLSCert:              c.TLSCert,
		TLSKey:               c.TLSKey,
		TLSClientCA:          c.TLSClientCA,
		TenantsFile:          c.TenantsFile,
		AllowUnauthenticated: c.AllowUnauthenticated,
		MemoryBudget:         cmp.Or(int64(c.MemoryBudget), server.DefaultMemoryBudget()),
		Threads:              c.Threads,
		Logger:               slog.New(handler),
		ShutdownGrace:        c.ShutdownGrace,
		Limits: server.Limits{
			Parameters:       c.MaxParameters,
			Points:           c.MaxPoints,
			FiniteRankPoints: c.MaxFiniteRankPoints,
			Rank:             c.MaxRank,
			Candidates:       c.MaxCandidates,
			Sessions:         c.MaxSessions,
			Streams:          c.MaxStreams,
			RequestBytes:     int(min(c.MaxRequestBytes, math.MaxInt32)),
		},
	}
	if cfg.Store == "" {
		dir, err := stateDir()
		if err != nil {
			return cfg, campaign.BadFlag("--store", "needed, since there is no state directory: %w", err)
		}
		cfg.Store = filepath.Join(dir, "repel", "repel.db")
	}
	return cfg, nil
}

// stateDir follows the XDG convention, or the platform's own where it has one.
func stateDir() (string, error) {
	if dir := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	if runtime.GOOS == "windows" || runtime.GOOS == "darwin" {
		return os.UserConfigDir()
	}
	home, err := os.UserHomeDir()
	return filepath.Join(home, ".local", "state"), err
}

// spareThread lets Go run one more thread than the server, which has counted them by now, computes on.
// While all are busy Go looks at the network only every 10 ms, and each light call would wait for that.
func spareThread() (undo func()) {
	before := runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1)
	return func() { runtime.GOMAXPROCS(before) }
}

// limitMemory makes the collector keep the heap near the budget, not at twice what is live.
func limitMemory(budget int64) {
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(budget + budget/8 + 16<<20)
	}
}

func listen(ctx context.Context, flag, address string) (net.Listener, error) {
	// net.Listen would take an empty address for every interface.
	if _, _, err := net.SplitHostPort(address); err != nil {
		return nil, campaign.BadFlag(flag, "%q is not HOST:PORT", address)
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return l, nil
}

// An announcer calls announce once the server accepts, so a server that refuses its
// listener never claims to be listening.
type announcer struct {
	net.Listener
	announce func()
}

func (a announcer) Accept() (net.Conn, error) {
	a.announce()
	return a.Listener.Accept()
}

func serveMetrics(l net.Listener, metrics http.Handler, log *slog.Logger) (stop func()) {
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	srv := &http.Server{
		Handler:           mux,
		ReadHeaderTimeout: 10 * time.Second,
		WriteTimeout:      time.Minute,
		IdleTimeout:       5 * time.Minute,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelWarn),
	}
	go func() {
		if err := srv.Serve(l); !errors.Is(err, http.ErrServerClosed) {
			log.Error("metrics are no longer served", "error", err)
		}
	}()
	return func() { _ = srv.Close() }
}
