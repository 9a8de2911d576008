package robustness

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// A scenario is a kind of session. Each has state of its own that a restart must rebuild.
type scenario struct {
	name     string
	space    *repelv1.Space
	settings *repelv1.Settings
	size     int32 // points in a finished session
	largest  int32 // points in one request, at most
}

var scenarios = []scenario{
	{"single-points", cube(6), lengthscales(0.5), 100, 1},
	{"long-requests", cube(10), lengthscales(0.6), 800, 400},
	{"default-lengthscale", cube(3), nil, 140, 6},
	{"saturating", cube(2), lengthscales(0.5, 0.6), 80, 4},
	{"max-variance", cube(4), &repelv1.Settings{
		Kernel:    &repelv1.Kernel{Family: repelv1.KernelFamily_KERNEL_FAMILY_MATERN52},
		Selection: repelv1.Selection_SELECTION_MAX_VARIANCE,
	}, 60, 3},
	{"finite-rank", cube(2), &repelv1.Settings{
		Kernel: &repelv1.Kernel{Family: repelv1.KernelFamily_KERNEL_FAMILY_POLYNOMIAL, Degree: 3},
		Noise:  0.01,
	}, 200, 10},
	{"typed", &repelv1.Space{
		Parameters: []*repelv1.Parameter{
			{Name: "rate", Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: 1e-5, Upper: 0.1, Log: true}}},
			{Name: "share", Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: -2.71828, Upper: 0.31415}}},
			{Name: "depth", Domain: &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: 1, Upper: 10}}},
			{Name: "unit", Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: []string{"relu", "tanh"}}}},
		},
		Constraints: []*repelv1.Constraint{{Coefficients: map[string]float64{"share": 1, "depth": 1}, Upper: 7}},
	}, nil, 100, 5},
}

// streamLoad keeps one session of every scenario under way until it is stopped.
type streamLoad struct {
	client      *client.Client
	answers     progress
	kills       atomic.Int64
	interrupted atomic.Int64 // requests that were open during a kill
	stop        atomic.Bool
}

// run finishes one session after another, with and without a seed in turn.
func (l *streamLoad) run(ctx context.Context, s scenario, rng *rand.Rand) ([]history, error) {
	var histories []history
	for i := 0; i < 2 || !l.stop.Load(); i++ {
		session := &repelv1.Session{Id: fmt.Sprint(s.name, "-", i), Space: s.space, Settings: s.settings}
		if i%2 == 1 {
			session.Seed = new(rng.Uint64())
		}
		created, err := l.client.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session})
		if err != nil {
			return nil, fmt.Errorf("creating %s: %w", session.GetId(), err)
		}
		h := history{session: created.GetSession()}
		for left := s.size; left > 0; {
			count := min(1+rng.Int32N(s.largest), left)
			h.answers = append(h.answers, answer{request: &repelv1.DrawRequest{
				SessionId: session.GetId(), Count: count, RequestId: fmt.Sprint("draw-", len(h.answers)),
			}})
			left -= count
		}
		// Two streams compete for the session.
		var streams errgroup.Group
		for half := range slices.Chunk(h.answers, (len(h.answers)+1)/2) {
			streams.Go(func() error { return l.ask(ctx, half) })
		}
		if err := streams.Wait(); err != nil {
			return nil, err
		}
		histories = append(histories, h)
	}
	return histories, nil
}

// ask fills in the answers. It never retries: that is the client's job.
func (l *streamLoad) ask(ctx context.Context, answers []answer) (err error) {
	stream := l.client.NewStream(ctx)
	defer stream.Close()
	for i := range answers {
		a, before := &answers[i], l.kills.Load()
		if a.points, err = collect(stream.Draws(a.request)); err != nil {
			return fmt.Errorf("request {%v}: %w", a.request, err)
		}
		if l.kills.Load() > before {
			l.interrupted.Add(1)
		}
		l.answers.Add(1)
	}
	return nil
}

// complete adds what the killed server says now, and what an undisturbed one draws.
func (h *history) complete(ctx context.Context, killed, undisturbed *client.Client) (err error) {
	id := h.session.GetId()
	if h.stored, err = collect(killed.Points(ctx, id)); err != nil {
		return err
	}
	stream := killed.NewStream(ctx)
	defer stream.Close()
	whole := &repelv1.DrawRequest{SessionId: id}
	for i, a := range h.answers {
		whole.Count += a.request.GetCount()
		if h.answers[i].repeated, err = collect(stream.Draws(a.request)); err != nil {
			return err
		}
	}
	if _, err := undisturbed.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: h.session}); err != nil {
		return err
	}
	drawn, err := undisturbed.Draw(ctx, whole)
	if err != nil {
		return err
	}
	h.uninterrupted = drawn.GetPoints()
	_, err = undisturbed.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: id})
	return err
}

func TestKills(t *testing.T) {
	server := harness.Serve(t, "--store", filepath.Join(t.TempDir(), "repel.db"))
	load := &streamLoad{client: harness.Dial(t, server)}
	histories := make([][]history, len(scenarios))
	workers, ctx := errgroup.WithContext(bounded(t, *kills))
	for i, s := range scenarios {
		workers.Go(func() (err error) {
			histories[i], err = load.run(ctx, s, rand.New(rand.NewPCG(*seed, uint64(i+1))))
			return err
		})
	}

	rng := rand.New(rand.NewPCG(*seed, 0))
	for i := range *kills {
		// Every fifth kill does not wait for the load, so it may hit the recovery from the last.
		if i%5 != 4 && !load.answers.await(ctx, 1) {
			break
		}
		time.Sleep(time.Duration(rng.Int64N(int64(200 * time.Millisecond))))
		load.kills.Add(1)
		server.Kill()
		server.Start()
	}
	load.stop.Store(true)
	if err := workers.Wait(); err != nil {
		t.Fatal(err)
	}
	server.Kill() // so that what follows comes from the store alone
	server.Start()

	undisturbed := harness.Dial(t, harness.Serve(t, "--store", "memory"))
	var sessions, points, switched int
	for _, h := range slices.Concat(histories...) {
		if err := h.complete(t.Context(), load.client, undisturbed); err != nil {
			t.Fatalf("%s: %v", h.session.GetId(), err)
		}
		for name, check := range guarantees {
			if err := check(h); err != nil {
				t.Errorf("%s, seed %d: %s: %v", h.session.GetId(), h.session.GetSeed(), name, err)
			}
		}
		sessions, points = sessions+1, points+len(h.stored)
		if slices.ContainsFunc(h.stored, func(p *repelv1.Point) bool { return p.GetEngine() != h.stored[0].GetEngine() }) {
			switched++
		}
	}
	t.Logf("%d kills interrupted %d of %d requests; %d points in %d sessions, of which %d switched engine",
		load.kills.Load(), load.interrupted.Load(), load.answers.Load(), points, sessions, switched)
	if load.interrupted.Load() == 0 || switched == 0 {
		t.Error("the run shows too little: it needs an interrupted request and a switch of engine")
	}
}
