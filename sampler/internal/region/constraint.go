package region

import (
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/sumlimit"
	"github.com/repel-dpp/repel/sampler/space"
)

// A constraint requires Σ coefficient × value ≤ upper, with the constants moved to the right.
type constraint struct {
	terms []term
	upper float64
	// slack is the rounding error of the sum. Levels get the benefit of it, so that
	// 0.1 + 0.2 ≤ 0.3 holds; a sum with a continuous term has no need.
	slack    float64
	discrete bool
}

type term struct {
	axis        int
	coefficient float64
}

func (t term) least(s Span) float64 { return min(t.coefficient*s.Lo, t.coefficient*s.Hi) }

func (r *Region) newConstraint(sp space.Space, given space.Constraint) constraint {
	c, d, finest := constraint{upper: given.Upper, discrete: true}, 0, math.Inf(1)
	for i, p := range sp.Parameters {
		coefficient := given.Coefficients[p.Name]
		c.slack += 0x1p-51 * math.Abs(coefficient) * max(-p.Lower, p.Upper)
		if d == len(r.Axes) || r.Axes[d].Index != i {
			c.upper -= coefficient * r.corner[i]
			continue
		}
		if coefficient != 0 {
			c.terms = append(c.terms, term{d, coefficient})
			c.discrete = c.discrete && r.Axes[d].Discrete()
			finest = min(finest, math.Abs(coefficient)*p.Step)
		}
		d++
	}
	if c.discrete {
		c.slack = min(c.slack, finest/4)
	}
	return c
}

// Constrained reports whether the space has constraints.
func (r *Region) Constrained() bool { return len(r.constraints) > 0 }

// Cut reports whether a constraint excludes some of the spans.
func (r *Region) Cut() bool {
	return slices.ContainsFunc(r.constraints, func(c constraint) bool { return c.cuts(r.Spans) })
}

// Binds reports whether such a constraint names axis d.
func (r *Region) Binds(d int) bool {
	return slices.ContainsFunc(r.constraints, func(c constraint) bool {
		return slices.ContainsFunc(c.terms, func(t term) bool { return t.axis == d }) && c.cuts(r.Spans)
	})
}

func (c *constraint) cuts(spans []Span) bool {
	greatest := 0.0
	for _, t := range c.terms {
		greatest += max(t.coefficient*spans[t.axis].Lo, t.coefficient*spans[t.axis].Hi)
	}
	return greatest > c.upper+c.slack
}

// Tilted reports whether Sample follows a limit on a sum, so that the region may be a
// vanishing part of its spans.
func (r *Region) Tilted() bool { return len(r.groups) > 0 }

// Feasible reports whether x meets the constraints.
func (r *Region) Feasible(x []float64) bool {
	for i := range r.constraints {
		if !r.constraints[i].holds(r, x) {
			return false
		}
	}
	return true
}

func (c *constraint) holds(r *Region, x []float64) bool {
	sum := c.sum(r, x)
	broken := sum > c.upper && (!c.discrete || sum > c.upper+c.slack)
	return !broken
}

func (c *constraint) sum(r *Region, x []float64) (sum float64) {
	for _, t := range c.terms {
		sum += t.coefficient * x[r.Axes[t.axis].Index]
	}
	return sum
}

// room returns how far the least sum over the spans is below the limit, erring upwards.
func (c *constraint) room(spans []Span) float64 {
	room := c.upper + c.slack
	for _, t := range c.terms {
		room -= t.least(spans[t.axis])
	}
	return room
}

// MayMeet is false only if no point within the spans meets the constraints.
func (r *Region) MayMeet(spans []Span) bool {
	for i := range r.constraints {
		if r.constraints[i].room(spans) < 0 {
			return false
		}
	}
	return true
}

// prepare readies Sample. If it finds no point to draw, it says what the constraints leave.
func (r *Region) prepare() (problem string) {
	if !r.tighten() || !r.formGroups() {
		return "no point"
	}
	if !r.Constrained() {
		return ""
	}
	const enough, fewest = 64, 4
	found, work := r.scatter(enough, 1<<18)
	r.Thin = work > 1000*len(found)
	if len(found) >= fewest {
		r.witness = found[0]
		r.measure(found)
		return ""
	}
	if !math.IsInf(r.Size(), 1) {
		points, listed := 0, true
		for p := range r.All() {
			points, listed, r.witness = points+1, p != nil, append(r.witness[:0], p...)
		}
		if points == 0 {
			return "no point"
		} else if listed {
			return ""
		}
	}
	return "no point, or too thin a part of the bounds to find one: narrow the bounds, or solve an equality for one parameter"
}

// tighten narrows the spans to what each constraint allows, and reports whether any point is left.
func (r *Region) tighten() bool {
	for range 4 { // one constraint's gain may help another
		for i := range r.constraints {
			c := &r.constraints[i]
			room := c.room(r.Spans)
			if room < 0 {
				return false
			}
			for _, t := range c.terms {
				s, reach := r.Spans[t.axis], room/math.Abs(t.coefficient)
				lo, hi := s.Lo, min(s.Hi, s.Lo+reach)
				if t.coefficient < 0 {
					lo, hi = max(s.Lo, s.Hi-reach), s.Hi
				}
				r.Spans[t.axis], _ = r.Axes[t.axis].span(lo, hi)
			}
		}
	}
	return true
}

// A group is the axes of one limit on a sum, drawn together so that they meet it.
type group struct {
	axes  []int
	limit *sumlimit.Limit
}

func (g *group) sample(r *Region, rng *rand.PCG, x []float64) (tries int, ok bool) {
	var buffer [32]float64
	values := slices.Grow(buffer[:0], len(g.axes))[:len(g.axes)]
	// Retrying here keeps the acceptance rates of several groups from multiplying.
	for tries < 256 {
		tries++
		if g.limit.Try(rng, values) {
			for i, d := range g.axes {
				a := &r.Axes[d]
				x[a.Index] = r.Spans[d].clamp(a.snap(values[i]))
			}
			return tries, true
		}
	}
	return tries, false
}

// A band is a constraint together with its opposite, if it has one.
type band struct {
	axes         []int
	terms        []sumlimit.Term
	lower, upper float64
	share        float64 // roughly how much of the spans it leaves
}

// formGroups gives the tightest bands that share no axis a group each. The other
// constraints are met by rejection. It reports whether any point is left.
func (r *Region) formGroups() bool {
	var bands []band
	for i := range r.constraints {
		if b, ok := r.band(&r.constraints[i]); ok && b.share < 0.25 {
			bands = append(bands, b)
		}
	}
	slices.SortStableFunc(bands, func(a, b band) int { return cmp.Compare(a.share, b.share) })
	taken := make([]bool, len(r.Axes))
	for _, b := range bands {
		if slices.ContainsFunc(b.axes, func(d int) bool { return taken[d] }) {
			continue
		}
		limit, err := sumlimit.New(b.terms, b.lower, b.upper)
		if errors.Is(err, sumlimit.ErrEmpty) {
			return false
		} else if err != nil {
			continue // rejection still applies
		}
		r.groups = append(r.groups, group{b.axes, limit})
		for _, d := range b.axes {
			taken[d] = true
		}
	}
	for d := range taken {
		if !taken[d] {
			r.free = append(r.free, d)
		}
	}
	return true
}

// band returns the band of c. It fails unless c has at least two terms that vary, all on linear scales.
func (r *Region) band(c *constraint) (band, bool) {
	b := band{lower: math.Inf(-1), upper: c.upper}
	for i := range r.constraints {
		if ratio := r.constraints[i].ratio(c); ratio < 0 {
			b.lower = max(b.lower, r.constraints[i].upper/ratio)
		}
	}
	if c.discrete {
		b.lower, b.upper = b.lower-c.slack, b.upper+c.slack
	}
	var mean, deviation float64
	for _, t := range c.terms {
		a, s := &r.Axes[t.axis], r.Spans[t.axis]
		switch {
		case s.Lo == s.Hi:
			b.lower, b.upper = b.lower-t.least(s), b.upper-t.least(s)
			continue
		case a.log:
			return b, false
		}
		b.axes = append(b.axes, t.axis)
		b.terms = append(b.terms, sumlimit.Term{Coefficient: t.coefficient, Lower: s.Lo, Upper: s.Hi, Step: a.step})
		mean += t.coefficient * (s.Lo/2 + s.Hi/2)
		deviation = math.Hypot(deviation, t.coefficient*(s.Hi-s.Lo)/math.Sqrt(12))
	}
	below := func(sum float64) float64 { return math.Erfc((mean-sum)/deviation/math.Sqrt2) / 2 }
	b.share = below(b.upper) - below(b.lower)
	return b, len(b.axes) > 1
}

// ratio returns the multiple of other's left side that c's is, or 0 if it is none.
func (c *constraint) ratio(other *constraint) float64 {
	if len(c.terms) == 0 || len(c.terms) != len(other.terms) {
		return 0
	}
	ratio := c.terms[0].coefficient / other.terms[0].coefficient
	for i, t := range c.terms {
		if o := other.terms[i]; t.axis != o.axis || math.Abs(t.coefficient/o.coefficient-ratio) > 0x1p-50*math.Abs(ratio) {
			return 0
		}
	}
	return ratio
}
