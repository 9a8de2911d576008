package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/dustin/go-humanize/english"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type givenFlags struct {
	Given string    `placeholder:"FILE" help:"Earlier points, as CSV, JSON or a workbook, with columns named after the parameters; - for standard input."`
	Value string    `placeholder:"COLUMN" help:"The column of --given that holds results. Default: 'value', where results are needed."`
	Files fileFlags `embed:""`
}

// readGiven reads --given. If --value is absent, results come from the column fallback, if any.
func (j *job) readGiven(f givenFlags, fallback string) (err error) {
	if f.Given == "" {
		if f.Value != "" {
			return badFlag("--value", "names a column of --given, which is missing")
		}
		return nil
	}
	if f.Value == "" {
		f.Value = fallback
	}
	j.given, err = j.readPoints("--given", f.Given, table.Column{Name: f.Value, Optional: true})
	if err != nil {
		return err
	}
	if stray := cmp.Or(j.given.outside(j.parameters()), j.given.infeasible(j.sessionSpace())); stray != nil {
		j.con.notef("warning: --given %s: %v, but is kept", f.Given, stray)
	}
	if len(j.given.points) == 0 {
		j.con.notef("warning: --given %s holds no points", f.Given)
	}
	for i, p := range j.given.points {
		if j.wsabi() && hasNumber(p) && p.GetValue() < 0 {
			return badFlag("--given "+f.Given, "row %d, column %q: WSABI takes no negative value, got %v", j.given.rows[i], f.Value, p.GetValue())
		}
	}
	return nil
}

// unround moves given points onto the candidates of which they are roundings, or those would be
// drawn again. A named session matches rows with its own points instead.
func (j *job) unround() {
	if j.want.GetId() != "" || len(j.given.points) == 0 {
		return
	}
	candidates := make([]*repelv1.Point, len(j.choices.points))
	for i, p := range j.choices.points {
		candidates[i] = &repelv1.Point{Coordinates: p.GetCoordinates()} // a score is no result
	}
	twins, rounded := pair(j.parameters(), j.given.points, candidates)
	for i, twin := range twins {
		if twin != nil {
			j.given.points[i].Coordinates = twin.GetCoordinates()
		}
	}
	if rounded > 0 {
		j.con.notef("--given %s: %s", j.given.name, english.Plural(rounded, "point is taken for a candidate, rounded", "points are taken for candidates, rounded"))
	}
}

func (j *job) wsabi() bool {
	return j.law.WSABI || j.existing.GetSettings().GetQuality().GetWsabi() != nil
}

// give makes a session hold the given points and their values. Points that it holds
// already, because it drew them or was given them before, are not added again.
func (j *job) give(ctx context.Context, id string) error {
	if len(j.given.points) == 0 {
		return nil
	}
	if j.want.GetId() == "" { // a temporary session starts empty
		_, err := j.client.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: id, Points: j.given.points})
		return err
	}
	for round, added := 0, int64(0); ; round++ {
		held, err := allPoints(ctx, j.client, id)
		if err != nil {
			return err
		}
		twins, rounded := pair(j.parameters(), j.given.points, held)
		missing, report := j.given.against(twins)
		if len(missing.points) == 0 || slices.ContainsFunc(held, func(p *repelv1.Point) bool { return p.GetId() == added }) {
			j.notePairs(twins, rounded, added)
			if len(report.Values) == 0 {
				return nil
			}
			report.SessionId = id
			_, err := j.client.ReportValues(ctx, report)
			return err
		}
		// Workers that start together find the same points missing, so they derive the same
		// request id, and the server adds once. If that id was spent on points that have
		// been removed since, the next round sees it and tries another.
		add := &repelv1.AddPointsRequest{SessionId: id, Points: missing.points}
		wire, err := proto.MarshalOptions{Deterministic: true}.Marshal(add)
		if err != nil {
			return err
		}
		add.RequestId = fmt.Sprintf("given-%x-%d", sha256.Sum256(wire), round)
		reply, err := j.client.AddPoints(ctx, add)
		if err != nil {
			j.given = missing // the indices in the error refer to these
			return err
		}
		added = reply.GetPointIds()[0]
	}
}

// notePairs tells of guesses and of results that are replaced. added is the first id of a new row, or 0.
func (j *job) notePairs(twins []*repelv1.Point, rounded int, added int64) {
	var fresh, replaced []string
	for i, twin := range twins {
		switch row := j.given.points[i]; {
		case twin == nil || added > 0 && twin.GetId() >= added:
			fresh = append(fresh, fmt.Sprint(j.given.rows[i]))
		case row.Value != nil && hasResult(twin) && !sameResult(row, twin):
			replaced = append(replaced, fmt.Sprint(j.given.rows[i]))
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
		j.con.notef("--given %s: %s", j.given.name, text)
	}
	if len(replaced) > 0 {
		j.con.notef("--given %s: the session's earlier result is replaced for %s", j.given.name, inRows(replaced))
	}
}

// against returns the file's points that have no twin in the session, and the results that are news to the twins.
func (f pointFile) against(twins []*repelv1.Point) (missing pointFile, report *repelv1.ReportValuesRequest) {
	missing, report = pointFile{name: f.name}, &repelv1.ReportValuesRequest{}
	for i, p := range f.points {
		switch twin := twins[i]; {
		case twin == nil:
			missing.points, missing.rows = append(missing.points, p), append(missing.rows, f.rows[i])
		case p.Value != nil && !sameResult(p, twin):
			report.PointIds, report.Values = append(report.PointIds, twin.GetId()), append(report.Values, p.GetValue())
		}
	}
	return missing, report
}
