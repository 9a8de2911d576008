//go:build !(amd64 || arm64) || purego

package vec

func update(acc *Block, panel []Column, phi []Row) { updateGeneric(acc, panel, phi) }

func finish(acc *Block, tri *[Rows]Column, v *Row) { finishGeneric(acc, tri, v) }

func distances(dst *Block, points []Column, x []Row, caps []float64) {
	distancesGeneric(dst, points, x, caps)
}

func gaussian(k []Row) { gaussianGeneric(k) }

func matern(k []Row, c1, c2 float64) { maternGeneric(k, c1, c2) }
