package sampler

import (
	"context"
	"fmt"

	"github.com/repel-dpp/repel/sampler/internal/design"
)

// settle chooses the values that a batch of n shares, and returns the part of a domain that has them.
//
// They are those of a scout: the point that a draw of one would give. That is then taken back, so that a selection
// which arranges its batch as a whole has all n points to place.
func (s *Sampler) settle(ctx context.Context, d *design.Domain, same design.Same, n int) (*design.Domain, error) {
	const mostScouts = 16 // where the values that have room cannot be listed
	if s.replicates {
		n = 0 // any value has room
	}
	ground, most := d, 0
	if n > 0 && d.Short() {
		if ground, most = same.Roomy(d, &s.points.View, n); most < n {
			return nil, noRoom(most)
		}
	}
	if s.pursuing() {
		ground = same.Untried(ground, &s.points.View)
	}
	for range mostScouts {
		x, err := s.scout(ctx, ground)
		if err != nil {
			return nil, err
		}
		// The scout may have gone to a corner that the constraints close off.
		if shared, err := same.At(d, x); err == nil {
			room := shared.Remaining(&s.points.View, n)
			if room >= n {
				return shared, nil
			}
			most = max(most, room)
		}
		ground = same.Elsewhere(ground, x)
		if ground == nil || ground.Remaining(&s.points.View, 1) == 0 {
			break
		}
	}
	return nil, noRoom(most)
}

// scout returns the point that a draw of one gives, and does not hold it.
func (s *Sampler) scout(ctx context.Context, d *design.Domain) ([]float64, error) {
	undo := s.mark()
	defer undo()
	if err := s.fill(ctx, s.newBatch(d, 1, nil)); err != nil {
		return nil, err
	}
	return s.points.All()[s.Len()-1].Coordinates, nil
}

func noRoom(most int) error {
	return fmt.Errorf("with the same values in the whole batch, %w", &ExhaustedError{Remaining: most})
}
