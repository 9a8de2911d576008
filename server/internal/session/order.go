package session

import (
	"context"
	"errors"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// A sampler cannot take a change back, so a conflict costs a rebuild. These say when it
// is cheaper to look at the journal before computing.
const (
	// wariness is how many changes take the session's lock after another replica was
	// seen to write. Without the lock, a replica that must rebuild would lose every
	// race against one that need not.
	wariness = 32
	// costlyPoints is the size from which a rebuild costs thousands of round trips.
	costlyPoints = 2048
)

// read runs f on the session as it is now.
func (m *Manager) read(ctx context.Context, name Name, w weight, f func(*entry) error) error {
	defer m.keep(name)()
	return m.cache.with(ctx, name, w, func(e *entry) error {
		if _, err := m.catchUp(ctx, e, m.cfg.Store); err != nil {
			return err
		}
		if e.state.overdue() != nil { // any change stores that first, even one that does nothing
			if err := m.persist(ctx, e, func(*entry, journal.Log) (*record, error) { return nil, nil }); err != nil {
				return err
			}
		}
		return f(e)
	})
}

// mutation changes e.state and returns the record of that, or changes nothing and returns
// no record: the call was refused, or a repeat. If it fails halfway, it must clear e.state.
// It may run on a state that turns out to be stale, and is then run again.
type mutation func(e *entry, log journal.Log) (*record, error)

// change runs f as the session's next change, and stores its record.
func (m *Manager) change(ctx context.Context, name Name, w weight, f mutation) error {
	defer m.keep(name)()
	return m.cache.with(ctx, name, w, func(e *entry) error { return m.persist(ctx, e, f) })
}

// persist attempts f until it has run on the latest state.
func (m *Manager) persist(ctx context.Context, e *entry, f mutation) error {
	for {
		again, err := m.attempt(ctx, e, f)
		if !again {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// attempt runs f once, and reports whether it must be run again on a later state.
func (m *Manager) attempt(ctx context.Context, e *entry, f mutation) (again bool, err error) {
	var log journal.Log = m.cfg.Store
	current := e.state == nil || e.wary > 0 || e.state.sampler.Len() >= costlyPoints
	if e.wary > 0 {
		var unlock func()
		if log, unlock, err = m.cfg.Store.Lock(ctx, e.name); err != nil {
			return false, m.storeError(ctx, err)
		}
		defer unlock()
		e.wary--
	}
	if current {
		if _, err := m.catchUp(ctx, e, log); err != nil {
			return false, err
		}
	}

	// The passing of time changes what is drawn, so it is a change of its own, which a replay repeats.
	if r, err := e.state.expiry(); r != nil {
		if err == nil {
			_, err = m.store(ctx, e, log, r)
		}
		return err == nil, err
	}

	r, err := f(e, log)
	if r != nil {
		return m.store(ctx, e, log, r)
	}
	if e.state == nil || current && !errors.Is(err, errMissing) {
		return false, err
	}
	// No write vouches for this answer, so check that the state behind it was the latest.
	stale, checkErr := m.catchUp(ctx, e, log)
	if checkErr != nil {
		return false, checkErr
	}
	return stale, err
}

// store appends r to the journal, and reports whether another writer came first.
func (m *Manager) store(ctx context.Context, e *entry, log journal.Log, r *record) (again bool, err error) {
	s := e.state
	e.state = nil // until the journal is known to agree
	seq := s.head.Seq + 1
	if r.Kind == storedpb.Kind_KIND_DRAW || r.Kind == storedpb.Kind_KIND_ADD || r.Kind == storedpb.Kind_KIND_REPORT {
		r.Session = &repelv1.Session{CreateTime: now().message()}
	}
	data, err := encode(r, s.head.Key, seq)
	if err != nil {
		return false, err
	}
	m.cache.trim(e, s.bytes()+int64(len(data))*recordExpansion) // no scratch space is needed while the store commits
	err = log.Append(s.head.Key, journal.Record{Seq: seq, Data: data, Points: s.sampler.Len(), Updates: r.Kind == storedpb.Kind_KIND_UPDATE})
	switch {
	case errors.Is(err, journal.ErrConflict):
		m.conflicts.Add(1)
		e.wary = wariness
		return true, nil
	case err != nil:
		return false, m.storeError(context.WithoutCancel(ctx), err)
	}
	s.advance(r, len(data))
	e.state = s
	return false, nil
}

// once runs f as a change, unless req was answered before. It returns the record of the
// first answer, and the session as it was created.
func (m *Manager) once(ctx context.Context, name Name, w weight, req request, f func(*entry) (*record, error)) (first *record, origin *repelv1.Session, err error) {
	err = m.change(ctx, name, w, func(e *entry, log journal.Log) (*record, error) {
		origin = e.state.origin
		a, err := e.state.recall(req)
		if err != nil {
			return nil, err
		}
		if len(a.parts) > 0 {
			first, err = m.fetch(ctx, log, e.state.head.Key, a.parts[0].seq)
			return nil, err
		}
		if first, err = f(e); err != nil {
			return nil, err
		}
		first.RequestId, first.Digest = req.id, req.digest
		return first, nil
	})
	if err != nil {
		return nil, nil, err
	}
	return first, origin, nil
}

// admit reserves memory for a change: working bytes for the session, and a record of
// about size bytes.
func (m *Manager) admit(ctx context.Context, e *entry, working, size int64) error {
	if err := m.cache.fitsSession(ctx, working+size*recordExpansion); err != nil {
		return err
	}
	if err := m.cache.canStore(size); err != nil {
		return err
	}
	return m.cache.reserve(ctx, e, working+size*recordExpansion)
}
