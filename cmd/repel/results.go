package main

import (
	"maps"
	"math"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// hasResult is true of a failure too, which in a file's row may be a value of +Inf.
func hasResult(p *repelv1.Point) bool { return len(convert.ResultsOf(p)) > 0 || p.GetFailed() }

// hasNumber reports whether a point has a value, and not a failure.
func hasNumber(p *repelv1.Point) bool { return p.Value != nil && !math.IsInf(p.GetValue(), 0) }

// A comparison counts the results of a file's row by what they tell of a point that is held.
type comparison struct{ same, different, fresh int }

func compare(row, held *repelv1.Point) (c comparison) {
	known := convert.ResultsOf(held)
	switch {
	case !row.GetFailed(), row.GetExpired(): // which says only that no result had come when the file was written
	case held.GetFailed():
		c.same++
	case len(known) > 0:
		c.different++
	default:
		c.fresh++
	}
	for name, v := range convert.ResultsOf(row) {
		switch old, has := known[name]; {
		case has && old == v, math.IsInf(v, 0) && held.GetFailed():
			c.same++
		case has, held.GetFailed() && len(known) == 0 && !held.GetExpired():
			c.different++
		default:
			c.fresh++
		}
	}
	return c
}

// overlaid returns some labels with others on top.
func overlaid(below, above map[string]string) map[string]string {
	if below == nil {
		return above
	}
	all := maps.Clone(below)
	maps.Copy(all, above)
	return all
}

// where returns the items that pass a test.
func where[T any](items []T, test func(T) bool) (passed []T) {
	for _, item := range items {
		if test(item) {
			passed = append(passed, item)
		}
	}
	return passed
}
