package main

import (
	"context"
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/repel-dpp/repel/client"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// remote starts a server. It returns the flags that name a session there, and a client to look in with.
func remote(t *testing.T) (string, *client.Client) {
	address := serve(t, "--store memory").GRPC
	c, err := client.New(client.Config{Addresses: []string{address}})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = c.Close() })
	return " --server " + address + " --session s ", c
}

func held(t *testing.T, c *client.Client) (points []*repelv1.Point) {
	t.Helper()
	for p, err := range c.Points(t.Context(), "s") {
		if err != nil {
			t.Fatal(err)
		}
		points = append(points, p)
	}
	return points
}

func TestSessionIsExtendedButNotContradicted(t *testing.T) {
	at, c := remote(t)
	const flags = "--dim 2 --seed 1 --lengthscale 0.2 --constraint x1<=x2 --constraint x1>=0.1"
	got := body(output(t, "sample -n 2"+at+flags))
	for _, contrary := range []string{
		"--dim 3", "--param x=0:1", "--constraint x1<=x2", "--seed 2", "--kernel matern52", "--lengthscale 0.3", "--matrix 1,0;0,1",
		"--variance 2", "--noise 0.1", "--rank 3", "--base se", "--degree 1", "--select joint", "--best-of 2", "--sweeps 2",
		"--engine thinning", "--mixture 0,0:1", "--wsabi",
	} {
		refused(t, exitBadInput, strings.Fields(contrary)[0]+`: contradicts session "s"`, "sample -n 1"+at+contrary)
	}
	refused(t, exitBadInput, "--repeat", "sample -n 1 --repeat 2"+at)
	for _, same := range []string{
		"", flags,
		"--param x1=0:1 --param x2=0.0:1 --constraint 0.1<=x1<=x2 --lengthscale 0.2,0.2",
		"--kernel se --variance 1 --noise 0 --select sample --engine auto",
	} {
		got += body(output(t, "sample -n 2"+at+same))
	}
	if want := body(output(t, "sample -n 10 "+flags)); got != want || len(held(t, c)) != 10 {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestRefusalsAndTemporarySessionsLeaveNothing(t *testing.T) {
	at, c := remote(t)
	refused(t, exitBadInput, "--noise", "sample -n 1 --dim 1 --noise -1"+at)
	refused(t, exitBadInput, "row 2", "sample -n 1 --dim 1"+at+"--given", file(t, "x1\nNaN\n"))
	refused(t, exitBadInput, "--session", "sample -n 1 --dim 1"+at+"--session a/b")
	refused(t, exitBadInput, "--session", "integrate --dim 1"+at)
	const repeat = "sample -n 2 --dim 1 --seed 1 --repeat 3"
	if got, want := output(t, repeat+at+"--session", ""), output(t, repeat); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	for s, err := range c.Sessions(t.Context()) {
		t.Errorf("left over: %v, %v", s, err)
	}
}

func TestGivenIsAddedOnce(t *testing.T) {
	at, c := remote(t)
	given := "sample --dim 1" + at + "--given " + file(t, "x1\n0.25\n0.25\n0.75\n")
	drawn := body(output(t, given+" -n 1"))
	output(t, given+" -n 0")
	if n := len(held(t, c)); n != 4 {
		t.Errorf("%d points after the same file twice, want 4", n)
	}

	// The spreadsheet has grown by the drawn point, its result, and a point from elsewhere.
	output(t, "sample -n 0 --value y"+at+"--given", file(t, "y,x1\n,0.25\n,0.25\n,0.75\n9,"+drawn+"8,0.5\n"))
	if points := held(t, c); len(points) != 5 || points[3].GetValue() != 9 || points[4].GetValue() != 8 {
		t.Errorf("the session holds %v", points)
	}

	if _, err := c.RemovePoints(t.Context(), &repelv1.RemovePointsRequest{SessionId: "s", PointIds: []int64{1, 2, 3}}); err != nil {
		t.Fatal(err)
	}
	output(t, given+" -n 0")
	if n := len(held(t, c)); n != 5 {
		t.Errorf("%d points after removed ones were given again, want 5", n)
	}
}

func TestWorkersShareASession(t *testing.T) {
	at, c := remote(t)
	flags := " --dim 3 --seed 1 --given " + file(t, "x1,x2,x3\n0,0,0\n1,1,1\n")
	results := make([]result, 8)
	var workers sync.WaitGroup
	for i := range results {
		workers.Go(func() { results[i] = repel(t, "sample -n 100"+at+flags) })
	}
	workers.Wait()
	var all string
	for _, r := range results {
		if all += body(r.stdout); r.code != 0 {
			t.Errorf("%+v", r)
		}
	}
	if want := distinct(body(output(t, "sample -n 800"+flags))); len(want) != 800 || !maps.Equal(distinct(all), want) || len(held(t, c)) != 802 {
		t.Errorf("8 workers got %d distinct points, and the session holds %d", len(distinct(all)), len(held(t, c)))
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(b []byte) (int, error) { return f(b) }

func TestInterruptedDrawCanBeHadAgain(t *testing.T) {
	at, c := remote(t)
	// The output is far larger than what can be in flight, and passes the 4 MiB of one message.
	sample := "sample -n 600 --dim 1000 --seed 1" + at
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var stdout, stderr strings.Builder
	code := run(ctx, strings.Fields(sample), console{nil, writerFunc(func(b []byte) (int, error) {
		interrupt()
		return stdout.Write(b)
	}), &stderr})
	advice := regexp.MustCompile(`--request-id \S+`).FindString(stderr.String())
	if code != exitInterrupted || advice == "" {
		t.Fatalf("exit code %d: %s", code, &stderr)
	}
	whole := output(t, sample+advice)
	if !strings.HasPrefix(whole, stdout.String()) || len(distinct(body(whole))) != 600 || len(held(t, c)) != 600 {
		t.Errorf("got %d points, and the session holds %d", len(distinct(body(whole))), len(held(t, c)))
	}
	refused(t, exitBadInput, "--request-id: ", sample+advice+" -n 1")
}

func TestIntegrate(t *testing.T) {
	const model = " --param x=-1:3 --param y=0:2 --lengthscale 0.4 "
	const want = (1 + 27) / 3. * 2 // of x² y
	text, values := "x,y,value\n0,0,\n", []float64{}
	for _, r := range numbers(t, output(t, "sample -n 60 --seed 1"+model)) {
		values = append(values, r[0]*r[0]*r[1])
		text += fmt.Sprintf("%v,%v,%v\n", r[0], r[1], values[len(values)-1])
	}
	given := "--given " + file(t, text)
	r := repel(t, "integrate"+model+given)
	estimate := numbers(t, r.stdout)[0]
	if !strings.HasPrefix(r.stdout, "estimate,variance\n") || math.Abs(estimate[0]/want-1) > 1e-3 || estimate[1] < 0 || !strings.Contains(r.stderr, "row 2") {
		t.Errorf("got %+v, want %v", r, want)
	}

	sum := 0.0
	for i, r := range numbers(t, output(t, "integrate --weights --value value"+model+given)) {
		sum += r[2] * values[i]
	}
	if math.Abs(sum/estimate[0]-1) > 1e-6 {
		t.Errorf("the weights give %v, the estimate is %v", sum, estimate[0])
	}
	if weights := numbers(t, output(t, "integrate --weights"+model+given)); len(weights) != 61 || !slices.Equal(weights[0][:2], []float64{0, 0}) {
		t.Errorf("without values: %v", weights)
	}
	if got := output(t, "integrate --estimator wsabi"+model+given); got == r.stdout || !strings.HasPrefix(body(got), "18.") {
		t.Errorf("WSABI gave %s", got)
	}

	at, _ := remote(t)
	output(t, "sample -n 0 --value value"+model+at+given)
	if got := output(t, "integrate"+at); got != r.stdout {
		t.Errorf("a session gave %s, the file %s", got, r.stdout)
	}
	fitted := numbers(t, output(t, "integrate --param x=-1:3 --param y=0:2 "+given))[0]
	if math.Abs(fitted[0]-want) > 2*math.Sqrt(fitted[1]) || fitted[1] > 1e-3 {
		t.Errorf("without a lengthscale: %v, want %v", fitted, want)
	}
	refused(t, exitBadInput, "--given", "integrate"+model)
	refused(t, exitFailure, "factorise", "integrate --kernel matern52"+model+given)
}
