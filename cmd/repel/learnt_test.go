package main

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// results returns rows of points in a format, each followed by its value.
func results(points [][]float64, format string, f func(x []float64) float64) (rows string) {
	for _, x := range points {
		rows += fmt.Sprintf(format+","+format+",%v\n", x[0], x[1], f(x))
	}
	return rows
}

func hill(x []float64) float64 { return 90 - 40*(x[0]-0.3)*(x[0]-0.3) - 20*(x[1]-0.6)*(x[1]-0.6) }

func TestGoalFromAFile(t *testing.T) {
	const sample = "sample -n 6 --dim 2 --seed 1 --maximize yield"
	text := "x1,x2,yield\n0.99,0.01,inf\n0.98,0.02,Failed\n0.5,0.5,NaN\n0.4,0.4,\n"
	if r := repel(t, sample); r.stderr != "" || r.stdout != output(t, "sample -n 6 --dim 2 --seed 1 --select latin") {
		t.Errorf("a first design: %+v", r)
	}
	if r := repel(t, sample+" --given "+file(t, text)); !strings.Contains(r.stderr, "0 results and 2 failed") || !strings.Contains(r.stderr, "only spread out") {
		t.Errorf("without values: %+v", r)
	}
	for range 4 {
		text += results(numbers(t, output(t, sample+" --given "+file(t, text))), "%v", hill)
	}
	plot := filepath.Join(t.TempDir(), "plot.svg")
	r := repel(t, sample+" --given "+file(t, text)+" --plot "+plot)
	summary := regexp.MustCompile(`^repel: 24 results and 2 failed; the best is (90|89\.99\d*), at x1=0\..*; expect (.*) there\n.* R² (0\.9|1\.).*\nrepel: what matters: x1 .*\n$`)
	match := summary.FindStringSubmatch(r.stderr)
	if len(numbers(t, r.stdout)) != 6 || match == nil {
		t.Fatalf("got %+v", r)
	}
	picture, _ := os.ReadFile(plot)
	for _, label := range []string{"24 with a result", "2 failed", "2 awaited", "6 drawn", "best run: expect " + match[2], "yield"} {
		if !strings.Contains(string(picture), label) {
			t.Errorf("the plot lacks %q", label)
		}
	}
	given := " --given " + file(t, text)
	refused(t, exitBadInput, `no column is named "cost"`, "sample -n 1 --dim 2 --minimize cost"+given)
	refused(t, exitBadInput, "--value: names another column", sample+" --value x"+given)
	refused(t, exitBadInput, "--maximize: cannot be combined", sample+" --wsabi")
	refused(t, exitBadInput, "also the name of a parameter", sample+" --maximize x1")
	refused(t, exitBadInput, `write "failed"`, sample+" --given "+file(t, "x1,x2,yield\n0,0,n.d.\n"))
	refused(t, exitBadInput, "--learn", sample+" --learn yield")
}

func TestNamesStayTextInTheSummary(t *testing.T) {
	given := file(t, "\"a\x1b[2Jb\",y\n\"p\nq\",1\n")
	r := repel(t, "sample -n 0 --minimize y --given "+given, "--param", "a\x1b[2Jb=choice:\"p\nq\",r")
	if !strings.Contains(r.stderr, `at "a\x1b[2Jb"="p\nq"`) {
		t.Errorf("got %+v", r)
	}
}

func TestPredict(t *testing.T) {
	given := " --given " + file(t, "x1,x2,yield\n"+results(numbers(t, output(t, "sample -n 30 --dim 2 --seed 1")), "%v", hill))
	const predict = "predict --dim 2 --value yield --at "
	at := file(t, "note,x2,x1\na,0.6,0.3\nb,0.1,0.9\n")
	r := repel(t, predict+at+given)
	if !strings.HasPrefix(r.stdout, "x1,x2,mean,error\n0.3,0.6,") || !strings.Contains(r.stderr, "30 results") {
		t.Fatalf("got %+v", r)
	}
	for _, row := range numbers(t, r.stdout) {
		if math.Abs(row[2]-hill(row)) > 2*row[3] || row[3] > 0.1 {
			t.Errorf("got %v, want %v", row, hill(row))
		}
	}
	if r := repel(t, predict+at+given+" --lengthscale 0.5 --format json"); !strings.Contains(r.stdout, `"error":null`) || !strings.Contains(r.stderr, "nothing is fitted") {
		t.Errorf("with a kernel: %+v", r)
	}
	refused(t, exitBadInput, ": row 1502: ", predict+file(t, "x1,x2\n"+strings.Repeat("0,0\n", 1500)+"1e20,0\n")+given)
	refused(t, exitBadInput, "no point has a value", predict+at+" --given "+file(t, "x1,x2,yield\n0,0,\n"))
	refused(t, exitBadInput, `column "mean"`, "predict --param mean=0:1 --at "+at+given)
	refused(t, exitBadInput, "--given", predict+at)
}

func TestResultsGoToPointsThatWereRounded(t *testing.T) {
	for _, format := range []string{"%.1f", "%.2f", "%.3g", "%.2e", "%.9f", "%.15g"} {
		at, c := remote(t)
		points := numbers(t, output(t, "sample -n 20 --seed 1 --dim 2 --select max-variance"+at))
		given := "sample -n 0 --value y" + at + "--given " + file(t, "x1,x2,y\n"+results(points, format, hill)+"0.123456,0.5,7\n")
		for range 2 {
			if r := repel(t, given); r.code != 0 || !strings.Contains(r.stderr, "taken for the session's own, rounded") {
				t.Errorf("%s: %+v", format, r)
			}
			all := held(t, c)
			for _, p := range all[:20] {
				if p.GetValue() != hill(p.GetCoordinates()) || len(all) != 21 {
					t.Fatalf("%s: got %v among %d points", format, p, len(all))
				}
			}
		}
	}
}

func TestACandidateThatWasRoundedIsNotDrawnAgain(t *testing.T) {
	sample := "sample --param a --candidates " + file(t, "a,w\n10,1\n33.333333,1\n50,1\n66.666667,1\n") + " --score w --given " + file(t, "a\n10\n33.33\n66.67\n")
	if r := repel(t, sample+" -n 1"); r.stdout != "a\n50\n" || !strings.Contains(r.stderr, "2 points are taken for candidates") {
		t.Errorf("%+v", r)
	}
	if r := repel(t, sample+" -n 2"); r.code == 0 {
		t.Errorf("%+v", r)
	}
}

func TestGivenRowsThatBreakARuleGetAWarning(t *testing.T) {
	const sample = "sample -n 1 --param a=0:100 --param b=0:100 --param c=0:100 --constraint a+b+c=100 --constraint a<=2*b --at-most 2:a,b,c --given "
	for row, want := range map[string]string{
		"33,66.7,0": "",
		"0.4,0.6,0": `row 2 misses a constraint on ["a" "b" "c"] by 99`,
		"90,10,0":   `row 2 misses a constraint on ["a" "b"] by 70`,
		"20,30,50":  "row 2 has 3 of",
	} {
		if r := repel(t, sample+file(t, "a,b,c\n"+row+"\n")); r.code != 0 || !strings.Contains(r.stderr, want) || (r.stderr == "") != (want == "") {
			t.Errorf("%s: %+v", row, r)
		}
	}
}

func TestSettingsOfTheirOwnAreNotTakenForRounding(t *testing.T) {
	at, c := remote(t)
	const sample = "sample -n 0 --param a=0:1 --param b=step:0:1:0.001 --param c=int:0:9999 --value y"
	output(t, sample+at+"--given "+file(t, "a,b,c,y\n0.52,0.5,1001,1\n"))
	output(t, sample+at+"--given "+file(t, "a,b,c,y\n0.5,0.5,1001,2\n0.5204,0.5,1001,5\n0.52,0.501,1001,3\n0.52,0.5,1000,4\n"))
	var got []float64
	for _, p := range held(t, c) {
		got = append(got, p.GetValue())
	}
	if !slices.Equal(got, []float64{1, 2, 5, 3, 4}) {
		t.Errorf("got %v", got)
	}
}

func TestPair(t *testing.T) {
	params := []*repelv1.Parameter{{Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 10}}}}
	at := func(x float64, value ...float64) *repelv1.Point {
		p := &repelv1.Point{Coordinates: []float64{x}}
		if len(value) > 0 {
			p.Value = &value[0]
		}
		return p
	}
	drawn := func(x float64, value ...float64) *repelv1.Point {
		p := at(x, value...)
		p.Engine = repelv1.Engine_ENGINE_THINNING
		return p
	}
	type points = []*repelv1.Point
	for name, c := range map[string]struct {
		rows, held points
		want       []int
	}{
		"a zero is a digit":             {points{at(10, 5), at(11, 6)}, points{drawn(10.54)}, []int{-1, 0}},
		"more digits choose first":      {points{at(5, 1), at(4.9, 2)}, points{drawn(4.91), drawn(5.3)}, []int{1, 0}},
		"a correction":                  {points{at(0.3, 71), at(0.1, 2)}, points{drawn(0.32, 710), drawn(0.11, 2)}, []int{0, 1}},
		"a new run near a finished one": {points{at(0.3, 71)}, points{drawn(0.32, 710)}, []int{-1}},
		"awaited before finished":       {points{at(3, 2)}, points{drawn(3.01, 1), drawn(3.2)}, []int{1}},
		"the same result before that":   {points{at(3, 1)}, points{drawn(3.2, 1), drawn(3.01)}, []int{0}},
		"another run near one's own":    {points{at(1, 7)}, points{at(1.004, 1)}, []int{-1}},
		"one's own, saved again":        {points{at(1, 1)}, points{at(1.004, 1)}, []int{0}},
	} {
		twins := pair(params, c.rows, c.held).twins
		for i, twin := range twins {
			if got := slices.Index(c.held, twin); got != c.want[i] {
				t.Errorf("%s: row %d is point %d, want %d", name, i, got, c.want[i])
			}
		}
	}
}

func TestPairInBranchesAndLevels(t *testing.T) {
	params := []*repelv1.Parameter{
		{Domain: &repelv1.Parameter_Real{Real: &repelv1.RealRange{Upper: 1}}},
		{Domain: &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: []float64{1. / 3, 0.96, 1}}}},
	}
	points := func(coordinates ...float64) (all []*repelv1.Point) {
		for x := range slices.Chunk(coordinates, 2) {
			all = append(all, &repelv1.Point{Coordinates: x, Engine: repelv1.Engine_ENGINE_THINNING})
		}
		return all
	}
	nan := math.NaN()
	held := points(nan, 1./3, 0.004, 1./3, 0.512, nan, nan, 0.96, nan, nan)
	twins := pair(params, points(0, 0.33, nan, 0.33, 0.51, nan, nan, 1, nan, nan), held).twins
	var got []int
	for _, twin := range twins {
		got = append(got, slices.Index(held, twin))
	}
	if want := []int{1, 0, 2, -1, 4}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestASessionGainsAGoalAndASlipIsCorrected(t *testing.T) {
	at, c := remote(t)
	points := numbers(t, output(t, "sample -n 20 --seed 1 --dim 2"+at))
	sample := "sample -n 0 --maximize y" + at + "--given "
	rest := "x1,x2,y\n" + results(points[1:], "%.2f", hill)
	slip := results(points[:1], "%.2f", func([]float64) float64 { return 8500 })
	if r := repel(t, sample+file(t, rest+slip)); !strings.Contains(r.stderr, "the best is 8500") || !strings.Contains(r.stderr, "the run: 8500 in row 21.") {
		t.Errorf("got %+v", r)
	}
	r := repel(t, sample+file(t, rest+results(points[:1], "%.2f", hill)+"0.123456,0.5,85\n"))
	if !strings.Contains(r.stderr, "replaced for row 21") || !strings.Contains(r.stderr, "new: row 22") || strings.Contains(r.stderr, "8500") || len(held(t, c)) != 21 {
		t.Errorf("got %+v", r)
	}
	refused(t, exitBadInput, "contradicts", "sample -n 0 --minimize y"+at)
	output(t, "sample -n 0 --select latin"+at) // which is the default under a goal
}
