package main

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"errors"
	"math/rand/v2"
	"slices"

	"google.golang.org/grpc/codes"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type sampleCommand struct {
	Count  int32  `short:"n" required:"" placeholder:"N" help:"How many points to draw."`
	Repeat *int32 `xor:"request" placeholder:"R" help:"Draw R independent designs, numbered in a first column 'design'."`
	Format string `enum:"csv,json" default:"csv" help:"csv or json."`
	Plot   string `placeholder:"FILE" help:"Also draw the design, or under a goal the results, to a .png or .svg file."`

	Model campaign.ModelFlags `embed:""`
	Law   campaign.LawFlags   `embed:""`

	Box        campaign.Repeated `group:"Space" placeholder:"NAME=LOW:HIGH" help:"Confine this draw to a part of the space, or to the candidates there. Repeatable."`
	Candidates string            `group:"Space" placeholder:"FILE" help:"Choose among the points of a file, read like --given."`
	Score      string            `group:"Space" placeholder:"COLUMN" help:"The column of --candidates that weights them."`

	Given     campaign.GivenFlags `embed:"" group:"Earlier points"`
	Server    serverFlags         `embed:"" group:"Server"`
	RequestID string              `group:"Server" xor:"request" placeholder:"ID" help:"Names this draw within --session. Run again under the same name, it prints the same points and draws no others."`
}

func (c *sampleCommand) Run(ctx context.Context, con console) error {
	switch {
	case c.Count < 0:
		return campaign.BadFlag("-n", "must not be negative, got %d", c.Count)
	case c.Repeat != nil && *c.Repeat < 1:
		return campaign.BadFlag("--repeat", "must be at least 1, got %d", *c.Repeat)
	case c.Repeat != nil && c.Server.Session != "":
		return campaign.BadFlag("--repeat", "draws independent designs, but --session names one design")
	case c.RequestID != "" && c.Server.Session == "":
		return campaign.BadFlag("--request-id", "needs --session")
	case c.Score != "" && c.Candidates == "":
		return campaign.BadFlag("--score", "names a column of --candidates, which is missing")
	}
	if c.Plot != "" {
		if err := checkPlot(c.Plot); err != nil {
			return &campaign.FlagError{Flag: "--plot", Err: err}
		}
	}
	return runJob(ctx, con, campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates}, c.Server, c.sample)
}

func (c *sampleCommand) sample(ctx context.Context, j *job) error {
	columns := j.Columns()
	if c.Repeat != nil {
		if slices.ContainsFunc(columns, func(c table.Column) bool { return c.Name == "design" }) {
			return campaign.BadFlag("--repeat", `adds a column "design", which is also a parameter's name`)
		}
		columns = slices.Insert(columns, 0, table.Column{Name: "design"})
	}
	if err := j.ReadGiven(j.UsesResults()); err != nil {
		return err
	}
	request, err := c.request(j)
	if err != nil {
		return err
	}

	designs := *cmp.Or(c.Repeat, new(int32(1)))
	d := &drawing{job: j, request: request, plot: c.Plot, stream: j.client.NewStream(ctx)}
	defer d.stream.Close()
	d.progress = startProgress(j.con, int64(c.Count)*int64(designs))
	d.stream.OnProgress(func(done float64) { d.progress.ahead.Store(d.progress.done.Load() + int64(done*float64(c.Count))) })
	d.out = table.NewWriter(d.progress, c.Format, columns)
	err = d.designs(ctx, designs, c.Repeat != nil)
	// Points that were drawn are printed even if the rest failed: the session holds them.
	if err == nil || d.out.Started() {
		err = cmp.Or(err, d.out.Close())
	}
	if err = cmp.Or(err, d.progress.Close()); err != nil && d.received {
		d.unfinished = request.GetRequestId()
	}
	d.remark()
	return err
}

func (c *sampleCommand) request(j *job) (_ *repelv1.DrawRequest, err error) {
	request := &repelv1.DrawRequest{Count: c.Count, RequestId: cmp.Or(c.RequestID, cryptorand.Text())}
	var box *repelv1.Box
	if c.Box != nil {
		box, err = spec.Box(c.Box, j.Parameters())
		if err != nil {
			return nil, &campaign.FlagError{Flag: "--box", Err: err}
		}
		request.Within = &repelv1.DrawRequest_Box{Box: box}
	}
	if c.Candidates == "" {
		return request, nil
	}
	if err := j.ReadCandidates(c.Score); err != nil {
		return nil, err
	}
	j.unround()
	candidates := &repelv1.Candidates{Box: box}
	for _, p := range j.Choices.Points {
		candidates.Locations = append(candidates.Locations, &repelv1.Location{Coordinates: p.GetCoordinates()})
		if c.Score != "" {
			candidates.Weights = append(candidates.Weights, p.GetValue())
		}
	}
	request.Within = &repelv1.DrawRequest_Candidates{Candidates: candidates}
	return request, nil
}

// A drawing is one run of sample.
type drawing struct {
	*job
	request  *repelv1.DrawRequest
	plot     string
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
				_, err := d.design(session, prefix)
				return err
			}
			d.first = session
			// Seeds that counted up would make runs with neighbouring seeds share designs.
			seeds = rand.New(rand.NewPCG(session.GetSeed(), 0))
			drawn, err := d.design(session, prefix)
			if err == nil && session.GetSettings().GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED {
				d.fit, err = d.fitOf(ctx, session)
			}
			if err != nil || d.plot == "" {
				return err
			}
			return plotSession(ctx, d.client, session, drawn, d.Results, d.plot)
		})
		if err != nil {
			return err
		}
		d.Want.Seed = new(seeds.Uint64())
	}
	return nil
}

// design prints the new points of a session, and returns their ids if a plot needs them.
func (d *drawing) design(session *repelv1.Session, prefix []float64) (map[int64]bool, error) {
	drawn := map[int64]bool{}
	d.request.SessionId = session.GetId()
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
		if err := d.out.Write(slices.Concat(prefix, p.GetCoordinates())); err != nil {
			return nil, err
		}
		d.progress.done.Add(1)
		if d.plot != "" {
			drawn[p.GetId()] = true
		}
	}
	d.saturated = d.saturated || d.stream.Saturated()
	return drawn, nil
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
	if d.saturated && (d.spread || d.fit.Fit == nil) {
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
