package katib

import (
	"fmt"
	"hash/fnv"
	"strconv"

	"github.com/repel-dpp/repel/cmd/repel/internal/katib/katibpb"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// seedSetting has the name that Katib's own algorithms use.
const seedSetting = "random_state"

// An experiment is Katib's, checked. Errors name fields as the user's YAML spells them.
type experiment struct {
	name        string
	space       space
	goal        repelv1.Goal
	metric      string
	parallel    int
	randomState string      // the user's, or else the experiment's name
	unfinished  [][]float64 // from unfinishedSetting, oldest first
}

func newExperiment(given *katibpb.Experiment) (*experiment, error) {
	spec := given.GetSpec()
	e := &experiment{
		name:        given.GetName(),
		metric:      spec.GetObjective().GetMetricName(),
		parallel:    int(spec.GetParallelTrialCount()),
		randomState: given.GetName(),
	}
	if spec.GetNasConfig() != nil {
		return nil, field.Errorf("spec.nasConfig", "architecture search is not supported: use spec.parameters")
	}
	var err error
	e.space, err = newSpace(spec.GetParameters().GetList())
	if err != nil {
		return nil, err
	}
	switch spec.GetObjective().GetDirection() {
	case katibpb.Direction_DIRECTION_MINIMIZE:
		e.goal = repelv1.Goal_GOAL_MINIMIZE
	case katibpb.Direction_DIRECTION_MAXIMIZE:
		e.goal = repelv1.Goal_GOAL_MAXIMIZE
	default:
		return nil, field.Errorf("spec.objective.type", "must be minimize or maximize")
	}
	if e.metric == "" {
		return nil, field.Errorf("spec.objective.objectiveMetricName", "is required")
	}
	if e.parallel > maxSuggestions {
		return nil, field.Errorf("spec.parallelTrialCount", "must be at most %d, got %d", maxSuggestions, e.parallel)
	}
	for i, setting := range spec.GetAlgorithm().GetSettings() {
		if err := e.apply(setting); err != nil {
			return nil, field.In(err, "spec.algorithm.algorithmSettings[%d]", i)
		}
	}
	return e, nil
}

func (e *experiment) apply(setting *katibpb.NamedValue) error {
	switch setting.GetName() {
	case seedSetting:
		n, err := strconv.ParseUint(setting.GetValue(), 10, 64)
		if err != nil {
			return field.Errorf("value", "%s must be a whole number from 0, got %q", seedSetting, setting.GetValue())
		}
		e.randomState = strconv.FormatUint(n, 10)
		return nil
	case unfinishedSetting:
		return e.readUnfinished(setting.GetValue())
	default:
		return field.Errorf("name", "%q is unknown: the only setting is %s", setting.GetName(), seedSetting)
	}
}

// seed differs from one request of an experiment to the next. Otherwise every session would
// start from the same random numbers.
func (e *experiment) seed(requested, trials int) uint64 {
	h := fnv.New64a()
	_, _ = fmt.Fprintln(h, e.randomState, requested, trials)
	return h.Sum64()
}
