package session

import (
	"context"
	"slices"
	"time"
)

// This file shares out the memory budget. A tenant may use all of it while nobody else needs it. Its share is the
// budget divided among the tenants that are at work, and that is what it is owed: while it waits within its share,
// others get nothing beyond theirs, and their calls beyond it are ended.
//
// The budget does not count connections, Negligible messages, or gRPC's own buffers of up to 320 KiB for each
// stream whose client runs ahead or has stopped reading.

const (
	// patience is how long a call waits for memory before it is refused.
	patience = time.Second
	// grace is how long it waits before others are made to give way. Most need their scratch space for less.
	grace = 50 * time.Millisecond
	// stallTime is how long a call may keep memory, while others wait, without its client reading or sending.
	stallTime = 2 * time.Second
	// replyTime is how long a reply is spared however much its tenant holds, since ending it costs a connection.
	replyTime = 250 * time.Millisecond
	// unreadBytes is what gRPC may have buffered of a request that waits.
	unreadBytes = 128 << 10
)

// An account is one tenant's use of the budget. It is guarded by the cache's mutex.
type account struct {
	active   int64 // held by its calls and by the sessions that they use
	requests int64 // the part of that which its calls hold
	idle     int64 // held by its other sessions
	waiters  int
	unary    int64   // how many of the calls are not streams
	calls    []*Call // oldest first
}

// A claim asks for more bytes.
type claim struct {
	account *account
	bytes   int64
	// admits says that the claim is the first of a request, which can wait without holding anything.
	admits  bool
	granted chan struct{}
}

func (c *cache) account(tenant string) *account {
	a := c.accounts[tenant]
	if a == nil {
		a = new(account)
		c.accounts[tenant] = a
	}
	return a
}

// add counts bytes, which may be negative, as in use.
func (c *cache) add(a *account, bytes int64) {
	c.active += bytes
	a.active += bytes
}

// share returns what each tenant at work is owed, if the given one is among them.
func (c *cache) share(among *account) int64 {
	tenants := int64(0)
	for _, a := range c.accounts {
		if a == among || a.active > 0 || a.waiters > 0 {
			tenants++
		}
	}
	return (c.budget - c.storeBytes()) / tenants
}

// fits refuses a call that could not hold so many bytes in all, even if it were alone.
func (c *cache) fits(bytes int64) error {
	return CheckLimit("memory_budget", bytes, c.budget-c.storeBytes(), "the call needs that many bytes")
}

// fitsSession is fits for a session's bytes, beside the request of the call that works on it.
func (c *cache) fitsSession(ctx context.Context, bytes int64) error {
	if call := CallOf(ctx); call != nil {
		c.mu.Lock()
		bytes += call.held
		c.mu.Unlock()
	}
	return c.fits(bytes)
}

// Impatient returns a context under which a claim for memory fails, where it would otherwise wait.
func Impatient(ctx context.Context) context.Context {
	ctx, cancel := context.WithCancel(ctx)
	cancel()
	return ctx
}

// shortfall returns how much is lacking for a claim even if all idle sessions go.
func (c *cache) shortfall(w *claim) int64 { return c.active + w.bytes + c.storeBytes() - c.budget }

// crowded reports whether a tenant has enough requests in memory. More would leave it no room to serve them.
func (c *cache) crowded(w *claim) bool {
	return w.admits && w.account.requests > 0 && w.account.requests+w.bytes > c.share(w.account)/2
}

func (c *cache) owed(w *claim) bool {
	return w.account.active+w.bytes <= c.share(w.account) && !c.crowded(w)
}

// grant counts a claim, if it can. It drops no session unless that will be enough.
func (c *cache) grant(w *claim) bool {
	if w.bytes > 0 && (c.shortfall(w) > 0 || c.crowded(w) || c.yields(w)) {
		return false
	}
	c.add(w.account, w.bytes)
	if w.admits {
		w.account.requests += w.bytes
	}
	c.evict()
	return true
}

// yields reports whether a claim goes beyond its tenant's share while another tenant waits for its own.
func (c *cache) yields(w *claim) bool {
	return len(c.waiters) > 0 && !c.owed(w) &&
		slices.ContainsFunc(c.waiters, func(other *claim) bool { return other.account != w.account && c.owed(other) })
}

// await counts a claim. If it must wait for that, it unlocks the mutex meanwhile.
func (c *cache) await(ctx context.Context, claimed claim) error {
	if c.grant(&claimed) {
		return nil
	}
	w := new(claimed)
	if w.admits && int64(w.account.waiters)*unreadBytes > c.share(w.account)/16 {
		return ErrOverloaded
	}
	w.granted = make(chan struct{})
	c.waiters = append(c.waiters, w)
	w.account.waiters++
	defer func() { w.account.waiters-- }()
	for waited := time.Duration(0); ; waited += grace {
		c.mu.Unlock()
		if t, computing := ctx.(*turn); computing {
			t.rest()
		}
		var err error
		select {
		case <-w.granted:
		case <-time.After(grace):
		case <-ctx.Done():
			err = ctx.Err()
		}
		c.mu.Lock()
		i := slices.Index(c.waiters, w)
		if i < 0 {
			return nil
		}
		if err == nil && waited+grace >= patience {
			err = ErrOverloaded
		}
		if err != nil {
			c.waiters = slices.Delete(c.waiters, i, i+1)
			c.wake() // others may have been yielding to it
			return err
		}
		c.reclaim(w)
		c.wake() // shares grow, and the memory store shrinks, without a release
	}
}

// wake serves the waiters that it can, the oldest first.
func (c *cache) wake() {
	for i := 0; i < len(c.waiters); {
		w := c.waiters[i]
		if !c.grant(w) {
			i++
			continue
		}
		close(w.granted)
		c.waiters = slices.Delete(c.waiters, i, i+1)
	}
}

// reclaim ends calls for the sake of one that waits: those whose clients have stalled and, if it is owed its
// memory, the newest of the tenants that hold more than their share.
func (c *cache) reclaim(w *claim) {
	lacking, share := c.shortfall(w), c.share(w.account)
	staying := make(map[*account]int64, len(c.accounts))
	for _, a := range c.accounts {
		staying[a] = a.active
		for _, call := range a.calls {
			if call.stalled() {
				call.oust()
			}
			if call.isOusted() {
				lacking -= call.bytes()
				staying[a] -= call.bytes()
			}
		}
	}
	for lacking > 0 && c.owed(w) {
		largest := w.account
		for a, bytes := range staying {
			if bytes > staying[largest] {
				largest = a
			}
		}
		if staying[largest] <= share {
			return
		}
		victim := largest.newestHolder()
		if victim == nil {
			staying[largest] = 0 // what it holds is on its way to its clients
			continue
		}
		victim.oust()
		lacking -= victim.bytes()
		staying[largest] -= victim.bytes()
	}
}

// newestHolder returns the call that would lose least by being ended, of those that hold memory.
func (a *account) newestHolder() *Call {
	for _, call := range slices.Backward(a.calls) {
		spared := call.kind == leftReply && time.Since(call.waiting) < replyTime
		if call.bytes() > 0 && !call.isOusted() && !spared {
			return call
		}
	}
	return nil
}

// evict drops idle sessions until all fits: first those of tenants that keep more than an equal part, so
// that one tenant's churn does not cost the others their statistics.
func (c *cache) evict() {
	over := func() bool { return c.active+c.idle+c.storeBytes() > c.budget }
	for _, kept := range []int64{c.budget / int64(len(c.accounts)+1), 0} {
		for place := c.recent.Back(); place != nil && over(); {
			e := place.Value.(*entry)
			place = place.Prev() // before e leaves the list
			if e.users == 0 && e.account.active+e.account.idle > kept {
				c.remove(e)
				c.evictions++
			}
		}
	}
}

// canStore keeps the memory store from taking the room that its sessions need to be read.
func (c *cache) canStore(bytes int64) error {
	if stored := c.storeBytes(); stored > 0 {
		return CheckLimit("memory_budget", stored+bytes, c.budget/4*3, "the memory store is full, so delete sessions or use a file")
	}
	return nil
}
