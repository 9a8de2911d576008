package session

import (
	"context"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// Add adds points that were chosen elsewhere, and returns their ids.
func (m *Manager) Add(ctx context.Context, name Name, add *repelv1.AddPointsRequest) ([]int64, error) {
	n := len(add.GetPoints())
	r, _, err := m.once(ctx, name, light, newRequest(add), func(e *entry) (*record, error) {
		s := e.state
		if err := m.checkPoints(s.settings, s.sampler.Len()+n); err != nil {
			return nil, err
		}
		if err := m.admit(ctx, e, s.bytes(), int64(n)*int64(pointBytes(s.dim())+resultBytes(s.settings))); err != nil {
			return nil, err
		}
		r := &record{Kind: storedpb.Kind_KIND_ADD}
		ids, err := s.sampler.Add(convert.Points(add.GetPoints())...)
		if len(ids) > 0 {
			r.Points = convert.PointMessages(s.sampler.Points(ids[0]-1, n))
		}
		return r, err
	})
	return idsOf(r.GetPoints()), err
}

// resultBytes bounds what a point's results by name add to its pointBytes.
func resultBytes(s *repelv1.Settings) (bytes int) {
	for _, o := range s.GetOutcomes() {
		bytes += 16 + len(o.GetName())
	}
	return bytes
}

func idsOf(points []*repelv1.Point) []int64 {
	ids := make([]int64, len(points))
	for i, p := range points {
		ids[i] = p.GetId()
	}
	return ids
}

// Remove forgets points.
func (m *Manager) Remove(ctx context.Context, name Name, r *repelv1.RemovePointsRequest) error {
	return m.amend(ctx, name, newRequest(r), &record{Kind: storedpb.Kind_KIND_REMOVE, PointIds: r.GetPointIds()})
}

// Report records the results of points.
func (m *Manager) Report(ctx context.Context, name Name, r *repelv1.ReportValuesRequest) error {
	report := &record{Kind: storedpb.Kind_KIND_REPORT, PointIds: r.GetPointIds(), Values: r.GetValues(), Results: r.GetResults()}
	return m.amend(ctx, name, newRequest(r), report)
}

// amend makes a change to points held, whose record is known in advance.
func (m *Manager) amend(ctx context.Context, name Name, req request, r *record) error {
	_, _, err := m.once(ctx, name, light, req, func(e *entry) (*record, error) {
		size := 8*(len(r.PointIds)+len(r.Values)) + len(r.Results)*resultBytes(e.state.settings)
		if err := m.admit(ctx, e, e.state.bytes(), int64(size)); err != nil {
			return nil, err
		}
		return r, e.state.apply(r)
	})
	return err
}

// Points returns up to limit points whose ids are above after, and whether more follow.
func (m *Manager) Points(ctx context.Context, name Name, after int64, limit int) (_ []*repelv1.Point, more bool, err error) {
	var points []sampler.Point
	err = m.read(ctx, name, light, func(e *entry) error {
		s := e.state
		results := resultBytes(s.settings)
		limit = min(limit, m.cfg.MaxReplyBytes/(pointBytes(s.dim())+results), s.sampler.Len())
		if err := CallOf(ctx).Hold(ctx, replyBytes(limit, s.dim())+int64(limit*results)); err != nil {
			return err
		}
		points = s.sampler.Points(after, limit+1)
		return nil
	})
	return convert.PointMessages(points[:min(len(points), limit)]), len(points) > limit, err
}

// Analyse runs a query that needs the sampler's statistics, under the context that it is given. It must not change the sampler.
func (m *Manager) Analyse(ctx context.Context, name Name, query func(context.Context, *sampler.Sampler, *repelv1.Settings) error) error {
	return m.read(ctx, name, heavy, func(e *entry) error {
		return m.analyse(ctx, e, func(ctx context.Context) error { return query(ctx, e.state.sampler, e.state.settings) })
	})
}
