package session

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
)

// Estimates of the memory beside the sampler's own.
const (
	stateOverhead   = 1024
	answerOverhead  = 160
	recordExpansion = 4 // from a record's stored size to its decoded size, and the sampler's copy
)

// state is the result of the records up to head.
type state struct {
	head       journal.Head
	definition Definition
	settings   Settings
	sampler    *sampler.Sampler
	answers    map[string]answer // by request id
	overhead   int64

	pace  [2]time.Duration // a point's cost in the last two draws, or 0
	chunk int              // the size of the last draw
}

// answer says where in the journal a request was answered.
type answer struct {
	digest [16]byte
	parts  []part // several only for a draw in chunks
}

type part struct {
	seq int64
	end int // points of the request up to and including this part
}

func (m *Manager) newState(e *entry, d Definition, settings Settings) (*state, error) {
	smp, err := sampler.New(d.Space, d.Seed, settings.Settings)
	if err != nil {
		return nil, err
	}
	s := &state{definition: d, settings: settings, sampler: smp, answers: map[string]answer{}, overhead: stateOverhead}
	smp.SetReserve(func(ctx context.Context, bytes int64) error {
		return m.cache.reserve(ctx, e, bytes+s.overhead)
	})
	return s, nil
}

func (s *state) bytes() int64 { return s.sampler.Bytes() + s.overhead }

// plan readies s for a call that computes with n points held, and bounds its memory.
// Each thread needs scratch space, so a tight budget gets fewer threads.
func (m *Manager) plan(s *state, n int) int64 {
	with := func(threads int) int64 {
		s.sampler.SetThreads(threads)
		return s.sampler.BytesFor(n) + s.overhead
	}
	threads := m.cfg.Threads
	if bytes := with(threads); bytes <= m.cfg.Budget/8 {
		return bytes
	}
	least := with(1)
	for threads > 1 && with(threads)-least > (m.cfg.Budget-least)/8 {
		threads /= 2
	}
	return with(threads)
}

func (s *state) dim() int { return len(s.definition.Space.Parameters) }

// advance notes that r, which the sampler already reflects, is the journal's next record.
func (s *state) advance(r *record, size int) {
	s.head.Seq++
	if r.kind == kindCreate {
		s.overhead += int64(size) * recordExpansion
	}
	if r.id == "" {
		return
	}
	a := s.answers[r.id]
	s.answers[r.id] = answer{r.digest, append(a.parts, part{s.head.Seq, a.points() + len(r.points)})}
	s.overhead += answerOverhead + int64(len(r.id))
}

func (a answer) points() int {
	if len(a.parts) == 0 {
		return 0
	}
	return a.parts[len(a.parts)-1].end
}

// recall returns where r was answered: nowhere, if it is new.
func (s *state) recall(r request) (answer, error) {
	a, ok := s.answers[r.id]
	if ok && a.digest != r.digest {
		return answer{}, ErrReused
	}
	return a, nil
}

// replay applies a stored change to the sampler.
func (s *state) replay(r *record) error {
	switch r.kind {
	case kindDraw:
		if len(r.points) == 0 {
			return nil
		}
		return s.sampler.Restore(r.points, r.position)
	case kindAdd:
		ids, err := s.sampler.Add(r.points...)
		if err == nil && !slices.Equal(ids, r.ids) {
			return errors.New("its points get other ids")
		}
		return err
	case kindRemove:
		return s.sampler.Remove(r.ids...)
	case kindReport:
		return s.sampler.Report(r.ids, r.values)
	case kindUpdate:
		s.settings = r.settings
		return s.sampler.Update(r.settings.Settings)
	default:
		return errors.New("it does not belong there")
	}
}

// errMissing is damage only if the session has not been deleted meanwhile.
var errMissing = fmt.Errorf("%w: a record is missing", ErrDamaged)

// catchUp brings e.state level with the journal, and reports whether it was behind.
func (m *Manager) catchUp(ctx context.Context, e *entry, log journal.Log) (bool, error) {
	var incomplete journal.Key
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
		if refusal = errMissing; stored.Seq == next {
			refusal = m.absorb(ctx, e, head.Key, stored)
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
		err = e.state.replay(r)
	case r.kind != kindCreate:
		err = errors.New("it does not create a session")
	default:
		if e.state, err = m.newState(e, r.definition, r.settings); err == nil {
			e.state.head.Key = key
			m.loads.Add(1)
		}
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
