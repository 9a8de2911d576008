package session

import (
	"context"
	"fmt"
	"maps"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storedpb"
)

// Update changes a session, and describes it as it was just afterwards. wanted returns the new space, settings
// and labels, given the present ones.
func (m *Manager) Update(ctx context.Context, name Name, u *repelv1.UpdateSessionRequest, wanted func(*repelv1.Session) (*repelv1.Session, error)) (*repelv1.Session, error) {
	r, origin, err := m.once(ctx, name, heavy, newRequest(u), func(e *entry) (*record, error) {
		s := e.state
		// Workers may all ask for the same new space. Those that come second then know what they hold.
		known := u.Space != nil && proto.Equal(u.Space, s.space)
		if err := s.checkVersion(u.SpaceVersion); err != nil && !known {
			return nil, err
		}
		if known && len(u.Earlier) > 0 && !maps.Equal(u.Earlier, s.earlier) {
			return nil, field.Errorf("earlier", "comes too late: the session has this space already, and its points have their values")
		}
		next, err := wanted(&repelv1.Session{Space: s.space, Settings: s.settings, Labels: s.labels})
		if err != nil {
			return nil, err
		}
		r := &record{Kind: storedpb.Kind_KIND_UPDATE, Session: next}
		if next.SpaceVersion = s.version; u.Space != nil && !known {
			next.SpaceVersion, r.Earlier = s.version+1, u.GetEarlier()
		}
		// An empty sampler tells what the change costs, while it can still be refused.
		if _, err := m.try(ctx, e, s.origin, next, s.sampler.Len(), s.besideSampler()); err != nil {
			return nil, err
		}
		t := m.cpu.begin(ctx, e.name.Tenant)
		err = s.update(t, r)
		t.end()
		if err != nil {
			return nil, err
		}
		r.Session, err = m.describe(ctx, e)
		if err != nil {
			e.state = nil
			return nil, err
		}
		return r, nil
	})
	if err != nil {
		return nil, err
	}
	return identify(r.GetSession(), name.ID, origin), nil
}

// update makes the change that a record of Update has.
func (s *state) update(ctx context.Context, r *record) error {
	next, settings := r.Session, convert.Settings(r.Session.GetSettings())
	if next.GetSpaceVersion() == s.version {
		if err := s.sampler.Update(settings); err != nil {
			return err
		}
	} else {
		if err := s.sampler.UpdateSpace(ctx, convert.Space(next.GetSpace()), r.Earlier, settings); err != nil {
			return err
		}
		s.relaid = s.relaid || !convert.SameLayout(s.space, next.GetSpace())
		s.space, s.version, s.spaceSince, s.earlier = next.GetSpace(), next.GetSpaceVersion(), s.head.Seq+1, r.Earlier
	}
	s.settings, s.labels = next.GetSettings(), next.GetLabels()
	return nil
}

// checkVersion refuses a caller who could misread coordinates, or mean others than the ones sent. held is the
// version of the space that the caller has, or nil if the request does not say.
func (s *state) checkVersion(held *int64) error {
	switch {
	case held == nil && s.relaid:
		return fmt.Errorf("%w: it has other parameters or categories than at first. Get the session, and send its space_version, now %d; a client that cannot needs an upgrade", ErrSpaceChanged, s.version)
	case held != nil && *held != s.version:
		return fmt.Errorf("%w: it is at version %d, and the request is for %d. Get the session again", ErrSpaceChanged, s.version, *held)
	}
	return nil
}
