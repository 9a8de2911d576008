package main

import (
	"context"
	"errors"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type bestCommand struct {
	Format string `enum:"csv,json" default:"csv" help:"csv or json."`
	Plot   string `placeholder:"FILE" help:"Also draw the results, to a .png or .svg file."`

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
	if direction(j.Goal()) == 0 {
		return campaign.BadFlag("--maximize or --minimize", "one is needed, to say what is best")
	}
	if err := j.ReadGiven(true); err != nil {
		return err
	}
	columns, err := j.ColumnsWith("--param", append([]string{j.Results}, predictionColumns(j)...)...)
	if err != nil {
		return err
	}
	box, err := j.box(c.Box)
	if err != nil {
		return err
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		request := &repelv1.GetSessionRequest{SessionId: session.GetId(), Brief: true, WithFit: true, WithBest: true, Box: box}
		reply, err := j.client.GetSession(ctx, request)
		if err != nil {
			return err
		}
		fit, err := j.learntFrom(ctx, request, reply)
		if err != nil {
			return err
		}
		j.noteFit(fit, false)
		if fit.trusted == nil {
			return errors.New("there is no run to name: none that is allowed has a result")
		}
		run := fit.trusted.GetPoint()
		row := slices.Concat(run.GetCoordinates(), []float64{run.GetValue(), fit.trusted.GetMean(), fit.trusted.GetError()})
		if err := j.con.print(c.Format, columns, [][]float64{row}); err != nil || c.Plot == "" {
			return err
		}
		return j.plot(ctx, session, nil, fit, c.Plot)
	})
}

// direction is 1 for a goal that seeks high results, -1 for one that seeks low ones, and otherwise 0.
func direction(goal repelv1.Goal) int {
	return map[repelv1.Goal]int{repelv1.Goal_GOAL_MINIMIZE: -1, repelv1.Goal_GOAL_MAXIMIZE: 1}[goal]
}

// predictionColumns names those of the expected result and its error.
func predictionColumns(j *job) []string { return []string{j.Results + "_mean", j.Results + "_error"} }
