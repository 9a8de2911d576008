package robustness

import (
	"math"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

// campaign minimizes in batches, with failed trials and pending ones, and returns the places of its points.
// If kill is set, the server is killed during every draw, each time a little later.
func campaign(t *testing.T, kill bool) (places []float64) {
	server := harness.Serve(t, "--store", filepath.Join(t.TempDir(), "db"))
	c, ctx := harness.Dial(t, server), t.Context()
	session := &repelv1.Session{Id: "s", Space: cube(4), Seed: new(uint64(1)), Settings: &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE}}
	if _, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session}); err != nil {
		t.Fatal(err)
	}
	for round := range 14 { // into the results that a kept shape serves
		report := &repelv1.ReportValuesRequest{SessionId: "s"}
		var g errgroup.Group
		g.Go(func() error {
			for p, err := range c.Draws(ctx, &repelv1.DrawRequest{SessionId: "s", Count: 12}) {
				if err != nil {
					return err
				}
				x := p.GetCoordinates()
				places = append(places, x...)
				if p.GetId()%7 != 0 {
					report.PointIds = append(report.PointIds, p.GetId())
					report.Values = append(report.Values, math.Sin(9*x[0])+x[1]*x[2]+math.Sqrt(x[3]-0.1))
				}
			}
			return nil
		})
		if kill {
			time.Sleep(time.Duration(round) * 3 * time.Millisecond)
			server.Kill()
			server.Start()
		}
		if err := g.Wait(); err != nil {
			t.Fatal(err)
		}
		if _, err := c.ReportValues(ctx, report); err != nil {
			t.Fatal(err)
		}
	}
	return places
}

func TestKilledCampaignGetsTheSamePoints(t *testing.T) {
	if got, want := campaign(t, true), campaign(t, false); len(want) != 14*12*4 || !slices.Equal(got, want) {
		t.Errorf("got\n%v\nwant\n%v", got, want)
	}
}
