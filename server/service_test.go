package server

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"sync"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/repel-dpp/repel/internal/convert"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/sampler/space"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

const mixedSpace = `space {
	parameters {name: "rate" real {lower: 1e-5 upper: 0.1 log: true}}
	parameters {name: "depth" integer {lower: 1 upper: 10}}
	parameters {name: "width" integer {lower: 8 upper: 64 step: 1}}
	parameters {name: "p" real {lower: 0 upper: 5 step: 1}}
	parameters {name: "'); DROP TABLE repel_records; --" categorical {names: ["relu", "=1+1", "ü"]}}
	constraints {coefficients {key: "depth" value: 4} coefficients {key: "width" value: 1} upper: 80}
}`

func TestSplittingDoesNotChangeThePoints(t *testing.T) {
	r := start(t, Config{})
	for _, id := range []string{"whole", "single", "stream"} {
		r.create(id, cube(3))
	}
	whole := r.draw("whole", 200, "")
	var single []*pb.Point
	for range 200 {
		single = append(single, r.draw("single", 1, "")...)
	}
	streamed, chunks, err := r.stream(&pb.DrawRequest{SessionId: "stream", Count: 200}, 0)
	if err != nil || chunks < 2 {
		t.Fatalf("the stream gave %d chunks and %v", chunks, err)
	}
	wantPoints(t, single, whole)
	wantPoints(t, streamed, whole)
	wantPoints(t, r.points("stream"), whole)

	library := must(sampler.New(space.Cube(3), 1, sampler.Settings{}))(t)
	wantPoints(t, whole, convert.PointMessages(must(library.Draw(t.Context(), 200, nil))(t)))
}

func TestFewPoints(t *testing.T) {
	r := start(t, Config{})
	for dim := 1; dim <= 3; dim++ {
		for n := range int32(3) {
			id := fmt.Sprint(dim, "-", n)
			r.create(id, cube(dim))
			streamed, _, err := r.stream(&pb.DrawRequest{SessionId: id, Count: n, RequestId: "r"}, 0)
			points := append(r.draw(id, n, ""), streamed...)
			if err != nil || len(points) != 2*int(n) || slices.ContainsFunc(points, func(p *pb.Point) bool { return len(p.GetCoordinates()) != dim }) {
				t.Errorf("twice %d points in %d dimensions: got %v and %v", n, dim, points, err)
			}
		}
	}
}

func TestSaturationIsReported(t *testing.T) {
	r := start(t, Config{})
	if r.create("s", cube(1)+`settings {kernel {lengthscales: 1}}`).GetSaturated() {
		t.Error("an empty session is saturated")
	}
	if reply := must(r.Draw(t.Context(), &pb.DrawRequest{SessionId: "s", Count: 50}))(t); !reply.GetSaturated() || !r.get("s").GetSaturated() {
		t.Error("50 points under a lengthscale of 1 do not saturate the session")
	}
}

func TestSessionComesBackAsGiven(t *testing.T) {
	storetest.Each(t, func(t *testing.T, location string) {
		servers := replicas(t, location, 2)
		for i, given := range []string{
			mixedSpace,
			cube(2) + `settings {}`,
			cube(2) + `settings {kernel {} selection: SELECTION_SAMPLE quality {}}`,
			cube(2) + `settings {kernel {matrix: [1, 0.5, 0.5, 1] variance: 2} noise: 0.1 selection: SELECTION_JOINT sweeps: 3 quality {wsabi {}}}`,
			cube(2) + `settings {kernel {family: KERNEL_FAMILY_FOURIER rank: 9 base: KERNEL_FAMILY_PRODUCT_MATERN32} engine: ENGINE_INVERSE_CDF}`,
			cube(2) + `settings {selection: SELECTION_MIN_ERROR best_of: 5 quality {mixture {components {weight: 1 mean: [0, 1] widths: 0.2}}}}`,
		} {
			id := fmt.Sprint("s", i)
			created := servers[0].create(id, given)
			wantSame(t, servers[1].get(id), created)
			if created.GetResolvedKernel().GetFamily() == 0 || created.GetCreateTime() == nil || (created.ApproximationError != nil) != (i == 4) {
				t.Errorf("output fields are wrong in %v", created)
			}
			created.ResolvedKernel, created.Saturated, created.ApproximationError = nil, nil, nil
			wantSame(t, must(servers[1].ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions()[i], created)
			if want := cmp.Or(created.GetSettings().GetSelection(), pb.Selection_SELECTION_SAMPLE); created.GetResolvedSelection() != want {
				t.Errorf("resolved to %v, want %v", created.GetResolvedSelection(), want)
			}
			created.CreateTime, created.ResolvedSelection = nil, 0
			wantSame(t, created, text[pb.Session](`id: %q seed: 1 %s`, id, given))
		}
	})
}

func TestUpdateMask(t *testing.T) {
	const before = `kernel {family: KERNEL_FAMILY_MATERN32 lengthscales: 0.3} noise: 0.5 quality {wsabi {}}`
	r := start(t, Config{})
	for i, c := range []struct{ request, want string }{
		{``, before},
		{`settings {noise: 0.1}`, `kernel {family: KERNEL_FAMILY_MATERN32 lengthscales: 0.3} noise: 0.1 quality {wsabi {}}`},
		{`settings {kernel {lengthscales: 1}}`, `kernel {lengthscales: 1} noise: 0.5 quality {wsabi {}}`},
		{
			`settings {noise: 9 kernel {lengthscales: [1, 2]}} update_mask {paths: "kernel.lengthscales"}`,
			`kernel {family: KERNEL_FAMILY_MATERN32 lengthscales: [1, 2]} noise: 0.5 quality {wsabi {}}`,
		},
		{`update_mask {paths: ["noise", "quality", "kernel.lengthscales"]}`, `kernel {family: KERNEL_FAMILY_MATERN32}`},
		{`settings {best_of: 3} update_mask {paths: "*"}`, `best_of: 3`},
		{
			`settings {quality {mixture {components {weight: 1 mean: [0, 0] widths: 1}}}} update_mask {paths: ["quality.mixture.components", "kernel"]}`,
			`noise: 0.5 quality {mixture {components {weight: 1 mean: [0, 0] widths: 1}}}`,
		},
	} {
		id := fmt.Sprint(i)
		r.create(id, cube(2)+"settings {"+before+"}")
		points := r.draw(id, 3, "")
		updated := must(r.UpdateSession(t.Context(), text[pb.UpdateSessionRequest](`session_id: %q %s`, id, c.request)))(t).GetSession()
		wantSame(t, updated.GetSettings(), text[pb.Settings]("%s", c.want))
		wantSame(t, r.get(id), updated)
		wantPoints(t, r.points(id), points)
	}
}

func TestTheLoop(t *testing.T) {
	r, ctx := start(t, Config{}), t.Context()
	r.create("s", `space {parameters {name: "x" real {upper: 2}}} settings {kernel {lengthscales: 0.3}}`)
	added := must(r.AddPoints(ctx, text[pb.AddPointsRequest](`session_id: "s" points {coordinates: 1 value: 1} points {coordinates: 5}`)))(t)
	if !slices.Equal(added.GetPointIds(), []int64{1, 2}) {
		t.Errorf("added points have the ids %v", added.GetPointIds())
	}
	removal := &pb.RemovePointsRequest{SessionId: "s", PointIds: []int64{2}}
	must(r.RemovePoints(ctx, removal))(t)
	wantError(t, failure(r.RemovePoints(ctx, removal)), codes.NotFound, "POINT_NOT_FOUND")
	wantError(t, failure(r.RemovePoints(ctx, &pb.RemovePointsRequest{SessionId: "s", PointIds: []int64{1, 99}})), codes.NotFound, "POINT_NOT_FOUND")
	wantPoints(t, r.points("s"), []*pb.Point{text[pb.Point](`id: 1 coordinates: 1 value: 1`)})

	boxed := must(r.Draw(ctx, text[pb.DrawRequest](`session_id: "s" count: 1 box {lower: 0.2 upper: 0.3}`)))(t).GetPoints()[0]
	if x := boxed.GetCoordinates()[0]; x < 0.2 || x > 0.3 || boxed.GetId() != 3 || boxed.CandidateIndex != nil {
		t.Errorf("a draw in a box gave %v", boxed)
	}
	chosen := must(r.Draw(ctx, text[pb.DrawRequest](`session_id: "s" count: 1 candidates {locations {coordinates: 1.9} locations {coordinates: 1.5} weights: [1, 0]}`)))(t).GetPoints()[0]
	if chosen.GetCoordinates()[0] != 1.9 || chosen.CandidateIndex == nil || chosen.GetCandidateIndex() != 0 {
		t.Errorf("a draw among candidates gave %v", chosen)
	}

	r.draw("s", 7, "")
	report := &pb.ReportValuesRequest{SessionId: "s"}
	for _, p := range r.points("s") {
		report.PointIds, report.Values = append(report.PointIds, p.GetId()), append(report.Values, math.Pow(p.GetCoordinates()[0], 2))
	}
	must(r.ReportValues(ctx, report))(t)
	if p := must(r.Predict(ctx, text[pb.PredictRequest](`session_id: "s" locations {coordinates: 1.2}`)))(t); math.Abs(p.GetMeans()[0]-1.44) > 0.01 || p.GetVariances()[0] > 1e-3 {
		t.Errorf("x² at 1.2 is predicted as %v", p)
	}
	integral := must(r.Integrate(ctx, &pb.IntegrateRequest{SessionId: "s"}))(t)
	if math.Abs(integral.GetEstimate()-8.0/3) > 0.01 || integral.Variance == nil || len(integral.GetWeights()) != 10 {
		t.Errorf("the integral of x² from 0 to 2 is %v", integral)
	}
	integral.PointIds, integral.Weights = nil, nil
	wantSame(t, must(r.Integrate(ctx, &pb.IntegrateRequest{SessionId: "s", OmitWeights: true}))(t), integral)
	wantError(t, failure(r.Integrate(ctx, &pb.IntegrateRequest{SessionId: "s", Estimator: pb.Estimator_ESTIMATOR_UNBIASED})), codes.FailedPrecondition, "UNSUPPORTED")
}

func TestFiniteSpaceFailsBeforeDrawing(t *testing.T) {
	r := start(t, Config{})
	r.create("four", `space {parameters {name: "a" integer {lower: 6 upper: 7}} parameters {name: "b" integer {lower: 1 upper: 2}}}`)
	wantError(t, failure(r.Draw(t.Context(), &pb.DrawRequest{SessionId: "four", Count: 5})), codes.FailedPrecondition, "SPACE_EXHAUSTED", "remaining", "4")
	r.create("many", `space {parameters {name: "a" integer {lower: 1 upper: 100}}}`)
	wantError(t, r.streamError(&pb.DrawRequest{SessionId: "many", Count: 101}, 0), codes.FailedPrecondition, "SPACE_EXHAUSTED", "remaining", "100")
	if n := len(r.points("four")) + len(r.points("many")); n != 0 {
		t.Errorf("%d points were drawn", n)
	}
}

// Clients share one server, or spread over three that race for the journal.
func TestConcurrentClientsGetOneDesign(t *testing.T) {
	for _, n := range []int{1, 3} {
		t.Run(fmt.Sprint(n, " servers"), func(t *testing.T) {
			storetest.Each(t, func(t *testing.T, location string) {
				servers, each := replicas(t, location, n), 12
				if location == "memory" && n == 1 {
					each = 100
				}
				servers[0].create("alone", cube(4))
				servers[0].create("shared", cube(4))
				got := make([][]*pb.Point, 8)
				var wg sync.WaitGroup
				for c := range got {
					wg.Go(func() {
						for i := range each {
							reply, err := servers[c%n].Draw(t.Context(), &pb.DrawRequest{SessionId: "shared", Count: 1, RequestId: fmt.Sprint(c, "-", i)})
							if err != nil {
								t.Error(err)
							}
							got[c] = append(got[c], reply.GetPoints()...)
						}
					})
				}
				wg.Wait()
				all := slices.SortedFunc(slices.Values(slices.Concat(got...)), func(a, b *pb.Point) int { return cmp.Compare(a.GetId(), b.GetId()) })
				wantPoints(t, all, servers[0].draw("alone", int32(8*each), ""))
			})
		})
	}
}

func TestListSessionsPages(t *testing.T) {
	r := start(t, Config{})
	want := []string{"A", "Z", "a", "a-b", "b"}
	for _, id := range slices.Backward(want) {
		r.create(id, cube(1))
	}
	var got []string
	for request, pages := (&pb.ListSessionsRequest{PageSize: 2}), 1; ; pages++ {
		page := must(r.ListSessions(t.Context(), request))(t)
		for _, s := range page.GetSessions() {
			got = append(got, s.GetId())
		}
		if request.PageToken = page.GetNextPageToken(); request.PageToken == "" {
			if !slices.Equal(got, want) || pages != 3 {
				t.Errorf("%d pages held %q, want 3 with %q", pages, got, want)
			}
			return
		}
	}
}

// The client here refuses any message above 4 MiB.
func TestMoreThanFourMiB(t *testing.T) {
	r, ctx := start(t, Config{}), t.Context()
	// Constants make points wide at no cost to the sampler.
	wide := `space {parameters {name: "x" real {upper: 1}}`
	for i := range 999 {
		wide += fmt.Sprintf(`parameters {name: "c%d" real {lower: 1 upper: 1}}`, i)
	}
	wide += `} settings {noise: 1}`
	r.create("drawn", wide)
	request := &pb.DrawRequest{SessionId: "drawn", Count: 600}
	wantError(t, failure(r.Draw(ctx, request)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "reply_bytes")
	points, _, err := r.stream(request, 0)
	if err != nil || proto.Size(&pb.DrawResponse{Points: points}) <= 4<<20 {
		t.Fatalf("got %d points and %v, want more than 4 MiB", len(points), err)
	}
	wantPoints(t, r.points("drawn"), points)

	r.create("added", wide)
	must(r.AddPoints(ctx, &pb.AddPointsRequest{SessionId: "added", Points: points}))(t)
	if n := len(r.points("added")); n != 600 {
		t.Errorf("%d points were added, want 600", n)
	}

	names := make([]string, 1500)
	for i := range names {
		names[i] = fmt.Sprintf("%01000d", i)
	}
	for _, id := range []string{"x", "y", "z"} {
		session := text[pb.Session](`id: %q space {parameters {name: "c" categorical {}}}`, id)
		session.GetSpace().GetParameters()[0].GetCategorical().Names = names
		must(r.CreateSession(ctx, &pb.CreateSessionRequest{Session: session}))(t)
	}
	if page := must(r.ListSessions(ctx, &pb.ListSessionsRequest{}))(t); page.GetNextPageToken() != "y" {
		t.Errorf("the first page ends after %q, want y", page.GetNextPageToken())
	}
}
