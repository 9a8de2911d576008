package robustness

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"golang.org/x/sync/errgroup"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// All clients work on the same few sessions, and move on to new ones together, which
// keeps a list of points within one page.
const sessionsPerRound, callsPerRound = 3, 600

func sharedSession(n int) *repelv1.Session {
	return &repelv1.Session{Id: fmt.Sprint("shared-", n), Space: cube(6), Seed: new(uint64(n))}
}

// keepsPoints marks the sessions without removals. Their ids show the order of all
// that affects a draw, so they can be replayed.
func keepsPoints(n int) bool { return n%sessionsPerRound == 0 }

// mixedLoad records every call, by the number of its session.
type mixedLoad struct {
	began   time.Time
	answers progress
	stop    atomic.Bool

	mu    sync.Mutex
	calls map[int][]porcupine.Operation
}

func (l *mixedLoad) run(ctx context.Context, clientID int, c *client.Client) error {
	rng := rand.New(rand.NewPCG(*seed, uint64(clientID+1)))
	stream := c.NewStream(ctx)
	defer stream.Close()
	callers := make(map[int]*caller)
	for !l.stop.Load() {
		n := int(l.answers.Load()/callsPerRound)*sessionsPerRound + rng.IntN(sessionsPerRound)
		if callers[n] == nil {
			// The clients race to create the session under one request id.
			session := sharedSession(n)
			if _, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session, RequestId: "create"}); err != nil {
				return fmt.Errorf("client %d creating %s: %w", clientID, session.GetId(), err)
			}
			callers[n] = &caller{client: c, stream: stream, rng: rng, session: session.GetId(), removes: !keepsPoints(n)}
		}
		if err := l.record(ctx, n, clientID, callers[n].random()); err != nil {
			return fmt.Errorf("client %d on session %d: %w", clientID, n, err)
		}
	}
	return nil
}

func (l *mixedLoad) record(ctx context.Context, n, clientID int, do call) error {
	from := time.Since(l.began)
	e, err := do(ctx)
	if err != nil {
		return err
	}
	op := porcupine.Operation{ClientId: clientID, Call: int64(from), Return: int64(time.Since(l.began)), Output: e}
	l.answers.Add(1)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls[n] = append(l.calls[n], op)
	return nil
}

type call func(context.Context) (event, error)

// A caller makes one client's calls on one session. It never retries: that is the client's job.
type caller struct {
	client  *client.Client
	stream  *client.Stream
	rng     *rand.Rand
	session string
	removes bool
	lastID  int64
}

func (c *caller) random() call {
	calls := []call{c.draw, c.next, c.add, c.report, c.list, c.count}
	if c.removes {
		calls = append(calls, c.remove, c.remove)
	}
	return calls[c.rng.IntN(len(calls))]
}

// recentID picks a point that other clients are likely to pick too. It may not exist yet.
func (c *caller) recentID() int64 { return max(1, c.lastID+2-c.rng.Int64N(8)) }

func (c *caller) drew(points ...*repelv1.Point) event {
	var e extended
	for _, p := range points {
		e.ids, e.places, c.lastID = append(e.ids, p.GetId()), append(e.places, place(p)), p.GetId()
	}
	return e
}

func (c *caller) draw(ctx context.Context) (event, error) {
	count := 1 + c.rng.IntN(3)
	reply, err := c.client.Draw(ctx, &repelv1.DrawRequest{SessionId: c.session, Count: int32(count)})
	if err == nil && len(reply.GetPoints()) != count {
		err = fmt.Errorf("got %d points of %d", len(reply.GetPoints()), count)
	}
	return c.drew(reply.GetPoints()...), err
}

func (c *caller) next(context.Context) (event, error) {
	p, err := c.stream.Next(c.session)
	return c.drew(p), err
}

func (c *caller) add(ctx context.Context) (event, error) {
	p := new(repelv1.Point)
	for range 6 {
		p.Coordinates = append(p.Coordinates, c.rng.Float64())
	}
	reply, err := c.client.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: c.session, Points: []*repelv1.Point{p}})
	return extended{reply.GetPointIds(), []string{place(p)}}, err
}

func (c *caller) remove(ctx context.Context) (event, error) {
	id := c.recentID()
	_, err := c.client.RemovePoints(ctx, &repelv1.RemovePointsRequest{SessionId: c.session, PointIds: []int64{id}})
	return removed{id, err == nil}, unlessNotFound(err)
}

func (c *caller) report(ctx context.Context) (event, error) {
	id, value := c.recentID(), 1+c.rng.Float64()
	_, err := c.client.ReportValues(ctx, &repelv1.ReportValuesRequest{SessionId: c.session, PointIds: []int64{id}, Values: []float64{value}})
	return reported{id, value, err == nil}, unlessNotFound(err)
}

func (c *caller) list(ctx context.Context) (event, error) {
	page, err := c.client.ListPoints(ctx, &repelv1.ListPointsRequest{SessionId: c.session})
	e := make(listed)
	for _, p := range page.GetPoints() {
		e[p.GetId()] = entry{place(p), p.GetValue()}
	}
	return e, err
}

func (c *caller) count(ctx context.Context) (event, error) {
	reply, err := c.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: c.session})
	return counted(reply.GetSession().GetPointCount()), err
}

func unlessNotFound(err error) error {
	if e, ok := errors.AsType[*client.Error](err); ok && e.Reason == repelv1.ErrorReason_ERROR_REASON_POINT_NOT_FOUND {
		return nil
	}
	return err
}

// replay makes the draws and additions of a session again on one server. The model
// cannot tell whether a replica drew from stale statistics, and this can.
func replay(ctx context.Context, n int, replicas, undisturbed *client.Client) error {
	session := sharedSession(n)
	points, err := collect(replicas.Points(ctx, session.GetId()))
	if err != nil {
		return err
	}
	if _, err := undisturbed.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session}); err != nil {
		return err
	}
	for _, p := range points {
		if p.GetEngine() == repelv1.Engine_ENGINE_UNSPECIFIED {
			added := []*repelv1.Point{{Coordinates: p.GetCoordinates()}}
			_, err = undisturbed.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: session.GetId(), Points: added})
		} else {
			_, err = undisturbed.Draw(ctx, &repelv1.DrawRequest{SessionId: session.GetId(), Count: 1})
		}
		if err != nil {
			return err
		}
	}
	want, err := collect(undisturbed.Points(ctx, session.GetId()))
	if err != nil {
		return err
	}
	return sameDesign(points, want)
}

func TestReplicas(t *testing.T) {
	db := harness.StartPostgres(t)
	var replicas []*harness.Server
	for range 3 {
		replicas = append(replicas, harness.Serve(t, "--store", db.URL))
	}
	// Clients that know all replicas agree on one per session. The others make
	// replicas compete for it.
	a, b, c := replicas[0], replicas[1], replicas[2]
	known := [][]*harness.Server{replicas, replicas, {a, b}, {b, c}, {c, a}, {a}, {b}, {c}}
	load := &mixedLoad{began: time.Now(), calls: make(map[int][]porcupine.Operation)}
	clients, ctx := errgroup.WithContext(bounded(t, *faults))
	for i, some := range known {
		conn := harness.Dial(t, some...)
		clients.Go(func() error { return load.run(ctx, i, conn) })
	}

	rng := rand.New(rand.NewPCG(*seed, 0))
	var killed, restarted int
	for i := 0; load.answers.await(ctx, 200+rng.Int64N(200)) && i < *faults; i++ {
		if i%3 == 1 {
			db.Restart()
			restarted++
			continue
		}
		victim := replicas[rng.IntN(len(replicas))]
		victim.Kill()
		load.answers.await(ctx, 50) // the other two carry on meanwhile
		victim.Start()
		killed++
	}
	load.stop.Store(true)
	if err := clients.Wait(); err != nil {
		t.Fatal(err)
	}

	all, undisturbed := harness.Dial(t, replicas...), harness.Dial(t, harness.Serve(t, "--store", "memory"))
	for n := range load.calls {
		// A last list shows a change that was lost after the clients last looked.
		last := &caller{client: all, session: sharedSession(n).GetId()}
		if err := load.record(t.Context(), n, 0, last.list); err != nil {
			t.Fatal(err)
		}
		if result, info := porcupine.CheckOperationsVerbose(sessionModel, load.calls[n], time.Minute); result != porcupine.Ok {
			picture := t.ArtifactDir() + "/" + last.session + ".html"
			t.Errorf("%s: linearizability is %s: run with -artifacts to keep %s", last.session, result, picture)
			if err := porcupine.VisualizePath(sessionModel, info, picture); err != nil {
				t.Error(err)
			}
		}
		if keepsPoints(n) {
			if err := replay(t.Context(), n, all, undisturbed); err != nil {
				t.Errorf("%s: %v", last.session, err)
			}
		}
	}
	t.Logf("%d calls by %d clients on %d sessions; replicas killed: %d; PostgreSQL crashed: %d",
		load.answers.Load(), len(known), len(load.calls), killed, restarted)
	const conflicts = "repel_store_conflicts_total"
	if a.Metric(conflicts)+b.Metric(conflicts)+c.Metric(conflicts) == 0 {
		t.Error("the run shows too little: no replicas competed for a session")
	}
}
