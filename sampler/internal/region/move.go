package region

import (
	"cmp"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/polytope"
)

// Place returns the point of the region nearest to u, a place on the unit scale. Under constraints it
// is only a near one, and it is nil if none is found. The axes that are held do not give way to a constraint.
func (r *Region) Place(u []float64, held ...int) []float64 {
	x := r.NewPoint()
	for d := range r.Axes {
		x[r.Axes[d].Index] = r.Axes[d].nearest(r.Spans[d], u[d])
	}
	p := placing{r, r.Spans, r.constraints}
	if r.HasCases() {
		p.spans, p.constraints = r.branch(r.Blank(slices.Clone(x)))
	}
	if len(held) > 0 {
		p.spans = slices.Clone(p.spans)
		for _, d := range held {
			p.spans[d] = only(p.spans[d].clamp(x[r.Axes[d].Index]))
		}
	}
	if r.HasCases() {
		for _, g := range r.sparse {
			g.keepLargest(r.Axes, p.spans, x)
		}
		for d, s := range p.spans {
			x[r.Axes[d].Index] = s.clamp(x[r.Axes[d].Index])
		}
	}
	if !p.fit(x) {
		return nil
	}
	p.tidy(x)
	if !r.Feasible(r.Blank(x)) || r.missed(x) != nil {
		return nil
	}
	return x
}

// tidy gives the terms of the equalities the form that Sample would, so that a repeat is seen to be one.
func (p *placing) tidy(x []float64) {
	for i := range p.constraints {
		c := &p.constraints[i]
		for _, t := range c.terms {
			if c.equal && t.coefficient > 0 && !p.Axes[t.axis].Discrete() { // the other side has the other terms
				x[t.index] = p.spans[t.axis].clamp(newTidier(c.slack / t.coefficient).tidy(x[t.index]))
			}
		}
	}
}

// keepLargest narrows to 0 the spans of all members except those that are farthest from it at x.
func (g *sparseGroup) keepLargest(axes []Axis, spans []Span, x []float64) {
	const rounding = 1e-12
	size := func(d int) float64 { return math.Abs(x[axes[d].Index]) / axes[d].Length }
	open, room := g.open(axes, spans, nil)
	slices.SortStableFunc(open, func(c, d int) int { return cmp.Compare(size(d), size(c)) })
	for rank, d := range open {
		if rank >= room || size(d) < rounding {
			spans[d] = only(0)
		}
	}
}

// nearest returns the value in s that is closest to u on the unit scale.
func (a *Axis) nearest(s Span, u float64) float64 {
	v := a.Value(s, u)
	if a.Discrete() {
		v = s.clamp(a.Nearest(v))
	}
	return v
}

// A placing moves points into one case of a region.
type placing struct {
	*Region
	spans       []Span
	constraints []constraint
}

// fit moves x inside all constraints, and reports whether it could.
func (p *placing) fit(x []float64) bool {
	start := slices.Clone(x)
	if p.mend(x) {
		return true
	}
	// Mending one constraint at a time fails where many meet at narrow angles.
	copy(x, start)
	if !p.project(x, true) {
		return false
	}
	// Rounding to levels may have broken some, for which the continuous axes can make up.
	return p.mend(x) || p.project(x, false) && p.mend(x)
}

// mend moves x inside one constraint after another, and reports whether it ends inside all.
func (p *placing) mend(x []float64) bool {
	const rounds = 16 // mending one constraint may break another
	for round := range rounds {
		broken := 0
		for i := range p.constraints {
			c := &p.constraints[i]
			excess := c.sum(x) - c.upper
			switch {
			case excess <= c.drawTolerance() || c.equal && excess <= c.slack:
			case p.giveWay(c, x, excess):
				broken++
			case excess > p.tolerance(c):
				return false
			}
		}
		if broken == 0 {
			return true
		}
		if round > 0 && broken > rounds-round {
			break // so many will not be mended in time
		}
	}
	return false
}

// giveWay moves x straight back inside a constraint, along the axes that have room. Those are the
// continuous ones; if they have none, one discrete axis gives way. It reports whether any could.
func (p *placing) giveWay(c *constraint, x []float64, excess float64) bool {
	var buffer [8]term
	free := slices.DeleteFunc(append(buffer[:0], c.terms...), func(t term) bool {
		return t.coefficient*x[t.index] <= t.least(p.spans[t.axis])
	})
	if len(free) == 0 {
		return false
	}
	norm := 0.0
	for _, t := range free {
		if !p.Axes[t.axis].Discrete() {
			norm = math.Hypot(norm, p.reach(t))
		}
	}
	if norm == 0 {
		// Which one follows from the point, so that no axis is always the one to give way.
		t := free[p.Key(x)%uint64(len(free))]
		a := &p.Axes[t.axis]
		level := a.LevelOf(x[t.index] - excess/t.coefficient)
		if t.coefficient > 0 {
			level = min(math.Floor(level), a.LevelOf(x[t.index])-1)
		} else {
			level = max(math.Ceil(level), a.LevelOf(x[t.index])+1)
		}
		x[t.index] = p.spans[t.axis].clamp(a.Level(level))
		return true
	}
	if !c.equal {
		excess += 2 * c.slack // so that rounding leaves it inside
	}
	for _, t := range free {
		if !p.Axes[t.axis].Discrete() {
			share := p.reach(t) / norm
			x[t.index] = p.spans[t.axis].clamp(x[t.index] - excess*share*share/t.coefficient)
		}
	}
	return true
}

// reach returns how much a step across the whole range of a term's axis changes the sum.
func (p *placing) reach(t term) float64 {
	a := &p.Axes[t.axis]
	return t.coefficient * (a.Upper - a.Lower)
}

// project moves x to the nearest point that meets all constraints, and reports whether there is one.
// It moves the discrete axes too, if told to, and rounds them afterwards.
func (p *placing) project(x []float64, discrete bool) bool {
	const mostAxes = 64 // the work grows with their cube
	spans := slices.Clone(p.spans)
	var moving []int
	for d, s := range spans {
		if a := &p.Axes[d]; p.bound[d] && !s.fixed() && (discrete || !a.Discrete()) {
			moving = append(moving, d)
		} else {
			spans[d] = only(x[a.Index])
		}
	}
	if len(moving) == 0 || len(moving) > mostAxes {
		return false
	}
	constraints, ok := fold(p.Axes, spans, p.constraints)
	if !ok {
		return false
	}
	f := frame{p.Axes, spans, moving}
	var faces []polytope.Face
	for _, c := range f.bounds() {
		faces = append(faces, f.face(&c))
	}
	for _, c := range constraints {
		inside := 0.0
		if !c.equal && !c.discrete { // so that rounding leaves the point inside
			c.upper, inside = c.upper-2*c.slack, 1e-13
		}
		face := f.face(&c)
		face.Limit -= inside
		faces = append(faces, face)
	}
	z := f.scaled(x)
	if !polytope.Project(faces, z) {
		return false
	}
	f.unscale(x, z)
	return true
}

// Gap returns the distance on the unit scale from u to the next level up or down, or 0 if the axis is continuous.
func (a *Axis) Gap(s Span, u float64, up bool) float64 {
	if !a.Discrete() {
		return 0
	}
	v, next := a.nearest(s, u), 1.0
	if !up {
		next = -1
	}
	return math.Abs(a.Unit(s.clamp(a.Level(a.LevelOf(v)+next))) - a.Unit(v))
}
