package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func wantOutput(t *testing.T, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

// timeless returns what repel points prints, without the last two columns.
func timeless(t *testing.T, flags string) (table string) {
	t.Helper()
	for line := range strings.Lines(output(t, "points"+flags)) {
		cells := strings.Split(line, ",")
		table += strings.Join(cells[:len(cells)-2], ",") + "\n"
	}
	return table
}

func TestAMistypedSessionIsNamedAsSuch(t *testing.T) {
	session, _ := remote(t)
	for _, command := range []string{"sample -n 1", "points", "best --maximize y"} {
		refused(t, 2, `--session: the server has no session "s"`, command+session)
	}
}

func TestALigandThatLeftTheCandidatesStillTeaches(t *testing.T) {
	history, candidates := "ligand,t,y\n", "ligand,t\n"
	for i := range 9 {
		history += fmt.Sprintf("gone,%d,%d\n", i, 50-(i-6)*(i-6))
		candidates += fmt.Sprintf("A,%d\nB,%d\n", i, i)
	}
	r := repel(t, "sample -n 1 --seed 1 --param ligand --param t --maximize y", "--given", file(t, history+"a,0,14\n"), "--candidates", file(t, candidates))
	if row := body(r.stdout); r.code != 0 || strings.Contains(row, "gone") || !strings.ContainsAny(row, "567") || !strings.Contains(r.stderr, `no candidate has ["gone"]`) {
		t.Errorf("got %+v", r)
	}
}

func TestUpdateSpace(t *testing.T) {
	session, _ := remote(t)
	output(t, "sample -n 0 --param t=60:120 --param s=choice:a,b --lengthscale 0.2 --constraint t<=115 --value y --given", file(t, "t,s,y\n70,b,1\n"), "--server", strings.Fields(session)[1], "--session", "s")
	wider := "sample -n 0 --param s=choice:c,a,b --param t=60:160 --param p=1:5 --lengthscale 0.2" + session
	refused(t, 2, "add --update-space", wider)
	refused(t, 2, `--earlier: need the value that "p" has had so far`, wider+"--update-space")
	refused(t, 2, `must keep "b", which point 1 has`, "sample -n 0 --update-space --param t --param s=choice:a,c"+session)
	refused(t, 2, `--param: must keep "s"`, "sample -n 0 --update-space --param t"+session)
	for _, flags := range []string{"--update-space --earlier p=2", "--update-space --earlier p=2", ""} {
		output(t, wider+flags)
	}
	refused(t, 2, "--earlier: comes too late", wider+"--update-space --earlier p=3")
	refused(t, 2, "--update-space: needs", wider+"--update-space --session mistyped")
	wantOutput(t, timeless(t, session), "id,s,t,p,value,failed\n1,b,70,2,1,false\n")
	refused(t, 2, "constraints leave", "sample -n 1 --box t=140:160"+session)
	output(t, "sample -n 1 --box t=140:160 --update-space --constraint none"+session)

	more := file(t, "s,t,p\nd,100,1\n")
	wantOutput(t, output(t, "sample -n 1 --update-space --param s --param t --param p --candidates "+more+session), "s,t,p\nd,100,1\n")
	if got := output(t, "sessions --server "+strings.Fields(session)[1]); !strings.Contains(got, "s=choice:c,a,b,d") {
		t.Errorf("got %s", got)
	}
}

func TestAnIDOrALabelNamesItsPoint(t *testing.T) {
	session, _ := remote(t)
	candidates := file(t, "t,code,cost\n83.7,007,1\n84.2,=x,2\n")
	drawn := output(t, "sample -n 1 --param t=60:120 --box t=83:84 --with-ids --keep code --label plate=P1 --candidates "+candidates+session)
	wantOutput(t, drawn, "id,t,code,plate\n1,83.7,007,P1\n")
	wantOutput(t, output(t, "sample -n 1 --keep code --candidates "+candidates+session), "t,code\n84.2,'=x\n")
	give := func(flags, table string) result {
		return repel(t, "sample -n 0 --value y"+session+flags, "--given", file(t, table))
	}
	const header = "id,t,value,failed,label:code,label:plate\n"

	if r := give("", "id,t,y\n2,80,5\n1,80,4\n"); !strings.Contains(r.stderr, "keeps its own settings for rows 2, 3") { // set on a dial
		t.Errorf("got %+v", r)
	}
	wantOutput(t, timeless(t, session), header+"1,83.7,4,false,007,P1\n2,84.2,5,false,'=x,\n")
	give("--keep code", "Code,y\n'=x,6\n007,failed\n")
	wantOutput(t, timeless(t, session), header+"1,83.7,,true,007,P1\n2,84.2,6,false,'=x,\n")
	if r := give("", "id,y\n9,1\n"); r.code != 2 || !strings.Contains(r.stderr, "row 2: has no parameters") {
		t.Errorf("got %+v", r)
	}
	for range 2 {
		give("--keep code", "t,code,y\n84.2,again,7\n") // a repeat, under a code of its own
		give("", "id,t,y\n1,60,8\n2,120,9\n")           // ids of the file's own
	}
	wantOutput(t, timeless(t, session), header+"1,83.7,,true,007,P1\n2,84.2,6,false,'=x,\n3,84.2,7,false,again,\n4,60,8,false,,\n5,120,9,false,,\n")
}

func TestKeysOfAFileDoNotMoveGivenRuns(t *testing.T) {
	session, _ := remote(t)
	const flags = "sample -n 0 --param t=60:120 --maximize y --keep by"
	for range 2 {
		output(t, flags+session, "--given", file(t, "id,t,y,by\n2,104,90,Bob\n1,100,40,Ann\n4,101,7,\n"))
	}
	output(t, flags+session, "--given", file(t, "t,y,by\n102,70,Ann\n"))
	wantOutput(t, body(timeless(t, session)), "1,104,90,false,Bob\n2,100,40,false,Ann\n3,101,7,false,\n4,102,70,false,Ann\n")

	// The file's id 5 names a point that has been drawn since, and lies near.
	old := file(t, "id,t,y\n5,101,7\n")
	output(t, "sample -n 1 --box t=103 --label by=Eve"+session)
	output(t, flags+session, "--given", old)
	output(t, flags+session, "--given", file(t, "t,y,by\n103,1,Eve\n"))
	output(t, flags+session, "--given", file(t, "t,y,by\n105,2,Eve\n"))
	if got := timeless(t, session); !strings.HasSuffix(got, "\n5,103,1,false,Eve\n6,105,2,false,Eve\n") {
		t.Errorf("got %s", got)
	}
}

func TestSheetsWithoutParameters(t *testing.T) {
	session, _ := remote(t)
	output(t, "sample -n 1 --dim 1 --box x1=0.5 --maximize y --minimize cost"+session)
	for _, table := range []string{"id,cost\n1,3\n", "id,LABEL:well\n1,A1\n", "label:well,y\nA1,4\n"} {
		output(t, "sample -n 0"+session, "--given", file(t, table))
	}
	wantOutput(t, timeless(t, session), "id,x1,y,cost,failed,label:well\n1,0.5,4,3,false,A1\n")
	for _, table := range []string{"id,yield\n1,3\n", "well,y\nA1,3\n", "id,label:well,yield\n1,A1,3\n"} {
		refused(t, 2, "To do without the parameters", "sample -n 0 --given "+file(t, table)+session)
	}
	if r := repel(t, "points --dim 1 --maximize y --given "+file(t, output(t, "points"+session))); !strings.Contains(r.stderr, `["cost"] are not read`) {
		t.Errorf("got %+v", r)
	}
}

func TestAnExpiredRowGivesWayToAResult(t *testing.T) {
	session, _ := remote(t)
	output(t, "sample -n 3 --param t=int:1:3 --maximize y --fail-after 1us"+session)
	stale := strings.Split(output(t, "points --maximize y"+session), "\n")
	wantOutput(t, output(t, "points --param t=int:1:3 --maximize y --given "+file(t, strings.Join(stale, "\n"))), strings.Join(stale, "\n"))
	output(t, "sample -n 0 --maximize y"+session, "--given", file(t, "id,y\n1,50\n"))
	stale[2] = strings.Replace(stale[2], ",,true,true", ",80,true,true", 1)
	output(t, "sample -n 0 --maximize y"+session, "--given", file(t, strings.Join(stale, "\n")))
	got := timeless(t, session)
	for _, want := range []string{",50,false,false\n2,", ",80,false,false\n3,", ",,true,true\n"} {
		if !strings.Contains(got, want) {
			t.Errorf("got %s, want %q in it", got, want)
		}
	}
}

func TestAColumnOfFailures(t *testing.T) {
	for table, want := range map[string]string{
		"x1,y,failed\n0.1,,TRUE\n0.2,,False\n0.3,3,\n": "1,0.1,,true\n2,0.2,,false\n3,0.3,3,false\n",
		"x1,y,failed\n0.1,1,1\n0.2,2,17\n":             "1,0.1,1,false\n2,0.2,2,false\n", // a count of something else
	} {
		wantOutput(t, body(timeless(t, " --dim 1 --maximize y --given "+file(t, table))), want)
	}
	const own = " --param failed=0:1 --param id=0:9 --value value --given "
	first := output(t, "points"+own+file(t, "failed,id,value\n1,7,failed\n1,8,\n"))
	wantOutput(t, output(t, "points"+own+file(t, first)), first)
}

func TestDescriptorsOnTheCommandLine(t *testing.T) {
	session, _ := remote(t)
	table := file(t, "name,size,smiles,one\nc,3,C,1\nb,2,CC,1\na,1.5,O,1\n")
	r := repel(t, "sample -n 1 --param s=choice:a,b --descriptors s="+table+session)
	if r.code != 0 || !strings.Contains(r.stderr, `["smiles"]`) || !strings.Contains(r.stderr, `["one"]`) {
		t.Errorf("got %+v", r)
	}
	output(t, "sample -n 0 --descriptors s="+table+session)
	refused(t, 2, "contradicts", "sample -n 0 --descriptors s="+file(t, "a,1\nb,5\n")+session)
	refused(t, 2, `the new category "c" needs some`, "sample -n 0 --update-space --param s=choice:a,b,c"+session)
	refused(t, 2, `has no row for ["d"]`, "sample -n 0 --update-space --param s=choice:a,b,d --descriptors s="+table+session)
	refused(t, 2, "no parameter with categories", "sample -n 1 --dim 1 --descriptors x1="+table)
	output(t, "sample -n 2 --update-space --param s=choice:a,b,c --descriptors s="+table+session)
}

func TestConfig(t *testing.T) {
	dir := filepath.Dir(file(t, "a,y\n0.5,1\n"))
	config := func(text string) string {
		name := filepath.Join(dir, "campaign.toml")
		if err := os.WriteFile(name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return " --config " + name
	}
	flags := config("\ufeffn = 2\r\nseed = 1\r\nparam = ['a=-1:1']\r\nconstraint = '-a <= 0'\r\nmaximize = 'y'\r\ngiven = 'points.csv'\r\nwith_predictions = true\r\n")
	same := "sample --param a=-1:1 --constraint -a<=0 --maximize y --with-predictions --given " + filepath.Join(dir, "points.csv")
	wantOutput(t, output(t, "sample"+flags), output(t, same+" -n 2 --seed 1"))
	wantOutput(t, output(t, "sample --seed 2 -n 3"+flags), output(t, same+" -n 3 --seed 2"))
	wantOutput(t, output(t, "sample --with-predictions=false --param a=0.25:0.25 -n 0"+flags), "a\n")
	if got := output(t, "best"+flags); !strings.HasPrefix(body(got), "0.5,1,") {
		t.Errorf("got %s", got)
	}
	wantOutput(t, output(t, "sample -n 0 --dim 1"+config("param = 'a=0:1'")), "x1\n")
	for text, message := range map[string]string{
		"dim = 1\nmaximise = 'y'": `unknown key "maximise"`,
		"listen = 'x'":            `unknown key "listen"`,
		"dim = [1, 2]":            "want one value",
		"[param]\na = '0:1'":      "param: want text",
		"dim = 1\nseed = = 2":     "line 2",
		`given = "C:\Users"`:      "in single quotes",
		"maximize = “y”":          "curly quote",
		"dim = 'two'":             "--dim",
	} {
		refused(t, 2, message, "sample -n 1"+config(text))
	}
}
