package session

import (
	"context"
	"errors"
	"fmt"

	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// errMissing is damage only if the session has not been deleted meanwhile.
var errMissing = fmt.Errorf("%w: a record is missing", ErrDamaged)

// catchUp brings e.state level with the journal, and reports whether it was behind. It fails for
// damage, but never for what a record says: see sampler.Sampler.Replay.
func (m *Manager) catchUp(ctx context.Context, e *entry, log journal.Log) (bool, error) {
	var incomplete journal.Key // of a log in which a record was missing
	for {
		head, err := log.Head(ctx, e.name)
		switch {
		case errors.Is(err, journal.ErrNotFound):
			e.state = nil
			return false, ErrNotFound
		case err != nil:
			return false, m.storeError(ctx, err)
		case head.Key == incomplete:
			return false, errMissing
		case e.state == nil:
		case e.state.head == head:
			return false, nil
		case e.state.head.Key != head.Key || e.state.head.Seq > head.Seq:
			e.state = nil // created anew, or restored from a backup
		default:
			e.wary = wariness
		}
		if err = m.readTo(ctx, e, log, head); err != nil {
			e.wary = max(e.wary, 1) // what was replayed is kept, but nothing may be built on it
		}
		if !errors.Is(err, errMissing) {
			return true, err
		}
		incomplete = head.Key
	}
}

// readTo replays the records up to head. If it is interrupted, the progress is kept.
func (m *Manager) readTo(ctx context.Context, e *entry, log journal.Log, head journal.Head) error {
	next := int64(1)
	if e.state != nil {
		next = e.state.head.Seq + 1
	}
	var refusal error
	err := log.Read(ctx, head.Key, next, head.Seq, func(stored journal.Record) error {
		if stored.Seq == next {
			refusal = m.absorb(ctx, e, head.Key, stored)
		} else {
			refusal = errMissing
		}
		next++
		return refusal
	})
	switch {
	case refusal != nil:
		return refusal
	case err != nil:
		return m.storeError(ctx, err)
	case e.state == nil || e.state.head != head:
		return errMissing
	}
	return nil
}

// absorb applies the next stored record to e.state, or starts that from the first.
func (m *Manager) absorb(ctx context.Context, e *entry, key journal.Key, stored journal.Record) error {
	need := int64(len(stored.Data)) * recordExpansion
	if e.state != nil {
		need += e.state.bytes()
	}
	if err := m.cache.reserve(ctx, e, need); err != nil {
		return err
	}
	r, err := decode(stored.Data, key, stored.Seq)
	switch {
	case err != nil:
		return err
	case e.state != nil:
		err = e.state.sampler.Replay(func() error { return e.state.apply(r) })
	case r.Kind != storedpb.Kind_KIND_CREATE:
		err = errors.New("it does not create a session")
	default:
		e.state = m.reopen(e, r.Session)
		e.state.head.Key = key
		m.loads.Add(1)
	}
	if err != nil {
		e.state = nil
		return fmt.Errorf("%w: record %d: %s", ErrDamaged, stored.Seq, err.Error())
	}
	e.state.advance(r, len(stored.Data))
	return nil
}

// fetch reads one record.
func (m *Manager) fetch(ctx context.Context, log journal.Log, key journal.Key, seq int64) (*record, error) {
	var data []byte
	err := log.Read(ctx, key, seq, seq, func(r journal.Record) error {
		data = r.Data
		return nil
	})
	if err != nil {
		return nil, m.storeError(ctx, err)
	}
	if data == nil {
		return nil, errMissing
	}
	return decode(data, key, seq)
}
