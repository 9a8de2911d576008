package sampler

import (
	"cmp"
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/effects"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// An Explanation is what it takes to plot the surrogate of one outcome, or of the values. It is meant for
// the eye: a later release may choose other slices and other grids.
type Explanation struct {
	Fit Fit
	// IDs are those of the points that the surrogate rests on. LeaveOneOut has what the others predict
	// for each, unless Fit.LeaveOneOutR2 is NaN.
	IDs         []int64
	LeaveOneOut []float64
	// Effects has a Slice along each of the most important parameters, from the first. Map is one along the first two that are
	// active together whatever their values, or nil. There are none without Fit.Importances.
	Effects []Slice
	Map     *Slice
}

// A Slice holds predictions along one parameter or two, while the others stay as they are in one run. Where that
// would break a constraint, they give way as little as they must.
type Slice struct {
	// Through is the id of that run: the best in which the parameters are active or, for an
	// outcome that does not rank the runs, a typical one.
	Through int64
	// Parameters are indices into those of the space. Values has the grid for each, in its own units and in rising order.
	Parameters []int
	Values     [][]float64
	// Means and Errors are as in Predict and PredictErrors, one for each point of the grid, with the first
	// parameter running fastest. They are NaN outside the space. Explanation.Map has no Errors.
	Means, Errors []float64
}

// The sizes of an Explanation.
const (
	mostExplained         = 2048 // results, whose cube is the cost
	mostEffects           = 9
	effectSteps, mapSteps = 48, 36
	mostMapped            = 40 // categories along a side of a map
)

// Explain returns the runs to trust as Best does, or none if nothing ranks them, and an Explanation for each outcome or for the values.
// It uses the surrogate whatever the kernel. To stay quick, it predicts from at most 2,048 results of each outcome.
func (s *Sampler) Explain(ctx context.Context) (best []Recommendation, outcomes []Explanation, err error) {
	if err := s.ready(ctx); err != nil {
		return nil, nil, err
	}
	if s.points.Count(ledger.Measured) > mostExplained {
		s.fits.Limit(mostExplained)
		defer s.fits.Limit(0)
	}
	if len(s.judged()) > 0 {
		if best, err = s.Best(ctx, nil); err != nil {
			return nil, nil, err
		}
	}
	err = s.eachModel(ctx, func(m *fits.Model) error {
		e, err := s.explain(ctx, m, best)
		outcomes = append(outcomes, e)
		return err
	})
	if err != nil {
		return nil, nil, err
	}
	return best, outcomes, nil
}

func (s *Sampler) explain(ctx context.Context, m *fits.Model, best []Recommendation) (e Explanation, err error) {
	e.IDs = ledger.IDs(m.Points)
	if e.Fit, e.LeaveOneOut, err = s.fitOf(ctx, m); err != nil || e.Fit.Importances == nil {
		return e, err
	}
	r, anchors := s.region, s.anchors(m, best)
	axes := list.Ranked(list.Map(list.Indices(len(r.Axes)), func(d int) float64 { return -e.Fit.Importances[r.Axes[d].Index] }))
	axes = slices.DeleteFunc(axes, func(d int) bool { return r.Axes[d].Count(r.Spans[d]) < 2 })
	axes = axes[:min(len(axes), mostEffects)]
	for _, d := range axes {
		slice, err := s.slice(ctx, m, anchors, d)
		if err != nil {
			return e, err
		}
		if slice != nil {
			e.Effects = append(e.Effects, *slice)
		}
	}
	axes = slices.DeleteFunc(axes, func(d int) bool { return r.Axes[d].Categorical && r.Axes[d].Count(r.Spans[d]) > mostMapped })
	for j := range axes {
		for i := range j {
			if e.Map, err = s.slice(ctx, m, anchors, axes[i], axes[j]); e.Map != nil || err != nil {
				return e, err
			}
		}
	}
	return e, nil
}

// anchors returns the runs through which to slice a model, from the most suitable.
func (s *Sampler) anchors(m *fits.Model, best []Recommendation) []ledger.Point {
	cost := m.Of.Cost
	if !m.Of.Objective() {
		values := slices.Sorted(slices.Values(ledger.Values(m.Points)))
		cost = func(y float64) float64 { return math.Abs(y - values[len(values)/2]) }
	}
	byCost := func(a, b ledger.Point) int {
		x, _ := a.Result(m.Of.Name)
		y, _ := b.Result(m.Of.Name)
		return cmp.Compare(cost(x), cost(y))
	}
	trusted := list.Map(best, func(r Recommendation) ledger.Point { return entry(r.Point) })
	if m.Of.Objective() {
		slices.SortStableFunc(trusted, byCost)
	}
	return append(trusted, slices.SortedStableFunc(slices.Values(m.Points), byCost)...)
}

// slice returns nil if the axes are active together in none of the anchors, or if fewer than two points of the grid are in the space.
func (s *Sampler) slice(ctx context.Context, m *fits.Model, anchors []ledger.Point, axes ...int) (*Slice, error) {
	r := s.region
	i := slices.IndexFunc(anchors, func(p ledger.Point) bool { return effects.Active(r, r.Unit(nil, p.Coordinates), axes) })
	if i < 0 {
		return nil, nil
	}
	steps := effectSteps
	if len(axes) > 1 {
		steps = mapSteps
	}
	grid, err := effects.Through(ctx, r, r.Unit(nil, anchors[i].Coordinates), axes, steps)
	if err != nil || len(grid.Points) < 2 {
		return nil, err
	}
	spread := func(numbers []float64) []float64 {
		all := slices.Repeat([]float64{math.NaN()}, grid.Size)
		for k, v := range numbers {
			all[grid.Cells[k]] = v
		}
		return all
	}
	slice := &Slice{Through: anchors[i].ID, Parameters: list.Map(axes, func(d int) int { return r.Axes[d].Index }), Values: grid.Values}
	means, err := list.InParts(ctx, grid.Points, m.Means)
	if slice.Means = spread(means); err != nil || len(axes) > 1 {
		return slice, err
	}
	errors, err := m.Errors(ctx, grid.Points)
	slice.Errors = spread(errors)
	return slice, err
}
