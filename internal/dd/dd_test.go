package dd

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"
)

const bits = 512

func number(x float64) *big.Float { return big.NewFloat(x).SetPrec(bits) }

func exact(x Float) *big.Float { return add(number(x.Hi), number(x.Lo)) }

func add(x, y *big.Float) *big.Float { return new(big.Float).Add(x, y) }
func mul(x, y *big.Float) *big.Float { return new(big.Float).Mul(x, y) }
func quo(x, y *big.Float) *big.Float { return new(big.Float).Quo(x, y) }

// series sums terms of which the nth is ratio(n) times the one before.
func series(first *big.Float, ratio func(n float64) *big.Float) *big.Float {
	sum, term := first, first
	for n := 1.0; term.Sign() != 0 && term.MantExp(nil) > sum.MantExp(nil)-200; n++ {
		term = mul(term, ratio(n))
		sum = add(sum, term)
	}
	return sum
}

func bigExp(x *big.Float) *big.Float {
	small := quo(x, number(1024))
	y := series(number(1), func(n float64) *big.Float { return quo(small, number(n)) })
	for range 10 {
		y = mul(y, y)
	}
	return y
}

func bigPi() *big.Float {
	return series(number(2), func(n float64) *big.Float { return quo(number(n), number(2*n+1)) })
}

// random returns a Float between lower and upper with both parts filled.
func random(r *rand.Rand, lower, upper float64) Float {
	x := lower + (upper-lower)*r.Float64()
	return Sum(x, x*0x1p-53*r.NormFloat64())
}

func check(t *testing.T, name string, got Float, want *big.Float, tolerance float64) {
	t.Helper()
	diff, _ := add(exact(got.Neg()), want).Float64()
	if math.Abs(diff) > math.Abs(tolerance) || got.Hi+got.Lo != got.Hi {
		t.Fatalf("%s = %v, want %.35g: off by %g, more than %g", name, got, want, diff, tolerance)
	}
}

func TestArithmetic(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		x, y, z := random(r, -3, 3), random(r, -30, 30), random(r, -3, 3)
		bx, by := exact(x), exact(y)
		size, product := math.Abs(x.Hi)+math.Abs(y.Hi), math.Abs(x.Hi*y.Hi)
		check(t, "Sum", Sum(x.Hi, y.Lo), add(number(x.Hi), number(y.Lo)), 0)
		check(t, "Product", Product(x.Hi, y.Hi), mul(number(x.Hi), number(y.Hi)), 0)
		check(t, "Add", x.Add(y), add(bx, by), Epsilon*size)
		check(t, "Sub", x.Sub(y), add(bx, mul(by, number(-1))), Epsilon*size)
		check(t, "Mul", x.Mul(y), mul(bx, by), Epsilon*product)
		check(t, "Scale", x.Scale(y.Hi), mul(bx, number(y.Hi)), Epsilon*product)
		check(t, "MulAdd", x.MulAdd(y, z), add(mul(bx, by), exact(z)), 2*Epsilon*(product+math.Abs(z.Hi)))
		check(t, "Div", x.Div(y), quo(bx, by), 2*Epsilon*x.Hi/y.Hi)
		check(t, "Sqrt", Sqrt(y.Abs()), new(big.Float).Sqrt(new(big.Float).Abs(by)), Epsilon*math.Sqrt(math.Abs(y.Hi)))
		if near := (Float{x.Hi, x.Lo / 2}); x.Less(y) != (bx.Cmp(by) < 0) || x.Less(near) != (x.Lo < 0) {
			t.Fatalf("Less misplaces %v beside %v or %v", x, y, near)
		}
	}
}

func TestConstants(t *testing.T) {
	check(t, "Pi", Pi, bigPi(), Epsilon)
	check(t, "SqrtPi", SqrtPi, new(big.Float).Sqrt(bigPi()), Epsilon)
}

func TestExp(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for _, limit := range []float64{1e-20, 1e-4, 1, 30, 650} {
		for range 300 {
			x := random(r, -limit, limit)
			check(t, "Exp", Exp(x), bigExp(exact(x)), 2*Epsilon*math.Exp(x.Hi))
		}
	}
}

func TestErf(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 3))
	factor := quo(number(2), new(big.Float).Sqrt(bigPi()))
	for _, limit := range []float64{1e-20, 0.05, 2, 10} {
		for range 300 {
			x := random(r, -limit, limit)
			square := mul(exact(x), exact(x))
			sum := series(exact(x), func(n float64) *big.Float { return quo(square, number(n+0.5)) })
			check(t, "Erf", Erf(x), quo(mul(factor, sum), bigExp(square)), 3*Epsilon*math.Erf(x.Hi))
		}
	}
}

func TestEndsOfRange(t *testing.T) {
	for name, c := range map[string][2]Float{
		"Exp(0)":      {Exp(Float{}), One},
		"Exp(-1e60)":  {Exp(From(-1e60)), {}},
		"Exp(1e60)":   {Exp(From(1e60)), From(math.Inf(1))},
		"Erf(0)":      {Erf(Float{}), {}},
		"Erf(-1e300)": {Erf(From(-1e300)), One.Neg()},
		"Sqrt(0)":     {Sqrt(Float{}), {}},
	} {
		if c[0] != c[1] {
			t.Errorf("%s = %v, want %v", name, c[0], c[1])
		}
	}
}

func BenchmarkFunctions(b *testing.B) {
	for name, f := range map[string]func(Float) Float{"Exp": Exp, "Erf": Erf} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				f(Pi)
			}
		})
	}
}
