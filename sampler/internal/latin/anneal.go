package latin

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/internal/region"
)

// An annealer tries moves on a design. It takes those that lower the energy and, ever more seldom, some that raise it.
type annealer struct {
	*design
	energy
	drafts [2]row
	moved  [2][]float64
	tiedTo []int // the tied axes
	// These have the seats of the batch's points and of the pool's, once they have been needed.
	seated, offered [][]seat
	// families has, for each axis, itself and all that depend on it.
	families [][]int
	cooling  float64 // falls from 1 to 0
	// A move's rise in energy is judged against that of the recent moves of its kind, so no temperature needs tuning.
	smallMoves, replacements median
}

// A median follows that of the positive numbers that it is shown.
type median float64

func (m *median) see(x float64) {
	const rate = 1.02
	switch {
	case !(x > 0):
	case *m == 0:
		*m = median(x)
	case median(x) > *m:
		*m *= rate
	default:
		*m /= rate
	}
}

// effort returns how many moves to try for each coordinate of a batch. A move costs one term for each of all the points.
func effort(size, axes, all int) int {
	const fewest, most = 4, 80
	const perBatch, perPoint = 4e8, 1.5e6 // terms that take a few seconds, and a few hundredths
	return int(min(max(min(perBatch/float64(size), perPoint)/float64(axes)/float64(all), fewest), most))
}

func (a *annealer) run(ctx context.Context) error {
	axes, all := len(a.Region.Axes), a.Size+len(a.Held)
	// Each pass deals the points into new blocks.
	const perPass = 16
	perCoordinate := effort(a.Size, axes, all)
	passes, blocks := max(perCoordinate/perPass, 1), (a.Size+blockSize-1)/blockSize
	rows := make([]row, min(a.Size, blockSize))
	for i := range rows {
		rows[i] = newRow(all)
	}
	for pass := range passes {
		a.shuffle()
		for block := range blocks {
			a.first = block * a.Size / blocks
			a.rows = rows[:(block+1)*a.Size/blocks-a.first]
			for i := range a.rows {
				if err := ctx.Err(); err != nil {
					return err
				}
				a.fill(&a.rows[i], a.first+i)
			}
			for i := range a.rows {
				done := pass*a.Size + a.first + i
				a.cooling = 1 - float64(done+1)/float64(passes*a.Size)
				if err := a.try(ctx, axes*perCoordinate/passes); err != nil {
					return err
				}
				if (done+1)%passes == 0 {
					a.Progress()
				}
			}
		}
	}
	return nil
}

func (d *design) newAnnealer() *annealer {
	r, all := d.Region, slices.Concat(d.points, d.inside, d.outside)
	a := &annealer{design: d, drafts: [2]row{newRow(len(all)), newRow(len(all))}, moved: [2][]float64{r.NewPoint(), r.NewPoint()}}
	a.gamma, a.metric, a.counted = weight(len(r.Axes)), r.Metric, d.Size+len(d.inside)
	for axis, ax := range r.Axes {
		coordinates := list.Map(all, func(x []float64) coordinate { return d.coordinate(axis, x[ax.Index]) })
		categories := 0
		if ax.Categorical {
			categories = len(d.strata[axis].list)
		}
		a.axes, a.categories = append(a.axes, coordinates), append(a.categories, float64(categories))
		a.conditional = append(a.conditional, ax.Conditional())
		if d.tied[axis] {
			a.tiedTo = append(a.tiedTo, axis)
		}
	}
	a.families, a.seated, a.offered = families(r), make([][]seat, d.Size), make([][]seat, len(d.pool))
	a.calibrate(min(d.Size, 32))
	return a
}

func families(r *region.Region) [][]int {
	all := make([][]int, len(r.Axes))
	for _, axis := range slices.Backward(r.Order) {
		all[axis] = append(all[axis], axis)
		slices.Sort(all[axis])
		all[axis] = slices.Compact(all[axis])
		for _, parent := range r.Axes[axis].Parents() {
			all[parent] = append(all[parent], all[axis]...)
		}
	}
	return all
}

func (a *annealer) shuffle() {
	a.rng.Shuffle(a.Size, func(i, j int) {
		a.points[i], a.points[j] = a.points[j], a.points[i]
		a.seated[i], a.seated[j] = a.seated[j], a.seated[i]
		for _, axis := range a.axes {
			axis[i], axis[j] = axis[j], axis[i]
		}
	})
}

func (a *annealer) anyPoint() int { return a.first + a.rng.IntN(len(a.rows)) }

// try tries so many moves in the block.
func (a *annealer) try(ctx context.Context, moves int) error {
	const shifts, affordableAxes = 0.25, 4
	for move := range moves {
		if move%64 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		i, axis := a.anyPoint(), a.rng.IntN(len(a.axes))
		if !a.tied[axis] && a.axes[axis][i].share == absent {
			continue
		}
		if a.tied[axis] {
			// A replacement costs a move for each tied axis, so with many of those it is tried less often.
			if a.rng.IntN(len(a.tiedTo)) < affordableAxes {
				a.replace(i)
			}
			continue
		}
		shifted := (len(a.rows) == 1 || a.rng.Float64() < shifts) && a.shift(i, axis)
		if !shifted {
			a.swap(i, axis)
		}
	}
	return nil
}

// accepts decides on a move that would raise the energy by rise, where typical is usual.
func (a *annealer) accepts(rise float64, typical median) bool {
	const heat = 0.1
	return rise < 0 || rise < heat*a.cooling*float64(typical)*a.rng.ExpFloat64()
}

func (a *annealer) free(x []float64) bool { return !a.taken[a.Region.Key(x)] }

// swap exchanges the values of point i and another on one axis, and on those that depend on it. That keeps
// every stratum as full as it is.
func (a *annealer) swap(i, axis int) {
	j := a.partner(i, axis)
	if i == j {
		return
	}
	x, y, family := a.moved[0], a.moved[1], a.families[axis]
	copy(x, a.points[i])
	copy(y, a.points[j])
	for _, d := range family {
		index := a.Region.Axes[d].Index
		x[index], y[index] = y[index], x[index]
	}
	if !a.Region.Feasible(x) || !a.Region.Feasible(y) {
		return
	}
	first, second := &a.drafts[0], &a.drafts[1]
	a.draftSwap(first, i, j, family)
	a.draftSwap(second, j, i, family)
	rise := a.rise(i, first) + a.rise(j, second)
	a.smallMoves.see(rise)
	if a.accepts(rise, a.smallMoves) && a.free(x) && a.free(y) {
		a.put(i, x)
		a.put(j, y)
		for _, d := range family {
			a.axes[d][i], a.axes[d][j] = a.axes[d][j], a.axes[d][i]
		}
		a.commit(i, first)
		a.commit(j, second)
	}
}

// partner returns a point that differs from point i on an axis, and is active there too, or i if it finds none.
func (a *annealer) partner(i, axis int) int {
	const partners = 6 // it takes the nearest of them, since short moves succeed more often
	coordinates, j, nearest := a.axes[axis], i, math.Inf(1)
	for range partners {
		k := a.anyPoint()
		if gap := a.square(axis, coordinates[i].place, coordinates[k].place); gap > 0 && gap < nearest && coordinates[k].share != absent {
			j, nearest = k, gap
		}
	}
	return j
}

// draftSwap sets draft to the row of point i once it has swapped some axes with point j.
func (a *annealer) draftSwap(draft *row, i, j int, axes []int) {
	src := a.row(i)
	for _, d := range axes {
		if from, to := a.axes[d][i], a.axes[d][j]; from != to {
			a.move(draft, src, d, from, to)
			a.keep(draft, a.row(i), j)
			src = draft
		}
	}
}

// shift moves point i along one axis to a stratum that leaves the axis as balanced, or more so.
// It reports whether it found such a stratum to try.
func (a *annealer) shift(i, axis int) bool {
	s := &a.strata[axis]
	from := s.of(a.points[i][a.Region.Axes[axis].Index])
	to := s.destination(from, a.rng)
	if to == nil {
		return false
	}
	x, c := a.moved[0], a.coordinate(axis, to.value)
	copy(x, a.points[i])
	x[a.Region.Axes[axis].Index] = to.value
	if !a.Region.Feasible(x) || !a.free(x) {
		return false
	}
	a.move(&a.drafts[0], a.row(i), axis, a.axes[axis][i], c)
	rise := a.rise(i, &a.drafts[0])
	a.smallMoves.see(rise)
	if cost(from, to) < -tie || a.accepts(rise, a.smallMoves) {
		a.settle(i, x, axis)
	}
	return true
}

// settle moves point i to x, which differs on the given axes, and whose row is in the first draft.
func (a *annealer) settle(i int, x []float64, axes ...int) {
	for _, axis := range axes {
		s, index := &a.strata[axis], a.Region.Axes[axis].Index
		s.of(a.points[i][index]).room++
		s.of(x[index]).room--
		a.axes[axis][i] = a.coordinate(axis, x[index])
	}
	a.put(i, x)
	a.commit(i, &a.drafts[0])
}
