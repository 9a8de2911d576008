package quadrature

import (
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// system is K + sI and its inverse.
type system struct {
	*gram.Inverse
	matrix gram.Triangle
}

func newSystem(ctx context.Context, family kernels.Family, lengthscales []float64, noise float64, points [][]float64) (*system, error) {
	if !family.Factorises(len(lengthscales)) {
		return nil, fmt.Errorf("quadrature: %v does not factorise in %d dimensions", family, len(lengthscales))
	}
	s := &system{gram.New(family, lengthscales, noise), make(gram.Triangle, gram.Size(len(points)))}
	for a, x := range points {
		if len(x) != len(lengthscales) || !finite(x) {
			return nil, fmt.Errorf("quadrature: point %d is not %d finite numbers", a, len(lengthscales))
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		copy(s.matrix.Row(a), append(s.Append(x), s.Prior()))
	}
	return s, nil
}

// solve returns (K + sI)⁻¹y. At the noise floor the inverse alone gives about six digits,
// so it refines that answer against the matrix itself.
func (s *system) solve(ctx context.Context, y []dd.Float) ([]dd.Float, error) {
	x, fitted := s.Solve(y), make([]dd.Float, len(y))
	for range 10 {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		s.matrix.MulVec(fitted, x)
		residual := slices.Clone(y)
		dd.AddScaled(residual, dd.One.Neg(), fitted)
		correction := s.Solve(residual)
		dd.AddScaled(x, dd.One, correction)
		if largest(correction) <= 1e-13*largest(x)+1e-280 {
			return x, nil
		}
	}
	return nil, fmt.Errorf("solving for %d points: %w", len(y), gram.ErrPrecision)
}

func largest(x []dd.Float) (size float64) {
	for _, v := range x {
		size = max(size, math.Abs(v.Hi))
	}
	return size
}

// product returns, for each pair of points, the product over the axes of an integral on
// [0, 1], whose arguments come from prepare.
func product[T any](ctx context.Context, g *gram.Inverse, prepare func(*axis.Interval, float64) T, integral func(*axis.Interval, *T, *T) dd.Float) (gram.Triangle, error) {
	t := slices.Repeat(gram.Triangle{dd.One}, gram.Size(g.Len()))
	prepared := make([]T, g.Len())
	for d, k := range g.Axes {
		unit := k.Over(0, 1)
		for a, x := range g.Coords[d] {
			if err := ctx.Err(); err != nil {
				return nil, err
			}
			prepared[a] = prepare(&unit, x)
			row := t.Row(a)
			for b := range row {
				row[b] = row[b].Mul(integral(&unit, &prepared[b], &prepared[a]))
			}
		}
	}
	return t, nil
}
