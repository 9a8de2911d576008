package main

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/cmd/repel/internal/campaign"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// learns reports whether a session's estimates come from its surrogate.
func learns(s *repelv1.Session) bool {
	k := s.GetSettings().GetKernel()
	given := len(k.GetLengthscales())+len(k.GetMatrix()) > 0 || campaign.FiniteRank(s)
	return !given || s.GetSettings().GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED
}

// hasNumber reports whether a point has a value, and not a failure.
func hasNumber(p *repelv1.Point) bool { return p.Value != nil && !math.IsInf(p.GetValue(), 0) }

// learnt is a session's fit, with the values of its outliers.
type learnt struct {
	*repelv1.Fit
	outliers []float64
}

func (j *job) fitOf(ctx context.Context, session *repelv1.Session) (learnt, error) {
	reply, err := j.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: session.GetId(), WithFit: true})
	fit := learnt{Fit: reply.GetFit()}
	if err != nil || len(fit.GetOutlierIds()) == 0 {
		return fit, err
	}
	for p, err := range j.client.Points(ctx, session.GetId()) {
		if err != nil {
			return learnt{}, err
		}
		if slices.Contains(fit.GetOutlierIds(), p.GetId()) {
			fit.outliers = append(fit.outliers, p.GetValue())
		}
	}
	return fit, nil
}

// noteFit says what has been learnt, if anything: one line on the results, and one on the model.
// unused says that points were drawn without that model.
func (j *job) noteFit(fit learnt, unused bool) {
	if fit.Fit == nil || fit.GetValueCount()+fit.GetFailedCount() == 0 && len(j.Given.Points) == 0 {
		return
	}
	j.con.notef("%s", describeResults(fit.Fit, j.Parameters()))
	switch {
	case unused:
		j.con.notef("too few different results to learn from: these points only spread out")
	case fit.LeaveOneOutR2 != nil:
		j.con.notef("%s", describeModel(fit.Fit, j.Parameters()))
	}
	if len(fit.outliers) > 0 {
		j.con.notef("warning: far from the other results, so check for a slip: %s. Predictions and the model above leave such values out, but integrals and the search for the best do not",
			listSome(len(fit.outliers), func(i int) string { return fmt.Sprint(fit.outliers[i]) }))
	}
}

func describeResults(fit *repelv1.Fit, params []*repelv1.Parameter) string {
	text := english.Plural(int(fit.GetValueCount()), "result", "")
	if n := fit.GetFailedCount(); n > 0 {
		text += fmt.Sprintf(" and %d failed", n)
	}
	if best := fit.GetBest(); best != nil {
		text += fmt.Sprintf("; the best is %.6g, at ", best.GetValue()) + listParameters(params, func(i int) string {
			x := best.GetCoordinates()[i]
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
	return text
}

func describeModel(fit *repelv1.Fit, params []*repelv1.Parameter) string {
	text := fmt.Sprintf("model: leave-one-out R² %.2f, noise %.2g, lengths ", fit.GetLeaveOneOutR2(), fit.GetNoiseSd())
	return text + listParameters(params, func(i int) string { return fmt.Sprintf(" %.2g", fit.GetLengthscales()[i]) })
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
