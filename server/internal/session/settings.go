package session

import (
	"context"
	"errors"
	"slices"
)

// Get describes a session. If its statistics cannot fit in memory it leaves out the Status,
// so that a client can still find the session, list its points and remove some.
func (m *Manager) Get(ctx context.Context, name Name) (info Info, err error) {
	err = m.read(ctx, name, func(e *entry) error {
		s := e.state
		info = Info{ID: name.ID, Definition: s.definition, Settings: s.settings, Points: s.sampler.Len()}
		status, err := m.status(ctx, e)
		if _, tooLarge := errors.AsType[*LimitError](err); tooLarge {
			return nil
		}
		info.Status = &status
		return err
	})
	return info, err
}

// status reserves the memory for the statistics, and consults them.
func (m *Manager) status(ctx context.Context, e *entry) (Status, error) {
	if err := m.cache.reserve(ctx, e, m.plan(e.state, e.state.sampler.Len())); err != nil {
		return Status{}, err
	}
	return e.state.status(ctx)
}

func (s *state) status(ctx context.Context) (status Status, err error) {
	if status.Saturated, err = s.sampler.Saturated(ctx); err != nil {
		return status, err
	}
	status.Kernel = s.sampler.Kernel()
	status.ApproximationError, status.Approximate = s.sampler.ApproximationError()
	return status, nil
}

// Update is a change of settings.
type Update struct {
	RequestID string
	// Patch and Paths are the request's contents, by which a repeat is recognised.
	Patch Settings
	Paths []string
	// Apply returns the new settings, given the present ones.
	Apply func(Definition, Settings) (Settings, error)
}

// Update changes a session's settings, and describes it as it was just afterwards.
func (m *Manager) Update(ctx context.Context, name Name, u Update) (Info, error) {
	req := newRequest(u.RequestID, kindUpdate, func(c *coder) {
		paths := slices.Sorted(slices.Values(u.Paths))
		c.settings(&u.Patch)
		list(c, &paths, (*coder).string)
	})
	r, err := m.once(ctx, name, req, func(e *entry) (*record, error) {
		s := e.state
		settings, err := u.Apply(s.definition, s.settings)
		if err != nil {
			return nil, err
		}
		// An empty sampler tells what the settings cost, while they can still be refused.
		trial, err := m.newState(e, s.definition, settings)
		if err != nil {
			return nil, err
		}
		if err := m.admitSettings(ctx, e, trial, s.sampler.Len(), s.overhead); err != nil {
			return nil, err
		}
		if err := s.sampler.Update(settings.Settings); err != nil {
			return nil, err
		}
		s.settings = settings
		status, err := m.status(ctx, e)
		if err != nil {
			e.state = nil
		}
		return &record{kind: kindUpdate, settings: settings, status: status, held: s.sampler.Len()}, err
	})
	if err != nil {
		return Info{}, err
	}
	return Info{ID: name.ID, Definition: r.definition, Settings: r.settings, Points: r.held, Status: &r.status}, nil
}

// admitSettings checks the limits on n points under the settings of trial, and reserves
// their memory beside overhead.
func (m *Manager) admitSettings(ctx context.Context, e *entry, trial *state, n int, overhead int64) error {
	if err := CheckLimit("rank", trial.sampler.Kernel().Rank, m.cfg.MaxRank, ""); err != nil {
		return err
	}
	if err := m.checkPoints(trial.settings, n); err != nil {
		return err
	}
	var c coder
	c.settings(&trial.settings)
	return m.admit(ctx, e, m.plan(trial, n)+overhead, int64(len(c.buf)))
}
