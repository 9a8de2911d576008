// Package harness runs the repel binary and PostgreSQL as child processes of a test.
package harness

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/repel-dpp/repel/client"
)

const binaryVariable = "REPEL_BINARY"

// Main runs a package's tests against the binary that REPEL_BINARY names or, without
// that variable, against one that it builds.
func Main(m *testing.M) {
	if os.Getenv(binaryVariable) == "" {
		dir, err := os.MkdirTemp("", "repel")
		if err != nil {
			panic(err)
		}
		defer os.RemoveAll(dir)
		path := filepath.Join(dir, "repel")
		if out, err := exec.Command("go", "build", "-o", path, "github.com/repel-dpp/repel/cmd/repel").CombinedOutput(); err != nil {
			panic(fmt.Sprintf("building repel: %v\n%s", err, out))
		}
		os.Setenv(binaryVariable, path)
	}
	m.Run()
}

// Server is a `repel serve` that keeps its addresses and flags across restarts.
// Only the test's own goroutine may call its methods.
type Server struct {
	Address string

	tb      testing.TB
	metrics string
	flags   []string
	log     *os.File
	cmd     *exec.Cmd // nil while down
}

// Serve starts a server on loopback and waits until it answers. It is killed when the test ends.
func Serve(tb testing.TB, flags ...string) *Server {
	tb.Helper()
	log, err := os.Create(filepath.Join(tb.TempDir(), "log"))
	if err != nil {
		tb.Fatal(err)
	}
	s := &Server{tb: tb, Address: SpareAddress(tb), metrics: SpareAddress(tb), flags: flags, log: log}
	tb.Cleanup(func() {
		s.Kill()
		log.Close()
		if text, _ := os.ReadFile(log.Name()); tb.Failed() {
			tb.Logf("the end of the log of %s:\n%s", s.Address, text[max(0, len(text)-4000):])
		}
	})
	s.Start()
	ctx, cancel := context.WithTimeout(tb.Context(), time.Minute)
	defer cancel()
	if _, err := healthpb.NewHealthClient(Dial(tb, s).Conn()).Check(ctx, &healthpb.HealthCheckRequest{}); err != nil {
		tb.Fatal(err)
	}
	return s
}

// Start starts a killed server again, without waiting for it to answer.
func (s *Server) Start() {
	s.tb.Helper()
	args := append([]string{"serve", "--listen", s.Address, "--metrics-listen", s.metrics}, s.flags...)
	cmd := exec.Command(os.Getenv(binaryVariable), args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "REPEL_") })
	cmd.Stdout, cmd.Stderr = s.log, s.log
	dieWithParent(cmd)
	if err := cmd.Start(); err != nil {
		s.tb.Fatal(err)
	}
	s.cmd = cmd
}

// Kill sends SIGKILL and waits for the process to end. It fails the test if the
// server had already exited.
func (s *Server) Kill() {
	s.tb.Helper()
	if s.cmd == nil {
		return
	}
	// The process's state says all that these two errors could.
	_ = s.cmd.Process.Kill()
	_ = s.cmd.Wait()
	if s.cmd.ProcessState.Exited() {
		s.tb.Errorf("the server on %s ended by itself: %v", s.Address, s.cmd.ProcessState)
	}
	s.cmd = nil
}

// Metric returns the value of a metric that has no labels.
func (s *Server) Metric(name string) float64 {
	s.tb.Helper()
	resp, err := http.Get("http://" + s.metrics + "/metrics")
	if err != nil {
		s.tb.Fatal(err)
	}
	defer resp.Body.Close()
	text, err := io.ReadAll(resp.Body)
	if err != nil {
		s.tb.Fatal(err)
	}
	return s.numberAfter(name, string(text))
}

// numberAfter returns the second word of the line whose first word is key.
func (s *Server) numberAfter(key, text string) float64 {
	s.tb.Helper()
	for line := range strings.Lines(text) {
		if words := strings.Fields(line); len(words) > 1 && words[0] == key {
			x, err := strconv.ParseFloat(words[1], 64)
			if err != nil {
				s.tb.Fatal(err)
			}
			return x
		}
	}
	s.tb.Fatalf("found no %s", key)
	return 0
}

// Dial returns a client of the given replicas.
func Dial(tb testing.TB, replicas ...*Server) *client.Client {
	tb.Helper()
	var cfg client.Config
	for _, s := range replicas {
		cfg.Addresses = append(cfg.Addresses, s.Address)
	}
	c, err := client.New(cfg)
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(func() { _ = c.Close() })
	return c
}

// handedOut holds the addresses of this process's servers, which look free until they start and while they are down.
var handedOut sync.Map

// SpareAddress picks a port below the ephemeral range, so that no connection takes it
// while its server is down.
func SpareAddress(tb testing.TB) string {
	tb.Helper()
	for range 100 {
		address := "127.0.0.1:" + strconv.Itoa(10_000+rand.IntN(10_000))
		if _, used := handedOut.LoadOrStore(address, true); used {
			continue
		}
		if l, err := net.Listen("tcp", address); err == nil {
			l.Close()
			return address
		}
	}
	tb.Fatal("found no spare port")
	return ""
}
