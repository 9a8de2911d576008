// Package search finds a point of a region at which a score is high. It asks only for the score's
// values, many at a time, so one method serves every score and every kind of parameter.
package search

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A Score rates points in the parameters' own units. It gives -Inf to one that must not be chosen.
type Score func(points [][]float64) ([]float64, error)

// Search is one search.
type Search struct {
	Region *region.Region
	Score  Score
	// Near, if not nil, returns a cheaper score that will do for a climb from x.
	Near func(x []float64) (Score, error)
	// Anchors are places on the unit scale near which the score is likely to be high.
	Anchors [][]float64
	// Box, if not nil, confines the search, and gives its steps their size.
	Box *region.Box
	Effort
	Source *rand.PCG

	rng *rand.Rand
	// Each kind of start is climbed, since one near an anchor begins higher and may end lower.
	starts []starts
}

// Effort bounds the work of a search.
type Effort struct {
	Starts int // the random points to choose a start from
	Steps  int // of the climb from there
}

// mostAxes bounds the axes that one step of a climb looks along.
const mostAxes = 32

// Bytes bounds the memory of a search with that many parameters.
func (e Effort) Bytes(parameters int) int64 {
	return int64(e.Starts+2*mostAxes) * int64(16*parameters+128)
}

type rated struct {
	x     []float64
	score float64
}

// Best returns the best point that it finds and its score, or nil if it finds none that may be chosen.
// A later call climbs from the same starts, so the score must not have risen by much.
func (s *Search) Best() (x []float64, score float64, err error) {
	if s.starts == nil {
		s.rng = rand.New(s.Source)
		anywhere := s.Starts
		if len(s.Anchors) > 0 {
			anywhere /= 3
		}
		s.starts = []starts{newStarts(s.anywhere(anywhere)), newStarts(s.around(s.Starts - anywhere))}
	}
	best := rated{score: math.Inf(-1)}
	for _, kind := range s.starts {
		i, err := Highest(kind.scores, s.Starts, func(indices []int) ([]float64, error) { return s.Score(list.At(kind.points, indices)) })
		if err != nil {
			return nil, 0, err
		}
		if i < 0 {
			continue
		}
		top, err := s.climbFrom(rated{kind.points[i], kind.scores[i]})
		if err != nil {
			return nil, 0, err
		}
		best = highest(best, top)
	}
	return best.x, best.score, nil
}

// starts are points to climb from, each with its last score.
type starts struct {
	points [][]float64
	scores []float64
}

func newStarts(points [][]float64) starts {
	return starts{points, slices.Repeat([]float64{math.Inf(1)}, len(points))}
}

// climbFrom climbs by the cheaper score if there is one, and then lets the true score judge where that has led.
func (s *Search) climbFrom(start rated) (rated, error) {
	if s.Near == nil {
		return s.climb(start)
	}
	near := *s
	var err error
	if near.Score, err = s.Near(start.x); err != nil {
		return start, err
	}
	top, err := near.improve(rated{start.x, math.Inf(-1)}, [][]float64{start.x})
	if err == nil {
		top, err = near.climb(top)
	}
	if err != nil {
		return start, err
	}
	// The cheaper score is worse the farther it has gone.
	stops := s.line(s.Region.Unit(nil, start.x), s.Region.Unit(nil, top.x), 0.25, 0.5, 0.75, 0.9)
	return s.improve(start, append(stops, top.x))
}

// rate scores points, of which those that are nil get -Inf.
func (s *Search) rate(points [][]float64) ([]rated, error) {
	scores, err := s.Score(slices.DeleteFunc(slices.Clone(points), func(x []float64) bool { return x == nil }))
	if err != nil {
		return nil, err
	}
	all := make([]rated, len(points))
	for i, x := range points {
		all[i] = rated{x, math.Inf(-1)}
		if x != nil {
			all[i].score, scores = scores[0], scores[1:]
		}
	}
	return all, nil
}

func highest(best rated, others ...rated) rated {
	for _, p := range others {
		if p.score > best.score {
			best = p
		}
	}
	return best
}

// improve returns the best of some points and an earlier best.
func (s *Search) improve(best rated, points [][]float64) (rated, error) {
	all, err := s.rate(points)
	return highest(best, all...), err
}

// anywhere returns n random points, or fewer if they are dear.
func (s *Search) anywhere(n int) (points [][]float64) {
	const mostWork = 1 << 15
	r := s.Region.Rough()
	x := r.NewPoint()
	for range min(n, max(mostWork/r.Work, 4)) {
		if ok, _ := r.Sample(s.Source, x); !ok {
			continue
		}
		if s.Box == nil {
			points = append(points, slices.Clone(x))
		} else if inside := s.place(s.shrink(r.Unit(nil, x))); inside != nil {
			points = append(points, inside)
		}
	}
	return points
}

// Around returns n points of a region at all distances from some anchors, less those that it could not place.
// Each moves a random share of the axes, since with many parameters a good point is seldom wrong in all.
func Around(r *region.Region, anchors [][]float64, n int, rng *rand.Rand) [][]float64 {
	return (&Search{Region: r, Anchors: anchors, rng: rng}).around(n)
}

func (s *Search) around(n int) (points [][]float64) {
	const nearest, farthest = 0.002, 0.4
	u := make([]float64, len(s.Region.Axes))
	for i := range n {
		copy(u, s.Anchors[i%len(s.Anchors)])
		radius := nearest * math.Pow(farthest/nearest, s.rng.Float64())
		share, surely := s.rng.Float64(), s.rng.IntN(len(u))
		for d := range u {
			if d == surely || s.rng.Float64() < share {
				u[d] = s.step(d, u[d], radius*s.rng.NormFloat64(), d == surely && i%2 == 0)
			}
		}
		if x := s.place(u); x != nil {
			points = append(points, x)
		}
	}
	return points
}

// step moves coordinate u of axis d by h. If the move must show, a discrete axis goes at least to the
// next level. A category has no direction, so it changes to any other, the more likely the longer the move.
func (s *Search) step(d int, u, h float64, mustShow bool) float64 {
	a, span := &s.Region.Axes[d], &s.Region.Spans[d]
	h *= s.width(d)
	switch {
	case a.Categorical && (mustShow || s.rng.Float64() < 2*math.Abs(h)):
		return a.Pick(span, s.rng.Float64())
	case a.Categorical:
		return u
	case mustShow:
		return u + math.Copysign(max(math.Abs(h), a.Gap(*span, u, h > 0)), h)
	}
	return u + h
}

// climb improves on a point by the differences of the score along each axis. They give a Newton step
// for each, and it searches along that, and then along the line from where it was a step ago, which
// follows a narrow ridge as conjugate gradients would.
func (s *Search) climb(at rated) (rated, error) {
	r, h := s.Region, 0.01
	before := r.Unit(nil, at.x)
	for range s.Steps {
		u := r.Unit(nil, at.x)
		next, top, err := s.lookAround(at, u, h)
		if err != nil {
			return at, err
		}
		if next, err = s.improve(next, s.line(u, top, 2, 1, 0.5, 0.2, 0.05, 0.01)); err != nil {
			return at, err
		}
		if next, err = s.improve(next, s.line(before, r.Unit(nil, next.x), 1.1, 1.3, 1.6, 2, 3, 5)); err != nil {
			return at, err
		}
		stride := 0.0
		for d, v := range r.Unit(nil, next.x) {
			stride = max(stride, math.Abs(v-u[d])/s.width(d))
		}
		if stride > 0 && next.score < at.score+1e-3 {
			return next, nil
		}
		// The differences are taken on the scale of the last stride.
		at, before, h = next, u, min(max(stride/4, h/8), 0.02)
	}
	return at, nil
}

// lookAround rates the points h away from at, whose place is u. It returns the best, and the place
// to which they point.
func (s *Search) lookAround(at rated, u []float64, h float64) (best rated, top []float64, err error) {
	axes := s.rng.Perm(len(u))[:min(len(u), mostAxes)]
	var points [][]float64
	moved := slices.Clone(u)
	for _, d := range axes {
		for _, sign := range []float64{-1, 1} {
			moved[d] = s.step(d, u[d], sign*h, true)
			points = append(points, s.place(moved))
		}
		moved[d] = u[d]
	}
	around, err := s.rate(points)
	if err != nil {
		return at, nil, err
	}
	top = moved
	for i, d := range axes {
		if !s.Region.Axes[d].Discrete() {
			top[d] += h * s.width(d) * newton(around[2*i].score, at.score, around[2*i+1].score)
		}
	}
	return highest(at, around...), top, nil
}

// newton returns where the parabola through three scores, at -1, 0 and 1, is highest within a few steps.
func newton(left, centre, right float64) float64 {
	const farthest = 16
	if math.IsInf(left, -1) || math.IsInf(right, -1) || left == right {
		return 0
	}
	slope, bend := (right-left)/2, 2*centre-left-right
	return slope / max(bend, math.Abs(slope)/farthest)
}

// line returns the points at some multiples of the way from one place to another.
func (s *Search) line(from, to []float64, multiples ...float64) (points [][]float64) {
	u := make([]float64, len(from))
	for _, t := range multiples {
		for d := range u {
			u[d] = from[d] + t*(to[d]-from[d])
			if s.Region.Axes[d].Categorical {
				u[d] = to[d]
			}
		}
		points = append(points, s.place(u))
	}
	return points
}
