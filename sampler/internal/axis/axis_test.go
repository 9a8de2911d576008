package axis

import (
	"flag"
	"math"
	"os"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/internal/enum"
	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

var rule = axistest.Legendre(28)

// fraction is uniform on a grid, where rapid's own floats crowd around 0.
func fraction(t *rapid.T, name string) float64 {
	return float64(rapid.Uint32().Draw(t, name)*2654435761%1001) / 1000
}

type scene struct {
	family                     kernels.Family
	length, lower, upper, a, b float64
}

func drawScene(t *rapid.T, family kernels.Family) scene {
	s := scene{family: family, length: math.Pow(10, rapid.SampledFrom([]float64{1, 3, 9}).Draw(t, "decades")*(2*fraction(t, "length")-1))}
	s.lower = fraction(t, "lower")
	s.upper = s.lower + (1-s.lower)*rapid.SampledFrom([]float64{1, 0.3, 1e-3, 1e-14, 0}).Draw(t, "width")
	place := func(name string) float64 {
		inside := s.lower + (s.upper-s.lower)*fraction(t, name)
		return inside + s.length*rapid.SampledFrom([]float64{0, 0.1, -0.7, 3, -6, 1e200}).Draw(t, name+" shift")
	}
	s.a, s.b = place("a"), place("b")
	if rapid.Bool().Draw(t, "close") {
		s.b = s.a + s.length*fraction(t, "gap")
	}
	return s
}

func (s scene) at(t dd.Float, x float64) dd.Float { return axistest.Kernel(s.family, s.length, t, x) }

func (s scene) mean(f func(t dd.Float) dd.Float) (sum dd.Float) {
	for _, n := range axistest.Composite(rule, s.lower, s.upper, s.length, s.a, s.b, s.lower) {
		sum = f(n.At).MulAdd(n.Weight, sum)
	}
	return sum
}

func TestClosedFormsMatchQuadrature(t *testing.T) {
	for _, family := range axistest.Families {
		t.Run(family.String(), rapid.MakeCheck(func(t *rapid.T) {
			s := drawScene(t, family)
			k := New(family, s.length)
			v := k.Over(s.lower, s.upper)
			a, b := v.Site(s.a), v.Site(s.b)
			double := dd.One
			if s.upper > s.lower {
				// Shifted to 0, where the weights below keep their precision.
				width := dd.Diff(s.upper, s.lower)
				double = dd.Float{}
				for _, n := range axistest.Composite(rule, 0, 1, s.length/width.Hi, 0) {
					double = s.at(n.At.Mul(width), 0).Mul(dd.One.Sub(n.At)).MulAdd(n.Weight.Scale(2), double)
				}
			}
			// The nodes are rounded on the scale of the interval, not of the kernel.
			tolerance := 1e-30 * max(1, 0.1/s.length)
			for name, c := range map[string][2]dd.Float{
				"At":     {k.At(s.lower, s.a), s.at(dd.From(s.lower), s.a)},
				"Single": {v.Single(s.a), s.mean(func(t dd.Float) dd.Float { return s.at(t, s.a) })},
				"Pair":   {v.Pair(&a, &b), s.mean(func(t dd.Float) dd.Float { return s.at(t, s.a).Mul(s.at(t, s.b)) })},
				"Double": {v.Double(), double},
			} {
				if diff := c[0].Sub(c[1]).Hi; !(math.Abs(diff) <= tolerance) {
					t.Errorf("%+v: %s = %v, want %v: off by %g", s, name, c[0], c[1], diff)
				}
			}
		}))
	}
}

func TestEverySmoothnessIsTested(t *testing.T) {
	for _, family := range enum.Values[kernels.Family]() {
		alike := func(f kernels.Family) bool { return f.Smoothness() == family.Smoothness() }
		if family.Factorises(1) && !slices.ContainsFunc(axistest.Families, alike) {
			t.Errorf("axistest.Families has nothing like %v", family)
		}
	}
}

// The paper misprints this integral.
func TestExponentialPair(t *testing.T) {
	v := New(kernels.Matern12, 1).Over(0, 1)
	a, b := v.Site(0.3), v.Site(0.6)
	if got, want := v.Pair(&a, &b).Hi, 0.593343315166894; math.Abs(got-want) > 1e-15 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func BenchmarkPair(b *testing.B) {
	for _, family := range axistest.Families {
		b.Run(family.String(), func(b *testing.B) {
			v := New(family, 0.5).Over(0, 1)
			x, y := v.Site(0.3), v.Site(0.6)
			for b.Loop() {
				v.Pair(&x, &y)
			}
		})
	}
}
