package main

import "fmt"

// A step takes four numbers, as on amd64, so that both sum in the same order.
const pairsInStep = 2

// A pair holds two double-double numbers. Loads and stores need lo to follow hi.
type pair struct{ hi, lo register }

func ddKernels(a *assembler) {
	a.function("mulSIMD", 32, []string{"dst+0", "x+8", "y+16", "n+24"}, func() {
		a.eachPair("R3", func(int) { a.storePair(a.normal(a.product(a.loadPair("R1"), a.loadPair("R2"))), "R0") })
	})
	a.function("addScaledSIMD", 32, []string{"dst+0", "a+8", "x+16", "n+24"}, func() {
		scale := a.broadcastPair("R1")
		a.eachPair("R3", func(int) { a.addTo("R0", a.product(scale, a.loadPair("R2"))) })
	})
	a.function("dotSIMD", 32, []string{"dst+0", "x+8", "y+16", "n+24"}, func() {
		sums := a.zeroPairs(pairsInStep)
		a.eachPair("R3", func(i int) { a.accumulate(sums[i], a.loadPair("R1"), a.loadPair("R2")) })
		for _, sum := range sums {
			a.storePair(a.exactSum(sum.hi, sum.lo), "R0")
		}
	})
	combine(a, pairsInStep)
	combine(a, 2*pairsInStep)
}

func combine(a *assembler, pairs int) {
	words := []string{"dst+0", "weights+8", "rows+16", "n+24", "stride+32"}
	a.function(fmt.Sprintf("combine%dSIMD", 2*pairs), 40, words, func() {
		a.emit("SUB $%d, R4", 2*pairs) // the loads advance by that many
		sums := a.zeroPairs(pairs)
		a.repeat("row", "R3", func() {
			weight := a.broadcastPair("R1")
			for _, sum := range sums {
				a.scope(func() { a.accumulate(sum, weight, a.loadPair("R2")) })
			}
			a.emit("ADD R4<<4, R2")
		})
		for _, sum := range sums {
			a.scope(func() { a.addTo("R0", sum) })
		}
	})
}

// eachPair repeats body over count numbers, and tells it which pair of the step it has.
func (a *assembler) eachPair(count string, body func(i int)) {
	a.emit("LSR $2, %s", count)
	a.repeat("step", count, func() {
		for i := range pairsInStep {
			a.scope(func() { body(i) })
		}
	})
}

func toPair(v []register) pair { return pair{v[0], v[1]} }

func (a *assembler) broadcastPair(pointer string) pair {
	return toPair(a.broadcast(pointer, a.take(2)))
}

func (a *assembler) zeroPairs(n int) []pair {
	pairs := make([]pair, n)
	for i := range pairs {
		pairs[i] = toPair(a.zeros(2))
	}
	return pairs
}

// loadPair and storePair advance their pointer.
func (a *assembler) loadPair(pointer string) pair {
	x := toPair(a.take(2))
	a.emit("VLD2.P 32(%s), [%v, %v]", pointer, x.hi, x.lo)
	return x
}

func (a *assembler) storePair(x pair, pointer string) {
	a.emit("VST2.P [%v, %v], 32(%s)", x.hi, x.lo, pointer)
}

func (a *assembler) addTo(pointer string, x pair) {
	z := toPair(a.take(2))
	a.emit("VLD2 (%s), [%v, %v]", pointer, z.hi, z.lo)
	s := a.exactSum(z.hi, x.hi)
	a.binary(fadd, s.lo, s.lo, a.fresh(fadd, z.lo, x.lo))
	a.storePair(a.normal(s), pointer)
}

func (a *assembler) exactSum(x, y register) pair {
	s := toPair(a.take(2))
	v := a.fresh(fsub, a.binary(fadd, s.hi, x, y), x)
	a.binary(fadd, s.lo, a.fresh(fsub, x, a.fresh(fsub, s.hi, v)), a.fresh(fsub, y, v))
	return s
}

func (a *assembler) normal(x pair) pair {
	s := toPair(a.take(2))
	a.binary(fadd, s.hi, x.hi, x.lo)
	a.binary(fsub, s.lo, x.lo, a.fresh(fsub, s.hi, x.hi))
	return s
}

// productLess returns x·y - v, for a v that is close to x·y.
func (a *assembler) productLess(v register, x, y pair) register {
	rest := a.unary(fneg, a.take(1)[0], v)
	a.fmla(rest, x.hi, y.hi)
	a.fmla(rest, x.hi, y.lo)
	a.fmla(rest, x.lo, y.hi)
	return rest
}

func (a *assembler) product(x, y pair) pair {
	hi := a.fresh(fmul, x.hi, y.hi)
	return pair{hi, a.productLess(hi, x, y)}
}

// accumulate adds x·y to sum without normalising it, so that successive steps depend
// on each other through single additions only.
func (a *assembler) accumulate(sum, x, y pair) {
	s := a.fresh(fadd, sum.hi, a.fresh(fmul, x.hi, y.hi))
	v := a.fresh(fsub, s, sum.hi)
	lost := a.fresh(fsub, sum.hi, a.fresh(fsub, s, v))
	a.binary(fadd, sum.lo, sum.lo, a.fresh(fadd, lost, a.productLess(v, x, y)))
	a.move(sum.hi, s)
}
