package sampler

import (
	"context"
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
)

// Predict returns the posterior at each location, which may lie outside the space. The means rest
// on the points that have values, with a prior mean of 0. The variances rest on all points
// held, include the noise, and are in the units of the signal variance.
func (s *Sampler) Predict(ctx context.Context, locations [][]float64) (means, variances []float64, err error) {
	for i, x := range locations {
		if err := s.whole.region.Check(fmt.Sprintf("locations[%d]", i), x); err != nil {
			return nil, nil, err
		}
	}
	units := s.units(locations)
	if variances, err = s.variances(ctx, units); err != nil {
		return nil, nil, err
	}
	floats.Scale(s.law.kernel.Variance, variances)
	if means, err = s.means(ctx, units); err != nil {
		return nil, nil, err
	}
	return means, variances, nil
}

func (s *Sampler) means(ctx context.Context, units [][]float64) ([]float64, error) {
	e, means := s.evidence(nil), make([]float64, len(units))
	if e.scale == 0 {
		return means, nil
	}
	if s.law.features != nil {
		m, err := s.valuedModel(ctx, e)
		if err != nil {
			return nil, err
		}
		mean := m.Mean(e.units, e.values)
		for i, u := range units {
			means[i] = mean(u)
		}
	} else {
		f, err := s.valuedFactor(ctx, e)
		if err != nil {
			return nil, err
		}
		means = f.Mean(e.values).At(units)
	}
	floats.Scale(e.scale, means)
	return means, nil
}

// evidence is the points that have values.
type evidence struct {
	ids    []int64
	units  [][]float64
	values []float64 // divided by scale, so that nothing overflows
	scale  float64
}

// evidence applies transform, if not nil, to the values.
func (s *Sampler) evidence(transform func(float64) float64) (e evidence) {
	for _, p := range s.points {
		if !p.HasValue {
			continue
		}
		if transform != nil {
			p.Value = transform(p.Value)
		}
		e.ids, e.units, e.values = append(e.ids, p.ID), append(e.units, s.unit(p.Coordinates)), append(e.values, p.Value)
		e.scale = max(e.scale, math.Abs(p.Value))
	}
	for i := range e.values {
		if e.scale > 0 {
			e.values[i] /= e.scale
		}
	}
	return e
}

// valuedFactor returns the factor of the points of e, as if they had been appended afresh.
func (s *Sampler) valuedFactor(ctx context.Context, e evidence) (*chol.Factor, error) {
	st := s.stats
	if len(e.ids) == len(s.points) && st.removals == 0 {
		return s.factor(ctx)
	}
	if st.valued == nil {
		if err := s.reserveMore(ctx, chol.BytesFor(len(e.ids), st.kernel.Dim(), 0)); err != nil {
			return nil, err
		}
		st.valued = chol.New(st.kernel, s.law.noise)
	}
	kept := 0
	for kept < min(len(e.ids), st.valued.Len()) && e.ids[kept] == st.valuedIDs[kept] {
		kept++
	}
	st.valued.Truncate(kept)
	st.valued.Threads, st.valuedIDs = s.threads, e.ids
	return st.valued, st.valued.Append(ctx, e.units[kept:])
}

// valuedModel returns the finite-rank model of the points of e.
func (s *Sampler) valuedModel(ctx context.Context, e evidence) (*lowrank.Model, error) {
	if len(e.ids) == len(s.points) {
		return s.model(ctx)
	}
	m, err := s.newModel(ctx)
	if err != nil {
		return nil, err
	}
	for _, u := range e.units {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		m.Append(u)
	}
	return m, nil
}
