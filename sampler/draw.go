package sampler

import (
	"context"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/field"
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

// Draw returns the next n points and holds them. None repeats a point already held. opts may be nil.
//
// It draws all or none. Its errors are those of CheckDraw, ErrWorkLimit, ErrUnsupported where a CDF
// cannot be inverted accurately, and those of ctx and of the function given to SetReserve.
func (s *Sampler) Draw(ctx context.Context, n int, opts *DrawOptions) ([]Point, error) {
	d, err := s.newDraw(n, opts)
	if err != nil {
		return nil, err
	}
	s.drawing = d
	defer func() { s.drawing = nil }()
	first, undo := len(s.points), s.mark()
	batch := s.law.selector.batch
	if n > 0 && s.pursuing() {
		batch = (*draw).pursue
	}
	if err := batch(d, ctx, n); err != nil {
		undo()
		return nil, err
	}
	return slices.Clone(s.points[first:]), nil
}

// CheckDraw returns the error with which Draw would refuse to start, such as a *FieldError or an *ExhaustedError.
// It is for callers who split a draw into several.
func (s *Sampler) CheckDraw(n int, opts *DrawOptions) error {
	_, err := s.newDraw(n, opts)
	return err
}

// A draw is one call of Draw.
type draw struct {
	*Sampler
	domain           *domain
	progress         func(Step)
	steps, stepsDone int
	initial          []gridPosterior // the posteriors at the start
	finalLen         int             // how many points the sampler will hold at the end
	// provisional counts the last points held that a joint batch may yet remove.
	provisional int
	// lasting, if not 0, counts those before them, and says that proposals should be solved against these in bulk.
	lasting int
	// method is the first that the next draw tries. Only a joint batch skips those that have failed.
	method int
}

func (s *Sampler) newDraw(n int, opts *DrawOptions) (*draw, error) {
	if err := s.refusal(); err != nil {
		return nil, err
	}
	if n < 0 {
		return nil, field.Errorf("count", "must not be negative, got %d", n)
	}
	if opts == nil {
		opts = new(DrawOptions)
	}
	d, err := s.newDomain(opts)
	if err != nil {
		return nil, err
	}
	if left := s.remaining(d, n); left < n {
		return nil, &ExhaustedError{Remaining: left}
	}
	return &draw{Sampler: s, domain: d, progress: opts.Progress, steps: n, initial: s.posteriors, finalLen: len(s.points) + n}, nil
}

// A pick is a point that an engine has drawn, with V in its Variance.
type pick struct {
	Point
	// stage, if not nil, has just accepted the point, and so has its row of the Cholesky factor.
	stage *stage
}

// step passes the point that choose returns to hold, and reports the progress.
func (d *draw) step(ctx context.Context, choose func() (pick, error), hold func(Point)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	d.keepIdle(ctx, 0) // the last point may have changed the lengthscale
	var began time.Time
	if d.progress != nil {
		began = time.Now()
	}
	position := d.position
	p, err := choose()
	if err != nil {
		return err
	}
	if p.stage != nil {
		p.stage.exact.Accept(&p.stage.queue)
	}
	p.Variance *= d.law.Kernel.Variance
	p.InBox = d.domain.partial
	hold(p.Point)
	if d.progress != nil {
		d.report(Step{Engine: p.Engine, Proposals: d.position - position, Elapsed: time.Since(began)})
	}
	return nil
}

func (d *draw) report(step Step) {
	d.stepsDone++
	step.Done = float64(d.stepsDone) / float64(d.steps)
	if d.progress != nil {
		d.progress(step)
	}
}

// withVariance makes a pick of a point that was chosen, not drawn.
func (d *draw) withVariance(ctx context.Context, p Point) (pick, error) {
	variances, err := d.posterior().Variances(ctx, [][]float64{p.Coordinates})
	if err != nil {
		return pick{}, err
	}
	p.Variance = variances[0]
	return pick{Point: p}, nil
}
