package polytope

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// Project moves z to the nearest point within the faces, to an accuracy of 1e-15 or so, and reports whether
// it found one. The body may be flat. This is Goldfarb and Idnani's dual method: it takes up the most violated
// face, and lets go of any that no longer presses.
func Project(faces []Face, z []float64) bool {
	const accuracy = 2e-15
	var held contacts
	for range 4 * (len(z) + 2) {
		gaps := slacks(faces, z)
		worst := floats.MinIdx(gaps)
		if gaps[worst] >= -accuracy {
			return true
		}
		if !held.takeUp(faces[worst], z) {
			return gaps[worst] >= -16*accuracy // rounding can set the two sides of an equality against each other
		}
	}
	return false
}

// contacts are the faces on which a point rests, with the QR factors of their normals.
type contacts struct {
	normals   [][]float64
	pressures []float64   // the Lagrange multipliers
	basis     [][]float64 // Q
	shares    [][]float64 // the columns of R
}

// takeUp moves z onto a face that it violates, and along the others that still press.
func (c *contacts) takeUp(f Face, z []float64) bool {
	pressure := 0.0
	for {
		rest, shares := c.split(f.Normal)
		reliefs := c.combination(shares)
		length, released := math.Inf(1), -1
		if square := floats.Dot(rest, rest); square > 1e-24 {
			length = (floats.Dot(f.Normal, z) - f.Limit) / square
		}
		for j, relief := range reliefs {
			if relief > 1e-12 && c.pressures[j]/relief < length {
				length, released = c.pressures[j]/relief, j
			}
		}
		if math.IsInf(length, 1) || math.IsNaN(length) {
			return false
		}
		floats.AddScaled(z, -length, rest)
		floats.AddScaled(c.pressures, -length, reliefs)
		pressure += length
		if released < 0 {
			c.add(f.Normal, pressure)
			return true
		}
		c.release(released)
	}
}

// split returns the part of v that is orthogonal to the normals, and the rest in terms of the basis.
func (c *contacts) split(v []float64) (rest, shares []float64) {
	rest, shares = slices.Clone(v), make([]float64, len(c.basis), len(c.basis)+1)
	for j, q := range c.basis {
		shares[j] = floats.Dot(q, rest)
		floats.AddScaled(rest, -shares[j], q)
	}
	return rest, shares
}

// combination turns shares of the basis into multiples of the normals.
func (c *contacts) combination(shares []float64) []float64 {
	for j, column := range slices.Backward(c.shares) {
		shares[j] /= column[j]
		floats.AddScaled(shares[:j], -shares[j], column[:j])
	}
	return shares
}

func (c *contacts) add(normal []float64, pressure float64) {
	rest, shares := c.split(normal)
	length := floats.Norm(rest, 2)
	floats.Scale(1/length, rest)
	c.normals, c.pressures = append(c.normals, normal), append(c.pressures, pressure)
	c.basis, c.shares = append(c.basis, rest), append(c.shares, append(shares, length))
}

func (c *contacts) release(j int) {
	normals, pressures := slices.Clone(c.normals[j+1:]), slices.Clone(c.pressures[j+1:])
	*c = contacts{c.normals[:j], c.pressures[:j], c.basis[:j], c.shares[:j]}
	for i, normal := range normals {
		c.add(normal, pressures[i])
	}
}
