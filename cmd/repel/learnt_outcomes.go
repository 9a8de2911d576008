package main

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// describeRuns is describeResults for named outcomes.
func describeRuns(fit learnt, params []*repelv1.Parameter) string {
	text := english.Plural(int(fit.GetValueCount()), "run", "") + " with results"
	if n := fit.GetFailedCount(); n > 0 {
		text += fmt.Sprintf(" and %d failed", n)
	}
	for i, o := range fit.outcomes {
		if convert.Judged(o) && fit.each[i].GetValueCount() == 0 {
			return text // and noteOutcomes says why there is no more to say
		}
	}
	place, run := "", fit.trusted()
	if fit.WithinLimitsCount != nil && (fit.boxed || !run.GetMissesLimits()) {
		text += fmt.Sprintf("; %d within the limits", fit.GetWithinLimitsCount())
	}
	if fit.boxed {
		place = " in the box"
	}
	judged, objectives := where(fit.outcomes, convert.Judged), where(fit.outcomes, convert.Objective)
	switch {
	case !fit.ranked:
		return text
	case run == nil:
		return text + fmt.Sprintf("; none%s is within the ranges and the constraints and has all of %s", place, listOutcomes(judged, nil))
	case run.GetMissesLimits():
		gave := listOutcomes(judged, func(name string) string { return fmt.Sprintf("%.6g", run.GetPoint().GetResults()[name]) })
		return text + fmt.Sprintf("; no run%s meets the limits. The nearest is at %s, with %s", place, describePlace(run.GetPoint(), params), gave)
	case len(objectives) > 1:
		span := func(name string) string {
			least, most := math.Inf(1), math.Inf(-1)
			for _, r := range fit.best {
				least, most = min(least, r.GetPoint().GetResults()[name]), max(most, r.GetPoint().GetResults()[name])
			}
			if least == most {
				return fmt.Sprintf("%.4g", least)
			}
			return fmt.Sprintf("from %.4g to %.4g", least, most)
		}
		return text + fmt.Sprintf("; the Pareto front%s has %d, with %s", place, len(fit.best)+fit.omitted, listOutcomes(objectives, span))
	}
	word := "best"
	if len(objectives) == 0 {
		word = "surest"
	}
	expected := listOutcomes(judged, func(name string) string { return chart.PlusMinus(run.GetMeans()[name], run.GetErrors()[name]) })
	text += fmt.Sprintf("; the %s%s is at %s: expect %s there", word, place, describePlace(run.GetPoint(), params), expected)
	if run.Chance != nil {
		chance := fmt.Sprintf("%.0f%%", 100*run.GetChance())
		text += fmt.Sprintf(". The chance that a repeat meets the limits is %s", strings.Replace(chance, "100", "over 99", 1))
	}
	return text
}

// listOutcomes joins the outcomes' names, each followed by its own text unless that is nil.
func listOutcomes(outcomes []*repelv1.Outcome, text func(name string) string) string {
	return listSome(len(outcomes), func(i int) string {
		name := outcomes[i].GetName()
		if text == nil {
			return campaign.Word(name)
		}
		return campaign.Word(name) + " " + text(name)
	})
}

// noteOutcomes says how well each outcome that matters is known, and which has nothing to go by.
func (j *job) noteOutcomes(fit learnt, unused bool) {
	anyWanted := slices.ContainsFunc(fit.outcomes, convert.Wanted)
	for i, o := range fit.outcomes {
		switch own := fit.each[i]; {
		case own.GetValueCount() == 0 && convert.Wanted(o) && fit.GetValueCount() > 0:
			j.con.notef("warning: no run has a result for %s, so the goal cannot heed it yet", campaign.Word(o.GetName()))
		case !unused && (convert.Wanted(o) || !anyWanted):
			j.noteModel(campaign.Word(o.GetName())+": ", own, o.NoiseSd != nil)
		}
	}
}
