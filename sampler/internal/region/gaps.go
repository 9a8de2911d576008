package region

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// gaps follows how far some fixed places are from a growing sequence of random points.
type gaps struct {
	sync.Mutex
	places  [][]float64
	squares []float64 // of the distance from each place to the nearest point
	points  *sequence
	means   []float64 // of those distances, after 1, 2, 4, … points
}

const gapPlaces = 128

func (g *gaps) bytes(axes int) int64 {
	g.Lock()
	defer g.Unlock()
	total := gapPlaces * int64(32+8*axes)
	if g.points != nil {
		total += 24 * int64(len(g.points.seen))
	}
	return total
}

// A sequence is fixed random points of a region. It repeats none, as draws do not: once a branch of few points
// is full, they all go to the others.
type sequence struct {
	rng   rand.PCG
	seen  map[uint64]struct{}
	work  int
	ended bool
}

func newSequence(number uint64) *sequence {
	s := &sequence{seen: map[uint64]struct{}{}}
	random.Seek(&s.rng, 0, number)
	return s
}

// next returns a point on the unit scale, or nil once new ones are too hard to find.
func (s *sequence) next(r *Region) []float64 {
	const patience = 1 << 14
	x := r.NewPoint()
	for end := s.work + patience; !s.ended && !r.watch.stopped(); s.ended = s.work > end {
		b, work := r.Rough().sample(&s.rng, x)
		s.work += work
		if _, repeated := s.seen[r.Key(x)]; b != nil && !repeated {
			s.seen[r.Key(x)] = struct{}{}
			s.work += 4 * len(x) // for its distances
			return r.Unit(nil, x)
		}
	}
	return nil
}

// MeanGap returns the mean distance on the unit scale from a point of the region to the nearest of n random
// others, where n is a power of two. It suits a region of any shape or dimension, and takes about as long
// as n points of Sample.
func (r *Region) MeanGap(n int) float64 {
	g := &r.gaps
	g.Lock()
	defer g.Unlock()
	if g.points == nil {
		for places := newSequence(1); len(g.places) < gapPlaces && places.work < mostWork/4; {
			u := places.next(r)
			if u == nil {
				break
			}
			g.places = append(g.places, u)
		}
		g.points, g.squares = newSequence(2), slices.Repeat([]float64{math.Inf(1)}, len(g.places))
	}
	for len(g.means) < bits.Len(uint(n)) {
		g.means = append(g.means, g.double(r))
	}
	return g.means[bits.Len(uint(n))-1]
}

// double doubles the number of points, and returns the new mean.
func (g *gaps) double(r *Region) float64 {
	const fewest = 5 // doublings that are always made
	last, doublings := 1.0, len(g.means)
	if doublings > 0 {
		last = g.means[doublings-1]
	}
	if doublings >= fewest && g.points.work > mostWork/2 {
		// Carry on at the rate so far.
		return last * min(math.Sqrt(last/g.means[doublings-3]), 1)
	}
	for range max(1<<doublings/2, 1) {
		u := g.points.next(r)
		if u == nil {
			break
		}
		for i, place := range g.places {
			g.squares[i] = min(g.squares[i], r.Metric.Square(place, u))
		}
	}
	sum, count := 0.0, 0.0
	for _, square := range g.squares {
		if square > 0 && !math.IsInf(square, 1) { // a place that is taken will not be drawn
			sum += math.Sqrt(square)
			count++
		}
	}
	if count == 0 {
		return last
	}
	return sum / count
}
