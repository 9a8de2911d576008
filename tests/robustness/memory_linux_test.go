// The race detector would only slow the callers down: the server is another process.

//go:build !race

package robustness

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// design opens a session in 10 dimensions and draws its first points.
func design(ctx context.Context, c *client.Client, id string, count int32) error {
	session := &repelv1.Session{Id: id, Space: cube(10), Settings: lengthscales(0.6), Seed: seed}
	if _, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session}); err != nil {
		return err
	}
	return extend(ctx, c, id, 0, count)
}

// extend draws count points from a session that must already hold exactly held.
func extend(ctx context.Context, c *client.Client, id string, held, count int32) error {
	reply, err := c.Draw(ctx, &repelv1.DrawRequest{SessionId: id, Count: count})
	if err != nil {
		return fmt.Errorf("session %s: %w", id, err)
	}
	if points := reply.GetPoints(); len(points) != int(count) || points[0].GetId() != int64(held)+1 {
		return fmt.Errorf("session %s: did not get the %d points that follow the first %d", id, count, held)
	}
	return nil
}

// fill returns a server under the given budget that has drawn 100 points in each session,
// and then gone back to each for one more.
func fill(tb testing.TB, budget string, sessions int) *harness.Server {
	tb.Helper()
	server := harness.Serve(tb, "--store", filepath.Join(tb.TempDir(), "repel.db"), "--memory-budget", budget)
	c := harness.Dial(tb, server)
	for _, pass := range []func(context.Context, string) error{
		func(ctx context.Context, id string) error { return design(ctx, c, id, 100) },
		func(ctx context.Context, id string) error { return extend(ctx, c, id, 100, 1) },
	} {
		callers, ctx := errgroup.WithContext(tb.Context())
		callers.SetLimit(8)
		for i := range sessions {
			callers.Go(func() error { return pass(ctx, fmt.Sprint(i)) })
		}
		if err := callers.Wait(); err != nil {
			tb.Fatal(err)
		}
	}
	return server
}

func TestSessionsOutgrowTheBudget(t *testing.T) {
	server := fill(t, "16MiB", 400)
	if server.Metric("repel_session_evictions_total") == 0 {
		t.Error("no session was dropped from memory")
	}
	if used, budget := server.Metric("repel_memory_used_bytes"), server.Metric("repel_memory_budget_bytes"); used > budget {
		t.Errorf("%.0f bytes are in use under a budget of %.0f", used, budget)
	}
}

func BenchmarkTenThousandSessionsIn256MiB(b *testing.B) {
	for b.Loop() {
		server := fill(b, "256MiB", 10_000)
		b.ReportMetric(server.PeakMiB(), "peak-MiB")
		b.ReportMetric(server.Metric("repel_cached_sessions"), "sessions-in-memory")
		b.ReportMetric(server.Metric("repel_session_evictions_total"), "evictions")
		server.Kill()
	}
}

// thousandPoints returns the peak memory of a server that draws 1,000 points under the
// budget that it would take in a container of 100 MiB.
func thousandPoints(tb testing.TB) float64 {
	tb.Helper()
	server := harness.Serve(tb, "--store", filepath.Join(tb.TempDir(), "repel.db"), "--memory-budget", "50MiB")
	defer server.Kill()
	if err := design(tb.Context(), harness.Dial(tb, server), "design", 1000); err != nil {
		tb.Fatal(err)
	}
	return server.PeakMiB()
}

func TestThousandPointsFitIn100MiB(t *testing.T) {
	if peak := thousandPoints(t); peak > 100 {
		t.Errorf("the server's resident memory reached %.0f MiB", peak)
	}
}

func BenchmarkThousandPoints(b *testing.B) {
	for b.Loop() {
		b.ReportMetric(thousandPoints(b), "peak-MiB")
	}
}
