// Command asm generates the AVX2 routines of package vec. Each mirrors its plain Go
// twin in generic.go, operation for operation.
package main

import (
	"math"

	. "github.com/mmcloughlin/avo/build"
	. "github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

//go:generate go run . -out ../avx2_amd64.s -pkg vec

const (
	rows        = 4
	vectors     = 3 // of four lanes, in a row
	vectorBytes = 32
	rowBytes    = vectors * vectorBytes
	columnBytes = rows * 8
)

func main() {
	ConstraintExpr("!purego")
	update()
	finish()
	distances()
	c := newConstants()
	decay(c, "gaussianSIMD", "func(k [][12]float64)", false)
	decay(c, "maternSIMD", "func(k [][12]float64, c1, c2 float64)", true)
	Generate()
}

func begin(name, signature string) {
	TEXT(name, NOSPLIT, signature)
}

func end() {
	VZEROUPPER()
	RET()
}

func pointer(name string) Mem { return Mem{Base: Load(Param(name), GP64())} }
func base(name string) Mem    { return Mem{Base: Load(Param(name).Base(), GP64())} }

// repeat runs body count times, and leaves count at zero.
func repeat(label string, count reg.Register, body func()) {
	TESTQ(count, count)
	JZ(LabelRef(label + "_done"))
	Label(label)
	body()
	DECQ(count)
	JNZ(LabelRef(label))
	Label(label + "_done")
}

func registers(n int) []reg.VecVirtual {
	v := make([]reg.VecVirtual, n)
	for i := range v {
		v[i] = YMM()
	}
	return v
}

func load(from Mem, n int) []reg.VecVirtual {
	v := registers(n)
	for i := range v {
		VMOVUPD(from.Offset(i*vectorBytes), v[i])
	}
	return v
}

func store(v []reg.VecVirtual, to Mem) {
	for i := range v {
		VMOVUPD(v[i], to.Offset(i*vectorBytes))
	}
}

func broadcast(from Mem) reg.VecVirtual {
	v := YMM()
	VBROADCASTSD(from, v)
	return v
}

func update() {
	begin("updateSIMD", "func(acc *[4][12]float64, panel [][4]float64, phi [][12]float64)")
	out, panel, phi := pointer("acc"), base("panel"), base("phi")
	acc := load(out, rows*vectors)
	columns := func(n int) func() {
		return func() {
			for j := range n {
				row := load(phi.Offset(j*rowBytes), vectors)
				for r := range rows {
					entry := broadcast(panel.Offset(j*columnBytes + r*8))
					for i := range row {
						VFNMADD231PD(row[i], entry, acc[r*vectors+i])
					}
				}
			}
			ADDQ(U32(n*rowBytes), phi.Base)
			ADDQ(U32(n*columnBytes), panel.Base)
		}
	}
	fours, rest := Load(Param("panel").Len(), GP64()), GP64()
	MOVQ(fours, rest)
	SHRQ(U8(2), fours)
	ANDQ(U8(3), rest)
	repeat("fours", fours, columns(4))
	repeat("rest", rest, columns(1))
	store(acc, out)
	end()
}

func finish() {
	begin("finishSIMD", "func(acc *[4][12]float64, tri *[4][4]float64, v *[12]float64)")
	out, tri, variance := pointer("acc"), pointer("tri"), pointer("v")
	acc, v := load(out, rows*vectors), load(variance, vectors)
	for j := range rows {
		phi := acc[j*vectors:][:vectors]
		reciprocal := broadcast(tri.Offset(j*columnBytes + j*8))
		for i := range phi {
			VMULPD(reciprocal, phi[i], phi[i])
		}
		for r := j + 1; r < rows; r++ {
			entry := broadcast(tri.Offset(j*columnBytes + r*8))
			for i := range phi {
				VFNMADD231PD(phi[i], entry, acc[r*vectors+i])
			}
		}
		for i := range phi {
			VFNMADD231PD(phi[i], phi[i], v[i])
		}
	}
	store(acc, out)
	store(v, variance)
	end()
}

func distances() {
	begin("distancesSIMD", "func(dst *[4][12]float64, points [][4]float64, x [][12]float64, caps []float64)")
	points, x, caps := base("points"), base("x"), base("caps")
	plain, capped := Load(Param("points").Len(), GP64()), Load(Param("caps").Len(), GP64())
	SUBQ(capped, plain)
	sums := registers(rows * vectors)
	for _, sum := range sums {
		VXORPD(sum, sum, sum)
	}
	axis := func(add func(diff, sum reg.VecVirtual)) {
		for r := range rows {
			point := broadcast(points.Offset(r * 8))
			for i := range vectors {
				diff := YMM()
				VSUBPD(x.Offset(i*vectorBytes), point, diff)
				add(diff, sums[r*vectors+i])
			}
		}
		ADDQ(U8(rowBytes), x.Base)
		ADDQ(U8(columnBytes), points.Base)
	}
	repeat("plain", plain, func() {
		axis(func(diff, sum reg.VecVirtual) { VFMADD231PD(diff, diff, sum) })
	})
	repeat("capped", capped, func() {
		limit := broadcast(caps)
		axis(func(diff, sum reg.VecVirtual) {
			VMULPD(diff, diff, diff)
			VMINPD(limit, diff, diff)
			VADDPD(diff, sum, sum)
		})
		ADDQ(U8(8), caps.Base)
	})
	store(sums, pointer("dst"))
	end()
}

// constants are vectors with one number in all lanes.
type constants struct {
	cutoff, shifter, minusLog2E, ln2High, ln2Low Mem
	taylor                                       []Mem // from the lowest term
}

func newConstants() constants {
	table, size := GLOBL("decayConstants", RODATA|NOPTR), 0
	add := func(v float64) Mem {
		for range 4 {
			DATA(size, U64(math.Float64bits(v)))
			size += 8
		}
		return table.Offset(size - vectorBytes)
	}
	const ln2High = 0x1.62e42fefa39efp-1
	c := constants{add(300), add(0x1.8p52 + 1023), add(-math.Log2E), add(ln2High), add(math.Ln2 - ln2High), nil}
	for n, factorial := 1.0, 1.0; n <= 14; n, factorial = n+1, -factorial*n {
		c.taylor = append(c.taylor, add(1/factorial))
	}
	return c
}

// decay takes two rows at a time, to hide the latency of the series.
func decay(c constants, name, signature string, matern bool) {
	begin(name, signature)
	k, pairs := base("k"), Load(Param("k").Len(), GP64())
	SHRQ(U8(1), pairs)
	var c1, c2 reg.VecVirtual
	if matern {
		c1, c2 = broadcast(argument("c1")), broadcast(argument("c2"))
	}
	repeat("pair", pairs, func() {
		r := load(k, 2*vectors)
		for i, t := range r {
			factor, scale, n := YMM(), YMM(), YMM()
			if matern {
				VSQRTPD(t, t)
				VMOVAPD(c2, factor)
				VFMADD213PD(c1, t, factor)
				VFMADD213PD(c.taylor[0], t, factor)
			}
			VMOVUPD(c.minusLog2E, scale)
			VFMADD213PD(c.shifter, t, scale)
			VSUBPD(c.shifter, scale, n)
			VPSLLQ(U8(52), scale, scale)
			if matern {
				VMULPD(factor, scale, scale)
			}
			near := YMM()
			VCMPPD(U8(1), c.cutoff, t, near)
			VFMADD231PD(c.ln2High, n, t)
			VFMADD231PD(c.ln2Low, n, t)
			VANDPD(near, t, t)
			VANDPD(near, scale, scale)
			VMOVUPD(scale, k.Offset(i*vectorBytes)) // parked: the registers are full
		}
		p := registers(len(r))
		last := len(c.taylor) - 1
		for i := range p {
			VMOVUPD(c.taylor[last], p[i])
		}
		for j := last - 1; j >= 0; j-- {
			term := load(c.taylor[j], 1)[0]
			for i := range p {
				VFMADD213PD(term, r[i], p[i])
			}
		}
		for i := range p {
			VMULPD(k.Offset(i*vectorBytes), p[i], p[i])
		}
		store(p, k)
		ADDQ(U32(2*rowBytes), k.Base)
	})
	end()
}

func argument(name string) Mem {
	arg, err := Param(name).Resolve()
	if err != nil {
		panic(err)
	}
	return arg.Addr
}
