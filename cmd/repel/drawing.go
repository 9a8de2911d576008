package main

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A drawing is one run of sample.
type drawing struct {
	*job
	request  *repelv1.DrawRequest
	plotFile string
	predicts bool
	withIDs  bool
	labels   []string // the names of those to print
	stream   *client.Stream
	progress *progress
	out      *table.Writer

	first      *repelv1.Session
	fit        learnt // under a goal
	saturated  bool
	chained    bool   // a point was proposed by a Markov chain
	spread     bool   // a point was drawn by the selection, not for a goal
	received   bool   // a point, which the session now holds
	unfinished string // the id of a request that was cut short
}

func (d *drawing) designs(ctx context.Context, n int32, numbered bool) error {
	var seeds *rand.Rand
	for i := range n {
		var prefix []float64
		if numbered {
			prefix = []float64{float64(i + 1)}
		}
		err := d.in(ctx, func(session *repelv1.Session) error {
			if i > 0 {
				_, err := d.design(ctx, session, prefix)
				return err
			}
			d.first = session
			// Seeds that counted up would make runs with neighbouring seeds share designs.
			seeds = rand.New(rand.NewPCG(session.GetSeed(), 0))
			drawn, err := d.design(ctx, session, prefix)
			if err == nil && convert.HasGoal(session.GetSettings()) {
				d.fit, err = d.fitOf(ctx, session, cmp.Or(d.request.GetBox(), d.request.GetCandidates().GetBox()))
			}
			if err != nil || d.plotFile == "" {
				return err
			}
			return d.plot(ctx, session, drawn, d.fit, d.plotFile)
		})
		if err != nil {
			return err
		}
		d.Want.Seed = new(seeds.Uint64())
	}
	return nil
}

// design prints the new points of a session, and returns their ids if a plot needs them.
func (d *drawing) design(ctx context.Context, session *repelv1.Session, prefix []float64) (drawn map[int64]bool, err error) {
	drawn = map[int64]bool{}
	var unprinted []*repelv1.Point // that await their predictions
	kept := &repelv1.ReportValuesRequest{SessionId: session.GetId()}
	defer func() { err = cmp.Or(err, d.printPredicted(ctx, prefix, unprinted), d.report(ctx, kept)) }()
	d.request.SessionId, d.request.SpaceVersion = session.GetId(), d.version()
	for p, err := range d.stream.Draws(d.request) {
		if e, ok := errors.AsType[*client.Error](err); ok && cutShort(e) {
			d.unfinished = e.RequestID
		}
		if err != nil {
			return nil, err
		}
		d.received = true
		d.chained = d.chained || p.GetEngine() == repelv1.Engine_ENGINE_MARKOV_CHAIN
		d.spread = d.spread || p.GetEngine() != repelv1.Engine_ENGINE_SURROGATE
		d.carry(p, kept)
		if d.predicts {
			unprinted = append(unprinted, p)
		} else if err := d.write(prefix, p, nil); err != nil {
			return nil, err
		}
		d.progress.done.Add(1)
		if d.plotFile != "" {
			drawn[p.GetId()] = true
		}
	}
	d.saturated = d.saturated || d.stream.Saturated()
	return drawn, nil
}

// carry gives a point the labels of its candidate, and notes them for the session.
func (d *drawing) carry(p *repelv1.Point, kept *repelv1.ReportValuesRequest) {
	if p.CandidateIndex == nil {
		return
	}
	if labels := d.Choices.Points[p.GetCandidateIndex()].GetLabels(); labels != nil {
		p.Labels = overlaid(labels, p.Labels)
		kept.PointIds, kept.Labels = append(kept.PointIds, p.GetId()), append(kept.Labels, &repelv1.Labels{Texts: p.Labels})
	}
}

func (d *drawing) write(prefix []float64, p *repelv1.Point, predicted []float64) error {
	if d.withIDs {
		prefix = []float64{float64(p.GetId())}
	}
	return d.out.Write(slices.Concat(prefix, p.GetCoordinates(), predicted), labelTexts(p.GetLabels(), d.labels)...)
}

// printPredicted prints points with their predictions. The session holds them, so it prints them even if it gets none.
func (d *drawing) printPredicted(ctx context.Context, prefix []float64, points []*repelv1.Point) error {
	var places [][]float64
	for _, p := range points {
		places = append(places, p.GetCoordinates())
	}
	predicted, failure := d.predictAt(ctx, places)
	for i, p := range points {
		if err := d.write(prefix, p, predictionRow(predicted, i, d.Outcomes())); err != nil {
			return err
		}
	}
	return failure
}

func cutShort(e *client.Error) bool {
	return e.Code == codes.Canceled || e.Code == codes.DeadlineExceeded || e.Code == codes.Unavailable
}

// remark says what the points alone do not.
func (d *drawing) remark() {
	if d.unfinished != "" && d.Want.GetId() != "" {
		d.con.notef("the session may hold points that were not printed: to get the whole draw, run again with --request-id %s", d.unfinished)
	}
	d.noteFit(d.fit, d.spread)
	if d.saturated && (d.spread || d.fit.Fit == nil) && !d.first.GetSettings().GetReplicates() {
		d.con.notef("warning: the session is saturated: the kernel has little left to tell points apart, so further draws tend to uniform. %s", saturationAdvice(d.first))
	}
	if d.chained || d.first.GetMarkovChain() && d.request.GetCandidates() == nil {
		d.con.notef("the region is so thin that proposals come from a Markov chain: the points follow their law closely, but not exactly")
	}
	d.noteApproximation(d.first)
	if d.first != nil && d.Flags.Law.Seed == nil && d.Want.GetId() == "" && d.out.Started() && terminalWidth(d.con.stderr) > 0 {
		d.con.notef("drawn with --seed %d", d.first.GetSeed())
	}
}

func saturationAdvice(s *repelv1.Session) string {
	switch k := s.GetSettings().GetKernel(); {
	case k.GetDegree() > 0:
		return "Try a higher --degree."
	case k.GetRank() > 0:
		return "Try a higher --rank or a shorter --lengthscale."
	default:
		return "Try a shorter --lengthscale, or none."
	}
}

func (j *job) noteApproximation(s *repelv1.Session) {
	if s != nil && s.ApproximationError != nil {
		k := s.GetResolvedKernel()
		j.con.notef("the kernel is an approximation of %s at rank %d, with errors up to %.2g of the signal variance",
			convert.Name(k.GetBase()), k.GetRank(), s.GetApproximationError())
	}
}
