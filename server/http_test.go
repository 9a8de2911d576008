package server

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	spb "google.golang.org/genproto/googleapis/rpc/status"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/dynamicpb"

	"github.com/repel-dpp/repel/internal/testcert"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/storetest"
)

// overHTTP spells each of goodRequests as a method, a path and a body.
var overHTTP = map[string]string{
	"CreateSession": `POST /v1/sessions?requestId=create {"id": "s", "space": {"parameters": [{"name": "x0", "real": {"upper": 1}}]}}`,
	"GetSession":    `GET /v1/sessions/s`,
	"ListSessions":  `GET /v1/sessions`,
	"UpdateSession": `PATCH /v1/sessions/s {"settings": {"noise": 0.1}, "updateMask": "noise"}`,
	"DeleteSession": `DELETE /v1/sessions/s?request_id=delete`,
	"Draw":          `POST /v1/sessions/s:draw {"count": 3, "requestId": "first"}`,
	"StreamDraws":   `POST /v1/sessions:streamDraws {"draw": {"sessionId": "s", "count": 3, "requestId": "first"}}`,
	"AddPoints":     `POST /v1/sessions/s:addPoints {"points": [{"coordinates": [0, 1], "value": 2}]}`,
	"RemovePoints":  `POST /v1/sessions/s:removePoints {"pointIds": [2]}`,
	"ListPoints":    `GET /v1/sessions/s/points?pageSize=2`,
	"ReportValues":  `POST /v1/sessions/s:reportValues {"point_ids": ["1"], "values": [2]}`,
	"Predict":       `POST /v1/sessions/s:predict {"locations": [{"coordinates": [0.5, 0.5]}]}`,
	"Integrate":     `POST /v1/sessions/s:integrate`,
}

// web is a running server that speaks HTTP too.
type web struct {
	*running
	host   string
	scheme string
	client *http.Client
}

func startWeb(t testing.TB, cfg Config) *web {
	cfg.HTTPListener = must(net.Listen("tcp", "127.0.0.1:0"))(t)
	w := &web{running: start(t, cfg), host: cfg.HTTPListener.Addr().String(), scheme: "http", client: &http.Client{Transport: &http.Transport{}}}
	t.Cleanup(w.client.CloseIdleConnections)
	return w
}

// request parses "METHOD PATH BODY". Headers are pairs of name and value.
func (w *web) request(line string, headers ...string) *http.Request {
	parts := append(strings.SplitN(line, " ", 3), "")
	r := must(http.NewRequestWithContext(w.t.Context(), parts[0], w.scheme+"://"+w.host+parts[1], strings.NewReader(parts[2])))(w.t)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = r.Header.Get("Host")
	return r
}

// do returns the body of a success, or else the status that the reply holds.
func (w *web) do(r *http.Request) (body []byte, httpStatus int, err error) {
	reply, err := w.client.Do(r)
	if err != nil {
		return nil, 0, err
	}
	defer reply.Body.Close()
	if body, err = io.ReadAll(reply.Body); err != nil || reply.StatusCode == http.StatusOK {
		return body, reply.StatusCode, err
	}
	return nil, reply.StatusCode, statusOf(body)
}

func (w *web) send(line string, headers ...string) ([]byte, error) {
	body, _, err := w.do(w.request(line, headers...))
	return body, err
}

func statusOf(body []byte) error {
	var st spb.Status
	if err := protojson.Unmarshal(body, &st); err != nil {
		return fmt.Errorf("%q is not a status: %w", body, err)
	}
	return status.ErrorProto(&st)
}

// lines returns the points of a streamed reply, and the error in which it ends.
func lines(t testing.TB, body io.Reader) (points []*pb.Point, err error) {
	for decoder := json.NewDecoder(body); decoder.More(); {
		var line struct{ Result, Error json.RawMessage }
		if err := decoder.Decode(&line); err != nil {
			return points, err
		}
		if line.Error != nil {
			return points, statusOf(line.Error)
		}
		var chunk pb.StreamDrawsResponse
		if err := protojson.Unmarshal(line.Result, &chunk); err != nil {
			t.Fatal(err)
		}
		points = append(points, chunk.GetPoints()...)
	}
	return points, nil
}

func TestHTTPAnswersEveryMethodAsGRPCDoes(t *testing.T) {
	for m := range serviceMethods() {
		method := string(m.Name())
		t.Run(method, func(t *testing.T) {
			w, twin := startWeb(t, Config{}), start(t, Config{})
			for _, r := range []*running{w.running, twin} {
				r.create("s", cube(2))
				r.draw("s", 3, "first")
			}
			want, wantErr := twin.call(method, goodRequests[method])
			body, err := w.send(overHTTP[method])
			if wantErr != nil || err != nil {
				wantSame(t, status.Convert(err).Proto(), status.Convert(wantErr).Proto())
				return
			}
			if m.IsStreamingServer() {
				body = bytes.TrimSuffix(bytes.TrimPrefix(body, []byte(`{"result":`)), []byte("}\n"))
			}
			got := dynamicpb.NewMessage(m.Output())
			if err := protojson.Unmarshal(body, got); err != nil {
				t.Fatal(err)
			}
			wantSame(t, timeless(got), timeless(want))
			wantSame(t, timeless(must(w.call("ListSessions", ``))(t)), timeless(must(twin.call("ListSessions", ``))(t)))
			if got, want := w.metric("repel_rpc_duration_seconds"), 4.0; got != want {
				t.Errorf("%v calls were measured, want %v", got, want)
			}
		})
	}
}

func TestOpenAPIDescribesEveryMethod(t *testing.T) {
	w := startWeb(t, Config{TenantsFile: writeFile(t, []byte("lab 0123456789abcdef"))})
	var description struct {
		Paths map[string]map[string]struct{ OperationID string }
	}
	if err := json.Unmarshal(must(w.send("GET /openapi.json"))(t), &description); err != nil {
		t.Fatal(err)
	}
	missing := maps.Clone(overHTTP)
	for path, verbs := range description.Paths {
		for verb, operation := range verbs {
			if strings.HasPrefix(missing[operation.OperationID], strings.ToUpper(verb)+" "+strings.Replace(path, "{sessionId}", "s", 1)) {
				delete(missing, operation.OperationID)
			}
		}
	}
	if len(missing) > 0 {
		t.Errorf("the description lacks %q", missing)
	}
}

var badOverHTTP = map[string]string{
	`POST /v1/sessions/s:draw {"count": 1, "bx": {}}`:                "request",
	`POST /v1/sessions/s:draw {"count": 1} {"count": 1}`:             "request",
	`POST /v1/sessions/s:draw count=1`:                               "request",
	`POST /v1/sessions/s:draw {"count": 1.5}`:                        "request",
	`POST /v1/sessions/s:draw {"count": -1}`:                         "count",
	`POST /v1/sessions/s:draw {"count": 1, "sessionId": "other"}`:    "session_id",
	`POST /v1/sessions/s:draw?count=2 {"count": 1}`:                  "count",
	`POST /v1/sessions/s:draw?count=2&count=1`:                       "count",
	`POST /v1/sessions/s:draw?count=many`:                            "count",
	`POST /v1/sessions/s:draw?count=1&requestID=r`:                   "request",
	`POST /v1/sessions/s:draw?count=1&requestId=%ff`:                 "request_id",
	`POST /v1/sessions/s:draw?count=1&box=0`:                         "box",
	`POST /v1/sessions/s:draw?count=1;requestId=r`:                   "request",
	`POST /v1/sessions {"session": {}}`:                              "session",
	`POST /v1/sessions`:                                              "session",
	`DELETE /v1/sessions/s {"requestId": "r"}`:                       "request",
	`PATCH /v1/sessions/s?updateMask=nose {"settings": {}}`:          "update_mask",
	`POST /v1/sessions/s:reportValues`:                               "request",
	`POST /v1/sessions:streamDraws`:                                  "request",
	`POST /v1/sessions:streamDraws {"draw": {"sessionId": "s"`:       "request",
	`POST /v1/sessions:streamDraws {"sessionId": "s", "count": 1}`:   "request",
	`POST /v1/sessions/s:addPoints {"points": [{"coordinates": 1}]}`: "request",
}

func TestHTTPRefusesWhatItWouldHaveToIgnore(t *testing.T) {
	w := startWeb(t, Config{})
	before := w.create("s", cube(2))
	for line, field := range badOverHTTP {
		_, httpStatus, err := w.do(w.request(line))
		if wantError(t, err, codes.InvalidArgument, "INVALID_FIELD", "field", field); httpStatus != http.StatusBadRequest {
			t.Errorf("%s: got status %d", line, httpStatus)
		}
	}
	for line, want := range map[string]int{"GET /v1": 404, "POST /v1/sessions/s:drew": 405, "PUT /v1/sessions": 405, "GET /v1/sessions/s:draw": 405, "GET /v1/sessions/other": 404} {
		if _, got, err := w.do(w.request(line)); got != want || status.Code(err) == codes.Unknown {
			t.Errorf("%s: got %d and %v, want %d", line, got, err, want)
		}
	}
	if after := w.get("s"); after.GetPointCount() != 0 || !proto.Equal(after.GetSettings(), before.GetSettings()) {
		t.Errorf("the session has changed: %v", after)
	}
}

func TestHTTPTakesWhatScriptsSend(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2)+"settings {noise: 0.1}")
	must(w.send("POST /v1/sessions/s:draw \ufeff{\"count\": 1}\r\n", "Content-Type", "application/x-www-form-urlencoded"))(t)
	must(w.send(`POST /v1/sessions/s:draw?count=1`))(t)
	must(w.send(`POST /v1/sessions/s:reportValues {"pointIds": [1, "2"], "values": ["NaN", 0]}`))(t)
	must(w.send(`PATCH /v1/sessions/s?updateMask=* {"settings": {"bestOf": 5}}`))(t)
	if points := w.points("s"); len(points) != 2 || !points[0].GetFailed() || points[1].Value == nil {
		t.Errorf("got %v", points)
	}
	wantSame(t, w.get("s").GetSettings(), text[pb.Settings](`best_of: 5`))
	must(w.send(`PATCH /v1/sessions/s {"settings": {"noise": 0.2}}`))(t)
	must(w.send(`PATCH /v1/sessions/s {"settings": {"bestOf": 0}}`))(t)
	wantSame(t, w.get("s").GetSettings(), text[pb.Settings](`noise: 0.2`))
}

func TestHTTPNeedsTheSameTokens(t *testing.T) {
	w := startWeb(t, Config{TenantsFile: writeFile(t, []byte("owner secret-of-the-owner\nother secret-of-the-other"))})
	must(w.send(overHTTP["CreateSession"], "Authorization", "Bearer secret-of-the-owner"))(t)
	for method, line := range overHTTP {
		for _, bad := range []string{"", "Bearer secret-of-the-owne"} {
			wantError(t, failure(w.send(line, "Authorization", bad)), codes.Unauthenticated, "UNAUTHENTICATED")
		}
		if method != "CreateSession" && method != "ListSessions" {
			wantError(t, failure(w.send(line, "Authorization", "Bearer secret-of-the-other")), codes.NotFound, "SESSION_NOT_FOUND")
		}
	}
	// A page that has been given the token may use it.
	must(w.send(overHTTP["Draw"], "Authorization", "Bearer secret-of-the-owner", "Origin", "https://lab.example", "Host", "repel.example"))(t)
}

func TestAWebPageCannotDriveAnOpenServer(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2))
	for _, headers := range [][]string{
		{"Origin", "https://site.example", "Content-Type", "text/plain"}, // a form, or fetch without a preflight
		{"Origin", "null"},
		{"Origin", "http://" + w.host},
		{"Sec-Fetch-Site", "cross-site"}, // an image or a script
		{"Sec-Fetch-Site", "same-site"},  // a page on another port
		{"Host", "site.example:8080"},    // a name that has been pointed at loopback
		{"Host", "localhost.site.example"},
	} {
		for _, line := range overHTTP {
			wantError(t, failure(w.send(line, headers...)), codes.PermissionDenied, "CROSS_ORIGIN")
		}
	}
	if n := w.get("s").GetPointCount(); n != 0 {
		t.Errorf("the session has %d points", n)
	}
	for _, headers := range [][]string{{"Sec-Fetch-Site", "none"}, {"Host", "LocalHost:1"}, {"Host", "[::1]:1"}} {
		must(w.send(overHTTP["GetSession"], headers...))(t)
	}
}

func TestHTTPBeyondLoopbackNeedsAccessControl(t *testing.T) {
	s := must(New(t.Context(), Config{HTTPListener: public{bufconn.Listen(1)}}))(t)
	if err := errors.Join(s.Serve(t.Context(), must(net.Listen("tcp", "127.0.0.1:0"))(t)), s.Close()); !errors.Is(err, ErrExposed) {
		t.Errorf("got %v", err)
	}
}

func TestHTTPHasTheSameTLS(t *testing.T) {
	own, trusted, stranger := testcert.New(t, "127.0.0.1"), testcert.New(t, "client"), testcert.New(t, "client")
	w := startWeb(t, Config{TLSCert: own.File, TLSKey: own.KeyFile, TLSClientCA: trusted.File})
	if _, err := w.send("GET /v1/sessions"); err == nil {
		t.Error("plain text was answered")
	}
	w.scheme = "https"
	for name, pairs := range map[string][]tls.Certificate{"trusted": {trusted.Pair}, "stranger": {stranger.Pair}, "none": nil} {
		for _, http2 := range []bool{false, true} {
			w.client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: own.Pool, Certificates: pairs}, ForceAttemptHTTP2: http2}
			if _, err := w.send("GET /v1/sessions"); (err == nil) != (name == "trusted") {
				t.Errorf("%s: got %v", name, err)
			}
			w.client.CloseIdleConnections()
		}
	}
}

func TestHTTPHasTheSameLimits(t *testing.T) {
	const most = 100_000
	w := startWeb(t, Config{Limits: Limits{RequestBytes: most, Points: 10}})
	w.create("s", cube(2))
	for _, chunked := range []bool{false, true} {
		padded := func(size int) error {
			const body = `{"count": 1}`
			r := w.request("POST /v1/sessions/s:draw " + strings.Repeat(" ", size-len(body)) + body)
			if chunked {
				r.ContentLength = -1
			}
			_, _, err := w.do(r)
			return err
		}
		for _, size := range []int{4096, 4097, most} {
			must(size, padded(size))(t)
		}
		wantError(t, padded(most+1), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "request_bytes")
	}
	wantError(t, failure(w.send(`POST /v1/sessions/s:draw?count=5`)), codes.ResourceExhausted, "LIMIT_EXCEEDED", "limit", "points")
}

func TestHTTPStreamAnswersInOrderUntilAnError(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2))
	w.create("reference", cube(2))
	const draw = `{"draw": {"sessionId": %q, "count": 50}}` + "\n"
	points, err := lines(t, bytes.NewReader(must(w.send(fmt.Sprintf("POST /v1/sessions:streamDraws "+strings.Repeat(draw, 4), "s", "s", "other", "s")))(t)))
	wantError(t, err, codes.NotFound, "SESSION_NOT_FOUND")
	wantPoints(t, points, w.draw("reference", 100, ""))
	wantPoints(t, w.points("s"), points)
}

// raw sends the start of a request, and neither sends nor reads any more.
func (w *web) raw(path string, length int, body string) net.Conn {
	conn := must(net.Dial("tcp", w.host))(w.t)
	w.t.Cleanup(func() { conn.Close() })
	must(fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", path, length, body))(w.t)
	return conn
}

func TestHTTPBodyThatIsCutOffChangesNothing(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", cube(2))
	conn := w.raw("/v1/sessions/s:draw?count=1", 100, "")
	must(0, conn.(*net.TCPConn).CloseWrite())(t)
	reply := must(http.ReadResponse(bufio.NewReader(conn), nil))(t) //nolint:bodyclose // the connection is closed
	if n := w.get("s").GetPointCount(); reply.StatusCode == http.StatusOK || n != 0 {
		t.Errorf("got status %d, and %d points", reply.StatusCode, n)
	}
}

func TestStalledHTTPClientsGiveTheirMemoryBack(t *testing.T) {
	const budget = 16 << 20
	w := startWeb(t, Config{Store: storetest.New(t, "sqlite"), MemoryBudget: budget, Threads: 1})
	w.create("s", cube(10))
	w.draw("s", 500, "bulk")
	requests := strings.Repeat(`{"draw": {"sessionId": "s", "count": 500, "requestId": "bulk"}}`, 1000)
	w.raw("/v1/sessions:streamDraws", len(requests), requests)
	w.raw("/v1/sessions/s:addPoints", 200_000, "{")
	eventually(t, "both hold memory", func() bool {
		return w.metric("repel_streams") == 1 && w.metric("repel_memory_used_bytes")-w.metric("repel_statistics_bytes") > 800_000
	})
	ctx, call, _ := w.sessions.Begin(t.Context(), defaultTenant, false)
	defer call.Release()
	eventually(t, "all the budget is free", func() bool { return call.Hold(ctx, budget) == nil })
	eventually(t, "both have failed", func() bool { return w.metric("repel_errors_total") == 2 })
	w.halt()
}

func TestHTTPClientThatLeavesCancelsItsDraw(t *testing.T) {
	w := startWeb(t, Config{})
	w.create("s", endless)
	conn := w.raw("/v1/sessions/s:draw?count=3000", 0, "")
	eventually(t, "the draw is under way", func() bool { return w.metric("repel_point_duration_seconds") >= 1 })
	conn.Close()
	if n := w.get("s").GetPointCount(); n != 0 {
		t.Errorf("the session has %d points", n)
	}
}

func TestShutdownEndsHTTPCalls(t *testing.T) {
	w := startWeb(t, Config{ShutdownGrace: time.Second})
	w.create("s", cube(10))
	w.create("slow", endless)
	w.raw("/v1/sessions/slow:draw?count=3000", 0, "")
	w.raw("/v1/sessions/s:draw", 100, "{")
	reply, err := w.client.Do(w.request(`POST /v1/sessions:streamDraws {"draw": {"sessionId": "s", "count": 15000}}`))
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()
	go w.halt()
	wantError(t, failure(lines(t, reply.Body)), codes.Unavailable, "SHUTTING_DOWN")
	w.halt()
}

func FuzzHTTP(f *testing.F) {
	for _, line := range slices.Concat(slices.Sorted(maps.Values(overHTTP)), slices.Sorted(maps.Keys(badOverHTTP))) {
		parts := append(strings.SplitN(line, " ", 3), "")
		path, query, _ := strings.Cut(parts[1], "?")
		f.Add(parts[0], path, query, parts[2])
	}
	w := startWeb(f, Config{Limits: Limits{Parameters: 16, Points: 40, FiniteRankPoints: 40, Rank: 16}, Logger: slog.New(slog.DiscardHandler)})
	f.Fuzz(func(t *testing.T, verb, path, query, body string) {
		w.t = t
		w.create("s", cube(2))
		w.draw("s", 3, "first")
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		r := w.request("GET / " + body).WithContext(ctx)
		r.Method, r.URL.Path, r.URL.RawQuery = verb, path, query
		if _, httpStatus, err := w.do(r); httpStatus >= 500 {
			t.Errorf("status %d: %v", httpStatus, err)
		}
		for _, s := range must(w.ListSessions(t.Context(), &pb.ListSessionsRequest{}))(t).GetSessions() {
			must(w.call("DeleteSession", fmt.Sprintf("session_id: %q", s.GetId())))(t)
		}
	})
}
