package convert

import (
	"fmt"
	"math"
	"slices"
	"strings"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// HasGoal reports whether the results are to choose the points.
func HasGoal(s *repelv1.Settings) bool {
	return s.GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED || slices.ContainsFunc(s.GetOutcomes(), Wanted)
}

// Wanted reports whether an outcome is more than recorded.
func Wanted(o *repelv1.Outcome) bool { return Judged(o) || o.GetGoal() == repelv1.Goal_GOAL_LEARN }

// Judged reports whether an outcome makes one run better than another.
func Judged(o *repelv1.Outcome) bool { return Objective(o) || Limited(o) }

// Objective reports whether an outcome is minimized, maximized or aimed at a target.
func Objective(o *repelv1.Outcome) bool {
	return o.GetGoal() == repelv1.Goal_GOAL_MINIMIZE || o.GetGoal() == repelv1.Goal_GOAL_MAXIMIZE || o.Target != nil
}

// Limited reports whether an outcome has a limit.
func Limited(o *repelv1.Outcome) bool { return o.Lower != nil || o.Upper != nil }

// Cost returns that of an objective's result: the lower, the better.
func Cost(o *repelv1.Outcome, result float64) float64 {
	switch {
	case o.Target != nil:
		return math.Abs(result - o.GetTarget())
	case o.GetGoal() == repelv1.Goal_GOAL_MAXIMIZE:
		return -result
	}
	return result
}

// Meets reports whether some results are known to be within all the limits of some outcomes.
func Meets(outcomes []*repelv1.Outcome, results map[string]float64) bool {
	return !slices.ContainsFunc(outcomes, func(o *repelv1.Outcome) bool {
		y, measured := results[o.GetName()]
		return Limited(o) && !measured || o.Lower != nil && y < o.GetLower() || o.Upper != nil && y > o.GetUpper()
	})
}

// ResultsOf returns a point's results by name. An unnamed value has the name "".
func ResultsOf(p *repelv1.Point) map[string]float64 {
	if p.Value != nil {
		return map[string]float64{"": p.GetValue()}
	}
	return p.GetResults()
}

// ResultOf returns the result for an outcome of a point that is held, unless that has failed.
func ResultOf(p *repelv1.Point, o *repelv1.Outcome) (result float64, ok bool) {
	result, ok = ResultsOf(p)[o.GetName()]
	return result, ok && !p.GetFailed()
}

// OutcomesOf returns those of some settings or, if they have none, one without a name for the values.
func OutcomesOf(s *repelv1.Settings) []*repelv1.Outcome {
	if len(s.GetOutcomes()) > 0 {
		return s.GetOutcomes()
	}
	return []*repelv1.Outcome{{Goal: s.GetGoal()}}
}

// DescribeOutcomes says in words what is wanted. word spells an outcome's name.
func DescribeOutcomes(outcomes []*repelv1.Outcome, word func(string) string) string {
	var parts []string
	for _, o := range outcomes {
		name, before := word(o.GetName()), len(parts)
		switch {
		case o.Target != nil:
			parts = append(parts, fmt.Sprintf("bring %s to %v", name, o.GetTarget()))
		case o.GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED:
			parts = append(parts, Name(o.GetGoal())+" "+name)
		}
		switch {
		case o.Lower != nil && o.Upper != nil:
			parts = append(parts, fmt.Sprintf("keep %s from %v to %v", name, o.GetLower(), o.GetUpper()))
		case o.Lower != nil:
			parts = append(parts, fmt.Sprintf("keep %s at least %v", name, o.GetLower()))
		case o.Upper != nil:
			parts = append(parts, fmt.Sprintf("keep %s at most %v", name, o.GetUpper()))
		case len(parts) == before:
			parts = append(parts, "only record "+name)
		}
		if o.NoiseSd != nil {
			parts[len(parts)-1] += fmt.Sprintf(" (noise %v)", o.GetNoiseSd())
		}
	}
	return strings.Join(parts, ", ")
}
