package main

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/dustin/go-humanize/english"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// learns reports whether a session's estimates come from its surrogate.
func learns(s *repelv1.Session) bool {
	k := s.GetSettings().GetKernel()
	given := len(k.GetLengthscales())+len(k.GetMatrix()) > 0 || k.GetRank() > 0 || k.GetDegree() > 0
	return !given || s.GetSettings().GetGoal() != repelv1.Goal_GOAL_UNSPECIFIED
}

// hasNumber reports whether a point has a value, and not a failure.
func hasNumber(p *repelv1.Point) bool { return p.Value != nil && !math.IsInf(p.GetValue(), 0) }

func (j *job) fitOf(ctx context.Context, session *repelv1.Session) (*repelv1.Fit, error) {
	reply, err := j.client.GetSession(ctx, &repelv1.GetSessionRequest{SessionId: session.GetId(), WithFit: true})
	return reply.GetFit(), err
}

// noteFit says what has been learnt, if anything: one line on the results, and one on the model.
// unused says that points were drawn without that model.
func (j *job) noteFit(fit *repelv1.Fit, unused bool) {
	if fit.GetValueCount()+fit.GetFailedCount() == 0 {
		return
	}
	j.con.notef("%s", describeResults(fit, j.parameters()))
	switch {
	case unused:
		j.con.notef("too few different results to learn from: these points only spread out")
	case fit.LeaveOneOutR2 != nil:
		j.con.notef("%s", describeModel(fit, j.parameters()))
	}
}

// mostNamed bounds the parameters in a line.
const mostNamed = 12

func describeResults(fit *repelv1.Fit, params []*repelv1.Parameter) string {
	text := english.Plural(int(fit.GetValueCount()), "result", "")
	if n := fit.GetFailedCount(); n > 0 {
		text += fmt.Sprintf(" and %d failed", n)
	}
	if best := fit.GetBest(); best != nil {
		text += fmt.Sprintf("; the best is %.6g, at ", best.GetValue()) + listParameters(params, func(i int) string {
			x := best.GetCoordinates()[i]
			switch p := params[i]; {
			case p.GetCategorical() != nil:
				return "=" + word(p.GetCategorical().GetNames()[int(x)])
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
	text += listParameters(params, func(i int) string { return fmt.Sprintf(" %.2g", fit.GetLengthscales()[i]) })
	if n := len(fit.GetOutlierIds()); n > 0 {
		text += fmt.Sprintf("; left out: %s far from the rest", english.Plural(n, "value", ""))
	}
	return text
}

// listParameters joins the parameters' names, each followed by its own text.
func listParameters(params []*repelv1.Parameter, text func(i int) string) string {
	var items []string
	for i, p := range params[:min(len(params), mostNamed)] {
		items = append(items, word(p.GetName())+text(i))
	}
	if len(params) > mostNamed {
		items = append(items, fmt.Sprintf("and %d more", len(params)-mostNamed))
	}
	return strings.Join(items, ", ")
}

// word quotes a user's text unless it is a plain word, so that it cannot break the line or steer the terminal.
func word(text string) string {
	odd := func(r rune) bool {
		return !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-.", r)
	}
	if text == "" || strings.ContainsFunc(text, odd) {
		return strconv.Quote(text)
	}
	return text
}
