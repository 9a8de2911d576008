package session

import (
	lru "container/list"
	"context"
	"errors"
	"fmt"
	"sync"
)

// entry is a session's place in memory, and the queue of calls on it.
type entry struct {
	name    Name
	account *account
	turn    chan struct{} // holds a token while a call has its turn
	line    chan struct{} // holds one while a call that computes has its turn, or is the next such to get it

	// These belong to the call whose turn it is.
	state *state // nil if not in memory
	wary  int    // how many more changes should expect another replica to write

	// These are guarded by the cache's mutex.
	users   int   // calls that have or await their turn
	charged int64 // counted against the budget; above usage.bytes while a call works
	usage
	place *lru.Element
}

// usage is what sessions held when they were last at rest.
type usage struct{ sessions, points, bytes int64 }

// cache keeps sessions, requests and the memory store within one budget, by dropping the
// idle sessions that were used longest ago. This file has the sessions, and budget.go the rest.
type cache struct {
	budget     int64
	storeBytes func() int64

	mu           sync.Mutex
	entries      map[Name]*entry
	recent       lru.List            // all entries, the most recently used first
	accounts     map[string]*account // by tenant
	active, idle int64               // the sums of those of the accounts
	waiters      []*claim
	total        usage
	evictions    int64
}

func newCache(budget int64, storeBytes func() int64) *cache {
	return &cache{budget: budget, storeBytes: storeBytes, entries: map[Name]*entry{}, accounts: map[string]*account{}}
}

// A weight says how long a call keeps its turn.
type weight bool

const (
	light weight = false // it only stores or lists
	heavy weight = true  // it computes
)

// with runs f when it is this call's turn on the session. Heavy calls queue for the turn one at a
// time, so a light one waits for the call under way, and not for all the draws of a hundred workers.
func (c *cache) with(ctx context.Context, name Name, w weight, f func(*entry) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	e := c.join(name)
	if w == heavy {
		if !take(ctx, e.line) {
			c.leave(e, nil, nil)
			return ctx.Err()
		}
		defer func() { <-e.line }()
	}
	if !take(ctx, e.turn) {
		c.leave(e, nil, nil)
		return ctx.Err()
	}
	call := CallOf(ctx)
	c.enter(call, e)
	var now usage // stays empty if f panics, which may leave the state half changed
	defer func() {
		c.leave(e, call, &now)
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

// take waits to put a token in a channel, and reports whether it could before ctx ended.
func take(ctx context.Context, tokens chan<- struct{}) bool {
	select {
	case tokens <- struct{}{}:
		return true
	default:
	}
	select {
	case tokens <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (c *cache) join(name Name) *entry {
	c.mu.Lock()
	defer c.mu.Unlock()
	e := c.entries[name]
	if e == nil {
		e = &entry{name: name, account: c.account(name.Tenant), turn: make(chan struct{}, 1), line: make(chan struct{}, 1)}
		e.place, c.entries[name] = c.recent.PushFront(e), e
	}
	e.users++
	if e.users == 1 {
		c.setIdle(e, -e.charged)
	}
	return e
}

// setIdle moves bytes of e's tenant from in use to idle, or back if they are negative.
func (c *cache) setIdle(e *entry, bytes int64) {
	c.add(e.account, -bytes)
	c.idle += bytes
	e.account.idle += bytes
}

func (c *cache) enter(call *Call, e *entry) {
	if call != nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		call.entry = e
	}
}

// leave ends a call's use of e. now is nil if the call never had its turn.
func (c *cache) leave(e *entry, call *Call, now *usage) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if call != nil {
		call.entry = nil
		if call.isOusted() && e.users > 1 { // the calls behind it would keep the session from being dropped
			*now = usage{}
		}
	}
	if now != nil {
		if now.sessions == 0 {
			e.state = nil
		}
		c.settle(e, *now)
	}
	c.recent.MoveToFront(e.place)
	e.users--
	if e.users == 0 {
		c.setIdle(e, e.charged)
		if e.sessions == 0 {
			c.remove(e)
		}
	}
	c.evict() // it may have grown by more than it had reserved
	c.wake()
}

func (c *cache) settle(e *entry, now usage) {
	c.total.sessions += now.sessions - e.sessions
	c.total.points += now.points - e.points
	c.total.bytes += now.bytes - e.bytes
	c.add(e.account, now.bytes-e.charged)
	e.usage, e.charged = now, now.bytes
}

// remove forgets an entry that has no users.
func (c *cache) remove(e *entry) {
	c.setIdle(e, -e.charged)
	c.settle(e, usage{})
	c.recent.Remove(e.place)
	delete(c.entries, e.name)
}

// reserve lets e hold bytes in all, until trim or the end of this turn.
func (c *cache) reserve(ctx context.Context, e *entry, bytes int64) error {
	if err := c.fitsSession(ctx, bytes); err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	more := max(bytes-e.charged, 0)
	if err := c.await(ctx, claim{account: e.account, bytes: more}); err != nil {
		return err
	}
	e.charged += more
	return nil
}

// trim returns what e has reserved beyond bytes.
func (c *cache) trim(e *entry, bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.add(e.account, bytes-e.charged)
	e.charged = bytes
	c.wake()
}

func (c *cache) stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return Stats{
		Sessions: c.total.sessions, Points: c.total.points, SessionBytes: c.total.bytes,
		UsedBytes: c.active + c.idle + c.storeBytes(), Evictions: c.evictions,
	}
}
