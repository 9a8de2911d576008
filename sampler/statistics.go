package sampler

import (
	"context"
	"slices"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/invcdf"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

// statistics are what the engines know of the points, under one kernel and noise.
//
// Each engine replays the same list of edits when it is next needed. So what it computes
// depends on that list alone, and not on when it ran: a restored sampler agrees to the last bit.
type statistics struct {
	horizon int
	unit    kernels.Kernel

	// For a stationary kernel.
	kernel         *stationary.Kernel
	edits          []edit
	removals       int // among the edits
	factor         *chol.Factor
	inverse        *invcdf.Model
	factorEdits    int // how many edits each has seen
	inverseEdits   int
	thinner        *thinner
	scouts, probes *chol.Probes
	valued         *chol.Factor // of the points that have values
	valuedIDs      []int64

	// For a kernel of finite rank, the model holds the first so many points. It cannot
	// forget one, so it starts again, from the checkpoint if that is early enough.
	model, checkpoint *lowrank.Model
}

// An edit appends a point or, if that is nil, removes one.
type edit struct {
	point []float64
	index int
}

func (s *Sampler) resetStatistics(horizon int) {
	st := &statistics{horizon: horizon, unit: s.law.unitKernel(horizon)}
	if s.stats = st; s.law.features != nil {
		return
	}
	st.kernel, _ = stationary.New(st.unit, s.law.categorical()) // newLaw has tried it
	st.factor = chol.New(st.kernel, s.law.noise)
	for _, p := range s.points {
		st.recordAppend(p.Coordinates)
	}
}

// followHorizon starts afresh if the default lengthscale has changed with the number of points.
func (s *Sampler) followHorizon() {
	if h := s.law.horizon(len(s.points)); h != s.stats.horizon {
		s.resetStatistics(h)
	}
}

func (st *statistics) recordAppend(x []float64) {
	if st.factor != nil {
		st.edits = append(st.edits, edit{point: x})
	}
}

func (st *statistics) recordRemoval(index int) {
	st.thinner = nil // V has risen
	if st.factor == nil {
		st.forgetFrom(index)
		return
	}
	st.edits = append(st.edits, edit{index: index})
	st.removals++
}

func (st *statistics) forgetFrom(index int) {
	if st.model == nil || index >= st.model.Len() {
		return
	}
	if st.model = nil; st.checkpoint != nil && index >= st.checkpoint.Len() {
		st.model = st.checkpoint.Clone()
	}
}

func (st *statistics) valuesChanged() {
	if st.thinner != nil && st.thinner.followsValues {
		st.thinner = nil
	}
}

// A mark is a state that a draw can return to.
type mark struct {
	stats                   *statistics
	points, edits, removals int
	lastID                  int64
	position                uint64
}

func (s *Sampler) mark() mark {
	return mark{s.stats, len(s.points), len(s.stats.edits), s.stats.removals, s.lastID, s.position}
}

// rewind undoes a draw, which can have touched only the points after the mark.
func (s *Sampler) rewind(m mark) {
	for _, p := range s.points[m.points:] {
		s.release(p)
	}
	s.points = slices.Delete(s.points, m.points, len(s.points))
	s.stats, s.lastID, s.position = m.stats, m.lastID, m.position
	st := s.stats
	st.edits, st.removals = slices.Delete(st.edits, m.edits, len(st.edits)), m.removals
	if st.factorEdits > m.edits {
		st.factor.Truncate(m.points)
		st.factorEdits = m.edits
	}
	if st.inverseEdits > m.edits {
		st.inverse, st.inverseEdits = nil, 0
	}
	st.forgetFrom(m.points)
	st.checkpoint, st.thinner = nil, nil
}

func (s *Sampler) unit(x []float64) []float64 { return s.whole.region.Unit(nil, x) }

func (s *Sampler) units(points [][]float64) [][]float64 {
	units := make([][]float64, len(points))
	for i, x := range points {
		units[i] = s.unit(x)
	}
	return units
}

// factor returns the Cholesky factor of the points held.
func (s *Sampler) factor(ctx context.Context) (*chol.Factor, error) {
	st := s.stats
	f := st.factor
	f.Threads = s.threads
	for st.factorEdits < len(st.edits) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		var run [][]float64
		for _, e := range st.edits[st.factorEdits:] {
			if e.point == nil {
				break
			}
			run = append(run, s.unit(e.point))
		}
		if run == nil {
			f.Remove(st.edits[st.factorEdits].index)
			st.factorEdits++
			continue
		}
		before := f.Len()
		err := f.Append(ctx, run)
		if st.factorEdits += f.Len() - before; err != nil {
			return nil, err
		}
	}
	return f, nil
}

// inverse returns the inverse-CDF engine's model of the points held.
func (s *Sampler) inverse(ctx context.Context) (*invcdf.Model, error) {
	st, more := s.stats, int64(0)
	if st.inverse == nil && s.law.engine != InverseCDF {
		more = invcdf.BytesFor(len(s.points), len(st.unit.Lengthscales))
	}
	if err := s.reserveMore(ctx, more); err != nil {
		return nil, err
	}
	if st.inverse == nil {
		st.inverse = invcdf.New(st.unit.Family, st.unit.Lengthscales, s.law.noise)
	}
	for ; st.inverseEdits < len(st.edits); st.inverseEdits++ {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if e := st.edits[st.inverseEdits]; e.point == nil {
			st.inverse.Remove(e.index)
		} else {
			st.inverse.Append(s.unit(e.point))
		}
	}
	return st.inverse, nil
}

func (s *Sampler) newModel(ctx context.Context) (*lowrank.Model, error) {
	f, err := s.law.features()
	if err != nil {
		return nil, inaccurate(ctx, err)
	}
	return lowrank.New(f, s.law.noise), nil
}

// model returns the finite-rank model of the points held.
func (s *Sampler) model(ctx context.Context) (*lowrank.Model, error) {
	st := s.stats
	if st.model == nil {
		var err error
		if st.model, err = s.newModel(ctx); err != nil {
			return nil, err
		}
	}
	for _, p := range s.points[st.model.Len():] {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		st.model.Append(s.unit(p.Coordinates))
	}
	return st.model, nil
}

// variances returns V at points on the unit scale.
func (s *Sampler) variances(ctx context.Context, units [][]float64) ([]float64, error) {
	if s.law.features != nil {
		return s.eachWithModel(ctx, units, (*lowrank.Model).Variance)
	}
	f, err := s.factor(ctx)
	if err != nil {
		return nil, err
	}
	return f.Variances(ctx, f.Len(), units)
}

func (s *Sampler) eachWithModel(ctx context.Context, units [][]float64, at func(*lowrank.Model, []float64) float64) ([]float64, error) {
	m, err := s.model(ctx)
	if err != nil {
		return nil, err
	}
	out := make([]float64, len(units))
	for i, u := range units {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		out[i] = at(m, u)
	}
	return out, nil
}
