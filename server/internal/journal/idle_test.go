package journal

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/repel-dpp/repel/server/internal/storetest"
)

// sweepAt sweeps at some hour, and returns the sessions that have been idle for two hours.
func sweepAt(t *testing.T, s Store, hour int64, ids ...string) []Idle {
	t.Helper()
	want(t, s.Sweep(t.Context(), time.Unix(1e9+3600*hour, 0), time.Hour), nil)
	found, err := s.Idle(t.Context(), 2*time.Hour, 100)
	want(t, err, nil)
	var got []string
	for _, idle := range found {
		got = append(got, idle.ID)
	}
	slices.Sort(got)
	if !slices.Equal(got, ids) {
		t.Fatalf("at hour %d the idle sessions are %q, want %q", hour, got, ids)
	}
	return found
}

func TestEveryUseStartsTheTimeAgain(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		s, ctx := open(t, location), t.Context()
		for i, id := range []string{"appended", "listed", "locked", "read"} {
			create(t, s, Name{"lab", id}, Key(i+1))
		}
		sweepAt(t, s, 0)
		sweepAt(t, s, 1)
		want(t, s.Append(1, record(2, "x")), nil)
		want(t, s.List(ctx, "lab", "", 9, func(Summary) bool { return true }), nil)
		log, unlock, err := s.Lock(ctx, Name{"lab", "locked"})
		want(t, err, nil)
		_, err = log.Head(ctx, Name{"lab", "locked"})
		unlock()
		want(t, err, nil)
		_, err = s.Head(ctx, Name{"lab", "read"})
		want(t, err, nil)

		idle := sweepAt(t, s, 2, "listed")[0]
		want(t, s.Expire(ctx, idle, []Receipt{{"r", []byte("kept")}}, time.Now()), nil)
		want(t, s.Expire(ctx, idle, nil, time.Now()), ErrConflict)
		wantLog(t, s, idle.Key, 1, 9)
		_, err = s.Receipt(ctx, idle.Name, "r")
		want(t, err, nil)
		sweepAt(t, s, 3)
		sweepAt(t, s, 4, "appended", "locked", "read")
		want(t, s.Create(ctx, idle.Name, 9, "", []byte("x"), 4), nil) // the tenant has its place back
	})
}

func TestOutagesAndWrongClocksDoNotAgeSessions(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		s := open(t, location)
		create(t, s, name, 1)
		for _, hour := range []int64{0, 1000, 0, 1000, 0, 1000} {
			sweepAt(t, s, hour)
		}
		sweepAt(t, s, 1001, name.ID)
	})
}

func TestLastMomentUseSavesASession(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		s, ctx := open(t, location), t.Context()
		var ids []string
		for key := range Key(24) {
			ids = append(ids, fmt.Sprint(key+10))
			create(t, s, Name{"lab", ids[key]}, key+1)
		}
		sweepAt(t, s, 0)
		sweepAt(t, s, 1)
		for i, idle := range sweepAt(t, s, 2, ids...) {
			var useErr error
			var wg sync.WaitGroup
			wg.Go(func() {
				if i%2 == 0 {
					useErr = s.Append(idle.Key, record(2, "x"))
				} else {
					_, useErr = s.Head(ctx, idle.Name)
				}
			})
			if i < 4 { // the others race
				wg.Wait()
				want(t, s.Sweep(ctx, time.Time{}, 0), nil) // a new mark is not the old one
			}
			err := s.Expire(ctx, idle, nil, time.Now())
			wg.Wait()
			saved := useErr == nil && errors.Is(err, ErrConflict)
			expired := err == nil && (errors.Is(useErr, ErrConflict) || errors.Is(useErr, ErrNotFound))
			if !saved && !expired {
				t.Errorf("use %d gives %v, and the expiry %v", i, useErr, err)
			}
		}
	})
}
