// Package axistest integrates by brute force, to check closed forms against.
package axistest

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/integrate/quad"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/kernels"
)

// Families lists one family for each kind of one-dimensional kernel.
var Families = []kernels.Family{kernels.SE, kernels.ProductMatern12, kernels.ProductMatern32, kernels.ProductMatern52}

// Node is a place and a weight of a quadrature rule.
type Node struct{ At, Weight dd.Float }

// Legendre returns the n-point Gauss-Legendre rule for the mean over [0, 1].
func Legendre(n int) []Node {
	start, rule := make([]float64, n), make([]Node, n)
	quad.Legendre{}.FixedLocations(start, make([]float64, n), -1, 1)
	for i := range rule {
		x := dd.From(start[i])
		for range 3 { // Newton steps supply the digits that float64 lacks.
			previous, p := dd.One, x
			for k := 2.0; k <= float64(n); k++ {
				previous, p = p, p.Mul(x).Scale(2*k-1).Sub(previous.Scale(k-1)).Div(dd.From(k))
			}
			room := dd.One.Sub(x).Mul(dd.One.Add(x))
			slope := previous.Sub(p.Mul(x)).Scale(float64(n)).Div(room)
			rule[i] = Node{x.Add(dd.One).Scale(0.5), dd.One.Div(room.Mul(slope).Mul(slope))}
			x = x.Sub(p.Div(slope))
		}
	}
	return rule
}

// Composite repeats rule to average over [lower, upper], on pieces that end at the
// points and lengthen away from them.
func Composite(rule []Node, lower, upper, lengthscale float64, points ...float64) []Node {
	if lower == upper {
		return []Node{{dd.From(lower), dd.One}}
	}
	cuts := []float64{lower, upper}
	for _, x := range points {
		for _, r := range []float64{0, 1, 2, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96} {
			cuts = append(cuts, min(max(x-r*lengthscale, lower), upper), min(max(x+r*lengthscale, lower), upper))
		}
	}
	slices.Sort(cuts)
	cuts = slices.Compact(cuts)
	var nodes []Node
	for i, from := range cuts[:len(cuts)-1] {
		width := dd.Diff(cuts[i+1], from)
		share := width.Div(dd.Diff(upper, lower))
		for _, n := range rule {
			nodes = append(nodes, Node{n.At.MulAdd(width, dd.From(from)), n.Weight.Mul(share)})
		}
	}
	return nodes
}

// Kernel evaluates one factor of one of Families straight from its definition.
func Kernel(family kernels.Family, lengthscale float64, t dd.Float, x float64) dd.Float {
	if math.Abs(t.Hi-x) > 1e3*lengthscale {
		return dd.Float{}
	}
	r := t.Sub(dd.From(x)).Abs().Div(dd.From(lengthscale))
	switch family {
	case kernels.SE:
		return dd.Exp(r.Mul(r).Scale(-0.5))
	case kernels.ProductMatern12:
		return dd.Exp(r.Neg())
	case kernels.ProductMatern32:
		z := r.Mul(dd.Sqrt(dd.From(3)))
		return dd.One.Add(z).Mul(dd.Exp(z.Neg()))
	default:
		z := r.Mul(dd.Sqrt(dd.From(5)))
		return dd.One.Add(z).Add(z.Mul(z).Div(dd.From(3))).Mul(dd.Exp(z.Neg()))
	}
}
