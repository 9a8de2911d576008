// Package dd implements double-double arithmetic: about 104 bits of precision, with
// the range of float64.
//
// Arguments must be finite. Precision fades below about 1e-290, where the low part
// underflows.
package dd

import "math"

// Epsilon is about the largest relative error of one operation.
const Epsilon = 0x1p-104

// Float is the sum Hi + Lo, where Hi is that sum rounded to a float64.
type Float struct{ Hi, Lo float64 }

// Constants, correctly rounded.
var (
	One    = Float{Hi: 1}
	Pi     = Float{math.Pi, 1.2246467991473532e-16}
	SqrtPi = Float{math.SqrtPi, -7.666586499825799e-17}
)

// From returns x as a Float.
func From(x float64) Float { return Float{Hi: x} }

// Sum returns a + b exactly.
func Sum(a, b float64) Float {
	s := a + b
	v := s - a
	return Float{s, (a - (s - v)) + (b - v)}
}

// Diff returns a - b exactly.
func Diff(a, b float64) Float { return Sum(a, -b) }

// Product returns a·b exactly.
func Product(a, b float64) Float {
	// Here and below, the conversion stops the compiler from fusing a product into a later sum.
	p := float64(a * b)
	return Float{p, math.FMA(a, b, -p)}
}

// normal is Sum for a low part that is small beside the high one.
func normal(hi, lo float64) Float {
	s := hi + lo
	return Float{s, lo - (s - hi)}
}

// Float64 returns the float64 nearest to x.
func (x Float) Float64() float64 { return x.Hi }

// Neg returns -x.
func (x Float) Neg() Float { return Float{-x.Hi, -x.Lo} }

// Abs returns |x|.
func (x Float) Abs() Float {
	if x.Hi < 0 {
		return x.Neg()
	}
	return x
}

// Less reports whether x < y.
func (x Float) Less(y Float) bool { return x.Hi < y.Hi || x.Hi == y.Hi && x.Lo < y.Lo }

// Add returns x + y. Its error is relative to |x| + |y|, not to the sum.
func (x Float) Add(y Float) Float {
	s := x.Hi + y.Hi
	v := s - x.Hi
	lo := ((x.Hi - (s - v)) + (y.Hi - v)) + (x.Lo + y.Lo)
	v = s + lo
	return Float{v, lo - (v - s)}
}

// Sub returns x - y, with the error of Add.
func (x Float) Sub(y Float) Float { return x.Add(Float{-y.Hi, -y.Lo}) }

// Mul returns x·y.
func (x Float) Mul(y Float) Float {
	p := float64(x.Hi * y.Hi)
	return normal(p, math.FMA(x.Lo, y.Hi, math.FMA(x.Hi, y.Lo, math.FMA(x.Hi, y.Hi, -p))))
}

// MulAdd returns x·y + z.
func (x Float) MulAdd(y, z Float) Float {
	p := float64(x.Hi * y.Hi)
	e := math.FMA(x.Lo, y.Hi, math.FMA(x.Hi, y.Lo, math.FMA(x.Hi, y.Hi, -p)))
	s := Sum(z.Hi, p)
	return normal(s.Hi, s.Lo+(z.Lo+e))
}

// Scale returns x·a.
func (x Float) Scale(a float64) Float {
	p := float64(x.Hi * a)
	return normal(p, math.FMA(x.Lo, a, math.FMA(x.Hi, a, -p)))
}

// Div returns x / y.
func (x Float) Div(y Float) Float {
	q := x.Hi / y.Hi
	rest := math.FMA(-q, y.Lo, math.FMA(-q, y.Hi, x.Hi)+x.Lo)
	return normal(q, rest/y.Hi)
}

// Sqrt returns the square root of x, or NaN if x is negative.
func Sqrt(x Float) Float {
	if x.Hi == 0 {
		return Float{}
	}
	r := math.Sqrt(x.Hi)
	return normal(r, (math.FMA(-r, r, x.Hi)+x.Lo)/(2*r))
}
