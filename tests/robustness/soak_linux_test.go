// The race detector would only slow the callers down: the server is another process.

//go:build !race

package robustness

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

var soak = flag.Duration("soak", 4*time.Second, "how long TestSoak runs; from a minute on it judges latency too, and other tests take their full size")

// shared is a server with the tenants 0 to 3.
type shared struct {
	*harness.Server
	tb testing.TB
}

func token(tenant int) string { return strings.Repeat(fmt.Sprint(tenant), 16) }

func serveTenants(tb testing.TB, budget string) shared {
	dir, lines := tb.TempDir(), ""
	for tenant := range 4 {
		lines += fmt.Sprintf("tenant%d %s\n", tenant, token(tenant))
	}
	if err := os.WriteFile(filepath.Join(dir, "tokens"), []byte(lines), 0o600); err != nil {
		tb.Fatal(err)
	}
	return shared{harness.Serve(tb, "--store", filepath.Join(dir, "db"), "--memory-budget", budget, "--tenants-file", filepath.Join(dir, "tokens")), tb}
}

func (s shared) dial(tenant int, cfg client.Config) *client.Client {
	cfg.Addresses, cfg.Token = []string{s.Address}, token(tenant)
	c, err := client.New(cfg)
	if err != nil {
		s.tb.Fatal(err)
	}
	s.tb.Cleanup(func() { _ = c.Close() })
	return c
}

// singlePoints draws one point after another from small sessions for a while, and returns the sorted
// times that they took, retries included.
func singlePoints(ctx context.Context, c *client.Client, span time.Duration) (times []time.Duration, err error) {
	for end := time.Now().Add(span); time.Now().Before(end); {
		created, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{Space: cube(5)}})
		for i := 0; i < 100 && err == nil && time.Now().Before(end); i++ {
			time.Sleep(10 * time.Millisecond)
			began := time.Now()
			_, err = c.Draw(ctx, &repelv1.DrawRequest{SessionId: created.GetSession().GetId(), Count: 1})
			times = append(times, time.Since(began))
		}
		if err != nil {
			return nil, err
		}
	}
	slices.Sort(times)
	return times, nil
}

func percentile(sorted []time.Duration, p int) time.Duration { return sorted[len(sorted)*p/100] }

// Three tenants do all that the API allows, as hard as they can, while a fourth asks for single points.
func TestSoak(t *testing.T) {
	const budgetMiB, callers = 256, 6
	server := serveTenants(t, fmt.Sprint(budgetMiB, "MiB"))
	light := server.dial(0, client.Config{})
	idle, err := singlePoints(t.Context(), light, *soak/20)
	if err != nil {
		t.Fatal(err)
	}

	var mu sync.Mutex
	outcomes, served := map[codes.Code]int{}, map[string]int{}
	ctx, stop := context.WithCancel(t.Context())
	var heavy sync.WaitGroup
	for tenant := 1; tenant <= 3; tenant++ {
		// A fixed window lets a stream that is not read stall the server's side.
		conn := server.dial(tenant, client.Config{RetryFor: -1, DialOptions: []grpc.DialOption{grpc.WithStaticStreamWindowSize(256 << 10), grpc.WithStaticConnWindowSize(16 << 20)}})
		for i := range callers {
			c := &mixer{Client: conn, rng: rand.New(rand.NewPCG(*seed, uint64(tenant*callers+i)))}
			heavy.Go(func() {
				for ctx.Err() == nil {
					name, err := c.call(ctx)
					code := status.Code(err)
					if code == codes.Internal || code == codes.Unknown || code == codes.DataLoss || code == codes.Unavailable {
						t.Errorf("%s: %v", name, err)
						stop()
					}
					mu.Lock()
					outcomes[code]++
					if err == nil {
						served[name]++
					}
					mu.Unlock()
				}
			})
		}
	}
	loaded, err := singlePoints(ctx, light, *soak)
	stop()
	heavy.Wait()
	if err != nil {
		t.Fatal(err)
	}

	peak, p99 := server.PeakMiB(), percentile(loaded, 99)
	t.Logf("peak memory %.0f MiB, %.2f times the budget; %.0f evictions", peak, peak/budgetMiB, server.Metric("repel_session_evictions_total"))
	t.Logf("a single point: median %v and p99 %v of %d; on the idle server %v and %v", percentile(loaded, 50), p99, len(loaded), percentile(idle, 50), percentile(idle, 99))
	t.Logf("outcomes %v; served %v", outcomes, served)
	if peak > 1.5*budgetMiB {
		t.Error("the memory went beyond 1.5 times the budget")
	}
	if *soak < time.Minute {
		return
	}
	if p99 > max(20*percentile(idle, 99), 100*time.Millisecond) {
		t.Error("the light tenant was held up")
	}
	for _, call := range calls {
		if served[call.name] == 0 || served[call.name+withOutcomes] == 0 && call.name != "Integrate" {
			t.Errorf("the run shows too little: %s never succeeded, with named outcomes or without", call.name)
		}
	}
}

func TestLargePredictionsWaitOrRetry(t *testing.T) {
	const budgetMiB = 64
	server := serveTenants(t, fmt.Sprint(budgetMiB, "MiB"))
	c := server.dial(0, client.Config{})
	if err := design(t.Context(), c, "s", 20); err != nil {
		t.Fatal(err)
	}
	request := &repelv1.PredictRequest{SessionId: "s", Locations: slices.Repeat([]*repelv1.Location{{Coordinates: make([]float64, 10)}}, 5<<20/84)}
	var callers errgroup.Group
	for range 48 {
		callers.Go(func() error { return errOf(c.Predict(t.Context(), request)) })
	}
	if err := callers.Wait(); err != nil {
		t.Fatal(err)
	}
	peak := server.PeakMiB()
	t.Logf("peak memory %.0f MiB", peak)
	if peak > 2*budgetMiB {
		t.Error("that is beyond twice the budget")
	}
}

// BenchmarkBesideHeavyDraws times a single point while another tenant runs 1, and then 32, draws of the best of 10,000.
func BenchmarkBesideHeavyDraws(b *testing.B) {
	server := serveTenants(b, "1GiB")
	light, heavy := server.dial(0, client.Config{}), server.dial(1, client.Config{})
	beside := func(draws int) float64 {
		ctx, stop := context.WithCancel(b.Context())
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		for range draws {
			settings := &repelv1.Settings{Selection: repelv1.Selection_SELECTION_MIN_ERROR, BestOf: 10_000}
			created, err := heavy.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{Space: cube(10), Settings: settings}})
			if err != nil {
				b.Fatal(err)
			}
			running.Go(func() {
				_, _ = heavy.Draw(ctx, &repelv1.DrawRequest{SessionId: created.GetSession().GetId(), Count: 1000})
			})
		}
		times, err := singlePoints(ctx, light, 5*time.Second)
		if err != nil {
			b.Fatal(err)
		}
		median := percentile(times, 50).Seconds() * 1000
		b.ReportMetric(median, fmt.Sprintf("ms-beside-%d", draws))
		return median
	}
	for b.Loop() {
		one := beside(1)
		b.ReportMetric(beside(32)/one, "ratio")
	}
}

// One draw takes most of the budget in the end, while another tenant makes one design after another. Neither retries.
func TestALongDrawLeavesRoomForAnotherTenant(t *testing.T) {
	budget, many, few := "64MiB", int32(2500), int32(400)
	if *soak >= time.Minute {
		budget, many, few = "1GiB", 13_000, 2000
	}
	server := serveTenants(t, budget)
	long, other := server.dial(0, client.Config{RetryFor: -1}), server.dial(1, client.Config{RetryFor: -1})
	done, designs := make(chan error, 1), 0
	go func() { done <- design(t.Context(), long, "long", many) }()
	for ; len(done) == 0; designs++ {
		if err := design(t.Context(), other, fmt.Sprint(designs), few); err != nil {
			t.Fatal(err)
		}
	}
	if err := <-done; err != nil {
		t.Fatal(err)
	}
	t.Logf("%d other designs; peak memory %.0f MiB", designs, server.PeakMiB())
}

// At full size so little variance is left in the end that only the inverse CDF can draw, and it just fits.
func TestAutoDrawsASaturatedDesignWithinTheBudget(t *testing.T) {
	budget, count := "16MiB", int32(300)
	if *soak >= time.Minute {
		budget, count = "1GiB", 2500
	}
	server := serveTenants(t, budget)
	c := server.dial(0, client.Config{RetryFor: -1})
	session := &repelv1.Session{Id: "s", Seed: seed, Space: cube(5), Settings: lengthscales(0.6)}
	if _, err := c.CreateSession(t.Context(), &repelv1.CreateSessionRequest{Session: session}); err != nil {
		t.Fatal(err)
	}
	reply, err := c.Draw(t.Context(), &repelv1.DrawRequest{SessionId: "s", Count: count})
	if err != nil || len(reply.GetPoints()) != int(count) {
		t.Fatalf("got %d points and %v", len(reply.GetPoints()), err)
	}
	t.Logf("the last point is by %v; peak memory %.0f MiB", reply.GetPoints()[count-1].GetEngine(), server.PeakMiB())
}
