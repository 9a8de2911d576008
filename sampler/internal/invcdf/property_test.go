package invcdf

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis/axistest"
	"github.com/repel-dpp/repel/sampler/internal/geom"
)

// scene is a model and a box in any regime.
type scene struct {
	*Model
	r            *rand.Rand
	family       kernels.Family
	lengthscales []float64
	noise        float64
	points       [][]float64
	box          geom.Box
}

func drawScene(t *rapid.T, maxDim, maxPoints int) *scene {
	s := &scene{
		r:      rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0)),
		family: rapid.SampledFrom(axistest.Families).Draw(t, "family"),
		noise:  rapid.SampledFrom([]float64{floor, 1e-8, 1e-3, 10}).Draw(t, "noise"),
	}
	dim := rapid.IntRange(1, maxDim).Draw(t, "dim")
	decades := rapid.SampledFrom([]float64{1, 3, 9}).Draw(t, "decades")
	for range dim {
		s.lengthscales = append(s.lengthscales, math.Pow(10, decades*(2*s.r.Float64()-1)))
		width := rapid.SampledFrom([]float64{1, 1, 0.4, 1e-3, 1e-12, 0}).Draw(t, "width")
		lower := (1 - width) * s.r.Float64()
		s.box.Lower, s.box.Upper = append(s.box.Lower, lower), append(s.box.Upper, min(1, lower+width))
	}
	s.Model = New(s.family, s.lengthscales, s.noise)
	for range s.r.IntN(maxPoints + 1) {
		s.add(s.newPoint())
	}
	return s
}

func (s *scene) add(x []float64) {
	s.Append(x)
	s.points = append(s.points, x)
}

func (s *scene) inside() []float64 {
	x := uniform(s.r, len(s.lengthscales))
	for d, lower := range s.box.Lower {
		x[d] = min(lower+x[d]*(s.box.Upper[d]-lower), s.box.Upper[d])
	}
	return x
}

// newPoint is now and then a duplicate, on a wall, outside the box or very far away.
func (s *scene) newPoint() []float64 {
	x, d := s.inside(), s.r.IntN(len(s.lengthscales))
	switch s.r.IntN(12) {
	case 0, 1:
		if len(s.points) > 0 {
			return s.points[s.r.IntN(len(s.points))]
		}
	case 2:
		x[d] = s.box.Lower[d]
	case 3:
		x[d] = s.box.Upper[d]
	case 4, 5:
		x[d] += 2 * s.lengthscales[d] * s.r.NormFloat64()
	case 6:
		x[d] = math.Copysign(math.MaxFloat64, s.r.NormFloat64())
	}
	return x
}

func (s *scene) process() *axistest.Process {
	return axistest.NewProcess(s.family, s.lengthscales, s.noise, s.points)
}

// bruteCDF is the ratio of the masses of two boxes for each coordinate.
func bruteCDF(p *axistest.Process, box geom.Box, x []float64) []float64 {
	lower, upper, u := slices.Clone(box.Lower), slices.Clone(box.Upper), equal(len(x), 1)
	for d, t := range x {
		if width := upper[d] - lower[d]; width > 0 {
			all := p.MeanVariance(lower, upper) * width
			upper[d] = t
			u[d] = p.MeanVariance(lower, upper) * (t - lower[d]) / all
			lower[d] = t
		}
	}
	return u
}

func TestAgreesWithQuadrature(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t, 3, 9)
		p := s.process()
		if got, want := meanVariance(t, s.Model, s.box), p.MeanVariance(s.box.Lower, s.box.Upper); !(math.Abs(got/want-1) <= 1e-6) {
			t.Fatalf("Z = %v, want %v", got, want)
		}
		x := s.inside()
		if len(s.points) > 0 && s.r.IntN(2) == 0 { // where V is lowest
			for d, t := range s.points[0] {
				x[d] = min(max(t, s.box.Lower[d]), s.box.Upper[d])
			}
		}
		if got, want := cdf(t, s.Model, s.box, x), bruteCDF(p, s.box, x); !(distance(got, want) <= 1e-6) {
			t.Fatalf("CDF = %v, want %v", got, want)
		}
	})
}

func TestCDFRisesFromZeroToOne(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t, 3, 15)
		for d, lower := range s.box.Lower {
			x, upper, previous := s.inside(), s.box.Upper[d], 0.0
			for i := range 9 {
				x[d] = min(lower+(upper-lower)*float64(i)/8, upper)
				if i == 8 {
					x[d] = upper
				}
				u := cdf(t, s.Model, s.box, x)[d]
				if !(previous <= u && u <= 1) || x[d] == upper && u != 1 || x[d] == lower && lower < upper && u != 0 {
					t.Fatalf("CDF of coordinate %d goes from %v to %v at %v in [%v, %v]", d, previous, u, x[d], lower, upper)
				}
				previous = u
			}
		}
	})
}

func TestQuantileInvertsCDF(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t, 5, 40)
		u := uniform(s.r, len(s.lengthscales))
		u[0] = rapid.SampledFrom([]float64{u[0], u[0], 0, 1e-300, 1 - 0x1p-53, 1}).Draw(t, "u")
		x, variance := quantile(t, s.Model, s.box, u)
		if want := s.process().Variance(x); !(math.Abs(variance/want-1) <= 1e-5) {
			t.Fatalf("V(%v) = %v, want %v", x, variance, want)
		}
		for d, got := range cdf(t, s.Model, s.box, x) {
			lower, upper := s.box.Lower[d], s.box.Upper[d]
			if !(lower <= x[d] && x[d] <= upper) {
				t.Fatalf("%v is outside %v", x, s.box)
			}
			// A narrow box has few floats to choose from.
			if lower < upper && !(math.Abs(got-u[d]) <= 1e-6+2e-15/(upper-lower)) {
				t.Fatalf("coordinate %d: CDF(Quantile(%v)) = %v", d, u[d], got)
			}
		}
	})
}

func TestVarianceNeverRises(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t, 4, 25)
		x := s.inside()
		for _, box := range []geom.Box{s.box, {Lower: x, Upper: x}} {
			for range 3 {
				before := meanVariance(t, s.Model, box)
				s.add(s.newPoint())
				if after := meanVariance(t, s.Model, box); !(s.noise <= after && after <= before*(1+1e-6)) {
					t.Fatalf("the mean over %v went from %v to %v", box, before, after)
				}
			}
		}
	})
}

// A restarted session replays the changes without the queries between them.
func TestQueriesLeaveNoTrace(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t, 4, 10)
		replay := New(s.family, s.lengthscales, s.noise)
		for _, x := range s.points {
			replay.Append(x)
		}
		dim := len(s.lengthscales)
		boxes := []geom.Box{{}, s.box, {Lower: equal(dim, 0.25), Upper: equal(dim, 0.5)}}
		for range 20 {
			switch choice := s.r.IntN(4); {
			case choice == 0:
				x := s.newPoint()
				s.Append(x)
				replay.Append(x)
			case choice == 1 && s.Len() > 0:
				i := s.r.IntN(s.Len())
				s.Remove(i)
				replay.Remove(i)
			default:
				_, _, _ = s.Quantile(cancelAfter(s.r.IntN(60)), boxes[s.r.IntN(3)], uniform(s.r, dim))
			}
		}
		for _, box := range boxes {
			u := uniform(s.r, dim)
			got, gotV := quantile(t, s.Model, box, u)
			want, wantV := quantile(t, replay, box, u)
			if !slices.Equal(got, want) || gotV != wantV || meanVariance(t, s.Model, box) != meanVariance(t, replay, box) {
				t.Fatalf("drew %v with V = %v, but the replay %v with %v", got, gotV, want, wantV)
			}
		}
	})
}
