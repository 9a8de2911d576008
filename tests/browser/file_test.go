//go:build browser

package browser

import (
	"encoding/csv"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/repel-dpp/repel/client"
	pb "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/tests/internal/harness"
)

func between(name string, lower, upper float64) *pb.Parameter {
	return &pb.Parameter{Name: name, Domain: &pb.Parameter_Real{Real: &pb.RealRange{Lower: lower, Upper: upper}}}
}

func choice(name string, names ...string) *pb.Parameter {
	return &pb.Parameter{Name: name, Domain: &pb.Parameter_Categorical{Categorical: &pb.Categories{Names: names}}}
}

// campaign creates a session that maximizes an outcome, with n random runs. The first two parameters
// matter. The last run but one has failed, and the last is running. All have the same labels.
func campaign(t *testing.T, c *client.Client, id, outcome string, n int, labels map[string]string, params ...*pb.Parameter) {
	settings := &pb.Settings{Outcomes: []*pb.Outcome{{Name: outcome, Goal: pb.Goal_GOAL_MAXIMIZE}}}
	must(c.CreateSession(t.Context(), &pb.CreateSessionRequest{Session: &pb.Session{Id: id, Space: &pb.Space{Parameters: params}, Settings: settings, Labels: labels}}))
	rng, add := rand.New(rand.NewPCG(1, 2)), &pb.AddPointsRequest{SessionId: id}
	for i := range n {
		p, y := &pb.Point{Labels: labels, Failed: i == n-2}, 0.0
		for d, param := range params {
			u := rng.Float64()
			x := param.GetReal().GetLower() + u*(param.GetReal().GetUpper()-param.GetReal().GetLower())
			if k := float64(len(param.GetCategorical().GetNames())); k > 0 {
				x = math.Floor(u * k)
				u = x / k
			}
			if p.Coordinates = append(p.Coordinates, x); d < 2 {
				y += float64(60-30*d) * u
			}
		}
		if i < n-2 {
			p.Results = map[string]float64{outcome: y}
		}
		add.Points = append(add.Points, p)
	}
	must(c.AddPoints(t.Context(), add))
}

// reportOf writes the page of a session, and returns its path.
func reportOf(t *testing.T, s *harness.Server, id string, flags ...string) string {
	path := filepath.Join(t.TempDir(), "page.html")
	repel(t, append([]string{"report", "--server", s.Address, "--session", id, "--output", path}, flags...)...)
	return path
}

// save clicks the button, and returns the path of the file that the browser saves.
func (b *tab) save() string {
	dir := b.t.TempDir()
	must(chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: dir}))
	b.click("#save")
	for ; b.ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		if files := must(filepath.Glob(filepath.Join(dir, "*.csv"))); files != nil && must(os.Stat(files[0])).Size() > 0 {
			return files[0]
		}
	}
	b.t.Fatal("no file was saved")
	return ""
}

func records(text string) [][]string {
	return must(csv.NewReader(strings.NewReader(strings.TrimPrefix(text, "\ufeff"))).ReadAll())
}

// wantTheSameAsPoints checks the CSV of the page against that of the command line.
func wantTheSameAsPoints(t *testing.T, saved string, s *harness.Server, id string) {
	t.Helper()
	got, want := records(string(must(os.ReadFile(saved)))), records(repel(t, "points", "--server", s.Address, "--session", id))
	if len(got) != len(want) {
		t.Fatalf("got %d rows, want %d", len(got), len(want))
	}
	for i := range got {
		if !slices.EqualFunc(got[i], want[i], func(a, b string) bool {
			x, notX := strconv.ParseFloat(a, 64)
			y, notY := strconv.ParseFloat(b, 64)
			return a == b || notX == nil && notY == nil && x == y
		}) {
			t.Fatalf("row %d: got %q, want %q", i, got[i], want[i])
		}
	}
}

func TestTheFileWorksWithNoNetwork(t *testing.T) {
	s := harness.Serve(t, "--store", "memory")
	campaign(t, harness.Dial(t, s), "s", "yield", 60, nil, between("heat", 40, 120), choice("base", "A", "B", "C"), between("idle", 0, 1e-6))
	url := "file://" + reportOf(t, s, "s")
	best := records(repel(t, "best", "--server", s.Address, "--session", "s"))[1]
	b := open(t, url)

	want := []string{"Which run should we trust?", "Is it still improving?", "Which parameters matter, and how?", "Can the model be trusted?", "What is running, and what failed?", "Every run"}
	if got := b.texts("h2"); !slices.Equal(got, want) {
		t.Errorf("got the sections %q", got)
	}
	if got := b.texts("#matters .bars dt"); !slices.Equal(got, []string{"heat", "base", "idle"}) {
		t.Errorf("got the ranking %q", got)
	}
	if width := value[int](b, `document.querySelector(".map .frame img").naturalWidth`); width == 0 {
		t.Error("the map has not loaded")
	}
	b.pointAt(`#progress [href="#mark-trusted"][data-run]`)
	b.await("#tip", fmt.Sprintf("heat%.6gbase%s", must(strconv.ParseFloat(best[0], 64)), best[1]))
	b.pointAt(`#progress [href="#mark-failed"][data-run]`)
	b.await("#tip", "Run 59: failed")

	b.await("#range", "1 to 50 of 60")
	b.click("#all th:nth-child(3)")
	b.click("#next")
	b.await("#range", "51 to 60 of 60")
	yields := b.texts("#all td:nth-child(3)")
	if !slices.IsSortedFunc(yields[:8], func(a, b string) int {
		return int(math.Copysign(1, must(strconv.ParseFloat(b, 64))-must(strconv.ParseFloat(a, 64))))
	}) || yields[8] != "" {
		t.Errorf("sorted from the highest, the last yields are %q", yields)
	}
	b.do(chromedp.SendKeys(chromedp.CSS("#filter"), "running"))
	b.await("#range", "1 to 1 of 1")
	wantTheSameAsPoints(t, b.save(), s, "s")
	if got := b.requested(); !slices.Equal(got, []string{url}) {
		t.Errorf("the page has asked for %q", got)
	}
}

var hostile = []string{
	`<img src=x onerror="console.error('run')">`, `</script><script>console.error("run")</script>`, `=1+1`, `@SUM(A1),"x"`, ` -2+3`, `'=quoted`, `<!-- {{.}} &amp;`, `__proto__`, `-1`,
}

func TestUsersTextStaysText(t *testing.T) {
	web := harness.SpareAddress(t)
	s := harness.Serve(t, "--store", "memory", "--http-listen", web)
	labels := map[string]string{}
	for i, text := range hostile {
		labels[text] = hostile[(i+1)%len(hostile)]
	}
	campaign(t, harness.Dial(t, s), "s", hostile[1], 80, labels, between(hostile[0], 0, 1), choice(hostile[2], hostile...), between(hostile[6], 0, 1), between("id", 0, 1))
	for _, url := range []string{"file://" + reportOf(t, s, "s", "--title", hostile[0]), "http://" + web + "/?session=s"} {
		b := open(t, url)
		b.await("#range", "of 80")
		b.pointAt(`#progress [href="#mark-trusted"][data-run]`)
		for _, text := range hostile {
			b.await(".labels", text)
			b.await("#all th", text)
			b.await("#all td", text)
			b.await("#matters .y-ticks span", text)
			b.await("#tip", text)
		}
		if n := value[int](b, `document.querySelectorAll("img:not([src^='data:image/png']), main script:not(#data)").length`); n != 0 {
			t.Errorf("%d elements have come from text", n)
		}
		saved := b.save()
		wantTheSameAsPoints(t, saved, s, "s")
		for _, cell := range slices.Concat(records(string(must(os.ReadFile(saved))))...) {
			if _, err := strconv.ParseFloat(cell, 64); err != nil && strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
				t.Fatalf("a spreadsheet would run %q", cell)
			}
		}
		before := repel(t, "points", "--server", s.Address, "--session", "s")
		if after := repel(t, "points", "--server", s.Address, "--session", "s", "--given", saved); after != before {
			t.Errorf("given back to its session, the file has changed it to %s", after)
		}
	}
	list := open(t, "http://"+web)
	list.await(".sessions", hostile[0])
}

func TestALargeCampaignFitsAPhoneAndPaper(t *testing.T) {
	s := harness.Serve(t, "--store", "memory")
	var ligands []string
	for i := range 30 {
		ligands = append(ligands, fmt.Sprint(strings.Repeat("Dicyclohexylphosphino", 4), i))
	}
	params := []*pb.Parameter{choice("ligand", ligands...)}
	for i := range 49 {
		params = append(params, between(fmt.Sprint(strings.Repeat("concentration_", 6), i), 0, 1))
	}
	campaign(t, harness.Dial(t, s), "s", strings.Repeat("y", 128), 1200, nil, params...)
	b := open(t, "file://"+reportOf(t, s, "s"))
	b.do(chromedp.EmulateViewport(360, 700))
	if width := value[int](b, "document.documentElement.scrollWidth"); width > 360 {
		t.Errorf("the page is %d pixels wide", width)
	}
	const overlaps = `[...document.querySelectorAll(".y-ticks, .x-ticks")].filter((axis) => {
		const boxes = [...axis.children].map((label) => label.getBoundingClientRect());
		return boxes.some((a, i) => boxes.slice(0, i).some((b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom));
	}).map((axis) => axis.textContent)`
	if got := value[[]string](b, overlaps); len(got) > 0 || len(b.texts("#matters .plot.many:not(.map) .y-ticks span")) != 30 {
		t.Errorf("labels are missing, or overlap on %q", got)
	}
	value[bool](b, `dispatchEvent(new Event("beforeprint"))`)
	if rows, bars := len(b.texts("#all tbody tr")), len(b.texts(".bars dt")); rows != 76 || bars != 50 {
		t.Errorf("paper gets %d runs and %d parameters", rows, bars)
	}
}
