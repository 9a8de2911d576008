package main

import (
	"fmt"
	"math"
	"slices"
)

// A block takes 24 of the 32 registers.
const (
	rows    = 4
	vectors = 6 // in a row
)

func vecKernels(a *assembler) {
	update(a)
	finish(a)
	distances(a)
	decayConstants(a)
	decay(a, "gaussianSIMD", 24, false)
	decay(a, "maternSIMD", 40, true)
}

func update(a *assembler) {
	a.function("updateSIMD", 56, []string{"acc+0", "acc+0", "panel_base+8", "panel_len+16", "phi_base+32"}, func() {
		acc := a.load("R0", a.take(rows*vectors))
		a.repeat("column", "R3", func() {
			column, phi := a.load("R2", a.take(rows/2)), a.load("R4", a.take(vectors))
			for i := range phi {
				for r := range rows {
					a.byLane(fmlsLane, acc[r*vectors+i], phi[i], column, r)
				}
			}
		})
		a.store(acc, "R1")
	})
}

func finish(a *assembler) {
	a.function("finishSIMD", 24, []string{"acc+0", "acc+0", "tri+8", "v+16", "v+16"}, func() {
		acc, v, column := a.load("R0", a.take(rows*vectors)), a.load("R3", a.take(vectors)), a.take(rows/2)
		for j := range rows {
			a.load("R2", column)
			for i, phi := range acc[j*vectors:][:vectors] {
				a.byLane(fmulLane, phi, phi, column, j)
				for r := j + 1; r < rows; r++ {
					a.byLane(fmlsLane, acc[r*vectors+i], phi, column, r)
				}
				a.fmls(v[i], phi, phi)
			}
		}
		a.store(acc, "R1")
		a.store(v, "R4")
	})
}

func distances(a *assembler) {
	words := []string{"dst+0", "points_base+8", "points_len+16", "x_base+32", "caps_base+56", "caps_len+64"}
	a.function("distancesSIMD", 80, words, func() {
		sums := a.zeros(rows * vectors)
		axis := func(add func(sum, diff register)) {
			points, x, diff := a.broadcast("R1", a.take(rows)), a.take(2), a.take(1)[0]
			for i := range vectors {
				if i%2 == 0 {
					a.load("R3", x)
				}
				for r, point := range points {
					add(sums[r*vectors+i], a.binary(fsub, diff, point, x[i%2]))
				}
			}
		}
		a.emit("SUB R5, R2")
		a.repeat("plain", "R2", func() {
			axis(func(sum, diff register) { a.fmla(sum, diff, diff) })
		})
		a.repeat("capped", "R5", func() {
			limit := a.broadcast("R4", a.take(1))[0]
			axis(func(sum, diff register) {
				a.binary(fmul, diff, diff, diff)
				a.binary(fmin, diff, diff, limit)
				a.binary(fadd, sum, sum, diff)
			})
		})
		a.store(sums, "R0")
	})
}

// terms is the length of the series of exp(-r).
const terms = 14

// decayConstants writes the numbers that decay keeps in registers, and then the series from its
// highest term. A step of Horner's rule overwrites its term, so each has a copy for half a row.
func decayConstants(a *assembler) {
	const ln2High = 0x1.62e42fefa39efp-1
	var series []float64
	for n, factorial := 1.0, 1.0; n <= terms; n, factorial = n+1, -factorial*n {
		series = append(slices.Repeat([]float64{1 / factorial}, vectors), series...)
	}
	table := append([]float64{300, 0x1.8p52 + 1023, -math.Log2E, ln2High, math.Ln2 - ln2High, 1}, series...)
	a.WriteString("\n")
	for i, v := range table {
		fmt.Fprintf(a, "DATA decayConstants<>+%d(SB)/8, $%#016x\n", 8*i, math.Float64bits(v))
	}
	fmt.Fprintf(a, "GLOBL decayConstants<>(SB), RODATA|NOPTR, $%d\n", 8*len(table))
}

// decay takes a row at a time, to hide the latency of the series.
func decay(a *assembler, name string, size int, matern bool) {
	a.function(name, size, []string{"k_base+0", "k_base+0", "k_len+8"}, func() {
		a.emit("MOVD $decayConstants<>(SB), R3")
		c := slices.Concat(a.broadcast("R3", a.take(4)), a.broadcast("R3", a.take(2)), a.take(2))
		cutoff, shifter, minusLog2E, ln2High, ln2Low, one, c1, c2 := c[0], c[1], c[2], c[3], c[4], c[5], c[6], c[7]
		if matern {
			a.emit("FMOVD c1+24(FP), F%d", c1)
			a.emit("FMOVD c2+32(FP), F%d", c2)
			a.emit("VDUP V%d.D[0], %v", c1, c1)
			a.emit("VDUP V%d.D[0], %v", c2, c2)
		}
		a.repeat("row", "R2", func() {
			r, scales, p, q := a.load("R0", a.take(vectors)), a.take(vectors), a.take(vectors), a.take(vectors)
			for i, t := range r {
				scale, factor, n := scales[i], p[i], q[i]
				if matern {
					a.unary(fsqrt, t, t)
					a.move(n, c1)
					a.fmla(n, c2, t)
					a.move(factor, one)
					a.fmla(factor, n, t)
				}
				a.move(scale, shifter)
				a.fmla(scale, t, minusLog2E)
				a.binary(fsub, n, scale, shifter)
				a.emit("VSHL $52, %v, %v", scale, scale)
				if matern {
					a.binary(fmul, scale, scale, factor)
				}
				near := a.binary(fcmgt, p[i], cutoff, t)
				a.fmla(t, n, ln2High)
				a.fmla(t, n, ln2Low)
				a.and(t, near)
				a.and(scale, near)
			}
			a.emit("MOVD R3, R4")
			term := func(v []register) {
				a.emit("VLD1 (R4), %s", list(v[:vectors/2]))
				a.load("R4", v[vectors/2:])
			}
			term(p)
			for range terms - 1 {
				term(q)
				for i := range q {
					a.fmla(q[i], p[i], r[i])
				}
				p, q = q, p
			}
			for i := range p {
				a.binary(fmul, p[i], p[i], scales[i])
			}
			a.store(p, "R1")
		})
	})
}
