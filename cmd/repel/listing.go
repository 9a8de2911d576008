package main

import (
	"context"
	"maps"
	"math"
	"slices"

	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type sessionsCommand struct {
	Format string       `enum:"csv,json" default:"csv" help:"csv or json."`
	Config configFlag   `embed:""`
	Server connectFlags `embed:"" group:"Server"`
}

func (c *sessionsCommand) Run(ctx context.Context, con console) error {
	if len(c.Server.Remote.Server) == 0 {
		return campaign.BadFlag("--server", "needed, since the embedded server keeps nothing")
	}
	cl, release, err := c.Server.connect(ctx)
	if err != nil {
		return err
	}
	defer release()
	sessions, err := collect(cl.Sessions(ctx))
	if err != nil {
		return (&job{Campaign: &campaign.Campaign{}}).explain(err)
	}
	labels := labelNames(sessions)
	columns := slices.Concat(textColumns("", "id"), []table.Column{{Name: "point_count"}}, textColumns("", "create_time", "goal", "space"), textColumns(campaign.LabelPrefix, labels...))
	rows, texts := make([][]float64, len(sessions)), make([][]string, len(sessions))
	for i, s := range sessions {
		goal := convert.DescribeOutcomes(s.GetSettings().GetOutcomes(), campaign.Word)
		if g := s.GetSettings().GetGoal(); g != repelv1.Goal_GOAL_UNSPECIFIED {
			goal = convert.Name(g)
		}
		rows[i] = []float64{float64(s.GetPointCount())}
		texts[i] = append([]string{s.GetId(), formatTime(s.GetCreateTime()), goal, campaign.DescribeSpace(s.GetSpace())}, labelTexts(s.GetLabels(), labels)...)
	}
	return con.print(c.Format, columns, rows, texts...)
}

type pointsCommand struct {
	Format string     `enum:"csv,json" default:"csv" help:"csv or json."`
	Config configFlag `embed:""`

	Model      campaign.ModelFlags `embed:""`
	Law        campaign.LawFlags   `embed:""`
	Candidates string              `group:"Space" placeholder:"FILE" help:"The file from which --param NAME takes its values, as for sample."`
	Given      campaign.GivenFlags `embed:"" group:"Points and values"`
	Server     serverFlags         `embed:"" group:"Server"`
}

func (c *pointsCommand) Run(ctx context.Context, con console) error {
	return analyse(ctx, con, campaign.Flags{Model: c.Model, Law: c.Law, Given: c.Given, Candidates: c.Candidates}, c.Server, c.list)
}

func (c *pointsCommand) list(ctx context.Context, j *job) error {
	if c.Given.Given != "" { // without it, --value only names the column
		if err := j.ReadGiven(j.UsesResults()); err != nil {
			return err
		}
	}
	return j.in(ctx, func(*repelv1.Session) error {
		points, err := j.points(ctx)
		if err != nil {
			return err
		}
		own, labels, outcomes := j.RecordColumns(), labelNames(points), j.Outcomes()
		columns := slices.Insert(j.Columns(), 0, table.Column{Name: own.ID})
		for _, o := range outcomes {
			columns = append(columns, table.Column{Name: o.GetName()})
		}
		if outcomes == nil {
			columns, outcomes = append(columns, table.Column{Name: own.Value}), []*repelv1.Outcome{{}}
		}
		columns = append(columns, table.Column{Name: own.Failed, Flag: true})
		if slices.ContainsFunc(points, (*repelv1.Point).GetExpired) {
			columns = append(columns, table.Column{Name: own.Expired, Flag: true})
		}
		width := len(columns)
		columns = slices.Concat(columns, textColumns(campaign.LabelPrefix, labels...), textColumns("", own.Created, own.Reported))
		rows, texts := make([][]float64, len(points)), make([][]string, len(points))
		for i, p := range points {
			rows[i] = recordRow(p, outcomes)[:width]
			texts[i] = append(labelTexts(p.GetLabels(), labels), formatTime(p.GetCreateTime()), formatTime(p.GetReportTime()))
		}
		return j.con.print(c.Format, columns, rows, texts...)
	})
}

// recordRow returns a point's id, coordinates and results, and whether it has failed and has expired.
func recordRow(p *repelv1.Point, outcomes []*repelv1.Outcome) []float64 {
	row := append([]float64{float64(p.GetId())}, p.GetCoordinates()...)
	for _, o := range outcomes {
		v, ok := convert.ResultsOf(p)[o.GetName()]
		if !ok {
			v = math.NaN()
		}
		row = append(row, v)
	}
	number := map[bool]float64{true: 1}
	return append(row, number[p.GetFailed()], number[p.GetExpired()])
}

// labelNames returns all that some sessions or points have, in sorted order.
func labelNames[T interface{ GetLabels() map[string]string }](all []T) []string {
	names := map[string]string{}
	for _, one := range all {
		maps.Copy(names, one.GetLabels())
	}
	return slices.Sorted(maps.Keys(names))
}

func labelTexts(labels map[string]string, names []string) (texts []string) {
	for _, name := range names {
		texts = append(texts, labels[name])
	}
	return texts
}

func textColumns(prefix string, names ...string) (columns []table.Column) {
	for _, name := range names {
		columns = append(columns, table.Column{Name: prefix + name, Text: true})
	}
	return columns
}

func formatTime(t *timestamppb.Timestamp) string {
	if t == nil {
		return ""
	}
	return t.AsTime().Format("2006-01-02T15:04:05.000000Z07:00") // RFC 3339, in a width that sorts
}
