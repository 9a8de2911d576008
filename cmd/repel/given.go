package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// unround moves given points onto the candidates of which they are roundings, or those would be
// drawn again. A named session matches rows with its own points instead.
func (j *job) unround() {
	if j.Want.GetId() != "" || len(j.Given.Points) == 0 {
		return
	}
	candidates := make([]*repelv1.Point, len(j.Choices.Points))
	for i, p := range j.Choices.Points {
		candidates[i] = &repelv1.Point{Coordinates: p.GetCoordinates()} // a score is no result
	}
	twins, rounded := pair(j.Parameters(), j.Given.Points, candidates)
	for i, twin := range twins {
		if twin != nil {
			j.Given.Points[i].Coordinates = twin.GetCoordinates()
		}
	}
	if rounded > 0 {
		j.con.notef("--given %s: %s", j.Given.Name, english.Plural(rounded, "point is taken for a candidate, rounded", "points are taken for candidates, rounded"))
	}
}

// give makes a session hold the given points and their values. Points that it holds
// already, because it drew them or was given them before, are not added again.
func (j *job) give(ctx context.Context, id string) error {
	if len(j.Given.Points) == 0 {
		return nil
	}
	if j.Want.GetId() == "" { // a temporary session starts empty
		_, err := j.client.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: id, Points: j.Given.Points})
		return err
	}
	for round, added := 0, int64(0); ; round++ {
		held, err := allPoints(ctx, j.client, id)
		if err != nil {
			return err
		}
		twins, rounded := pair(j.Parameters(), j.Given.Points, held)
		missing, report := against(j.Given, twins)
		if len(missing.Points) == 0 || slices.ContainsFunc(held, func(p *repelv1.Point) bool { return p.GetId() == added }) {
			j.notePairs(twins, rounded, added)
			if len(report.PointIds) == 0 {
				return nil
			}
			report.SessionId = id
			_, err := j.client.ReportValues(ctx, report)
			return err
		}
		// Workers that start together find the same points missing, so they derive the same
		// request id, and the server adds once. If that id was spent on points that have
		// been removed since, the next round sees it and tries another.
		add := &repelv1.AddPointsRequest{SessionId: id, Points: missing.Points}
		wire, err := proto.MarshalOptions{Deterministic: true}.Marshal(add)
		if err != nil {
			return err
		}
		add.RequestId = fmt.Sprintf("given-%x-%d", sha256.Sum256(wire), round)
		reply, err := j.client.AddPoints(ctx, add)
		if err != nil {
			j.Given = missing // the indices in the error refer to these
			return err
		}
		added = reply.GetPointIds()[0]
	}
}

// notePairs tells of guesses and of results that are replaced. added is the first id of a new row, or 0.
func (j *job) notePairs(twins []*repelv1.Point, rounded int, added int64) {
	var fresh, replaced []string
	for i, twin := range twins {
		switch row := j.Given.Points[i]; {
		case twin == nil || added > 0 && twin.GetId() >= added:
			fresh = append(fresh, fmt.Sprint(j.Given.Rows[i]))
		case compare(row, twin).different > 0:
			replaced = append(replaced, fmt.Sprint(j.Given.Rows[i]))
		}
	}
	inRows := func(rows []string) string {
		return english.PluralWord(len(rows), "row", "") + " " + listSome(len(rows), func(i int) string { return rows[i] })
	}
	if rounded > 0 {
		text := english.Plural(rounded, "point is", "points are") + " taken for the session's own, rounded"
		if len(fresh) > 0 {
			text += "; added as new: " + inRows(fresh)
		}
		j.con.notef("--given %s: %s", j.Given.Name, text)
	}
	if len(replaced) > 0 {
		j.con.notef("--given %s: the session's earlier result is replaced for %s", j.Given.Name, inRows(replaced))
	}
}

// against returns the file's points that have no twin in the session, and the results that are news to the twins.
func against(f campaign.PointFile, twins []*repelv1.Point) (missing campaign.PointFile, report *repelv1.ReportValuesRequest) {
	missing, report = campaign.PointFile{Name: f.Name}, &repelv1.ReportValuesRequest{}
	for i, p := range f.Points {
		switch twin := twins[i]; {
		case twin == nil:
			missing.Points, missing.Rows = append(missing.Points, p), append(missing.Rows, f.Rows[i])
		case compare(p, twin).same == len(resultsOf(p)):
		case p.Value != nil:
			report.PointIds, report.Values = append(report.PointIds, twin.GetId()), append(report.Values, p.GetValue())
		default:
			report.PointIds, report.Results = append(report.PointIds, twin.GetId()), append(report.Results, &repelv1.Results{Values: p.GetResults()})
		}
	}
	return missing, report
}
