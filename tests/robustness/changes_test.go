package robustness

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// changing runs a campaign whose space changes after every second plate, and whose workers lose every third point.
// A microsecond has passed by any next call, so those expire at the same places whatever the kills do.
func changing(ctx context.Context, c *client.Client, number int, answered func()) error {
	id := fmt.Sprint("changing-", number)
	session := &repelv1.Session{Id: id, Space: cube(2), Seed: new(uint64(number)), Settings: &repelv1.Settings{Goal: repelv1.Goal_GOAL_MINIMIZE, FailAfter: 1e-6}}
	if _, err := c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: session}); err != nil {
		return err
	}
	solvents := []string{"water"}
	for plate := range 8 {
		draw := &repelv1.DrawRequest{SessionId: id, Count: 3, SpaceVersion: new(session.GetSpaceVersion()), Labels: map[string]string{"plate": fmt.Sprint(plate)}}
		draw.Same = []string{session.GetSpace().GetParameters()[0].GetName()}
		points, err := collect(c.Draws(ctx, draw))
		if err == nil {
			err = evaluate(ctx, c, session, points[1:])
		}
		if err == nil && plate%2 == 1 {
			solvents = slices.Insert(solvents, 0, fmt.Sprint("solvent ", plate))
			sp := cube(2)
			sp.Parameters[0].GetReal().Upper += float64(plate)
			sp.Parameters = append(sp.Parameters, &repelv1.Parameter{Name: "solvent", Domain: &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: solvents}}})
			var reply *repelv1.UpdateSessionResponse
			reply, err = c.UpdateSession(ctx, &repelv1.UpdateSessionRequest{SessionId: id, Space: sp, SpaceVersion: draw.SpaceVersion, Earlier: map[string]float64{"solvent": 1}})
			session = reply.GetSession()
		}
		if err != nil {
			return fmt.Errorf("%s, plate %d: %w", id, plate, err)
		}
		answered()
	}
	return nil
}

// checkChanging checks that each of the first n such campaigns is the same on a server that was left alone.
func checkChanging(t *testing.T, killed, undisturbed *client.Client, n int) {
	for number := range n {
		if err := changing(t.Context(), undisturbed, number, func() {}); err != nil {
			t.Fatal(err)
		}
		var lists [2][]*repelv1.Point
		for i, c := range []*client.Client{killed, undisturbed} {
			var err error
			if lists[i], err = collect(c.PointsOf(t.Context(), &repelv1.Session{Id: fmt.Sprint("changing-", number), SpaceVersion: 4})); err != nil {
				t.Fatal(err)
			}
			for k, p := range lists[i] {
				if p.GetExpired() != (k%3 == 0) || p.CreateTime == nil {
					t.Fatalf("campaign %d holds {%v}", number, p)
				}
				p.CreateTime, p.ReportTime = nil, nil
			}
		}
		if len(lists[0]) != 24 || !slices.EqualFunc(lists[0], lists[1], func(p, q *repelv1.Point) bool { return proto.Equal(p, q) }) {
			t.Errorf("campaign %d holds %v, and an undisturbed one %v", number, lists[0], lists[1])
		}
	}
}
