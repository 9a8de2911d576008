package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

const (
	sheet = `x,Yield,cost (€),purity
0,10%,1,99.5
0.2,30%,2,99
0.4,25%,2.5,98.8
0.6,50%,4,98.2
0.8,80%,6,95
0.9,failed,7,
1,85%,,
0.5,,,
`
	exactly = " --param x=0:1 --noise-sd yield=0 --maximize yield --given "
)

func TestBestPrintsTheFront(t *testing.T) {
	plot := filepath.Join(t.TempDir(), "front.svg")
	r := repel(t, "best"+exactly+file(t, sheet), "--minimize", "cost (€)", "--require", "purity >= 98%", "--plot", plot)
	rows := numbers(t, r.stdout)
	if !strings.HasPrefix(r.stdout, "x,yield,yield_mean,yield_error,cost (€),cost (€)_mean,cost (€)_error,purity,purity_mean,purity_error,chance\n") ||
		len(rows) != 3 || rows[0][0] != 0.6 || rows[1][0] != 0.2 || rows[2][0] != 0 ||
		!strings.Contains(r.stderr, `6 runs with results and 1 failed; 4 within the limits; the Pareto front has 3, with yield from 10 to 50, "cost (€)" from 1 to 4`) {
		t.Errorf("got %+v", r)
	}
	if svg, _ := os.ReadFile(plot); !strings.Contains(string(svg), "3 on the Pareto front") || !strings.Contains(string(svg), "cost (€) (lower is better)") {
		t.Errorf("got %s", svg)
	}
}

func TestBestWithinLimitsOrTheNearest(t *testing.T) {
	best := "best --plot " + filepath.Join(t.TempDir(), "p.png") + exactly + file(t, sheet)
	if r := repel(t, best+" --require 98<=purity<=99"); !strings.HasPrefix(body(r.stdout), "0.6,50,") || !strings.Contains(r.stderr, "the best is at x=0.6: expect yield 50") {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, best+" --require purity>=99.9"); !strings.HasPrefix(body(r.stdout), "0,10,") || !strings.Contains(r.stderr, "no run meets the limits. The nearest is at x=0") {
		t.Errorf("got %+v", r)
	}
}

func TestPredictAnswersForEachOutcome(t *testing.T) {
	given := file(t, sheet)
	got := output(t, "predict --require yield>=40 --require purity>=98.1 --at "+file(t, "x\n0.6\n0\n")+exactly+given)
	rows := numbers(t, got)
	if !strings.HasPrefix(got, "x,yield_mean,yield_error,yield_chance,purity_mean,purity_error,purity_chance,chance\n") || rows[0][3] < 0.9 || rows[1][7] > 0.1 || rows[0][7] != rows[0][3]*rows[0][6] {
		t.Errorf("got %q", got)
	}
}

func TestBadOutcomesBlameTheirFlag(t *testing.T) {
	sample := "sample -n 1 --param x=0:1 "
	for flags, message := range map[string]string{
		"--maximize y --minimize y":                                   `--minimize "y": "y" has a goal already`,
		"--maximize y --minimize x":                                   `--minimize "x": "x" is also the name of a parameter`,
		"--maximize y --require y>=3 --require y<=2":                  `--require "y<=2": the limits of "y" leave no room`,
		"--require x<=0.5":                                            "see --constraint and --box",
		"--require y=3":                                               "see --target",
		"--require 1<y>2":                                             "two limits on the same side",
		"--target y>=3":                                               "see --require",
		"--target y=3 --require y<=2":                                 `--target "y=3": 3 is outside the limits of "y"`,
		"--learn y --maximize z":                                      `--learn "y": to learn "y"`,
		"--maximize y --minimize z --noise-sd 1":                      `want COLUMN=SD, for one of ["y" "z"]`,
		"--maximize y --minimize z --noise-sd z=-1":                   `--noise-sd: must not be negative, got -1 for "z"`,
		"--maximize yield --minimize price --given " + file(t, sheet): `no column is named "price"`,
	} {
		refused(t, exitBadInput, message, sample+flags)
	}
}

// The sheet rounds the points, and its second outcome is filled in a day later.
func TestASessionGainsOutcomesFromASheet(t *testing.T) {
	at, c := remote(t)
	points := numbers(t, output(t, "sample -n 12 --seed 1 --dim 2 --maximize y"+at))
	output(t, "sample -n 0 --maximize y"+at+"--given "+file(t, "x1,x2,y\n"+results(points, "%.3f", hill)))

	both := "sample -n 0 --maximize y --minimize cost" + at
	refused(t, exitBadInput, `--value: must say which of "y", "cost" the 12 unnamed results`, both)
	if r := repel(t, both+"--value y"); !strings.Contains(r.stderr, "is now to maximize y, minimize cost") || !strings.Contains(r.stderr, "no run has a result for cost") {
		t.Errorf("got %+v", r)
	}
	costs := "x1,x2,cost\n" + results(points, "%.3f", func(x []float64) float64 { return x[0] })
	if r := repel(t, "sample -n 2"+at+"--given "+file(t, costs)); !strings.Contains(r.stderr, `no column is named "y"`) || strings.Contains(r.stderr, "replaced") || !strings.Contains(r.stderr, "the Pareto front has") {
		t.Errorf("got %+v", r)
	}
	if got := held(t, c); len(got) != 14 || len(got[0].GetResults()) != 2 {
		t.Errorf("got %v", got)
	}
	if r := repel(t, both); strings.Contains(r.stderr, "is now to") {
		t.Errorf("the same flags change the session: %+v", r)
	}
	refused(t, exitBadInput, "would change session", "best --maximize y"+at)
	if r := repel(t, "sample -n 0 --target y=50"+at); !strings.Contains(r.stderr, "is now to bring y to 50, only record cost") {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, "sample -n 0 --record note --require cost<=1"+at); !strings.Contains(r.stderr, "is now to bring y to 50, keep cost at most 1, only record note") {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, "sample -n 0 --record cost"+at); !strings.Contains(r.stderr, "is now to bring y to 50, only record cost") {
		t.Errorf("got %+v", r)
	}
}
