package session

import (
	"context"
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
)

func TestLongCallsOnAnotherReplicaKeepTheirSessions(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const ttl, interval = time.Minute, 6 * time.Second
		store, ctx := openStore(t, "memory"), t.Context()
		busy, sweeper := newManager(store), newManager(store)
		var deleted []string
		sweepFor := func(span time.Duration) {
			for range span / interval {
				time.Sleep(interval)
				check(t, sweeper.Expire(ctx, ttl, interval, func(name Name) { deleted = append(deleted, name.ID) }))
			}
		}
		for id, call := range map[string]func(name Name, stall func()) error{
			"analysis": func(name Name, stall func()) error {
				return busy.Analyse(ctx, name, func(context.Context, *sampler.Sampler, *pb.Settings) error { stall(); return nil })
			},
			"update": func(name Name, stall func()) error {
				_, err := busy.Update(ctx, name, &pb.UpdateSessionRequest{}, func(present *pb.Session) (*pb.Session, error) {
					stall()
					return present, nil
				})
				return err
			},
			"stream": func(name Name, stall func()) error {
				return busy.Stream(ctx, name, &pb.StreamDrawsRequest{Draw: &pb.DrawRequest{Count: 1}}, func(Chunk) error { stall(); return nil })
			},
		} {
			name := Name{Tenant: "lab", ID: id}
			deleted = nil
			createCube(t, busy, name, 2)
			check(t, call(name, func() { sweepFor(5 * ttl) }))
			sweepFor(ttl)
			if len(deleted) > 0 {
				t.Errorf("%s: deleted during the call, or too soon after", id)
			}
			sweepFor(ttl / 2)
			_, err := busy.Get(ctx, name, nil)
			if !errors.Is(err, ErrNotFound) || !slices.Equal(deleted, []string{id}) {
				t.Errorf("%s: got %v after the deletion of %q", id, err, deleted)
			}
		}
	})
}

// stubbornStore cannot delete the session "stuck".
type stubbornStore struct{ journal.Store }

func (s stubbornStore) Expire(ctx context.Context, idle journal.Idle, receipts []journal.Receipt, now time.Time) error {
	if idle.ID == "stuck" {
		return errors.New("a bad page")
	}
	return s.Store.Expire(ctx, idle, receipts, now)
}

func TestASweepPassesOverSessionsThatAreBusyOrFail(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, ctx := newManager(stubbornStore{openStore(t, "memory")}), t.Context()
		for _, id := range []string{"a", "busy", "c", "stuck", "z"} {
			createCube(t, m, Name{ID: id}, 1)
		}
		busy := work(ctx, m, Name{ID: "busy"}, 0, 24*time.Hour)
		var deleted []string
		sweep := func() error {
			return m.Expire(ctx, time.Minute, time.Hour, func(name Name) { deleted = append(deleted, name.ID) })
		}
		check(t, sweep())
		time.Sleep(time.Hour)
		err := sweep()
		if slices.Sort(deleted); !errors.Is(err, ErrStore) || !slices.Equal(deleted, []string{"a", "c", "z"}) {
			t.Errorf("got %v after the deletion of %q", err, deleted)
		}
		check(t, <-busy)
	})
}
