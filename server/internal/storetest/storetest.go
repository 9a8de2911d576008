// Package storetest gives tests empty stores of every kind.
package storetest

import (
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Kinds lists the stores to test. PostgreSQL is among them if REPEL_TEST_POSTGRES holds
// a URL, which it must in CI.
func Kinds(t testing.TB) []string {
	if os.Getenv("REPEL_TEST_POSTGRES") != "" {
		return []string{"memory", "sqlite", "postgres"}
	}
	if os.Getenv("CI") != "" {
		t.Fatal("REPEL_TEST_POSTGRES must be set in CI")
	}
	t.Log("PostgreSQL is left out: set REPEL_TEST_POSTGRES")
	return []string{"memory", "sqlite"}
}

// Each runs f as a subtest on an empty store of each kind, or only of the kinds named.
func Each(t *testing.T, f func(t *testing.T, location string), only ...string) {
	for _, kind := range Kinds(t) {
		if len(only) == 0 || slices.Contains(only, kind) {
			t.Run(kind, func(t *testing.T) { f(t, New(t, kind)) })
		}
	}
}

// New returns the location of an empty store, which is removed after the test.
func New(t testing.TB, kind string) string {
	switch kind {
	case "memory":
		return kind
	case "sqlite":
		return filepath.Join(t.TempDir(), "repel.db")
	}
	server, schema := os.Getenv("REPEL_TEST_POSTGRES"), "test_"+strings.ToLower(rand.Text())
	exec(t, server, "CREATE SCHEMA "+schema)
	t.Cleanup(func() { exec(t, server, "DROP SCHEMA "+schema+" CASCADE") })
	u := parse(t, server)
	query := u.Query()
	query.Set("search_path", schema)
	u.RawQuery = query.Encode()
	return u.String()
}

func parse(t testing.TB, location string) *url.URL {
	u, err := url.Parse(location)
	if err != nil {
		t.Fatal("REPEL_TEST_POSTGRES is not a URL")
	}
	return u
}

func exec(t testing.TB, location, statement string) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, location)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, statement); err != nil {
		t.Fatal(err)
	}
}

// Link is a network path to PostgreSQL that a test can cut or silence.
type Link struct {
	Location string // of the store, through the link

	silent atomic.Bool

	mu    sync.Mutex
	cut   bool
	conns []net.Conn
}

// NewLink relays connections to the store at location.
func NewLink(t testing.TB, location string) *Link {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	u := parse(t, location)
	server := u.Host
	if u.Port() == "" {
		server += ":5432"
	}
	u.Host = listener.Addr().String()
	l := &Link{Location: u.String()}
	t.Cleanup(func() {
		listener.Close()
		l.Cut(true)
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			l.relay(near, server)
		}
	}()
	return l
}

func (l *Link) relay(near net.Conn, server string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cut {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", server)
	if err != nil {
		near.Close()
		return
	}
	l.conns = append(l.conns, near, far)
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(lossy{to, &l.silent}, from)
		to.Close()
	}
	go pipe(near, far)
	go pipe(far, near)
}

// Cut breaks the link and its connections, or mends it.
func (l *Link) Cut(cut bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cut = cut; cut {
		for _, c := range l.conns {
			c.Close()
		}
		l.conns = nil
	}
}

// Silence makes the link lose all that is sent from now on, while its connections stay open.
func (l *Link) Silence() { l.silent.Store(true) }

type lossy struct {
	io.Writer
	losing *atomic.Bool
}

func (w lossy) Write(p []byte) (int, error) {
	if w.losing.Load() {
		return len(p), nil
	}
	return w.Writer.Write(p)
}
