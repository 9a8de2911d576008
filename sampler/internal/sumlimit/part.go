package sumlimit

import "math"

// part is a term as a distance y from one end of its range, in units of the sum.
type part struct {
	Term
	first, last float64 // the levels still in play, if stepped
	fromUpper   bool

	width  float64 // the greatest y
	stride float64 // the distance between levels, or 0 if continuous
	steps  float64 // last - first
	slope  float64 // dx/dy
	mass   float64 // 1 - exp(-rate·span)
}

func newPart(t Term) part {
	p := part{Term: t, fromUpper: t.Coefficient < 0}
	if t.Step > 0 {
		p.last = t.lastLevel()
	}
	return p
}

func (t Term) lastLevel() float64 { return math.Round((t.Upper - t.Lower) / t.Step) }

// measure sets the lengths of p, with unit as the length 1.
func (p *part) measure(unit float64) {
	c := math.Abs(p.Coefficient)
	if p.Step > 0 {
		p.steps = p.last - p.first
		p.stride = c * p.Step / unit
		p.width = p.steps * c * p.Step / unit
		return
	}
	p.width = c * (p.Upper - p.Lower) / unit
	p.slope = unit / c
	if p.fromUpper {
		p.slope = -p.slope
	}
}

// origin is the value at y = 0.
func (p *part) origin() float64 {
	if p.Step > 0 {
		return p.level(0)
	}
	return p.value(0)
}

// value is the continuous parameter at the distance y.
func (p *part) value(y float64) float64 {
	if p.fromUpper {
		return max(p.Upper+p.slope*y, p.Lower)
	}
	return min(p.Lower+p.slope*y, p.Upper)
}

// level is the stepped parameter n strides from the origin.
func (p *part) level(n float64) float64 {
	i := p.first + n
	if p.fromUpper {
		i = p.last - n
	}
	// The conversion forbids a fused multiply-add, which would round differently.
	x := p.Lower + float64(i*p.Step)
	if x > p.Upper-p.Step/2 {
		return p.Upper
	}
	return x
}

// span is the length of the interval that proposals come from. Each level owns
// one stride of it.
func (p *part) span() float64 { return p.width + p.stride }

// propose returns the u-quantile of the density proportional to exp(-rate·y) on the span.
func (p *part) propose(rate, u float64) float64 {
	if p.mass < 0x1p-53 {
		return u * p.span()
	}
	return -math.Log1p(-u*p.mass) / rate
}

// tiltedMeasure is the integral of exp(-rate·y), or its sum over the levels.
func (p *part) tiltedMeasure(rate float64) float64 {
	integral := func(span float64) float64 {
		if rate*span < 0x1p-53 {
			return span
		}
		return -math.Expm1(-rate*span) / rate
	}
	if p.stride > 0 {
		return integral(p.span()) / integral(p.stride)
	}
	return integral(p.width)
}

// choices returns the start and the length of the y in [room-thickness, room],
// or the first and the number of such levels. The measure is not positive if
// there are none.
func (p *part) choices(room, thickness float64) (from, measure float64) {
	from = max(room-thickness, 0)
	if p.stride > 0 {
		from = math.Ceil(from / p.stride)
		return from, min(math.Floor(room/p.stride), p.steps) - from + 1
	}
	// A difference of the two ends would lose a thin slab to rounding.
	return from, min(room, p.width, thickness, p.width-room+thickness)
}
