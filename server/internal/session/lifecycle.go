package session

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"time"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// Create opens a session for a tenant.
func (m *Manager) Create(ctx context.Context, tenant string, c *repelv1.CreateSessionRequest) (out *repelv1.Session, err error) {
	asked := c.GetSession()
	name := Name{Tenant: tenant, ID: asked.GetId()}
	if name.ID == "" {
		name.ID = chooseID(tenant, c.GetRequestId())
	}
	origin := &repelv1.Session{
		Space: asked.GetSpace(), Seed: asked.Seed, Settings: asked.GetSettings(),
		Labels: MergeLabels(nil, asked.GetLabels()), CreateTime: now().message(),
	}
	if origin.Seed == nil {
		origin.Seed = new(random() % (1 << 53)) // larger numbers do not survive JSON and spreadsheets
	}
	req := newRequest(c)
	err = m.cache.with(ctx, name, light, func(e *entry) error {
		out, err = m.create(ctx, e, req, origin)
		return err
	})
	return out, err
}

// create stores a new session and describes it. A repeat gets the seed and the time of the first.
func (m *Manager) create(ctx context.Context, e *entry, req request, origin *repelv1.Session) (*repelv1.Session, error) {
	r := &record{Kind: storedpb.Kind_KIND_CREATE, RequestId: req.id, Digest: req.digest, Session: origin}
	for {
		s, err := m.try(ctx, e, origin, origin, 0, 0)
		if err != nil {
			return nil, err
		}
		t := m.cpu.begin(ctx, e.name.Tenant)
		out, err := s.describe(t)
		t.end()
		if err != nil {
			return nil, err
		}

		s.head.Key = journal.Key(random()>>1 | 1) // positive: 0 stands for no key
		data, err := encode(r, s.head.Key, 1)
		if err != nil {
			return nil, err
		}
		m.cache.trim(e, e.bytes+s.bytes()+int64(len(data))*recordExpansion)
		switch err := m.cfg.Store.Create(ctx, e.name, s.head.Key, req.id, data, m.cfg.MaxSessions); {
		case err == nil:
			s.advance(r, len(data))
			e.state, e.wary = s, 0
			return identify(out, e.name.ID, origin), nil
		case errors.Is(err, journal.ErrFull):
			return nil, CheckLimit("sessions", m.cfg.MaxSessions+1, m.cfg.MaxSessions, "delete some")
		case !errors.Is(err, journal.ErrConflict):
			return nil, m.storeError(ctx, err)
		}

		first, err := m.findCreation(ctx, e.name, req)
		if err != nil {
			return nil, err
		}
		if first != nil { // the rest of the description does not depend on the seed
			origin.Seed, origin.CreateTime = new(first.Session.GetSeed()), first.Session.GetCreateTime()
			return identify(out, e.name.ID, origin), nil
		}
	}
}

// findCreation explains a conflict. Unless it fails, it returns the first answer to req, or
// nil if the session that was in the way has gone.
func (m *Manager) findCreation(ctx context.Context, name Name, req request) (*record, error) {
	_, first, err := m.origin(ctx, name)
	if req.id != "" && first.GetRequestId() == req.id {
		return first, req.matches(first.Digest)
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

// Delete removes a session, even one that cannot be read.
func (m *Manager) Delete(ctx context.Context, name Name, r *repelv1.DeleteSessionRequest) error {
	req := newRequest(r)
	return m.cache.with(ctx, name, light, func(e *entry) error {
		for {
			// The key is read before the receipt. Otherwise an earlier copy of this request could
			// delete the session in between, and this one would then delete a successor.
			key, first, err := m.origin(ctx, name)
			if r, err := m.receipt(ctx, name, req); r != nil || err != nil {
				return err
			}
			if err != nil {
				return err
			}
			if req.id != "" {
				// Refuse an id that the session has used for another change, if it can be loaded:
				// neither damage nor a lack of memory may prevent a deletion.
				if _, err := m.catchUp(ctx, e, m.cfg.Store); err == nil {
					if _, err := e.state.recall(req); err != nil {
						return err
					}
				}
			}
			kept, err := receipts(first, req)
			if err != nil {
				return err
			}
			e.state = nil
			switch err := m.cfg.Store.Delete(ctx, name, key, kept, time.Now()); {
			case err == nil:
				return nil
			case !errors.Is(err, journal.ErrConflict):
				return m.storeError(ctx, err)
			}
		}
	})
}

// receipts lets late repeats of a session's creation and deletion change nothing.
func receipts(first *record, deletion request) (all []journal.Receipt, err error) {
	origin := &repelv1.Session{Seed: new(first.GetSession().GetSeed()), CreateTime: first.GetSession().GetCreateTime()}
	for _, r := range []*record{
		{Kind: storedpb.Kind_KIND_DELETED, RequestId: deletion.id, Digest: deletion.digest},
		{Kind: storedpb.Kind_KIND_CREATED, RequestId: first.GetRequestId(), Digest: first.GetDigest(), Session: origin},
	} {
		if r.RequestId == "" {
			continue
		}
		data, err := encode(r, 0, 0)
		if err != nil {
			return nil, err
		}
		all = append(all, journal.Receipt{RequestID: r.RequestId, Data: data})
	}
	return all, nil
}

// origin returns a session's key and its first record, which is nil if that cannot be read.
func (m *Manager) origin(ctx context.Context, name Name) (journal.Key, *record, error) {
	head, err := m.cfg.Store.Head(ctx, name)
	if errors.Is(err, journal.ErrNotFound) {
		return 0, nil, ErrNotFound
	}
	if err != nil {
		return 0, nil, m.storeError(ctx, err)
	}
	first, err := m.firstRecord(ctx, head.Key)
	return head.Key, first, err
}

// firstRecord returns nil for a record that is damaged or newer.
func (m *Manager) firstRecord(ctx context.Context, key journal.Key) (*record, error) {
	first, err := m.fetch(ctx, m.cfg.Store, key, 1)
	if errors.Is(err, ErrDamaged) || errors.Is(err, ErrNewer) {
		return nil, nil
	}
	return first, err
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
	return r, req.matches(r.Digest)
}

// List visits up to limit of a tenant's sessions whose ids follow after, until visit
// returns false. A damaged session has only its ID, so that it can be found and deleted.
func (m *Manager) List(ctx context.Context, tenant, after string, limit int, visit func(*repelv1.Session) bool) error {
	err := m.cfg.Store.List(ctx, tenant, after, limit, func(s journal.Summary) bool {
		first, err := decode(s.First.Data, s.Key, 1)
		latest := first
		if err == nil && s.Update.Seq != 0 {
			latest, err = decode(s.Update.Data, s.Key, s.Update.Seq)
		}
		if errors.Is(err, ErrNewer) {
			return visit(&repelv1.Session{Id: s.ID, PointCount: int64(s.Points), ServerTooOld: true})
		}
		if err != nil {
			return visit(&repelv1.Session{Id: s.ID})
		}
		last := latest.Session
		summary := &repelv1.Session{
			Space: last.GetSpace(), SpaceVersion: last.GetSpaceVersion(), Settings: last.GetSettings(), Labels: last.GetLabels(), PointCount: int64(s.Points),
		}
		return visit(identify(summary, s.ID, first.Session))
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
