package session

import (
	"cmp"
	"context"
	"errors"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

// identify completes a description with what is fixed for the life of the session, and what follows from
// the settings. Records are stored without these, and without the space while it is the first.
func identify(s *repelv1.Session, id string, origin *repelv1.Session) *repelv1.Session {
	s.Id, s.Space, s.Seed, s.CreateTime = id, cmp.Or(s.Space, origin.GetSpace()), new(origin.GetSeed()), origin.GetCreateTime()
	s.ResolvedSelection = convert.ResolvedSelection(s.GetSettings())
	return s
}

// summary returns the fields of a description that change, and take no computing.
func (s *state) summary() *repelv1.Session {
	out := &repelv1.Session{Settings: s.settings, Labels: s.labels, PointCount: int64(s.sampler.Len()), MarkovChain: s.sampler.MarkovChain()}
	if s.version > 0 {
		out.Space, out.SpaceVersion = s.space, s.version
	}
	return out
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

// try returns a session without points, or why the space or the settings that are wanted are refused.
// It reserves the memory for n points beside overhead.
func (m *Manager) try(ctx context.Context, e *entry, origin, wanted *repelv1.Session, n int, overhead int64) (*state, error) {
	t := m.cpu.begin(ctx, e.name.Tenant)
	defer t.end()
	if err := t.Err(); err != nil {
		return nil, err
	}
	smp, err := sampler.NewContext(t, convert.Space(wanted.GetSpace()), origin.GetSeed(), convert.Settings(wanted.GetSettings()))
	if err != nil {
		return nil, err
	}
	s := m.stateOf(e, smp, origin, wanted)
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
		if r.GetWithFit() || r.GetWithBest() {
			if err := e.state.checkVersion(r.SpaceVersion); err != nil {
				return err
			}
		}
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
		for _, f := range append([]*repelv1.Fit{out.Fit}, out.OutcomeFits...) {
			e.state.notes.complete(f.Best)
		}
	}
	if !r.GetWithBest() {
		return nil
	}
	best, err := e.state.sampler.Best(t, &sampler.BestOptions{Lower: r.GetBox().GetLower(), Upper: r.GetBox().GetUpper()})
	if err != nil {
		return err
	}
	labels := 0
	for _, run := range best {
		labels = max(labels, labelBytes(e.state.notes.of(run.Point.ID).labels))
	}
	each := pointBytes(e.state.dim()) + timeBytes + labels + 48 + 3*resultBytes(e.state.settings) // with its results, means and errors
	kept := min(len(best), max((m.cfg.MaxReplyBytes-proto.Size(out))/each, 1))
	for i := range kept {
		out.Best = append(out.Best, convert.RecommendationMessage(best[i*(len(best)-1)/max(kept-1, 1)]))
		e.state.notes.complete(out.Best[i].Point)
	}
	out.BestOmitted = int32(len(best) - kept)
	return nil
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
	return m.admit(ctx, e, m.plan(trial, n)+overhead, int64(proto.Size(trial.settings)+proto.Size(trial.space)+labelBytes(trial.labels)))
}
