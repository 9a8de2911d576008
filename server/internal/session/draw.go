package session

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

const (
	// firstChunk is the most points in a stream's first chunk, before their cost is known.
	firstChunk = 8
	// chunkTime is how long a stream computes before it stores and sends what it has.
	chunkTime = 50 * time.Millisecond
	// chunkBytes bounds what a stream whose client has stalled keeps in memory.
	chunkBytes = 128 << 10
)

// pointBytes bounds the size of a point in a reply or a record.
func pointBytes(dim int) int { return 8*dim + 48 }

// replyBytes bounds the memory of n points on their way to a client: as the sampler has them, as messages, and encoded.
func replyBytes(n, dim int) int64 { return int64(n) * int64(256+pointBytes(dim)) }

// Chunk is all or part of the answer to a draw.
type Chunk struct {
	Points    []*repelv1.Point
	Saturated bool
	Done      bool
	// Progress is set, and nothing else is, in a chunk that only says how far a batch has come.
	Progress *float64
}

// drawing is a request for points, under way.
type drawing struct {
	request
	name    Name
	count   int
	options sampler.DrawOptions
	labels  map[string]string
	version *int64             // of the caller's space
	whole   bool               // draw what is missing in one piece, for one reply
	have    int                // how many points the caller has
	key     journal.Key        // of the session, once the caller has a chunk
	watch   func(done float64) // if not nil, follows a batch that cannot be split
}

func newDrawing(name Name, r *repelv1.DrawRequest) *drawing {
	return &drawing{
		request: newRequest(r), name: name, count: int(r.GetCount()), options: convert.DrawOptions(r),
		labels: MergeLabels(nil, r.GetLabels()), version: r.SpaceVersion,
	}
}

// splits reports whether d may be drawn in parts.
func (d *drawing) splits(s *state) bool { return len(d.options.Same) == 0 && s.sampler.CanSplit() }

// Draw returns all the points of r. Those that an earlier call with the same request id
// has not stored are drawn, all or none.
func (m *Manager) Draw(ctx context.Context, name Name, r *repelv1.DrawRequest) (Chunk, error) {
	d := newDrawing(name, r)
	d.whole = true
	var all Chunk
	for !all.Done {
		c, err := m.next(ctx, d)
		if err != nil {
			return Chunk{}, err
		}
		all = Chunk{Points: append(all.Points, c.Points...), Saturated: c.Saturated, Done: c.Done}
	}
	return all, nil
}

// Stream sends the points that r asks for, each chunk once it is stored. Other calls
// on the session take their turns between chunks, and while send runs.
func (m *Manager) Stream(ctx context.Context, name Name, r *repelv1.StreamDrawsRequest, send func(Chunk) error) error {
	defer m.keep(name)()
	d := newDrawing(name, r.GetDraw())
	d.have = int(r.GetOffset())
	call := CallOf(ctx)
	progress := reporter{send: func(c Chunk) error { return call.AwaitClient(0, func() error { return send(c) }) }}
	if r.GetWithProgress() {
		d.watch = progress.offer
	}
	for {
		c, err := m.next(ctx, d)
		progress.wait()
		if err != nil {
			return err
		}
		if err := deliver(call, c, send); err != nil || c.Done {
			return err
		}
	}
}

// deliver sends c, in parts if it is a batch that cannot be split, or one that Draw stored.
func deliver(call *Call, c Chunk, send func(Chunk) error) error {
	dim, labels := 0, 0
	if len(c.Points) > 0 {
		dim, labels = len(c.Points[0].GetCoordinates()), labelBytes(c.Points[0].GetLabels())
	}
	bytes, most := replyBytes(len(c.Points), dim), max(chunkBytes/(pointBytes(dim)+labels), 1)
	for len(c.Points) > most {
		part := Chunk{Points: c.Points[:most], Saturated: c.Saturated}
		if err := call.AwaitClient(bytes, func() error { return send(part) }); err != nil {
			return err
		}
		c.Points = c.Points[most:]
	}
	return call.AwaitClient(bytes, func() error { return send(c) })
}

// next returns the points that follow those the caller has, from the journal or newly drawn.
func (m *Manager) next(ctx context.Context, d *drawing) (Chunk, error) {
	var (
		c     Chunk
		key   journal.Key
		r     *record         // nil if c comes from the journal
		drawn []sampler.Point // its points
	)
	err := m.change(ctx, d.name, heavy, func(e *entry, log journal.Log) (_ *record, err error) {
		r, drawn, key = nil, nil, e.state.head.Key
		a, err := m.checkDrawing(e.state, d)
		if err != nil {
			return nil, err
		}
		if stored := a.points(); len(a.parts) > 0 && (d.have < stored || stored == d.count) {
			c, err = m.redeliver(ctx, e, log, a, d.have)
			return nil, err
		}
		if r, drawn, err = m.draw(ctx, e, d); err != nil {
			return nil, err
		}
		if d.count == 0 && d.id == "" {
			return nil, nil // nothing has changed, and no repeat can ask
		}
		return r, nil
	})
	if err != nil {
		return Chunk{}, err
	}
	if r != nil {
		c = Chunk{Points: asDrawn(r), Saturated: r.Saturated}
	}
	m.cfg.Drawn(drawn)
	d.key = key
	d.have += len(c.Points)
	c.Done = d.have == d.count
	return c, nil
}

// checkDrawing returns what is stored of d, or why it cannot go on.
func (m *Manager) checkDrawing(s *state, d *drawing) (answer, error) {
	if d.key != 0 && d.key != s.head.Key {
		return answer{}, ErrNotFound // it was deleted between two chunks, and this is another of the same name
	}
	a, err := s.recall(d.request)
	switch err = cmp.Or(s.checkVersion(d.version), err); {
	case err != nil:
		return a, err
	case d.have > a.points() && (d.id != "" || d.key == 0):
		return a, field.Errorf("offset", "is %d, but %d points are stored under this request id", d.have, a.points())
	case d.whole:
		return a, CheckLimit("reply_bytes", int64(d.count)*int64(pointBytes(s.dim())+labelBytes(d.labels)), int64(m.cfg.MaxReplyBytes), "use StreamDraws")
	}
	return a, nil
}

// redeliver reads the rest of the stored part that follows the first have points.
func (m *Manager) redeliver(ctx context.Context, e *entry, log journal.Log, a answer, have int) (Chunk, error) {
	i, _ := slices.BinarySearchFunc(a.parts, have+1, func(p part, end int) int { return p.end - end })
	p := a.parts[min(i, len(a.parts)-1)]
	s, points := e.state, p.end
	if i > 0 && i < len(a.parts) {
		points -= a.parts[i-1].end
	}
	if err := m.cache.reserve(ctx, e, s.bytes()+int64(points*pointBytes(s.dim()))*recordExpansion); err != nil {
		return Chunk{}, err
	}
	r, err := m.fetch(ctx, log, s.head.Key, p.seq)
	if err != nil {
		return Chunk{}, err
	}
	c := Chunk{Points: asDrawn(r)[len(r.Points)-(p.end-have):], Saturated: r.Saturated}
	if p.seq < s.spaceSince {
		err = s.relocate(c.Points)
	}
	return c, err
}

// relocate gives points that were drawn in an earlier space their coordinates in the present one.
func (s *state) relocate(points []*repelv1.Point) error {
	for _, p := range points {
		held := s.sampler.Points(p.GetId()-1, 1)
		if len(held) == 0 || held[0].ID != p.GetId() {
			return fmt.Errorf("%w: point %d of this request was removed, and has no place in the changed space", sampler.ErrPointNotFound, p.GetId())
		}
		p.Coordinates = held[0].Coordinates
	}
	return nil
}

// draw draws the next chunk of d, and returns its record and its points.
func (m *Manager) draw(ctx context.Context, e *entry, d *drawing) (*record, []sampler.Point, error) {
	s := e.state
	missing := d.count - d.have
	n := missing
	if !d.whole && d.splits(s) {
		n = min(missing, s.chunkSize())
	}
	// Refuse at the start what could not be finished.
	if err := m.checkPoints(s.settings, s.sampler.Len()+missing); err != nil && missing > 0 {
		return nil, nil, err
	}
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	if d.pieceSize(s, n) < missing && d.key == 0 {
		if err := s.sampler.CheckDraw(missing, &d.options); err != nil {
			return nil, nil, err
		}
		if err := m.cache.fitsSession(ctx, m.plan(s, s.sampler.Len()+missing)); err != nil {
			return nil, nil, err
		}
	}

	points, err := m.compute(t, e, n, d)
	if err != nil {
		return nil, nil, err
	}
	r := &record{
		Kind: storedpb.Kind_KIND_DRAW, RequestId: d.id, Digest: d.digest,
		Points: convert.PointMessages(points), Position: s.sampler.Position(),
	}
	if d.labels != nil {
		r.Labels = []*repelv1.Labels{{Texts: d.labels}}
	}
	r.Saturated, err = s.sampler.Saturated(t)
	if err != nil && n > 0 {
		e.state = nil // it holds points that will not be stored
	}
	return r, points, err
}

// compute draws n points, all or none. It reserves their memory a piece at a time, so that others can use
// it until it is needed.
func (m *Manager) compute(t *turn, e *entry, n int, d *drawing) (points []sampler.Point, err error) {
	s, options, began := e.state, d.options, t.elapsed()
	watched := d.watch != nil && !d.splits(s)
	options.Progress = func(step sampler.Step) {
		m.cfg.Stepped(step)
		if watched {
			d.watch(step.Done)
		}
	}
	// The sampler copies the candidates, and puts them on the unit scale.
	scratch := int64(len(options.Candidates)) * int64(96+8*s.dim())
	scratch += int64(n) * (noteBytes + labelMemory(d.labels)) // the notes come once all is stored
	for first := true; first || len(points) < n; first = false {
		piece := d.pieceSize(s, n-len(points))
		var more []sampler.Point
		err = m.admit(t, e, m.plan(s, s.sampler.Len()+piece)+scratch, int64(len(points)+piece)*int64(pointBytes(s.dim())))
		if err == nil {
			more, err = s.sampler.Draw(t, piece, &options)
		}
		if err != nil {
			if !first {
				e.state = nil // it holds points that will not be stored
			}
			return nil, err
		}
		points = append(points, more...)
	}
	if n > 0 {
		s.pace, s.chunk = max((t.elapsed()-began)/time.Duration(n), 1), n
	}
	return points, nil
}

// pieceSize returns how many of n points to reserve for at once: enough to take about half as much memory again.
func (d *drawing) pieceSize(s *state, n int) int {
	const fewest = 512
	if !d.splits(s) {
		return n
	}
	return min(n, max(fewest, s.sampler.Len()/4))
}

// chunkSize aims at chunkTime. It reads a clock, which is harmless: how a
// draw is split does not change its points.
func (s *state) chunkSize() int {
	n := max(firstChunk, 8*s.chunk)
	if s.pace > 0 {
		n = min(n, int(chunkTime/s.pace))
	}
	return max(min(n, chunkBytes/pointBytes(s.dim())), 1)
}

func (m *Manager) checkPoints(settings *repelv1.Settings, n int) error {
	if convert.Kernel(settings.GetKernel()).Family.FiniteRank() {
		return CheckLimit("finite_rank_points", n, m.cfg.MaxFiniteRankPoints, "")
	}
	return CheckLimit("points", n, m.cfg.MaxPoints, "")
}
