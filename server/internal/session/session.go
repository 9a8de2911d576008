// Package session keeps sessions in memory as a cache of their journals.
//
// Calls on one session take turns. A change is computed on the cached sampler and then
// appended to the journal, which refuses it if another replica has written meanwhile.
// Whenever the sampler may be ahead of the journal it is dropped, and the next call
// rebuilds it by replaying the records.
//
// The API's messages that go in or come out are shared with the cache, and must not be changed.
package session

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
)

// The errors of this package, beside LimitError and those of the sampler.
var (
	ErrNotFound     = errors.New("no such session")
	ErrExists       = errors.New("a session of that id exists")
	ErrReused       = errors.New("the request id was used with other contents")
	ErrSpaceChanged = errors.New("the session's space has changed")
	ErrOverloaded   = errors.New("no memory is free just now")
	ErrStore        = errors.New("the store failed")
	ErrDamaged      = errors.New("the stored session cannot be read")
)

// LimitError reports a call that asks for more than the server allows.
type LimitError struct {
	Limit    string // its name
	Got, Max int64
	Advice   string // optional
}

func (e *LimitError) Error() string {
	text := fmt.Sprintf("beyond the limit on %s: %d, where %d is the most", e.Limit, e.Got, e.Max)
	if e.Advice != "" {
		text += "; " + e.Advice
	}
	return text
}

// CheckLimit returns a LimitError if got is above most.
func CheckLimit[T int | int32 | int64](limit string, got, most T, advice string) error {
	if got <= most {
		return nil
	}
	return &LimitError{Limit: limit, Got: int64(got), Max: int64(most), Advice: advice}
}

// Name identifies a session.
type Name = journal.Name

// Config describes a Manager. Every field is required.
type Config struct {
	Store   journal.Store
	Budget  int64 // bytes
	Threads int

	MaxPoints, MaxFiniteRankPoints, MaxRank, MaxSessions int
	// MaxReplyBytes bounds the points that Draw and Points return at once.
	MaxReplyBytes int

	Stepped func(sampler.Step)    // called as each point is computed
	Fitted  func(time.Duration)   // called after each fit of a surrogate
	Drawn   func([]sampler.Point) // called once new points are stored
}

// Manager serves the sessions of one store. It is safe for concurrent use.
type Manager struct {
	cfg   Config
	cache *cache
	cpu   *scheduler
	inUse inUse
	// pacers has a *pacer for each tenant that has asked for a page.
	pacers sync.Map

	loads, conflicts, storeErrors atomic.Int64
}

// NewManager returns a Manager with nothing in memory.
func NewManager(cfg Config) *Manager {
	return &Manager{cfg: cfg, cache: newCache(cfg.Budget, cfg.Store.Bytes), cpu: newScheduler(runtime.GOMAXPROCS(0)), inUse: inUse{calls: map[Name]int{}}}
}

// Stats are a Manager's gauges and counters.
type Stats struct {
	Sessions, Points, SessionBytes, UsedBytes int64 // now, in memory
	Loads, Evictions, Conflicts, StoreErrors  int64 // since the start
}

// Stats returns the present figures.
func (m *Manager) Stats() Stats {
	s := m.cache.stats()
	s.Loads, s.Conflicts, s.StoreErrors = m.loads.Load(), m.conflicts.Load(), m.storeErrors.Load()
	return s
}

// storeError classifies a failure of the store, which may be the caller's giving up.
func (m *Manager) storeError(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return ctx.Err()
	}
	m.storeErrors.Add(1)
	return fmt.Errorf("%w: %w", ErrStore, err)
}
