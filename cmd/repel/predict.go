package main

import (
	"context"
	"math"
	"slices"

	"github.com/repel-dpp/repel/client"
	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type predictCommand struct {
	At     string `required:"" placeholder:"FILE" help:"The points to predict at, read like --given."`
	Format string `enum:"csv,json" default:"csv" help:"csv or json."`

	Model      campaign.ModelFlags `embed:""`
	Law        campaign.LawFlags   `embed:""`
	Candidates string              `group:"Space" placeholder:"FILE" help:"The file from which --param NAME takes its values, as for sample."`
	Given      campaign.GivenFlags `embed:"" group:"Points and values"`
	Server     serverFlags         `embed:"" group:"Server"`
}

func (c *predictCommand) Run(ctx context.Context, con console) error {
	flags := campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates}
	return analyse(ctx, con, flags, c.Server, c.predict)
}

func (c *predictCommand) predict(ctx context.Context, j *job) error {
	columns, err := j.ColumnsWith("--param", "mean", "error")
	if err != nil {
		return err
	}
	if err := j.ReadGiven(true); err != nil {
		return err
	}
	if err := j.ReadPlaces(c.At); err != nil {
		return err
	}
	places := make([][]float64, len(j.Places.Points))
	for i, p := range j.Places.Points {
		places[i] = p.GetCoordinates()
	}
	return j.in(ctx, func(session *repelv1.Session) error {
		if learns(session) {
			fit, err := j.fitOf(ctx, session, nil)
			if err != nil {
				return err
			}
			if fit.GetValueCount() == 0 {
				return campaign.BadFlag("--value", "no point has a value, so there is nothing to predict from")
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
