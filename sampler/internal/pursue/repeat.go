package pursue

import (
	"context"
	"math"

	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
)

// Repeat fills a batch with points of its domain that are held already, those with the fewest runs first.
// It is for replicates before the results are Ready.
func (g Goal) Repeat(ctx context.Context, b *design.Batch, n int) error {
	held := b.Domain.Held(b.Points)
	for range n {
		err := b.Step(ctx, func() (ledger.Point, error) {
			best, fewest := -1, math.MaxInt
			for i, x := range held.List {
				if runs := b.Points.Runs(x); runs < fewest && !math.IsInf(held.LogWeights[i], -1) {
					best, fewest = i, runs
				}
			}
			if best < 0 {
				return ledger.Point{}, design.ErrExhausted
			}
			return g.Spacer.WithVariance(ctx, held.Listed(best, ledger.Surrogate))
		}, b.Hold)
		if err != nil {
			return err
		}
	}
	return nil
}
