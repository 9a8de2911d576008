package sampler

import (
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/posterior"
)

// The default lengthscale changes whenever the number of points passes a power of two, and each
// length needs a posterior of its own, at O(N³). A session that draws and removes points around
// such a boundary would pay that at every crossing. So once the number has fallen back across it,
// the posteriors of both sides follow the edits until the number has moved well away.
const (
	// Below a boundary of this many points, a rebuild costs no more than a few draws.
	leastSharedBoundary = 256
	// The second posterior is dropped once the number of points is an eighth of the boundary
	// away from it. Getting that far and back takes about as much work as a rebuild.
	sharedFraction = 8
)

// A gridPosterior is the posterior under the lengthscale of one law.gridSize.
type gridPosterior struct {
	posterior.Posterior
	gridSize int
}

// posterior returns the posterior under the kernel of the next draw.
func (s *Sampler) posterior() posterior.Posterior { return s.posteriors[0].Posterior }

// newPosterior returns a posterior of the points held. It computes nothing yet.
func (s *Sampler) newPosterior(gridSize int) gridPosterior {
	p, _ := s.law.newPosterior(gridSize, &s.host) // newLaw has tried the kernel
	for _, point := range s.points {
		p.Append(point.Coordinates)
	}
	return gridPosterior{p, gridSize}
}

// keep replaces the posteriors.
func (s *Sampler) keep(posteriors ...gridPosterior) {
	s.posteriors = posteriors
	s.whole.density = density{} // it would keep an old posterior in memory
}

// restart drops all that has been computed, for a change of kernel or noise.
func (s *Sampler) restart() { s.keep(s.newPosterior(s.law.gridSize(len(s.points)))) }

// useGrid puts the posterior of that grid size first.
func (s *Sampler) useGrid(size int) {
	first, last := s.posteriors[0], s.posteriors[len(s.posteriors)-1]
	switch {
	case size == first.gridSize:
	case size == last.gridSize:
		s.keep(last, first)
	case size == first.gridSize/2 && size >= leastSharedBoundary:
		s.keep(s.newPosterior(size), first)
	default:
		s.keep(s.newPosterior(size))
	}
}

// followPoints adapts the posteriors to a new number of points.
func (s *Sampler) followPoints() {
	n := len(s.points)
	s.useGrid(s.law.gridSize(n))
	if len(s.posteriors) == 1 {
		return
	}
	boundary := min(s.posteriors[0].gridSize, s.posteriors[1].gridSize)
	if max(n-boundary, boundary-n) > boundary/sharedFraction {
		s.keep(s.posteriors[0])
	}
}

// renewWorn starts afresh those posteriors in which removals have piled up.
func (s *Sampler) renewWorn() {
	posteriors := slices.Clone(s.posteriors)
	for i, p := range posteriors {
		if p.Worn() {
			posteriors[i] = s.newPosterior(p.gridSize)
		}
	}
	s.keep(posteriors...)
}

// mark returns a function that undoes a draw, which may touch only the points that it adds.
func (s *Sampler) mark() (undo func()) {
	n, lastID, position, posteriors := len(s.points), s.lastID, s.position, s.posteriors
	undos := make([]func(), len(posteriors))
	for i, p := range posteriors {
		undos[i] = p.Mark()
	}
	return func() {
		for _, p := range s.points[n:] {
			s.release(p)
		}
		s.points, s.lastID, s.position = slices.Delete(s.points, n, len(s.points)), lastID, position
		s.keep(posteriors...)
		for _, undo := range undos {
			undo()
		}
	}
}
