package session

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/page"
	"github.com/repel-dpp/repel/server/internal/journal"
)

// A Version names what a page shows: a journal up to a record, until a time at which a point may become overdue.
type Version string

const versionFormat = "%x.%x.%x"

// ErrTooSoon refuses to refresh a page, because its tenant's pages have had their share of the time.
var ErrTooSoon = errors.New("too soon for another page")

// A pacer has a tenant's pages rendered one at a time, and keeps refreshes to a tenth of the time.
type pacer struct {
	turn chan struct{}
	next atomic.Int64 // the instant from which a refresh may begin
}

func (p *pacer) resting() bool { return now() < instant(p.next.Load()) }

// end gives up the turn, after so much work.
func (p *pacer) end(work time.Duration) {
	const rest = 9 // times the work
	p.next.Store(max(p.next.Load(), int64(now())+rest*work.Microseconds()))
	<-p.turn
}

// Page renders a session, and leaves the call holding the result. A refresh is one that can as well come later.
//
// It has the session's turn only to copy the points, so the calls that change it do not wait for the models. It stores nothing.
func (m *Manager) Page(ctx context.Context, name Name, o page.Options, refresh bool) ([]byte, Version, error) {
	stored, _ := m.pacers.LoadOrStore(name.Tenant, &pacer{turn: make(chan struct{}, 1)})
	pace := stored.(*pacer)
	if refresh && (pace.resting() || len(pace.turn) > 0) {
		return nil, "", ErrTooSoon
	}
	// This may wait for a long draw, which must not hold up the pages of other sessions.
	s, version, held, err := m.snapshot(ctx, name)
	if err != nil {
		return nil, "", err
	}
	if !take(ctx, pace.turn) {
		return nil, "", ctx.Err()
	}
	if refresh && pace.resting() {
		pace.end(0)
		return nil, "", ErrTooSoon
	}
	t := m.cpu.beginAside(ctx, name.Tenant)
	defer func() {
		t.end()
		pace.end(t.elapsed())
	}()
	call, html := CallOf(ctx), yieldingBuffer{turn: t}
	o.Reserve = func(ctx context.Context, bytes int64) error { return call.Hold(ctx, held+max(bytes, 0)) }
	if err := page.Render(t, &html, s, o); err != nil {
		return nil, "", err
	}
	return html.text.Bytes(), version, call.Hold(t, int64(html.text.Cap()))
}

// A yieldingBuffer lets a template take turns, as the sampler's loops do.
type yieldingBuffer struct {
	turn *turn
	text bytes.Buffer
}

func (b *yieldingBuffer) Write(p []byte) (int, error) {
	if err := b.turn.Err(); err != nil {
		return 0, err
	}
	return b.text.Write(p)
}

// snapshot also returns the bytes that it has made the call hold. It waits for those without the session's turn.
func (m *Manager) snapshot(ctx context.Context, name Name) (s page.Snapshot, version Version, held int64, err error) {
	defer m.keep(name)()
	for {
		need := held
		err := m.cache.with(ctx, name, light, func(e *entry) error {
			if _, err := m.catchUp(ctx, e, m.cfg.Store); err != nil {
				return err
			}
			st := e.state
			text := st.notes.labelBytes + int64(proto.Size(st.space)+labelBytes(st.labels))
			if need = page.BytesFor(st.sampler.Len(), st.dim(), len(st.settings.GetOutcomes()), text); need <= held {
				s, version = st.snapshot(name.ID)
			}
			return nil
		})
		if err != nil || need <= held {
			return s, version, held, err
		}
		held = need + need/16 // for what is added meanwhile
		if err := CallOf(ctx).Hold(ctx, held); err != nil {
			return s, "", 0, err
		}
	}
}

// snapshot shows the points that are overdue as the next change will store them.
func (s *state) snapshot(id string) (page.Snapshot, Version) {
	points := convert.PointMessages(s.sampler.Points(0, s.sampler.Len()))
	s.notes.complete(points...)
	overdue, until := s.overdue(), instant(math.MaxInt64)
	for _, p := range points {
		if _, found := slices.BinarySearch(overdue, p.GetId()); found {
			p.Failed, p.Expired = true, true
		} else if patience := patienceOf(s.settings.GetFailAfter()); patience > 0 && s.notes.of(p.GetId()).waiting {
			until = min(until, s.notes.of(p.GetId()).deadline(patience, instantOf(s.origin.GetCreateTime())))
		}
	}
	version := fmt.Sprintf(versionFormat, s.head.Key, s.head.Seq, until)
	return page.Snapshot{Session: identify(s.summary(), id, s.origin), Points: points, Time: time.Now()}, Version(version)
}

// Shows reports whether a page of some version is still current. It asks only the store, and neither loads the session nor waits for it.
func (m *Manager) Shows(ctx context.Context, name Name, version Version) (bool, error) {
	head, err := m.cfg.Store.Head(ctx, name)
	if errors.Is(err, journal.ErrNotFound) {
		return false, ErrNotFound
	} else if err != nil {
		return false, m.storeError(ctx, err)
	}
	var shown journal.Head
	var until instant
	_, _ = fmt.Sscanf(string(version), versionFormat, &shown.Key, &shown.Seq, &until) // any other text leaves until at 0
	return shown == head && now() < until, nil
}
