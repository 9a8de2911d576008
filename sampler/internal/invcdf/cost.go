package invcdf

import (
	"math"
	"unsafe"

	"github.com/repel-dpp/repel/kernels"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// Cost returns roughly how many nanoseconds one Append and one Quantile take with n
// points, for lengthscales of the order of the box. It is a fixed formula, fitted to
// BenchmarkDesign, so that choices based on it are reproducible.
func Cost(family kernels.Family, n, dim int) float64 {
	perPair, perPoint, pairIntegral := 12.0, 900.0, 300.0
	if !math.IsInf(family.Smoothness(), 1) { // Matérn
		perPair, perPoint, pairIntegral = 24, 2500, 400
	}
	if strideFor(dim) > 1 {
		perPair += pairIntegral
	}
	points := float64(n)
	return float64(dim) * (20e3 + points*perPoint + points*points/2*perPair)
}

// Sizes in bytes.
const (
	floatBytes = 16
	siteBytes  = int(unsafe.Sizeof(axis.Site{}))
	pieceBytes = 56
	panelBytes = 72
	axisBytes  = 512 // what a model and its views hold for each coordinate

	// A point is near at most four panels of the greatest rank. Those of Matérn are
	// more, but smaller.
	profileBytesPerPoint = 4 * (2*axis.MaxRank*floatBytes + pieceBytes + panelBytes)
	// The builder holds three matrices with a row for each point, and two of half the size.
	builderBytesPerPoint = 4*axis.MaxRank*floatBytes + 256
)

// BytesFor returns the most memory that a model of n points needs, scratch space included, whatever
// its kernel. Queries about boxes smaller than the cube nearly double it.
func BytesFor(n, dim int, boxes bool) int64 {
	views := 1
	if boxes {
		views = 2
	}
	return bytesFor(n, dim, views, boxes, int64(n)*int64((views+1)*profileBytesPerPoint+builderBytesPerPoint))
}

// Bytes returns the most memory that the model needs at its present size, scratch space
// included, for queries like those that it has had. A nil Model needs none.
func (m *Model) Bytes() int64 {
	if m == nil {
		return 0
	}
	b := &m.builder
	scratch := m.later.bytes() + b.byPoint.bytes() + b.weighted.bytes() + b.quick.bytes() + floatBytes*int64(cap(b.byTerm)+8*cap(b.near))
	for _, v := range m.views() {
		scratch += v.first.bytes()
	}
	return bytesFor(m.most, len(m.inverse.Axes), max(1, len(m.views())), m.sub != nil, scratch)
}

func (t *table) bytes() int64 { return int64(cap(t.rows) * floatBytes) }

func (p *profile) bytes() int64 {
	return int64(cap(p.pieces)*pieceBytes + cap(p.panels)*panelBytes + (cap(p.forms)+cap(p.integrals))*floatBytes)
}

func bytesFor(n, dim, views int, boxes bool, scratch int64) int64 {
	stride := strideFor(dim)
	tables := views * ((dim - 1) / stride)
	if boxes { // one that fixes some coordinates may keep more tables than the cube
		tables += max(min(dim-1, maxTables)-(dim-1)/stride, 0)
	}
	// The inverse, its product with a table, a block, and a copy while one of them grows.
	triangles := int64(tables+2+stride) * int64(gram.Size(n)) * floatBytes
	lists := int64(n)*int64(dim)*int64(8+floatBytes+views*siteBytes) + scratch
	return triangles + triangles/8 + lists + lists/2 + int64(dim)*axisBytes + 16<<10 // Slices grow ahead of need.
}
