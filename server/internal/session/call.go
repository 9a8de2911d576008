package session

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

const (
	// Negligible is the size up to which a request or a reply is not worth counting. Among other
	// things, a session can then be deleted however full memory is.
	Negligible = 16 << 10
	// callBytes is about what a call with such a request holds, its goroutine included.
	callBytes = 32 << 10
	// fewestCalls is how many a tenant may have under way on the smallest budget.
	fewestCalls = 256
	// Piece is how much of a request to read in one AwaitClient: little, so that a slow client is not taken for a stalled one.
	Piece = 32 << 10
)

type callKind int

const (
	unaryCall callKind = iota
	streamCall
	leftReply // what is left of a unary call while its reply is on the way
)

// A Call is one RPC's part in the memory budget: what it holds beside a session. It may be ended for the sake
// of others; see budget.go. The methods of a nil Call count nothing.
type Call struct {
	cache   *cache
	account *account
	kind    callKind
	cancel  context.CancelFunc
	ousted  chan struct{}

	// These are guarded by the cache's mutex.
	held    int64
	entry   *entry    // the session on which it has its turn, if any
	waiting time.Time // since when it has waited for its client, or zero
}

type callKey struct{}

// CallOf returns the call of a context from Begin, or else nil.
func CallOf(ctx context.Context) *Call {
	call, _ := ctx.Value(callKey{}).(*Call)
	return call
}

// Begin starts a call, which must then be ended. Streams have a limit of their own on their number.
func (m *Manager) Begin(ctx context.Context, tenant string, stream bool) (context.Context, *Call, error) {
	c := m.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	a := c.account(tenant)
	kind := streamCall
	if !stream {
		if a.unary >= max(c.budget/8/callBytes, fewestCalls) {
			return nil, nil, ErrOverloaded
		}
		a.unary++
		kind = unaryCall
	}
	call := &Call{cache: c, account: a, kind: kind, ousted: make(chan struct{})}
	ctx, call.cancel = context.WithCancel(context.WithValue(ctx, callKey{}, call))
	a.calls = append(a.calls, call)
	return ctx, call, nil
}

// End releases all that the call holds. It returns the call's error, put right if the call was ended for others.
func (call *Call) End(err error) error {
	call.cancel()
	call.forget()
	if call.isOusted() && errors.Is(err, context.Canceled) {
		return ErrOverloaded
	}
	return err
}

func (call *Call) forget() {
	call.cache.mu.Lock()
	defer call.cache.mu.Unlock()
	call.force(-call.held)
	a := call.account
	i := slices.Index(a.calls, call)
	a.calls = slices.Delete(a.calls, i, i+1)
	if call.kind == unaryCall {
		a.unary--
	}
}

// Hold makes the call hold so many bytes in all, for its request or its reply. It may wait for them.
func (call *Call) Hold(ctx context.Context, bytes int64) error {
	if call == nil {
		return nil
	}
	c := call.cache
	c.mu.Lock()
	defer c.mu.Unlock()
	more := bytes - call.held
	switch {
	case bytes <= Negligible && call.held == 0:
		return nil
	case more <= 0:
		call.force(more)
		return nil
	}
	if err := c.fits(call.bytes() + more); err != nil {
		return err
	}
	admits := call.held == 0
	if err := c.await(ctx, claim{account: call.account, bytes: more, admits: admits}); err != nil {
		return err
	}
	if !admits {
		call.account.requests += more
	}
	call.held = bytes
	return nil
}

// Release gives back what the call holds.
func (call *Call) Release() {
	if call == nil {
		return
	}
	call.cache.mu.Lock()
	defer call.cache.mu.Unlock()
	call.force(-call.held)
}

// force changes what the call holds, without asking. The memory exists already, so the most that counting
// it can do is to hold back what comes next.
func (call *Call) force(more int64) {
	if more == 0 {
		return
	}
	call.held += more
	call.account.requests += more
	call.cache.add(call.account, more)
	call.cache.evict()
	call.cache.wake()
}

// Leave counts a reply that will outlast the call, until the function returned is first called.
// If the reply must give way to others, discard is called to get rid of it.
func (call *Call) Leave(bytes int64, discard func()) (release func()) {
	heir := &Call{cache: call.cache, account: call.account, kind: leftReply, ousted: make(chan struct{}), waiting: time.Now()}
	release = sync.OnceFunc(heir.forget)
	heir.cancel = func() { // called under the mutex
		go func() {
			discard()
			release()
		}()
	}
	call.cache.mu.Lock()
	defer call.cache.mu.Unlock()
	heir.account.calls = append(heir.account.calls, heir)
	heir.force(bytes)
	return release
}

// AwaitClient runs f, which sends or receives, and holds extra bytes meanwhile. If the call is ended
// for others it returns at once, and leaves f to end with the RPC.
func (call *Call) AwaitClient(extra int64, f func() error) error {
	if extra <= Negligible {
		extra = 0
	}
	switch {
	case call == nil:
		return f()
	case call.isOusted(): // and an earlier f may still be running
		return ErrOverloaded
	case !call.startWaiting(extra):
		return f()
	}
	defer func() {
		call.cache.mu.Lock()
		defer call.cache.mu.Unlock()
		call.waiting = time.Time{}
		call.force(-extra)
	}()
	done := make(chan error, 1)
	go func() { done <- f() }()
	select {
	case err := <-done:
		return err
	case <-call.ousted:
		return ErrOverloaded
	}
}

// startWaiting reports whether the call holds anything that it could be made to give back.
func (call *Call) startWaiting(extra int64) bool {
	call.cache.mu.Lock()
	defer call.cache.mu.Unlock()
	call.force(extra)
	if call.held > 0 {
		call.waiting = time.Now()
	}
	return call.held > 0
}

func (call *Call) stalled() bool {
	return !call.waiting.IsZero() && time.Since(call.waiting) >= stallTime
}

// bytes returns what ending the call would free.
func (call *Call) bytes() int64 {
	if call.entry == nil {
		return call.held
	}
	return call.held + call.entry.charged
}

func (call *Call) oust() {
	if !call.isOusted() {
		close(call.ousted)
		call.cancel()
	}
}

func (call *Call) isOusted() bool {
	select {
	case <-call.ousted:
		return true
	default:
		return false
	}
}
