//go:build (amd64 || arm64) && !purego

package dd

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// Every arm64 processor has NEON.
var useSIMD = runtime.GOARCH == "arm64" || cpu.X86.HasAVX2 && cpu.X86.HasFMA

// whole returns how many of n elements the kernels can take.
func whole(n int) int {
	if !useSIMD {
		return 0
	}
	return n &^ (Lanes - 1)
}

func mulVector(dst, x, y []Float) int {
	n := whole(len(dst))
	if n > 0 {
		mulSIMD(&dst[0], &x[0], &y[0], n)
	}
	return n
}

func addScaledVector(dst []Float, a Float, x []Float) int {
	n := whole(len(dst))
	if n > 0 {
		addScaledSIMD(&dst[0], &a, &x[0], n)
	}
	return n
}

func dotVector(x, y []Float) (Float, int) {
	n := whole(len(x))
	if n == 0 {
		return Float{}, 0
	}
	var sums [Lanes]Float
	dotSIMD(&sums[0], &x[0], &y[0], n)
	return sums[0].Add(sums[1]).Add(sums[2].Add(sums[3])), n
}

// combineVector adds to dst, and needs at least one weight.
func combineVector(dst, weights, rows []Float) int {
	j, n := 0, whole(len(dst))
	for ; j+8 <= n; j += 8 {
		combine8SIMD(&dst[j], &weights[0], &rows[j], len(weights), len(dst))
	}
	if j < n {
		combine4SIMD(&dst[j], &weights[0], &rows[j], len(weights), len(dst))
	}
	return n
}

//go:noescape
func mulSIMD(dst, x, y *Float, n int)

//go:noescape
func addScaledSIMD(dst, a, x *Float, n int)

//go:noescape
func dotSIMD(dst, x, y *Float, n int)

//go:noescape
func combine4SIMD(dst, weights, rows *Float, n, stride int)

//go:noescape
func combine8SIMD(dst, weights, rows *Float, n, stride int)
