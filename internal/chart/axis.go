package chart

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
)

// Axis maps values to a side of a panel.
type Axis struct {
	Name         string
	Lower, Upper float64
	Log          bool
	Whole        bool      // mark whole numbers only
	Categories   []string  // labels for the values 0, 1, ...
	Levels       []float64 // the values to mark, in rising order
	Inactive     bool      // a strip at the low end holds NaN, the coordinate of an inactive parameter
	Bare         bool      // no name and no labels, as where a neighbour has them
}

// Padded widens the axis at each end by a share of its length. The ends are then finite, and differ.
func (a Axis) Padded(share float64) Axis {
	const most, least = math.MaxFloat64, math.SmallestNonzeroFloat64
	if a.Log && a.Lower < a.Upper {
		factor := math.Exp(share * (log(a.Upper) - log(a.Lower)))
		a.Lower, a.Upper = max(a.Lower/factor, least), min(a.Upper*factor, most)
		return a
	}
	pad := max(share*a.Upper-share*a.Lower, least)
	if a.Lower == a.Upper {
		pad, a.Log = cmp.Or(math.Abs(a.Lower)/10, 1), false
	}
	a.Lower, a.Upper = max(a.Lower-pad, -most), min(a.Upper+pad, most)
	return a
}

// log is math.Log, which on amd64 is wrong for a denormal number.
func log(v float64) float64 { return math.Log2(v) * math.Ln2 }

// Grid returns n values spread evenly from one end of the axis to the other.
func (a Axis) Grid(n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = a.value(float64(i) / float64(n-1))
	}
	return values
}

func (a Axis) value(fraction float64) float64 {
	v := (1-fraction)*a.Lower + fraction*a.Upper
	if a.Log {
		v = math.Exp((1-fraction)*log(a.Lower) + fraction*log(a.Upper))
	}
	return min(max(v, a.Lower), a.Upper)
}

// strip is the part of an axis that Inactive sets aside.
const strip = 0.14

// Fraction returns where v lies along the side of the panel.
func (a Axis) Fraction(v float64) float64 {
	f := (v - a.Lower) / (a.Upper - a.Lower)
	if a.Log && log(a.Lower) < log(a.Upper) {
		f = (log(v) - log(a.Lower)) / (log(a.Upper) - log(a.Lower))
	} else if math.IsInf(a.Upper-a.Lower, 1) { // only then, since halving loses the last bit of a denormal number
		f = (v/2 - a.Lower/2) / (a.Upper/2 - a.Lower/2)
	}
	switch {
	case !a.Inactive:
		return f
	case math.IsNaN(v):
		return strip / 2
	}
	return strip + (1-strip)*f
}

func (a Axis) holds(v float64) bool {
	return v >= a.Lower && v <= a.Upper || a.Inactive && math.IsNaN(v)
}

// A Tick is a mark on an axis.
type Tick struct {
	Value float64
	Label string
}

// Ticks returns at most about n marks.
func (a Axis) Ticks(n int) []Tick {
	if a.Bare {
		return nil
	}
	var ticks []Tick
	if a.Inactive {
		ticks = append(ticks, Tick{math.NaN(), "n/a"})
	}
	switch {
	case len(a.Levels) > 0:
		return append(ticks, a.levelTicks(n)...)
	case a.Categories != nil:
		return append(ticks, a.categoryTicks(n)...)
	case a.Log && a.Upper/a.Lower >= 30:
		powers := Axis{Lower: log(a.Lower)/math.Ln10 - 1e-9, Upper: log(a.Upper)/math.Ln10 + 1e-9, Whole: true}
		for _, t := range powers.Ticks(n) {
			v := math.Pow10(int(t.Value))
			ticks = append(ticks, Tick{v, strconv.FormatFloat(v, 'g', 5, 64)})
		}
	default:
		// A step must be a float64, and large enough to change the numbers on the axis.
		size := max(-a.Lower, a.Upper)
		step := roundStep(min(max(a.Upper/float64(n)-a.Lower/float64(n), 0x1p-52*size, 1e-323), 1e308))
		if a.Whole {
			step = max(step, 1)
		}
		// Enough digits to tell neighbours apart, and too few to show rounding.
		digits := max(int(math.Log10(size/step))+2, 6)
		if step < 1e-316 { // denormal numbers have fewer
			digits = max(int(math.Log10(size/step))+1, 2)
		}
		first := math.Ceil(a.Lower/step - 1e-9)
		for i := range n + 1 {
			if v := (first + float64(i)) * step; v-a.Upper <= 1e-9*step {
				ticks = append(ticks, Tick{v, strconv.FormatFloat(v, 'g', min(digits, 17), 64)})
			}
		}
	}
	return ticks
}

// categoryTicks shortens long names in the middle, but within reason no more than leaves them different.
func (a Axis) categoryTicks(n int) (ticks []Tick) {
	const usual, most = 32, 96 // letters
	for letters := usual; ; letters += 8 {
		ticks = nil
		var labels []string
		for i := 0; i < len(a.Categories); i += 1 + (len(a.Categories)-1)/n {
			label := strings.Join(Ends(a.Categories[i], letters), "")
			ticks, labels = append(ticks, Tick{float64(i), label}), append(labels, label)
		}
		if slices.Sort(labels); len(slices.Compact(labels)) == len(ticks) || letters == most {
			return ticks
		}
	}
}

// levelTicks leaves out a level that stands closer to the last mark than a label is high, which is 0.4 of the room of one of n marks.
func (a Axis) levelTicks(n int) (ticks []Tick) {
	next := math.Inf(-1)
	for _, v := range a.Levels {
		if at := a.Fraction(v); at >= next {
			ticks = append(ticks, Tick{v, strconv.FormatFloat(v, 'g', 6, 64)})
			next = at + 0.4/float64(n)
		}
	}
	return ticks
}

// roundStep returns the least of 1, 2 or 5 times a power of ten that is at least step.
func roundStep(step float64) float64 {
	power := math.Pow(10, math.Floor(log(step)/math.Ln10))
	for _, m := range []float64{1, 2, 5} {
		if m*power >= step*(1-1e-9) {
			return m * power
		}
	}
	return 10 * power
}
