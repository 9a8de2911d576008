package sampler

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
	"github.com/repel-dpp/repel/sampler/space"
)

// DrawOptions confine a draw, or watch it.
type DrawOptions struct {
	// Lower and Upper, one value per parameter, confine the draw to a box such as a trust region.
	Lower, Upper []float64
	// Candidates are points of the space to choose among, within the box if there is one, with probability
	// proportional to weight times density. Without Weights, all weigh the same. Under a Goal,
	// a weight multiplies the candidate's score, such as its expected improvement.
	// A candidate need meet an equality only within its own rounding, as shares that sum to 99.9 do.
	Candidates [][]float64
	Weights    []float64
	// Exclude names categories or listed levels that no point takes. Their results still teach the surrogate.
	Exclude []space.Condition
	// Same names parameters that take one value in the whole batch. A first point chooses it, among the values that
	// have room for all. A parameter that has a condition needs its parents named too. Such a draw must not be split.
	Same []string
	// Progress is called after each point, after each redraw under Joint, and under Latin
	// as many times again while the batch is arranged.
	Progress func(Step)
}

// Step describes the work on one point.
type Step struct {
	Engine    Engine
	Proposals uint64
	Elapsed   time.Duration
	// Done is the share of the draw's steps that are done, this one included.
	Done float64
}

// Draw returns the next n points and holds them. None repeats a point already held, except under Settings.Replicates. opts may be nil.
//
// It draws all or none. Its errors are those of CheckDraw, ErrWorkLimit, ErrUnsupported where a CDF
// cannot be inverted accurately, and those of ctx and of the function given to SetReserve.
func (s *Sampler) Draw(ctx context.Context, n int, opts *DrawOptions) ([]Point, error) {
	opts = cmp.Or(opts, &DrawOptions{})
	d, same, err := s.domain(n, opts)
	if err != nil {
		return nil, err
	}
	first, sequence, undo := s.Len(), s.sequence, s.mark()
	s.fits.Begin()
	if n > 0 && len(same) > 0 {
		d, err = s.settle(ctx, d, same, n)
	}
	if err == nil {
		err = s.fill(ctx, s.newBatch(d, n, opts.Progress))
	}
	if err != nil {
		s.sequence = sequence
		undo()
		if errors.Is(err, design.ErrExhausted) {
			err = &ExhaustedError{}
		}
		return nil, err
	}
	return list.Map(s.points.All()[first:], exported), nil
}

// CheckDraw returns the error with which Draw would refuse to start, such as a *FieldError or an *ExhaustedError.
// It is for callers who split a draw into several.
func (s *Sampler) CheckDraw(n int, opts *DrawOptions) error {
	_, _, err := s.domain(n, cmp.Or(opts, &DrawOptions{}))
	return err
}

// CanSplit reports whether, with the present settings and values, several calls of Draw are as good as one
// call for all their points. If not, they give other points or, under a goal, repeat much work.
func (s *Sampler) CanSplit() bool { return s.paper.Law().Splits() && !s.pursuing() }

// domain checks a draw of n points. It returns where they may lie, and the axes along which they must agree.
func (s *Sampler) domain(n int, opts *DrawOptions) (*design.Domain, design.Same, error) {
	if err := s.refusal(); err != nil {
		return nil, nil, err
	}
	if n < 0 {
		return nil, nil, field.Errorf("count", "must not be negative, got %d", n)
	}
	excluded, excludeErr := s.region.Exclusions(opts.Exclude)
	same, sameErr := design.NewSame(s.region, opts.Same)
	if err := cmp.Or(excludeErr, sameErr); err != nil {
		return nil, nil, err
	}
	d, err := s.whole.Within(design.Limits{Lower: opts.Lower, Upper: opts.Upper, Candidates: opts.Candidates, Weights: opts.Weights, Exclude: excluded})
	if err != nil {
		return nil, nil, err
	}
	if left := d.Remaining(&s.points.View, n); left < n && !s.replicates {
		return nil, nil, &ExhaustedError{Remaining: left}
	}
	return d, same, nil
}

func (s *Sampler) newBatch(d *design.Domain, n int, progress func(Step)) *design.Batch {
	b := &design.Batch{Size: n, Steps: n, FinalLen: s.Len() + n, Domain: d, Points: &s.points.View, Random: &s.sequence, Reserve: s.reserve}
	b.MakeRoom = func(ctx context.Context) { s.keepIdle(ctx, 0) }
	b.Hold = func(p ledger.Point) {
		p.Variance, p.InBox = p.Variance*s.paper.Law().Kernel.Variance, d.Partial
		s.admit(p)
	}
	if progress != nil {
		b.Progress = func(step design.Step) {
			progress(Step{Engine(step.Engine), step.Proposals, step.Elapsed, step.Done})
		}
	}
	return b
}

// mark returns a function that takes back the points that are drawn from now on.
func (s *Sampler) mark() (undo func()) {
	undoPoints, undoPaper := s.points.Mark(), s.paper.Mark()
	return func() {
		undoPoints()
		undoPaper()
	}
}
