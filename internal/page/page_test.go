package page

import (
	"fmt"
	"html"
	"math"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

const square = `space {parameters {name: "x" real {upper: 1}} parameters {name: "y" real {upper: 1}}}`

// results are by name, with "" for a value. A result of +Inf is a failure.
type results = map[string]float64

// snapshot draws a design of n points in a session, with ids that leave gaps, and gives them results.
func snapshot(t *testing.T, session string, n int, f func(i int, x []float64) results) Snapshot {
	t.Helper()
	s := Snapshot{Session: &repelv1.Session{Id: "s"}}
	if err := prototext.Unmarshal([]byte(session), s.Session); err != nil {
		t.Fatal(err)
	}
	design, err := sampler.New(convert.Space(s.Session.GetSpace()), 1, sampler.Settings{Selection: sampler.Latin})
	if err != nil {
		t.Fatal(err)
	}
	points, err := design.Draw(t.Context(), n, nil)
	if err != nil {
		t.Fatal(err)
	}
	for i, p := range points {
		point := &repelv1.Point{Id: int64(10 * (i + 1)), Coordinates: p.Coordinates, Results: f(i, p.Coordinates)}
		if y, unnamed := point.Results[""]; unnamed {
			point.Results, point.Value = nil, &y
			if math.IsInf(y, 1) {
				point.Value, point.Failed = nil, true
			}
		}
		s.Points = append(s.Points, point)
	}
	return s
}

var (
	code   = regexp.MustCompile(`(?s)<style>.*?</style>|<script>.*?</script>|data:image/png;base64,[^"]*`)
	tag    = regexp.MustCompile(`<[^>]*>`)
	faults = regexp.MustCompile(`.{0,60}(NaN|Inf\b|%!|ZgotmplZ|<nil>).{0,60}`)
)

// wantWords renders a page, and checks that it says some things, or with a "!" before them that it does not.
func wantWords(t *testing.T, s Snapshot, wants ...string) {
	t.Helper()
	var out strings.Builder
	if err := Render(t.Context(), &out, s, Options{}); err != nil {
		t.Fatal(err)
	}
	body := code.ReplaceAllString(out.String(), "")
	if fault := faults.FindString(body); fault != "" {
		t.Errorf("the page has %q", fault)
	}
	body, _, _ = strings.Cut(body, `<script type="application/json"`)
	text := html.UnescapeString(tag.ReplaceAllString(body, ""))
	for _, want := range wants {
		if words, not := strings.CutPrefix(want, "!"); strings.Contains(text, words) == not {
			t.Errorf("want %q in:\n%.3000s", want, strings.Join(strings.Fields(text), " "))
		}
	}
}

func TestWhatThePageSays(t *testing.T) {
	const maximize, minimize = "settings {goal: GOAL_MAXIMIZE}", "settings {goal: GOAL_MINIMIZE}"
	const tradeOff = `settings {outcomes {name: "a" goal: GOAL_MAXIMIZE} outcomes {name: "b" goal: GOAL_MINIMIZE}}`
	rng := rand.New(rand.NewPCG(1, 1))
	slope := func(_ int, x []float64) results { return results{"": 10*x[1] + x[0]} }
	series := func(y func(i float64) float64) func(int, []float64) results {
		return func(i int, _ []float64) results { return results{"": y(float64(i))} }
	}
	for name, c := range map[string]struct {
		session string
		n       int
		f       func(int, []float64) results
		want    []string
	}{
		"no runs":    {square + maximize, 0, nil, []string{"There are no runs yet", "!Every run"}},
		"no results": {square, 9, func(int, []float64) results { return nil }, []string{"The design has 9 runs over 2 parameters", "9 runs await results", "!trust"}},
		"all failed": {square + maximize, 3, series(func(float64) float64 { return math.Inf(1) }), []string{"No run has succeeded yet", "3 runs have failed"}},
		"one result": {square + maximize, 1, slope, []string{"Run 10.", "too early to say, with 1 run", "It takes three usual results"}},
		"all equal":  {square + maximize, 12, series(func(float64) float64 { return 0 }), []string{"Not lately", "all 12 runs gave 0", "nothing to check", "!still poor"}},
		"no goal":    {square, 20, slope, []string{"No run ranks above another", "What have the runs given?", "What matters most is y (99%)", "!best guess"}},
		"a slope":    {square + maximize, 20, slope, []string{"Little or no effect was found for x", "on this map is y near 1 and x near 1", "Yes, near the runs so far"}},
		"noise": {square + maximize, 30, series(func(float64) float64 { return rng.NormFloat64() }),
			[]string{"still poor, so repeat the run", "not yet good enough to rank", "Not yet.", "!A map of", "!What matters most"}},
		"a steady rise": {square + maximize, 40, series(func(i float64) float64 { return i * i * i }), []string{"The last 10 runs moved the best value from 24389 to 59319"}},
		"a plateau":     {square + minimize, 40, series(func(i float64) float64 { return 1 + math.Exp(-i/3) }), []string{"Only a little."}},
		"a falling loss": {square + minimize, 40, func(i int, x []float64) results {
			x[0] = math.Exp(-float64(i) / 6)
			return results{"": x[0]}
		}, []string{"Yes. The last 10 runs"}},
		"an early best": {square + maximize, 40, series(func(i float64) float64 { return -math.Abs(i - 5) }), []string{"None of the last 10 runs beat run 60"}},
		"a slip": {square + minimize, 30, func(i int, x []float64) results { return results{"": x[0] + 1e6*float64(i/29)} },
			[]string{"The model leaves out run 300", "off the scale"}},
		"the largest numbers": {square + maximize, 20, func(_ int, x []float64) results { return results{"": 1e307 * (2*x[0] - 1)} }, []string{"What matters most is x"}},
		"the largest penalty": {square + minimize, 20, series(func(i float64) float64 { return max(i, (i-18)*math.MaxFloat64) }), []string{"leaves out run 200"}},
		"the least numbers":   {square + minimize, 20, func(_ int, x []float64) results { return results{"": 1e-320 * x[0]} }, nil},
		"a finite rank":       {square + "settings {kernel {family: KERNEL_FAMILY_POLYNOMIAL degree: 2}}", 20, slope, []string{"What matters most is y"}},
		"only constants":      {`space {parameters {name: "x" real {lower: 1 upper: 1}}}` + maximize, 1, func(int, []float64) results { return results{"": 1} }, []string{"Run 10."}},
		"a trade-off": {square + tradeOff, 20, func(_ int, x []float64) results { return results{"a": x[0], "b": x[0]} },
			[]string{"Which trade-offs are there?", "20 runs offer the best trade-offs", "gave 8 of the best trade-offs"}},
		"no trade-off": {square + tradeOff, 20, func(_ int, x []float64) results { return results{"a": x[0], "b": -x[0]} }, []string{"there is no trade-off"}},
		"b is not in":  {square + tradeOff, 9, func(_ int, x []float64) results { return results{"a": x[0]} }, []string{"no run has a result for b", "no result for b in 9 runs"}},
		"never both":   {square + tradeOff, 12, func(i int, x []float64) results { return results{"ab"[i%2 : i%2+1]: x[0]} }, []string{"None yet", "This leaves out 12 runs"}},
		"out of reach": {square + `settings {outcomes {name: "a" goal: GOAL_MINIMIZE lower: 2}}`, 12, func(_ int, x []float64) results { return results{"a": x[0]} },
			[]string{"No run meets the limits yet", "No run has met the limits yet", "nearest to the limits"}},
		"limits alone": {square + `settings {outcomes {name: "a" lower: 0.5} outcomes {name: "b"}}`, 16, func(_ int, x []float64) results { return results{"a": x[0], "b": x[1]} },
			[]string{"is the surest to meet the limits", "Within the limits8", "of the last 8 runs"}},
		"a narrow range": {`space {parameters {name: "x" real {lower: 1550.1 upper: 1550.4}} parameters {name: "y" real {upper: 1}}}` + maximize, 20,
			func(_ int, x []float64) results { return results{"": 1e6 + x[0] - 1550} }, []string{"should be about 1000000.39", "x near 1550.4", "!from 1,000,000 to"}},
		"a breakthrough": {square + maximize, 30, func(i int, x []float64) results { return results{"": x[0] + 50*float64(i/29)} }, []string{"Run 300, if it is no slip"}},
		"a slow limit": {square + `settings {outcomes {name: "a" goal: GOAL_MAXIMIZE} outcomes {name: "b" upper: 1}}`, 24, func(i int, _ []float64) results {
			if i >= 16 {
				return results{"a": float64(i)}
			}
			return results{"a": float64(i), "b": 0}
		}, []string{"moved the best a within the limits from 7 to 15", "This leaves out 8 runs"}},
		"a design with branches": {
			`space {parameters {name: "deep" integer {upper: 1}} parameters {name: "depth" real {upper: 9} when {parameter: "deep" values: 1}}}`,
			8, func(int, []float64) results { return nil }, []string{"n/a"},
		},
		"a mixture": {
			`space {parameters {name: "x" real {upper: 1}} parameters {name: "y" real {upper: 1}} parameters {name: "z" real {upper: 1}}
			constraints {coefficients [{key: "x" value: 1}, {key: "y" value: 1}, {key: "z" value: 1}] upper: 1 equal: true}}` + maximize,
			20, slope, []string{"They give way", "rule out the blank areas"},
		},
		"branches": {
			`space {parameters {name: "model" categorical {names: ["svm", "tree"]}} parameters {name: "depth" integer {lower: 1 upper: 9} when {parameter: "model" categories: "tree"}}
			parameters {name: "gamma" real {lower: 1e-4 upper: 1 log: true} when {parameter: "model" categories: "svm"}}}` + maximize,
			40, func(_ int, x []float64) results {
				if x[0] == 1 {
					return results{"": x[1]}
				}
				return results{"": math.Log10(x[2])}
			}, []string{"does not use this parameter", "!A map of"},
		},
	} {
		t.Run(name, func(t *testing.T) { wantWords(t, snapshot(t, c.session, c.n, c.f), c.want...) })
	}
}

func TestTheBestReadingIsNotTakenAtItsWord(t *testing.T) {
	readings := []float64{55, 91, 50, 52, 84, 86, 85, 83}
	s := snapshot(t, `space {parameters {name: "x" real {upper: 1}}} settings {goal: GOAL_MAXIMIZE}`, 8, func(i int, x []float64) results {
		x[0] = 0.3 + 0.4*float64(i/4)
		return results{"": readings[i]}
	})
	wantWords(t, s, "x0.7", "Run 20 gave 91, but the runs near it do not bear that out", "Only x varies", "!Each bar")
	s.Session.GetSpace().GetParameters()[0].GetReal().Lower = 0.5
	wantWords(t, s, "Run 20 gave 91, but it lies outside the present ranges")
}

func TestASessionThatIsRefusedStillShowsItsRuns(t *testing.T) {
	s := snapshot(t, square+"settings {goal: GOAL_MAXIMIZE}", 12, func(_ int, x []float64) results { return results{"": x[0]} })
	s.Session.Settings.Noise = -1
	wantWords(t, s, "No model can be fitted", "noise", "Every run")
}

func TestHypervolumesAgreeWithRectangles(t *testing.T) {
	points := [][]float64{{0.5, 0.5}, {0.4, 0.4}, {1, 0.2}, {0.1, 1}, {1, 1}}
	volumes := hypervolumes(points)
	for i, want := range []float64{0.25, 0.25, 0.35, 0.4, 1} {
		if got := volumes[i] / volumes[4]; math.Abs(got-want) > 0.02 {
			t.Errorf("after %v: got %v, want %v", points[i], got, want)
		}
	}
}

func TestBytesForBoundsThePage(t *testing.T) {
	s := snapshot(t, square+"settings {goal: GOAL_MAXIMIZE}", 500, func(_ int, x []float64) results { return results{"": x[0]} })
	text := 0
	for _, p := range s.Points {
		p.Labels = map[string]string{fmt.Sprint(p.Id): strings.Repeat("<", 1024)}
		text += 1024
	}
	var out strings.Builder
	if err := Render(t.Context(), &out, s, Options{}); err != nil || 3*int64(out.Len()) > BytesFor(500, 2, 0, int64(text)) {
		t.Errorf("got %v, and %d bytes", err, out.Len())
	}
}
