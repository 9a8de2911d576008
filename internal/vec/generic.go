package vec

import "math"

// The constants of decay. _asm/main.go and ../neon/vec.go have the same.
const (
	// Beyond cutoff the result is zero, so that products of two stay clear of the slow subnormals.
	cutoff = 300
	// Adding shifter rounds to an integer, and leaves that plus the exponent bias in the low bits.
	shifter = 0x1.8p52 + 1023
	ln2High = 0x1.62e42fefa39efp-1
	ln2Low  = math.Ln2 - ln2High
)

// taylor holds the series of exp(-r) from the highest term. It is good to 1e-17 for |r| ≤ ln(2)/2.
var taylor = [...]float64{
	-1. / 6227020800, 1. / 479001600, -1. / 39916800, 1. / 3628800, -1. / 362880, 1. / 40320,
	-1. / 5040, 1. / 720, -1. / 120, 1. / 24, -1. / 6, 1. / 2, -1, 1,
}

// decay returns factor · exp(-t) for t ≥ 0.
func decay(t, factor float64) float64 {
	if t >= cutoff {
		return 0
	}
	shifted := math.FMA(t, -math.Log2E, shifter)
	n := shifted - shifter
	r := math.FMA(n, ln2Low, math.FMA(n, ln2High, t))
	p := taylor[0]
	for _, c := range taylor[1:] {
		p = math.FMA(p, r, c)
	}
	return p * (factor * math.Float64frombits(math.Float64bits(shifted)<<52))
}

func updateGeneric(acc *Block, panel []Column, phi []Row) {
	for l := 0; l < Lanes; l += 2 {
		a0, a1, a2, a3 := acc[0][l], acc[1][l], acc[2][l], acc[3][l]
		b0, b1, b2, b3 := acc[0][l+1], acc[1][l+1], acc[2][l+1], acc[3][l+1]
		for j := range panel {
			c, a, b := &panel[j], -phi[j][l], -phi[j][l+1]
			a0, a1, a2, a3 = math.FMA(c[0], a, a0), math.FMA(c[1], a, a1), math.FMA(c[2], a, a2), math.FMA(c[3], a, a3)
			b0, b1, b2, b3 = math.FMA(c[0], b, b0), math.FMA(c[1], b, b1), math.FMA(c[2], b, b2), math.FMA(c[3], b, b3)
		}
		acc[0][l], acc[1][l], acc[2][l], acc[3][l] = a0, a1, a2, a3
		acc[0][l+1], acc[1][l+1], acc[2][l+1], acc[3][l+1] = b0, b1, b2, b3
	}
}

func finishGeneric(acc *Block, tri *[Rows]Column, v *Row) {
	for j := range Rows {
		for l := range Lanes {
			phi := acc[j][l] * tri[j][j]
			acc[j][l] = phi
			v[l] = math.FMA(-phi, phi, v[l])
			for r := j + 1; r < Rows; r++ {
				acc[r][l] = math.FMA(-phi, tri[j][r], acc[r][l])
			}
		}
	}
}

func distancesGeneric(dst *Block, points []Column, x []Row, caps []float64) {
	plain := len(points) - len(caps)
	for r := range Rows {
		var sum Row
		for d := range plain {
			for l := range sum {
				diff := points[d][r] - x[d][l]
				sum[l] = math.FMA(diff, diff, sum[l])
			}
		}
		for d, limit := range caps {
			for l := range sum {
				diff := points[plain+d][r] - x[plain+d][l]
				sum[l] += min(diff*diff, limit)
			}
		}
		dst[r] = sum
	}
}

func gaussianGeneric(k []Row) {
	for i := range k {
		for l, t := range &k[i] {
			k[i][l] = decay(t, 1)
		}
	}
}

func maternGeneric(k []Row, c1, c2 float64) {
	for i := range k {
		for l, t := range &k[i] {
			r := math.Sqrt(t)
			k[i][l] = decay(r, math.FMA(math.FMA(c2, r, c1), r, 1))
		}
	}
}
