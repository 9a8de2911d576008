package katib

import (
	"context"
	"log/slog"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
)

func TestTheGoalSetsTheDirection(t *testing.T) {
	c := start(t)
	for direction, want := range map[katibpb.Direction]float64{katibpb.Direction_DIRECTION_MINIMIZE: 0, katibpb.Direction_DIRECTION_MAXIMIZE: 6} {
		req := newRequest(ranged(double, "0", "6", "", uniform))
		req.Experiment.Spec.Objective.Direction = direction
		for _, point := range c.suggest(req, 12) {
			succeed(req, point, number(t, point))
		}
		if got := number(t, c.suggest(req, 1)[0]); math.Abs(got-want) > 0.1 {
			t.Errorf("%v: got %v, want about %v", direction, got, want)
		}
	}
}

func TestTheOrderOfTrialsHasNoEffect(t *testing.T) {
	c := start(t)
	var replies [2][]string
	for i := range replies {
		req := newRequest(ranged(double, "0", "20", "", uniform))
		for x := range 20 {
			succeed(req, strconv.Itoa(x), float64(x%3))
		}
		if i == 1 {
			slices.Reverse(req.Trials)
		}
		replies[i] = c.suggest(req, 3)
	}
	if !slices.Equal(replies[0], replies[1]) {
		t.Errorf("got %q", replies)
	}
}

func TestOutcomes(t *testing.T) {
	req := newRequest(ranged(double, "0", "1", "", uniform))
	e, err := newExperiment(req.Experiment)
	must(t, err)
	for _, tc := range []struct {
		condition katibpb.Condition
		metric    string
		want      outcome
	}{
		{katibpb.Condition_CONDITION_SUCCEEDED, "2", measured},
		{katibpb.Condition_CONDITION_SUCCEEDED, "NaN", failed},
		{katibpb.Condition_CONDITION_SUCCEEDED, "-inf", failed},
		{katibpb.Condition_CONDITION_EARLY_STOPPED, "2", measured},
		{katibpb.Condition_CONDITION_EARLY_STOPPED, "unavailable", failed},
		{katibpb.Condition_CONDITION_FAILED, "2", failed},
		{katibpb.Condition_CONDITION_KILLED, "2", failed},
		{katibpb.Condition_CONDITION_METRICS_UNAVAILABLE, "unavailable", failed},
		{katibpb.Condition_CONDITION_UNSPECIFIED, "", pending},
		{katibpb.Condition_CONDITION_RUNNING, "2", pending},
		{katibpb.Condition_CONDITION_UNKNOWN, "2", pending},
	} {
		given := succeed(req, "0.5", 0)
		given.Status.Condition, given.Status.Observation.Metrics[1].Value = tc.condition, tc.metric
		got := e.readTrials([]*katibpb.Trial{given}, slog.New(slog.DiscardHandler))
		if got[0].outcome != tc.want || tc.want == measured && got[0].value != 2 {
			t.Errorf("%+v: got %+v", tc, got[0])
		}
	}
}

func TestTrialsOfAnotherExperimentAreSkipped(t *testing.T) {
	c := start(t)
	own := func() *request {
		req := newRequest(ranged(double, "1", "2", "", logUniform), listed(categorical, uniform, "a"), ranged(integer, "0", "9", "3", uniform))
		succeed(req, "1.5 a 3", 1)
		return req
	}
	req := own()
	foreign := []string{"", "1 a", "1 a 3 1", "one a 3", "0 a 3", "1 b 3", "3 a 3", "1 a 4", "1 a 1e30"}
	for _, point := range foreign {
		succeed(req, point, 0)
	}
	e, err := newExperiment(req.Experiment)
	must(t, err)
	var log strings.Builder
	e.readTrials(req.Trials, slog.New(slog.NewTextHandler(&log, nil)))
	if !strings.Contains(log.String(), `count=9 first=trial-1 reason="the parameter \"x0\" has no value"`) {
		t.Errorf("the log is %q", &log)
	}
	if got, want := c.suggest(req, 3), c.suggest(own(), 3); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestMissingSuggestionsFailUnlessAPlaceIsKeptForThem(t *testing.T) {
	e := &experiment{parallel: 3, unfinished: [][]float64{{1}, {2}, {3}, {4}}}
	unfinished, missing := e.reconcile([]trial{{point: []float64{1}, outcome: measured}, {point: []float64{3}, outcome: pending}}, 1)
	if want := [][]float64{{2}, {3}, {4}}; !reflect.DeepEqual(unfinished, want) {
		t.Errorf("the list is %v, want %v", unfinished, want)
	}
	if want := []trial{{point: []float64{2}, outcome: failed}, {point: []float64{4}, outcome: pending}}; !reflect.DeepEqual(missing, want) {
		t.Errorf("missing are %v, want %v", missing, want)
	}
}

// The loss falls towards 0, where trials end without metrics and Katib withholds them.
func TestWithheldTrialsAreNotRepeated(t *testing.T) {
	c := start(t)
	for _, keepSettings := range []bool{true, false} {
		req, seen := newRequest(ranged(integer, "0", "30", "", uniform)), map[string]bool{}
		for range 20 {
			point := c.suggest(req, 1)[0]
			seen[point] = true
			if x := number(t, point); x > 3 {
				succeed(req, point, x)
			}
			if !keepSettings {
				req.Experiment.Spec.Algorithm = nil
			}
		}
		if (len(seen) == 20) != keepSettings {
			t.Errorf("%d of 20 points differ, with settings kept: %v", len(seen), keepSettings)
		}
	}
}

func TestAUsedUpSpaceRepeatsTheRarestAndBest(t *testing.T) {
	req := newRequest(ranged(integer, "1", "5", "", uniform))
	succeed(req, "1", 9)
	succeed(req, "2", 0)
	succeed(req, "2", 0)
	succeed(req, "3", 5)
	succeed(req, "4", math.NaN())
	succeed(req, "77", -1) // outside the space, so never suggested
	c := start(t)
	if got, want := c.suggest(req, 7), []string{"5", "3", "1", "5", "4", "2", "3"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	c.suggest(req, 0)
}

func TestTrialsBeyondTheSessionAreNotRepeated(t *testing.T) {
	req := newRequest(ranged(integer, "0", "1499", "", uniform))
	for x := range 1500 {
		if x%500 != 499 {
			succeed(req, strconv.Itoa(x), float64(x))
		}
	}
	got := start(t).suggest(req, 4)
	slices.Sort(got[:3])
	if want := []string{"1499", "499", "999", "0"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestDigestKeepsTheBestThePendingAndSomeOfTheRest(t *testing.T) {
	var trials []trial
	for i := range 100 {
		trials = append(trials, trial{outcome: measured, value: float64(i)})
	}
	trials = append(trials, trial{outcome: pending})
	trials = append(trials, slices.Repeat([]trial{{outcome: failed}}, 50)...)
	want := slices.Concat(trials[:4], []trial{trials[100], trials[4], trials[52], trials[101]})
	if got := digest(trials, 8); !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestALargeReplyHasNoRepeats(t *testing.T) {
	req := newRequest(ranged(double, "0", "20", "", uniform), ranged(integer, "0", "3", "", normal))
	for x := range 12 {
		succeed(req, strconv.Itoa(x)+" 1", float64(x))
	}
	got := start(t).suggest(req, maxPursued+50)
	slices.Sort(got)
	if distinct := len(slices.Compact(got)); distinct != maxPursued+50 {
		t.Errorf("%d points differ", distinct)
	}
}

func TestACancelledCallLeavesNoSession(t *testing.T) {
	c := start(t)
	e, err := newExperiment(newRequest(ranged(double, "0", "1", "", uniform)).Experiment)
	must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	s := &service{sampler: c.sampler, log: slog.New(slog.DiscardHandler)}
	if _, err := s.suggest(ctx, e, nil, 1, 0); err == nil {
		t.Error("the call succeeded")
	}
}
