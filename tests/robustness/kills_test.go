package robustness

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/internal/convert"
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
	{"sparse-mixture", sparseMixture(), nil, 60, 4},
	{"markov-chain", rankedShares(), nil, 40, 4},
	{"minimize", branches(), &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE}, 30, 5},
	{"replicates", cube(2), &repelv1.Settings{Goal: repelv1.Goal_GOAL_MAXIMIZE, Replicates: true, NoiseSd: new(0.05)}, 30, 5},
	{"learn", shares(3), &repelv1.Settings{Goal: repelv1.Goal_GOAL_LEARN}, 20, 4},
	{"trade-off", branches(), &repelv1.Settings{Outcomes: []*repelv1.Outcome{
		{Name: "a", Goal: repelv1.Goal_GOAL_MINIMIZE}, {Name: "bb", Target: new(0.5)}, {Name: "ccc", Upper: new(1.0)}, {Name: "dddd"},
	}}, 30, 5},
	{"specification", cube(3), &repelv1.Settings{Outcomes: []*repelv1.Outcome{{Name: "a", Lower: new(1.2)}, {Name: "bb", Lower: new(0.0), Upper: new(0.9)}}}, 24, 4},
}

// streamLoad keeps one session of every scenario under way until it is stopped.
type streamLoad struct {
	client      *client.Client
	answers     progress
	byScenario  []progress
	kills       atomic.Int64
	interrupted atomic.Int64 // requests that were open during a kill
	stop        atomic.Bool
}

// run finishes one session after another, with and without a seed in turn.
func (l *streamLoad) run(ctx context.Context, s scenario, own *progress, rng *rand.Rand) ([]history, error) {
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
		// Two streams compete for the session, unless its points depend on the order of the requests.
		each := (len(h.answers) + 1) / 2
		if h.hasGoal() {
			each = len(h.answers)
		}
		var streams errgroup.Group
		for part := range slices.Chunk(h.answers, each) {
			streams.Go(func() error { return l.ask(ctx, part, own, session) })
		}
		if err := streams.Wait(); err != nil {
			return nil, err
		}
		histories = append(histories, h)
	}
	return histories, nil
}

// ask fills in the answers. It never retries: that is the client's job.
func (l *streamLoad) ask(ctx context.Context, answers []answer, own *progress, session *repelv1.Session) (err error) {
	stream := l.client.NewStream(ctx)
	defer stream.Close()
	for i := range answers {
		a, before := &answers[i], l.kills.Load()
		if a.points, err = collect(stream.Draws(a.request)); err != nil {
			return fmt.Errorf("request {%v}: %w", a.request, err)
		}
		if convert.HasGoal(session.GetSettings()) {
			if err := evaluate(ctx, l.client, session, a.points); err != nil {
				return err
			}
		}
		if l.kills.Load() > before {
			l.interrupted.Add(1)
		}
		l.answers.Add(1)
		own.Add(1)
	}
	return nil
}

func (h *history) hasGoal() bool { return convert.HasGoal(h.session.GetSettings()) }

func result(p *repelv1.Point, outcome string) float64 {
	return math.Sin(float64(5+len(outcome))*p.GetCoordinates()[1]) + p.GetCoordinates()[0]
}

func results(p *repelv1.Point, outcomes []*repelv1.Outcome) map[string]float64 {
	all := map[string]float64{}
	for _, o := range outcomes {
		all[o.GetName()] = result(p, o.GetName())
	}
	return all
}

// evaluate reports named outcomes in two calls, so that a kill may come between them.
func evaluate(ctx context.Context, c *client.Client, session *repelv1.Session, points []*repelv1.Point) error {
	parts := [][]*repelv1.Outcome{nil}
	if outcomes := session.GetSettings().GetOutcomes(); len(outcomes) > 0 {
		parts = [][]*repelv1.Outcome{outcomes[:1], outcomes[1:]}
	}
	for _, part := range parts {
		report := &repelv1.ReportValuesRequest{SessionId: session.GetId()}
		for _, p := range points {
			if report.PointIds = append(report.PointIds, p.GetId()); part == nil {
				report.Values = append(report.Values, result(p, ""))
			} else {
				report.Results = append(report.Results, &repelv1.Results{Values: results(p, part)})
			}
		}
		if _, err := c.ReportValues(ctx, report); err != nil {
			return err
		}
	}
	return nil
}

// complete adds what the killed server says now, and what an undisturbed one draws.
func (h *history) complete(ctx context.Context, killed, undisturbed *client.Client) (err error) {
	id := h.session.GetId()
	if h.stored, err = collect(killed.Points(ctx, id)); err != nil {
		return err
	}
	for _, p := range h.stored {
		want := results(p, h.session.GetSettings().GetOutcomes())
		if !maps.Equal(p.GetResults(), want) || h.hasGoal() && len(want) == 0 && p.GetValue() != result(p, "") {
			return fmt.Errorf("the result of {%v} is lost", p)
		}
		p.Value, p.Results, p.ReportTime = nil, nil, nil // which it did not have when it was drawn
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
	requests := []*repelv1.DrawRequest{whole}
	if h.hasGoal() {
		requests = nil
		for _, a := range h.answers {
			requests = append(requests, a.request)
		}
	}
	for _, request := range requests {
		drawn, err := undisturbed.Draw(ctx, request)
		if err == nil {
			err = evaluate(ctx, undisturbed, h.session, drawn.GetPoints())
		}
		if err != nil {
			return err
		}
		h.uninterrupted = append(h.uninterrupted, drawn.GetPoints()...)
	}
	_, err = undisturbed.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: id})
	return err
}

// serveFormat1 starts a server on a copy of a store that the first release wrote.
func serveFormat1(t *testing.T) *harness.Server {
	path := filepath.Join(t.TempDir(), "repel.db")
	stored, err := os.ReadFile("../../server/testdata/format1.db")
	if err == nil {
		err = os.WriteFile(path, stored, 0o600)
	}
	if err != nil {
		t.Fatal(err)
	}
	return harness.Serve(t, "--store", path)
}

// checkOldSessions checks that the killed server has all the points that one has which was left alone on the same store.
func checkOldSessions(t *testing.T, killed *client.Client) {
	undisturbed, points := harness.Dial(t, serveFormat1(t)), 0
	for s, err := range undisturbed.Sessions(t.Context()) {
		want, wantErr := collect(undisturbed.Points(t.Context(), s.GetId()))
		got, gotErr := collect(killed.Points(t.Context(), s.GetId()))
		if err := cmp.Or(err, wantErr, gotErr); err != nil || !slices.EqualFunc(got, want, func(p, q *repelv1.Point) bool { return proto.Equal(p, q) }) {
			t.Errorf("the session %s of format 1 has changed: %v", s.GetId(), err)
		}
		points += len(want)
	}
	if points == 0 {
		t.Error("the store of format 1 shows no points")
	}
}

func TestKills(t *testing.T) {
	server := serveFormat1(t)
	load := &streamLoad{client: harness.Dial(t, server), byScenario: make([]progress, len(scenarios)+1)}
	histories := make([][]history, len(scenarios))
	workers, ctx := errgroup.WithContext(bounded(t, *kills))
	for i, s := range scenarios {
		workers.Go(func() (err error) {
			histories[i], err = load.run(ctx, s, &load.byScenario[i], rand.New(rand.NewPCG(*seed, uint64(i+1))))
			return err
		})
	}
	changed := 0
	workers.Go(func() error {
		for ; changed < 2 || !load.stop.Load(); changed++ {
			if err := changing(ctx, load.client, changed, func() { load.byScenario[len(scenarios)].Add(1) }); err != nil {
				return err
			}
		}
		return nil
	})

	rng := rand.New(rand.NewPCG(*seed, 0))
	for i := range *kills {
		// Every fifth kill does not wait for the load, so it may hit the recovery from the last.
		if i%5 != 4 && !load.answers.await(ctx, 1) {
			break
		}
		// Now and then every scenario gets an answer, or one that is slow to rebuild might never get any.
		if i%20 == 19 {
			for j := range load.byScenario {
				load.byScenario[j].await(ctx, 1)
			}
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

	checkOldSessions(t, load.client)
	undisturbed := harness.Dial(t, harness.Serve(t, "--store", "memory"))
	checkChanging(t, load.client, undisturbed, changed)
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
	t.Logf("%d kills interrupted %d of %d requests; %d points in %d sessions, of which %d switched engine; %d more sessions changed their space",
		load.kills.Load(), load.interrupted.Load(), load.answers.Load(), points, sessions, switched, changed)
	if load.interrupted.Load() == 0 || switched == 0 {
		t.Error("the run shows too little: it needs an interrupted request and a switch of engine")
	}
}
