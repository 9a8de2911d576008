package server

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"
	"google.golang.org/grpc/codes"

	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/journal"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

func TestEvictedSessionsCarryOn(t *testing.T) {
	const budget = 8 << 20
	r := start(t, Config{MemoryBudget: budget, Threads: 1})
	r.create("reference", cube(10))
	want := r.draw("reference", 210, "")
	n := 0
	for ; r.metric("repel_session_evictions_total") < 3; n++ {
		r.create(fmt.Sprint(n), cube(10))
		r.draw(fmt.Sprint(n), 200, "first")
		if used := r.metric("repel_memory_used_bytes"); used > budget {
			t.Fatalf("%v bytes are in use", used)
		}
	}
	r.draw(fmt.Sprint(n-1), 1, "")
	if loads := r.metric("repel_session_loads_total"); loads != 0 {
		t.Error("the session used last was evicted")
	}
	wantPoints(t, append(r.draw("0", 200, "first"), r.draw("0", 10, "")...), want)
	if loads := r.metric("repel_session_loads_total"); loads != 1 {
		t.Errorf("%v sessions were loaded, want the one used longest ago", loads)
	}
}

func TestRefusalsForMemory(t *testing.T) {
	const budget = 64 << 20
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
	r.create("s", cube(10))
	wantError(t, r.streamError(&pb.DrawRequest{SessionId: "s", Count: 20_000}, 0), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")

	ctx, call, _ := r.sessions.Begin(t.Context(), defaultTenant, false)
	if err := call.Hold(ctx, budget-1<<16); err != nil { // as calls under way would
		t.Fatal(err)
	}
	wantError(t, failure(r.Draw(t.Context(), &pb.DrawRequest{SessionId: "s", Count: 100})), codes.ResourceExhausted, "OVERLOADED")
	call.Release()
	if p := r.draw("s", 100, "")[0]; p.GetId() != 1 {
		t.Errorf("the refused draws left points behind: got %v", p)
	}
}

func TestOutgrownSessionCanBeFoundAndTrimmed(t *testing.T) {
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: 32 << 20, Threads: 1})
	r.create("s", cube(1))
	points := slices.Repeat([]*pb.Point{{Coordinates: []float64{0.5}}}, 4000)
	ids := must(r.AddPoints(t.Context(), &pb.AddPointsRequest{SessionId: "s", Points: points}))(t).GetPointIds()
	if s := r.get("s"); s.GetPointCount() != 4000 || s.Saturated != nil {
		t.Errorf("got %v, want the size and no status", s)
	}
	must(r.RemovePoints(t.Context(), &pb.RemovePointsRequest{SessionId: "s", PointIds: ids[1:]}))(t)
	if r.draw("s", 1, ""); r.get("s").Saturated == nil {
		t.Error("the trimmed session has no status")
	}
}

func TestABriefDescriptionBuildsNoStatistics(t *testing.T) {
	const n = 1000
	r := start(t, Config{})
	r.create("s", cube(1))
	must(r.AddPoints(t.Context(), &pb.AddPointsRequest{SessionId: "s", Points: slices.Repeat([]*pb.Point{{Coordinates: []float64{0.5}}}, n)}))(t)
	for _, brief := range []bool{true, false} {
		s := must(r.GetSession(t.Context(), &pb.GetSessionRequest{SessionId: "s", Brief: brief}))(t).GetSession()
		built := r.metric("repel_memory_used_bytes") > 4*n*n
		if s.GetPointCount() != n || s.GetSpace() == nil || (s.Saturated == nil) != brief || built == brief {
			t.Errorf("brief %v: got %v; statistics built: %v", brief, s, built)
		}
	}
}

// The budget has room for the statistics of one default lengthscale, but not of both.
func TestTrimmingAcrossAPowerOfTwoNeedsNoMoreMemory(t *testing.T) {
	const budget = 48 << 20
	r := start(t, Config{MemoryBudget: budget, Threads: 1})
	r.create("s", cube(10))
	r.draw("s", 2048, "")
	for id := range int64(3) {
		must(r.RemovePoints(t.Context(), &pb.RemovePointsRequest{SessionId: "s", PointIds: []int64{1 + id}}))(t)
		r.draw("s", 1, "")
		if used := r.metric("repel_memory_used_bytes"); used > budget/2 {
			t.Errorf("%v bytes are in use", used)
		}
	}
}

// The inverse CDF and quadrature take several times the memory of thinning.
func TestCostlierMethodsAreAdmittedToo(t *testing.T) {
	const budget = 50 << 20
	r := start(t, Config{MemoryBudget: budget, Threads: 1})
	r.create("s", cube(1)+`settings {kernel {lengthscales: 1} engine: ENGINE_INVERSE_CDF}`)
	wantError(t, failure(r.Draw(t.Context(), &pb.DrawRequest{SessionId: "s", Count: 1800})), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")

	r.create("reference", cube(1)+`settings {kernel {lengthscales: 1}}`)
	many := slices.Repeat([]*pb.Point{{Coordinates: []float64{0.5}}}, 1800)
	must(r.AddPoints(t.Context(), &pb.AddPointsRequest{SessionId: "reference", Points: many}))(t)
	wantError(t, failure(r.Integrate(t.Context(), &pb.IntegrateRequest{SessionId: "reference"})), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")
	if used := r.metric("repel_memory_used_bytes"); used > budget {
		t.Errorf("%v bytes are in use", used)
	}
}

// A 100 MiB container has a default budget of 50 MiB.
func TestThousandPointsFitASmallContainer(t *testing.T) {
	r := start(t, Config{MemoryBudget: 50 << 20, Threads: 32})
	r.create("s", cube(10))
	if n := len(r.draw("s", 1000, "")); n != 1000 {
		t.Errorf("got %d points", n)
	}
}

// Each draw reserves megabytes of scratch space, so these cannot all compute at once.
func TestManyClientsShareASmallBudget(t *testing.T) {
	r := start(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: 50 << 20})
	for c := range 32 {
		r.create(fmt.Sprint(c), cube(3))
	}
	var wg sync.WaitGroup
	for c := range 32 {
		wg.Go(func() {
			if err := r.streamError(&pb.DrawRequest{SessionId: fmt.Sprint(c), Count: 10}, 0); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if used, held := r.metric("repel_memory_used_bytes"), r.metric("repel_statistics_bytes"); used != held {
		t.Errorf("at rest %v bytes are counted, but sessions hold %v", used, held)
	}
}

// laden is a store that is nearly full from the start.
type laden struct {
	journal.Store
	ballast int64
}

func (l laden) Bytes() int64 { return l.Store.Bytes() + l.ballast }

func TestFullMemoryStoreKeepsItsSessions(t *testing.T) {
	const budget = 256 << 20
	r := startWith(t, Config{MemoryBudget: budget}, func(ctx context.Context, location string, hook journal.CommitHook) (journal.Store, error) {
		store, err := journal.Open(ctx, location, hook)
		return laden{store, budget/4*3 - 1<<20}, err
	})
	points := slices.Repeat([]*pb.Point{{Coordinates: make([]float64, 50)}}, 500)
	add := func(id string) error {
		if err := failure(r.CreateSession(t.Context(), text[pb.CreateSessionRequest](`session {id: %q %s}`, id, cube(50)))); err != nil {
			return err
		}
		return failure(r.AddPoints(t.Context(), &pb.AddPointsRequest{SessionId: id, Points: points}))
	}
	var err error
	for i := 0; err == nil && i < 10; i++ {
		err = add(fmt.Sprint(i))
	}
	wantError(t, err, codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")
	if n := len(r.points("0")); n != len(points) {
		t.Errorf("the first session has %d points", n)
	}
	for i := range 2 {
		must(r.DeleteSession(t.Context(), &pb.DeleteSessionRequest{SessionId: fmt.Sprint(i), RequestId: "r"}))(t)
	}
	if err := add("new"); err != nil {
		t.Errorf("after deletions: %v", err)
	}
}

func TestMetrics(t *testing.T) {
	r := start(t, Config{})
	r.create("private-name", cube(2)+`settings {engine: ENGINE_THINNING}`)
	r.create("other", cube(2)+`settings {engine: ENGINE_INVERSE_CDF}`)
	r.draw("private-name", 5, "private-request")
	r.draw("private-name", 5, "private-request")
	if err := r.streamError(&pb.DrawRequest{SessionId: "other", Count: 2}, 0); err != nil {
		t.Fatal(err)
	}
	eventually(t, "the stream ends", func() bool { return r.metric("repel_errors_total") == 1 })
	wantError(t, failure(r.call("GetSession", `session_id: "private-missing"`)), codes.NotFound, "SESSION_NOT_FOUND")

	recorder := httptest.NewRecorder()
	r.Metrics().ServeHTTP(recorder, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	page := string(must(io.ReadAll(recorder.Body))(t))
	for _, line := range []string{
		`repel_rpc_duration_seconds_count{code="OK",method="Draw"} 2`,
		`repel_rpc_duration_seconds_count{code="NotFound",method="GetSession"} 1`,
		`repel_stream_request_duration_seconds_count 1`,
		`repel_point_duration_seconds_count{engine="thinning"} 5`,
		`repel_points_drawn_total{engine="thinning"} 5`,
		`repel_points_drawn_total{engine="inverse-cdf"} 2`,
		`repel_errors_total{reason="SESSION_NOT_FOUND"} 1`,
		`repel_errors_total{reason="INTERNAL"} 0`,
		`repel_cached_sessions 2`,
		`repel_cached_points 7`,
		`repel_streams 0`,
		`repel_store_up 1`,
	} {
		if !strings.Contains(page, "\n"+line+"\n") {
			t.Errorf("no line reads %s", line)
		}
	}
	if strings.Contains(page, "private") {
		t.Error("a label holds a caller's text")
	}
	if r.metric("repel_proposals_total") < 5 || r.metric("repel_statistics_bytes") == 0 {
		t.Error("proposals or bytes are not counted")
	}
	if problems := must(promlint.New(strings.NewReader(page)).Lint())(t); len(problems) > 0 {
		t.Error(problems)
	}
}
