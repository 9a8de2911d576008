package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/optimize"
)

// An objective returns its value at θ, and sets grad to its gradient.
type objective func(ctx context.Context, theta, grad []float64) (float64, error)

// maximise climbs from each start, for up to so many evaluations. It returns the best θ that it finds, and f there.
func maximise(ctx context.Context, f objective, evaluations int, starts ...[]float64) (best []float64, highest float64, err error) {
	best, highest = starts[0], math.Inf(-1)
	var last, grad []float64 // Gonum asks for a value and then for its gradient, which come together
	problem := optimize.Problem{
		Func: func(theta []float64) float64 {
			last, grad = slices.Clone(theta), make([]float64, len(theta))
			v, err := f(ctx, theta, grad)
			if err != nil || math.IsNaN(v+floats.Sum(grad)) || math.IsInf(v, 0) {
				clear(grad)
				return math.MaxFloat32
			}
			if v > highest {
				best, highest = last, v
			}
			return -v
		},
		Status: func() (optimize.Status, error) { return optimize.NotTerminated, ctx.Err() },
	}
	problem.Grad = func(dst, theta []float64) {
		if !slices.Equal(theta, last) {
			problem.Func(theta)
		}
		floats.ScaleTo(dst, -1, grad)
	}
	for _, start := range starts {
		// Gains of a hundredth in a log likelihood change no prediction.
		settings := &optimize.Settings{FuncEvaluations: evaluations, Converger: &optimize.FunctionConverge{Absolute: 0.01, Iterations: 2}}
		// Near the noise floor, rounding often ends a line search with an error. The best so far is still good.
		_, _ = optimize.Minimize(problem, start, settings, &optimize.LBFGS{})
	}
	return best, highest, ctx.Err()
}
