// The race detector would only slow the callers down: the server is another process.

//go:build !race

package robustness

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A mixer is a caller that makes random calls on the sessions of its tenant, which it shares with others. It never retries.
type mixer struct {
	*client.Client
	rng      *rand.Rand
	session  string
	dim      int
	outcomes int
}

// mixedSpaces are those of a tenant's sessions.
var mixedSpaces = []*repelv1.Space{cube(2), cube(5), cube(10), cube(10), cube(40), cube(300), sparseMixture(), rankedShares(), branches()}

// mixedOutcomes says how many named outcomes each of those sessions has.
var mixedOutcomes = []int{0, 3, 0, 32, 0, 0, 0, 0, 8}

// calls has every RPC, some more than once.
var calls = []struct {
	name string
	make func(*mixer, context.Context) error
}{
	{"CreateSession", (*mixer).create}, {"CreateSession", (*mixer).create}, {"CreateSession", (*mixer).create},
	{"Draw", (*mixer).draw}, {"Draw", (*mixer).draw}, {"Draw", (*mixer).draw},
	{"StreamDraws", (*mixer).stream}, {"StreamDraws", (*mixer).stream}, {"a stalled stream", (*mixer).stall},
	{"AddPoints", (*mixer).add}, {"ReportValues", (*mixer).report}, {"RemovePoints", (*mixer).remove},
	{"Predict", (*mixer).predict}, {"Predict", (*mixer).predict},
	{"UpdateSession", func(c *mixer, ctx context.Context) error {
		return errOf(c.UpdateSession(ctx, &repelv1.UpdateSessionRequest{SessionId: c.session, Settings: c.settings()}))
	}},
	{"GetSession", func(c *mixer, ctx context.Context) error {
		return errOf(c.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: c.session, WithFit: c.rng.IntN(2) == 0, WithBest: c.outcomes > 0}))
	}},
	{"Integrate", func(c *mixer, ctx context.Context) error {
		return errOf(c.Integrate(ctx, &repelv1.IntegrateRequest{SessionId: c.session}))
	}},
	{"ListPoints", func(c *mixer, ctx context.Context) error {
		return errOf(c.ListPoints(ctx, &repelv1.ListPointsRequest{SessionId: c.session, PageSize: 100_000}))
	}},
	{"RenderPage", func(c *mixer, ctx context.Context) error {
		return errOf(c.Page(ctx, &repelv1.RenderPageRequest{SessionId: c.session}))
	}},
	{"ListSessions", func(c *mixer, ctx context.Context) error {
		return errOf(c.ListSessions(ctx, &repelv1.ListSessionsRequest{}))
	}},
	{"DeleteSession", func(c *mixer, ctx context.Context) error {
		return errOf(c.DeleteSession(ctx, &repelv1.DeleteSessionRequest{SessionId: c.session}))
	}},
}

func errOf[T any](_ T, err error) error { return err }

const withOutcomes = " with outcomes"

// call makes one, with a deadline that often cuts it short, and returns its name.
func (c *mixer) call(ctx context.Context) (string, error) {
	i, call := c.rng.IntN(len(mixedSpaces)), calls[c.rng.IntN(len(calls))]
	c.session, c.dim, c.outcomes = fmt.Sprint(i), len(mixedSpaces[i].GetParameters()), mixedOutcomes[i]
	ctx, cancel := context.WithTimeout(ctx, time.Duration(c.upTo(200))*100*time.Millisecond)
	defer cancel()
	if c.outcomes > 0 {
		return call.name + withOutcomes, call.make(c, ctx)
	}
	return call.name, call.make(c, ctx)
}

// upTo returns a number from 1 to most, evenly in its logarithm.
func (c *mixer) upTo(most int) int { return int(math.Pow(float64(most+1), c.rng.Float64())) }

func (c *mixer) settings() *repelv1.Settings {
	s := &repelv1.Settings{Kernel: &repelv1.Kernel{}}
	if c.rng.IntN(2) == 0 {
		s.Selection = repelv1.Selection(c.rng.IntN(len(repelv1.Selection_name)))
	}
	for k := range c.outcomes {
		o := &repelv1.Outcome{Name: fmt.Sprint("y", k)}
		switch wish := c.rng.IntN(4); {
		case wish == 0:
			o.Upper = new(1.5 * c.rng.Float64())
		case wish == 1 && k < 8:
			o.Target = new(0.5)
		case k < 8:
			o.Goal = repelv1.Goal_GOAL_MINIMIZE
		}
		s.Outcomes = append(s.Outcomes, o)
	}
	if c.outcomes > 0 {
		return s
	}
	switch c.rng.IntN(8) {
	case 0, 1, 2:
		s.Goal = repelv1.Goal(c.rng.IntN(len(repelv1.Goal_name)))
	case 3:
		s.Kernel.Lengthscales = []float64{0.2 + c.rng.Float64()}
	case 4:
		s.Kernel = &repelv1.Kernel{Family: repelv1.KernelFamily_KERNEL_FAMILY_FOURIER, Rank: int32(c.upTo(500))}
	case 5:
		prior := &repelv1.Mixture{}
		for _, mean := range c.places(c.upTo(300)) {
			prior.Components = append(prior.Components, &repelv1.Gaussian{Weight: 1, Mean: mean.GetCoordinates(), Widths: []float64{0.3}})
		}
		s.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Mixture{Mixture: prior}}
	case 6:
		s.Quality = &repelv1.Quality{Kind: &repelv1.Quality_Wsabi{Wsabi: &repelv1.Wsabi{}}}
	}
	return s
}

// places returns random ones in the unit cube, whose first coordinate is 0 or 1 so that it suits a category.
func (c *mixer) places(n int) []*repelv1.Location {
	places, numbers := make([]*repelv1.Location, n), make([]float64, n+c.dim)
	for i := range numbers {
		numbers[i] = c.rng.Float64()
	}
	for i := range places {
		x := slices.Clone(numbers[i:][:c.dim])
		x[0] = math.Round(x[0])
		places[i] = &repelv1.Location{Coordinates: x}
	}
	return places
}

// manyPlaces returns up to 8 MB of them, and half the time over 2 MB.
func (c *mixer) manyPlaces() []*repelv1.Location {
	most := min(1_000_000/c.dim, 100_000)
	if c.rng.IntN(2) == 0 {
		return c.places(most / c.upTo(3))
	}
	return c.places(c.upTo(most))
}

func (c *mixer) create(ctx context.Context) error {
	sp := mixedSpaces[c.session[0]-'0']
	return errOf(c.CreateSession(ctx, &repelv1.CreateSessionRequest{Session: &repelv1.Session{Id: c.session, Space: sp, Settings: c.settings()}}))
}

func (c *mixer) drawRequest() *repelv1.DrawRequest {
	r := &repelv1.DrawRequest{SessionId: c.session, Count: int32(c.upTo(6000)), RequestId: fmt.Sprint(c.rng.Uint64())}
	switch c.rng.IntN(6) {
	case 0:
		r.Within = &repelv1.DrawRequest_Box{Box: &repelv1.Box{Lower: make([]float64, c.dim), Upper: slices.Repeat([]float64{0.7}, c.dim)}}
	case 1:
		r.Within = &repelv1.DrawRequest_Candidates{Candidates: &repelv1.Candidates{Locations: c.manyPlaces()}}
	}
	return r
}

func (c *mixer) draw(ctx context.Context) error { return errOf(c.Draw(ctx, c.drawRequest())) }

func (c *mixer) stream(ctx context.Context) error {
	stream, err := c.StreamDraws(ctx)
	if err != nil {
		return err
	}
	_ = stream.Send(&repelv1.StreamDrawsRequest{Draw: c.drawRequest(), WithProgress: true}) // Recv tells of a failure
	_ = stream.CloseSend()
	for err == nil {
		_, err = stream.Recv()
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

// stall asks again and again for the same points, and reads none of them for 15 seconds. It does not wait for that.
func (c *mixer) stall(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 15*time.Second)
	stream, err := c.StreamDraws(ctx)
	if err != nil {
		cancel()
		return err
	}
	request := &repelv1.StreamDrawsRequest{Draw: c.drawRequest()}
	request.Draw.Count = 300
	go func() {
		defer cancel()
		for range 30 {
			if stream.Send(request) != nil {
				break
			}
		}
		<-ctx.Done()
	}()
	return nil
}

func (c *mixer) add(ctx context.Context) error {
	r := &repelv1.AddPointsRequest{SessionId: c.session}
	for _, place := range c.places(c.upTo(4000)) {
		x := place.GetCoordinates()
		p := &repelv1.Point{Coordinates: x, Results: c.results(func(k int) float64 { return x[0] + math.Sin(float64(k+1)*x[1]) })}
		if r.Points = append(r.Points, p); c.outcomes == 0 {
			p.Value = new(x[0] + x[1]*x[1])
		}
	}
	return errOf(c.AddPoints(ctx, r))
}

// results leaves a few outcomes out.
func (c *mixer) results(f func(k int) float64) map[string]float64 {
	results := map[string]float64{}
	for k := range c.outcomes {
		if c.rng.IntN(4*c.outcomes) > 0 {
			results[fmt.Sprint("y", k)] = f(k)
		}
	}
	return results
}

func (c *mixer) someIDs(ctx context.Context, most int) (ids []int64, err error) {
	page, err := c.ListPoints(ctx, &repelv1.ListPointsRequest{SessionId: c.session, PageSize: int32(c.upTo(most))})
	for _, p := range page.GetPoints() {
		ids = append(ids, p.GetId())
	}
	return ids, err
}

func (c *mixer) report(ctx context.Context) error {
	ids, err := c.someIDs(ctx, 2000)
	if err != nil {
		return err
	}
	r := &repelv1.ReportValuesRequest{SessionId: c.session, PointIds: ids}
	for range ids {
		value := math.Sqrt(c.rng.Float64() - 0.05) // a few fail
		if c.outcomes == 0 {
			r.Values = append(r.Values, value)
		} else {
			r.Results = append(r.Results, &repelv1.Results{Values: c.results(func(int) float64 { return value * c.rng.Float64() })})
		}
	}
	return errOf(c.ReportValues(ctx, r))
}

func (c *mixer) remove(ctx context.Context) error {
	ids, err := c.someIDs(ctx, 300)
	if err != nil {
		return err
	}
	return errOf(c.RemovePoints(ctx, &repelv1.RemovePointsRequest{SessionId: c.session, PointIds: ids}))
}

func (c *mixer) predict(ctx context.Context) error {
	return errOf(c.Predict(ctx, &repelv1.PredictRequest{SessionId: c.session, Locations: c.manyPlaces()}))
}
