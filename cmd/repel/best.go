package main

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type bestCommand struct {
	Format string     `enum:"csv,json" default:"csv" help:"csv or json."`
	Plot   string     `placeholder:"FILE" help:"Also draw the results, or the Pareto front, to a .png or .svg file."`
	Config configFlag `embed:""`

	Model      campaign.ModelFlags `embed:""`
	Law        campaign.LawFlags   `embed:""`
	Box        campaign.Repeated   `group:"Space" placeholder:"NAME=LOW:HIGH" help:"Count only the runs in a part of the space. Repeatable."`
	Candidates string              `group:"Space" placeholder:"FILE" help:"The file from which --param NAME takes its values, as for sample."`
	Given      campaign.GivenFlags `embed:"" group:"Points and values"`
	Server     serverFlags         `embed:"" group:"Server"`
}

func (c *bestCommand) Run(ctx context.Context, con console) error {
	if err := checkPlot(c.Plot); err != nil {
		return err
	}
	return analyse(ctx, con, campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates}, c.Server, c.best)
}

func (c *bestCommand) best(ctx context.Context, j *job) error {
	if !judges(j.Goal(), j.Outcomes()) {
		return campaign.BadFlag("--maximize or --minimize", "one is needed, or --target or --require, to say what is best")
	}
	if err := j.ReadGiven(true); err != nil {
		return err
	}
	columns, err := j.ColumnsWith("--param", bestColumns(j)...)
	if err != nil {
		return err
	}
	box, err := j.box(c.Box)
	if err != nil {
		return err
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		request := &repelv1.GetSessionRequest{SessionId: session.GetId(), Brief: true, WithFit: true, WithBest: true, Box: box, SpaceVersion: j.version()}
		reply, err := j.client.GetSession(ctx, request)
		if err != nil {
			return err
		}
		fit, err := j.learntFrom(ctx, request, reply)
		if err != nil {
			return err
		}
		j.noteFit(fit, false)
		if len(fit.best) == 0 {
			return errors.New("there is no run to name: none that is allowed has the results to judge it by")
		}
		if fit.omitted > 0 {
			j.con.notef("warning: %d runs are left out, at even intervals, for lack of room", fit.omitted)
		}
		var rows [][]float64
		var texts [][]string
		for _, run := range fit.best {
			rows = append(rows, bestRow(run, j.Outcomes()))
			texts = append(texts, labelTexts(run.GetPoint().GetLabels(), c.Given.Keep))
		}
		if err := j.con.print(c.Format, append(columns, textColumns("", c.Given.Keep...)...), rows, texts...); err != nil || c.Plot == "" {
			return err
		}
		return j.plot(ctx, session, nil, fit, c.Plot)
	})
}

// bestColumns names those of bestRow, after the parameters.
func bestColumns(j *job) (names []string) {
	for _, name := range resultNames(j) {
		names = append(names, name, name+"_mean", name+"_error")
	}
	if slices.ContainsFunc(j.Outcomes(), convert.Limited) {
		names = append(names, "chance")
	}
	return names
}

func bestRow(run *repelv1.Recommendation, outcomes []*repelv1.Outcome) []float64 {
	row := slices.Clone(run.GetPoint().GetCoordinates())
	if len(outcomes) == 0 {
		return append(row, run.GetPoint().GetValue(), run.GetMean(), run.GetError())
	}
	for _, o := range outcomes {
		for _, numbers := range []map[string]float64{run.GetPoint().GetResults(), run.GetMeans(), run.GetErrors()} {
			v, ok := numbers[o.GetName()]
			if !ok {
				v = math.NaN()
			}
			row = append(row, v)
		}
	}
	if slices.ContainsFunc(outcomes, convert.Limited) {
		row = append(row, run.GetChance())
	}
	return row
}

// resultNames returns those of the outcomes, or of the one column of results.
func resultNames(j *job) (names []string) {
	if j.Outcomes() == nil {
		return []string{j.Results}
	}
	for _, o := range j.Outcomes() {
		names = append(names, o.GetName())
	}
	return names
}
