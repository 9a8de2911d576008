package sampler

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/posterior"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/space"
)

// Reopen is New for a design that was stored. It accepts any space and settings, as Replay does.
func Reopen(sp space.Space, seed uint64, settings Settings) *Sampler {
	return reopen(context.Background(), sp, seed, settings)
}

// reopen returns a sampler that must not be used if ctx has ended.
func reopen(ctx context.Context, sp space.Space, seed uint64, settings Settings) *Sampler {
	s := &Sampler{sequence: random.Sequence{Seed: seed}}
	s.host = posterior.Host{Threads: runtime.GOMAXPROCS(0), Reserve: s.reserve}
	r, bad := regionOf(ctx, sp)
	defer r.Unwatch()
	s.occupy(sp, r, bad, nil)
	_ = s.Replay(func() error { return s.Update(settings) }) // which cannot fail there
	return s
}

// Replay runs a function that repeats stored changes, by Restore, Add, Remove, Report, ReportResults, Update and UpdateSpace.
// A later release may check input more strictly than the one that accepted it, and that must not
// cost anyone their points. So during Replay these methods fail only for a change that does not
// fit the ones before it, such as a wrong id or number of coordinates.
//
// While the sampler holds anything that it would otherwise have refused, the methods that take a
// context return ErrUnsupported with the reason, and Kernel returns the zero Kernel. Remove,
// Report and Update can mend that, or UpdateSpace if the space is at fault.
func (s *Sampler) Replay(changes func() error) error {
	defer func(was bool) { s.replaying = was }(s.replaying)
	s.replaying = true
	return changes()
}

func objectTo(id int64, err error) error { return fmt.Errorf("point %d: %w", id, err) }

// review brings the objection up to date after a change, which may have removed its cause.
// bad is what Replay has let through in that change, if anything.
func (s *Sampler) review(bad error) {
	if s.objection == nil && bad == nil {
		return
	}
	s.objection = cmp.Or(s.badSpace, s.badSettings)
	for _, p := range s.points.All() {
		if s.objection != nil {
			break
		}
		if err := s.checkPoint(exported(p)); err != nil {
			s.objection = objectTo(p.ID, err)
		}
	}
	if s.objection == nil {
		s.paper.Restart() // the posterior would replay the offending point too
	}
}

// refusal returns why nothing can be computed, if that is so.
func (s *Sampler) refusal() error {
	if s.objection == nil {
		return nil
	}
	return fmt.Errorf("%w: this release would not accept what was stored: %s", ErrUnsupported, s.objection.Error())
}

// spaceRefusal is refusal, for a change that needs only the space to be sound.
func (s *Sampler) spaceRefusal() error {
	if s.badSpace == nil || s.replaying {
		return nil
	}
	return s.refusal()
}

// Position returns the position of the random generator, for Restore.
func (s *Sampler) Position() uint64 { return s.sequence.Position }

// Restore repeats a Draw without its work, from the points that it returned and the Position after
// it. A new Sampler that goes through the same changes, with Restore for each Draw, goes on to draw
// the same points as the original.
func (s *Sampler) Restore(points []Point, position uint64) error {
	for i, p := range points {
		if want := s.points.LastID() + int64(i) + 1; p.ID != want {
			return field.Errorf(fmt.Sprintf("points[%d].id", i), "the next id is %d, got %d", want, p.ID)
		}
	}
	if err := s.checkNewPoints(points); err != nil {
		return err
	}
	for _, p := range points {
		p.Coordinates = s.region.Blank(slices.Clone(p.Coordinates))
		s.admit(entry(p))
	}
	s.sequence.Position = position
	return nil
}
