package region

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/sampler/space"
)

type weights = map[string]float64

// shares returns a space in which a, b and c, each up to most, sum to 1.
func shares(most float64, y space.Parameter, others ...space.Constraint) space.Space {
	y.Name = "y"
	return space.Space{
		Parameters:  []space.Parameter{{Name: "a", Upper: most}, {Name: "b", Upper: most}, {Name: "c", Upper: most}, y},
		Constraints: append(others, space.Constraint{Coefficients: weights{"a": 1, "b": 1, "c": 1}, Upper: 1, Equal: true}),
	}
}

// checkPoints draws and places points, fails unless they meet each constraint to seven digits, and counts the distinct ones.
func checkPoints(t *testing.T, sp space.Space, r *Region) (distinct int) {
	t.Helper()
	source, seen := rand.NewPCG(1, 2), map[uint64]bool{}
	check := func(x []float64) {
		for i, c := range sp.Constraints {
			excess, size := -c.Upper, 1.0
			for j, p := range sp.Parameters {
				excess += c.Coefficients[p.Name] * x[j]
				size += math.Abs(c.Coefficients[p.Name] * x[j])
			}
			if c.Equal {
				excess = math.Abs(excess)
			}
			if excess > 1e-7*size {
				t.Fatalf("under %q, %v misses constraint %d by %v", r.rules, x, i, excess)
			}
		}
	}
	for range 100 {
		x := r.NewPoint()
		if ok, _ := r.Sample(source, x); ok {
			check(x)
			seen[r.Key(x)] = true
		}
		u := r.Unit(nil, x)
		u[0] /= 2
		if placed := r.Place(u); placed != nil {
			check(placed)
		}
	}
	return len(seen)
}

func TestHugeNumbersLeaveSharesAlone(t *testing.T) {
	for _, huge := range []float64{1e9, 1e12, 1e14, 1e15} {
		for name, sp := range map[string]space.Space{
			"a constant":       shares(1, space.Parameter{Lower: huge, Upper: huge}, space.Constraint{Coefficients: weights{"a": 1, "b": -1, "y": 1}, Upper: huge, Equal: true}),
			"a coefficient":    shares(1, space.Parameter{Upper: 2, Step: 1}, space.Constraint{Coefficients: weights{"a": 3, "b": 1, "y": huge}, Upper: huge + 1, Equal: true}),
			"bounds":           shares(huge, space.Parameter{Upper: 1}),
			"bounds and a ≤ b": shares(huge, space.Parameter{Upper: 1}, space.Constraint{Coefficients: weights{"a": 1, "b": -1}}),
		} {
			r, err := New(sp)
			if err != nil {
				t.Errorf("%s of %v: %v", name, huge, err)
			} else if distinct := checkPoints(t, sp, r); distinct < 100 && huge < 1e15 { // which is rounded to 1/8
				t.Errorf("%s of %v: only %d points", name, huge, distinct)
			}
		}
	}
}

func TestLostDigitsAreRefused(t *testing.T) {
	_, err := New(shares(1e15, space.Parameter{Upper: 1}, space.Constraint{Coefficients: weights{"a": 1, "b": -1}, Equal: true}))
	if err == nil || !strings.HasPrefix(err.Error(), `constraints: they leave too few digits to meet "a" `) {
		t.Errorf("got %v", err)
	}
}

func TestAnyScalesGiveValidPointsOrARefusal(t *testing.T) {
	const spaces = 300
	rng, refused := rand.New(rand.NewPCG(1, 1)), 0
	scale := func() float64 { return math.Pow(10, float64(rng.IntN(2)*rng.IntN(40))) }
	for range spaces {
		sp := shares(1, space.Parameter{Upper: scale()})
		for range 2 {
			c := space.Constraint{Coefficients: weights{}, Equal: rng.IntN(3) > 0}
			for i, share := range []float64{0.5, 0.25, 0.25, 0.5} { // of the range, at a point that meets all
				p := sp.Parameters[i]
				c.Coefficients[p.Name] = float64(rng.IntN(5)-2) * scale()
				c.Upper += c.Coefficients[p.Name] * share * p.Upper
			}
			sp.Constraints = append(sp.Constraints, c)
		}
		if r, err := New(sp); err == nil {
			checkPoints(t, sp, r)
		} else {
			refused++
		}
	}
	if refused > spaces/4 {
		t.Errorf("%d of %d spaces are refused", refused, spaces)
	}
}

// denseEqualities returns a cube under equalities that each name all parameters, and pass through its middle.
func denseEqualities(dim, count int) space.Space {
	sp, rng := space.Cube(dim), rand.New(rand.NewPCG(1, 1))
	for range count {
		c := space.Constraint{Coefficients: weights{}, Equal: true}
		for _, p := range sp.Parameters {
			c.Coefficients[p.Name] = rng.NormFloat64()
			c.Upper += c.Coefficients[p.Name] / 2
		}
		sp.Constraints = append(sp.Constraints, c)
	}
	return sp
}

// A bound on rounding errors doubles with each equality that is solved, though the errors themselves do not.
func TestManyEqualitiesHold(t *testing.T) {
	sp := denseEqualities(70, 60)
	r, err := New(sp)
	if err != nil {
		t.Fatal(err)
	}
	if distinct := checkPoints(t, sp, r); distinct < 100 {
		t.Errorf("only %d points", distinct)
	}
}
