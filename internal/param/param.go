// Package param says which values a parameter takes: its bounds, its levels, and its unit scale.
// The sampler, the command line and the Katib service all go by it.
package param

import (
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/space"
)

// OnLevel is how near a level, in steps, a value counts as that level.
const OnLevel = 1e-9

// Domain is the values of one parameter. Those of a categorical one are the indices of its categories.
type Domain struct {
	// Lower and Upper are the bounds. Upper need not lie on a step.
	Lower, Upper float64
	// Step is 0 for a continuous parameter. Otherwise any two levels are a whole number of steps apart.
	Step float64
	// Listed has the levels in rising order, if they were given one by one.
	Listed           []float64
	Log, Categorical bool
	// Origin and Length are those of the unit scale, after the logarithm. Indices keep their own scale.
	Origin, Length float64

	// Level i is (first + i·stride) / denominator, in whole numbers if the user wrote
	// short decimals. That gives 0.3 where Lower + i·Step gives 0.30000000000000004.
	first, stride, denominator float64
	last                       float64 // the number of the highest level
}

// Of returns a parameter's domain. It means something only if the parameter is valid.
func Of(p space.Parameter) Domain {
	d := Domain{Lower: p.Lower, Upper: p.Upper, Step: p.Step, Log: p.Log}
	if n := len(p.Categories); n > 0 {
		d.Categorical, d.Upper, d.Step = true, float64(n-1), 1
	}
	if n := len(p.Levels); n > 0 {
		d.Listed = slices.Sorted(slices.Values(p.Levels))
		d.Lower, d.Upper, d.Step = d.Listed[0], d.Listed[n-1], listedStep(d.Listed)
	}
	switch {
	case d.Categorical:
		d.Length = 1
	case d.Log:
		d.Origin, d.Length = math.Log(d.Lower), math.Log(d.Upper)-math.Log(d.Lower)
	default:
		d.Origin, d.Length = d.Lower, d.Upper-d.Lower
	}
	d.setDecimals()
	if d.Discrete() {
		d.last = math.Floor(d.LevelOf(d.Upper))
	}
	return d
}

func (d *Domain) setDecimals() {
	const largestWhole, largestPower = 1 << 52, 1e22 // that float64 adds, and holds, exactly
	d.first, d.stride, d.denominator = d.Lower, d.Step, 1
	for scale := 1.0; scale*max(-d.Lower, d.Upper, d.Step) < largestWhole && scale <= largestPower; scale *= 10 {
		if first, stride := math.Round(d.Lower*scale), math.Round(d.Step*scale); first/scale == d.Lower && stride/scale == d.Step {
			d.first, d.stride, d.denominator = first, stride, scale
			return
		}
	}
}

// Discrete reports whether the domain has levels.
func (d *Domain) Discrete() bool { return d.Step > 0 }

// Size returns the number of values, which is +Inf for an interval.
func (d *Domain) Size() float64 {
	if !d.Discrete() && d.Lower < d.Upper {
		return math.Inf(1)
	}
	return d.last + 1
}

// Level returns the level numbered i, from 0, and never more than Upper.
func (d *Domain) Level(i float64) float64 {
	if d.Listed != nil {
		return d.Listed[int(min(max(i, 0), float64(len(d.Listed)-1)))]
	}
	return min(d.Unbounded(i), d.Upper)
}

// Unbounded continues the steps beyond the bounds.
func (d *Domain) Unbounded(i float64) float64 { return (d.first + i*d.stride) / d.denominator }

// LevelOf is the inverse of Level. It returns a whole number only if v is on a level, allowing for rounding.
func (d *Domain) LevelOf(v float64) float64 {
	if d.Listed != nil {
		return d.listedLevelOf(v)
	}
	i := (v - d.Lower) / d.Step
	if near := math.Round(i); math.Abs(i-near) <= OnLevel || d.Unbounded(near) == v {
		return near
	}
	return i
}

// Snap returns the level that v is but for rounding, or v if there is none.
func (d *Domain) Snap(v float64) float64 {
	if d.Discrete() {
		if i := d.LevelOf(v); i == math.Trunc(i) && i <= d.last {
			return d.Level(i)
		}
	}
	return v
}

// Nearest returns the value of the domain that is nearest to v.
func (d *Domain) Nearest(v float64) float64 {
	if !d.Discrete() {
		return min(max(v, d.Lower), d.Upper)
	}
	return d.Level(min(max(math.Round(d.LevelOf(v)), 0), d.last))
}

// Contains reports whether v is a value of the domain, to the bit. To allow for rounding, Snap it first.
func (d *Domain) Contains(v float64) bool { return d.Nearest(v) == v }

// Beyond reports whether v lies outside the bounds by more than rounding explains, such as that of a step to a float32.
func (d *Domain) Beyond(v float64) bool {
	slack := OnLevel * max(-d.Lower, d.Upper)
	if d.Listed == nil {
		slack += d.Step / 1000
	}
	return v < d.Lower-slack || v > d.Upper+slack
}

// Unit maps a value to the scale on which the range is [0, 1].
func (d *Domain) Unit(v float64) float64 {
	if d.Log {
		v = math.Log(v)
	}
	return (v - d.Origin) / d.Length
}
