package session

import (
	"cmp"
	"context"
	"fmt"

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
		if err := cmp.Or(s.checkVersion(add.SpaceVersion), m.checkPoints(s.settings, s.sampler.Len()+n)); err != nil {
			return nil, err
		}
		size, noted := int64(n)*int64(pointBytes(s.dim())+resultBytes(s.settings)), int64(0)
		for _, p := range add.GetPoints() {
			size, noted = size+int64(labelBytes(p.GetLabels())), noted+noteBytes+labelMemory(p.GetLabels())
		}
		if err := m.admit(ctx, e, s.bytes()+noted, size); err != nil {
			return nil, err
		}
		r := &record{Kind: storedpb.Kind_KIND_ADD}
		ids, err := s.sampler.Add(convert.Points(add.GetPoints())...)
		if len(ids) > 0 {
			r.Points = convert.PointMessages(s.sampler.Points(ids[0]-1, n))
		}
		for i, p := range r.Points {
			given := add.GetPoints()[i]
			p.Labels, p.CreateTime, p.ReportTime = MergeLabels(nil, given.GetLabels()), given.GetCreateTime(), given.GetReportTime()
			p.Expired = given.GetExpired() && p.GetFailed()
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

// Report records the results and the labels of points.
func (m *Manager) Report(ctx context.Context, name Name, r *repelv1.ReportValuesRequest) error {
	report := &record{Kind: storedpb.Kind_KIND_REPORT, PointIds: r.GetPointIds(), Values: r.GetValues(), Results: r.GetResults(), Labels: r.GetLabels()}
	return m.amend(ctx, name, newRequest(r), report)
}

// amend makes a change to points held, whose record is known in advance.
func (m *Manager) amend(ctx context.Context, name Name, req request, r *record) error {
	_, _, err := m.once(ctx, name, light, req, func(e *entry) (*record, error) {
		size := 8*(len(r.PointIds)+len(r.Values)) + len(r.Results)*resultBytes(e.state.settings)
		noted := int64(0)
		for i, changes := range r.Labels {
			if id := r.PointIds[i]; id >= 1 && id <= int64(len(e.state.notes.all)) { // the sampler refuses any other
				labels := MergeLabels(e.state.notes.of(id).labels, changes.GetTexts())
				if err := CheckLabels(fmt.Sprintf("labels[%d]", i), labels); err != nil {
					return nil, err
				}
				size, noted = size+labelBytes(changes.GetTexts()), noted+labelMemory(labels)
			}
		}
		if err := m.admit(ctx, e, e.state.bytes()+noted, int64(size)); err != nil {
			return nil, err
		}
		return r, e.state.apply(r)
	})
	return err
}

// Points returns up to limit points whose ids are above after, and whether more follow. version is that of the caller's space.
func (m *Manager) Points(ctx context.Context, name Name, version *int64, after int64, limit int) (page []*repelv1.Point, more bool, err error) {
	err = m.read(ctx, name, light, func(e *entry) error {
		s := e.state
		if err := s.checkVersion(version); err != nil {
			return err
		}
		reported := resultBytes(s.settings) + timeBytes
		each := pointBytes(s.dim()) + reported
		limit = min(limit, m.cfg.MaxReplyBytes/each, s.sampler.Len())
		if err := CallOf(ctx).Hold(ctx, replyBytes(limit, s.dim())+int64(limit*reported)); err != nil {
			return err
		}
		points, n := s.sampler.Points(after, limit+1), 0
		for bytes := 0; n < min(len(points), limit); n++ {
			if bytes += each + labelBytes(s.notes.of(points[n].ID).labels); bytes > m.cfg.MaxReplyBytes && n > 0 {
				break
			}
		}
		page, more = convert.PointMessages(points[:n]), n < len(points)
		s.notes.complete(page...)
		return nil
	})
	return page, more, err
}

// A Query needs the sampler's statistics, and runs under the context that it is given. It must not change the sampler.
type Query func(context.Context, *sampler.Sampler, *repelv1.Settings) error

// Analyse runs a query in which no coordinates pass.
func (m *Manager) Analyse(ctx context.Context, name Name, q Query) error {
	return m.read(ctx, name, heavy, func(e *entry) error { return m.query(ctx, e, q) })
}

// AnalyseAt runs a query about places in one version of the space.
func (m *Manager) AnalyseAt(ctx context.Context, name Name, version *int64, q Query) error {
	return m.read(ctx, name, heavy, func(e *entry) error {
		if err := e.state.checkVersion(version); err != nil {
			return err
		}
		return m.query(ctx, e, q)
	})
}

func (m *Manager) query(ctx context.Context, e *entry, q Query) error {
	return m.analyse(ctx, e, func(ctx context.Context) error { return q(ctx, e.state.sampler, e.state.settings) })
}
