package region

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/random"
	"github.com/repel-dpp/repel/sampler/space"
)

// A region is not convex if it has sparse groups, or if a constraint names a conditional parameter. It then
// falls into cases, each of which is a body. A case fixes the switches, which are the axes on which such a
// parameter depends, and says which members of each group are 0.
//
// A point comes from a random case, and a case without points is passed over. The cases' volumes have no say,
// since they differ in dimension.

// A sparseGroup lets at most count of its axes differ from 0.
type sparseGroup struct {
	count int
	axes  []int
	rule  int // its place in Region.rules
}

func (g *sparseGroup) holds(axes []Axis, x []float64) bool {
	count := 0
	for _, d := range g.axes {
		if math.Abs(x[axes[d].Index]) > 0 { // false for NaN
			count++
		}
	}
	return count <= g.count
}

// setSparseGroups takes those of the space. axisOf has the axes by name.
func (r *Region) setSparseGroups(sp space.Space, axisOf map[string]int) {
	for i, given := range sp.AtMost {
		axes := list.Map(given.Parameters, func(name string) int { return axisOf[name] })
		r.sparse = append(r.sparse, sparseGroup{count: given.Count, axes: axes, rule: len(sp.Constraints) + i})
	}
}

// findSwitches sets r.switches, and r.named for the conditional axes that a rule names.
func (r *Region) findSwitches() {
	r.switches, r.named = nil, nil
	seen, placed := make([]bool, len(r.Axes)), make([]bool, len(r.Axes))
	name := func(d int) {
		if r.Axes[d].Conditional() && !seen[d] {
			seen[d], r.named = true, append(r.named, d)
			for _, c := range r.Axes[d].when {
				r.switches = r.withAncestors(r.switches, placed, c.parent)
			}
		}
	}
	for i := range r.constraints {
		for _, t := range r.constraints[i].terms {
			name(t.axis)
		}
	}
	for _, g := range r.sparse {
		for _, d := range g.axes {
			name(d)
		}
	}
}

// HasCases reports whether r falls into cases, whose measure only Sample follows.
func (r *Region) HasCases() bool { return len(r.switches) > 0 || len(r.sparse) > 0 }

// Faces returns a region for each way of choosing the members of the sparse groups, for bounding a function
// on them. They cannot be sampled. It returns nil if there are conditions, or more than most faces.
func (r *Region) Faces(most int) (faces []*Region) {
	if r.Conditional() || len(r.bodies) > most {
		return nil
	}
	for _, b := range r.bodies {
		face := &Region{layout: r.layout, Spans: b.spans, Flat: b.flat, unconditional: r.unconditional, bodies: []*body{b}}
		face.sparse = nil
		faces = append(faces, face)
	}
	return faces
}

// A coin makes the choices that lead to a case. It comes up true with the given chance.
type coin func(chance float64) bool

// branch returns the spans and the constraints that hold for the switches of x, which has been through Blank.
// In those spans an inactive parameter is 0.
func (r *Region) branch(x []float64) ([]Span, []constraint) {
	spans := slices.Clone(r.Spans)
	for _, d := range r.switches {
		if v := x[r.Axes[d].Index]; !math.IsNaN(v) {
			spans[d] = only(v)
		}
	}
	for _, d := range r.named {
		if math.IsNaN(x[r.Axes[d].Index]) {
			spans[d] = only(0)
		}
	}
	return spans, slices.DeleteFunc(slices.Clone(r.constraints), func(c constraint) bool { return !c.applies(x) })
}

// chooseCase returns the body of the case that a coin leads to.
func (r *Region) chooseCase(m *maker, flip coin) (*body, error) {
	m.work += 16 + len(r.Axes)
	x := r.NewPoint()
	for _, d := range r.switches {
		a, s := &r.Axes[d], r.Spans[d]
		if !r.active(d, x) {
			x[a.Index] = math.NaN()
			continue
		}
		for !s.fixed() {
			left, right, share, _ := a.Split(s)
			s = right
			if flip(share) {
				s = left
			}
		}
		x[a.Index] = s.Lo
	}
	spans, constraints := r.branch(r.Blank(x))
	var nonzero []int
	for _, g := range r.sparse {
		var ok bool
		if nonzero, ok = g.choose(r.Axes, spans, nonzero, flip); !ok {
			return nil, errEmpty
		}
	}
	return m.body(spans, constraints, nonzero)
}

// open returns the members that may be 0 or not, and how many of them can be added to those that cannot be 0.
func (g *sparseGroup) open(axes []Axis, spans []Span, nonzero []int) (open []int, room int) {
	room = g.count
	for _, d := range g.axes {
		zero := axes[d].Snap(0)
		switch s := spans[d]; {
		case s.Lo == 0 && s.Hi == 0:
		case !axes[d].Contains(zero) || s.clamp(zero) != 0 || slices.Contains(nonzero, d):
			room--
		default:
			open = append(open, d)
		}
	}
	return open, min(room, len(open))
}

// choose picks how many members are not 0, and then which, both evenly. It narrows their spans, and adds them
// to nonzero. It fails if too many cannot be 0.
func (g *sparseGroup) choose(axes []Axis, spans []Span, nonzero []int, flip coin) ([]int, bool) {
	open, size := g.open(axes, spans, nonzero)
	if size < 0 {
		return nil, false
	}
	for size > 0 && !flip(1/float64(size+1)) {
		size--
	}
	for i, d := range open {
		a, s, left := &axes[d], spans[d], len(open)-i
		taken := size == left || size > 0 && flip(float64(size)/float64(left))
		if !taken {
			spans[d] = only(0)
			continue
		}
		size--
		nonzero = append(nonzero, d)
		if a.Discrete() && s.Lo == 0 {
			spans[d], _ = a.span(a.Level(a.LevelOf(0)+1), s.Hi)
		}
	}
	return nonzero, true
}

// rulesOut reports whether one of some unconditional constraints needs more members to differ from 0 than may.
// That saves trying every case of a mixture whose parts are all too small.
func (g sparseGroup) rulesOut(axes []Axis, spans []Span, constraints []constraint) bool {
	g.axes = slices.DeleteFunc(slices.Clone(g.axes), func(d int) bool { return axes[d].Conditional() }) // they may not count
	open, room := g.open(axes, spans, nil)
	return slices.ContainsFunc(constraints, func(c constraint) bool {
		var leasts []float64
		for _, d := range open {
			if i, named := slices.BinarySearchFunc(c.terms, d, func(t term, d int) int { return t.axis - d }); named {
				leasts = append(leasts, c.terms[i].least(spans[d]))
			}
		}
		slices.Sort(leasts)
		least, _ := c.least(spans)
		return least-floats.Sum(leasts[min(max(room, 0), len(leasts)):]) > c.upper+c.solvedTolerance()
	})
}

// eachCase calls visit with the body of each case that has points, and the logarithm of the case's chance, until
// that returns false. It reports whether it has visited all, which it does not if they are more than most.
func (r *Region) eachCase(m *maker, most int, visit func(b *body, logChance float64) bool) (complete bool, err error) {
	var path []bool // the flips that lead to the case
	for end := m.work + mostWork; most > 0 && m.before(end); most-- {
		flips, logChance := 0, 0.0
		b, err := r.chooseCase(m, func(chance float64) bool {
			if flips == len(path) {
				path = append(path, true)
			}
			flips++
			if !path[flips-1] {
				chance = 1 - chance
			}
			logChance += math.Log(chance)
			return path[flips-1]
		})
		if errors.Is(err, errTooLarge) || errors.Is(err, errFlat) { // it has points, or may have, that could not be drawn
			return false, err
		}
		if err == nil && !visit(b, logChance) {
			return false, nil
		}
		// The next case takes the last true flip the other way.
		for len(path) > 0 && !path[len(path)-1] {
			path = path[:len(path)-1]
		}
		if len(path) == 0 {
			return true, nil
		}
		path[len(path)-1] = false
	}
	return false, nil
}

// eachBody is eachCase for a region that is ready.
func (r *Region) eachBody(m *maker, visit func(b *body, logChance float64) bool) (complete bool) {
	if r.bodies == nil {
		complete, _ = r.eachCase(m, math.MaxInt, visit)
		return complete
	}
	for i, b := range r.bodies {
		if m.work > mostWork || !visit(b, r.logChances[i]) {
			return false
		}
	}
	return true
}

// keepCases keeps the bodies of all cases, if those are no more than most and the bodies few, and reports whether it has.
func (r *Region) keepCases(m *maker, most int) (kept bool, err error) {
	const mostBytes = 4 << 20
	var bodies []*body
	var logChances []float64
	var bytes int64
	kept, err = r.eachCase(m, most, func(b *body, logChance float64) bool {
		bodies, logChances = append(bodies, b), append(logChances, logChance)
		bytes += b.bytes()
		return bytes < mostBytes
	})
	switch {
	case kept && len(bodies) == 0:
		return false, errEmpty
	case kept:
		r.bodies, r.logChances, r.chances = bodies, logChances, random.NewTable(logChances)
	}
	return kept, err
}

// prepareCases keeps the cases if they are few. Otherwise each draw makes the body of its own.
func (r *Region) prepareCases(m *maker) error {
	const fewCases, few = 256, 4
	for _, g := range r.sparse {
		if g.rulesOut(r.Axes, r.Spans, r.unconditional) {
			return errEmpty
		}
	}
	if kept, err := r.keepCases(m, fewCases); kept || err != nil {
		return err
	}
	var rng rand.PCG
	random.Seek(&rng, 0, 0)
	found := 0
	for end := m.work + mostWork/16; found < few && r.randomCase(m, &rng, end) != nil; {
		found++
	}
	if found == few {
		return nil
	}
	// Either few cases have points, or each is dear to make.
	if kept, err := r.keepCases(m, math.MaxInt); kept || err != nil || found > 0 {
		return err
	}
	return errHidden
}

// randomCase returns the body of a random case that has points, or nil once the maker's work has reached end.
func (r *Region) randomCase(m *maker, rng *rand.PCG, end int) *body {
	for m.before(end) {
		if b, err := r.chooseCase(m, func(chance float64) bool { return random.Uniform(rng) < chance }); err == nil {
			return b
		}
	}
	return nil
}
