package session

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
)

const mib = 1 << 20

func budgeted(budget int64) *Manager {
	return &Manager{cache: newCache(budget, func() int64 { return 0 })}
}

// work runs a call that reserves bytes for a session of its own, and keeps them for a while. It returns the call's error.
func work(ctx context.Context, m *Manager, name Name, bytes int64, takes time.Duration) <-chan error {
	done := make(chan error, 1)
	ctx, call, err := m.Begin(ctx, name.Tenant, false)
	if err != nil {
		done <- err
		return done
	}
	go func() {
		done <- call.End(m.cache.with(ctx, name, light, func(e *entry) error {
			if err := m.cache.reserve(ctx, e, bytes); err != nil {
				return err
			}
			select {
			case <-time.After(takes):
			case <-ctx.Done():
			}
			return ctx.Err()
		}))
	}()
	synctest.Wait()
	return done
}

func wantOutcomes(t *testing.T, m *Manager, want map[<-chan error]error) {
	t.Helper()
	for done, want := range want {
		if err := <-done; !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if used := m.cache.stats().UsedBytes; used != 0 {
		t.Errorf("at rest %d bytes are counted", used)
	}
}

func TestACallWaitsALittleForMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, ctx := budgeted(100*mib), t.Context()
		first := work(ctx, m, Name{ID: "first"}, 80*mib, patience*3/2)
		impatient := work(ctx, m, Name{ID: "impatient"}, 21*mib, 0)
		time.Sleep(patience)
		wantOutcomes(t, m, map[<-chan error]error{first: nil, impatient: ErrOverloaded, work(ctx, m, Name{ID: "last"}, 100*mib, 0): nil})
	})
}

func TestATenantGetsItsShareAndNoMore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, ctx := budgeted(100*mib), t.Context()
		oldest := work(ctx, m, Name{Tenant: "a", ID: "oldest"}, 45*mib, time.Minute)
		middle := work(ctx, m, Name{Tenant: "a", ID: "middle"}, 25*mib, time.Minute)
		newest := work(ctx, m, Name{Tenant: "a", ID: "newest"}, 25*mib, time.Minute)
		greedy := work(ctx, m, Name{Tenant: "b", ID: "greedy"}, 60*mib, 0)
		time.Sleep(2 * patience)
		modest := work(ctx, m, Name{Tenant: "b", ID: "modest"}, 30*mib, time.Minute)
		// There is room for this just now, but b is owed it.
		late := work(ctx, m, Name{Tenant: "a", ID: "late"}, 4*mib, 0)
		wantOutcomes(t, m, map[<-chan error]error{oldest: nil, middle: nil, newest: ErrOverloaded, greedy: ErrOverloaded, modest: nil, late: ErrOverloaded})
	})
}

func TestAStalledClientGivesItsMemoryBackOnlyIfItIsNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, stalled, closed := budgeted(100*mib), make(chan error, 1), make(chan struct{})
		defer close(closed)
		_, call, _ := m.Begin(t.Context(), "a", true)
		go func() { stalled <- call.End(call.AwaitClient(20*mib, func() error { <-closed; return nil })) }()
		check(t, <-work(t.Context(), m, Name{Tenant: "a"}, 80*mib, time.Minute))
		if len(stalled) > 0 {
			t.Error("the stream was ended for nothing")
		}
		wantOutcomes(t, m, map[<-chan error]error{stalled: ErrOverloaded, work(t.Context(), m, Name{Tenant: "a"}, 90*mib, 0): nil})
	})
}

func TestRequestsLeaveRoomToServeThem(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, admitted := budgeted(100*mib), 0
		for range 10 {
			ctx, call, _ := m.Begin(t.Context(), "a", false)
			if call.Hold(ctx, 10*mib) == nil {
				admitted++
			}
			defer call.Release()
		}
		if err := <-work(t.Context(), m, Name{Tenant: "a"}, 50*mib, 0); admitted != 5 || err != nil {
			t.Errorf("%d requests were admitted, and serving one gave %v", admitted, err)
		}
	})
}

func TestOneTenantsChurnSparesAnothersSessions(t *testing.T) {
	m := newManager(openStore(t, "memory"))
	m.cache.budget = 8 * mib
	quiet := Name{Tenant: "quiet", ID: "s"}
	createCube(t, m, quiet, 2)
	for i := 0; m.Stats().Evictions < 3; i++ {
		createCube(t, m, Name{Tenant: "busy", ID: string(rune('0' + i))}, 300)
	}
	if m.cache.entries[quiet] == nil {
		t.Error("the quiet tenant's session was dropped")
	}
}

func TestAReplyGivesWayOnlyOnceItHasHadItsTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, discarded := budgeted(100*mib), make(chan time.Time, 1)
		_, call, _ := m.Begin(t.Context(), "a", false)
		left := time.Now()
		call.Leave(90*mib, func() { discarded <- time.Now() })
		check(t, call.End(nil))
		wantOutcomes(t, m, map[<-chan error]error{work(t.Context(), m, Name{Tenant: "b"}, 40*mib, 0): nil})
		if had := (<-discarded).Sub(left); had < replyTime {
			t.Errorf("the reply was discarded after %v", had)
		}
	})
}

func TestARequestAndItsSessionMustFitTogether(t *testing.T) {
	m := budgeted(100 * mib)
	ctx, call, _ := m.Begin(t.Context(), "a", false)
	check(t, call.Hold(ctx, 40*mib))
	check(t, m.cache.with(ctx, Name{Tenant: "a"}, light, func(e *entry) error {
		check(t, m.cache.reserve(ctx, e, 50*mib))
		for _, err := range []error{m.cache.reserve(ctx, e, 61*mib), call.Hold(ctx, 51*mib)} {
			if _, ok := errors.AsType[*LimitError](err); !ok {
				t.Errorf("got %v, want a limit, since trying again cannot help", err)
			}
		}
		return nil
	}))
}

func TestAnOustedCallSendsNoMore(t *testing.T) {
	_, call, _ := budgeted(mib).Begin(t.Context(), "a", true)
	call.oust()
	if err := call.AwaitClient(0, func() error { return nil }); !errors.Is(err, ErrOverloaded) {
		t.Errorf("got %v", err)
	}
}

// watchedStore notes the longest that a read has lasted.
type watchedStore struct {
	journal.Store
	longest time.Duration
}

func (s *watchedStore) Read(ctx context.Context, key journal.Key, first, last int64, visit func(journal.Record) error) error {
	defer func(began time.Time) { s.longest = max(s.longest, time.Since(began)) }(time.Now())
	return s.Store.Read(ctx, key, first, last, visit)
}

// The clock of a bubble moves only while everything waits.
func TestARebuildWaitsForMemoryAndItsTurnOutsideTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, name, ctx := &watchedStore{Store: openStore(t, "memory")}, Name{Tenant: "a", ID: "s"}, t.Context()
		m := newManager(store)
		createCube(t, m, name, 2)
		for range 200 { // several batches
			must(m.Draw(ctx, name, &pb.DrawRequest{Count: 1}))
		}
		m = newManager(store)
		m.cpu.slots = 1
		began := time.Now()
		full := work(ctx, m, Name{Tenant: "a", ID: "other"}, m.cfg.Budget-store.Bytes(), patience/2)
		time.AfterFunc(patience, m.cpu.begin(ctx, "a").end)
		points, _, err := m.Points(ctx, name, nil, 0, 1000)
		check(t, errors.Join(err, <-full))
		if waited := time.Since(began); len(points) != 200 || waited != patience || store.longest != 0 {
			t.Errorf("got %d points after %v, and a read lasted %v", len(points), waited, store.longest)
		}
	})
}
