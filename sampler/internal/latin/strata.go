package latin

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"sort"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// A marginal is how the values of one axis are distributed over the region.
type marginal interface {
	// shares returns the shares of the distribution below v, and up to and including it.
	shares(v float64) (below, upTo float64)
	// value is the inverse of shares.
	value(share float64) float64
	// levels returns all the values, or nil if there are more than most.
	levels(most int) []float64
}

// uniform is the marginal of an axis that nothing ties to the others.
type uniform struct {
	*region.Axis
	span region.Span
}

func (u uniform) shares(v float64) (below, upTo float64) { return u.Shares(u.span, v) }
func (u uniform) value(share float64) float64            { return u.Pick(&u.span, share) }

func (u uniform) levels(most int) []float64 {
	if u.Count(u.span) > float64(most) {
		return nil
	}
	return u.Levels(u.span)
}

// sampled is the marginal of some values, which are sorted.
type sampled []float64

func (s sampled) shares(v float64) (below, upTo float64) {
	first, found := slices.BinarySearch(s, v)
	end := first
	if found {
		end++
	}
	if end < len(s) && s[end] == v { // only levels repeat
		end, _ = slices.BinarySearch(s, math.Nextafter(v, math.Inf(1)))
	}
	return float64(first) / float64(len(s)), float64(end) / float64(len(s))
}

func (s sampled) value(share float64) float64 { return s[int(share*float64(len(s)))] }

func (s sampled) levels(most int) []float64 {
	if distinct := slices.Compact(slices.Clone(s)); len(distinct) <= most {
		return distinct
	}
	return nil
}

// A stratum is an interval of one axis, or one of its levels.
type stratum struct {
	value float64 // that of a point which is put here
	end   float64 // the share of the marginal up to the end of the stratum
	room  float64 // its fair share of the points, less those that it has
}

// strata divide one axis among the points of a design.
type strata struct {
	marginal
	list     []stratum
	inactive stratum // of the points at which the axis is inactive
	byLevels bool    // whether each level has a stratum of its own
}

// newStrata returns the strata for so many points in all, with none counted yet.
func newStrata(m marginal, categorical bool, total int, rng *rand.Rand) strata {
	most := total
	if categorical {
		most = math.MaxInt // categories have no order by which to group them
	}
	s := strata{marginal: m}
	if levels := m.levels(most); levels != nil {
		s.byLevels = true
		for _, v := range levels {
			_, end := m.shares(v)
			s.list = append(s.list, stratum{value: v, end: end})
		}
	} else {
		s.cut(total, rng)
	}
	s.list[len(s.list)-1].end = 1 // whatever the rounding
	start := 0.0
	for i := range s.list {
		s.list[i].room, start = (s.list[i].end-start)*float64(total), s.list[i].end
	}
	return s
}

// cut makes n strata of equal measure. Those that fall within one heavy level become one.
func (s *strata) cut(n int, rng *rand.Rand) {
	for k := range n {
		start, end := float64(k)/float64(n), float64(k+1)/float64(n)
		middle := (start + end) / 2
		// Values lean outwards, since a model extrapolates worse than it interpolates. A little
		// chance keeps them off the ends of the finer strata of a design that is extended.
		const lean, chance = 0.6, 0.1
		v := s.value(middle + (lean*(middle-0.5)+chance*(rng.Float64()-0.5))/float64(n))
		if share := s.share(v); share < start || share >= end {
			v = s.value(middle) // that level is mostly in the next stratum
		}
		if last := len(s.list) - 1; last >= 0 && s.list[last].value == v {
			s.list[last].end = end
		} else {
			s.list = append(s.list, stratum{value: v, end: end})
		}
	}
}

// share returns the place of v in the marginal, from 0 to 1: for a level, that of its middle.
func (s *strata) share(v float64) float64 {
	below, upTo := s.shares(v)
	return min(max((below+upTo)/2, 0), 1)
}

// of returns the stratum that holds v.
func (s *strata) of(v float64) *stratum {
	if math.IsNaN(v) {
		return &s.inactive
	}
	return s.at(s.share(v))
}

// at returns the stratum that holds a share.
func (s *strata) at(share float64) *stratum {
	return &s.list[sort.Search(len(s.list)-1, func(i int) bool { return s.list[i].end > share })]
}

// tie is the least difference in room that is not rounding.
const tie = 1e-6

// cost returns half the rise in the sum of the squared rooms if a point moves between two strata.
// That sum measures how unbalanced an axis is.
func cost(from, to *stratum) float64 {
	if from == to {
		return 0
	}
	return from.room + 1 - to.room
}

// destination returns a stratum to which a point could move and leave the axis as balanced, or nil if it finds none.
// It prefers one that mends the balance, since chance alone would seldom find the one hole.
func (s *strata) destination(from *stratum, rng *rand.Rand) *stratum {
	const searched, guesses = 1024, 8
	if from.room < -tie {
		start := rng.IntN(len(s.list))
		for i := range min(len(s.list), searched) {
			if to := &s.list[(start+i)%len(s.list)]; cost(from, to) < -tie {
				return to
			}
		}
	}
	for range guesses {
		if to := &s.list[rng.IntN(len(s.list))]; to != from && cost(from, to) < tie {
			return to
		}
	}
	return nil
}

// emptiest returns, in order, the values of n more points that balance the axis best.
func (s *strata) emptiest(n int, rng *rand.Rand) []float64 {
	var seats []stratum
	for _, seat := range s.list {
		for ; seat.room > 0; seat.room-- {
			seats = append(seats, stratum{value: seat.value, room: math.Round(seat.room / tie)})
		}
	}
	rng.Shuffle(len(seats), func(i, j int) { seats[i], seats[j] = seats[j], seats[i] })
	slices.SortStableFunc(seats, func(a, b stratum) int { return cmp.Compare(b.room, a.room) })
	// The rooms add up to n or more, so there are enough.
	values := list.Map(seats[:n], func(seat stratum) float64 { return seat.value })
	slices.Sort(values)
	return values
}
