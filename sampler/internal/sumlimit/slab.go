package sumlimit

import (
	"errors"
	"math"
	"math/big"
	"slices"
)

// slab is the limit in the form top - thickness ≤ Σ y ≤ top.
type slab struct {
	parts          []part
	top, thickness float64
}

func newSlab(terms []Term, lower, upper float64) (slab, error) {
	s := slab{parts: make([]part, len(terms))}
	var size float64
	for i, t := range terms {
		s.parts[i] = newPart(t)
		size += math.Abs(t.Coefficient) * (math.Abs(t.Lower) + math.Abs(t.Upper))
	}
	switch {
	case len(terms) == 0:
		return slab{}, errors.New("the sum has no terms")
	case !(size <= math.MaxFloat64/8):
		return slab{}, errors.New("the sum overflows")
	case !(lower <= upper) || math.IsInf(lower, 1) || math.IsInf(upper, -1):
		return slab{}, ErrEmpty
	}

	// Dropping levels can make the other corner the nearer one. Stopping early
	// costs only speed.
	for round := 0; ; round++ {
		s.place(lower, upper)
		if s.top-s.thickness/2 > s.width()/2 {
			for i := range s.parts {
				s.parts[i].fromUpper = !s.parts[i].fromUpper
			}
			s.place(lower, upper)
		}
		if s.top < 0 || s.thickness < 0 {
			return slab{}, ErrEmpty
		}
		if round == 16 || !s.dropLevels() {
			break
		}
	}
	if !s.lowerTop() {
		return slab{}, ErrEmpty
	}
	s.normalise()
	return s, nil
}

func (s *slab) width() (sum float64) {
	for i := range s.parts {
		sum += s.parts[i].width
	}
	return sum
}

// place measures the slab from the parts' origins.
func (s *slab) place(lower, upper float64) {
	// A limit may be closer to the corner than the rounding error of a float64 sum.
	wide := func(v float64) *big.Float { return big.NewFloat(v).SetPrec(512) }
	corner := wide(0)
	size, finest := 0.0, math.Inf(1)
	for i := range s.parts {
		p := &s.parts[i]
		p.measure(1)
		term := wide(p.Coefficient)
		corner.Add(corner, term.Mul(term, wide(p.origin())))
		size += math.Abs(p.Coefficient) * (math.Abs(p.origin()) + math.Abs(p.Lower))
		finest = min(finest, p.stride)
	}
	bottom, _ := new(big.Float).Sub(wide(lower), corner).Float64()
	top, _ := new(big.Float).Sub(wide(upper), corner).Float64()
	if p := &s.parts[0]; p.fromUpper == (p.Coefficient > 0) {
		bottom, top = -top, -bottom
	}

	// Twice the width is as good as infinity, and is safe from rounding.
	s.top = min(top, 2*s.width())
	s.thickness = upper - lower
	if bottom <= 0 || top > s.top {
		s.thickness = s.top - max(bottom, 0)
	}
	tolerance := min(0x1p-51*(size+2*math.Abs(s.top)), finest/4)
	s.top += tolerance
	s.thickness += 2 * tolerance
}

// dropLevels removes the levels that overshoot the slab on their own, and
// reports whether there were any.
func (s *slab) dropLevels() (dropped bool) {
	for i := range s.parts {
		p := &s.parts[i]
		if p.stride == 0 {
			continue
		}
		if n := math.Floor(s.top / p.stride); n < p.steps {
			dropped = true
			if p.fromUpper {
				p.first = p.last - n
			} else {
				p.last = p.first + n
			}
		}
	}
	return dropped
}

// lowerTop moves the top down to the highest sum that the terms can reach, since
// a gap there would waste attempts. It returns false if the slab is empty.
func (s *slab) lowerTop() bool {
	var stepped []part
	var continuous float64
	for _, p := range s.parts {
		if p.Step <= 0 {
			continuous += p.width
		} else if p.steps > 0 {
			stepped = append(stepped, p)
		}
	}
	ceiling, slack := s.top, 1e-12*s.top
	if continuous > 0 {
		if s.top == 0 || s.thickness == 0 {
			return false
		}
		ceiling = math.Nextafter(s.top, 0) // steps that fill the slab leave no volume
	} else {
		ceiling += slack
	}
	gap := s.top - highestSum(stepped, ceiling) - continuous
	if continuous > 0 && gap >= s.thickness || gap > s.thickness+slack {
		return false
	}
	gap -= 2 * slack
	if gap > 0 {
		s.top -= gap
		s.thickness -= gap
	}
	return true
}

// highestSum returns the highest sum of levels that is at most ceiling, or an
// upper bound on it if there are too many sums to list.
func highestSum(stepped []part, ceiling float64) float64 {
	var divisor float64
	for _, p := range stepped {
		for rest := p.stride; rest > 0; {
			divisor, rest = rest, math.Mod(divisor, rest)
		}
	}
	sums, budget := []float64{0}, 1<<15
	for _, p := range stepped {
		// Taking or leaving each of 1, 2, 4, … strides and the rest gives every level.
		for n, left := 1.0, p.steps; left > 0; n, left = 2*n, left-n {
			budget -= len(sums)
			if budget < 0 {
				return ceiling - math.Mod(ceiling, divisor)
			}
			for _, sum := range sums {
				sum += min(n, left) * p.stride
				if sum <= ceiling {
					sums = append(sums, sum)
				}
			}
			slices.Sort(sums)
			sums = slices.Compact(sums)
		}
	}
	return sums[len(sums)-1]
}

// normalise rescales the sum so that the top is near 1, which keeps the rate
// finite. A power of two rounds nothing.
func (s *slab) normalise() {
	_, exp := math.Frexp(s.top)
	unit := math.Ldexp(1, exp)
	s.top /= unit
	s.thickness /= unit
	for i := range s.parts {
		p := &s.parts[i]
		p.measure(unit)
		if p.Step <= 0 {
			p.width = min(p.width, s.top)
		} else if p.steps == 0 {
			p.stride = 1 // its own may be out of all proportion
		}
	}
}
