package polytope

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Shape is a body as it looks from its centre. Its first coordinates are continuous, and each of the
// others is a whole multiple of a quantum.
type Shape struct {
	faces          []Face
	centre, slacks []float64
	quanta         []float64
	factor         blas64.Triangular
	continuous     int
	lattice        lattice
}

// NewShape takes the Centre of the faces, and the quanta of the last coordinates.
func NewShape(faces []Face, centre, quanta []float64) *Shape {
	s := &Shape{faces: faces, centre: centre, slacks: slacks(faces, centre), quanta: quanta, continuous: len(centre) - len(quanta)}
	s.factor = hessianFactor(faces, s.slacks)
	// The last block of the factor measures a step on the lattice, once the continuous coordinates have made up for it.
	s.lattice.target = make([]float64, len(quanta))
	for j, quantum := range quanta {
		column, counts := make([]float64, len(quanta)), make([]float64, len(quanta))
		for i := range j + 1 {
			column[i] = quantum * s.at(s.continuous+i, s.continuous+j)
		}
		counts[j] = 1
		floats.AddScaled(s.lattice.target, centre[s.continuous+j]/quantum, column)
		s.lattice.columns, s.lattice.counts = append(s.lattice.columns, column), append(s.lattice.counts, counts)
	}
	s.lattice.reduce()
	return s
}

func (s *Shape) at(i, j int) float64 { return s.factor.Data[i*s.factor.Stride+j] }

// leading returns the factor of the continuous coordinates alone.
func (s *Shape) leading() blas64.Triangular {
	r := s.factor
	r.N = s.continuous
	return r
}

// Edges returns a basis of the continuous directions. It picks as many faces, those that confine the body
// most, and each direction runs parallel to all but one of them. For a simplex or a sheared box, however
// skewed, these are its edges, and a walk along them forgets its start in a few sweeps.
func (s *Shape) Edges() [][]float64 {
	n := s.continuous
	// In these coordinates the ellipsoid is a ball, so the longest normal is that of the nearest face.
	normals := make([][]float64, len(s.faces))
	for i, f := range s.faces {
		normals[i] = floats.ScaleTo(make([]float64, n), 1/s.slacks[i], f.Normal[:n])
		solve(s.leading(), blas.Trans, normals[i])
	}
	rests := list.Map(normals, slices.Clone) // what the faces picked so far leave of each normal
	var edges [][]float64
	lengths := make([]float64, len(rests))
	for range n {
		for i, rest := range rests {
			lengths[i] = floats.Dot(rest, rest)
		}
		picked := floats.MaxIdx(lengths)
		edge := floats.ScaleTo(make([]float64, n), 1/lengths[picked], rests[picked])
		for _, earlier := range edges {
			floats.AddScaled(earlier, -floats.Dot(normals[picked], earlier), edge)
		}
		for _, rest := range rests {
			floats.AddScaled(rest, -lengths[picked]*floats.Dot(rest, edge), edge)
		}
		edges = append(edges, edge)
	}
	for i, edge := range edges {
		solve(s.leading(), blas.NoTrans, edge)
		edges[i] = append(edge, make([]float64, len(s.quanta))...)
	}
	return edges
}

// Strides returns a basis of the lattice whose vectors are short beside the body, in whole quanta.
func (s *Shape) Strides() [][]float64 { return s.lattice.counts }

// Lift returns the direction that moves the last coordinates by so many quanta, and the continuous ones
// so as to stay as deep inside as they can.
func (s *Shape) Lift(counts []float64) []float64 {
	step := make([]float64, len(s.centre))
	floats.MulTo(step[s.continuous:], counts, s.quanta)
	for i := range s.continuous {
		for j := s.continuous; j < len(step); j++ {
			step[i] -= s.at(i, j) * step[j]
		}
	}
	solve(s.leading(), blas.NoTrans, step)
	return step
}

// Near returns a random point of the lattice near the centre. It may lie outside the body.
func (s *Shape) Near(rng *rand.Rand) []float64 {
	counts := s.lattice.near(rng)
	for j, quantum := range s.quanta {
		counts[j] -= s.centre[s.continuous+j] / quantum
	}
	z := s.Lift(counts)
	floats.Add(z, s.centre)
	return z
}

// A lattice is the whole combinations of the columns of an upper triangle.
type lattice struct {
	columns [][]float64
	counts  [][]float64 // each column, as a combination of the first ones that there were
	target  []float64
}

// reduce makes the columns short and nearly orthogonal, by the method of Lenstra, Lenstra and Lovász.
func (l *lattice) reduce() {
	const gain = 0.99 // a swap must shorten a column by this factor
	n := len(l.columns)
	for k, steps := 1, 0; k < n && steps < 64*n*n; steps++ {
		column := l.columns[k]
		for j := k - 1; j >= 0; j-- {
			if times := math.Round(column[j] / l.columns[j][j]); times != 0 {
				floats.AddScaled(column, -times, l.columns[j])
				floats.AddScaled(l.counts[k], -times, l.counts[j])
			}
		}
		length := math.Hypot(column[k-1], column[k])
		if length >= gain*math.Abs(l.columns[k-1][k-1]) {
			k++
			continue
		}
		l.columns[k-1], l.columns[k] = l.columns[k], l.columns[k-1]
		l.counts[k-1], l.counts[k] = l.counts[k], l.counts[k-1]
		// A rotation makes the columns a triangle again.
		cos, sin := column[k-1]/length, column[k]/length
		rotate := func(v []float64) { v[k-1], v[k] = cos*v[k-1]+sin*v[k], cos*v[k]-sin*v[k-1] }
		for _, v := range l.columns[k-1:] {
			rotate(v)
		}
		rotate(l.target)
		column[k] = 0
		k = max(k-1, 1)
	}
}

// near rounds a point near the target to the lattice, one column at a time (Babai's method).
func (l *lattice) near(rng *rand.Rand) (counts []float64) {
	const noise = 0.3 // in radii of the ellipsoid
	rest, counts := slices.Clone(l.target), make([]float64, len(l.target))
	for k, column := range slices.Backward(l.columns) {
		times := math.Round((rest[k] + noise*rng.NormFloat64()) / column[k])
		floats.AddScaled(rest, -times, column)
		floats.AddScaled(counts, times, l.counts[k])
	}
	return counts
}
