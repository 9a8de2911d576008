package invcdf

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/dd"
	"github.com/repel-dpp/repel/sampler/internal/axis"
	"github.com/repel-dpp/repel/sampler/internal/geom"
	"github.com/repel-dpp/repel/sampler/internal/gram"
)

// view caches what queries about one box share.
//
// Free coordinate i needs table i: for each pair of points, the product of the pair
// integrals over the free coordinates after i. The last needs none. Where there would be
// too many tables, only every stride-th is kept, and a query recomputes those between
// by the same operations, a block at a time.
type view struct {
	geom.Box
	inverse   *gram.Inverse
	free      []int           // the coordinates that are not fixed
	intervals []axis.Interval // for each of those
	sites     [][]axis.Site   // likewise, then by point
	stride    int
	tables    []gram.Triangle // numbers stride-1, 2·stride-1 and so on
	rows      int             // the points that sites and tables cover
	first     profile         // along free[0]
}

// maxTables is the most tables that a query uses without recomputing any.
const maxTables = 64

// strideFor returns the least stride that needs no more than maxTables at once, or else
// the one that needs fewest.
func strideFor(free int) int {
	stride := 1
	for (free-1)/stride+stride-1 > maxTables && stride*stride < free {
		stride++
	}
	return stride
}

func (m *Model) views() []*view {
	return slices.DeleteFunc([]*view{m.cube, m.sub}, func(v *view) bool { return v == nil })
}

func (m *Model) view(box geom.Box) (*view, error) {
	dim := len(m.inverse.Axes)
	box, err := box.Resolve(dim)
	if err != nil {
		return nil, err
	}
	slot := &m.sub
	if box.Equal(geom.Cube(dim)) {
		slot = &m.cube
	}
	if *slot == nil || !box.Equal((*slot).Box) {
		*slot = newView(m.inverse, box)
	}
	return *slot, nil
}

func newView(inverse *gram.Inverse, box geom.Box) *view {
	v := &view{Box: geom.Box{Lower: slices.Clone(box.Lower), Upper: slices.Clone(box.Upper)}, inverse: inverse}
	for d, k := range inverse.Axes {
		v.Lower[d] = math.Abs(v.Lower[d]) // -0 equals 0, so the two must give the same view
		if v.Lower[d] < v.Upper[d] {
			v.free = append(v.free, d)
			v.intervals = append(v.intervals, k.Over(v.Lower[d], v.Upper[d]))
		}
	}
	v.stride = strideFor(len(v.free))
	v.sites = make([][]axis.Site, len(v.free))
	v.tables = make([]gram.Triangle, max(0, len(v.free)-1)/v.stride)
	return v
}

// extend adds the rows of points appended since the last query. If it is cancelled, it
// keeps those that it has finished.
func (v *view) extend(ctx context.Context) error {
	n := v.inverse.Len()
	if v.rows == n {
		return nil
	}
	for t := range v.tables {
		v.tables[t] = v.tables[t].Resize(n)
	}
	for ones := v.inverse.Ones(); v.rows < n; v.rows++ {
		a, row := v.rows, slices.Clone(ones[:v.rows+1])
		for i := len(v.free) - 1; i > 0; i-- {
			if err := ctx.Err(); err != nil {
				return err
			}
			v.sites[i] = append(v.sites[i][:a], v.intervals[i].Site(v.inverse.Coords[v.free[i]][a]))
			if i >= v.stride {
				v.mulPairs(row, i)
			}
			if i%v.stride == 0 {
				copy(v.tables[i/v.stride-1].Row(a), row)
			}
		}
	}
	return nil
}

// mulPairs multiplies a row of a table by the pair integrals of free coordinate i.
func (v *view) mulPairs(row []dd.Float, i int) {
	sites := v.sites[i][:len(row)]
	for b := range row {
		row[b] = row[b].Mul(v.intervals[i].Pair(&sites[b], &sites[len(row)-1]))
	}
}

func (v *view) remove(point int) {
	v.first.reset()
	if point >= v.rows {
		return
	}
	for t := range v.tables {
		v.tables[t] = v.tables[t].Resize(v.rows).Delete(point)
	}
	for i := 1; i < len(v.sites); i++ {
		v.sites[i] = slices.Delete(v.sites[i], point, point+1)
	}
	v.rows--
}

// table returns the table of free coordinate i, or nil for the last.
func (m *Model) table(ctx context.Context, v *view, i int) (gram.Triangle, error) {
	if i == len(v.free)-1 {
		return nil, nil
	}
	at := i % v.stride
	if at == v.stride-1 {
		return v.tables[i/v.stride], nil
	}
	// Coordinate 0 may have come from the cache, so 1 cannot count on its block.
	if at == 0 || i == 1 {
		if err := m.fillBlock(ctx, v, i); err != nil {
			return nil, err
		}
	}
	return m.block[at], nil
}

// fillBlock recomputes the tables from number from up to the next one that v keeps.
func (m *Model) fillBlock(ctx context.Context, v *view, from int) error {
	for len(m.block) < v.stride-1 {
		m.block = append(m.block, nil)
	}
	t := from / v.stride
	last, ones := min((t+1)*v.stride, len(v.free))-1, m.inverse.Ones()
	for a := range m.Len() {
		row := slices.Clone(ones[:a+1])
		if t < len(v.tables) {
			copy(row, v.tables[t].Row(a))
		}
		for i := last; i > from; i-- {
			if err := ctx.Err(); err != nil {
				return err
			}
			v.mulPairs(row, i)
			table := &m.block[(i-1)%v.stride]
			*table = table.Resize(m.Len())
			copy(table.Row(a), row)
		}
	}
	return nil
}
