//go:build (amd64 || arm64) && !purego

package vec

import (
	"runtime"

	"golang.org/x/sys/cpu"
)

// Every arm64 processor has NEON.
var useSIMD = runtime.GOARCH == "arm64" || cpu.X86.HasAVX2 && cpu.X86.HasFMA

func update(acc *Block, panel []Column, phi []Row) {
	if useSIMD {
		updateSIMD(acc, panel, phi)
	} else {
		updateGeneric(acc, panel, phi)
	}
}

func finish(acc *Block, tri *[Rows]Column, v *Row) {
	if useSIMD {
		finishSIMD(acc, tri, v)
	} else {
		finishGeneric(acc, tri, v)
	}
}

func distances(dst *Block, points []Column, x []Row, caps []float64) {
	if useSIMD {
		distancesSIMD(dst, points, x, caps)
	} else {
		distancesGeneric(dst, points, x, caps)
	}
}

func gaussian(k []Row) {
	if useSIMD {
		gaussianSIMD(k)
	} else {
		gaussianGeneric(k)
	}
}

func matern(k []Row, c1, c2 float64) {
	if useSIMD {
		maternSIMD(k, c1, c2)
	} else {
		maternGeneric(k, c1, c2)
	}
}

//go:noescape
func updateSIMD(acc *Block, panel []Column, phi []Row)

//go:noescape
func finishSIMD(acc *Block, tri *[Rows]Column, v *Row)

//go:noescape
func distancesSIMD(dst *Block, points []Column, x []Row, caps []float64)

//go:noescape
func gaussianSIMD(k []Row)

//go:noescape
func maternSIMD(k []Row, c1, c2 float64)
