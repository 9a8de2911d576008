package dpp

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/latin"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// latin arranges n points as a whole, and then holds them.
func (d *Draw) latin(ctx context.Context, n int) error {
	r := d.Domain.Region
	if n == 0 || len(r.Axes) == 0 {
		return d.sequence(ctx, n)
	}
	d.Steps = 2 * n
	began := time.Now()
	b := latin.Batch{Region: r.Rough(), Size: n, Held: ledger.Coordinates(d.Points.All()), Source: d.Random.Next()}
	b.Progress = func() {
		d.Report(design.Step{Engine: ledger.Annealing, Elapsed: time.Since(began)})
		began = time.Now()
	}
	var indices map[uint64]int
	if d.Domain.Candidates || r.Thin() && d.Domain.Enumerate() {
		b.Candidates, indices = d.shortlist(n, b.Source)
	}
	if err := d.Reserve(ctx, b.Bytes()); err != nil {
		return err
	}
	points, err := b.Arrange(ctx)
	if errors.Is(err, latin.ErrNoRoom) {
		return fmt.Errorf("%w: %w: widen the ranges or the constraints", ErrWorkLimit, err)
	}
	if err != nil {
		return err
	}
	for _, x := range points {
		p := ledger.Point{Coordinates: x, Engine: ledger.Annealing, Candidate: -1}
		if d.Domain.Candidates {
			p.Candidate = indices[r.Key(x)]
		}
		if err := d.Step(ctx, func() (ledger.Point, error) { return d.WithVariance(ctx, p) }, d.Hold); err != nil {
			return err
		}
	}
	return nil
}

// shortlist returns the distinct free points of the domain's list from which n are to be chosen, and their
// indices by key. If the weights differ, they are those that several times n draws by weight would find.
func (d *Draw) shortlist(n int, source *rand.PCG) (points [][]float64, indices map[uint64]int) {
	const draws = 8
	var free []int
	for i, x := range d.Domain.List {
		if !math.IsInf(d.Domain.LogWeights[i], -1) && !d.holds(x) {
			free = append(free, i)
		}
	}
	// Each point turns up after a wait that is shorter the more it weighs.
	logWeights := list.At(d.Domain.LogWeights, free)
	logWaits := race(source, logWeights)
	limit := math.Inf(1)
	if slices.Min(logWeights) < slices.Max(logWeights) {
		limit = math.Log(float64(draws*n)) - floats.LogSumExp(logWeights)
	}
	order := make([]int, len(free))
	floats.ArgsortStable(logWaits, order)
	indices = map[uint64]int{}
	for rank, k := range order {
		if logWaits[rank] > limit && len(points) >= n {
			break
		}
		x := d.Domain.List[free[k]]
		key := d.Domain.Region.Key(x)
		if _, repeated := indices[key]; !repeated {
			points, indices[key] = append(points, x), free[k]
		}
	}
	return points, indices
}
