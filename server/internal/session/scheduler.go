package session

import (
	"context"
	"runtime"
	"sync"
	"time"
)

const (
	// lightWork is how long a draw may compute without queueing.
	lightWork = 10 * time.Millisecond
	// timeSlice is how long a heavier one runs before it queues again.
	timeSlice = 50 * time.Millisecond
)

// scheduler makes heavy draws take turns. Go shares the processors evenly among runnable
// goroutines, so a client with a thousand heavy draws would otherwise get nearly all.
//
// A tenant has no more draws in the common queue than there are slots, so tenants
// alternate however many draws each has waiting.
type scheduler struct {
	slots chan struct{}

	mu      sync.Mutex
	tenants map[string]chan struct{}
}

func newScheduler() *scheduler {
	return &scheduler{slots: make(chan struct{}, runtime.GOMAXPROCS(0)), tenants: map[string]chan struct{}{}}
}

// acquire waits for a slot, or for ctx to end. A draw can only yield between points, so
// a slot frees itself after a while: one slow point never holds up the queue.
func (s *scheduler) acquire(ctx context.Context, tenant string) (release func()) {
	s.mu.Lock()
	own := s.tenants[tenant]
	if own == nil {
		own = make(chan struct{}, cap(s.slots))
		s.tenants[tenant] = own
	}
	s.mu.Unlock()

	select {
	case own <- struct{}{}:
	case <-ctx.Done():
		return func() {}
	}
	select {
	case s.slots <- struct{}{}:
	case <-ctx.Done():
		<-own
		return func() {}
	}
	free := func() {
		<-s.slots
		<-own
	}
	expiry := time.AfterFunc(2*timeSlice, free)
	return func() {
		if expiry.Stop() {
			free()
		}
	}
}

// share is one draw's use of a scheduler.
type share struct {
	cpu     *scheduler
	tenant  string
	left    time.Duration
	release func()
}

// spend accounts for work, and queues if the draw has had its share.
func (s *share) spend(ctx context.Context, work time.Duration) {
	s.left -= work
	if s.left < 0 {
		s.end()
		s.release, s.left = s.cpu.acquire(ctx, s.tenant), timeSlice
	}
}

func (s *share) end() {
	if s.release != nil {
		s.release()
	}
}
