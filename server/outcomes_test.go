package server

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
)

const tradeOff = `outcomes {name: "yield" goal: GOAL_MAXIMIZE} outcomes {name: "cost" goal: GOAL_MINIMIZE} outcomes {name: "purity" lower: 98}`

func (r *running) reportResults(id string, points []*pb.Point, names ...string) {
	r.t.Helper()
	request := &pb.ReportValuesRequest{SessionId: id}
	for _, p := range points {
		x, results := p.GetCoordinates(), &pb.Results{Values: map[string]float64{}}
		for _, name := range names {
			results.Values[name] = map[string]float64{"yield": 100 + x[0] + x[1], "cost": 2*x[0]*x[0] + x[1], "purity": 100 - 4*x[1]}[name]
		}
		request.PointIds, request.Results = append(request.PointIds, p.GetId()), append(request.Results, results)
	}
	must(r.ReportValues(r.t.Context(), request))(r.t)
}

func TestASessionGainsOutcomesAndAnotherReplicaGoesOn(t *testing.T) {
	both, alone := replicas(t, filepath.Join(t.TempDir(), "db"), 2), start(t, Config{Store: "memory"})
	for _, r := range []*running{both[0], alone} {
		r.create("s", cube(2)+`settings {goal: GOAL_MAXIMIZE}`)
		first := r.draw("s", 12, "")
		r.report("s", first)
		update := `session_id: "s" settings {%s value_name: %q} update_mask {paths: ["goal", "outcomes", "value_name"]}`
		wantError(t, failure(r.UpdateSession(t.Context(), text[pb.UpdateSessionRequest](update, tradeOff, ""))), codes.InvalidArgument, "INVALID_FIELD", "field", "settings.value_name")
		must(r.UpdateSession(t.Context(), text[pb.UpdateSessionRequest](update, tradeOff, "yield")))(t)
		r.reportResults("s", first[1:], "cost")
		r.reportResults("s", first[1:9], "purity")
		r.reportResults("s", r.draw("s", 8, ""), "yield", "cost", "purity")
	}
	r := both[1] // which knows only the store
	wantPoints(t, r.points("s"), alone.points("s"))
	wantPoints(t, r.draw("s", 4, ""), alone.draw("s", 4, ""))

	reply := must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s", WithFit: true, WithBest: true}))(t)
	if fit, each := reply.GetFit(), reply.GetOutcomeFits(); fit.GetValueCount() != 19 || fit.GetFailedCount() != 1 || len(each) != 3 ||
		each[2].GetOutcome() != "purity" || each[2].GetValueCount() != 16 || each[2].GetWithinLimitsCount() != fit.GetWithinLimitsCount() || len(reply.GetBest()) < 6 {
		t.Errorf("got %v", reply)
	}
	for _, run := range reply.GetBest() {
		if results := run.GetPoint().GetResults(); results["purity"] < 98 || math.Abs(run.GetMeans()["cost"]-results["cost"]) > 0.01 {
			t.Errorf("got %v", run)
		}
	}
	predicted := must(r.Predict(t.Context(), text[pb.PredictRequest](`session_id: "s" locations {coordinates: [0.5, 0.2]} locations {coordinates: [0.5, 0.8]}`)))(t)
	if chances := predicted.GetChances(); chances[0] < 0.99 || chances[1] > 0.01 || math.Abs(predicted.GetOutcomes()[1].GetMeans()[0]-0.7) > 0.02 || !math.IsNaN(predicted.GetMeans()[0]) {
		t.Errorf("got %v", predicted)
	}
	for field, bad := range map[string]string{
		"values":     `values: [1]`,
		"results":    `values: [1] results {values {key: "cost" value: 1}}`,
		"results[0]": `results {values {key: "price" value: 1}}`,
	} {
		wantError(t, failure(r.ReportValues(t.Context(), text[pb.ReportValuesRequest](`session_id: "s" point_ids: [2] %s`, bad))), codes.InvalidArgument, "INVALID_FIELD", "field", field)
	}
	wantPoints(t, r.points("s"), alone.points("s"))
}

func TestOutcomesOverHTTP(t *testing.T) {
	w := startWeb(t, Config{Store: "memory"})
	for _, line := range []string{
		`POST /v1/sessions {"id": "s", "space": {"parameters": [{"name": "x", "real": {"upper": 1}}]},
			"settings": {"outcomes": [{"name": "yield", "goal": "GOAL_MAXIMIZE"}, {"name": "pH value", "target": 7, "upper": 9}]}}`,
		`POST /v1/sessions/s:addPoints {"points": [{"coordinates": [0], "results": {"yield": 1, "pH value": 7}}, {"coordinates": [1]}, {"coordinates": [0.5]}]}`,
		`POST /v1/sessions/s:reportValues {"pointIds": [2, 3], "results": [{"values": {"yield": 5, "pH value": 8}}, {"values": {"yield": "NaN"}}]}`,
	} {
		must(w.send(line))(t)
	}
	var reply pb.GetSessionResponse
	if err := protojson.Unmarshal(must(w.send(`GET /v1/sessions/s?withBest=true&withFit=true`))(t), &reply); err != nil ||
		len(reply.GetBest()) != 2 || reply.GetBest()[0].GetPoint().GetResults()["pH value"] != 8 || reply.GetFit().GetFailedCount() != 1 {
		t.Errorf("got %v (%v)", &reply, err)
	}
}

// Every run is on the front, and the names are as long as they may be.
func TestRepliesWithManyOutcomesFit(t *testing.T) {
	r, names := start(t, Config{Store: "memory"}), make([]string, 32)
	settings := ""
	for k := range names {
		names[k] = fmt.Sprintf("%0128d", k)
		settings += fmt.Sprintf("outcomes {name: %q goal: %d}", names[k], map[int]pb.Goal{0: pb.Goal_GOAL_MINIMIZE, 1: pb.Goal_GOAL_MAXIMIZE}[k])
	}
	r.create("s", cube(1)+"settings {"+settings+"}")
	const n = 1000
	add := &pb.AddPointsRequest{SessionId: "s"}
	for i := range n {
		p := &pb.Point{Coordinates: []float64{float64(i) / n}, Results: map[string]float64{}}
		for k, name := range names {
			if k < 2 || i%(n/2) == 0 {
				p.Results[name] = float64(i)
			}
		}
		add.Points = append(add.Points, p)
	}
	must(r.AddPoints(t.Context(), add))(t)
	reply := must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s", Brief: true, WithBest: true}))(t)
	best := reply.GetBest()
	if len(best)+int(reply.GetBestOmitted()) != n || best[len(best)-1].GetPoint().GetId() != n || proto.Size(reply) < 2<<20 || len(r.points("s")) != n {
		t.Errorf("%d runs, and %d omitted", len(best), reply.GetBestOmitted())
	}
	_, err := r.Predict(t.Context(), &pb.PredictRequest{SessionId: "s", Locations: slices.Repeat([]*pb.Location{{Coordinates: []float64{0}}}, 9000)})
	if err == nil || !strings.Contains(err.Error(), "predict in several calls") {
		t.Errorf("got %v", err)
	}
}
