package convert

import (
	"math"
	"slices"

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
