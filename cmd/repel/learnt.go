package main

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"
	"gonum.org/v1/gonum/floats"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// learns reports whether a session's estimates come from its surrogate.
func learns(s *repelv1.Session) bool {
	k := s.GetSettings().GetKernel()
	given := len(k.GetLengthscales())+len(k.GetMatrix()) > 0 || campaign.FiniteRank(s)
	return !given || s.GetSettings().GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED || len(s.GetSettings().GetOutcomes()) > 0
}

// learnt is what a session has learnt.
type learnt struct {
	*repelv1.Fit
	outcomes   []*repelv1.Outcome
	each       []*repelv1.Fit // one for each of the outcomes
	best       []*repelv1.Recommendation
	omitted    int  // from best, for lack of room
	ranked     bool // whether those were asked for
	boxed      bool // whether they are the best of a box
	noiseGiven bool
	outliers   []string // where each stands, and its value
}

// trusted returns the first of the runs to trust, or nil.
func (l learnt) trusted() *repelv1.Recommendation { return cmp.Or(l.best...) }

// judges reports whether some settings make one run better than another.
func judges(goal repelv1.Goal, outcomes []*repelv1.Outcome) bool {
	return convert.Objective(&repelv1.Outcome{Goal: goal}) || slices.ContainsFunc(outcomes, convert.Judged)
}

// fitOf asks what a session has learnt. box may be nil.
func (j *job) fitOf(ctx context.Context, session *repelv1.Session, box *repelv1.Box) (learnt, error) {
	request := &repelv1.GetSessionRequest{SessionId: session.GetId(), WithFit: true, SpaceVersion: j.version()}
	if s := session.GetSettings(); judges(s.GetGoal(), s.GetOutcomes()) {
		request.WithBest, request.Box = true, box
	}
	reply, err := j.client.GetSession(ctx, request)
	if tooOld(err) { // such a server has the fit alone
		request.WithBest, request.Box = false, nil
		reply, err = j.client.GetSession(ctx, request)
	}
	if err != nil {
		return learnt{}, err
	}
	return j.learntFrom(ctx, request, reply)
}

func (j *job) learntFrom(ctx context.Context, request *repelv1.GetSessionRequest, reply *repelv1.GetSessionResponse) (learnt, error) {
	settings := reply.GetSession().GetSettings()
	fit := learnt{
		Fit: reply.GetFit(), outcomes: settings.GetOutcomes(), each: reply.GetOutcomeFits(), best: reply.GetBest(), omitted: int(reply.GetBestOmitted()),
		ranked: request.GetWithBest(), boxed: request.GetBox() != nil, noiseGiven: settings != nil && settings.NoiseSd != nil,
	}
	doubting := where(append([]*repelv1.Fit{fit.Fit}, fit.each...), func(f *repelv1.Fit) bool { return len(f.GetOutlierIds()) > 0 })
	if len(doubting) == 0 {
		return fit, nil
	}
	held, err := j.points(ctx)
	twins := pair(j.Parameters(), j.Given.Points, held).twins
	for _, f := range doubting {
		for _, p := range where(held, func(p *repelv1.Point) bool { return slices.Contains(f.GetOutlierIds(), p.GetId()) }) {
			what, place := fmt.Sprint(convert.ResultsOf(p)[f.GetOutcome()]), fmt.Sprint("point ", p.GetId())
			if f.GetOutcome() != "" {
				what = campaign.Word(f.GetOutcome()) + " " + what
			}
			if i := slices.Index(twins, p); i >= 0 {
				place = fmt.Sprint("row ", j.Given.Rows[i])
			}
			fit.outliers = append(fit.outliers, what+" in "+place)
		}
	}
	return fit, err
}

// noteFit says what has been learnt, if anything: one line on the results, one on each model, and any warnings.
// unused says that points were drawn without the models.
func (j *job) noteFit(fit learnt, unused bool) {
	if fit.Fit == nil || fit.GetValueCount()+fit.GetFailedCount() == 0 && len(j.Given.Points) == 0 {
		return
	}
	if len(fit.outcomes) > 0 {
		j.con.notef("%s", describeRuns(fit, j.Parameters()))
		j.noteOutcomes(fit, unused)
	} else {
		j.con.notef("%s", describeResults(fit, j.Parameters()))
	}
	if unused {
		j.con.notef("too few different results to learn from: these points only spread out")
	} else {
		j.noteModel("", fit.Fit, fit.noiseGiven)
	}
	if len(fit.outliers) > 0 {
		j.con.notef("warning: far from the other results, so check for a slip or repeat the run: %s. Predictions and the model above leave such values out",
			listSome(len(fit.outliers), func(i int) string { return fit.outliers[i] }))
	}
}

// noteModel describes one model, if it has enough results. Each line starts with its subject.
func (j *job) noteModel(subject string, fit *repelv1.Fit, noiseGiven bool) {
	if fit.LeaveOneOutR2 == nil {
		return
	}
	j.con.notef("%s%s", subject, describeModel(fit, j.Parameters()))
	if older := fit.GetNoiseHigh() < fit.GetNoiseSd(); !older && len(j.Parameters()) > 1 { // a server without a range has no importances either
		j.con.notef("%swhat matters: %s", subject, describeImportances(fit.GetImportances(), j.Parameters()))
	}
	if noiseGiven && fit.GetNoiseLow() < fit.GetNoiseHigh() {
		j.con.notef("warning: %srepeated runs differ by more than --noise-sd explains, so the noise is fitted instead", subject)
	} else if fit.GetNoiseUnclear() {
		j.con.notef("%sthe results cannot tell noise from detail: the noise may be anything from %.2g to %.2g. Repeat a run or two, or give --noise-sd", subject, fit.GetNoiseLow(), fit.GetNoiseHigh())
	}
}

func describeResults(fit learnt, params []*repelv1.Parameter) string {
	text, trusted := english.Plural(int(fit.GetValueCount()), "result", ""), fit.trusted()
	if n := fit.GetFailedCount(); n > 0 {
		text += fmt.Sprintf(" and %d failed", n)
	}
	switch {
	case trusted != nil || !fit.ranked || fit.GetValueCount() == 0:
	case fit.boxed:
		return text + "; none is in the box"
	default:
		return text + "; none is within the ranges and the constraints"
	}
	record, run := fit.GetBest(), cmp.Or(trusted.GetPoint(), fit.GetBest())
	if run == nil {
		return text
	}
	best := "the best"
	if fit.boxed {
		best += " in the box"
	}
	switch place := describePlace(run, params); {
	case trusted == nil:
		return text + fmt.Sprintf("; the best is %.6g, at %s", run.GetValue(), place)
	case run.GetValue() == record.GetValue():
		return text + fmt.Sprintf("; %s is %.6g, at %s; expect %s there", best, run.GetValue(), place, chart.PlusMinus(trusted.GetMean(), trusted.GetError()))
	default:
		text += fmt.Sprintf("; %s is at %s: expect %s there", best, place, chart.PlusMinus(trusted.GetMean(), trusted.GetError()))
		if other := describePlace(record, params); !fit.boxed && other != place {
			text += fmt.Sprintf(". One run gave %.6g, at %s", record.GetValue(), other)
		}
		return text
	}
}

func describePlace(point *repelv1.Point, params []*repelv1.Parameter) string {
	return listParameters(params, func(i int) string {
		x := point.GetCoordinates()[i]
		switch p := params[i]; {
		case math.IsNaN(x):
			return " inactive"
		case p.GetCategorical() != nil:
			return "=" + campaign.Word(p.GetCategorical().GetNames()[int(x)])
		case p.GetInteger() != nil:
			return "=" + strconv.FormatFloat(x, 'f', -1, 64)
		}
		return fmt.Sprintf("=%.6g", x)
	})
}

func describeModel(fit *repelv1.Fit, params []*repelv1.Parameter) string {
	text := fmt.Sprintf("model: leave-one-out R² %.2f, noise %.2g, lengths ", fit.GetLeaveOneOutR2(), fit.GetNoiseSd())
	return text + listParameters(params, func(i int) string { return fmt.Sprintf(" %.2g", fit.GetLengthscales()[i]) })
}

// describeImportances lists them from the largest.
func describeImportances(importances []float64, params []*repelv1.Parameter) string {
	if len(importances) == 0 {
		return "the model is too poor to tell"
	}
	order := make([]int, len(params))
	floats.ArgsortStable(floats.ScaleTo(make([]float64, len(params)), -1, importances), order)
	return listSome(len(order), func(rank int) string {
		return fmt.Sprintf("%s %.0f%%", campaign.Word(params[order[rank]].GetName()), 100*importances[order[rank]])
	})
}

// listParameters joins the parameters' names, each followed by its own text.
func listParameters(params []*repelv1.Parameter, text func(i int) string) string {
	return listSome(len(params), func(i int) string { return campaign.Word(params[i].GetName()) + text(i) })
}

// listSome joins as many of n items as suit a line.
func listSome(n int, item func(i int) string) string {
	const most = 12
	var items []string
	for i := range min(n, most) {
		items = append(items, item(i))
	}
	if n > most {
		items = append(items, fmt.Sprintf("and %d more", n-most))
	}
	return strings.Join(items, ", ")
}
