package server

import (
	"math"
	"path/filepath"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

// report gives each point the value 100 + the sum of its coordinates, except that the first fails.
func (r *running) report(id string, points []*pb.Point) {
	r.t.Helper()
	request := &pb.ReportValuesRequest{SessionId: id}
	for _, p := range points {
		request.PointIds, request.Values = append(request.PointIds, p.GetId()), append(request.Values, 100+p.GetCoordinates()[0]+p.GetCoordinates()[1])
	}
	request.Values[0] = math.NaN()
	must(r.ReportValues(r.t.Context(), request))(r.t)
}

func TestSessionWithAGoal(t *testing.T) {
	both := replicas(t, filepath.Join(t.TempDir(), "db"), 2)
	r := both[0]
	r.create("s", cube(2)+`settings {goal: GOAL_MAXIMIZE}`)
	first := must(r.Draw(t.Context(), text[pb.DrawRequest](`session_id: "s" count: 12 box {lower: [0, 0] upper: [1, 0.9]}`)))(t).GetPoints()
	r.report("s", first)

	batch, chunks, err := r.stream(&pb.DrawRequest{SessionId: "s", Count: 20}, 0)
	if err != nil || chunks != 1 || batch[0].GetEngine() != pb.Engine_ENGINE_SURROGATE {
		t.Fatalf("got %v in %d chunks: %v", batch, chunks, err)
	}
	if fits := r.metric("repel_fit_duration_seconds"); fits != 2 { // of the values, and of the failures
		t.Errorf("%v fits", fits)
	}

	// The other replica knows only the store.
	r = both[1]
	if p := r.points("s")[0]; !p.GetFailed() || p.Value != nil || !p.GetInBox() {
		t.Errorf("got %v", p)
	}
	if reply := must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s"}))(t); reply.GetFit() != nil || r.metric("repel_fit_duration_seconds") != 0 {
		t.Errorf("unasked: %v", reply)
	}
	fit := must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s", WithFit: true}))(t).GetFit()
	if fit.GetValueCount() != 11 || fit.GetFailedCount() != 1 || fit.GetBest().GetValue() < 101.3 || fit.GetLeaveOneOutR2() < 0.99 || len(fit.GetLengthscales()) != 2 {
		t.Errorf("got %v", fit)
	}
	best := must(r.GetSession(t.Context(), text[pb.GetSessionRequest](`session_id: "s" with_best: true box {lower: [0, 0] upper: [0.5, 1]}`)))(t).GetBest()
	if len(best) != 1 || best[0].GetPoint().GetCoordinates()[0] > 0.5 || math.Abs(best[0].GetMean()-best[0].GetPoint().GetValue()) > 2*best[0].GetError() {
		t.Errorf("got %v", best)
	}
	for _, bad := range []string{`box {lower: [0, 0] upper: [1, 1]}`, `with_best: true box {}`, `with_best: true box {lower: [2, 2] upper: [3, 3]}`} {
		if _, err := r.GetSession(t.Context(), text[pb.GetSessionRequest](`session_id: "s" %s`, bad)); status.Code(err) != codes.InvalidArgument {
			t.Errorf("%s: got %v", bad, err)
		}
	}
	p := must(r.Predict(t.Context(), text[pb.PredictRequest](`session_id: "s" locations {coordinates: [0.5, 0.25]}`)))(t)
	if e := p.GetErrors()[0]; math.Abs(p.GetMeans()[0]-100.75) > 2*e || e > 0.01 {
		t.Errorf("got %v", p)
	}
}

func TestGivenKernelIsNotFitted(t *testing.T) {
	r := start(t, Config{})
	r.create("s", cube(2)+`settings {kernel {matrix: [0.01, 0, 0, 0.01]}}`)
	r.report("s", r.draw("s", 5, ""))
	p := must(r.Predict(t.Context(), text[pb.PredictRequest](`session_id: "s" locations {coordinates: [9, 9]}`)))(t)
	if p.GetMeans()[0] != 0 || len(p.GetErrors()) > 0 {
		t.Errorf("got %v", p)
	}
	wantError(t, failure(r.call("GetSession", `session_id: "s" with_fit: true`)), codes.FailedPrecondition, "UNSUPPORTED")
}

func TestLatinBatchComesWholeAndWithNoProgressUnasked(t *testing.T) {
	r := start(t, Config{})
	r.create("s", cube(2)+`settings {goal: GOAL_MINIMIZE}`)
	batch, chunks, err := r.stream(&pb.DrawRequest{SessionId: "s", Count: 100}, 0)
	if err != nil || chunks != 1 || batch[0].GetEngine() != pb.Engine_ENGINE_ANNEALING || r.metric("repel_points_drawn_total") != 100 {
		t.Errorf("got %v in %d chunks: %v", batch, chunks, err)
	}
}
