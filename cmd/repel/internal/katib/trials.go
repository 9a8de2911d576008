package katib

import (
	"cmp"
	"fmt"
	"log/slog"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// An outcome is what has become of a trial. rank sorts by it.
type outcome int

const (
	measured outcome = iota
	pending
	failed
)

type trial struct {
	point   []float64
	outcome outcome
	value   float64 // if measured
}

// readTrials refuses none. An error would stall the experiment for good, since Katib sends the same trials again.
func (e *experiment) readTrials(given []*katibpb.Trial, log *slog.Logger) []trial {
	trials := make([]trial, 0, len(given))
	var unmeasured, foreign []string
	var misfit error // of the first foreign trial
	for _, g := range given {
		point, err := e.readPoint(g.GetSpec().GetAssignments().GetValues())
		if err != nil {
			// Katib finds trials by their experiment's name alone, in all namespaces.
			foreign, misfit = append(foreign, g.GetName()), cmp.Or(misfit, err)
			continue
		}
		t := trial{point: point, outcome: pending}
		switch g.GetStatus().GetCondition() {
		case katibpb.Condition_CONDITION_SUCCEEDED, katibpb.Condition_CONDITION_EARLY_STOPPED:
			t.outcome, t.value = e.readResult(g.GetStatus().GetObservation())
			if t.outcome == failed {
				unmeasured = append(unmeasured, g.GetName())
			}
		case katibpb.Condition_CONDITION_FAILED, katibpb.Condition_CONDITION_KILLED, katibpb.Condition_CONDITION_METRICS_UNAVAILABLE:
			t.outcome = failed
		}
		trials = append(trials, t)
	}
	if len(foreign) > 0 {
		log.Warn("trials outside the search space are skipped: another namespace may have an experiment of this name",
			"experiment", e.name, "count", len(foreign), "first", foreign[0], "reason", misfit)
	}
	if len(unmeasured) > 0 {
		log.Warn("trials without a finite objective count as failed", "metric", e.metric, "count", len(unmeasured), "first", unmeasured[0])
	}
	return trials
}

// readPoint takes assignments in any order.
func (e *experiment) readPoint(assignments []*katibpb.NamedValue) ([]float64, error) {
	byName := make(map[string]string, len(assignments))
	for _, a := range assignments {
		byName[a.GetName()] = a.GetValue()
	}
	texts := make([]string, len(e.space))
	for d, p := range e.space {
		text, ok := byName[p.name]
		if !ok {
			return nil, fmt.Errorf("the parameter %q has no value", p.name)
		}
		texts[d] = text
	}
	if len(assignments) > len(texts) {
		return nil, fmt.Errorf("%d values do not suit %d parameters", len(assignments), len(texts))
	}
	return e.space.parse(texts)
}

func (e *experiment) readResult(observation *katibpb.Observation) (outcome, float64) {
	for _, m := range observation.GetMetrics() {
		v, ok := parseNumber(m.GetValue())
		if ok && m.GetName() == e.metric {
			return measured, v
		}
	}
	return failed, 0
}

// rank sorts trials from the best result to the worst, then the pending, then the failed.
// Ties go by the point, so the order in which Katib lists trials has no effect.
func (e *experiment) rank(trials []trial) {
	sign := 1.0
	if e.goal == repelv1.Goal_GOAL_MAXIMIZE {
		sign = -1
	}
	slices.SortFunc(trials, func(a, b trial) int {
		return cmp.Or(cmp.Compare(a.outcome, b.outcome), cmp.Compare(sign*a.value, sign*b.value), slices.Compare(a.point, b.point))
	})
}

// digest returns at most n of the ranked trials. Up to half are the best and up to a quarter
// the pending, since the search goes near those. The others stand for the rest of the space.
func digest(ranked []trial, n int) []trial {
	if len(ranked) <= n {
		return ranked
	}
	var kept, rest []trial
	quota := map[outcome]int{measured: n / 2, pending: n / 4}
	for _, t := range ranked {
		if quota[t.outcome] > 0 {
			quota[t.outcome]--
			kept = append(kept, t)
		} else {
			rest = append(rest, t)
		}
	}
	room := n - len(kept)
	for i := range room {
		kept = append(kept, rest[i*len(rest)/room])
	}
	return kept
}
