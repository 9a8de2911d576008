package sampler

import (
	"context"
	"errors"
	"time"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/design"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// DrawOptions confine a draw, or watch it.
type DrawOptions struct {
	// Lower and Upper, one value per parameter, confine the draw to a box such as a trust region.
	Lower, Upper []float64
	// Candidates are points of the space to choose among, within the box if there is one, with probability
	// proportional to weight times density. Without Weights, all weigh the same. Under a Goal,
	// a weight multiplies the candidate's score, such as its expected improvement.
	Candidates [][]float64
	Weights    []float64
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
	b, err := s.newBatch(n, opts)
	if err != nil {
		return nil, err
	}
	s.drawing = s.paper.NewDraw(b)
	defer func() { s.drawing = nil }()
	first, undo := s.Len(), s.mark()
	s.fits.Begin()
	if err := s.fill(ctx, b); err != nil {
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
	_, err := s.newBatch(n, opts)
	return err
}

// CanSplit reports whether, with the present settings and values, several calls of Draw are as good as one
// call for all their points. If not, they give other points or, under a goal, repeat much work.
func (s *Sampler) CanSplit() bool { return s.paper.Law().Splits() && !s.pursuing() }

func (s *Sampler) newBatch(n int, opts *DrawOptions) (*design.Batch, error) {
	if err := s.refusal(); err != nil {
		return nil, err
	}
	if n < 0 {
		return nil, field.Errorf("count", "must not be negative, got %d", n)
	}
	if opts == nil {
		opts = new(DrawOptions)
	}
	d, err := s.whole.Within(design.Limits{Lower: opts.Lower, Upper: opts.Upper, Candidates: opts.Candidates, Weights: opts.Weights})
	if err != nil {
		return nil, err
	}
	if left := d.Remaining(&s.points.View, n); left < n && !s.replicates {
		return nil, &ExhaustedError{Remaining: left}
	}
	b := &design.Batch{Size: n, Steps: n, FinalLen: s.Len() + n, Domain: d, Points: &s.points.View, Random: &s.sequence, Reserve: s.reserve}
	b.MakeRoom = func(ctx context.Context) { s.keepIdle(ctx, 0) }
	b.Hold = func(p ledger.Point) {
		p.Variance, p.InBox = p.Variance*s.paper.Law().Kernel.Variance, d.Partial
		s.admit(p)
	}
	if opts.Progress != nil {
		b.Progress = func(step design.Step) {
			opts.Progress(Step{Engine(step.Engine), step.Proposals, step.Elapsed, step.Done})
		}
	}
	return b, nil
}

// mark returns a function that undoes a draw.
func (s *Sampler) mark() (undo func()) {
	sequence, undoPoints, undoPaper := s.sequence, s.points.Mark(), s.paper.Mark()
	return func() {
		s.sequence = sequence
		undoPoints()
		undoPaper()
	}
}
