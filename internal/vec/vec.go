// Package vec holds the inner loops of the thinning engine. They work on 12
// proposals side by side, against 4 rows of a Cholesky factor at a time.
//
// The AVX2, NEON and plain Go routines do the same operations in the same order
// in every lane. So a result does not depend on where a proposal sits in a tile, or
// on how a sum is split among calls.
package vec

// The shape of a Block fills three quarters of the registers of AVX2, and of NEON.
const (
	Lanes = 12
	Rows  = 4
)

type (
	// Row holds one number for each proposal of a tile.
	Row = [Lanes]float64
	// Column holds one number for each of four points.
	Column = [Rows]float64
	// Block holds one number for each pair of point and proposal.
	Block = [Rows]Row
)

// Update subtracts a matrix product: acc[r][l] -= Σⱼ panel[j][r] · phi[j][l].
func Update(acc *Block, panel []Column, phi []Row) {
	update(acc, panel, phi[:len(panel)])
}

// Finish solves a lower-triangular system in place, and subtracts the squares of the
// solution from v. tri[j][r] is the entry in row r and column j, with reciprocals on
// the diagonal.
func Finish(acc *Block, tri *[Rows]Column, v *Row) {
	finish(acc, tri, v)
}

// Distances sets dst[r][l] = Σ_d (points[d][r] - x[d][l])². The last len(caps) terms
// of the sum are each limited to their cap.
func Distances(dst *Block, points []Column, x []Row, caps []float64) {
	if len(caps) > len(points) {
		panic("vec: more caps than axes")
	}
	distances(dst, points, x[:len(points)], caps)
}

// Gaussian replaces each squared distance t with exp(-t). len(k) must be even.
func Gaussian(k []Row) {
	mustBeEven(k)
	gaussian(k)
}

// Matern replaces each squared distance r² with (1 + c1·r + c2·r²) exp(-r).
// len(k) must be even.
func Matern(k []Row, c1, c2 float64) {
	mustBeEven(k)
	matern(k, c1, c2)
}

func mustBeEven(k []Row) {
	if len(k)%2 != 0 {
		panic("vec: odd number of rows")
	}
}
