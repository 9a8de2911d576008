package dd

import "slices"

// Each routine below lets a vector kernel take a leading part of the work, and does
// the rest in Go. The elementwise ones give the same bits either way.

// Mul sets dst[i] = x[i]·y[i]. dst may be x or y.
func Mul(dst, x, y []Float) {
	x, y = x[:len(dst)], y[:len(dst)]
	for i := mulVector(dst, x, y); i < len(dst); i++ {
		dst[i] = x[i].Mul(y[i])
	}
}

// AddScaled adds a·x[i] to each dst[i].
func AddScaled(dst []Float, a Float, x []Float) {
	x = x[:len(dst)]
	for i := addScaledVector(dst, a, x); i < len(dst); i++ {
		dst[i] = a.MulAdd(x[i], dst[i])
	}
}

// Dot returns the sum of x[i]·y[i] over the length of x.
func Dot(x, y []Float) Float {
	y = y[:len(x)]
	sum, done := dotVector(x, y)
	for i := done; i < len(x); i++ {
		sum = x[i].MulAdd(y[i], sum)
	}
	return sum
}

// Lanes is the vector width. Combine is fastest when it divides len(dst).
const Lanes = 4

// Combine sets dst to the sum of weights[i] times row i of a matrix whose rows, each as
// long as dst, follow one another in rows.
func Combine(dst, weights, rows []Float) {
	// Summing by blocks makes fewer roundings at the size of the total.
	const block = 64
	width := len(dst)
	clear(dst)
	for part := range slices.Chunk(weights, block) {
		size := len(part) * width
		for j := combineVector(dst, part, rows[:size]); j < width; j++ {
			var sum Float
			for i, w := range part {
				x := rows[i*width+j]
				p := Product(w.Hi, x.Hi)
				s := Sum(sum.Hi, p.Hi)
				// Left unnormalised, the steps can overlap in the processor.
				sum = Float{s.Hi, sum.Lo + (s.Lo + p.Lo + (w.Hi*x.Lo + w.Lo*x.Hi))}
			}
			dst[j] = dst[j].Add(sum)
		}
		rows = rows[size:]
	}
}
