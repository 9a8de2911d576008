package latin

import "math"

// A seat is where a value lies on a tied axis. Looking that up at every move would take most of the work.
type seat struct {
	*stratum
	coordinate
}

// replace gives point i the values of a point of the pool on all the tied axes. That seldom keeps the
// strata as they are, so here balance has a price, which rises as the design cools.
func (a *annealer) replace(i int) {
	x, imbalance := a.moved[0], math.Inf(1)
	other := a.moved[1]
	copy(other, a.points[i])
	if a.seated[i] == nil {
		a.seated[i] = a.seats(other)
	}
	var seats []seat
	// Early on any offer is tried. Later it is the best balanced of many.
	const offers = 16
	for range 1 + int(offers*(1-a.cooling)) {
		offer := a.rng.IntN(len(a.pool))
		if a.offered[offer] == nil {
			a.offered[offer] = a.seats(a.pool[offer])
		}
		price := a.imbalance(a.seated[i], a.offered[offer])
		if price >= imbalance {
			continue
		}
		for _, axis := range a.tiedTo {
			index := a.Region.Axes[axis].Index
			other[index] = a.pool[offer][index]
		}
		if a.free(other) {
			imbalance, seats = price, a.offered[offer]
			copy(x, other)
		}
	}
	if seats == nil {
		return
	}
	src := a.row(i)
	for k, axis := range a.tiedTo {
		if from, to := a.axes[axis][i], seats[k].coordinate; from != to || k == 0 { // the draft must be written once
			a.move(&a.drafts[0], src, axis, from, to)
			src = &a.drafts[0]
		}
	}
	rise := a.rise(i, src)
	a.replacements.see(rise)
	if a.accepts(rise+imbalance*(1-a.cooling)*float64(a.replacements), a.replacements) {
		a.settle(i, x, a.tiedTo...)
		a.seated[i] = seats
	}
}

// seats returns those of x.
func (a *annealer) seats(x []float64) []seat {
	seats := make([]seat, len(a.tiedTo))
	for k, axis := range a.tiedTo {
		v := x[a.Region.Axes[axis].Index]
		s, c := &a.strata[axis], a.coordinate(axis, v)
		if c.share == absent || a.Region.Axes[axis].Categorical {
			seats[k] = seat{s.of(v), c}
		} else {
			seats[k] = seat{s.at(c.share), c} // which saves looking the share up again
		}
	}
	return seats
}

// imbalance returns the price of moving a point between strata of the tied axes, in typical rises of the energy.
func (a *annealer) imbalance(from, to []seat) (price float64) {
	// To miss a level is far worse than to miss one of many thin intervals.
	const ofLevels, ofIntervals = 30, 0.1
	for k, axis := range a.tiedTo {
		rate := ofIntervals
		if a.strata[axis].byLevels {
			rate = ofLevels
		}
		price += rate * cost(from[k].stratum, to[k].stratum)
	}
	return price
}
