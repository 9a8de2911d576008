package session

import (
	"cmp"
	lru "container/list"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

// entry is a session's place in memory, and the queue of calls on it.
type entry struct {
	name Name
	turn chan struct{} // holds a token while a call has its turn

	// These belong to the call whose turn it is.
	state *state // nil if not in memory
	wary  int    // how many more changes should expect another replica to write

	// These are guarded by the cache's mutex.
	users   int   // calls that have or await their turn
	charged int64 // counted against the budget; above usage.bytes while a call works
	usage
	place *lru.Element
}

// patience is how long a call waits for memory before it is refused.
const patience = time.Second

type waiter struct {
	bytes   int64
	charged chan struct{}
}

// usage is what sessions held when they were last at rest.
type usage struct{ sessions, points, bytes int64 }

// cache keeps sessions, requests and the memory store within one budget, by dropping the
// idle sessions that were used longest ago.
type cache struct {
	budget     int64
	storeBytes func() int64

	mu        sync.Mutex
	entries   map[Name]*entry
	recent    lru.List // all entries, the most recently used first
	charged   int64    // bytes counted for entries and by hold
	idle      int64    // the part of charged that can be dropped
	waiters   []*waiter
	total     usage
	evictions int64
}

func newCache(budget int64, storeBytes func() int64) *cache {
	return &cache{budget: budget, storeBytes: storeBytes, entries: map[Name]*entry{}}
}

// with runs f when it is this call's turn on the session.
func (c *cache) with(ctx context.Context, name Name, f func(*entry) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	e := c.join(name)
	select {
	case e.turn <- struct{}{}:
	default:
		select {
		case e.turn <- struct{}{}:
		case <-ctx.Done():
			c.leave(e, nil)
			return ctx.Err()
		}
	}
	var now usage // stays empty if f panics, which may leave the state half changed
	defer func() {
		if now.sessions == 0 {
			e.state = nil
		}
		c.leave(e, &now)
		<-e.turn
	}()
	err := f(e)
	if errors.Is(err, ErrDamaged) || errors.Is(err, ErrNewer) {
		err = fmt.Errorf("session %s: %w", name.ID, err) // for the operator's log
	}
	if s := e.state; s != nil {
		now = usage{sessions: 1, points: int64(s.sampler.Len()), bytes: s.bytes()}
	}
	return err
}

func (c *cache) join(name Name) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[name]
	if e == nil {
		e = &entry{name: name, turn: make(chan struct{}, 1)}
		e.place, c.entries[name] = c.recent.PushFront(e), e
	}
	e.users++
	if e.users == 1 {
		c.idle -= e.charged
	}
	return e
}

// leave ends a call's use of e. now is nil if the call never had its turn.
func (c *cache) leave(e *entry, now *usage) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if now != nil {
		c.settle(e, *now)
	}
	c.recent.MoveToFront(e.place)
	e.users--
	if e.users == 0 {
		c.idle += e.charged
		if e.sessions == 0 {
			c.remove(e)
		}
	}
	c.wake()
}

func (c *cache) settle(e *entry, now usage) {
	c.total.sessions += now.sessions - e.sessions
	c.total.points += now.points - e.points
	c.total.bytes += now.bytes - e.bytes
	c.charged += now.bytes - e.charged
	e.usage, e.charged = now, now.bytes
}

// remove forgets an entry that has no users.
func (c *cache) remove(e *entry) {
	c.idle -= e.charged
	c.settle(e, usage{})
	c.recent.Remove(e.place)
	delete(c.entries, e.name)
}

// reserve lets e hold bytes in all, until trim or the end of this turn.
func (c *cache) reserve(ctx context.Context, e *entry, bytes int64) error {
	if err := c.fits(bytes); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	more := max(bytes-e.charged, 0)
	if err := c.await(ctx, more); err != nil {
		return err
	}
	e.charged += more
	return nil
}

// trim returns what e has reserved beyond bytes.
func (c *cache) trim(e *entry, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.charged += bytes - e.charged
	e.charged = bytes
	c.wake()
}

func (c *cache) hold(ctx context.Context, bytes int64) error {
	if err := c.fits(bytes); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.await(ctx, bytes)
}

func (c *cache) unhold(bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.charged -= bytes
	c.wake()
}

// await charges bytes. If calls under way hold the room, it waits a little for them,
// with the mutex unlocked: most need their scratch space for microseconds.
func (c *cache) await(ctx context.Context, bytes int64) error {
	if c.charge(bytes) {
		return nil
	}
	w := &waiter{bytes: bytes, charged: make(chan struct{})}
	c.waiters = append(c.waiters, w)
	c.mu.Unlock()
	select {
	case <-w.charged:
	case <-ctx.Done():
	case <-time.After(patience):
	}
	c.mu.Lock()
	if i := slices.Index(c.waiters, w); i >= 0 {
		c.waiters = slices.Delete(c.waiters, i, i+1)
		return cmp.Or(ctx.Err(), ErrOverloaded)
	}
	return nil
}

// wake serves the waiters for whom there is room, the oldest first.
func (c *cache) wake() {
	c.waiters = slices.DeleteFunc(c.waiters, func(w *waiter) bool {
		served := c.charge(w.bytes)
		if served {
			close(w.charged)
		}
		return served
	})
}

// fits refuses what not even an empty cache could hold.
func (c *cache) fits(bytes int64) error {
	return CheckLimit("memory_budget", bytes, c.budget, "the call needs that many bytes")
}

// charge makes room for bytes, if it can. It drops nothing unless that will be enough.
func (c *cache) charge(bytes int64) bool {
	room := c.budget - c.storeBytes() - bytes
	if bytes > 0 && c.charged-c.idle > room {
		return false
	}
	for place := c.recent.Back(); place != nil && c.charged > room; {
		e := place.Value.(*entry)
		place = place.Prev() // before e leaves the list
		if e.users == 0 {
			c.remove(e)
			c.evictions++
		}
	}
	c.charged += bytes
	return true
}

// canStore keeps the memory store from taking the room that its sessions need to be read.
func (c *cache) canStore(bytes int64) error {
	if stored := c.storeBytes(); stored > 0 {
		return CheckLimit("memory_budget", stored+bytes, c.budget/4*3, "the memory store is full, so delete sessions or use a file")
	}
	return nil
}

func (c *cache) stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Stats{
		Sessions: c.total.sessions, Points: c.total.points, SessionBytes: c.total.bytes,
		UsedBytes: c.charged + c.storeBytes(), Evictions: c.evictions,
	}
}
