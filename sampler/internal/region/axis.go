package region

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/param"
)

// Axis is a parameter that takes part in distances: its domain, and the measure on that.
type Axis struct {
	param.Domain
	// Index is the parameter's place in a point.
	Index int

	name       string
	categories []string
	when       []condition
	excluded   []float64 // the values that Without has left out, in rising order
}

// Span is an interval of an axis. Its ends are values that the parameter takes.
type Span struct {
	Lo, Hi float64
	// Measure is uniform from start, over width, in the value, its logarithm, or the level.
	start, width float64
}

// weighted reports whether the axis is a logarithmic integer, whose levels are not equally likely.
func (a *Axis) weighted() bool { return a.Log && a.Discrete() && a.Listed == nil }

// even reports whether the measure is uniform on an interval, or on evenly spaced levels.
func (a *Axis) even() bool { return !a.Log && a.Listed == nil }

// density returns that of the measure at v, up to a constant factor. It is 0 between listed levels.
func (a *Axis) density(v float64) float64 {
	switch {
	case a.Listed != nil:
		if _, found := slices.BinarySearch(a.Listed, v); !found {
			return 0
		}
	case a.weighted():
		return math.Log1p(1 / (v - 0.5))
	case a.Log:
		return 1 / v
	}
	return 1
}

// Unit maps a value to the scale on which the parameter's range is [0, 1], and NaN to the place of an inactive parameter.
func (a *Axis) Unit(v float64) float64 {
	if math.IsNaN(v) {
		return a.inactive()
	}
	return a.Domain.Unit(v)
}

// Value is the inverse of Unit, kept within s.
func (a *Axis) Value(s Span, u float64) float64 {
	v := a.Origin + u*a.Length
	if a.Log {
		v = math.Exp(v)
	}
	return s.clamp(v)
}

// only returns the span of one value, which need not be one of an axis's own.
func only(v float64) Span { return Span{Lo: v, Hi: v} }

func (s Span) fixed() bool { return s.Lo == s.Hi }

func (s Span) clamp(v float64) float64 {
	switch {
	case v < s.Lo:
		return s.Lo
	case v > s.Hi:
		return s.Hi
	}
	return v
}

// span returns the values from lo to hi, and whether there are any.
func (a *Axis) span(lo, hi float64) (Span, bool) {
	lo, hi = max(lo, a.Lower), min(hi, a.Upper)
	s := Span{Lo: lo, Hi: hi, start: lo, width: hi - lo}
	switch {
	case a.Discrete():
		i, j := math.Ceil(a.LevelOf(lo)), math.Floor(a.LevelOf(hi))
		if i > j {
			return Span{}, false
		}
		s = Span{Lo: a.Level(i), Hi: a.Level(j), start: i, width: j - i + 1}
		if a.weighted() {
			s.start, s.width = math.Log(s.Lo-0.5), math.Log1p(s.width/(s.Lo-0.5))
		}
	case a.Log && lo <= hi:
		s.start, s.width = math.Log(lo), math.Log(hi)-math.Log(lo)
	}
	return s, s.Lo <= s.Hi
}

// Pick returns the value below which a share p of the measure of s lies.
func (a *Axis) Pick(s *Span, p float64) float64 {
	v := s.start + float64(p*s.width) // never fused, so that SampleTile agrees on every processor
	switch {
	case a.weighted():
		v = math.Round(math.Exp(v))
	case a.Discrete():
		v = a.Level(s.start + math.Floor(p*s.width))
	case a.Log:
		v = math.Exp(v)
	}
	return s.clamp(v)
}

// Shares is the inverse of Pick. It returns the shares of the measure of s that lie below v, and up to
// and including it. They differ only for a level.
func (a *Axis) Shares(s Span, v float64) (below, upTo float64) {
	switch {
	case s.Lo == s.Hi:
		return 0, 1
	case a.weighted():
		// A difference of logarithms would cancel where the levels are large and few.
		steps := max(v-s.Lo, 0)
		return math.Log1p(steps/(s.Lo-0.5)) / s.width, math.Log1p((steps+1)/(s.Lo-0.5)) / s.width
	case a.Discrete():
		below, upTo = a.LevelOf(v), a.LevelOf(v)+1
	case a.Log:
		below, upTo = math.Log(v), math.Log(v)
	default:
		below, upTo = v, v
	}
	return (below - s.start) / s.width, (upTo - s.start) / s.width
}

// Levels returns the values in s, whose Count must be finite.
func (a *Axis) Levels(s Span) []float64 {
	levels := []float64{s.Lo}
	for i := 1.0; i < a.Count(s); i++ {
		levels = append(levels, a.Level(a.LevelOf(s.Lo)+i))
	}
	return levels
}

// Split cuts s near its middle, and returns the share of its measure on the left. It fails
// if s is a single value, or too narrow to cut accurately.
func (a *Axis) Split(s Span) (left, right Span, share float64, ok bool) {
	cut := a.Pick(&s, 0.5)
	next := cut
	if a.Discrete() {
		i := min(a.LevelOf(cut), a.LevelOf(s.Hi)-1)
		cut, next = a.Level(i), a.Level(i+1)
	} else if s.width < 1e-9*math.Abs(s.start) {
		return s, s, 0, false
	}
	left, _ = a.span(s.Lo, cut)
	right, _ = a.span(next, s.Hi)
	return left, right, left.width / (left.width + right.width), s.Lo < s.Hi && left.width > 0 && right.width > 0
}

// Count returns the number of values in s.
func (a *Axis) Count(s Span) float64 {
	switch {
	case s.Lo == s.Hi:
		return 1
	case a.Discrete():
		return a.LevelOf(s.Hi) - a.LevelOf(s.Lo) + 1
	}
	return math.Inf(1)
}
