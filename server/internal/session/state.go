package session

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// Estimates of the memory beside the sampler's own.
const (
	stateOverhead     = 1024
	parameterOverhead = 160 // of its message
	answerOverhead    = 176
	recordExpansion   = 4 // from a record's stored size to its decoded size, and the sampler's copy
)

// state is the result of the records up to head.
type state struct {
	head     journal.Head
	origin   *repelv1.Session // as created; its seed and time still hold
	space    *repelv1.Space
	settings *repelv1.Settings
	labels   map[string]string
	sampler  *sampler.Sampler
	notes    notes
	answers  map[string]answer // by request id

	version    int64 // of the space
	spaceSince int64 // the number of the record that brought it, or 0 for the first
	relaid     bool  // whether some change of space has given coordinates another order or meaning

	earlier map[string]float64 // of the last change of space

	overhead int64 // the memory of the answers, and of the first record
	updated  int64 // that of the last update's record

	pace  time.Duration // a point's cost in the last draw, or 0
	chunk int           // the size of the last draw
}

// answer says where in the journal a request was answered.
type answer struct {
	digest []byte
	parts  []part // several only for a draw in chunks
}

type part struct {
	seq int64
	end int // points of the request up to and including this part
}

// reopen returns the state, without points, of a session that was stored, which is not judged again.
func (m *Manager) reopen(e *entry, origin *repelv1.Session) *state {
	smp := sampler.Reopen(convert.Space(origin.GetSpace()), origin.GetSeed(), convert.Settings(origin.GetSettings()))
	return m.stateOf(e, smp, origin, origin)
}

func (m *Manager) stateOf(e *entry, smp *sampler.Sampler, origin, present *repelv1.Session) *state {
	s := &state{origin: origin, space: present.GetSpace(), settings: present.GetSettings(), labels: present.GetLabels(), sampler: smp, answers: map[string]answer{}}
	smp.SetInversionLimit(m.cfg.Budget / 16 * 15) // the rest is for the points, the call and further threads
	smp.SetFitTimer(m.cfg.Fitted)
	smp.SetReserve(func(ctx context.Context, bytes int64) error { return m.cache.reserve(ctx, e, bytes+s.besideSampler()) })
	return s
}

func (s *state) bytes() int64 { return s.sampler.Bytes() + s.besideSampler() }

func (s *state) besideSampler() int64 {
	return stateOverhead + parameterOverhead*int64(s.dim()) + s.overhead + s.updated + s.notes.bytes()
}

// plan sets the threads for a call that computes with n points held, and bounds its memory.
// Each thread needs scratch space, so there are fewer if that would take over an eighth of what the budget leaves.
func (m *Manager) plan(s *state, n int) int64 {
	with := func(threads int) int64 {
		s.sampler.SetThreads(threads)
		return s.sampler.BytesFor(n) + s.besideSampler() + noteBytes*int64(n-s.sampler.Len())
	}
	threads := m.cpu.threads(m.cfg.Threads)
	if bytes := with(threads); bytes <= m.cfg.Budget/8 {
		return bytes
	}
	least := with(1)
	for threads > 1 && with(threads)-least > (m.cfg.Budget-least)/8 {
		threads /= 2
	}
	return with(threads)
}

// analyse runs f, which computes with the points held, once it has its turn and the memory.
func (m *Manager) analyse(ctx context.Context, e *entry, f func(context.Context) error) error {
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	if err := m.cache.reserve(t, e, m.plan(e.state, e.state.sampler.Len())); err != nil {
		return err
	}
	return f(t)
}

func (s *state) dim() int { return len(s.space.GetParameters()) }

// advance notes that r, which the sampler already reflects, is the journal's next record.
func (s *state) advance(r *record, size int) {
	s.head.Seq++
	s.notes.follow(r)
	switch r.Kind {
	case storedpb.Kind_KIND_CREATE:
		s.overhead += int64(size) * recordExpansion
	case storedpb.Kind_KIND_UPDATE:
		s.updated = int64(size) * recordExpansion
	}
	if r.RequestId == "" {
		return
	}
	a := s.answers[r.RequestId]
	s.answers[r.RequestId] = answer{r.Digest, append(a.parts, part{s.head.Seq, a.points() + len(r.Points)})}
	s.overhead += answerOverhead + int64(len(r.RequestId))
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
	if !ok {
		return answer{}, nil
	}
	return a, r.matches(a.digest)
}

// apply makes the change that r records.
func (s *state) apply(r *record) error {
	switch r.Kind {
	case storedpb.Kind_KIND_DRAW:
		if len(r.Points) == 0 {
			return nil
		}
		return s.sampler.Restore(convert.Points(r.Points), r.Position)
	case storedpb.Kind_KIND_ADD:
		ids, err := s.sampler.Add(convert.Points(r.Points)...)
		if err == nil && !slices.Equal(ids, idsOf(r.Points)) {
			return errors.New("its points get other ids")
		}
		return err
	case storedpb.Kind_KIND_REMOVE:
		return s.sampler.Remove(r.PointIds...)
	case storedpb.Kind_KIND_REPORT:
		return s.report(r)
	case storedpb.Kind_KIND_EXPIRE:
		return s.sampler.Report(r.PointIds, slices.Repeat([]float64{math.NaN()}, len(r.PointIds)))
	case storedpb.Kind_KIND_UPDATE:
		return s.update(context.Background(), r) // a replay keeps its progress, or a short deadline would never see it through
	default:
		return errors.New("it does not belong there")
	}
}

// report gives the sampler the results of a record. If that has only labels, the points must still be held.
func (s *state) report(r *record) error {
	switch {
	case len(r.Results) > 0:
		return s.sampler.ReportResults(r.PointIds, convert.Results(r.Results))
	case len(r.Values) == 0 && len(r.Labels) > 0:
		return s.sampler.ReportResults(r.PointIds, make([]map[string]float64, len(r.PointIds)))
	}
	return s.sampler.Report(r.PointIds, r.Values)
}

// expiry fails the points that are overdue, and returns the record of that, or nil if there are none.
func (s *state) expiry() (*record, error) {
	ids := s.overdue()
	if ids == nil {
		return nil, nil
	}
	r := &record{Kind: storedpb.Kind_KIND_EXPIRE, PointIds: ids}
	return r, s.apply(r)
}

func (s *state) overdue() []int64 {
	return s.notes.overdue(s.settings.GetFailAfter(), instantOf(s.origin.GetCreateTime()))
}
