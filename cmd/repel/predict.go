package main

import (
	"cmp"
	"context"
	"math"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/convert"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type predictCommand struct {
	At     string     `required:"" placeholder:"FILE" help:"The points to predict at, read like --given."`
	Format string     `enum:"csv,json" default:"csv" help:"csv or json."`
	Config configFlag `embed:""`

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
	names := []string{"mean", "error"}
	if j.Outcomes() != nil {
		names = predictionColumns(j)
	}
	columns, err := j.ColumnsWith("--param", names...)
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
		predicted, err := j.predictAt(ctx, places)
		if err != nil {
			return err
		}
		rows := make([][]float64, len(places))
		for i, place := range places {
			rows[i] = slices.Concat(place, predictionRow(predicted, i, j.Outcomes()))
			if len(predicted.GetErrors()) == 0 && j.Outcomes() == nil { // the mean is that of the caller's kernel
				rows[i][len(place)] = predicted.GetMeans()[i]
			}
		}
		return j.con.print(c.Format, columns, rows)
	})
}

// predictionColumns names those of predictionRow.
func predictionColumns(j *job) (names []string) {
	limited := where(j.Outcomes(), convert.Limited)
	for i, name := range resultNames(j) {
		if names = append(names, name+"_mean", name+"_error"); len(limited) > 1 && convert.Limited(j.Outcomes()[i]) {
			names = append(names, name+"_chance")
		}
	}
	if len(limited) > 0 {
		names = append(names, "chance")
	}
	return names
}

// predictionRow returns what is expected at place i, with NaN where no result is behind it. predicted may be nil.
func predictionRow(predicted *repelv1.PredictResponse, i int, outcomes []*repelv1.Outcome) (row []float64) {
	at := func(numbers []float64) float64 {
		if i >= len(numbers) {
			return math.NaN()
		}
		return numbers[i]
	}
	expect := func(means, errors []float64) {
		if !field.Finite(at(errors)) {
			means, errors = nil, nil
		}
		row = append(row, at(means), at(errors))
	}
	if len(outcomes) == 0 {
		expect(predicted.GetMeans(), predicted.GetErrors())
	}
	limited := where(outcomes, convert.Limited)
	for _, o := range outcomes {
		own := predictionOf(predicted, o.GetName())
		if expect(own.GetMeans(), own.GetErrors()); len(limited) > 1 && convert.Limited(o) {
			row = append(row, at(own.GetChances()))
		}
	}
	if len(limited) > 0 {
		row = append(row, at(predicted.GetChances()))
	}
	return row
}

func predictionOf(predicted *repelv1.PredictResponse, outcome string) *repelv1.OutcomePrediction {
	return cmp.Or(where(predicted.GetOutcomes(), func(o *repelv1.OutcomePrediction) bool { return o.GetName() == outcome })...)
}

// predictAt asks in parts that fit a request, and joins the replies. An error counts locations from the first place.
func (j *job) predictAt(ctx context.Context, places [][]float64) (*repelv1.PredictResponse, error) {
	all := &repelv1.PredictResponse{}
	for batch := range slices.Chunk(places, 1000) {
		request := &repelv1.PredictRequest{SessionId: j.opened.GetId(), SpaceVersion: j.version()}
		for _, place := range batch {
			request.Locations = append(request.Locations, &repelv1.Location{Coordinates: place})
		}
		reply, err := j.client.Predict(ctx, request)
		if err != nil {
			return nil, shiftIndex(err, len(all.Means))
		}
		all.Means, all.Variances = append(all.Means, reply.GetMeans()...), append(all.Variances, reply.GetVariances()...)
		all.Errors, all.Chances = append(all.Errors, reply.GetErrors()...), append(all.Chances, reply.GetChances()...)
		for _, o := range reply.GetOutcomes() {
			if earlier := predictionOf(all, o.GetName()); earlier != nil {
				proto.Merge(earlier, o) // which appends to the lists
			} else {
				all.Outcomes = append(all.Outcomes, o)
			}
		}
	}
	return all, nil
}
