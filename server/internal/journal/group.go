package journal

import (
	"errors"
	"slices"
	"sync"
	"time"
)

// maxGroupBytes keeps small records from waiting on many large ones.
const maxGroupBytes = 4 << 20

// write is one Append on its way to the database.
type write struct {
	key Key
	Record
	queued time.Time
	stored bool // false after a conflict
	err    error
	lead   chan bool // true: commit the next group; false: another has committed this write
}

// group lets concurrent appends share a commit. It has no goroutine of its own: a writer
// that finds no commit under way makes one at once, and those that arrive meanwhile are
// committed together by the first of them.
type group struct {
	commit func([]*write) error // in one transaction; sets stored

	mu      sync.Mutex
	busy    bool
	waiting []*write
}

func (g *group) append(key Key, r Record) error {
	w := &write{key: key, Record: r, queued: time.Now()}
	g.mu.Lock()
	follows := g.busy
	if follows {
		w.lead = make(chan bool, 1)
	}
	g.busy, g.waiting = true, append(g.waiting, w)
	g.mu.Unlock()

	if !follows || <-w.lead {
		g.commitNext(w)
	}
	if w.err == nil && !w.stored {
		return ErrConflict
	}
	return w.err
}

// commitNext commits the writes at the front of the queue, where leader is.
func (g *group) commitNext(leader *write) {
	g.mu.Lock()
	n := 1
	for size := 0; n < len(g.waiting); n++ {
		if size += len(g.waiting[n].Data); size > maxGroupBytes {
			break
		}
	}
	batch := slices.Clone(g.waiting[:n])
	g.waiting = slices.Delete(g.waiting, 0, n)
	g.mu.Unlock()

	err := errCommitPanicked
	defer func() {
		for _, w := range batch {
			if w.err = err; w != leader {
				w.lead <- false
			}
		}
		g.mu.Lock()
		defer g.mu.Unlock()
		if g.busy = len(g.waiting) > 0; g.busy {
			g.waiting[0].lead <- true
		}
	}()
	err = g.commit(batch)
}

var errCommitPanicked = errors.New("the commit panicked")
