package region

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/space"
)

// Axis is a parameter that takes part in distances: its values, their measure and their unit scale.
type Axis struct {
	// Index is the parameter's place in a point.
	Index int
	// Categorical coordinates stay indices on the unit scale.
	Categorical bool

	name               string
	when               []condition
	listed             []float64 // the levels in rising order, if they were given one by one
	lower, upper, step float64   // as given, or those of the indices; listed levels are whole steps apart
	log                bool
	origin, length     float64 // of the unit scale, after the logarithm
	// Level i is (first + i·stride) / denominator, in whole numbers if the user wrote
	// short decimals. That gives 0.3 where lower + i·step gives 0.30000000000000004.
	first, stride, denominator float64
}

// Span is an interval of an axis. Its ends are values that the parameter takes.
type Span struct {
	Lo, Hi float64
	// Measure is uniform from start, over width, in the value, its logarithm, or the level.
	start, width float64
}

// onLevel is how near a level, in steps, a value counts as that level.
const onLevel = 1e-9

func newAxis(index int, p space.Parameter) Axis {
	a := Axis{Index: index, name: p.Name, lower: p.Lower, upper: p.Upper, step: p.Step, log: p.Log}
	if n := len(p.Categories); n > 0 {
		a.Categorical, a.upper, a.step = true, float64(n-1), 1
	}
	if n := len(p.Levels); n > 0 {
		a.listed = slices.Sorted(slices.Values(p.Levels))
		a.lower, a.upper, a.step = a.listed[0], a.listed[n-1], listedStep(a.listed)
	}
	switch {
	case a.Categorical:
		a.length = 1
	case a.log:
		a.origin, a.length = math.Log(a.lower), math.Log(a.upper)-math.Log(a.lower)
	default:
		a.origin, a.length = a.lower, a.upper-a.lower
	}
	a.first, a.stride, a.denominator = a.lower, a.step, 1
	for scale := 1.0; a.step > 0 && scale*max(-a.lower, a.upper, a.step) < 1<<52 && scale <= 1e22; scale *= 10 {
		if first, stride := math.Round(a.lower*scale), math.Round(a.step*scale); first/scale == a.lower && stride/scale == a.step {
			a.first, a.stride, a.denominator = first, stride, scale
			break
		}
	}
	return a
}

// Discrete reports whether the axis has levels.
func (a *Axis) Discrete() bool { return a.step > 0 }

// Log reports whether the axis has a logarithmic scale.
func (a *Axis) Log() bool { return a.log }

// weighted reports whether the axis is a logarithmic integer, whose levels are not equally likely.
func (a *Axis) weighted() bool { return a.log && a.Discrete() && a.listed == nil }

// even reports whether the measure is uniform on an interval, or on evenly spaced levels.
func (a *Axis) even() bool { return !a.log && a.listed == nil }

// density returns that of the measure at v, up to a constant factor. It is 0 between listed levels.
func (a *Axis) density(v float64) float64 {
	switch {
	case a.listed != nil:
		if _, found := slices.BinarySearch(a.listed, v); !found {
			return 0
		}
	case a.weighted():
		return math.Log1p(1 / (v - 0.5))
	case a.log:
		return 1 / v
	}
	return 1
}

func (a *Axis) level(i float64) float64 {
	if a.listed != nil {
		return a.listed[int(min(max(i, 0), float64(len(a.listed)-1)))]
	}
	return min(a.unbounded(i), a.upper)
}

// unbounded continues the levels beyond the bounds.
func (a *Axis) unbounded(i float64) float64 { return (a.first + i*a.stride) / a.denominator }

// levelOf returns the number of the level at v: a whole number if v is on one.
func (a *Axis) levelOf(v float64) float64 {
	if a.listed != nil {
		return a.listedLevelOf(v)
	}
	i := (v - a.lower) / a.step
	if near := math.Round(i); math.Abs(i-near) <= onLevel || a.unbounded(near) == v {
		return near
	}
	return i
}

// snap returns the level that v stands for, or v if there is none.
func (a *Axis) snap(v float64) float64 {
	if a.Discrete() {
		if i := a.levelOf(v); i == math.Trunc(i) && i <= a.levelOf(a.upper) {
			return a.level(i)
		}
	}
	return v
}

// Unit maps a value to the scale on which the parameter's range is [0, 1], and NaN to the place of an inactive parameter.
func (a *Axis) Unit(v float64) float64 {
	if math.IsNaN(v) {
		return a.inactive()
	}
	if a.log {
		v = math.Log(v)
	}
	return (v - a.origin) / a.length
}

// Value is the inverse of Unit, kept within s.
func (a *Axis) Value(s Span, u float64) float64 {
	v := a.origin + u*a.length
	if a.log {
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
	lo, hi = max(lo, a.lower), min(hi, a.upper)
	s := Span{Lo: lo, Hi: hi, start: lo, width: hi - lo}
	switch {
	case a.Discrete():
		i, j := math.Ceil(a.levelOf(lo)), math.Floor(a.levelOf(hi))
		if i > j {
			return Span{}, false
		}
		s = Span{Lo: a.level(i), Hi: a.level(j), start: i, width: j - i + 1}
		if a.weighted() {
			s.start, s.width = math.Log(s.Lo-0.5), math.Log1p(s.width/(s.Lo-0.5))
		}
	case a.log && lo <= hi:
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
		v = a.level(s.start + math.Floor(p*s.width))
	case a.log:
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
		below, upTo = a.levelOf(v), a.levelOf(v)+1
	case a.log:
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
		levels = append(levels, a.level(a.levelOf(s.Lo)+i))
	}
	return levels
}

// Split cuts s near its middle, and returns the share of its measure on the left. It fails
// if s is a single value, or too narrow to cut accurately.
func (a *Axis) Split(s Span) (left, right Span, share float64, ok bool) {
	cut := a.Pick(&s, 0.5)
	next := cut
	if a.Discrete() {
		i := min(a.levelOf(cut), a.levelOf(s.Hi)-1)
		cut, next = a.level(i), a.level(i+1)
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
		return a.levelOf(s.Hi) - a.levelOf(s.Lo) + 1
	}
	return math.Inf(1)
}
