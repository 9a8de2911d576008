package fits

import (
	"cmp"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/acquire"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// An Outcome is what the caller says of one thing that runs measure.
type Outcome struct {
	// Name is empty for the one value of a session that names no outcomes.
	Name string
	// Sign turns a result into a cost. It is 0 unless the outcome is minimized or maximized.
	Sign float64
	// Target, if not nil, makes the cost a result's distance from it.
	Target *float64
	// Learn asks for good predictions everywhere.
	Learn bool
	// Lower and Upper are the limits, or infinite.
	Lower, Upper float64
	// NoiseSD is as in surrogate.Config.
	NoiseSD *float64
}

// Objective reports whether results have a cost.
func (o *Outcome) Objective() bool { return o.Sign != 0 || o.Target != nil }

// Limited reports whether there is a limit.
func (o *Outcome) Limited() bool { return !math.IsInf(o.Lower, -1) || !math.IsInf(o.Upper, 1) }

// Wanted reports whether the outcome is more than recorded.
func (o *Outcome) Wanted() bool { return o.Objective() || o.Limited() || o.Learn }

// Cost returns that of an objective's result.
func (o *Outcome) Cost(result float64) float64 {
	if o.Target != nil {
		return math.Abs(result - *o.Target)
	}
	return o.Sign * result
}

// Meets reports whether a run is known to be within the limits, if there are any.
func (o *Outcome) Meets(p *ledger.Point) bool {
	y, measured := p.Result(o.Name)
	return !o.Limited() || measured && o.Lower <= y && y <= o.Upper
}

// rejected returns the runs that miss the limits, if there are several and all have the same result, as for a test that is passed or failed.
func (o *Outcome) rejected(runs []ledger.Point) (missing []ledger.Point) {
	for i := 0; i < len(runs) && o.Limited(); i++ {
		if _, measured := runs[i].Result(o.Name); measured && !o.Meets(&runs[i]) {
			missing = append(missing, runs[i])
		}
	}
	if least, most := o.Range(missing); len(missing) < 2 || least < most {
		return nil
	}
	return missing
}

// Range returns the least and the most of some runs' results. With none, they are +Inf and -Inf.
func (o *Outcome) Range(runs []ledger.Point) (least, most float64) {
	least, most = math.Inf(1), math.Inf(-1)
	for i := range runs {
		if y, ok := runs[i].Result(o.Name); ok {
			least, most = min(least, y), max(most, y)
		}
	}
	return least, most
}

// centre returns the result near which the model of an outcome without a Sign matters most.
func (o *Outcome) centre() float64 {
	switch {
	case o.Target != nil:
		return *o.Target
	case math.IsInf(o.Lower, -1):
		return o.Upper
	case math.IsInf(o.Upper, 1):
		return o.Lower
	}
	return o.Lower/2 + o.Upper/2
}

// badness ranks the values of Costs by how little they matter to a search.
func (o *Outcome) badness(value float64) float64 {
	if o.Sign != 0 {
		return value
	}
	return math.Abs(value/2 - o.centre()/2)
}

// Chances returns that of a result within the limits, for each of some normal beliefs about it in its own units.
func (m *Model) Chances(means, errors []float64) []float64 {
	if least, most := m.Of.Range(m.Points); least == most {
		// Equal results give no scale to measure their distance from a limit by. This is Laplace's rule of succession.
		chance := 1 / float64(len(m.Points)+2)
		if m.Of.Meets(&m.Points[0]) {
			chance = 1 - chance
		}
		return slices.Repeat([]float64{chance}, len(means))
	}
	lower, _ := m.widen(m.Of.Lower, -1)
	upper, _ := m.widen(m.Of.Upper, 1)
	chances := make([]float64, len(means))
	for i, sd := range errors {
		chances[i] = math.Exp(acquire.LogChance((lower-means[i])/sd, (upper-means[i])/sd))
	}
	return chances
}

// ScaledLimits returns the limits on the scale of the Outlook of Costs.
func (m *Model) ScaledLimits() (lower, upper float64) {
	scaled := func(limit, outwards float64) float64 {
		limit, piled := m.widen(limit, outwards)
		if !piled || m.Of.rejected(m.Points) != nil {
			return m.Scaled(limit)
		}
		return m.Scaled(limit) + outwards*cmp.Or(m.Of.Sign, 1)*m.Scatter() // the model takes the kink there for noise
	}
	a, b := scaled(m.Of.Lower, -1), scaled(m.Of.Upper, 1)
	return min(a, b), max(a, b)
}

// widen moves a limit on which results lie exactly. They meet it, but a normal belief would give them an even chance.
//
// For rounded results, such as counts, it moves by half their step. If most of those that meet it are piled
// up on it, as violations that stop at 0 are, it moves half-way to the nearest result beyond.
func (m *Model) widen(limit, outwards float64) (_ float64, piled bool) {
	excesses := list.Map(m.Points, func(p ledger.Point) float64 {
		y, _ := p.Result(m.Of.Name)
		return outwards * (y/2 - limit/2)
	})
	slices.Sort(excesses)
	within, onLimit := slices.BinarySearch(excesses, 0)
	meeting, _ := slices.BinarySearch(excesses, math.SmallestNonzeroFloat64)
	if !onLimit || excesses[0] == excesses[len(excesses)-1] {
		return limit, false
	}
	if on := meeting - within; on > max(within, 1) && meeting < len(excesses) {
		return limit + outwards*excesses[meeting], true
	}
	half := math.Inf(1)
	for i, levels := 1, slices.Compact(excesses); i < len(levels); i++ {
		half = min(half, levels[i]-levels[i-1])
	}
	return limit + outwards*half, false
}

// Scaled returns where a result lies on the scale of the Outlook of Costs.
func (m *Model) Scaled(result float64) float64 { return m.OnScale(cmp.Or(m.Of.Sign, 1) * result) }
