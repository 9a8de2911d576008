package chol

import (
	"context"
	"math"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/stationary"
)

const (
	// φ is kept in segments that fit the first-level cache, so that it grows without copying.
	segmentRows = 256
	// One segment's worth of this many rows of L fits the second-level cache.
	blockRows = 64
	rowBytes  = 8 * vec.Lanes
)

// A tile is up to 12 points on their way through the triangular solve.
type tile struct {
	x      []vec.Row
	phi    [][]vec.Row
	solved int     // rows of φ
	v      vec.Row // V given those rows
	whole  vec.Row // V given the whole panels among them; a partial panel is solved again as it fills
	// A lane is alive while V is above its threshold, which is infinite for an empty lane.
	threshold vec.Row
	number    [vec.Lanes]uint64
}

func (t *tile) alive(lane int) bool { return t.v[lane] > t.threshold[lane] }

// living returns a mask with a bit for each lane that is alive. It takes the sign bit of
// threshold - V in place of a comparison, whose branch would often be mispredicted.
func (t *tile) living() (lanes uint) {
	for l := range vec.Lanes {
		lanes |= uint(math.Float64bits(t.threshold[l]-t.v[l])>>63) << l
	}
	return lanes
}

// rows returns part of one segment of φ.
func (t *tile) rows(from, to int) []vec.Row {
	return t.phi[from/segmentRows][from%segmentRows:][:to-from]
}

// reserve makes room for that many rows of φ.
func (t *tile) reserve(rows int) {
	if len(t.phi) == 0 {
		t.phi = append(t.phi, nil)
	}
	// Most proposals die within a few rows, so the first segment starts small.
	if have := len(t.phi[0]); have < min(rows, segmentRows) {
		first := make([]vec.Row, min(max(rows, 2*have), segmentRows))
		copy(first, t.phi[0])
		t.phi[0] = first
	}
	for len(t.phi)*segmentRows < rows {
		t.phi = append(t.phi, make([]vec.Row, segmentRows))
	}
}

// take copies a lane from another tile, which has solved as many rows.
func (t *tile) take(lane uint, from *tile, source uint) {
	t.takeHead(lane, from, source)
	for row := 0; row < t.solved; row += segmentRows {
		end := min(t.solved, row+segmentRows)
		copyLane(t.rows(row, end), lane, from.rows(row, end), source)
	}
}

// takeHead copies a lane without its φ.
func (t *tile) takeHead(lane uint, from *tile, source uint) {
	copyLane(t.x, lane, from.x, source)
	t.v[lane], t.whole[lane] = from.v[source], from.whole[source]
	t.threshold[lane], t.number[lane] = from.threshold[source], from.number[source]
}

func copyLane(dst []vec.Row, to uint, src []vec.Row, from uint) {
	src, to, from = src[:len(dst)], to%vec.Lanes, from%vec.Lanes // lets the compiler drop the bounds checks in the loop
	for i := range dst {
		dst[i][to] = src[i][from]
	}
}

// A batch is a list of tiles. It keeps those that it no longer uses beyond the end of the list.
type batch struct {
	tiles []*tile
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func borrow() *batch {
	b := batches.Get().(*batch)
	b.tiles = b.tiles[:0]
	return b
}

func (b *batch) release() { batches.Put(b) }

// extend appends a tile of empty lanes.
func (b *batch) extend(f *Factor) *tile {
	n := len(b.tiles)
	if n < cap(b.tiles) && b.tiles[:n+1][n] != nil {
		b.tiles = b.tiles[:n+1]
	} else {
		b.tiles = append(b.tiles, new(tile))
	}
	t, dim := b.tiles[n], f.kernel.Dim()
	if cap(t.x) < dim {
		t.x = make([]vec.Row, dim)
	}
	t.x, t.solved = t.x[:dim], 0
	for l := range vec.Lanes {
		t.v[l], t.whole[l], t.threshold[l] = 1+f.noise, 1+f.noise, math.Inf(1)
	}
	return t
}

// load replaces the contents of b with points, in order.
func (b *batch) load(f *Factor, points [][]float64) {
	b.tiles = b.tiles[:0]
	units := make([]vec.Row, f.kernel.Dim())
	for chunk := range slices.Chunk(points, vec.Lanes) {
		stationary.Gather(units, chunk...)
		f.kernel.Embed(b.extend(f).x, units)
	}
}

func (b *batch) bytes() (total int64) {
	for _, t := range b.tiles[:cap(b.tiles)] {
		if t == nil {
			break
		}
		rows := cap(t.x) + 5
		for _, segment := range t.phi {
			rows += len(segment)
		}
		total += int64(rows) * rowBytes
	}
	return total
}

// advance solves one or more tiles, which are all equally far, up to row end. That is the
// last row or the end of a panel.
func (f *Factor) advance(ctx context.Context, tiles []*tile, end int) error {
	for row := tiles[0].solved; row < end; {
		if row >= blockRows && ctx.Err() != nil {
			return ctx.Err()
		}
		from := panelStart(row)
		row = min(end, from+blockRows, from-from%segmentRows+segmentRows)
		f.solveBlock(tiles, from, row)
	}
	return nil
}

// solveBlock computes rows from to end of φ, all in one segment. It sweeps over the
// segments of φ in the outer loop, so that each piece of L serves every tile while it is cached.
func (f *Factor) solveBlock(tiles []*tile, from, end int) {
	panels := f.panels[from/vec.Rows : padded(end)/vec.Rows]
	for column := 0; column <= from; column += segmentRows {
		for _, t := range tiles {
			if column == 0 {
				t.reserve(padded(end))
				f.kernel.Values(t.rows(from, padded(end)), f.points[from/vec.Rows*len(t.x):], t.x)
			}
			out, phi := t.rows(from, padded(end)), t.phi[column/segmentRows]
			for p, panel := range panels {
				acc, row := (*vec.Block)(out[p*vec.Rows:]), from+p*vec.Rows
				if row > column {
					vec.Update(acc, panel[column:min(row, column+segmentRows)], phi)
				}
				if row >= column+segmentRows {
					continue
				}
				t.v = t.whole
				vec.Finish(acc, (*[vec.Rows]vec.Column)(panel[row:]), &t.v)
				t.solved = min(end, row+vec.Rows)
				if t.solved%vec.Rows == 0 {
					t.whole = t.v
				}
			}
		}
	}
}

// follow brings tiles[0] up to date while its lanes are appended in turn. Once the other tiles are
// a block of rows behind it solves them too, since together they make better use of caches and threads.
func (f *Factor) follow(ctx context.Context, tiles []*tile) error {
	if len(tiles) > 1 && tiles[1].solved+blockRows <= f.Len() {
		if err := f.solve(ctx, tiles[1:], f.Len()); err != nil {
			return err
		}
	}
	return f.advance(ctx, tiles[:1], f.Len())
}

// solve takes tiles, which are all equally far, up to row end, on as many threads as are worth starting.
func (f *Factor) solve(ctx context.Context, tiles []*tile, end int) error {
	if len(tiles) == 0 {
		return nil
	}
	n := len(tiles)
	workers := min(n, f.workers(float64(n*vec.Lanes)*float64(end)*float64(end-tiles[0].solved)))
	return parallel(workers, func(w int) error {
		return f.advance(ctx, tiles[w*n/workers:(w+1)*n/workers], end)
	})
}

// workers returns how many threads to give a job: each should get a millisecond or so.
func (f *Factor) workers(flops float64) int {
	return int(max(1, min(float64(f.Threads), flops/2e7)))
}

func parallel(workers int, work func(w int) error) error {
	if workers == 1 {
		return work(0)
	}
	var g errgroup.Group
	for w := range workers {
		g.Go(func() error { return work(w) })
	}
	return g.Wait()
}

// batchLanes is how many points to solve together: enough to share each pass over L,
// and few beside N, since each must also catch up with those before it.
func (f *Factor) batchLanes() int { return batchLanes(f.Len(), f.Threads) }

func batchLanes(n, threads int) int {
	return vec.Lanes * min(max(4, n/(8*vec.Lanes)), 16*threads)
}
