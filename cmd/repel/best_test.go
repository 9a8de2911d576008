package main

import (
	"math"
	"strings"
	"testing"
)

const luckyRuns = "x,yield\n0.3,55\n0.3,91\n0.3,50\n0.3,52\n0.7,84\n0.7,86\n0.7,85\n0.7,83\n"

func TestBestIsNotTheLuckiest(t *testing.T) {
	flags := " --param x=0:1 --maximize yield --given " + file(t, luckyRuns)
	r := repel(t, "best"+flags)
	if rows := numbers(t, r.stdout); !strings.HasPrefix(r.stdout, "x,yield,yield_mean,yield_error\n0.7,") || len(rows) != 1 || math.Abs(rows[0][2]-84) > 4 || rows[0][3] < 1 {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, "sample -n 1"+flags); !strings.Contains(r.stderr, "8 results; the best is at x=0.7: expect 8") || !strings.Contains(r.stderr, "One run gave 91, at x=0.3") {
		t.Errorf("got %+v", r)
	}
	refused(t, exitBadInput, "--maximize or --minimize", "best --param x=0:1 --value yield --given "+file(t, luckyRuns))
	refused(t, exitFailure, "none is within the ranges", "best --param x=0.8:1 --maximize yield --given "+file(t, luckyRuns))
	refused(t, exitFailure, "no run to name", "best --box x=0.4:0.5"+flags)
	refused(t, exitBadInput, "--box", "best --box x=2:3"+flags)
}

func TestTheBestIsThatOfTheBox(t *testing.T) {
	given := file(t, "substrate,t,yield\nA,1,80\nA,2,90\nA,3,85\nB,1,30\nB,2,35\nB,3,42\n")
	flags := " --param substrate=choice:A,B --param t=1:4 --maximize yield --noise-sd yield=1 --box substrate=B --given " + given
	if r := repel(t, "sample -n 1"+flags); !strings.Contains(r.stderr, "the best in the box is at substrate=B, t=3") || strings.Contains(r.stderr, "=A") {
		t.Errorf("got %+v", r)
	}
	if got := body(output(t, "best"+flags)); !strings.HasPrefix(got, "B,3,42,") {
		t.Errorf("got %q", got)
	}
}

func TestPointsComeWithTheirPredictions(t *testing.T) {
	const flags = " --dim 2 --seed 1 --maximize yield"
	first := output(t, "sample -n 12 --with-predictions"+flags)
	if rows := numbers(t, first); !strings.HasPrefix(first, "x1,x2,yield_mean,yield_error\n") || !math.IsNaN(rows[0][2]) || !math.IsNaN(rows[0][3]) {
		t.Fatalf("without results: got %q", first)
	}
	given := " --given " + file(t, "x1,x2,yield\n"+results(numbers(t, first), "%v", hill))
	drawn := output(t, "sample -n 3 --with-predictions"+flags+given)
	if predicted := output(t, "predict --at "+file(t, drawn)+flags+given); body(predicted) != body(drawn) {
		t.Errorf("got %q, but predict gives %q", drawn, predicted)
	}
	refused(t, exitBadInput, "--with-predictions", "sample -n 1 --with-predictions --param y_mean=0:1 --maximize y")
}

func TestNoiseIsOwnedUpToOrGiven(t *testing.T) {
	given := file(t, "x,y\n0.1,52\n0.25,66\n0.4,57\n0.55,69\n0.7,51\n0.9,63\n")
	predict := "predict --param x=0:1 --maximize y --at " + given + " --given " + given
	if r := repel(t, predict+" --noise 28"); !strings.Contains(r.stderr, "Repeat a run") || !strings.Contains(r.stderr, "--noise only spaces points") {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, predict+" --noise-sd y=5"); strings.Contains(r.stderr, "Repeat a run") || !strings.Contains(r.stderr, "noise 5,") {
		t.Errorf("got %+v", r)
	}
	repeats := file(t, "x,y\n0.3,52\n0.3,53\n0.7,84\n0.7,86\n")
	if r := repel(t, "predict --param x=0:1 --value y --noise-sd 0 --at "+given+" --given "+repeats); !strings.Contains(r.stderr, "fitted instead") || numbers(t, r.stdout)[2][2] > 50 {
		t.Errorf("got %+v", r)
	}
	refused(t, exitBadInput, `--noise-sd: names "z", but the results are in "y"`, predict+" --noise-sd z=5")
	refused(t, exitBadInput, "--noise-sd: want a number", predict+" --noise-sd y=high")
	refused(t, exitBadInput, "--noise-sd: must be finite", predict+" --noise-sd y=-1")
}

func TestASessionMayTurnToReplicates(t *testing.T) {
	at, c := remote(t)
	sample := "sample -n 4 --param x1=int:0:1 --param x2=int:0:1 --maximize y" + at
	sheet := "x1,x2,y\n" + results(numbers(t, output(t, sample)), "%v", hill)
	refused(t, exitFailure, "0 remain", sample+"--given "+file(t, sheet))
	for range 2 {
		sheet += results(numbers(t, output(t, sample+"--replicates --noise-sd 2 --given "+file(t, sheet))), "%v", hill)
	}
	if got := body(output(t, "best --value y"+at+"--given "+file(t, sheet))); !strings.HasPrefix(got, "0,1,") || len(held(t, c)) != 12 {
		t.Errorf("got %q, and %d points", got, len(held(t, c)))
	}
	refused(t, exitBadInput, "--noise-sd: would change session", "best --noise-sd 9"+at)
	if r := repel(t, "sample -n 0 --noise-sd fit"+at); r.code != 0 || strings.Contains(r.stderr, "noise 2,") {
		t.Errorf("got %+v", r)
	}
	refused(t, exitBadInput, "--replicates: needs a goal", "sample -n 1 --dim 1 --replicates")
}
