package dpp

import (
	"math"
	"math/bits"
	"slices"

	"github.com/repel-dpp/repel/kernels"
)

// shortestLength is the least that kernels.Kernel allows.
const shortestLength = 1e-9

// gridSize returns M, the number of points that the default lengthscale suits while n are held:
// the first power of two above n, from 16. It is 0 if the kernel has no default lengthscale.
func (l *Law) gridSize(n int) int {
	k := &l.Kernel
	if len(k.Lengthscales) > 0 || len(k.Matrix) > 0 || k.Family == kernels.Polynomial {
		return 0
	}
	if k.Family.FiniteRank() {
		n = k.Rank / 8 // a fixed set of features cannot follow a lengthscale that shrinks
	}
	powerAbove := 1 << bits.Len(uint(n))
	return max(16, powerAbove)
}

// defaultLength returns the lengthscale for a grid of that many points.
//
// A typical place is √(D/12) spacings from the nearest point of a grid in D dimensions, and this
// length is about 1.5 times that distance. With the grid's worth of points held, Z is then between
// 0.01 and 0.6: low enough for points to repel, and high enough for thinning to be quick.
//
// In a cube it also comes to about 1.15 times the mean distance to the nearest of as many random points, whatever
// D is. That can be measured where constraints or conditions leave no grid to speak of.
func (l *Law) defaultLength(gridSize int) float64 {
	if l.region.Constrained() {
		return max(l.lengthFactor*1.15*l.region.MeanGap(gridSize), shortestLength)
	}
	spacing, dim := l.region.Spacing(gridSize)
	return max(l.lengthFactor*0.6*math.Sqrt(float64(dim)/2)*spacing, shortestLength)
}

// lengthscales returns one for each parameter, or none if the kernel has none.
func (l *Law) lengthscales(gridSize int) []float64 {
	lengths := l.Kernel.Lengthscales
	if gridSize > 0 {
		lengths = []float64{l.defaultLength(gridSize)}
	}
	if len(lengths) == 1 {
		return slices.Repeat(lengths, l.region.Parameters())
	}
	return slices.Clone(lengths)
}

// axisKernel returns the kernel over the parameters that are not constant.
func (l *Law) axisKernel(gridSize int) kernels.Kernel {
	k, all := l.Kernel, l.lengthscales(gridSize)
	k.Lengthscales, k.Matrix = nil, nil
	for _, a := range l.region.Axes {
		if len(all) > 0 {
			k.Lengthscales = append(k.Lengthscales, all[a.Index])
		} else if len(l.Kernel.Matrix) > 0 {
			for _, b := range l.region.Axes {
				k.Matrix = append(k.Matrix, l.Kernel.Matrix[a.Index*l.region.Parameters()+b.Index])
			}
		}
	}
	return k
}
