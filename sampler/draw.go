package sampler

import (
	"context"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/chol"
	"github.com/repel-dpp/repel/sampler/internal/lowrank"
)

// DrawOptions confine a draw, or watch it.
type DrawOptions struct {
	// Lower and Upper, one value per parameter, confine the draw to a box such as a trust region.
	Lower, Upper []float64
	// Candidates, in place of a box, are points of the space to choose among, with probability
	// proportional to weight times density. Without Weights, all weigh the same.
	Candidates [][]float64
	Weights    []float64
	// Progress is called after each point and, under Joint, after each redraw.
	Progress func(Step)
}

// Step describes the work on one point.
type Step struct {
	Engine    Engine
	Proposals uint64
	Elapsed   time.Duration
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
	start := s.mark()
	if s.law.selection == Joint {
		err = d.joint(ctx, n)
	} else {
		err = d.sequence(ctx, n)
	}
	if err != nil {
		s.rewind(start)
	}
	if d.domain != s.whole {
		s.stats.thinner = nil
	}
	if err != nil {
		return nil, err
	}
	return slices.Clone(s.points[start.points:]), nil
}

// CheckDraw returns the *FieldError or *ExhaustedError that Draw would, without drawing.
// It is for callers who split a draw into several.
func (s *Sampler) CheckDraw(n int, opts *DrawOptions) error {
	_, err := s.newDraw(n, opts)
	return err
}

// A draw is one call of Draw.
type draw struct {
	*Sampler
	domain   *domain
	progress func(Step)
	// Later draws for the same point skip the envelopes that an earlier one gave up on.
	failedEnvelopes int
}

func (s *Sampler) newDraw(n int, opts *DrawOptions) (*draw, error) {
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
	return &draw{Sampler: s, domain: d, progress: opts.Progress}, nil
}

// A pick is a point that an engine has drawn, with V in its Variance.
type pick struct {
	Point
	// queue, if not nil, has the point's row of the factor at its head.
	queue *chol.Queue
}

// step draws a point by the selection, and passes it to hold. want is as for chol.Queue.Next.
func (d *draw) step(ctx context.Context, want int, hold func(Point)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	var began time.Time
	if d.progress != nil {
		began = time.Now()
	}
	d.failedEnvelopes = 0
	position, choose := d.position, d.sample
	if d.law.selection == MaxVariance || d.law.selection == MinError {
		choose = d.best
	}
	p, err := choose(ctx, want)
	if err != nil {
		return err
	}
	if st := d.stats; p.queue != nil {
		p.queue.Accept(st.factor)
		st.factorEdits++
	}
	p.Variance *= d.law.kernel.Variance
	hold(p.Point)
	if d.progress != nil {
		d.progress(Step{p.Engine, d.position - position, time.Since(began)})
	}
	return nil
}

func (d *draw) sequence(ctx context.Context, n int) error {
	least := 1
	if d.domain == d.whole {
		least = min(48, len(d.points)/2) // the next call can use what this one leaves over
	}
	for left := n; left > 0; left-- {
		if err := d.step(ctx, max(left, least), d.admit); err != nil {
			return err
		}
	}
	return nil
}

// best returns the best of several draws.
func (d *draw) best(ctx context.Context, _ int) (pick, error) {
	var points []Point
	var units [][]float64
	for left := d.law.bestOf; left > 0; left-- {
		p, err := d.sample(ctx, left)
		if err != nil {
			return pick{}, err
		}
		points, units = append(points, p.Point), append(units, d.unit(p.Coordinates))
	}
	var scores []float64
	var err error
	if d.law.selection == MinError {
		scores, err = d.reductions(ctx, units)
	} else {
		scores, err = d.logDensities(ctx, points, units)
	}
	if err != nil {
		return pick{}, err
	}
	return pick{Point: points[floats.MaxIdx(scores)]}, nil
}

func (d *draw) logDensities(ctx context.Context, points []Point, units [][]float64) ([]float64, error) {
	t, err := d.thinner(ctx)
	if err != nil {
		return nil, err
	}
	scores := t.target.LogQuality(units)
	for i, p := range points {
		if scores[i] += math.Log(p.Variance); p.Candidate >= 0 {
			scores[i] += d.domain.logWeights[p.Candidate]
		}
	}
	return scores, nil
}

// reductions returns how much each point would lower Z.
func (d *draw) reductions(ctx context.Context, units [][]float64) ([]float64, error) {
	if d.law.features != nil {
		return d.eachWithModel(ctx, units, (*lowrank.Model).Reduction)
	}
	f, err := d.factor(ctx)
	if err != nil {
		return nil, err
	}
	p, err := d.probes(ctx)
	if err != nil {
		return nil, err
	}
	return p.Reductions(ctx, f, units)
}

// joint draws n points in sequence, then redraws each in turn given the others. That Gibbs
// step leaves the density proportional to the determinant unchanged.
func (d *draw) joint(ctx context.Context, n int) error {
	if n < 2 {
		return d.sequence(ctx, n)
	}
	start := d.mark()
	// One kernel serves the whole batch: that of its last point.
	if h := d.law.horizon(start.points + n - 1); h != d.stats.horizon {
		d.resetStatistics(h)
	}
	if d.law.features != nil {
		m, err := d.model(ctx)
		if err != nil {
			return err
		}
		d.stats.checkpoint = m.Clone()
	}
	for i := range n * (1 + d.law.sweeps) {
		if i >= n {
			d.release(d.points[start.points])
			d.points = slices.Delete(d.points, start.points, start.points+1)
			d.stats.recordRemoval(start.points)
		}
		if err := d.step(ctx, max(n-i, 1), d.push); err != nil {
			return err
		}
	}
	// The statistics must not show the sweeps, or Restore could not rebuild them.
	batch, position := slices.Clone(d.points[start.points:]), d.position
	d.rewind(start)
	for _, p := range batch {
		d.admit(p)
	}
	d.position = position
	return nil
}
