package session

import (
	"sync"
	"sync/atomic"
	"time"
)

// A reporter tells a stream's client how far a batch has come, a few times a second. It sends from
// a goroutine of its own, so that a client that has stalled never holds up the session.
type reporter struct {
	send    func(Chunk) error
	last    time.Time
	busy    atomic.Bool
	sending sync.WaitGroup
}

func (r *reporter) offer(done float64) {
	const pause = 200 * time.Millisecond
	if time.Since(r.last) < pause || r.busy.Swap(true) {
		return
	}
	r.last = time.Now()
	r.sending.Go(func() {
		defer r.busy.Store(false)
		_ = r.send(Chunk{Progress: &done}) // a broken stream cancels the draw
	})
}

// wait must come before anything else is sent.
func (r *reporter) wait() { r.sending.Wait() }
