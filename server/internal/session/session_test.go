package session

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func openStore(t testing.TB, location string) journal.Store {
	store, err := journal.Open(t.Context(), location, func(int, time.Duration) {})
	check(t, err)
	t.Cleanup(func() { store.Close() })
	return store
}

func newManager(store journal.Store) *Manager {
	return NewManager(Config{
		Store: store, Budget: 1 << 30, Threads: 1,
		MaxPoints: 10_000, MaxFiniteRankPoints: 10_000, MaxRank: 100, MaxSessions: 100, MaxReplyBytes: 4 << 20,
		Stepped: func(sampler.Step) {}, Drawn: func([]sampler.Point) {},
	})
}

func cube(dim int) *pb.Space {
	sp := &pb.Space{}
	for i := range dim {
		sp.Parameters = append(sp.Parameters, &pb.Parameter{Name: fmt.Sprint("x", i), Domain: &pb.Parameter_Real{Real: &pb.RealRange{Upper: 1}}})
	}
	return sp
}

func createCube(t testing.TB, m *Manager, name Name, dim int) {
	_, err := m.Create(t.Context(), name.Tenant, &pb.CreateSessionRequest{Session: &pb.Session{Id: name.ID, Seed: new(uint64(0)), Space: cube(dim)}})
	check(t, err)
}

func report(value float64) *pb.ReportValuesRequest {
	return &pb.ReportValuesRequest{PointIds: []int64{1}, Values: []float64{value}}
}

func TestDamageIsNoticedAndCanBeDeleted(t *testing.T) {
	for title, statement := range map[string]string{
		"changed":   `UPDATE repel_records SET data = CAST(substr(data, 1, 20) || 'x' || substr(data, 22) AS BLOB) WHERE seq = 2`,
		"missing":   `DELETE FROM repel_records WHERE seq = 2`,
		"misplaced": `UPDATE repel_records SET data = (SELECT data FROM repel_records WHERE seq = 3) WHERE seq = 4`,
		"headless":  `UPDATE repel_records SET data = x'00' WHERE seq = 1`,
		"empty":     `DELETE FROM repel_records`,
	} {
		t.Run(title, func(t *testing.T) {
			path, name, ctx := storetest.New(t, "sqlite"), Name{Tenant: "lab", ID: "s"}, t.Context()
			store := openStore(t, path)
			m := newManager(store)
			createCube(t, m, name, 2)
			_, err := m.Draw(ctx, name, &pb.DrawRequest{Count: 3})
			check(t, err)
			check(t, m.Report(ctx, name, report(1)))
			check(t, m.Report(ctx, name, report(2)))
			db, err := sql.Open("sqlite", path)
			check(t, err)
			_, err = db.ExecContext(ctx, statement)
			check(t, errors.Join(err, db.Close()))

			m = newManager(store)
			for range 2 { // the second call finds what the first could replay
				if _, err := m.Draw(ctx, name, &pb.DrawRequest{Count: 1}); !errors.Is(err, ErrDamaged) {
					t.Errorf("got %v, want damage", err)
				}
			}
			listed := ""
			check(t, m.List(ctx, "lab", "", 9, func(s *pb.Session) bool { listed += s.GetId(); return true }))
			if listed != "s" {
				t.Errorf("the list is %q", listed)
			}
			check(t, m.Delete(ctx, name, &pb.DeleteSessionRequest{RequestId: "r"}))
			createCube(t, m, name, 2)
		})
	}
}

func TestStreamDoesNotCrossIntoASuccessor(t *testing.T) {
	m, name := newManager(openStore(t, "memory")), Name{Tenant: "lab", ID: "s"}
	createCube(t, m, name, 2)
	err := m.Stream(t.Context(), name, &pb.StreamDrawsRequest{Draw: &pb.DrawRequest{Count: 100}}, func(Chunk) error {
		check(t, m.Delete(t.Context(), name, &pb.DeleteSessionRequest{}))
		createCube(t, m, name, 2)
		return nil
	})
	if !errors.Is(err, ErrNotFound) {
		t.Errorf("got %v, want the session to be gone", err)
	}
}

// A replica that must rebuild after each conflict still gets its changes in, beside one
// that never pauses.
func TestSlowReplicaIsNotStarved(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		fast, slow, name := newManager(openStore(t, location)), newManager(openStore(t, location)), Name{Tenant: "lab", ID: "s"}
		slow.cfg.Stepped = func(sampler.Step) { time.Sleep(30 * time.Millisecond) }
		createCube(t, fast, name, 2)
		_, err := fast.Draw(t.Context(), name, &pb.DrawRequest{Count: 1})
		check(t, err)

		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		var wg sync.WaitGroup
		defer wg.Wait()
		defer stop()
		wg.Go(func() {
			for ctx.Err() == nil {
				if err := fast.Report(ctx, name, report(0)); err != nil && ctx.Err() == nil {
					t.Error(err)
				}
			}
		})
		for range 10 {
			_, err := slow.Draw(ctx, name, &pb.DrawRequest{Count: 1})
			check(t, err)
		}
		if conflicts := slow.Stats().Conflicts; conflicts > 1 {
			t.Errorf("the slow replica lost %d races", conflicts)
		}
	}, "postgres")
}

func TestAReportDoesNotWaitBehindQueuedDraws(t *testing.T) {
	const workers = 8
	m, name, ctx := newManager(openStore(t, "memory")), Name{Tenant: "lab", ID: "s"}, t.Context()
	createCube(t, m, name, 2)
	must(m.Draw(ctx, name, &pb.DrawRequest{Count: 1}))
	synctest.Test(t, func(t *testing.T) {
		m := newManager(m.cfg.Store) // whose channels belong to the bubble
		proceed := make(chan struct{})
		m.cfg.Stepped = func(sampler.Step) { <-proceed }
		for range workers {
			go func() { must(m.Draw(t.Context(), name, &pb.DrawRequest{Count: 1})) }()
		}
		synctest.Wait()
		var reported atomic.Bool
		go func() { reported.Store(m.Report(t.Context(), name, report(1)) == nil) }()
		synctest.Wait()
		proceed <- struct{}{}
		synctest.Wait()
		if !reported.Load() {
			t.Error("the report waits for more than the draw under way")
		}
		close(proceed)
		synctest.Wait()
	})
}
