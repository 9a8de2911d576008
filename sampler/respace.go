package sampler

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
	"github.com/repel-dpp/repel/sampler/space"
)

// UpdateSpace replaces the space, and the settings, which are read in the new one. The points keep their ids and
// results. Parameters and categories are matched by name, so coordinates may move, and indices change.
//
// earlier has, by name, the coordinate that a parameter has had at the points where it was not recorded: for a category,
// its index in the new space. A new parameter needs one, as does one whose condition now holds where it did not.
//
// A change that would lose a coordinate or give it another meaning is refused. Points may end up outside the
// bounds and the constraints, as added ones may be. The statistics are rebuilt in O(N³).
// After an error, that of ctx included, the sampler is as it was.
func (s *Sampler) UpdateSpace(ctx context.Context, sp space.Space, earlier map[string]float64, settings Settings) error {
	r, bad := regionOf(ctx, sp)
	if err := ctx.Err(); err != nil || bad != nil && !s.replaying {
		return cmp.Or(err, bad)
	}
	m := newMove(s.parameters, sp.Parameters, earlier)
	if !s.replaying {
		_, err := settings.lawIn(sp.Parameters, r)
		if err := cmp.Or(ctx.Err(), m.check(s.points.All(), s.region, r), s.checkUpdate(settings, err)); err != nil {
			return err
		}
	}
	r.Unwatch() // from here on the sampler changes, so the call must finish
	s.occupy(sp, r, bad, list.Map(s.points.All(), func(p ledger.Point) []float64 { return r.Blank(m.apply(p.Coordinates)) }))
	err := s.Update(settings)
	s.paper.LimitInversion(s.mostInverted)
	return err
}

// regionOf returns that of a space, which watches ctx. If the space is refused, it also returns a cube that can hold its points.
func regionOf(ctx context.Context, sp space.Space) (*region.Region, error) {
	r, err := region.NewWatched(ctx, sp)
	if err != nil {
		r, _ = region.New(space.Cube(max(len(sp.Parameters), 1)))
	}
	return r, field.In(err, "space")
}

// occupy takes the points to new coordinates in a space, and drops all that rested on the old one. Update must follow.
func (s *Sampler) occupy(sp space.Space, r *region.Region, bad error, coordinates [][]float64) {
	s.badSpace, s.objection = bad, cmp.Or(bad, s.objection)
	s.parameters = list.Map(sp.Parameters, func(p space.Parameter) space.Parameter {
		return space.Parameter{Name: p.Name, Categories: slices.Clone(p.Categories)}
	})
	s.region, s.whole = r, design.Domain{Region: r, Whole: true}
	s.points.Move(r, coordinates)
	s.paper = dpp.New(&s.points.View, &s.host)
	s.fits = fits.Set{Region: r, Points: &s.points.View, Host: &s.host, Timer: s.fits.Timer}
}

// A move takes points from one list of parameters to another.
type move struct {
	from, to []space.Parameter
	earlier  map[string]float64
	sources  []int       // for each new parameter, the old one of its name, or -1
	indices  [][]float64 // for each that stays categorical, the new index of each old category, or NaN
}

func newMove(from, to []space.Parameter, earlier map[string]float64) *move {
	m := &move{from: from, to: to, earlier: earlier, indices: make([][]float64, len(to))}
	for i, p := range to {
		source := indexOf(from, p.Name)
		if m.sources = append(m.sources, source); source < 0 || len(p.Categories) == 0 {
			continue
		}
		index := make(map[string]int, len(p.Categories))
		for k, name := range p.Categories {
			index[name] = k
		}
		for _, name := range from[source].Categories {
			if k, ok := index[name]; ok {
				m.indices[i] = append(m.indices[i], float64(k))
			} else {
				m.indices[i] = append(m.indices[i], math.NaN())
			}
		}
	}
	return m
}

func indexOf(parameters []space.Parameter, name string) int {
	return slices.IndexFunc(parameters, func(p space.Parameter) bool { return p.Name == name })
}

// recorded returns the old coordinate of x for new parameter i, or NaN.
func (m *move) recorded(x []float64, i int) float64 {
	if m.sources[i] < 0 {
		return math.NaN()
	}
	return x[m.sources[i]]
}

// apply returns the new coordinates of a point, before Blank.
func (m *move) apply(x []float64) []float64 {
	moved := make([]float64, len(m.to))
	for i, p := range m.to {
		moved[i] = m.recorded(x, i)
		if v, ok := m.earlier[p.Name]; ok && math.IsNaN(moved[i]) {
			moved[i] = v
		} else if k := moved[i]; k >= 0 && k < float64(len(m.indices[i])) {
			moved[i] = m.indices[i][int(k)]
		}
	}
	return moved
}

// check returns why some points cannot go from one region to the other.
func (m *move) check(points []ledger.Point, from, to *region.Region) error {
	for _, name := range slices.Sorted(maps.Keys(m.earlier)) {
		a, err := to.Parameter("earlier", name)
		if err == nil {
			err = a.Check("earlier", m.earlier[name])
		}
		if err != nil {
			return err
		}
	}
	for source, old := range m.from {
		if slices.Contains(m.sources, source) {
			continue
		}
		if i := slices.IndexFunc(points, func(p ledger.Point) bool { return !math.IsNaN(p.Coordinates[source]) }); i >= 0 {
			return field.Errorf("space.parameters", "must keep %q, which point %d has a value for: list every parameter, and to hold one still draw in a box", old.Name, points[i].ID)
		}
	}
	// An added point may lie off a constant, so one that stays as it was is no fault.
	varied, varies, old, constant := from.Varying(), to.Varying(), from.NewPoint(), to.NewPoint()
	pinned := func(i int) bool {
		source := m.sources[i]
		return !varies[i] && (source < 0 || varied[source] || old[source] != constant[i])
	}
	for _, p := range points {
		moved := m.apply(p.Coordinates)
		for i := range m.to { // a category that has gone comes first, since its children go with it
			if err := m.checkKind(p, i, moved[i]); err != nil {
				return err
			}
		}
		for i, v := range to.Blank(moved) {
			name, was := m.to[i].Name, m.recorded(p.Coordinates, i)
			switch {
			case math.IsNaN(v) && !math.IsNaN(was):
				return field.Errorf(fmt.Sprintf("space.parameters[%d].when", i), "point %d would lose its value for %q", p.ID, name)
			case math.IsNaN(v) && to.Active(i, moved):
				return field.Errorf("earlier", "need the value that %q has had so far, which point %d lacks", name, p.ID)
			case pinned(i) && v != constant[i] && !math.IsNaN(v):
				return field.Errorf(fmt.Sprintf("space.parameters[%d]", i), "%q would have one value, but point %d was run at another: let the range hold both, and draw in a box", name, p.ID)
			}
		}
		if err := to.Check(fmt.Sprint("point ", p.ID), moved); err != nil {
			return field.Errorf("space.parameters", "%v", err)
		}
	}
	return nil
}

// checkKind refuses to turn a category into a number or back, or to drop it, if a point has it. v is its new coordinate i.
func (m *move) checkKind(p ledger.Point, i int, v float64) error {
	was := m.recorded(p.Coordinates, i)
	if math.IsNaN(was) {
		return nil
	}
	switch old := m.from[m.sources[i]]; {
	case (len(old.Categories) > 0) != (len(m.to[i].Categories) > 0):
		return field.Errorf(fmt.Sprintf("space.parameters[%d]", i), "%q cannot change between numbers and categories, since point %d has a value for it", old.Name, p.ID)
	case math.IsNaN(v):
		return field.Errorf(fmt.Sprintf("space.parameters[%d].categories", i), "must keep %q, which point %d has: to draw no more of it, exclude it", old.Categories[int(was)], p.ID)
	}
	return nil
}
