package main

import (
	"cmp"
	"context"
	cryptorand "crypto/rand"
	"maps"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type sampleCommand struct {
	Count  int32  `short:"n" required:"" placeholder:"N" help:"How many points to draw."`
	Repeat *int32 `xor:"request" placeholder:"R" help:"Draw R independent designs, numbered in a first column 'design'."`
	Format string `enum:"csv,json" default:"csv" help:"csv or json."`
	Plot   string `placeholder:"FILE" help:"Also draw the design, or under a goal the results or the Pareto front, to a .png or .svg file."`

	Config configFlag `embed:""`

	WithIDs         bool `name:"with-ids" help:"Add a first column 'id', by which --given knows a point of --session however it was rounded."`
	WithPredictions bool `help:"Add each point's expected result and its error, as COLUMN_mean and COLUMN_error, and any chance of meeting the limits."`

	Model  campaign.ModelFlags  `embed:""`
	Law    campaign.LawFlags    `embed:""`
	Change campaign.ChangeFlags `embed:""`
	Draw   campaign.DrawFlags   `embed:""`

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
	case c.WithIDs && c.Server.Session == "":
		return campaign.BadFlag("--with-ids", "needs --session")
	case c.Change.Earlier != nil && !c.Change.UpdateSpace:
		return campaign.BadFlag("--earlier", "needs --update-space")
	case c.Score != "" && c.Candidates == "":
		return campaign.BadFlag("--score", "names a column of --candidates, which is missing")
	}
	if err := checkPlot(c.Plot); err != nil {
		return err
	}
	return runJob(ctx, con, campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates, Change: c.Change, Draw: c.Draw}, c.Server, c.sample)
}

// columns returns those of the output, with some labels last.
func (c *sampleCommand) columns(j *job, labels []string) ([]table.Column, error) {
	var extra []string
	if c.WithPredictions {
		extra = predictionColumns(j)
	}
	columns, err := j.ColumnsWith("--with-predictions", extra...)
	if err != nil {
		return nil, err
	}
	if c.WithIDs {
		columns = slices.Insert(columns, 0, table.Column{Name: j.RecordColumns().ID})
	}
	for _, name := range labels {
		if slices.ContainsFunc(columns, func(c table.Column) bool { return c.Name == name }) {
			return nil, campaign.BadFlag("--label or --keep", "the output has another column %q", name)
		}
		columns = append(columns, textColumns("", name)...)
	}
	if c.Repeat == nil {
		return columns, nil
	}
	if slices.ContainsFunc(columns, func(c table.Column) bool { return c.Name == "design" }) {
		return nil, campaign.BadFlag("--repeat", `adds a column "design", which is also a parameter's name`)
	}
	return slices.Insert(columns, 0, table.Column{Name: "design"}), nil
}

func (c *sampleCommand) sample(ctx context.Context, j *job) error {
	if err := j.ReadGiven(j.UsesResults() || c.WithPredictions); err != nil {
		return err
	}
	request, err := c.request(j)
	if err != nil {
		return err
	}
	labels := slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(slices.Clone(c.Given.Keep), maps.Keys(request.Labels)))))
	columns, err := c.columns(j, labels)
	if err != nil {
		return err
	}
	if c.Count == 0 {
		j.addedLabels = request.Labels
	}

	designs := *cmp.Or(c.Repeat, new(int32(1)))
	d := &drawing{job: j, request: request, plotFile: c.Plot, predicts: c.WithPredictions, withIDs: c.WithIDs, labels: labels, stream: j.client.NewStream(ctx)}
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

func (c *sampleCommand) request(j *job) (*repelv1.DrawRequest, error) {
	request := &repelv1.DrawRequest{Count: c.Count, RequestId: cmp.Or(c.RequestID, cryptorand.Text())}
	box, err := j.box(c.Box)
	if err = cmp.Or(err, c.setChoices(request, j.Parameters())); err != nil {
		return nil, err
	}
	if box != nil {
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

// setChoices reads --same, --exclude and --label.
func (c *sampleCommand) setChoices(request *repelv1.DrawRequest, params []*repelv1.Parameter) (err error) {
	for _, text := range c.Draw.Same {
		names, err := spec.Names(text, params)
		if err != nil {
			return &campaign.FlagError{Flag: "--same", Err: err}
		}
		request.Same = append(request.Same, names...)
	}
	for _, text := range c.Draw.Exclude {
		condition, err := spec.Exclude(text, params)
		if err != nil {
			return campaign.BadFlag("--exclude", "%q: %w", text, err)
		}
		request.Exclude = append(request.Exclude, condition)
	}
	request.Labels, err = campaign.Labels("--label", c.Draw.Label)
	return err
}

// box reads the arguments of --box. It returns nil for none.
func (j *job) box(arguments []string) (*repelv1.Box, error) {
	if arguments == nil {
		return nil, nil
	}
	box, err := spec.Box(arguments, j.Parameters())
	if err != nil {
		return nil, &campaign.FlagError{Flag: "--box", Err: err}
	}
	return box, nil
}
