// Package design describes one request for points: how many, where they may lie, and where they go.
// A designer, such as package dpp or package pursue, takes a Batch and fills it.
package design

import (
	"context"
	"time"

	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/random"
)

// A Batch is one request for points.
type Batch struct {
	Size int
	// FinalLen is how many points will be held at the end.
	FinalLen int
	Domain   *Domain
	// Points are those held so far, including the batch's own once they have been passed to Hold.
	Points *ledger.View
	// Random is the only source of randomness, so that a seed fixes the points.
	Random *random.Sequence

	// Hold takes the next point. Its Variance is V, for a signal variance of 1.
	Hold func(ledger.Point)
	// Kept is memory that the designer holds until the batch is done. Reserve asks for that, and extra bytes beside.
	Kept    int64
	Reserve func(ctx context.Context, extra int64) error
	// MakeRoom runs before each step, since the last point may have left statistics idle.
	MakeRoom func(context.Context)

	// Progress, if not nil, is told of each step.
	Progress func(Step)
	// Steps starts as Size. A designer that takes several for each point raises it.
	Steps     int
	stepsDone int
}

// Step is sampler.Step.
type Step struct {
	Engine    ledger.Engine
	Proposals uint64
	Elapsed   time.Duration
	Done      float64
}

// Step passes the point that choose returns to hold, and reports the progress.
func (b *Batch) Step(ctx context.Context, choose func() (ledger.Point, error), hold func(ledger.Point)) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	b.MakeRoom(ctx)
	var began time.Time
	if b.Progress != nil {
		began = time.Now()
	}
	position := b.Random.Position
	p, err := choose()
	if err != nil {
		return err
	}
	hold(p)
	if b.Progress != nil {
		b.Report(Step{Engine: p.Engine, Proposals: b.Random.Position - position, Elapsed: time.Since(began)})
	}
	return nil
}

// Report counts a step as done.
func (b *Batch) Report(step Step) {
	b.stepsDone++
	step.Done = float64(b.stepsDone) / float64(b.Steps)
	if b.Progress != nil {
		b.Progress(step)
	}
}
