package region

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A link says that the next axis is higher than some axis, by at least a gap.
type link struct {
	next int
	gap  float64
}

// orderOffers returns a group for each chain of three or more axes that must be in rising order.
func (k *block) orderOffers() (offers []offer) {
	links, linked := map[int]link{}, map[int]bool{}
	for i := range k.constraints {
		low, l, ok := k.link(&k.constraints[i])
		if _, taken := links[low]; ok && !taken && !linked[l.next] {
			links[low], linked[l.next] = l, true
		}
	}
	for _, first := range k.own {
		if linked[first] {
			continue
		}
		axes, offsets := []int{first}, []float64{0}
		for l, ok := links[first]; ok; l, ok = links[l.next] {
			axes, offsets = append(axes, l.next), append(offsets, offsets[len(offsets)-1]+l.gap)
		}
		if len(axes) >= 3 {
			logOrders, _ := math.Lgamma(float64(len(axes) + 1))
			offers = append(offers, offer{axes, -logOrders, func() (group, error) { return k.orderGroup(axes, offsets) }})
		}
	}
	return offers
}

// link reads c as a link from the axis low, if it compares two axes that are alike.
func (k *block) link(c *constraint) (low int, l link, ok bool) {
	if len(c.terms) != 2 || c.terms[0].coefficient != -c.terms[1].coefficient {
		return 0, l, false
	}
	first, second := c.terms[0], c.terms[1]
	if first.coefficient < 0 {
		first, second = second, first
	}
	a, b := &k.axes[first.axis], &k.axes[second.axis]
	l = link{second.axis, -(c.upper + c.drawTolerance()) / first.coefficient}
	if c.discrete { // the least gap that their levels can have
		shift := b.Lower - a.Lower
		l.gap = shift + math.Ceil((l.gap-shift)/a.Step)*a.Step
	}
	if !a.even() {
		// Only sorted values keep an uneven measure. If a gap is wanted as well, rejection sees to it.
		alike := !a.weighted() && !b.even() && a.Step == b.Step && slices.Equal(a.Listed, b.Listed)
		return first.axis, link{next: second.axis}, alike && c.upper <= 0
	}
	// Under a gap far below 0, such as that of "at most 10 above", few of the sorted values would be in their spans.
	return first.axis, l, b.even() && a.Step == b.Step && l.gap > -(a.Upper-a.Lower)/8
}

// orderGroup draws a chain by sorting. Less their offsets, its values rise through one interval.
func (k *block) orderGroup(axes []int, offsets []float64) (group, error) {
	n, first := len(axes), &k.axes[axes[0]]
	lo, hi := k.spans[axes[0]].Lo, k.spans[axes[n-1]].Hi-offsets[n-1]
	// That interval is one of values, of their logarithms, or of the numbers of levels.
	width := hi - lo
	switch {
	case first.Discrete():
		width = math.Round(first.LevelOf(hi) - first.LevelOf(lo))
	case first.Log:
		width = math.Log(hi / lo)
	}
	if width < 0 || width == 0 && !first.Discrete() {
		return nil, errFlat // or empty, which the hull can tell apart from rounding
	}
	return func(rng *rand.PCG, x []float64) bool {
		var buffer [32]float64
		rises := slices.Grow(buffer[:0], n)[:n]
		if first.Discrete() {
			risingLevels(rng, rises, width+1)
		} else {
			for i := range rises {
				rises[i] = width * random.Uniform(rng)
			}
			slices.Sort(rises)
		}
		for i, d := range axes {
			a := &k.axes[d]
			v := a.above(lo+offsets[i], rises[i])
			if v != k.spans[d].clamp(v) {
				return false
			}
			x[a.Index] = v
		}
		return true
	}, nil
}

// above returns the value that is higher than v by so much, so many levels, or so much in its logarithm.
func (a *Axis) above(v, rise float64) float64 {
	switch {
	case a.Listed != nil:
		return a.Level(a.LevelOf(v) + rise)
	case a.Discrete():
		return a.Snap(a.Unbounded(math.Round(a.LevelOf(v)) + rise))
	case a.Log:
		return v * math.Exp(rise)
	}
	return v + rise
}

// risingLevels fills dst with numbers below count that never fall, all such sequences being equally likely.
// Sorting independent ones would make ties too rare, so it draws from Pólya's urn: each number is
// a fresh one, or a repeat of an earlier one.
func risingLevels(rng *rand.PCG, dst []float64, count float64) {
	for i := range dst {
		dst[i] = math.Floor(random.Uniform(rng) * (count + float64(i)))
		if dst[i] >= count {
			dst[i] = dst[int(dst[i]-count)]
		}
	}
	slices.Sort(dst)
}
