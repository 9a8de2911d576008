package sumlimit

import (
	"math"
	"math/rand/v2"
)

// nearlySimplex reports whether the terms are continuous, and their upper ends and the bottom of
// the slab cut little from the simplex Σ y ≤ top, as in most mixtures.
func (s *slab) nearlySimplex() bool {
	// This is the share of the simplex in which one term, or the room that all leave, exceeds a length.
	beyond := func(length float64) float64 { return math.Pow(max(1-length/s.top, 0), float64(len(s.parts))) }
	cut := beyond(s.thickness)
	for i := range s.parts {
		if s.parts[i].Step > 0 {
			return false
		}
		cut += beyond(s.parts[i].width)
	}
	return cut < 0.75
}

// trySimplex is Try by rejection from that simplex. Exponential numbers, scaled so that they
// sum to the top together with one more, are uniform on it.
func (s *slab) trySimplex(source *rand.PCG, x []float64) bool {
	rng := rand.New(source)
	room := rng.ExpFloat64()
	sum := room
	for i := range s.parts {
		x[i] = rng.ExpFloat64()
		sum += x[i]
	}
	scale := s.top / sum
	for i := range s.parts {
		p, y := &s.parts[i], scale*x[i]
		if y > p.width {
			return false
		}
		x[i] = p.value(y)
	}
	return scale*room <= s.thickness
}
