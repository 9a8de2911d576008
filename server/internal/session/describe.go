package session

import (
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// identify completes a description with what is fixed for the life of the session, and what follows from
// the settings. Records are stored without these.
func identify(s *repelv1.Session, id string, origin *repelv1.Session) *repelv1.Session {
	s.Id, s.Space, s.Seed, s.CreateTime = id, origin.GetSpace(), new(origin.GetSeed()), origin.GetCreateTime()
	s.ResolvedSelection = convert.ResolvedSelection(s.GetSettings())
	return s
}

// summary returns the fields of a description that change, and take no computing.
func (s *state) summary() *repelv1.Session {
	return &repelv1.Session{Settings: s.settings, PointCount: int64(s.sampler.Len()), MarkovChain: s.sampler.MarkovChain()}
}

// describe returns all the fields of a description that change.
func (s *state) describe(ctx context.Context) (*repelv1.Session, error) {
	saturated, err := s.sampler.Saturated(ctx)
	if err != nil {
		return nil, err
	}
	out := s.summary()
	out.ResolvedKernel, out.Saturated = convert.KernelMessage(s.sampler.Kernel()), &saturated
	if e, ok := s.sampler.ApproximationError(); ok {
		out.ApproximationError = &e
	}
	return out, nil
}

// describe computes the statistics of e's session, and describes it.
func (m *Manager) describe(ctx context.Context, e *entry) (out *repelv1.Session, err error) {
	err = m.analyse(ctx, e, func(ctx context.Context) error {
		out, err = e.state.describe(ctx)
		return err
	})
	return out, err
}

// try returns a session of origin's space without points, or why the space or the settings are refused.
// It reserves the memory for n points beside overhead.
func (m *Manager) try(ctx context.Context, e *entry, origin *repelv1.Session, settings *repelv1.Settings, n int, overhead int64) (*state, error) {
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	if err := t.Err(); err != nil {
		return nil, err
	}
	smp, err := sampler.New(convert.Space(origin.GetSpace()), origin.GetSeed(), convert.Settings(settings))
	if err != nil {
		return nil, err
	}
	s := m.stateOf(e, smp, origin, settings)
	return s, m.admitSettings(t, e, s, n, overhead)
}

// Get describes a session. If its statistics cannot be computed, or would not fit in memory, it leaves
// out the fields that need them. A client can then still find the session, list its points and mend it.
// A fit that was asked for is never left out.
func (m *Manager) Get(ctx context.Context, name Name, r *repelv1.GetSessionRequest) (*repelv1.GetSessionResponse, error) {
	out := &repelv1.GetSessionResponse{}
	w := heavy
	if r.GetBrief() && !r.GetWithFit() && !r.GetWithBest() {
		w = light
	}
	return out, m.read(ctx, name, w, func(e *entry) (err error) {
		if !r.GetBrief() {
			out.Session, err = m.describe(ctx, e)
		}
		if _, tooLarge := errors.AsType[*LimitError](err); r.GetBrief() || tooLarge || errors.Is(err, sampler.ErrUnsupported) {
			out.Session = e.state.summary()
		} else if err != nil {
			return err
		}
		identify(out.Session, name.ID, e.state.origin)
		return m.addLearnt(ctx, e, r, out)
	})
}

// addLearnt adds the fit and the runs to trust to a description, if they are asked for.
func (m *Manager) addLearnt(ctx context.Context, e *entry, r *repelv1.GetSessionRequest, out *repelv1.GetSessionResponse) error {
	if !r.GetWithFit() && !r.GetWithBest() {
		return nil
	}
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	if r.GetWithFit() {
		fit, err := e.state.sampler.Fit(t)
		if err != nil {
			return err
		}
		out.Fit = convert.FitMessage(fit)
		for _, f := range fit.Outcomes {
			out.OutcomeFits = append(out.OutcomeFits, convert.FitMessage(f))
		}
	}
	if !r.GetWithBest() {
		return nil
	}
	best, err := e.state.sampler.Best(t, r.GetBox().GetLower(), r.GetBox().GetUpper())
	if err != nil {
		return err
	}
	each := pointBytes(e.state.dim()) + 48 + 3*resultBytes(e.state.settings) // with its results, means and errors
	kept := min(len(best), max((m.cfg.MaxReplyBytes-proto.Size(out))/each, 1))
	for i := range kept {
		out.Best = append(out.Best, convert.RecommendationMessage(best[i*(len(best)-1)/max(kept-1, 1)]))
	}
	out.BestOmitted = int32(len(best) - kept)
	return nil
}

// Update changes a session's settings, and describes it as it was just afterwards.
// apply returns the new settings, given the space and the present ones.
func (m *Manager) Update(ctx context.Context, name Name, u *repelv1.UpdateSessionRequest,
	apply func(*repelv1.Space, *repelv1.Settings) (*repelv1.Settings, error),
) (*repelv1.Session, error) {
	r, origin, err := m.once(ctx, name, heavy, newRequest(u), func(e *entry) (*record, error) {
		s := e.state
		settings, err := apply(s.origin.GetSpace(), s.settings)
		if err != nil {
			return nil, err
		}
		// An empty sampler tells what the settings cost, while they can still be refused.
		trial, err := m.try(ctx, e, s.origin, settings, s.sampler.Len(), s.overhead)
		if err != nil {
			return nil, err
		}
		r := &record{Kind: storedpb.Kind_KIND_UPDATE, Session: trial.summary()}
		if err := s.apply(r); err != nil {
			return nil, err
		}
		r.Session, err = m.describe(ctx, e)
		if err != nil {
			e.state = nil
		}
		return r, err
	})
	if err != nil {
		return nil, err
	}
	return identify(r.GetSession(), name.ID, origin), nil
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
	return m.admit(ctx, e, m.plan(trial, n)+overhead, int64(proto.Size(trial.settings)))
}
