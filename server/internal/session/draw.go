package session

import (
	"context"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
)

const (
	firstChunk = 8
	// chunkBytes bounds what a stream whose client has stalled keeps in memory.
	chunkBytes = 128 << 10
)

// pointBytes bounds the size of a point in a reply or a record.
func pointBytes(dim int) int { return 8*dim + 48 }

// DrawRequest asks for points.
type DrawRequest struct {
	Name      Name
	RequestID string
	Count     int
	Options   sampler.DrawOptions // without Progress
}

// Chunk is all or part of the answer to a DrawRequest.
type Chunk struct {
	Points    []sampler.Point
	Saturated bool
	Done      bool
}

// drawing is a DrawRequest under way.
type drawing struct {
	DrawRequest
	request
	whole bool        // draw what is missing in one piece, for one reply
	have  int         // points that the caller has
	key   journal.Key // of the session, once the caller has a chunk
}

func newDrawing(r DrawRequest) *drawing {
	d := &drawing{DrawRequest: r}
	d.request = newRequest(r.RequestID, kindDraw, func(c *coder) {
		c.int(&d.Count)
		c.floats(&d.Options.Lower)
		c.floats(&d.Options.Upper)
		list(c, &d.Options.Candidates, (*coder).floats)
		c.floats(&d.Options.Weights)
	})
	return d
}

// Draw returns all the points of r. Those that an earlier call with the same request id
// has not stored are drawn, all or none.
func (m *Manager) Draw(ctx context.Context, r DrawRequest) (Chunk, error) {
	d := newDrawing(r)
	d.whole = true
	var points []sampler.Point
	for {
		c, err := m.next(ctx, d)
		if err != nil {
			return Chunk{}, err
		}
		if points = append(points, c.Points...); c.Done {
			c.Points = points
			return c, nil
		}
	}
}

// Stream sends the points of r from offset on, each chunk once it is stored. Other calls
// on the session take their turns between chunks, and while send runs.
func (m *Manager) Stream(ctx context.Context, r DrawRequest, offset int, send func(Chunk) error) error {
	d := newDrawing(r)
	d.have = offset
	for {
		c, err := m.next(ctx, d)
		if err != nil {
			return err
		}
		// A joint batch, or what Draw stored, can be larger than a chunk.
		for len(c.Points) > 1 {
			n := max(chunkBytes/pointBytes(len(c.Points[0].Coordinates)), 1)
			if n >= len(c.Points) {
				break
			}
			if err := send(Chunk{Points: c.Points[:n], Saturated: c.Saturated}); err != nil {
				return err
			}
			c.Points = c.Points[n:]
		}
		if err := send(c); err != nil || c.Done {
			return err
		}
	}
}

// next returns the points that follow those the caller has, from the journal or newly drawn.
func (m *Manager) next(ctx context.Context, d *drawing) (Chunk, error) {
	var (
		c     Chunk
		key   journal.Key
		drawn *record
	)
	err := m.change(ctx, d.Name, func(e *entry, log journal.Log) (_ *record, err error) {
		drawn, key = nil, e.state.head.Key
		a, err := m.checkDrawing(e.state, d)
		if err != nil {
			return nil, err
		}
		if stored := a.points(); len(a.parts) > 0 && (d.have < stored || stored == d.Count) {
			c, err = m.redeliver(ctx, log, key, a, d.have)
			return nil, err
		}
		if drawn, err = m.draw(ctx, e, d); err != nil {
			return nil, err
		}
		c = Chunk{Points: drawn.points, Saturated: drawn.status.Saturated}
		if d.Count == 0 && d.id == "" {
			return nil, nil
		}
		return drawn, nil
	})
	if err != nil {
		return Chunk{}, err
	}
	if drawn != nil {
		m.cfg.Drawn(c.Points)
	}
	d.key = key
	d.have += len(c.Points)
	c.Done = d.have == d.Count
	return c, nil
}

// checkDrawing returns what is stored of d, or why it cannot go on.
func (m *Manager) checkDrawing(s *state, d *drawing) (answer, error) {
	if d.key != 0 && d.key != s.head.Key {
		return answer{}, ErrNotFound // deleted between two chunks; this session only has its name
	}
	a, err := s.recall(d.request)
	switch {
	case err != nil:
		return a, err
	case d.have > a.points() && (d.id != "" || d.key == 0):
		return a, field.Errorf("offset", "is %d, but %d points are stored under this request id", d.have, a.points())
	case d.whole:
		return a, CheckLimit("reply_bytes", int64(d.Count)*int64(pointBytes(s.dim())), int64(m.cfg.MaxReplyBytes), "use StreamDraws")
	}
	return a, nil
}

// redeliver reads the rest of the stored part that follows the first have points.
func (m *Manager) redeliver(ctx context.Context, log journal.Log, key journal.Key, a answer, have int) (Chunk, error) {
	i, _ := slices.BinarySearchFunc(a.parts, have+1, func(p part, end int) int { return p.end - end })
	p := a.parts[min(i, len(a.parts)-1)]
	r, err := m.fetch(ctx, log, key, p.seq)
	if err != nil {
		return Chunk{}, err
	}
	return Chunk{Points: r.points[len(r.points)-(p.end-have):], Saturated: r.status.Saturated}, nil
}

// draw draws the next chunk of d.
func (m *Manager) draw(ctx context.Context, e *entry, d *drawing) (*record, error) {
	s := e.state
	missing := d.Count - d.have
	n := missing
	if !d.whole && s.sampler.CanSplit() {
		n = min(missing, s.chunkSize())
	}
	// Refuse at the start what could not be finished.
	if err := m.checkPoints(s.settings, s.sampler.Len()+missing); err != nil && missing > 0 {
		return nil, err
	}
	if n < missing && d.key == 0 {
		if err := s.sampler.CheckDraw(missing, &d.Options); err != nil {
			return nil, err
		}
		if err := m.cache.fits(m.plan(s, s.sampler.Len()+missing)); err != nil {
			return nil, err
		}
	}

	points, err := m.compute(ctx, e, n, d.Options)
	if err != nil {
		return nil, err
	}
	r := &record{kind: kindDraw, request: d.request, points: points, position: s.sampler.Position()}
	if r.status.Saturated, err = s.sampler.Saturated(ctx); err != nil && n > 0 {
		e.state = nil
	}
	return r, err
}

// compute draws n points, once it has its share of the processors and of memory.
func (m *Manager) compute(ctx context.Context, e *entry, n int, options sampler.DrawOptions) ([]sampler.Point, error) {
	s := e.state
	cpu := share{cpu: m.cpu, tenant: e.name.Tenant, left: lightWork}
	defer cpu.end()
	// The lesser of two paces, since one can be an accident of the machine's load.
	if expected := min(s.pace[0], s.pace[1]) * time.Duration(n); expected > lightWork {
		cpu.spend(ctx, expected)
	}
	if err := m.admit(ctx, e, m.plan(s, s.sampler.Len()+n), int64(n)*int64(pointBytes(s.dim()))); err != nil {
		return nil, err
	}
	var work time.Duration
	steps := 0
	options.Progress = func(step sampler.Step) {
		m.cfg.Stepped(step)
		work += step.Elapsed
		steps++
		if steps != n { // after the last point there is nothing to wait for
			cpu.spend(ctx, step.Elapsed)
		}
	}
	points, err := s.sampler.Draw(ctx, n, &options)
	if err != nil {
		return nil, err
	}
	if n > 0 {
		s.pace, s.chunk = [2]time.Duration{max(work/time.Duration(n), 1), s.pace[0]}, n
	}
	return points, nil
}

// chunkSize aims at one time slice a chunk. It reads a clock, which is harmless: how a
// draw is split does not change its points.
func (s *state) chunkSize() int {
	n := max(firstChunk, 8*s.chunk)
	if s.pace[0] > 0 {
		n = min(n, int(timeSlice/s.pace[0]))
	}
	return max(min(n, chunkBytes/pointBytes(s.dim())), 1)
}

func (m *Manager) checkPoints(settings Settings, n int) error {
	if settings.Kernel.Family.FiniteRank() {
		return CheckLimit("finite_rank_points", n, m.cfg.MaxFiniteRankPoints, "")
	}
	return CheckLimit("points", n, m.cfg.MaxPoints, "")
}
