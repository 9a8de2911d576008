package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestReportWritesThePageOfAFile(t *testing.T) {
	given, page := file(t, luckyRuns+"0.5,\n0.1,failed\n"), filepath.Join(t.TempDir(), "page.html")
	flags := " --param x=0:1 --maximize yield --given " + given
	if out := output(t, "report --title Batch-7 --output "+page+flags); out != "" {
		t.Errorf("it printed %q", out)
	}
	html, err := os.ReadFile(page)
	for _, want := range []string{"<h1>Batch-7</h1>", "Goal: maximize yield.", "Run 2 gave 91", "1 run awaits a result, and 1 run has failed"} {
		if !strings.Contains(string(html), want) {
			t.Errorf("%v: the page lacks %q", err, want)
		}
	}
	if html := output(t, "report -o - --param x=0:1 --given "+file(t, "x\n0.2\n0.8\n")); !strings.Contains(html, "The design has 2 runs") {
		t.Errorf("got %.200q", html)
	}
	if r := repel(t, "report -o - --param x=0:1 --given "+given); !strings.Contains(r.stderr, `no results are read. If one of the columns ["yield"]`) {
		t.Errorf("without a goal, it says %q", r.stderr)
	}
	refused(t, exitBadInput, "--output", "report"+flags)
	refused(t, exitBadInput, "must end in .html", "report --output "+given+flags)
	refused(t, exitBadInput, "--output", "report --output "+filepath.Join(page, "below.html")+flags)
	refused(t, exitBadInput, "--title", "report -o - --title "+strings.Repeat("x", 2000)+flags)
}

func TestTheSummarySaysWhatMatters(t *testing.T) {
	design := numbers(t, output(t, "sample -n 20 --dim 2 --seed 1 --select latin"))
	sample := func(f func([]float64) float64) string {
		return repel(t, "sample -n 1 --dim 2 --maximize y --given "+file(t, "x1,x2,y\n"+results(design, "%v", f))).stderr
	}
	if got := sample(func(x []float64) float64 { return x[0] + 3*x[1] }); !strings.Contains(got, "what matters: x2 90%, x1 10%") {
		t.Errorf("got %q", got)
	}
	if got := sample(func(x []float64) float64 { return float64(int(x[0]*1e6) % 97) }); !strings.Contains(got, "what matters: the model is too poor to tell") {
		t.Errorf("got %q", got)
	}
}
