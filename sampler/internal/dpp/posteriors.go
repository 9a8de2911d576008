package dpp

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

// Posterior returns the posterior under the kernel of the next draw, for queries.
func (s *Sampler) Posterior() posterior.Posterior { return s.posteriors[0].Posterior }

// newPosterior returns a posterior of the points held. It computes nothing yet.
func (s *Sampler) newPosterior(gridSize int) gridPosterior {
	p, _ := s.law.newPosterior(gridSize, s.host) // NewLaw has tried the kernel
	for _, point := range s.points.All() {
		p.Append(point.Coordinates)
	}
	return gridPosterior{p, gridSize}
}

func (s *Sampler) append(x []float64) {
	for _, p := range s.posteriors {
		p.Append(x)
	}
}

func (s *Sampler) remove(indices ...int) {
	for _, p := range s.posteriors {
		p.Remove(indices...)
	}
}

// keep replaces the posteriors.
func (s *Sampler) keep(posteriors ...gridPosterior) {
	s.posteriors = posteriors
	s.density = density{} // it would keep an old posterior in memory
}

// Restart drops all that has been computed, for a change of kernel or noise.
func (s *Sampler) Restart() { s.keep(s.newPosterior(s.law.gridSize(s.points.Len()))) }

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
	n := s.points.Len()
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

// Mark returns a function that undoes a draw, which may touch only the points that it adds.
func (s *Sampler) Mark() (undo func()) {
	posteriors := s.posteriors
	undos := make([]func(), len(posteriors))
	for i, p := range posteriors {
		undos[i] = p.Mark()
	}
	return func() {
		s.keep(posteriors...)
		for _, undo := range undos {
			undo()
		}
	}
}

// Idle returns the posteriors that only save a rebuild: the second one, and those that the draw
// under way, if d is not nil, would return to if it failed.
func (s *Sampler) Idle(d *Draw) (idle []posterior.Posterior) {
	for _, p := range s.posteriors[1:] {
		idle = append(idle, p.Posterior)
	}
	if d != nil {
		for _, p := range d.initial {
			if !slices.Contains(s.posteriors, p) {
				idle = append(idle, p.Posterior)
			}
		}
	}
	return idle
}
