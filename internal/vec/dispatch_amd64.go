//go:build !purego

package vec

import "golang.org/x/sys/cpu"

var useAVX2 = cpu.X86.HasAVX2 && cpu.X86.HasFMA

func update(acc *Block, panel []Column, phi []Row) {
	if useAVX2 {
		updateAVX2(acc, panel, phi)
	} else {
		updateGeneric(acc, panel, phi)
	}
}

func finish(acc *Block, tri *[Rows]Column, v *Row) {
	if useAVX2 {
		finishAVX2(acc, tri, v)
	} else {
		finishGeneric(acc, tri, v)
	}
}

func distances(dst *Block, points []Column, x []Row, caps []float64) {
	if useAVX2 {
		distancesAVX2(dst, points, x, caps)
	} else {
		distancesGeneric(dst, points, x, caps)
	}
}

func gaussian(k []Row) {
	if useAVX2 {
		gaussianAVX2(k)
	} else {
		gaussianGeneric(k)
	}
}

func matern(k []Row, c1, c2 float64) {
	if useAVX2 {
		maternAVX2(k, c1, c2)
	} else {
		maternGeneric(k, c1, c2)
	}
}
