// Package polytope is the geometry of a bounded set {z : Az ≤ b}: a point deep inside it, directions
// along which to walk through it, and the point of it nearest to another.
//
// It factorises by QR, never through AᵀA, so a body may be 1e-12 as thick as it is long.
package polytope

import (
	"context"
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/blas"
	"gonum.org/v1/gonum/blas/blas64"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/lapack/lapack64"

	"github.com/repel-dpp/repel/sampler/internal/list"
)

// Face is the half space Normal·z ≤ Limit.
type Face struct {
	Normal []float64
	Limit  float64
}

// NewFace scales normal, in place, to length 1, as all functions here expect.
func NewFace(normal []float64, limit float64) Face {
	length := floats.Norm(normal, 2)
	floats.Scale(1/length, normal)
	return Face{normal, limit / length}
}

// ErrEmpty is the error of Centre for a body without points.
var ErrEmpty = errors.New("the polytope is empty")

// FlatError is that for a body without volume.
type FlatError struct {
	Faces []int // those on which all of it lies
}

func (*FlatError) Error() string { return "the polytope has no volume" }

// flat takes the slacks of a point deep within a flat body.
func flat(slacks []float64) error {
	var e FlatError
	for i, slack := range slacks {
		if slack < 100*thinnest {
			e.Faces = append(e.Faces, i)
		}
	}
	return &e
}

// thinnest is the least room that rounding does not account for, in a body of about the unit cube's size.
const thinnest = 1e-14

// Centre returns the analytic centre, at which the product of the distances to the faces is largest.
// The body must lie in or near the unit cube. steps counts the factorisations made.
func Centre(ctx context.Context, faces []Face) (z []float64, steps int, err error) {
	// First every face is moved inwards by one more coordinate, the margin, which starts negative and is raised.
	dim := len(faces[0].Normal)
	moved := list.Map(faces, func(f Face) Face { return Face{append(slices.Clone(f.Normal), 1), f.Limit} })
	z = append(slices.Repeat([]float64{0.5}, dim), 0)
	z[dim] = slices.Min(slacks(moved, z)) - 1
	b := barrier{faces: moved, z: z, slacks: slacks(moved, z)}
	for pull := 1 / math.Abs(z[dim]); z[dim] <= thinnest; pull *= 16 {
		steps += b.minimise(ctx, pull)
		// By duality no margin exceeds this. The factor 2 allows for an inexact minimum.
		highest := z[dim] + 2*float64(len(faces))/pull
		switch {
		case ctx.Err() != nil:
			return nil, steps, ctx.Err()
		case highest < -thinnest:
			return nil, steps, ErrEmpty
		case !(highest > z[dim]+thinnest) && !(z[dim] > thinnest):
			return nil, steps, flat(b.slacks)
		}
	}
	z = z[:dim]
	b = barrier{faces: faces, z: z, slacks: slacks(faces, z)}
	if slices.Min(b.slacks) > 0 {
		steps += b.minimise(ctx, 0)
	}
	if !(slices.Min(slacks(faces, z)) > 0) {
		return nil, steps, flat(slacks(faces, z))
	}
	return z, steps, nil
}

func slacks(faces []Face, z []float64) []float64 {
	s := make([]float64, len(faces))
	for i, f := range faces {
		s[i] = f.Limit - floats.Dot(f.Normal, z)
	}
	return s
}

// A barrier is the function -pull × (the last coordinate) - Σ log slack, at an inner point z.
type barrier struct {
	faces     []Face
	z, slacks []float64
}

// minimise takes Newton steps to near the minimum, and returns their number.
func (b *barrier) minimise(ctx context.Context, pull float64) (steps int) {
	const mostSteps, closeEnough = 100, 0.1
	last, uses := len(b.z)-1, make([]float64, len(b.faces))
	for steps < mostSteps && ctx.Err() == nil {
		steps++
		step := make([]float64, len(b.z))
		step[last] = pull
		for i, f := range b.faces {
			floats.AddScaled(step, -1/b.slacks[i], f.Normal)
		}
		r := hessianFactor(b.faces, b.slacks)
		solve(r, blas.Trans, step)
		if !(floats.Norm(step, 2) > closeEnough) {
			break
		}
		solve(r, blas.NoTrans, step)
		for i, f := range b.faces {
			uses[i] = floats.Dot(f.Normal, step) / b.slacks[i]
		}
		length := bestLength(uses, pull*step[last])
		floats.AddScaled(b.z, length, step)
		for i, use := range uses {
			b.slacks[i] *= 1 - length*use // stays positive, where a fresh difference might not
		}
	}
	return steps
}

// bestLength minimises -gain·t - Σ log(1 - t·use) over t, by bisection on its slope.
func bestLength(uses []float64, gain float64) float64 {
	lo, hi := 0.0, 1/max(slices.Max(uses), 1e-3)
	for range 24 {
		t, slope := (lo+hi)/2, -gain
		for _, use := range uses {
			slope += use / (1 - t*use)
		}
		if slope < 0 {
			lo = t
		} else {
			hi = t
		}
	}
	return lo
}

// hessianFactor returns the upper triangle R for which RᵀR is the barrier's Hessian. The ellipsoid |R·step| ≤ 1
// lies inside the body, and at the centre it has roughly the body's shape.
func hessianFactor(faces []Face, slacks []float64) blas64.Triangular {
	n := len(faces[0].Normal)
	a := blas64.General{Rows: len(faces), Cols: n, Stride: n, Data: make([]float64, len(faces)*n)}
	for i, f := range faces {
		floats.ScaleTo(a.Data[i*n:][:n], 1/slacks[i], f.Normal)
	}
	work := make([]float64, 64*n)
	lapack64.Geqrf(a, make([]float64, n), work, len(work))
	return blas64.Triangular{Uplo: blas.Upper, Diag: blas.NonUnit, N: n, Stride: n, Data: a.Data}
}

// solve replaces v by R⁻¹v, or by R⁻ᵀv.
func solve(r blas64.Triangular, t blas.Transpose, v []float64) {
	if r.N > 0 {
		blas64.Trsv(t, r, blas64.Vector{N: r.N, Inc: 1, Data: v})
	}
}
