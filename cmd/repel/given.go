package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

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
	pairs := pair(j.Parameters(), j.Given.Points, candidates)
	for i, twin := range pairs.twins {
		if twin != nil {
			j.Given.Points[i].Coordinates = twin.GetCoordinates()
		}
	}
	if pairs.rounded > 0 {
		j.con.notef("--given %s: %s", j.Given.Name, english.Plural(pairs.rounded, "point is taken for a candidate, rounded", "points are taken for candidates, rounded"))
	}
}

// give makes the session hold the given points, with their results and labels. Points that it holds
// already, because it drew them or was given them before, are not added again.
func (j *job) give(ctx context.Context) error {
	if len(j.Given.Points) == 0 {
		return nil
	}
	id := j.opened.GetId()
	if j.Want.GetId() == "" { // a temporary session starts empty
		_, err := j.client.AddPoints(ctx, &repelv1.AddPointsRequest{SessionId: id, Points: j.Given.Points})
		return err
	}
	var pairs pairing
	for round, added := 0, int64(0); ; round++ {
		held, err := j.points(ctx)
		if err != nil {
			return err
		}
		// The rows are not paired again, or their ids could name the points that have just been added.
		if slices.ContainsFunc(held, func(p *repelv1.Point) bool { return p.GetId() == added }) {
			break
		}
		pairs = pair(j.Parameters(), j.Given.Points, held)
		missing, err := j.missing(pairs.twins)
		if err != nil {
			return err
		}
		if len(missing.Points) == 0 {
			break
		}
		// Workers that start together find the same points missing, so they derive the same
		// request id, and the server adds once. If that id was spent on points that have
		// been removed since, the next round sees it and tries another.
		add := &repelv1.AddPointsRequest{SessionId: id, Points: missing.Points}
		wire, err := proto.MarshalOptions{Deterministic: true}.Marshal(add)
		if err != nil {
			return err
		}
		add.RequestId, add.SpaceVersion = fmt.Sprintf("given-%x-%d", sha256.Sum256(wire), round), j.version()
		reply, err := j.client.AddPoints(ctx, add)
		if err != nil {
			j.Given = missing // the indices in the error refer to these
			return err
		}
		added = reply.GetPointIds()[0]
	}
	j.notePairs(pairs)
	return j.report(ctx, news(id, j.Given.Points, pairs.twins)...)
}

// missing returns the file's points that have no twin in the session.
func (j *job) missing(twins []*repelv1.Point) (campaign.PointFile, error) {
	missing := campaign.PointFile{Name: j.Given.Name}
	for i, p := range j.Given.Points {
		switch {
		case twins[i] != nil:
		case len(p.GetCoordinates()) == 0:
			return missing, campaign.BadFlag("--given "+missing.Name, "row %d: has no parameters, and its id or label (%.80s) names no one point of the session, or is another row's too", j.Given.Rows[i], keysOf(p))
		default:
			p = proto.CloneOf(p)
			p.Labels = overlaid(j.addedLabels, p.Labels)
			missing.Points, missing.Rows = append(missing.Points, p), append(missing.Rows, j.Given.Rows[i])
		}
	}
	return missing, nil
}

func keysOf(row *repelv1.Point) string {
	return strings.TrimSpace(idOf(row) + " " + strings.Join(slices.Sorted(maps.Values(row.GetLabels())), " "))
}

// report sends those of some requests that name a point.
func (j *job) report(ctx context.Context, requests ...*repelv1.ReportValuesRequest) error {
	for _, request := range requests {
		if len(request.PointIds) > 0 {
			if _, err := j.client.ReportValues(ctx, request); err != nil {
				return err
			}
		}
	}
	return nil
}

// notePairs tells of guesses and of results that are replaced.
func (j *job) notePairs(pairs pairing) {
	var fresh, replaced []int
	for i, twin := range pairs.twins {
		switch {
		case twin == nil:
			fresh = append(fresh, i)
		case compare(j.Given.Points[i], twin).different > 0:
			replaced = append(replaced, i)
		}
	}
	inRows := func(rows []int) string {
		return english.PluralWord(len(rows), "row", "") + " " + listSome(len(rows), func(i int) string { return fmt.Sprint(j.Given.Rows[rows[i]]) })
	}
	if moved := where(pairs.doubted, func(i int) bool { return slices.Contains(fresh, i) }); moved != nil {
		j.con.notef("warning: --given %s: added as new, though an id or a label names a point of the session that lies elsewhere: %s", j.Given.Name, inRows(moved))
	}
	if pairs.dialled != nil {
		j.con.notef("warning: --given %s: the session keeps its own settings for %s, which differ from them by more than rounding. To record a run as it was made, leave out its id and labels", j.Given.Name, inRows(slices.Sorted(slices.Values(pairs.dialled))))
	}
	if pairs.rounded > 0 {
		text := english.Plural(pairs.rounded, "point is", "points are") + " taken for the session's own, rounded"
		if len(fresh) > 0 {
			text += "; added as new: " + inRows(fresh)
		}
		j.con.notef("--given %s: %s", j.Given.Name, text)
	}
	if len(replaced) > 0 {
		j.con.notef("--given %s: the session's earlier result is replaced for %s", j.Given.Name, inRows(replaced))
	}
}

// news returns the reports of what some rows add to their twins. Labels come first, since they may be refused,
// and failures last, since a result would take them back.
func news(session string, rows, twins []*repelv1.Point) []*repelv1.ReportValuesRequest {
	labels, named, values := &repelv1.ReportValuesRequest{SessionId: session}, &repelv1.ReportValuesRequest{SessionId: session}, &repelv1.ReportValuesRequest{SessionId: session}
	for i, p := range rows {
		twin := twins[i]
		if twin == nil {
			continue
		}
		if !maps.Equal(overlaid(twin.GetLabels(), p.GetLabels()), twin.GetLabels()) {
			labels.PointIds, labels.Labels = append(labels.PointIds, twin.GetId()), append(labels.Labels, &repelv1.Labels{Texts: p.GetLabels()})
		}
		if c := compare(p, twin); c.different+c.fresh == 0 {
			continue
		}
		if p.Results != nil {
			named.PointIds, named.Results = append(named.PointIds, twin.GetId()), append(named.Results, &repelv1.Results{Values: p.GetResults()})
		}
		if p.Value != nil || p.GetFailed() {
			values.PointIds, values.Values = append(values.PointIds, twin.GetId()), append(values.Values, *cmp.Or(p.Value, new(math.NaN())))
		}
	}
	return []*repelv1.ReportValuesRequest{labels, named, values}
}
