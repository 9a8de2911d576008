package sampler

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/sampler/internal/dpp"
	"github.com/repel-dpp/repel/sampler/internal/fits"
	"github.com/repel-dpp/repel/sampler/internal/ledger"
	"github.com/repel-dpp/repel/sampler/internal/list"
)

// An Outcome is one thing that each run measures, and what is wanted of it. With a Goal to minimize or to maximize
// it, or a Target, it is an objective. With neither of those nor a limit, it is only recorded.
//
// Draws then seek the Pareto front of the objectives among the runs that meet all the limits. Limits without an
// objective ask for runs that meet them, spread out.
type Outcome struct {
	// Name has 1 to 128 bytes, and is unlike that of any other outcome or any parameter.
	Name string
	// Goal may be Learn only if nothing else is wanted.
	Goal Goal
	// Target, if not nil, is the result to come nearest to, in place of a Goal.
	Target *float64
	// Lower and Upper, if not nil, are the least and the greatest result that is acceptable.
	Lower, Upper *float64
	// NoiseSD, if not nil, is the standard deviation of a result: see Settings.NoiseSD.
	NoiseSD *float64
}

// The hypervolume of more objectives is too dear, and nearly every run would be on their front.
const mostOutcomes, mostObjectives, longestName = 32, 8, 128

// wishes returns the outcome as the models take it. It shares nothing with o.
func (o Outcome) wishes() fits.Outcome {
	w := fits.Outcome{Name: o.Name, Learn: o.Goal == Learn, Lower: math.Inf(-1), Upper: math.Inf(1)}
	if goalNames.Has(o.Goal) {
		w.Sign = goals[o.Goal].sign
	}
	if o.Target != nil {
		w.Target = new(*o.Target)
	}
	if o.Lower != nil {
		w.Lower = *o.Lower
	}
	if o.Upper != nil {
		w.Upper = *o.Upper
	}
	if o.NoiseSD != nil {
		w.NoiseSD = new(*o.NoiseSD)
	}
	return w
}

// wishes returns the outcomes as the models take them. Without any, the values are one that has no name.
func (s *Settings) wishes() []fits.Outcome {
	if len(s.Outcomes) == 0 {
		return []fits.Outcome{Outcome{Goal: s.Goal, NoiseSD: s.NoiseSD}.wishes()}
	}
	return list.Map(s.Outcomes, Outcome.wishes)
}

// count returns how many outcomes pass a test.
func (s *Settings) count(test func(*fits.Outcome) bool) (n int) {
	for _, w := range s.wishes() {
		if test(&w) {
			n++
		}
	}
	return n
}

// checkOutcomes checks them against each other, the other settings and the parameters' names.
func (s *Settings) checkOutcomes(parameters []string) error {
	switch objectives := s.count((*fits.Outcome).Objective); {
	case len(s.Outcomes) == 0:
		return nil
	case len(s.Outcomes) > mostOutcomes:
		return field.Errorf("outcomes", "at most %d are supported, got %d", mostOutcomes, len(s.Outcomes))
	case objectives > mostObjectives:
		return field.Errorf("outcomes", "at most %d can be objectives, got %d: give the others limits, or only record them", mostObjectives, objectives)
	case s.Goal != NoGoal:
		return field.Errorf("goal", "cannot be combined with named outcomes, each of which has its own")
	case s.NoiseSD != nil:
		return field.Errorf("noise_sd", "cannot be combined with named outcomes, each of which has its own")
	case s.WSABI:
		return field.Errorf("outcomes", "cannot be combined with the WSABI quality")
	case !dpp.Fittable(s.Kernel):
		return field.Errorf("outcomes", "cannot be combined with a kernel that has a matrix or a finite rank")
	}
	for i, o := range s.Outcomes {
		err := o.check()
		switch {
		case err != nil:
		case slices.Contains(parameters, o.Name):
			err = field.Errorf("name", "%q is also the name of a parameter", o.Name)
		case slices.ContainsFunc(s.Outcomes[:i], func(other Outcome) bool { return other.Name == o.Name }):
			err = field.Errorf("name", "%q is repeated", o.Name)
		case o.Goal == Learn && (s.count((*fits.Outcome).Wanted) > 1 || o.Lower != nil || o.Upper != nil):
			err = field.Errorf("goal", "to learn %q, there must be no other goal and no limit", o.Name)
		}
		if err != nil {
			return field.In(err, "outcomes[%d]", i)
		}
	}
	return nil
}

func (o Outcome) check() error {
	if o.Name == "" || len(o.Name) > longestName {
		return field.Errorf("name", "needs 1 to %d bytes, got %d", longestName, len(o.Name))
	}
	for i, v := range []*float64{o.Target, o.Lower, o.Upper, o.NoiseSD} {
		if v != nil && !field.Finite(*v) {
			return field.Errorf([]string{"target", "lower", "upper", "noise_sd"}[i], "must be finite, got %v for %q", *v, o.Name)
		}
	}
	switch w := o.wishes(); {
	case !goalNames.Has(o.Goal):
		return field.Errorf("goal", "unknown goal %v for %q", o.Goal, o.Name)
	case o.Target != nil && o.Goal != NoGoal:
		return field.Errorf("target", "%q cannot have both a target and the goal to %v it", o.Name, o.Goal)
	case w.Lower == w.Upper:
		return field.Errorf("upper", "the limits of %q leave no room, since both are %v: make that a target, or widen them", o.Name, w.Lower)
	case w.Lower > w.Upper:
		return field.Errorf("upper", "the limits of %q leave no room: at least %v, but at most %v", o.Name, w.Lower, w.Upper)
	case o.Target != nil && (*o.Target < w.Lower || *o.Target > w.Upper):
		return field.Errorf("target", "%v is outside the limits of %q", *o.Target, o.Name)
	case o.NoiseSD != nil && *o.NoiseSD < 0:
		return field.Errorf("noise_sd", "must not be negative, got %v for %q", *o.NoiseSD, o.Name)
	}
	return nil
}

func (s *Settings) outcomeNames() []string {
	return list.Map(s.Outcomes, func(o Outcome) string { return o.Name })
}

func (s *Settings) valueName() string { return cmp.Or(s.ValueName, "value") }

// checkKept refuses settings under which a result that is held would belong to no outcome.
func (s *Sampler) checkKept(settings Settings) error {
	names := settings.outcomeNames()
	if n := s.points.Count(ledger.HasValue); n > 0 && len(names) > 0 && !slices.Contains(names, settings.valueName()) {
		return field.Errorf("value_name", "must say which of %s the %d unnamed results so far belong to", quoted(names), n)
	}
	for _, name := range s.outcomes {
		holds := func(p *ledger.Point) bool { _, ok := p.Results[name]; return ok }
		if !slices.Contains(names, name) && s.points.Count(holds) > 0 {
			return field.Errorf("outcomes", "must keep %q, which has results: without a goal or a limit it is only recorded", name)
		}
	}
	return nil
}

// checkResults refuses the result of an outcome that there is not.
func (s *Sampler) checkResults(name string, results map[string]float64) error {
	for _, outcome := range slices.Sorted(maps.Keys(results)) {
		switch {
		case len(s.outcomes) == 0:
			return field.Errorf(name, "got a result for %q, but the session has one unnamed value: name its outcomes in the settings first", outcome)
		case !slices.Contains(s.outcomes, outcome):
			return field.Errorf(name, "unknown outcome %q: there are %s", outcome, quoted(s.outcomes))
		}
	}
	return nil
}

func quoted(names []string) string {
	return strings.Join(list.Map(names, func(name string) string { return fmt.Sprintf("%q", name) }), ", ")
}

// ReportResults records the results of points by the name of their outcome. Each replaces an earlier one, and
// the point's other results stay.
//
// NaN means that an outcome was not measured. A point has Failed if every outcome is NaN, or if these are
// all NaN and it has no other results. It also counts as Failed for as long as one of its results is infinite.
// A point that fails keeps its results, but they are not used.
func (s *Sampler) ReportResults(ids []int64, results []map[string]float64) error {
	if len(results) != len(ids) {
		return field.Errorf("results", "need %d (one per point), got %d", len(ids), len(results))
	}
	var bad error
	for i, r := range results {
		bad = cmp.Or(bad, s.checkResults(fmt.Sprintf("results[%d]", i), r))
	}
	return s.report(ids, bad, func(i, index int) { s.points.ReportResults(index, results[i], len(results[i]) >= len(s.outcomes)) })
}
