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
//
// A read occupies one of the store's few connections, so the records come in batches,
// and all waiting and computing is done between reads.
func (m *Manager) readTo(ctx context.Context, e *entry, log journal.Log, head journal.Head) error {
	// A database may send all that was asked for, so ask for little more than the last batch took.
	for count := int64(64); e.state == nil || e.state.head != head; {
		first := int64(1)
		if e.state != nil {
			first = e.state.head.Seq + 1
		}
		batch, err := m.readBatch(ctx, e, log, head.Key, first, min(first+count-1, head.Seq))
		if err != nil {
			return err
		}
		if err := m.replay(ctx, e, head.Key, batch); err != nil {
			return err
		}
		count = 2 * int64(len(batch))
	}
	return nil
}

var errEnough = errors.New("the batch is complete")

// readBatch returns one or more records from first to last, and reserves the memory to replay them.
func (m *Manager) readBatch(ctx context.Context, e *entry, log journal.Log, key journal.Key, first, last int64) ([]journal.Record, error) {
	const batchBytes = 256 << 10
	var held int64
	if e.state != nil {
		held = e.state.bytes()
	}
	for {
		var batch []journal.Record
		var size int64
		impatient := Impatient(ctx)
		err := log.Read(ctx, key, first, last, func(r journal.Record) error {
			if size >= batchBytes || r.Seq != first+int64(len(batch)) {
				return errEnough
			}
			size += int64(len(r.Data))
			if m.cache.reserve(impatient, e, held+size*recordExpansion) != nil {
				return errEnough
			}
			batch = append(batch, r)
			return nil
		})
		switch {
		case err != nil && !errors.Is(err, errEnough):
			return nil, m.storeError(ctx, err)
		case len(batch) > 0:
			return batch, nil
		case size == 0:
			return nil, errMissing
		}
		if err := m.cache.reserve(ctx, e, held+size*recordExpansion); err != nil {
			return nil, err
		}
	}
}

// replay applies a batch when it is this call's turn to compute.
func (m *Manager) replay(ctx context.Context, e *entry, key journal.Key, batch []journal.Record) error {
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	for _, stored := range batch {
		if err := t.Err(); err != nil {
			return err
		}
		if err := m.absorb(e, key, stored); err != nil {
			return err
		}
	}
	return nil
}

// absorb applies the next stored record to e.state, or starts that from the first.
func (m *Manager) absorb(e *entry, key journal.Key, stored journal.Record) error {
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
