package region

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/sumlimit"
)

// sumOffers returns a group for each constraint, together with its opposite, that excludes most of the spans.
func (k *block) sumOffers() (offers []offer) {
	for i := range k.constraints {
		c := &k.constraints[i]
		if len(c.terms) < 2 || slices.ContainsFunc(c.terms, func(t term) bool { return !k.axes[t.axis].even() }) {
			continue
		}
		lower, upper := c.lowerLimit(k.constraints)-c.tolerance(false), c.upper+c.tolerance(false)
		var o offer
		var mean, deviation float64
		for _, t := range c.terms {
			s := k.spans[t.axis]
			o.axes = append(o.axes, t.axis)
			mean += t.coefficient * (s.Lo/2 + s.Hi/2)
			deviation = math.Hypot(deviation, t.leverage(s)/math.Sqrt(12))
		}
		// A sum of many terms is about normal.
		below := func(sum float64) float64 { return math.Erfc((mean-sum)/deviation/math.Sqrt2) / 2 }
		if share := below(upper) - below(lower); share < 0.25 {
			o.logShare = math.Log(max(share, 0))
			o.make = func() (group, error) { return k.sumGroup(c, lower, upper) }
			offers = append(offers, o)
		}
	}
	return offers
}

func (k *block) sumGroup(c *constraint, lower, upper float64) (group, error) {
	terms := make([]sumlimit.Term, len(c.terms))
	for i, t := range c.terms {
		s := k.spans[t.axis]
		terms[i] = sumlimit.Term{Coefficient: t.coefficient, Lower: s.Lo, Upper: s.Hi, Step: k.axes[t.axis].step}
	}
	limit, err := sumlimit.New(terms, lower, upper)
	if errors.Is(err, sumlimit.ErrEmpty) {
		return nil, errEmpty
	}
	return func(rng *rand.PCG, x []float64) bool {
		var buffer [32]float64
		values := slices.Grow(buffer[:0], len(c.terms))[:len(c.terms)]
		if !limit.Try(rng, values) {
			return false
		}
		for i, t := range c.terms {
			x[t.index] = k.spans[t.axis].clamp(k.axes[t.axis].snap(values[i]))
		}
		return true
	}, err
}
