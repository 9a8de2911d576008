package session

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/repel-dpp/repel/server/internal/journal"
)

// renewal is how often a long call tells the store that its session is in use.
const renewal = 10 * time.Second

// inUse counts the calls under way on each session. One timer serves them all, since starting one for each
// call would add several percent to a round trip.
type inUse struct {
	sync.Mutex
	calls map[Name]int
	timed bool // whether a renewal is due
}

// keep shows the session as used until release. Every call reads the head of the log or appends
// to it, which the store counts as a use, so this matters only once a call has run for long.
func (m *Manager) keep(name Name) (release func()) {
	u := &m.inUse
	u.Lock()
	defer u.Unlock()
	u.calls[name]++
	if !u.timed {
		u.timed = true
		time.AfterFunc(renewal, m.renew)
	}
	return func() {
		u.Lock()
		defer u.Unlock()
		u.calls[name]--
		if u.calls[name] == 0 {
			delete(u.calls, name)
		}
	}
}

// renew tells the store of the sessions that are in use, and comes again while there are any.
func (m *Manager) renew() {
	u := &m.inUse
	u.Lock()
	names := slices.Collect(maps.Keys(u.calls))
	u.timed = len(names) > 0
	if u.timed {
		time.AfterFunc(renewal, m.renew)
	}
	u.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), renewal)
	defer cancel()
	for _, name := range names {
		_, _ = m.cfg.Store.Head(ctx, name) // the next round tries again
	}
}

// Expire deletes the sessions that no call on any replica has used for ttl, and reports each to
// deleted. The caller repeats it at every interval.
func (m *Manager) Expire(ctx context.Context, ttl, interval time.Duration, deleted func(Name)) error {
	const page = 1000
	// A sweep may come late. A longer gap is an outage, in which nobody could use a session.
	if err := m.cfg.Store.Sweep(ctx, time.Now(), 2*interval); err != nil {
		return m.storeError(ctx, err)
	}
	var failure error
	for {
		// A call may have gone on for a while after its last renewal.
		found, err := m.cfg.Store.Idle(ctx, max(ttl, ttl+renewal), page) // the sum may overflow
		if err != nil {
			return m.storeError(ctx, err)
		}
		progress := false
		for _, s := range found {
			switch err := m.expire(ctx, s); {
			case err == nil:
				progress = true
				deleted(s.Name)
			case errors.Is(err, journal.ErrConflict):
			case m.cfg.Store.Ping(ctx) != nil:
				return err
			default: // the trouble is with this session, and must not keep the rest
				failure = err
			}
		}
		if len(found) < page || !progress {
			return failure
		}
	}
}

// expire returns journal.ErrConflict if the session is in use, or has been used or deleted meanwhile.
func (m *Manager) expire(ctx context.Context, s journal.Idle) error {
	first, err := m.firstRecord(ctx, s.Key)
	if err != nil {
		return err
	}
	kept, err := receipts(first, request{})
	if err != nil {
		return err
	}
	brief, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	busy := true
	err = m.cache.with(brief, s.Name, light, func(e *entry) error {
		busy = false
		e.state = nil
		err := m.cfg.Store.Expire(ctx, s, kept, time.Now())
		if err != nil && !errors.Is(err, journal.ErrConflict) {
			return m.storeError(ctx, err)
		}
		return err
	})
	if busy && ctx.Err() == nil {
		return journal.ErrConflict
	}
	return err
}
