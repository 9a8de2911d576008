package axis

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
)

// The product of two expansions must have the values and the integral of k(t, a)·k(t, b).
func TestPanelReproducesProducts(t *testing.T) {
	for _, family := range axistest.Families {
		t.Run(family.String(), rapid.MakeCheck(func(t *rapid.T) {
			k := New(family, math.Pow(10, 6*fraction(t, "length")-3))
			width := k.PanelWidth() * rapid.SampledFrom([]float64{1.001, 0.3, 1e-6}).Draw(t, "width")
			points := make([]float64, 2)
			for a := range points {
				reach := k.Reach() * rapid.SampledFrom([]float64{0, 0.1, 1}).Draw(t, "reach")
				points[a] = (width+2*reach)*fraction(t, "point") - reach
			}
			p := k.Panel(0, width, points)
			rank := p.Rank()
			if rank > MaxRank || rank%dd.Lanes != 0 {
				t.Fatalf("rank %d", rank)
			}

			// Past every kink, the coefficients hold up to the end of the panel.
			byTerm, c, from := make([]dd.Float, 2*rank), [2][]dd.Float{}, 0.0
			p.Expand(byTerm, points)
			for a, x := range points {
				for j := range rank {
					c[a] = append(c[a], byTerm[2*j+a])
				}
				if p.HasKink(x) {
					p.PastKink(c[a], x)
					from = max(from, x)
				}
			}
			form := make([]dd.Float, 2*rank)
			for j, coefficient := range c[0] {
				dd.AddScaled(form[j:j+rank], coefficient, c[1])
			}
			form = form[:p.Products()]
			integral := func(to float64) dd.Float {
				integrals := make([]dd.Float, len(form))
				p.Integrals(integrals, p.Place(to))
				return dd.Dot(form, integrals)
			}

			v := k.Over(from, width)
			a, b := v.Site(points[0]), v.Site(points[1])
			for name, c := range map[string][2]dd.Float{
				"value":    {p.Value(form, p.Place(from)), k.At(from, points[0]).Mul(k.At(from, points[1]))},
				"integral": {integral(width).Sub(integral(from)), v.Pair(&a, &b).Mul(dd.One.Sub(p.Place(from)))},
			} {
				if diff := c[0].Sub(c[1]).Hi; !(math.Abs(diff) <= 4*Negligible) {
					t.Errorf("%s = %v, want %v: off by %g", name, c[0], c[1], diff)
				}
			}
		}))
	}
}

func TestReach(t *testing.T) {
	for _, family := range axistest.Families {
		if k := New(family, 0.3); k.At(0, k.Reach()).Hi > Negligible {
			t.Errorf("%v is %v at its reach", family, k.At(0, k.Reach()).Hi)
		}
	}
}
