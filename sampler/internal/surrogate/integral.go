package surrogate

import (
	"context"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Integrate returns the integral of the posterior mean over the unit cube, its error, and the weight
// of each value in it. The Model must be Plain, with no categorical axis.
//
// A radial Matérn 5/2 kernel has no closed-form integrals. But it is the mean of exp(-r²/2t) over
// t ~ Gamma(5/2, rate 5/2), and each of those factorises. The trapezoid rule in log t then reaches
// the precision of float64 with about a hundred terms.
func (m *Model) Integrate(ctx context.Context) (estimate, deviation float64, weights []float64, err error) {
	const nu, step, from, to = 2.5, 0.2, -16.0, 3.2
	means := make([]float64, len(m.points)) // of k(x, ·) over the cube, for each point x
	var prior, total float64                // the mean of k over both arguments; the sum of the terms' shares
	for i := range int((to - from) / step) {
		if err := ctx.Err(); err != nil {
			return 0, 0, nil, err
		}
		t := math.Exp(from + float64(i)*step)
		share := math.Pow(t, nu) * math.Exp(-nu*t)
		terms, double := slices.Repeat([]float64{share}, len(means)), share
		for d, l := range m.lengths {
			width := l * math.Sqrt(2*t)
			double *= width*math.SqrtPi*math.Erf(1/width) + width*width*math.Expm1(-1/(width*width))
			for j, x := range m.points {
				terms[j] *= width * math.SqrtPi / 2 * (math.Erf((1-x[d])/width) + math.Erf(x[d]/width))
			}
		}
		floats.Add(means, terms)
		prior, total = prior+double, total+share
	}
	weights = means
	floats.Scale(1/total, weights)
	m.factor.Forward(weights)
	// The difference cancels, so it is known no better than the noise floor allows.
	variance := max(prior/total-floats.Dot(weights, weights), noiseFloor(len(weights))/10)
	reach := floats.Dot(weights, m.ones)
	floats.AddScaled(weights, (1-reach)/floats.Dot(m.ones, m.ones), m.ones) // the constant mean takes the rest
	m.factor.Backward(weights)
	return m.value(floats.Dot(weights, m.values)), m.deviation(variance, reach), weights, nil
}
