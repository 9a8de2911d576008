// Command asm generates the AVX2 kernels of package dd.
package main

import (
	"fmt"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	. "github.com/mmcloughlin/avo/reg"
)

const (
	size  = 16 // bytes in a Float
	lanes = 4
)

//go:generate go run . -out ../avx2_amd64.s -pkg dd

func main() {
	ConstraintExpr("!purego")
	mulKernel()
	addScaledKernel()
	dotKernel()
	combineKernel(1)
	combineKernel(2)
	Generate()
}

func mulKernel() {
	TEXT("mulSIMD", NOSPLIT, "func(dst, x, y *float64, n int)")
	dst, x, y := pointer("dst"), pointer("x"), pointer("y")
	eachVector(func() { store(dst, normal(product(load(x), load(y)))) }, dst, x, y)
	done()
}

func addScaledKernel() {
	TEXT("addScaledSIMD", NOSPLIT, "func(dst, a, x *float64, n int)")
	dst, a, x := pointer("dst"), broadcast(pointer("a")), pointer("x")
	eachVector(func() { addTo(dst, product(a, load(x))) }, dst, x)
	done()
}

func dotKernel() {
	TEXT("dotSIMD", NOSPLIT, "func(dst, x, y *float64, n int)")
	x, y, sum := pointer("x"), pointer("y"), vector{zero(), zero()}
	eachVector(func() { accumulate(sum, load(x), load(y)) }, x, y)
	store(pointer("dst"), exactSum(sum.hi, sum.lo))
	done()
}

func combineKernel(vectors int) {
	TEXT(fmt.Sprintf("combine%dSIMD", vectors*lanes), NOSPLIT, "func(dst, weights, rows *float64, n, stride int)")
	weights, rows := pointer("weights"), pointer("rows")
	n, stride := Load(Param("n"), GP64()), Load(Param("stride"), GP64())
	IMUL3Q(U8(size), stride, stride)
	sums := make([]vector, vectors)
	for i := range sums {
		sums[i] = vector{zero(), zero()}
	}
	Label("loop")
	w := broadcast(weights)
	for i, sum := range sums {
		accumulate(sum, w, load(rows.Offset(i*lanes*size)))
	}
	ADDQ(U8(size), weights.Base)
	ADDQ(stride, rows.Base)
	DECQ(n)
	JNZ(LabelRef("loop"))
	dst := pointer("dst")
	for i, sum := range sums {
		addTo(dst.Offset(i*lanes*size), sum)
	}
	done()
}

func pointer(name string) Mem { return Mem{Base: Load(Param(name), GP64())} }

// eachVector repeats body over n elements, a positive multiple of lanes.
func eachVector(body func(), advance ...Mem) {
	n := Load(Param("n"), GP64())
	Label("loop")
	body()
	for _, m := range advance {
		ADDQ(U8(lanes*size), m.Base)
	}
	SUBQ(U8(lanes), n)
	JNZ(LabelRef("loop"))
}

func done() {
	VZEROUPPER()
	RET()
}

// vector holds four Floats. load puts them in the order 0, 2, 1, 3, and store undoes that.
type vector struct{ hi, lo VecVirtual }

func load(m Mem) vector {
	first, second, v := YMM(), YMM(), vector{YMM(), YMM()}
	VMOVUPD(m, first)
	VMOVUPD(m.Offset(2*size), second)
	VUNPCKLPD(second, first, v.hi)
	VUNPCKHPD(second, first, v.lo)
	return v
}

func store(m Mem, v vector) {
	first, second := YMM(), YMM()
	VUNPCKLPD(v.lo, v.hi, first)
	VUNPCKHPD(v.lo, v.hi, second)
	VMOVUPD(first, m)
	VMOVUPD(second, m.Offset(2*size))
}

func broadcast(m Mem) vector {
	v := vector{YMM(), YMM()}
	VBROADCASTSD(m, v.hi)
	VBROADCASTSD(m.Offset(size/2), v.lo)
	return v
}

func addTo(m Mem, x vector) {
	z := load(m)
	s := exactSum(z.hi, x.hi)
	store(m, normal(vector{s.hi, add(s.lo, add(z.lo, x.lo))}))
}

func zero() VecVirtual               { r := YMM(); VXORPD(r, r, r); return r }
func add(a, b VecVirtual) VecVirtual { r := YMM(); VADDPD(b, a, r); return r }
func sub(a, b VecVirtual) VecVirtual { r := YMM(); VSUBPD(b, a, r); return r }
func mul(a, b VecVirtual) VecVirtual { r := YMM(); VMULPD(b, a, r); return r }

func exactSum(a, b VecVirtual) vector {
	s := add(a, b)
	v := sub(s, a)
	return vector{s, add(sub(a, sub(s, v)), sub(b, v))}
}

func normal(x vector) vector {
	s := add(x.hi, x.lo)
	return vector{s, sub(x.lo, sub(s, x.hi))}
}

// subtractFromProduct overwrites v, which is close to x·y, with x·y - v.
func subtractFromProduct(v VecVirtual, x, y vector) {
	VFMSUB231PD(x.hi, y.hi, v)
	VFMADD231PD(x.hi, y.lo, v)
	VFMADD231PD(x.lo, y.hi, v)
}

func product(x, y vector) vector {
	p := vector{mul(x.hi, y.hi), YMM()}
	VMOVAPD(p.hi, p.lo)
	subtractFromProduct(p.lo, x, y)
	return p
}

// accumulate adds x·y to sum without normalising it, so that successive steps depend
// on each other through single additions only.
func accumulate(sum, x, y vector) {
	s := add(sum.hi, mul(x.hi, y.hi))
	v := sub(s, sum.hi)
	lost := sub(sum.hi, sub(s, v))
	subtractFromProduct(v, x, y)
	VADDPD(add(lost, v), sum.lo, sum.lo)
	VMOVAPD(s, sum.hi)
}
