package server

import (
	"cmp"
	"errors"
	"log/slog"
	"net"
	"runtime"
	"time"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// Config describes a Server. The zero value keeps sessions in memory and serves
// plain text, without authentication, on loopback only.
type Config struct {
	// Store is where sessions are kept: "memory" (the default), the path of a SQLite
	// file, which is created with its directory, or a postgres:// URL.
	Store string
	// SessionTTL is how long a session may go unused before it is deleted: at least a minute,
	// or 0 for ever. Every call that reads or changes a session uses it, on any replica; a list
	// of sessions does not. Time counts only while a server with a SessionTTL runs on the store.
	SessionTTL time.Duration

	// HTTPListener, if not nil, is where Serve also answers in HTTP and JSON, under the same access
	// rules and limits. Serve closes it.
	HTTPListener net.Listener

	// TLSCert and TLSKey name PEM files. With both, the server speaks TLS only.
	TLSCert, TLSKey string
	// TLSClientCA names a PEM file. With it, clients must show a certificate that it signed.
	TLSClientCA string
	// TenantsFile names a file of lines "TENANT TOKEN". With it, every call but health
	// checks needs a bearer token, and sees the sessions of that token's tenant only.
	TenantsFile string
	// AllowUnauthenticated lets Serve listen beyond loopback with neither
	// TenantsFile nor TLSClientCA.
	AllowUnauthenticated bool

	Limits Limits
	// MemoryBudget bounds the bytes held by sessions, by requests being served and by
	// the memory store. 0 means DefaultMemoryBudget().
	MemoryBudget int64
	// Threads bounds the goroutines that compute for one call. 0 means GOMAXPROCS.
	Threads int
	// Logger receives the server's logs. Nil discards them.
	Logger *slog.Logger
	// ShutdownGrace is how long calls may run on once shutdown has begun. 0 means 10 seconds.
	ShutdownGrace time.Duration
}

// Limits bound what one caller may ask for. A zero field takes its value from
// DefaultLimits. The quoted names are those that a refusal gives in its metadata "limit".
type Limits struct {
	Parameters       int // "parameters": of a space
	Points           int // "points": held by a session
	FiniteRankPoints int // "finite_rank_points": the same, under a finite-rank kernel
	Rank             int // "rank": features of a finite-rank kernel
	Candidates       int // "candidates": of a draw; also the locations of a prediction
	Sessions         int // "sessions": of a tenant
	Streams          int // "streams": that a tenant has open on this server
	RequestBytes     int // "request_bytes": of one request message, and at most a quarter of the memory budget
}

// DefaultLimits returns the limits that apply where none is given.
func DefaultLimits() Limits {
	return Limits{
		Parameters:       1_000,
		Points:           20_000,
		FiniteRankPoints: 1_000_000,
		Rank:             2_048,
		Candidates:       100_000,
		Sessions:         100_000,
		Streams:          1_000,
		RequestBytes:     64 << 20,
	}
}

// DefaultMemoryBudget returns half of the memory that the process may use: its
// container's limit or, if that is less, the machine's memory.
func DefaultMemoryBudget() int64 {
	total, err := memlimit.FromSystem()
	if err != nil {
		total = 2 << 30
	}
	if limit, err := memlimit.FromCgroup(); err == nil {
		total = min(total, limit)
	}
	return int64(total / 2)
}

// resolve checks c and fills in its defaults.
func (c Config) resolve() (Config, error) {
	l, d := c.Limits, DefaultLimits()
	switch {
	case min(l.Parameters, l.Points, l.FiniteRankPoints, l.Rank, l.Candidates, l.Sessions, l.Streams, l.RequestBytes) < 0:
		return c, errors.New("a limit must not be negative")
	case c.MemoryBudget < 0 || c.Threads < 0 || c.ShutdownGrace < 0:
		return c, errors.New("the memory budget, the threads and the shutdown grace must not be negative")
	case c.SessionTTL != 0 && c.SessionTTL < minSessionTTL:
		return c, errors.New("the session TTL must be at least a minute, or 0 to keep sessions for ever")
	case (c.TLSCert == "") != (c.TLSKey == ""):
		return c, errors.New("TLS needs both a certificate and a key")
	case c.TLSClientCA != "" && c.TLSCert == "":
		return c, errors.New("a client CA needs TLS: give a certificate and a key too")
	}
	c.Limits = Limits{
		Parameters:       cmp.Or(l.Parameters, d.Parameters),
		Points:           cmp.Or(l.Points, d.Points),
		FiniteRankPoints: cmp.Or(l.FiniteRankPoints, d.FiniteRankPoints),
		Rank:             cmp.Or(l.Rank, d.Rank),
		Candidates:       cmp.Or(l.Candidates, d.Candidates),
		Sessions:         cmp.Or(l.Sessions, d.Sessions),
		Streams:          cmp.Or(l.Streams, d.Streams),
		RequestBytes:     cmp.Or(l.RequestBytes, d.RequestBytes),
	}
	if c.MemoryBudget == 0 {
		c.MemoryBudget = DefaultMemoryBudget()
	}
	// A request takes several times its size once it is decoded.
	c.Limits.RequestBytes = int(min(int64(c.Limits.RequestBytes), c.MemoryBudget/4))
	c.Store = cmp.Or(c.Store, "memory")
	c.Threads = cmp.Or(c.Threads, runtime.GOMAXPROCS(0))
	c.Logger = cmp.Or(c.Logger, slog.New(slog.DiscardHandler))
	c.ShutdownGrace = cmp.Or(c.ShutdownGrace, 10*time.Second)
	return c, nil
}
