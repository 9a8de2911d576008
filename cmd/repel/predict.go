package main

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type predictCommand struct {
	At     string `required:"" placeholder:"FILE" help:"The points to predict at, read like --given."`
	Format string `enum:"csv,json" default:"csv" help:"csv or json."`

	Model      modelFlags  `embed:""`
	Shape      shapeFlags  `embed:""`
	Candidates string      `group:"Space" placeholder:"FILE" help:"The file from which --param NAME takes its values, as for sample."`
	Given      givenFlags  `embed:"" group:"Points and values"`
	Server     serverFlags `embed:"" group:"Server"`
}

func (c *predictCommand) Run(ctx context.Context, con console) error {
	if c.At == "-" && c.Given.Given == "-" {
		return badFlag("--at", "cannot read standard input, since --given does")
	}
	j := &job{con: con, model: c.Model, law: lawFlags{Shape: c.Shape}, source: c.Candidates}
	return j.analyse(ctx, c.Server, c.Given, c.predict)
}

func (c *predictCommand) predict(ctx context.Context, j *job) error {
	columns, err := withColumns("--param", j.parameters(), "mean", "error")
	if err != nil {
		return err
	}
	if err := j.readGiven(c.Given, "value"); err != nil {
		return err
	}
	j.places, err = j.readPoints("--at", c.At, table.Column{})
	if err != nil {
		return err
	}
	places := make([][]float64, len(j.places.points))
	for i, p := range j.places.points {
		places[i] = p.GetCoordinates()
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		if learns(session) {
			fit, err := j.fitOf(ctx, session)
			if err != nil {
				return err
			}
			if fit.GetValueCount() == 0 {
				return badFlag("--value", "no point has a value, so there is nothing to predict from")
			}
			j.noteFit(fit, false)
		} else {
			j.con.notef("warning: with the kernel given nothing is fitted: the means tend to 0 away from the points, and have no error")
		}
		predicted, err := predictAt(ctx, j.client, session.GetId(), places)
		if err != nil {
			return err
		}
		rows := make([][]float64, len(places))
		for i, place := range places {
			deviation := math.NaN()
			if len(predicted.GetErrors()) > 0 {
				deviation = predicted.GetErrors()[i]
			}
			rows[i] = slices.Concat(place, []float64{predicted.GetMeans()[i], deviation})
		}
		return j.con.print(c.Format, columns, rows)
	})
}

// predictAt asks in parts that fit a request, and joins the replies. An error counts locations from the first place.
func predictAt(ctx context.Context, c *client.Client, sessionID string, places [][]float64) (*repelv1.PredictResponse, error) {
	all := &repelv1.PredictResponse{}
	for batch := range slices.Chunk(places, 1000) {
		request := &repelv1.PredictRequest{SessionId: sessionID}
		for _, place := range batch {
			request.Locations = append(request.Locations, &repelv1.Location{Coordinates: place})
		}
		reply, err := c.Predict(ctx, request)
		if err != nil {
			return nil, shiftIndex(err, len(all.Means))
		}
		all.Means, all.Variances = append(all.Means, reply.GetMeans()...), append(all.Variances, reply.GetVariances()...)
		all.Errors = append(all.Errors, reply.GetErrors()...)
	}
	return all, nil
}
