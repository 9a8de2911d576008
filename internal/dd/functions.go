package dd

import (
	"math"
	"sync"
)

// Three parts of ln 2 keep argument reduction accurate for large multiples.
var ln2 = [3]float64{math.Ln2, 2.3190468138462996e-17, 5.707708438416212e-34}

// reduce returns x - n·ln 2.
func reduce(x Float, n float64) Float {
	p, q := Product(n, ln2[0]), Product(n, ln2[1])
	high, low := Diff(x.Hi-p.Hi, p.Lo), Diff(x.Lo, q.Hi)
	low.Lo -= q.Lo + n*ln2[2]
	return high.Add(low)
}

// Horner returns c[0] + c[1]·x + … + top·x^len(c).
func Horner(top Float, c []Float, x Float) Float {
	// Left unnormalised, the steps can overlap in the processor.
	hi, lo := top.Hi, top.Lo
	for i := len(c) - 1; i >= 0; i-- {
		p := float64(hi * x.Hi)
		s := Sum(c[i].Hi, p)
		hi, lo = s.Hi, lo*x.Hi+((math.FMA(hi, x.Hi, -p)+hi*x.Lo)+(s.Lo+c[i].Lo))
	}
	return Sum(hi, lo)
}

// powersOfTwo returns 2^(i·step) for i below 64.
func powersOfTwo(step float64) (table [64]Float) {
	for i := range table {
		x := Float{ln2[0], ln2[1]}.Scale(float64(i) * step)
		table[i] = One
		for n := 30.0; n > 0; n-- {
			table[i] = table[i].Mul(x).Div(From(n)).Add(One)
		}
	}
	return table
}

var (
	coarsePowers = powersOfTwo(1.0 / 64)
	finePowers   = powersOfTwo(1.0 / 4096)
	expTerms     = []Float{One, One, From(0.5), One.Div(From(6))}
)

// Exp returns e^x. It is 0 below x = -708 and +Inf above 709.
func Exp(x Float) Float {
	switch {
	case x.Hi < -708:
		return Float{}
	case x.Hi > 709:
		return From(math.Inf(1))
	}
	n := math.RoundToEven(x.Hi * (4096 / math.Ln2))
	r := reduce(x, n/4096)
	// With |r| < 1e-4, float64 is enough from the fourth power on.
	tail := 1.0/24 + r.Hi*(1.0/120+r.Hi*(1.0/720+r.Hi*(1.0/5040)))
	i := int64(n)
	power := coarsePowers[i>>6&63].Mul(finePowers[i&63])
	y := power.Mul(Horner(From(tail), expTerms, r))
	scale := math.Float64frombits(uint64(i>>12+1023) << 52) //nolint:gosec // The exponent is positive in this range.
	return Float{y.Hi * scale, y.Lo * scale}
}

const (
	erfNodes = 32   // per unit of x
	erfEnd   = 8.75 // 1 - erf is below 1e-34 from here on
	erfTerms = 17
	erfWide  = 9 // terms that need both parts
)

// erfTable holds the Taylor coefficients of erf at each node.
var erfTable = sync.OnceValue(func() [][erfTerms]Float {
	table := make([][erfTerms]Float, erfEnd*erfNodes+1)
	for i := range table {
		x, c := float64(i)/erfNodes, &table[i]
		c[1] = Exp(From(-x * x)).Scale(2).Div(SqrtPi)
		c[0] = erfFromSlope(x, c[1])
		for n := 2; n < erfTerms; n++ { // from y'' = -2xy'
			m := float64(n)
			c[n] = c[n-1].Scale(x * (m - 1)).Add(c[n-2].Scale(m - 2)).Div(From(-m * (m - 1) / 2))
		}
	}
	return table
})

// erfFromSlope slowly computes erf at a node from its derivative there: by a positive
// series near 0, and by the continued fraction of 1 - erf beyond.
func erfFromSlope(x float64, slope Float) Float {
	if x < 1.5 {
		sum := One
		for n := 45.0; n > 0; n-- {
			sum = sum.Scale(2 * x * x).Div(From(2*n + 1)).Add(One)
		}
		return slope.Mul(sum.Scale(x))
	}
	fraction := From(x)
	for n := math.Ceil(20 + 900/(x*x)); n > 0; n-- {
		fraction = From(n / 2).Div(fraction).Add(From(x))
	}
	return One.Sub(slope.Div(fraction.Scale(2)))
}

// Erf returns the error function of x.
func Erf(x Float) Float {
	switch {
	case x.Hi < 0:
		return Erf(x.Neg()).Neg()
	case x.Hi >= erfEnd:
		return One
	case math.IsNaN(x.Hi):
		return x
	}
	node := math.RoundToEven(x.Hi * erfNodes)
	c := &erfTable()[int(node)]
	d := Sum(x.Hi-node/erfNodes, x.Lo)
	var tail float64
	for n := erfTerms - 1; n >= erfWide; n-- {
		tail = tail*d.Hi + c[n].Hi
	}
	return Horner(From(tail), c[:erfWide], d)
}
