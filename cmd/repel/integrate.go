package main

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type integrateCommand struct {
	Estimator *string `enum:"bayesian, wsabi, unbiased" placeholder:"NAME" help:"One of ${enum}. Default: bayesian, or wsabi in such a session."`
	Weights   bool    `help:"Print each point with its quadrature weight, in place of the estimate. Needs no values."`
	Format    string  `enum:"csv,json" default:"csv" help:"csv or json."`

	Model  modelFlags  `embed:""`
	Given  givenFlags  `embed:"" group:"Points and values"`
	Server serverFlags `embed:"" group:"Server"`
}

func (c *integrateCommand) Run(ctx context.Context, con console) error {
	if c.Given.Given == "" && c.Server.Session == "" {
		return badFlag("--given", "needed, unless --server and --session name the points")
	}
	cl, release, err := c.Server.connect(ctx)
	if err != nil {
		return err
	}
	defer release()
	j := &job{con: con, client: cl, model: c.Model}
	return j.explain(c.integrate(ctx, j))
}

func (c *integrateCommand) integrate(ctx context.Context, j *job) error {
	if err := j.plan(ctx, c.Server.Session); err != nil {
		return err
	}
	if j.existing == nil && c.Given.Given == "" {
		return badFlag("--session", "the server has no session %q", c.Server.Session)
	}
	results := "value"
	if c.Weights {
		results = ""
		if slices.ContainsFunc(j.parameters(), func(p *repelv1.Parameter) bool { return p.GetName() == "weight" }) {
			return badFlag("--weights", `adds a column "weight", which is also a parameter's name`)
		}
	}
	if err := j.readGiven(c.Given, results); err != nil {
		return err
	}
	if results != "" || c.Given.Value != "" {
		if i := slices.IndexFunc(j.given.points, func(p *repelv1.Point) bool { return p.Value == nil }); i >= 0 {
			j.con.notef("warning: rows without a value, the first of which is row %d, are left out", j.given.rows[i])
		}
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		integral, err := j.client.Integrate(ctx, &repelv1.IntegrateRequest{
			SessionId:   session.GetId(),
			Estimator:   apiValue[repelv1.Estimator](repelv1.Estimator_value, "ESTIMATOR_", c.Estimator),
			OmitWeights: !c.Weights,
		})
		if err != nil {
			return err
		}
		j.noteApproximation(session)
		if k := session.GetSettings().GetKernel(); len(k.GetLengthscales())+len(k.GetMatrix()) == 0 && k.GetDegree() == 0 {
			j.con.notef("warning: the default lengthscale is made to spread points, and pulls an integral towards 0: give a --lengthscale that suits the function")
		}
		if c.Weights {
			return c.printWeights(ctx, j, session.GetId(), integral)
		}
		if integral.Estimate == nil {
			return badFlag("--value", "no point has a value, so there are only --weights")
		}
		variance := *cmp.Or(integral.Variance, new(math.NaN()))
		return c.print(j.con, []table.Column{{Name: "estimate"}, {Name: "variance"}}, [][]float64{{integral.GetEstimate(), variance}})
	})
}

func (c *integrateCommand) printWeights(ctx context.Context, j *job, id string, integral *repelv1.IntegrateResponse) error {
	if len(integral.GetWeights()) == 0 {
		return badFlag("--weights", "there are none: they need points, and an estimator other than wsabi")
	}
	places := map[int64][]float64{}
	for p, err := range j.client.Points(ctx, id) {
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
	return c.print(j.con, append(columnsOf(j.parameters()), table.Column{Name: "weight"}), rows)
}

func (c *integrateCommand) print(con console, columns []table.Column, rows [][]float64) error {
	buffer := bufio.NewWriter(con.stdout)
	out := table.NewWriter(buffer, c.Format, columns)
	for _, row := range rows {
		if err := out.Write(row); err != nil {
			return err
		}
	}
	return cmp.Or(out.Close(), buffer.Flush())
}
