package journal

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"github.com/repel-dpp/repel/server/internal/storetest"
)

// Without a bound this test hangs, since its context has no deadline.
func TestSilentDatabaseFailsEveryCall(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		ctx := t.Context()
		link := storetest.NewLink(t, location)
		s := open(t, link.Location).(*postgres)
		create(t, s, name, 1)
		create(t, s, Name{"lab", "locked"}, 2)
		s.timeout = time.Second
		locked, unlock, err := s.Lock(ctx, Name{"lab", "locked"})
		want(t, err, nil)
		defer unlock()
		_, release, err := s.Lock(ctx, name) // leaves a connection ready for the next
		want(t, err, nil)
		release()

		link.Silence()
		var wg sync.WaitGroup
		for method, call := range map[string]func() error{
			"Lock":          func() error { _, _, err := s.Lock(ctx, name); return err },
			"locked Append": func() error { return locked.Append(2, record(2, "x")) },
			"Append":        func() error { return s.Append(1, record(2, "x")) },
			"queued Append": func() error { return s.Append(1, record(2, "y")) },
			"Head":          func() error { _, err := s.Head(ctx, name); return err },
			"Read":          func() error { return s.Read(ctx, 1, 1, 1, nil) },
			"Create":        func() error { return s.Create(ctx, Name{"lab", "new"}, 3, "", []byte("x"), 9) },
			"Delete":        func() error { return s.Delete(ctx, name, 1, nil, time.Now()) },
			"Receipt":       func() error { _, err := s.Receipt(ctx, name, "r"); return err },
			"List":          func() error { return s.List(ctx, "lab", "", 1, nil) },
			"Sweep":         func() error { return s.Sweep(ctx, time.Now(), 0) },
			"Idle":          func() error { _, err := s.Idle(ctx, 0, 1); return err },
			"Ping":          func() error { return s.Ping(ctx) },
			"Open":          func() error { _, err := openPostgres(ctx, link.Location, ignore, s.timeout); return err },
		} {
			wg.Go(func() {
				if err := call(); err == nil || errors.Is(err, ErrConflict) || errors.Is(err, ErrNotFound) {
					t.Errorf("%s gives %v", method, err)
				}
			})
		}
		wg.Wait()
	}, "postgres")
}

func TestWaitForAnotherReplicasLockEnds(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		holder, waiter := open(t, location), open(t, location).(*postgres)
		create(t, holder, name, 1)
		_, unlock, err := holder.Lock(t.Context(), name)
		want(t, err, nil)
		defer unlock()
		waiter.timeout = 50 * time.Millisecond
		_, _, err = waiter.Lock(t.Context(), name)
		want(t, err, context.DeadlineExceeded)
	}, "postgres")
}
