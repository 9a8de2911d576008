package polytope

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

func cube(n int) (faces []Face) {
	for i := range n {
		up, down := make([]float64, n), make([]float64, n)
		up[i], down[i] = 1, -1
		faces = append(faces, Face{up, 1}, Face{down, 0})
	}
	return faces
}

// slab is the part of a cube whose coordinates have a sum between two limits.
func slab(n int, lower, upper float64) []Face {
	return append(cube(n), NewFace(slices.Repeat([]float64{1}, n), upper), NewFace(slices.Repeat([]float64{-1}, n), -lower))
}

func TestCentreTellsThinFromEmpty(t *testing.T) {
	for thickness, want := range map[float64]error{1: nil, 1e-6: nil, 1e-12: nil, -1e-10: ErrEmpty, -1: ErrEmpty} {
		faces := slab(10, 2, 2+thickness)
		z, _, err := Centre(t.Context(), faces)
		if !errors.Is(err, want) {
			t.Fatalf("a slab %g thick gave %v, want %v", thickness, err, want)
		}
		if err == nil && (slices.Min(slacks(faces, z)) < min(thickness, 0.3)/10 || slices.Max(z)-slices.Min(z) > 0.02) {
			t.Errorf("a slab %g thick has the centre %v", thickness, z)
		}
	}
}

func TestCentreNamesTheFacesOfAFlatBody(t *testing.T) {
	_, _, err := Centre(t.Context(), slab(10, 2, 2))
	if flat, ok := errors.AsType[*FlatError](err); !ok || !slices.Equal(flat.Faces, []int{20, 21}) {
		t.Errorf("got %#v", err)
	}
}

// The nearest point of a convex set is the one from which no other point of the set lies towards the start.
func TestProjectFindsTheNearestPoint(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	random := func(n int, scale float64) []float64 {
		z := make([]float64, n)
		for i := range z {
			z[i] = scale * rng.NormFloat64()
		}
		return z
	}
	for trial := range 100 {
		n := 2 + trial%7
		faces := slab(n, float64(n)/2, float64(n)/2)
		for range trial % 11 {
			normal := random(n, 1)
			faces = append(faces, NewFace(normal, floats.Sum(normal)/2+0.1))
		}
		var ends [][]float64
		for range 10 {
			start := random(n, 2)
			z := slices.Clone(start)
			if !Project(faces, z) || slices.Min(slacks(faces, z)) < -1e-13 {
				t.Fatalf("trial %d ends at %v", trial, z)
			}
			floats.Sub(start, z)
			for _, other := range ends {
				if towards := floats.Dot(start, other) - floats.Dot(start, z); towards > 1e-12 {
					t.Fatalf("trial %d: there is a nearer point than %v", trial, z)
				}
			}
			ends = append(ends, z)
		}
	}
	if Project(slab(3, 2, 1), make([]float64, 3)) {
		t.Error("it found a point of an empty body")
	}
}

func TestStridesStayWithinAnEquality(t *testing.T) {
	const levels = 1000
	weights := []float64{101, 203, 307, 409}
	quanta := slices.Repeat([]float64{1. / levels}, 4)
	faces := append(cube(4), NewFace(slices.Clone(weights), 500+0.06/levels), NewFace(floats.ScaleTo(make([]float64, 4), -1, weights), -500+0.06/levels))
	centre, _, err := Centre(t.Context(), faces)
	if err != nil {
		t.Fatal(err)
	}
	shape := NewShape(faces, centre, quanta)
	for _, stride := range shape.Strides()[:3] {
		if floats.Dot(stride, weights) != 0 || floats.Norm(stride, 2) > 100 {
			t.Errorf("%v is long, or changes the sum", stride)
		}
	}
	if z := shape.Near(rand.New(rand.NewPCG(1, 2))); math.Abs(floats.Dot(z, weights)-500) > 1e-9 || math.Abs(math.Remainder(z[0]*levels, 1)) > 1e-9 {
		t.Errorf("%v is off the lattice or the equality", z)
	}
}
