package server

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/repel-dpp/repel/internal/page"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
	"github.com/repel-dpp/repel/server/internal/session"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

func (r *running) page(ctx context.Context, request *pb.RenderPageRequest) (html string, parts int, err error) {
	stream, err := pb.NewPageServiceClient(r.conn).RenderPage(ctx, request)
	for err == nil {
		var part *pb.RenderPageResponse
		if part, err = stream.Recv(); err == nil {
			html, parts = html+string(part.GetHtml()), parts+1
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return html, parts, err
}

// measure draws n points of a session, and reports their first coordinates.
func (r *running) measure(id string, n int32) {
	report := &pb.ReportValuesRequest{SessionId: id}
	for _, p := range r.draw(id, n, "") {
		report.PointIds, report.Values = append(report.PointIds, p.GetId()), append(report.Values, p.GetCoordinates()[0])
	}
	must(r.ReportValues(r.t.Context(), report))(r.t)
}

type answer struct {
	StatusCode int
	Header     http.Header
}

func (w *web) fetch(path string, headers ...string) (answer, string) {
	reply, err := w.client.Do(w.request("GET "+path, headers...))
	if err != nil {
		w.t.Fatal(err)
	}
	defer reply.Body.Close()
	return answer{reply.StatusCode, reply.Header}, string(must(io.ReadAll(reply.Body))(w.t))
}

func (w *web) status(path string, headers ...string) int {
	reply, _ := w.fetch(path, headers...)
	return reply.StatusCode
}

func TestAPageComesInPartsAndIsTheSameOverHTTP(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2)+"settings {goal: GOAL_MAXIMIZE}")
	w.measure("s", 30)
	html, parts, err := w.page(t.Context(), &pb.RenderPageRequest{SessionId: "s"})
	_, same := w.fetch("/pages/s")
	afterTheTime := func(html string) string { return strings.SplitN(html, "<h1>", 2)[1] }
	if err != nil || parts < 2 || !strings.Contains(html, "What matters most is x0") || afterTheTime(html) != afterTheTime(same) {
		t.Errorf("got %d parts, %v and %.300s", parts, err, html)
	}
	_, _, err = w.page(t.Context(), &pb.RenderPageRequest{SessionId: "none"})
	wantError(t, err, codes.NotFound, "SESSION_NOT_FOUND")
	_, _, err = w.page(t.Context(), &pb.RenderPageRequest{SessionId: "s", Title: strings.Repeat("x", 1025)})
	wantError(t, err, codes.InvalidArgument, "INVALID_FIELD", "field", "title")
	eventually(t, "nothing is left open", func() bool { return w.metric("repel_streams") == 0 })
}

func TestAPageIsForItsTenantAlone(t *testing.T) {
	w := startWeb(t, Config{TenantsFile: writeFile(t, []byte("owner secret-of-the-owner\nother secret-of-the-other\n"))})
	const owner, other = "Bearer secret-of-the-owner", "Bearer secret-of-the-other"
	must(w.send(overHTTP["CreateSession"], "Authorization", owner))(t)
	reply, _ := w.fetch("/pages/s", "Authorization", owner)
	for authorization, want := range map[string]int{"": 401, "Bearer wrong": 401, other: 404, owner: 304} {
		if got := w.status("/pages/s", "Authorization", authorization, "If-None-Match", reply.Header.Get("ETag")); got != want {
			t.Errorf("%q: got %d, want %d", authorization, got, want)
		}
		_, list := w.fetch("/pages", "Authorization", authorization)
		_, _, err := w.page(metadata.AppendToOutgoingContext(t.Context(), "authorization", authorization), &pb.RenderPageRequest{SessionId: "s"})
		if sees := authorization == owner; strings.Contains(list, "?session=s") != sees || (err == nil) != sees {
			t.Errorf("%q: got %v, and the list %.100q", authorization, err, list)
		}
	}
}

func TestOnlyTheServersOwnPageReadsAnOpenServer(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2))
	for _, path := range []string{"/pages", "/pages/s"} {
		for _, headers := range [][]string{
			{"Origin", "https://site.example"}, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Host", "site.example:8080", "Sec-Fetch-Site", "same-origin"},
		} {
			if got := w.status(path, headers...); got != http.StatusForbidden {
				t.Errorf("%s with %q: got %d", path, headers, got)
			}
		}
		reply, _ := w.fetch(path, "Sec-Fetch-Site", "same-origin")
		if reply.StatusCode != http.StatusOK || !strings.Contains(reply.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'") {
			t.Errorf("%s: got %+v", path, reply)
		}
	}
	for _, line := range overHTTP { // and even that cannot use the API
		wantError(t, failure(w.send(line, "Sec-Fetch-Site", "same-origin")), codes.PermissionDenied, "CROSS_ORIGIN")
	}
}

func TestWatchingLoadsNothingAndStoresNothing(t *testing.T) {
	location := storetest.New(t, "sqlite")
	w, watched := start(t, Config{Store: location}), session.Name{Tenant: defaultTenant, ID: "s"}
	w.create("s", cube(2)+"settings {fail_after: 1}")
	w.draw("s", 3, "")
	head := must(w.store.Head(t.Context(), watched))(t)
	_, version, err := w.sessions.Page(t.Context(), watched, page.Options{}, false)
	if err != nil {
		t.Fatal(err)
	}
	w.halt()

	web := startWeb(t, Config{Store: location})
	eventually(t, "the points are overdue", func() bool { return !must(web.sessions.Shows(t.Context(), watched, version))(t) })
	if web.sessions.Stats().Loads != 0 {
		t.Error("asking for news has loaded the session")
	}
	reply, html := web.fetch("/pages/s", "If-None-Match", `W/"`+string(version)+`"`)
	if !strings.Contains(html, "3 gave no result in time") || must(web.store.Head(t.Context(), watched))(t) != head {
		t.Errorf("the journal has changed, or the page is %.100q", html)
	}
	if got := web.status("/pages/s", "If-None-Match", reply.Header.Get("ETag")); got != http.StatusNotModified {
		t.Errorf("got %d", got)
	}
}

func TestASessionIsFreeWhileItsPageIsRendered(t *testing.T) {
	r := start(t, Config{})
	r.create("s", cube(10)+"settings {goal: GOAL_MAXIMIZE selection: SELECTION_SAMPLE}")
	r.measure("s", 1500)
	ctx, cancel := context.WithCancel(t.Context())
	rendered := make(chan error)
	go func() {
		_, _, err := r.page(ctx, &pb.RenderPageRequest{SessionId: "s"})
		rendered <- err
	}()
	// Beside the points, the page holds this much only for its models.
	besideSessions := func() float64 { return r.metric("repel_memory_used_bytes") - r.metric("repel_statistics_bytes") }
	eventually(t, "the models count against the budget", func() bool { return besideSessions() > 12<<20 })
	must(r.ReportValues(t.Context(), &pb.ReportValuesRequest{SessionId: "s", PointIds: []int64{1}, Values: []float64{0}}))(t)
	cancel()
	if err := <-rendered; status.Code(err) != codes.Canceled {
		t.Errorf("the report has waited for the page, which ended in %v", err)
	}
	eventually(t, "its memory is free", func() bool { return besideSessions() < 1<<20 })
}

func TestAPageThatWouldNotFitIsRefused(t *testing.T) {
	r := start(t, Config{MemoryBudget: 16 << 20, Store: storetest.New(t, "sqlite")})
	r.create("s", cube(2))
	add := &pb.AddPointsRequest{SessionId: "s"}
	for i := range 2000 {
		add.Points = append(add.Points, &pb.Point{Coordinates: []float64{float64(i) / 2000, 0}, Value: new(float64(i))})
	}
	must(r.AddPoints(t.Context(), add))(t)
	_, _, err := r.page(t.Context(), &pb.RenderPageRequest{SessionId: "s"})
	wantError(t, err, codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "memory_budget")
}

func TestARefreshWaitsUntilPagesHaveRested(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(6)+"settings {goal: GOAL_MAXIMIZE selection: SELECTION_SAMPLE}")
	w.measure("s", 100)
	reply, _ := w.fetch("/pages/s")
	w.draw("s", 1, "")
	refresh := func() int { return w.status("/pages/s", "If-None-Match", reply.Header.Get("ETag")) }
	if got := refresh(); got != http.StatusNoContent {
		t.Errorf("right after a page, a refresh got %d", got)
	}
	if got := w.status("/pages/s"); got != http.StatusOK {
		t.Errorf("a new visitor got %d", got)
	}
	for refresh() != http.StatusOK { // for as long as nine pages take
		time.Sleep(20 * time.Millisecond)
	}
}

func TestAPageThatAwaitsItsSessionHoldsUpNoOther(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("busy", cube(2))
	w.create("s", cube(2))
	ctx, cancel := context.WithCancel(t.Context())
	var calls sync.WaitGroup
	defer calls.Wait()
	defer cancel()
	busy, began := session.Name{Tenant: defaultTenant, ID: "busy"}, make(chan struct{})
	calls.Go(func() {
		_ = w.sessions.Analyse(ctx, busy, func(context.Context, *sampler.Sampler, *pb.Settings) error {
			close(began)
			<-ctx.Done()
			return nil
		})
	})
	<-began
	calls.Go(func() { _, _, _ = w.sessions.Page(ctx, busy, page.Options{}, true) })
	time.Sleep(20 * time.Millisecond)
	if got := w.status("/pages/s", "If-None-Match", `"old"`); got != http.StatusOK {
		t.Errorf("got %d", got)
	}
}
