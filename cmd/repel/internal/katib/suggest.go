package katib

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Katib gives a call 60 s, and by default its pod has 100 MiB and half a core.
const (
	// maxTrials bounds the trials in a session, whose memory grows with their square.
	maxTrials = 500
	// maxPursued bounds the points of a reply that are chosen for the goal, at a search each.
	maxPursued = 100
	// maxCandidates is enough for any reply.
	maxCandidates = maxSuggestions
	// maxListed is the size up to which a space's untried points are looked for one by one.
	maxListed = 1 << 30
)

// suggest returns exactly count points: new ones while the space has any, and then repeats.
func (s *service) suggest(ctx context.Context, e *experiment, trials []trial, count int, seed uint64) ([][]float64, error) {
	e.rank(trials)
	f := &finder{space: e.space, tried: map[string]bool{}}
	for _, t := range trials {
		f.tried[key(t.point)] = true
	}
	fresh := int(min(float64(count), e.space.size()-float64(len(f.tried))))
	if fresh > 0 {
		if len(trials) > maxTrials {
			s.log.Info("the model sees only part of the trials", "trials", len(trials), "kept", maxTrials)
		}
		if fresh > maxPursued {
			s.log.Info("part of the reply only spreads out", "count", fresh, "pursued", maxPursued)
		}
		var err error
		f.session, err = openSession(ctx, s.sampler, e, seed)
		if err != nil {
			return nil, err
		}
		err = f.run(ctx, digest(trials, maxTrials), fresh)
		if err = cmp.Or(err, f.session.close(ctx)); err != nil {
			return nil, err
		}
	}
	if fresh == count {
		return f.found, nil
	}
	// Katib refuses a short reply, and retries an error without end.
	s.log.Warn("every point of the space has been tried, so some are repeated", "repeats", count-fresh)
	for _, x := range f.found {
		trials = append(trials, trial{point: x, outcome: pending})
	}
	e.rank(trials)
	return append(f.found, repeats(trials, count-fresh)...), nil
}

// A finder draws points that no trial has.
type finder struct {
	space   space
	session session
	tried   map[string]bool // by key, the found points included
	found   [][]float64
	// crowded is set once a draw has hit a trial that the session was not given.
	crowded bool
}

// run finds count points. The space must have that many left.
func (f *finder) run(ctx context.Context, trials []trial, count int) error {
	if err := f.session.add(ctx, trials); err != nil {
		return err
	}
	if err := f.extend(ctx, min(count, maxPursued)); err != nil || count <= maxPursued {
		return err
	}
	if err := f.session.dropGoal(ctx); err != nil {
		return err
	}
	return f.extend(ctx, count)
}

// extend draws until total points are found.
func (f *finder) extend(ctx context.Context, total int) error {
	for len(f.found) < total {
		var candidates []*repelv1.Location
		if f.crowded && f.space.size() <= maxListed {
			candidates = f.untried()
		}
		points, err := f.session.draw(ctx, total-len(f.found), candidates)
		if err != nil {
			return err
		}
		for _, p := range points {
			x := p.GetCoordinates()
			switch {
			case !f.space.contains(x):
				return fmt.Errorf("the sampler drew %v, outside the space", x)
			case f.tried[key(x)]:
				f.crowded = true
			default:
				f.tried[key(x)] = true
				f.found = append(f.found, x)
			}
		}
	}
	return nil
}

// untried lists up to maxCandidates points from all over a finite space.
func (f *finder) untried() []*repelv1.Location {
	// Strides of a prime above maxListed visit every point once.
	const stride = 1<<31 - 1
	size := int64(f.space.size())
	var list []*repelv1.Location
	for i := int64(0); i < size && len(list) < maxCandidates; i++ {
		x := f.space.at(int(i * stride % size))
		if !f.tried[key(x)] {
			list = append(list, &repelv1.Location{Coordinates: x})
		}
	}
	return list
}

// repeats returns count points of the ranked trials: those tried least often, and of those the best.
func repeats(ranked []trial, count int) [][]float64 {
	type tally struct {
		point []float64
		times int
	}
	var tallies []*tally
	byKey := map[string]*tally{}
	for _, t := range ranked {
		k := key(t.point)
		if byKey[k] == nil {
			byKey[k] = &tally{point: t.point}
			tallies = append(tallies, byKey[k])
		}
		byKey[k].times++
	}
	points := make([][]float64, count)
	for i := range points {
		rarest := slices.MinFunc(tallies, func(a, b *tally) int { return cmp.Compare(a.times, b.times) })
		rarest.times++
		points[i] = rarest.point
	}
	return points
}
