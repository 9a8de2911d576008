package session

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	"github.com/repel-dpp/repel/server/internal/journal"
)

// Creation asks for a new session.
type Creation struct {
	Name       Name // without an ID, one is chosen
	RequestID  string
	Definition Definition // without Created
	HasSeed    bool
	Settings   Settings
}

// Create opens a session.
func (m *Manager) Create(ctx context.Context, c Creation) (info Info, err error) {
	req := newRequest(c.RequestID, kindCreate, func(w *coder) {
		w.space(&c.Definition)
		w.bool(&c.HasSeed)
		w.uint64(&c.Definition.Seed)
		w.settings(&c.Settings)
	})
	if c.Name.ID == "" {
		c.Name.ID = chooseID(c.Name.Tenant, c.RequestID)
	}
	if !c.HasSeed {
		c.Definition.Seed = random() >> 11 // 53 bits survive JSON and spreadsheets
	}
	c.Definition.Created = time.UnixMicro(time.Now().UnixMicro())
	r := &record{kind: kindCreate, request: req, definition: c.Definition, settings: c.Settings}

	err = m.cache.with(ctx, c.Name, func(e *entry) error {
		status, err := m.create(ctx, e, r)
		info = Info{ID: c.Name.ID, Definition: r.definition, Settings: r.settings, Status: &status}
		return err
	})
	return info, err
}

// create stores r or, if it is a repeat, gives it the seed and the time of the first.
func (m *Manager) create(ctx context.Context, e *entry, r *record) (Status, error) {
	for repeat := false; ; {
		s, err := m.newState(e, r.definition, r.settings)
		if err != nil {
			return Status{}, err
		}
		if err := m.admitSettings(ctx, e, s, 0, 0); err != nil {
			return Status{}, err
		}
		status, err := s.status(ctx)
		if err != nil || repeat {
			return status, err
		}

		s.head.Key = journal.Key(random()>>1 | 1)
		data := r.encode(s.head.Key, 1)
		m.cache.trim(e, e.bytes+s.bytes()+int64(len(data))*recordExpansion)
		switch err := m.cfg.Store.Create(ctx, e.name, s.head.Key, r.id, data, m.cfg.MaxSessions); {
		case err == nil:
			s.advance(r, len(data))
			e.state, e.wary = s, 0
			return status, nil
		case errors.Is(err, journal.ErrFull):
			return Status{}, CheckLimit("sessions", m.cfg.MaxSessions+1, m.cfg.MaxSessions, "delete some")
		case !errors.Is(err, journal.ErrConflict):
			return Status{}, m.storeError(ctx, err)
		}

		first, err := m.findCreation(ctx, e.name, r.request)
		if err != nil {
			return Status{}, err
		}
		if repeat = first != nil; repeat {
			r.definition.Seed, r.definition.Created = first.definition.Seed, first.definition.Created
		}
	}
}

// findCreation explains a conflict: it returns the first answer to req, or an error, or
// neither if the session that was in the way has gone.
func (m *Manager) findCreation(ctx context.Context, name Name, req request) (*record, error) {
	_, first, err := m.origin(ctx, name)
	if first != nil && req.id != "" && first.id == req.id {
		return first, req.matches(first)
	}
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	if r, err := m.receipt(ctx, name, req); r != nil || err != nil {
		return r, err
	}
	if err == nil {
		return nil, ErrExists
	}
	return nil, nil
}

// Delete removes a session, even a damaged one.
func (m *Manager) Delete(ctx context.Context, name Name, requestID string) error {
	req := newRequest(requestID, kindDeleted, func(*coder) {})
	return m.cache.with(ctx, name, func(e *entry) error {
		for {
			// In this order: if no receipt exists yet, key is not that of a session
			// created after this request's first copy deleted another.
			key, first, err := m.origin(ctx, name)
			if r, err := m.receipt(ctx, name, req); r != nil || err != nil {
				return err
			}
			if err != nil {
				return err
			}
			if req.id != "" {
				// Best effort: neither damage nor a lack of memory may prevent a deletion.
				if _, err := m.catchUp(ctx, e, m.cfg.Store); err == nil {
					if _, err := e.state.recall(req); err != nil {
						return err
					}
				}
			}
			e.state = nil
			switch err := m.cfg.Store.Delete(ctx, name, key, receipts(first, req), time.Now()); {
			case err == nil:
				return nil
			case !errors.Is(err, journal.ErrConflict):
				return m.storeError(ctx, err)
			}
		}
	})
}

// receipts lets late repeats of a session's creation and deletion change nothing.
func receipts(first *record, deletion request) []journal.Receipt {
	kept := []*record{{kind: kindDeleted, request: deletion}}
	if first != nil {
		kept = append(kept, &record{kind: kindCreated, request: first.request, definition: first.definition})
	}
	var all []journal.Receipt
	for _, r := range kept {
		if r.id != "" {
			all = append(all, journal.Receipt{RequestID: r.id, Data: r.encode(0, 0)})
		}
	}
	return all
}

// origin returns a session's key and its first record, which is nil if that is damaged.
func (m *Manager) origin(ctx context.Context, name Name) (journal.Key, *record, error) {
	head, err := m.cfg.Store.Head(ctx, name)
	if errors.Is(err, journal.ErrNotFound) {
		return 0, nil, ErrNotFound
	}
	if err != nil {
		return 0, nil, m.storeError(ctx, err)
	}
	first, err := m.fetch(ctx, m.cfg.Store, head.Key, 1)
	if errors.Is(err, ErrDamaged) {
		return head.Key, nil, nil
	}
	return head.Key, first, err
}

// receipt returns what a deleted session of that name left of req, or nil.
func (m *Manager) receipt(ctx context.Context, name Name, req request) (*record, error) {
	if req.id == "" {
		return nil, nil
	}
	data, err := m.cfg.Store.Receipt(ctx, name, req.id)
	if errors.Is(err, journal.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, m.storeError(ctx, err)
	}
	r, err := decode(data, 0, 0)
	if err != nil {
		return nil, err
	}
	return r, req.matches(r)
}

func (r request) matches(first *record) error {
	if r.digest != first.digest {
		return ErrReused
	}
	return nil
}

// List visits up to limit of a tenant's sessions whose ids follow after, until visit
// returns false. A damaged session has only its ID, so that it can be found and deleted.
func (m *Manager) List(ctx context.Context, tenant, after string, limit int, visit func(Info) bool) error {
	err := m.cfg.Store.List(ctx, tenant, after, limit, func(s journal.Summary) bool {
		first, err := decode(s.First.Data, s.Key, 1)
		latest := first
		if err == nil && s.Update.Seq != 0 {
			latest, err = decode(s.Update.Data, s.Key, s.Update.Seq)
		}
		if err != nil {
			return visit(Info{ID: s.ID})
		}
		return visit(Info{ID: s.ID, Definition: first.definition, Settings: latest.settings, Points: s.Points})
	})
	if err != nil {
		return m.storeError(ctx, err)
	}
	return nil
}

// chooseID derives the id from the request id, if there is one, so that a repeat names
// the same session on any replica.
func chooseID(tenant, requestID string) string {
	if requestID == "" {
		requestID = rand.Text()
	}
	sum := sha256.Sum256([]byte(tenant + "\x00" + requestID))
	return "s-" + hex.EncodeToString(sum[:12])
}

func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.LittleEndian.Uint64(b[:])
}
