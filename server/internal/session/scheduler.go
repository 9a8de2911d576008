package session

import (
	"cmp"
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// timeSlice is how long a call computes before it queues again.
	timeSlice = 10 * time.Millisecond
	// yieldInterval is how often it lets Go run other goroutines, such as those that carry a light call.
	yieldInterval = time.Millisecond
	// headStart is how far a new call goes ahead of its tenant's calls that have had a slice.
	headStart = time.Second
)

// scheduler makes computing calls take turns. Go shares the processors evenly among runnable
// goroutines, so a tenant with a thousand heavy calls would otherwise get nearly all.
//
// Every tenant may always run one call, so none waits for another. It runs more only on processors that
// are spare, and those go to the tenant that has fewest running.
type scheduler struct {
	slots int
	epoch time.Time

	mu      sync.Mutex
	running int
	calls   int // running or not
	tenants map[string]*queue
	waiting []*queue // those that have a call waiting
}

// A queue is one tenant's calls.
type queue struct {
	running int
	waiting []*turn // in order of rank
}

func newScheduler(slots int) *scheduler {
	return &scheduler{slots: slots, epoch: time.Now(), tenants: map[string]*queue{}}
}

func (s *scheduler) now() time.Duration { return time.Since(s.epoch) }

// A turn is the context of a call that computes. Every long loop of the sampler asks it for Err, so
// that is where the call waits while it is another's turn. It must not be passed to the store.
type turn struct {
	context.Context
	cpu     *scheduler
	queue   *queue
	calls   int // what it adds to the scheduler's
	started chan struct{}
	rank    time.Duration
	next    atomic.Int64 // when Err has more to do than report

	mu      sync.Mutex // held while it waits, which stops all the call's goroutines
	running bool
	since   time.Duration // the start of this slice
	worked  time.Duration // in earlier slices
}

// begin waits for a first slice, or for ctx to end. The caller must end the turn.
func (s *scheduler) begin(ctx context.Context, tenant string) *turn { return s.beginAs(ctx, tenant, 1) }

// beginAside is begin for brief work, for which a call that starts meanwhile should not give up threads for all its length.
func (s *scheduler) beginAside(ctx context.Context, tenant string) *turn {
	return s.beginAs(ctx, tenant, 0)
}

func (s *scheduler) beginAs(ctx context.Context, tenant string, calls int) *turn {
	s.mu.Lock()
	q := s.tenants[tenant]
	if q == nil {
		q = new(queue)
		s.tenants[tenant] = q
	}
	s.calls += calls
	s.mu.Unlock()
	t := &turn{Context: ctx, cpu: s, queue: q, calls: calls}
	t.checkIn()
	return t
}

// threads returns how many of the given number a call should use, beside the others.
func (s *scheduler) threads(most int) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.calls <= 1 {
		return most
	}
	return min(most, max(s.slots/s.calls, 1))
}

func (t *turn) Err() error {
	if int64(t.cpu.now()) >= t.next.Load() {
		t.checkIn()
		runtime.Gosched()
	}
	return t.Context.Err()
}

func (t *turn) checkIn() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.running || t.cpu.now()-t.since >= timeSlice {
		t.requeue()
	}
	t.next.Store(int64(t.cpu.now() + yieldInterval))
}

// requeue ends the present slice, if there is one, and waits for the next.
func (t *turn) requeue() {
	s, q := t.cpu, t.queue
	s.mu.Lock()
	t.stop()
	if len(s.waiting) == 0 && s.mayRun(q) {
		t.start()
		s.mu.Unlock()
		return
	}
	t.rank = s.now()
	if t.worked > 0 {
		t.rank += headStart
	}
	t.started = make(chan struct{})
	at, _ := slices.BinarySearchFunc(q.waiting, t.rank+1, func(other *turn, rank time.Duration) int { return cmp.Compare(other.rank, rank) })
	q.waiting = slices.Insert(q.waiting, at, t)
	if len(q.waiting) == 1 {
		s.waiting = append(s.waiting, q)
	}
	s.dispatch()
	s.mu.Unlock()

	select {
	case <-t.started:
	case <-t.Done():
		s.mu.Lock()
		defer s.mu.Unlock()
		if i := slices.Index(q.waiting, t); i >= 0 {
			s.take(q, i)
		}
	}
}

// dispatch starts all the calls that may run.
func (s *scheduler) dispatch() {
	for len(s.waiting) > 0 {
		q := slices.MinFunc(s.waiting, func(a, b *queue) int { return a.running - b.running })
		if !s.mayRun(q) {
			return
		}
		t := s.take(q, 0)
		t.start()
		close(t.started)
	}
}

func (s *scheduler) mayRun(q *queue) bool { return q.running == 0 || s.running < s.slots }

// take removes a call from a queue. That goes to the back, so that equal tenants alternate.
func (s *scheduler) take(q *queue, i int) *turn {
	t := q.waiting[i]
	q.waiting = slices.Delete(q.waiting, i, i+1)
	s.waiting = slices.DeleteFunc(s.waiting, func(other *queue) bool { return other == q })
	if len(q.waiting) > 0 {
		s.waiting = append(s.waiting, q)
	}
	return t
}

// start begins a slice. The scheduler's mutex must be held.
func (t *turn) start() {
	t.running, t.since = true, t.cpu.now()
	t.queue.running++
	t.cpu.running++
}

// stop ends the present slice. Both mutexes must be held.
func (t *turn) stop() {
	if t.running {
		t.running = false
		t.worked += max(t.cpu.now()-t.since, 1)
		t.queue.running--
		t.cpu.running--
	}
}

// rest gives up the processor until the next call of Err, for a call that is about to wait for something else.
func (t *turn) rest() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.cpu.mu.Lock()
	defer t.cpu.mu.Unlock()
	t.stop()
	t.next.Store(0)
	t.cpu.dispatch()
}

func (t *turn) end() {
	t.rest()
	t.cpu.mu.Lock()
	defer t.cpu.mu.Unlock()
	t.cpu.calls -= t.calls
}

// elapsed returns how long the call has computed so far.
func (t *turn) elapsed() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.running {
		return t.worked
	}
	return t.worked + t.cpu.now() - t.since
}
