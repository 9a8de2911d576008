//go:build browser

package browser

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/repel-dpp/repel/client"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

func TestTheLivePageFollowsResults(t *testing.T) {
	web := harness.SpareAddress(t)
	s := harness.Serve(t, "--store", filepath.Join(t.TempDir(), "repel.db"), "--http-listen", web)
	c, b := harness.Dial(t, s), open(t, "http://"+web)
	b.await("main", "There are no sessions yet")
	session := &pb.Session{Id: "s", Seed: new(uint64(1)), Space: &pb.Space{Parameters: []*pb.Parameter{between("x", 0, 1), between("y", 0, 1)}}, Settings: &pb.Settings{Goal: pb.Goal_GOAL_MAXIMIZE}}
	must(c.CreateSession(t.Context(), &pb.CreateSessionRequest{Session: session}))
	points := must(c.Draw(t.Context(), &pb.DrawRequest{SessionId: "s", Count: 16})).GetPoints()
	b.click(".sessions a")
	b.await("#design", "The design has 16 runs over 2 parameters")
	b.click("#all th:nth-child(1) button")

	report := &pb.ReportValuesRequest{SessionId: "s"}
	for _, p := range points[:15] {
		report.PointIds, report.Values = append(report.PointIds, p.GetId()), append(report.Values, p.GetCoordinates()[1])
	}
	must(c.ReportValues(t.Context(), report))
	b.await("#matters", "What matters most is y")
	b.await("#status", "1 run awaits a result")
	if ids := b.texts("#all td:first-child"); ids[0] != "16" {
		t.Errorf("the table has lost its order: %q", ids)
	}

	b.expect("ERR_CONNECTION", "ERR_EMPTY_RESPONSE")
	s.Kill()
	b.await("#connection", "Not up to date")
	s.Start()
	must(c.ReportValues(t.Context(), &pb.ReportValuesRequest{SessionId: "s", PointIds: []int64{16}, Values: []float64{0.5}}))
	b.await("#status", "No run awaits a result")
	b.await("#connection", "Live")
}

func TestEachTenantSignsInToItsOwnSessions(t *testing.T) {
	tokens := map[string]string{"red": "the-secret-of-team-red", "blue": "the-secret-of-team-blue"}
	file, web := filepath.Join(t.TempDir(), "tenants"), harness.SpareAddress(t)
	if err := os.WriteFile(file, fmt.Appendf(nil, "red %s\nblue %s\n", tokens["red"], tokens["blue"]), 0o600); err != nil {
		t.Fatal(err)
	}
	s := harness.Serve(t, "--store", "memory", "--http-listen", web, "--tenants-file", file)
	for team, token := range tokens {
		c := must(client.New(client.Config{Addresses: []string{s.Address}, Token: token}))
		defer c.Close()
		campaign(t, c, "of-"+team, "yield", 10, nil, between("x", 0, 1))
	}
	b := open(t, "http://"+web)
	signIn := func(token string) {
		b.await("#sign-in", "Sign in")
		b.do(chromedp.SendKeys(chromedp.CSS("#token"), token))
		b.click("#sign-in button")
	}
	for team, token := range tokens {
		signIn(token)
		b.await(".sessions", "of-"+team)
		if got := b.texts(".sessions a"); len(got) != 1 {
			t.Errorf("team %s sees %q", team, got)
		}
		b.click(".sessions a")
		b.await("#range", "of 10")
		b.click("#sign-out")
		if left := value[string](b, `document.querySelector("main").textContent + JSON.stringify(sessionStorage) + document.cookie`); left != "{}" {
			t.Errorf("signing out has left %q", left)
		}
		b.do(chromedp.Navigate("http://" + web))
	}

	b.expect("401", "404")
	b.do(chromedp.Navigate("http://" + web + "/?session=of-red"))
	signIn("a-token-that-nobody-has")
	b.await("#refusal", "does not know that token")
	signIn(tokens["blue"])
	b.await("#connection", "no such session")
	if slices.ContainsFunc(b.requested(), func(url string) bool { return strings.Contains(url, "secret") || strings.Contains(url, "token") }) {
		t.Errorf("a token is in a URL: %q", b.requested())
	}
}

func TestAnotherSiteCanNeitherReadNorFrameThePage(t *testing.T) {
	web := harness.SpareAddress(t)
	s := harness.Serve(t, "--store", "memory", "--http-listen", web)
	campaign(t, harness.Dial(t, s), "s", "yield", 10, nil, between("x", 0, 1))
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><link rel="icon" href="data:,"><a href="http://%s/?session=s">a link</a>`, web)
	}))
	defer other.Close()
	b := open(t, other.URL)
	b.expect("CORS", "Failed to load resource", "frame-ancestors")
	for _, path := range []string{"/", "/pages", "/pages/s", "/v1/sessions/s"} {
		if got := value[string](b, fmt.Sprintf(`fetch("http://%s%s").then((reply) => reply.text(), () => "refused")`, web, path)); got != "refused" {
			t.Errorf("another site has read %s: %.100s", path, got)
		}
	}
	value[bool](b, fmt.Sprintf(`new Promise((done) => {
		const frame = Object.assign(document.createElement("iframe"), {src: "http://%s/?session=s", onload: () => setTimeout(done, 500, true)});
		document.body.append(frame);
	})`, web))
	asked := func() int {
		return len(slices.DeleteFunc(b.requested(), func(url string) bool { return !strings.HasSuffix(url, "/pages/s") }))
	}
	if n := asked(); n != 1 {
		t.Errorf("the page was asked for %d times, so the frame has run", n)
	}
	b.click("a") // which a colleague may send
	b.await("#range", "of 10")
}
