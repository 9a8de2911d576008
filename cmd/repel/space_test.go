package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"google.golang.org/grpc"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// models has numbers for categories, so that its points can be read as numbers.
const models = " --param model=choice:1,2 --param gamma=log:0.01:1 --param depth=loglevels:2,4,16 --when gamma:model=1 --when depth:model=2 "

func wantRows(t *testing.T, table string, want ...string) {
	t.Helper()
	if got := slices.Sorted(slices.Values(strings.Fields(body(table)))); !slices.Equal(got, want) {
		t.Errorf("got the rows %q, want %q", got, want)
	}
}

func TestLevelsInAConstraint(t *testing.T) {
	const space = " --param batch=loglevels:128,16,64,32 --param n=levels:1,2.5 --constraint batch+20n<=90"
	wantRows(t, output(t, "sample -n 5"+space), "16,1", "16,2.5", "32,1", "32,2.5", "64,1")
	refused(t, exitFailure, "5 remain", "sample -n 6"+space)
}

func TestSparseMixture(t *testing.T) {
	const mixture = "sample -n 30 --seed 1 --dim 8 --constraint x1+x2+x3+x4+x5+x6+x7+x8=1 "
	for flags, most := range map[string]int{"": 8, "--at-most 3:x1,x2,x3,x4,x5,x6,x7,x8": 3} {
		largest := 0
		for _, x := range numbers(t, output(t, mixture+flags)) {
			if sum := floats.Sum(x); math.Abs(sum-1) > 1e-12 {
				t.Errorf("%v sums to %v", x, sum)
			}
			largest = max(largest, floats.Count(func(v float64) bool { return v != 0 }, x))
		}
		if largest != most {
			t.Errorf("%q: up to %d shares are not 0, want %d", flags, largest, most)
		}
	}
}

func TestIntegersInRisingOrder(t *testing.T) {
	var flags string
	var names []string
	for i := range 12 {
		names = append(names, fmt.Sprint("n", i))
		flags += " --param " + names[i] + "=int:200:8000"
	}
	rows := numbers(t, output(t, "sample -n 10 --seed 1 --constraint "+strings.Join(names, "<=")+flags))
	if len(rows) != 10 || slices.ContainsFunc(rows, func(x []float64) bool { return !slices.IsSorted(x) }) {
		t.Errorf("got %v", rows)
	}
}

func TestMarkovChainIsReported(t *testing.T) {
	const sliver = "sample -n 3 --seed 1 --dim 4 --constraint 0<=x1-x2<=1e-5 --constraint 0<=x2+x3-2x4<=1e-5 --constraint 1<=x1+x3<=1.00001"
	if r := repel(t, sliver); r.code != 0 || strings.Count(r.stderr, "Markov chain") != 1 {
		t.Errorf("got %+v", r)
	}
	if r := repel(t, "sample -n 3 --dim 2 --constraint x1<=x2"); r.code != 0 || r.stderr != "" {
		t.Errorf("got %+v", r)
	}
}

func TestInactiveParametersAreEmpty(t *testing.T) {
	const sample = "sample -n 8 --seed 1" + models
	var objects []map[string]any
	if err := json.Unmarshal([]byte(output(t, sample+"--format json")), &objects); err != nil {
		t.Fatal(err)
	}
	branches := map[float64]bool{}
	for i, x := range numbers(t, output(t, sample)) {
		branches[x[0]] = true
		gamma, written := objects[i]["gamma"]
		if math.IsNaN(x[1]) != (x[0] == 2) || math.IsNaN(x[2]) != (x[0] == 1) || !written || (gamma == nil) != (x[0] == 2) {
			t.Errorf("got %v and %v", x, objects[i])
		}
	}
	if len(branches) != 2 {
		t.Errorf("only the branches %v", slices.Collect(maps.Keys(branches)))
	}
}

func TestACampaignInBranches(t *testing.T) {
	at, c := remote(t)
	loss := func(x []float64) float64 {
		if x[0] == 1 {
			return 1 + x[1]
		}
		return 1 / x[2]
	}
	drawn := numbers(t, output(t, "sample -n 12 --seed 1 --minimize loss"+models+at))
	text := "model,gamma,depth,loss\n"
	for _, x := range drawn {
		text += strings.ReplaceAll(fmt.Sprintf("%v,%.3g,%v,%v\n", x[0], x[1], x[2], loss(x)), "NaN", "")
	}
	given := " --given " + file(t, text)

	// The session's conditions explain the empty cells, though the flags leave them out.
	r := repel(t, "sample -n 0 --minimize loss --param model --param gamma=log:0.01:1 --param depth"+at+given)
	if !strings.Contains(r.stderr, "at model=2, gamma inactive, depth=16") || len(held(t, c)) != 12 {
		t.Errorf("got %+v, and %d points", r, len(held(t, c)))
	}
	predicted := output(t, "predict --value loss"+models+given+" --at "+file(t, `{"model":2,"depth":16}`))
	if x := numbers(t, predicted)[0]; !strings.HasPrefix(body(predicted), "2,,16,") || math.Abs(x[3]-1./16) > 0.1 {
		t.Errorf("got %s", predicted)
	}
}

func TestPlotsShowEveryPoint(t *testing.T) {
	for space, panels := range map[string]int{
		models:                               3,
		"--dim 2 --constraint x1+x2=1":       1,
		"--dim 2 --at-most 1:x1,x2":          1,
		"--param t=levels:1,2,5,9,20":        1,
		"--param t=levels:1,5 --param x=0:1": 1,
	} {
		name := filepath.Join(t.TempDir(), "plot.svg")
		output(t, "sample -n 5 --seed 1 --plot "+name+" "+space)
		picture, err := os.ReadFile(name)
		dots := strings.Count(string(picture), "fill:#E8590C") - 1 // the key has one
		if err != nil || dots != 5*panels || strings.Contains(string(picture), "NaN") {
			t.Errorf("%s: %d dots in %d panels, %v", space, dots, panels, err)
		}
	}
}

func TestStructureIsNotContradicted(t *testing.T) {
	at, _ := remote(t)
	output(t, "sample -n 1 --param m=choice:a,b,c --param x=0:1 --param y=0:1 --param t=levels:2,1 --when t:m=a,b --constraint x+y=1 --at-most 1:x,t"+at)
	output(t, "sample -n 1 --param m=choice:a,b,c --param x=0:1 --param y=0:1 --param t=levels:1,2 --when t:m=b,a --constraint 1-y=x --at-most 1:t,x"+at)
	for flags, has := range map[string]string{
		"--when t:m=a":        `["t:m=a,b"]`,
		"--at-most 2:x,t":     `["1:t,x"]`,
		"--constraint x+y<=1": `["-1*x + -1*y <= -1" "1*x + 1*y <= 1"]`,
		"--param t=levels:1":  `["m=choice:a,b,c" "x=0:1" "y=0:1" "t=levels:1,2"]`,
	} {
		refused(t, exitBadInput, strings.Fields(flags)[0]+`: contradicts session "s", which has `+has, "sample -n 1"+at+flags)
	}
}

func TestBadSpaceNamesTheFlag(t *testing.T) {
	for flags, message := range map[string]string{
		"--param t=levels:1,1":                                     `--param "t=levels:1`,
		"--param t=loglevels:0,1":                                  `--param "t=loglevels:0,1": `,
		"--param t":                                                "takes its values from --candidates",
		"--dim 2 --constraint x1*x2<=1.45":                         "--candidates",
		"--dim 2 --at-most 1:x1,x3":                                `--at-most "1:x1,x3": no parameter`,
		"--dim 2 --when x1:x2=1":                                   `--when "x1:x2=1": "x2" is continuous`,
		models + "--when model:depth=2":                            "cycle",
		models + "--when gamma:depth=3":                            "--when of gamma: ",
		models + "--at-most 1:gamma,depth --at-most 1:gamma,model": `--at-most "1:gamma,model": `,
		models + "--constraint 0<=gamma<=1 --constraint model<=1":  `--constraint "model<=1": `,
	} {
		refused(t, exitBadInput, message, "sample -n 1 "+flags)
	}
}

// newerServer has a session with a parameter whose kind this release drops as an unknown field.
type newerServer struct {
	repelv1.UnimplementedSamplerServiceServer
}

func (newerServer) GetSession(context.Context, *repelv1.GetSessionRequest) (*repelv1.GetSessionResponse, error) {
	space := &repelv1.Space{Parameters: []*repelv1.Parameter{{Name: "angle"}}}
	return &repelv1.GetSessionResponse{Session: &repelv1.Session{Id: "s", Space: space}}, nil
}

func TestUnknownKindOfParameter(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := grpc.NewServer()
	repelv1.RegisterSamplerServiceServer(s, newerServer{})
	go func() { _ = s.Serve(listener) }()
	t.Cleanup(s.Stop)
	for _, command := range []string{"sample -n 1", "integrate"} {
		refused(t, exitFailure, `"angle" of session "s" is of a kind`, command+" --session s --server "+listener.Addr().String())
	}
}
