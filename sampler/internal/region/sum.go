package region

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/sumlimit"
)

// sumOffers returns a group for each constraint, together with its opposite, that excludes most of the spans.
func (k *block) sumOffers(m *maker) (offers []offer) {
	for i := range k.constraints {
		c := &k.constraints[i]
		even := !slices.ContainsFunc(c.terms, func(t term) bool { return !k.axes[t.axis].even() })
		if len(c.terms) < 2 || !even && !c.discrete || m.stopped() {
			continue
		}
		lower, upper := c.lowerLimit(k.constraints)-c.drawTolerance(), c.upper+c.drawTolerance()
		share := k.share(c, lower, upper)
		if share >= 0.25 {
			continue
		}
		o := offer{logShare: math.Log(max(share, 0)), make: func() (group, error) { return k.sumGroup(c, lower, upper) }}
		if !even {
			o.make = func() (group, error) { return k.tableGroup(m, c, lower, upper) }
		}
		o.axes = list.Map(c.terms, func(t term) int { return t.axis })
		offers = append(offers, o)
	}
	return offers
}

// share estimates the chance that c's sum lies between two limits. A sum of many terms is about normal.
func (k *block) share(c *constraint, lower, upper float64) float64 {
	var mean, deviation float64
	for _, t := range c.terms {
		a, s := &k.axes[t.axis], k.spans[t.axis]
		middle, spread := s.Lo/2+s.Hi/2, (s.Hi-s.Lo)/math.Sqrt(12)
		if !a.even() {
			var values [16]float64
			for i := range values {
				values[i] = a.Pick(&s, (float64(i)+0.5)/float64(len(values)))
			}
			middle, spread = stat.MeanStdDev(values[:], nil)
		}
		mean += t.coefficient * middle
		deviation = math.Hypot(deviation, t.coefficient*spread)
	}
	below := func(sum float64) float64 { return math.Erfc((mean-sum)/deviation/math.Sqrt2) / 2 }
	return below(upper) - below(lower)
}

func (k *block) sumGroup(c *constraint, lower, upper float64) (group, error) {
	terms := make([]sumlimit.Term, len(c.terms))
	for i, t := range c.terms {
		s := k.spans[t.axis]
		terms[i] = sumlimit.Term{Coefficient: t.coefficient, Lower: s.Lo, Upper: s.Hi, Step: k.axes[t.axis].Step}
	}
	limit, err := sumlimit.New(terms, lower, upper)
	// Continuous terms whose limits just meet have no volume, but they do have points.
	if errors.Is(err, sumlimit.ErrEmpty) && (c.discrete || lower > upper+c.solvedTolerance()) {
		return nil, errEmpty
	}
	return func(rng *rand.PCG, x []float64) bool {
		var buffer [32]float64
		values := slices.Grow(buffer[:0], len(c.terms))[:len(c.terms)]
		if !limit.Try(rng, values) {
			return false
		}
		for i, t := range c.terms {
			x[t.index] = k.spans[t.axis].clamp(k.axes[t.axis].Snap(values[i]))
		}
		return true
	}, err
}
