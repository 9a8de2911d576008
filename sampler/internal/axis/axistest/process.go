package axistest

import (
	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
)

// Process is a Gaussian process solved afresh by a plain Cholesky factorisation.
type Process struct {
	Family       kernels.Family
	Lengthscales []float64
	Noise        float64
	Points       [][]float64
	factor       [][]dd.Float
}

// NewProcess factorises K + sI.
func NewProcess(family kernels.Family, lengthscales []float64, noise float64, points [][]float64) *Process {
	p := &Process{Family: family, Lengthscales: lengthscales, Noise: noise, Points: points}
	for i, x := range points {
		row := p.Whiten(p.Column(x)[:i])
		p.factor = append(p.factor, append(row, dd.Sqrt(dd.Sum(1, noise).Sub(dd.Dot(row, row)))))
	}
	return p
}

// Column returns the kernel between x and each point.
func (p *Process) Column(x []float64) []dd.Float {
	k := make([]dd.Float, len(p.Points))
	for a, point := range p.Points {
		k[a] = dd.One
		for d, l := range p.Lengthscales {
			k[a] = k[a].Mul(Kernel(p.Family, l, dd.From(x[d]), point[d]))
		}
	}
	return k
}

// Whiten overwrites y with L⁻¹y and returns it.
func (p *Process) Whiten(y []dd.Float) []dd.Float {
	for i := range y {
		y[i] = y[i].Sub(dd.Dot(y[:i], p.factor[i])).Div(p.factor[i][i])
	}
	return y
}

// Solve overwrites y with (K + sI)⁻¹y and returns it.
func (p *Process) Solve(y []dd.Float) []dd.Float {
	p.Whiten(y)
	for i := len(y) - 1; i >= 0; i-- {
		y[i] = y[i].Div(p.factor[i][i])
		dd.AddScaled(y[:i], y[i].Neg(), p.factor[i])
	}
	return y
}

// Variance returns V at x.
func (p *Process) Variance(x []float64) float64 {
	v := p.Whiten(p.Column(x))
	return dd.Sum(1, p.Noise).Sub(dd.Dot(v, v)).Hi
}

var fine = Legendre(28)

// MeanVariance returns the mean of V over a box, with every integral by quadrature.
func (p *Process) MeanVariance(lower, upper []float64) float64 {
	n := len(p.Points)
	var product []dd.Float
	for d, l := range p.Lengthscales {
		coords, g, pairs := make([]float64, n), make([]dd.Float, n), make([]dd.Float, n*n)
		for a, x := range p.Points {
			coords[a] = x[d]
		}
		for _, node := range Composite(fine, lower[d], upper[d], l, coords...) {
			for a, x := range coords {
				g[a] = Kernel(p.Family, l, node.At, x)
			}
			for a := range g {
				dd.AddScaled(pairs[a*n:(a+1)*n], g[a].Mul(node.Weight), g)
			}
		}
		if d > 0 {
			dd.Mul(pairs, pairs, product)
		}
		product = pairs
	}
	mean := dd.Sum(1, p.Noise)
	for a := range n {
		mean = mean.Sub(p.Solve(product[a*n : (a+1)*n])[a])
	}
	return mean.Hi
}
