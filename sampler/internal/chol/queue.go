package chol

import (
	"cmp"
	"context"
	"math"
	"math/bits"
	"slices"

	"github.com/repel-dpp/repel/internal/vec"
)

// Source is a numbered sequence of proposals. Proposal i is accepted if V is above its threshold.
type Source interface {
	// Proposer returns a function, for one goroutine, that writes the embedded
	// coordinates and thresholds of 12 proposals from number first on.
	Proposer() func(first uint64, x []vec.Row, threshold *vec.Row)
	// Raiser returns nil, or a function that raises those thresholds to their final values. That
	// costs about a kernel value for each point held, so it is kept for the proposals that pass a first screen.
	Raiser() func(x []vec.Row, threshold *vec.Row)
}

const (
	// Proposals are screened against the first few rows in chunks that fit the first-level cache.
	screenRows  = 16
	screenTiles = 16
	// A thread takes at most this many proposals in one round.
	roundProposals = 1 << 14
)

// Queue finds accepted proposals in order. V only falls as rows are added, so it solves
// many proposals together and drops each as soon as it fails. The survivors wait in the
// queue, so finding points one by one costs no more than finding them at once.
type Queue struct {
	survivors  batch // in order of number
	head       int   // the first lane that has not been looked at
	start, end uint64
	source     Source
	epoch      int
	rate       float64 // survivors per proposal in the last round

	lasting int       // see Outlast
	rewinds []vec.Row // for each tile of survivors, V given the lasting rows
}

// Outlast promises that the first n rows of the factor will stay, while a few after them come and go. The
// survivors are then those of these rows alone, and outlast removals. It affects only the speed.
func (q *Queue) Outlast(n int) {
	if n = panelStart(n); n != q.lasting {
		q.lasting, q.source = n, nil
	}
}

// rewind takes the survivors back to the lasting rows.
func (q *Queue) rewind() {
	for i, t := range q.survivors.tiles {
		t.solved, t.v, t.whole = q.lasting, q.rewinds[i], q.rewinds[i]
	}
}

// Next returns the first accepted proposal in [from, limit) and its V, or limit if there
// is none. want is how many the caller expects to ask for; it affects only the speed.
// A Queue serves one Factor.
func (q *Queue) Next(ctx context.Context, f *Factor, src Source, from, limit uint64, want int) (uint64, float64, error) {
	removed := q.epoch != f.epoch
	if q.source != src || removed && q.lasting == 0 || from < q.start || from > q.end {
		q.survivors.tiles, q.head, q.end = q.survivors.tiles[:0], 0, from
	} else if removed {
		q.rewind()
	}
	q.source, q.epoch = src, f.epoch
	for {
		for ; q.head < len(q.survivors.tiles)*vec.Lanes; q.head++ {
			t, lane := q.survivors.tiles[q.head/vec.Lanes], q.head%vec.Lanes
			if empty := math.IsInf(t.threshold[lane], 1); empty || t.number[lane] < from {
				continue
			}
			q.start = min(t.number[lane], limit)
			if q.start == limit {
				return limit, 0, nil
			}
			if !t.alive(lane) {
				continue
			}
			if err := f.follow(ctx, q.survivors.tiles[q.head/vec.Lanes:]); err != nil {
				q.source = nil // the tiles may have stopped at different rows
				return 0, 0, err
			}
			if t.alive(lane) {
				return t.number[lane], f.variance(t, lane), nil
			}
		}
		q.start = q.end
		if q.end >= limit {
			q.start = limit
			return limit, 0, nil
		}
		if err := q.refill(ctx, f, limit-q.end, min(want, f.batchLanes())); err != nil {
			q.source = nil
			return 0, 0, err
		}
	}
}

// Accept appends to f the proposal that Next has just returned. Its φ is the new row.
func (q *Queue) Accept(f *Factor) {
	f.appendLane(q.survivors.tiles[q.head/vec.Lanes], q.head%vec.Lanes)
}

// Bytes returns the memory held.
func (q *Queue) Bytes() int64 { return q.survivors.bytes() }

// refill replaces the used-up survivors with about `want` new ones. It makes little more than `budget` proposals.
func (q *Queue) refill(ctx context.Context, f *Factor, budget uint64, want int) error {
	if q.rate == 0 {
		q.rate = 1
	}
	rows := cmp.Or(q.lasting, f.Len())
	n := float64(rows)
	proposals := min(float64(want)/q.rate, float64(budget))
	workers := f.workers(float64(want)*n*n + 1000*min(proposals, roundProposals*float64(f.Threads)))
	share := vec.Lanes * uint64(math.Ceil(min(proposals/float64(workers), roundProposals)/vec.Lanes))
	rounds := make([]round, workers)
	for w := range rounds {
		first := q.end + uint64(w)*share
		rounds[w] = round{batch: borrow(), f: f, rows: rows, first: first, end: first + share}
		defer rounds[w].release()
	}
	if err := parallel(workers, func(w int) error { return rounds[w].run(ctx, q.source) }); err != nil {
		return err
	}
	var found []survivor
	for _, r := range rounds {
		if r.first != q.end {
			break // the round before was cut short
		}
		found, q.end = append(found, r.survivors()...), r.end
	}
	if room := 2 * f.batchLanes(); len(found) > room {
		found, q.end = found[:room], found[room].number()
	}
	q.rate = (float64(len(found)) + 0.25) / float64(q.end-q.start)
	return q.fill(f, rows, found, workers)
}

// fill copies the survivors into the queue, a block of rows at a time so that it stays in the cache.
func (q *Queue) fill(f *Factor, n int, found []survivor, workers int) error {
	q.survivors.tiles, q.rewinds, q.head = q.survivors.tiles[:0], q.rewinds[:0], 0
	for chunk := range slices.Chunk(found, vec.Lanes) {
		t := q.survivors.extend(f)
		t.solved = n
		t.reserve(n)
		for lane, s := range chunk {
			t.takeHead(uint(lane), s.tile, s.lane)
		}
		q.rewinds = append(q.rewinds, t.v)
	}
	return parallel(workers, func(w int) error {
		for row := w * blockRows; row < n; row += workers * blockRows {
			end := min(n, row+blockRows)
			for i, s := range found {
				copyLane(q.survivors.tiles[i/vec.Lanes].rows(row, end), uint(i%vec.Lanes), s.tile.rows(row, end), s.lane)
			}
		}
		return nil
	})
}

// A round takes the proposals from first to end through some rows of the factor.
type round struct {
	*batch
	f          *Factor
	rows       int
	first, end uint64
}

type survivor struct {
	tile *tile
	lane uint
}

func (s survivor) number() uint64 { return s.tile.number[s.lane] }

// run makes the proposals and solves them. To stay within its memory, it may lower r.end.
func (r *round) run(ctx context.Context, src Source) error {
	propose, raise, screen, dim := src.Proposer(), src.Raiser(), min(r.rows, screenRows), r.f.kernel.Dim()
	if raise != nil {
		screen = max(screen, min(panelStart(r.rows/8), blockRows))
	}
	for next := r.first; next < r.end; {
		if err := ctx.Err(); err != nil {
			return err
		}
		chunk := len(r.tiles)
		for ; next < r.end && len(r.tiles) < chunk+screenTiles; next += vec.Lanes {
			t := r.extend(r.f)
			propose(next, t.x, &t.threshold)
			for l := range t.number {
				t.number[l] = next + uint64(l)
			}
		}
		if err := r.sift(ctx, chunk, 0, screen); err != nil {
			return err
		}
		if raise != nil {
			for _, t := range r.tiles[chunk:] {
				raise(t.x, &t.threshold)
			}
			r.compact(chunk)
		}
		if r.crowded(screen + dim) {
			r.end = next
		}
	}
	return r.sift(ctx, 0, screen, r.rows)
}

// sift solves the tiles from start on, in ever longer steps, and drops the lanes that die.
func (r *round) sift(ctx context.Context, start, row, end int) error {
	for r.compact(start); row < end && len(r.tiles) > start; r.compact(start) {
		row = min(end, row+min(max(2*vec.Rows, padded(row/4)), blockRows))
		for start == 0 && row > screenRows && r.crowded(row) {
			r.halve()
		}
		if err := r.f.advance(ctx, r.tiles[start:], row); err != nil {
			return err
		}
	}
	return nil
}

// roundBytes is the memory that a round may fill at one time.
func roundBytes(n int) int64 { return 1<<20 + 2*8*int64(n)*int64(batchLanes(n, 1)) }

func (r *round) crowded(rows int) bool {
	return len(r.tiles) > 2 && int64(len(r.tiles)*rows)*rowBytes > roundBytes(r.f.Len())
}

// halve leaves the later half of the live proposals to another round.
func (r *round) halve() {
	live := r.survivors()
	later := live[len(live)/2:]
	r.end = later[0].number()
	for _, s := range later {
		s.tile.threshold[s.lane] = math.Inf(1)
	}
	r.compact(0)
}

// compact fills the dead lanes from tile start on with the last live ones.
func (r *round) compact(start int) {
	const all = 1<<vec.Lanes - 1
	var movers uint // the live lanes of the last tile, once they are known
	for i := start; i < len(r.tiles); i++ {
		t := r.tiles[i]
		for holes := all &^ t.living(); holes != 0; {
			last := r.tiles[len(r.tiles)-1]
			if last == t {
				if holes == all {
					r.tiles = r.tiles[:i]
				}
				return
			}
			if movers == 0 {
				movers = last.living()
			}
			for holes != 0 && movers != 0 {
				lane := popLane(&movers)
				t.take(popLane(&holes), last, lane)
				last.threshold[lane] = math.Inf(1)
			}
			if movers == 0 {
				r.tiles = r.tiles[:len(r.tiles)-1]
			}
		}
	}
}

// popLane returns the lowest lane in a mask, and clears its bit.
func popLane(mask *uint) uint {
	lane := uint(bits.TrailingZeros(*mask))
	*mask &= *mask - 1
	return lane
}

// survivors returns the live lanes in order of number.
func (r *round) survivors() []survivor {
	live := make([]survivor, 0, len(r.tiles)*vec.Lanes)
	for _, t := range r.tiles {
		for l := range vec.Lanes {
			if t.alive(l) {
				live = append(live, survivor{t, uint(l)})
			}
		}
	}
	slices.SortFunc(live, func(a, b survivor) int { return cmp.Compare(a.number(), b.number()) })
	return live
}

// BytesFor bounds the memory of a Factor of n points and its Queue, with the scratch of a call
// on that many threads.
func BytesFor(n, dim, threads int) int64 {
	queue := 2 * 8 * int64(batchLanes(n, max(threads, 1))) * int64(n+dim+segmentRows)
	// The first tiles of a round grow long and the last stay short, so they peak at different times.
	round := 2*roundBytes(n) + int64(screenTiles*dim)*rowBytes
	return factorBytes(n, dim) + queue + int64(threads)*round
}
