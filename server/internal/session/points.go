package session

import (
	"context"

	"github.com/repel-dpp/repel/sampler"
)

// Add adds points that were chosen elsewhere, and returns their ids.
func (m *Manager) Add(ctx context.Context, name Name, requestID string, points []sampler.Point) ([]int64, error) {
	req := newRequest(requestID, kindAdd, func(c *coder) { list(c, &points, (*coder).addedPoint) })
	r, err := m.once(ctx, name, req, func(e *entry) (*record, error) {
		s := e.state
		if err := m.checkPoints(s.settings, s.sampler.Len()+len(points)); err != nil {
			return nil, err
		}
		if err := m.admit(ctx, e, s.bytes(), int64(len(points))*int64(pointBytes(s.dim()))); err != nil {
			return nil, err
		}
		ids, err := s.sampler.Add(points...)
		return &record{kind: kindAdd, points: points, ids: ids}, err
	})
	if err != nil {
		return nil, err
	}
	return r.ids, nil
}

// Remove forgets points.
func (m *Manager) Remove(ctx context.Context, name Name, requestID string, ids []int64) error {
	return m.amend(ctx, name, requestID, &record{kind: kindRemove, ids: ids})
}

// Report records the values of points.
func (m *Manager) Report(ctx context.Context, name Name, requestID string, ids []int64, values []float64) error {
	return m.amend(ctx, name, requestID, &record{kind: kindReport, ids: ids, values: values})
}

// amend makes a change to points held, whose record is known in advance.
func (m *Manager) amend(ctx context.Context, name Name, requestID string, r *record) error {
	req := newRequest(requestID, r.kind, func(c *coder) {
		list(c, &r.ids, (*coder).int64)
		c.floats(&r.values)
	})
	_, err := m.once(ctx, name, req, func(e *entry) (*record, error) {
		if err := m.admit(ctx, e, e.state.bytes(), 8*int64(len(r.ids)+len(r.values))); err != nil {
			return nil, err
		}
		return r, e.state.replay(r)
	})
	return err
}

// Points returns up to limit points whose ids are above after, and whether more follow.
func (m *Manager) Points(ctx context.Context, name Name, after int64, limit int) (points []sampler.Point, more bool, err error) {
	err = m.read(ctx, name, func(e *entry) error {
		limit = min(limit, m.cfg.MaxReplyBytes/pointBytes(e.state.dim()))
		points = e.state.sampler.Points(after, limit+1)
		return nil
	})
	if len(points) > limit {
		return points[:limit], true, nil
	}
	return points, false, err
}

// Predict returns the posterior means and variances at locations.
func (m *Manager) Predict(ctx context.Context, name Name, locations [][]float64) (means, variances []float64, err error) {
	err = m.analyse(ctx, name, func(s *state) error {
		means, variances, err = s.sampler.Predict(ctx, locations)
		return err
	})
	return means, variances, err
}

// Integrate estimates the integral of the reported function.
func (m *Manager) Integrate(ctx context.Context, name Name, estimator sampler.Estimator) (integral sampler.Integral, err error) {
	err = m.analyse(ctx, name, func(s *state) error {
		integral, err = s.sampler.Integrate(ctx, estimator)
		return err
	})
	return integral, err
}

// analyse runs a read that needs the sampler's statistics.
func (m *Manager) analyse(ctx context.Context, name Name, f func(*state) error) error {
	return m.read(ctx, name, func(e *entry) error {
		if err := m.cache.reserve(ctx, e, m.plan(e.state, e.state.sampler.Len())); err != nil {
			return err
		}
		return f(e.state)
	})
}
