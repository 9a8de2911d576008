package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type integrateCommand struct {
	Estimator *string `enum:"bayesian, wsabi, unbiased" placeholder:"NAME" help:"One of ${enum}. Default: bayesian, or wsabi in such a session."`
	Weights   bool    `help:"Print each point with its quadrature weight, in place of the estimate. Needs no values."`
	Format    string  `enum:"csv,json" default:"csv" help:"csv or json."`

	Model  campaign.ModelFlags `embed:""`
	Given  campaign.GivenFlags `embed:"" group:"Points and values"`
	Server serverFlags         `embed:"" group:"Server"`
}

func (c *integrateCommand) Run(ctx context.Context, con console) error {
	return analyse(ctx, con, campaign.Flags{Model: c.Model, Given: c.Given}, c.Server, c.integrate)
}

func (c *integrateCommand) integrate(ctx context.Context, j *job) error {
	columns, err := j.ColumnsWith("--weights", "weight")
	if c.Weights && err != nil {
		return err
	}
	if err := j.ReadGiven(!c.Weights); err != nil {
		return err
	}
	if j.Results != "" {
		if i := slices.IndexFunc(j.Given.Points, func(p *repelv1.Point) bool { return !hasNumber(p) }); i >= 0 {
			j.con.notef("warning: rows without a value, the first of which is row %d, are left out", j.Given.Rows[i])
		}
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		integral, err := j.client.Integrate(ctx, &repelv1.IntegrateRequest{
			SessionId:   session.GetId(),
			Estimator:   convert.Named[repelv1.Estimator](*cmp.Or(c.Estimator, new(""))),
			OmitWeights: !c.Weights,
		})
		if err != nil {
			return err
		}
		j.noteApproximation(session)
		if c.Weights {
			return c.printWeights(ctx, j, integral, columns)
		}
		if integral.Estimate == nil {
			return campaign.BadFlag("--value", "no point has a value, so there are only --weights")
		}
		if learns(session) {
			fit, err := j.fitOf(ctx, session, nil)
			if err != nil {
				return err
			}
			j.noteFit(fit, false)
		}
		variance := *cmp.Or(integral.Variance, new(math.NaN()))
		return j.con.print(c.Format, []table.Column{{Name: "estimate"}, {Name: "variance"}}, [][]float64{{integral.GetEstimate(), variance}})
	})
}

func (c *integrateCommand) printWeights(ctx context.Context, j *job, integral *repelv1.IntegrateResponse, columns []table.Column) error {
	if len(integral.GetWeights()) == 0 {
		return campaign.BadFlag("--weights", "there are none: they need points, and an estimator other than wsabi")
	}
	places := map[int64][]float64{}
	for p, err := range j.client.PointsOf(ctx, j.opened) {
		if err != nil {
			return err
		}
		places[p.GetId()] = p.GetCoordinates()
	}
	var rows [][]float64
	for i, id := range integral.GetPointIds() {
		if places[id] == nil {
			return fmt.Errorf("point %d was removed meanwhile: run again", id)
		}
		rows = append(rows, append(places[id], integral.GetWeights()[i]))
	}
	return j.con.print(c.Format, columns, rows)
}
