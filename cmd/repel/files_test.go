package main

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

const screen = "ligand,temp,yield\nXPhos,90,5\nXPhos,120,40\n=PPh3,90,12\n=PPh3,105,30\n"

func TestCandidatesInABox(t *testing.T) {
	sample := "sample --dim 1 --box x1=0.4:1 --candidates " + file(t, "x1\n0.1\n0.5\n0.3\n0.9\n")
	wantRows(t, output(t, sample+" -n 2"), "0.5", "0.9")
	refused(t, exitFailure, "2 remain", sample+" -n 3")
}

func TestValuesComeFromTheCandidates(t *testing.T) {
	const space = " --param ligand --param temp --candidates "
	var stdout, stderr strings.Builder
	code := run(t.Context(), strings.Fields("sample -n 2 --box temp=100:200"+space+"-"), console{strings.NewReader(screen), &stdout, &stderr})
	if code != 0 || stderr.Len() > 0 {
		t.Fatalf("exit code %d: %s", code, &stderr)
	}
	wantRows(t, stdout.String(), "'=PPh3,105", "XPhos,120")

	all := file(t, screen)
	predicted := output(t, "predict --value yield --given "+all+space+all+" --at "+file(t, "temp,ligand\n105,XPhos\n"))
	if !strings.HasPrefix(predicted, "ligand,temp,mean,error\nXPhos,105,") {
		t.Errorf("got %s", predicted)
	}

	// A later file may hold only what is left.
	at, _ := remote(t)
	output(t, "sample -n 0"+at+space+all)
	wantRows(t, output(t, "sample -n 1"+at+space+file(t, "ligand,temp\nXPhos,120\n")), "XPhos,120")
	refused(t, exitBadInput, `has ["ligand=choice:=PPh3,XPhos" "temp=levels:90,105,120"]`, "sample -n 1 --dim 1"+at)

	branching := file(t, "n,act,width\n1,,\n2,relu,8\n2,tanh,8\n")
	wantRows(t, output(t, "sample -n 3 --param n --param act --param width --when act:n=2 --when width:act=relu,tanh --candidates "+branching), "1,,", "2,relu,8", "2,tanh,8")
}

func TestWorkbookWithATitleAndTwoSheets(t *testing.T) {
	book := excelize.NewFile()
	for name, rows := range map[string][][]any{
		"Done": {{"Screen of May"}, {}, {"Ligand", "Temp"}, {nil, "°C"}, {"XPhos", 90}},
		"Pool": {{"temp", "ligand"}, {90, "XPhos"}, {120, "XPhos"}, {90, "PPh3"}},
	} {
		_, err := book.NewSheet(name)
		for i, row := range rows {
			err = errors.Join(err, book.SetSheetRow(name, fmt.Sprint("A", i+1), &row))
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	data, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	name := file(t, data.String())
	sample := "sample -n 2 --param ligand --param temp --given " + name + " --candidates " + name
	refused(t, exitBadInput, "pick one with --sheet", sample)
	refused(t, exitBadInput, `--sheet "pool:Pool": `, sample+" --sheet pool:Pool")
	r := repel(t, sample+" --sheet candidates:Pool --sheet Done")
	wantRows(t, r.stdout, "PPh3,90", "XPhos,120")
	if !strings.Contains(r.stderr, "warning: --given "+name+": row 4 is skipped") {
		t.Errorf("got %+v", r)
	}
}

func TestOptunaExport(t *testing.T) {
	sample := "sample -n 0 --minimize value --param model=choice:svm,tree --param gamma=0:1 --param depth=choice:None,4 --when depth:model=tree --given " +
		file(t, `number,value,params_depth,params_gamma,params_model,state
0,0.3,,0.25,svm,COMPLETE
1,0.1,,,tree,COMPLETE
2,0.2,4.0,,tree,COMPLETE
3,,,,,FAIL
`)
	refused(t, exitBadInput, "--skip-incomplete would skip 3 incomplete rows of 4", sample)
	r := repel(t, sample+" --when gamma:model=svm --skip-incomplete")
	for _, want := range []string{"skipped 1 incomplete row of 4, starting with row 5", "3 results; the best is 0.1, at model=tree, gamma inactive, depth=None"} {
		if !strings.Contains(r.stderr, want) {
			t.Errorf("got %+v, want %q", r, want)
		}
	}
}

func TestStatusesOfOtherOptimizers(t *testing.T) {
	for text, want := range map[string]string{
		"value,params_x,state\n1,0.1,COMPLETE\n,0.2,FAIL\n,0.3,RUNNING\n,0.4,PRUNED\n2,0.5,PRUNED\n":                "1,false ,true ,false ,true 2,false",
		"trial_status,value,x\nCOMPLETED,1,0.1\nFAILED,,0.2\nABANDONED,,0.3\nSTAGED,,0.4\n":                         "1,false ,true ,true ,false",
		"Name,State,x,value\na,finished,0.1,1\nb,crashed,0.2,0.7\nc,killed,0.3,\nd,finished,0.4,\n":                 "1,false ,true ,true ,false",
		"status,metrics.value,params.x\nFINISHED,1,0.1\nTrialState.FAIL,,0.2\n":                                     "1,false ,true",
		"mean_fit_time,param_x,value\n0.2,0.1,1\n0.1,0.2,\n":                                                        "1,false ,true",
		"x,status,value\n0.1,done,1\n0.2,Failed (leak),\n":                                                          "1,false ,true",
		"x,state,value\n0.1,solid,1\n0.2,liquid,\n":                                                                 "1,false ,false",
		`{"params":{"x":0.1},"value":1,"status":"ok"}` + "\n" + `{"params":{"x":0.2},"value":null,"status":"fail"}`: "1,false ,true",
	} {
		at, _ := remote(t)
		output(t, "sample -n 0 --param x=0:1 --minimize value --given "+file(t, text)+at)
		var got []string
		for line := range strings.Lines(body(output(t, "points"+at))) {
			got = append(got, strings.Join(strings.Split(line, ",")[2:4], ","))
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%q:\n got %q\nwant %s", text, got, want)
		}
	}
	r := repel(t, "sample -n 0 --param x=0:1 --minimize y --given "+file(t, "x,y,state\n0,1,FAIL\n0.5,2,PRUNED\n1,,done\n"))
	for _, want := range []string{"with results as failed, starting with row 2", "as stopped or still going, starting with row 3", "as done, starting with row 4"} {
		if !strings.Contains(r.stderr, want) {
			t.Errorf("got %+v, want %q", r, want)
		}
	}
}

func TestOneSheetOfAllCombinations(t *testing.T) {
	sheet := file(t, "ligand,temp,yield,status\nA,90,5,\nA,120,,\nB,90,failed,\nB,120,PENDING,\nC,90,running,\nC,120,,running\n")
	flags := " --param ligand --param temp --maximize yield --given " + sheet + " --candidates " + sheet
	r := repel(t, "sample -n 2"+flags)
	wantRows(t, r.stdout, "A,120", "B,120")
	if !strings.Contains(r.stderr, "2 rows without a result count as not yet run") {
		t.Errorf("got %+v", r)
	}
	refused(t, exitFailure, "2 remain", "sample -n 3"+flags)

	// Another command must not add those rows to a session as running, and the session remembers what it has drawn.
	at, _ := remote(t)
	output(t, "best"+flags+at)
	wantRows(t, output(t, "sample -n 1"+flags+at)+body(output(t, "sample -n 1"+flags+at)), "A,120", "B,120")

	// A cost may be known ahead, and a run may be done before its result is.
	sheet = file(t, "x,y,cost,status\n0,5,1,\n1,,2,\n2,,3,done\n")
	flags = " --param x --maximize y --minimize cost --given " + sheet + " --candidates " + sheet
	wantRows(t, repel(t, "sample -n 1"+flags).stdout, "1")
	refused(t, exitFailure, "1 remains", "sample -n 2"+flags)

	// In a file of runs, a row without a result is still going.
	refused(t, exitFailure, "0 remain", "sample -n 1 --param x=0:1 --maximize y --given "+file(t, "x,y\n1,\n0,5\n")+" --candidates "+file(t, "x\n0\n1\n"))
}

func TestLongFilesStopAtTheirLimit(t *testing.T) {
	// The last row is broken, so an error about it would show that reading went on.
	long := file(t, "x1\n"+strings.Repeat("0\n", 2_000_000)+`"`)
	refused(t, exitFailure, "limit on points: 20000 rows", "sample -n 1 --dim 1 --given "+long)
	refused(t, exitFailure, "--max-candidates", "sample -n 1 --param x1 --candidates "+long)

	// A remote server's own limits apply.
	address := serve(t, "--store memory --max-candidates 100010").GRPC
	wantRows(t, output(t, "sample -n 1 --dim 1 --server "+address+" --candidates "+file(t, "x1\n"+strings.Repeat("0\n", 100_010))), "0")
}

func TestBadCoordinateHasNameBoundsAndRow(t *testing.T) {
	const sample = "sample -n 1 --param a=0:1 --param temp=20:80 "
	outside := file(t, "a,temp\n0,20\n\n1,95\n")
	refused(t, exitBadInput, `row 4: 95 is outside the range of "temp", from 20 to 80`, sample+"--candidates "+outside)
	refused(t, exitBadInput, `row 2, column "temp": "NaN" is not a finite number from 20 to 80`, sample+"--given "+file(t, "a,temp\n0,NaN\n"))
	if r := repel(t, sample+"--given "+outside); r.code != 0 || !strings.Contains(r.stderr, `row 4: 95 is outside the range of "temp"`) {
		t.Errorf("got %+v", r)
	}
}
