// Package spec parses the small languages of the command line's flags. It checks their
// form, and leaves the meaning to the server.
package spec

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Forms lists the domains that Parameter reads.
const Forms = "LOW:HIGH, log:LOW:HIGH, step:LOW:HIGH:STEP, int:LOW:HIGH[:STEP], logint:LOW:HIGH, levels:X,Y, loglevels:X,Y or choice:A,B"

// Parameter parses NAME=DOMAIN, such as lr=log:1e-5:1e-1. A NAME alone gives a parameter with no domain,
// for the caller to fill in.
func Parameter(text string) (*repelv1.Parameter, error) {
	if !utf8.ValidString(text) {
		return nil, errors.New("is not UTF-8")
	}
	name, domain, ok := strings.Cut(text, "=")
	p := &repelv1.Parameter{Name: strings.TrimSpace(name)}
	if p.Name == "" {
		return nil, errors.New("want NAME= and then " + Forms)
	}
	if !ok {
		return p, nil
	}
	kind, rest, _ := strings.Cut(domain, ":")
	kind = strings.ToLower(strings.TrimSpace(kind))
	switch kind {
	case "choice":
		names, err := split(rest, ',', "choice", "choice:A,B,...")
		p.Domain = &repelv1.Parameter_Categorical{Categorical: &repelv1.Categories{Names: names}}
		return p, err
	case "levels", "loglevels":
		values, err := numbers(rest, ",")
		p.Domain = &repelv1.Parameter_Levels{Levels: &repelv1.Levels{Values: values, Log: kind == "loglevels"}}
		return p, err
	}
	if !slices.Contains([]string{"log", "step", "int", "logint"}, kind) {
		if _, err := strconv.ParseFloat(kind, 64); errors.Is(err, strconv.ErrSyntax) {
			return nil, fmt.Errorf("%q is neither a number nor a kind of parameter: want %s", kind, Forms)
		}
		kind, rest = "", domain
	}
	v, err := numbers(rest, ":")
	stepped := len(v) == 3
	switch {
	case err != nil:
		return nil, err
	case len(v) < 2 || len(v) > 3 || kind != "int" && stepped != (kind == "step"):
		return nil, errors.New("want " + Forms)
	case stepped && v[2] <= 0:
		return nil, fmt.Errorf("the step must be positive, got %v", v[2])
	}
	v = append(v, 0) // no step
	if kind != "int" && kind != "logint" {
		p.Domain = &repelv1.Parameter_Real{Real: &repelv1.RealRange{Lower: v[0], Upper: v[1], Step: v[2], Log: kind == "log"}}
		return p, nil
	}
	for _, n := range v {
		if n != math.Trunc(n) || math.Abs(n) > 1<<52 {
			return nil, fmt.Errorf("%v is not a whole number within ±2^52", n)
		}
	}
	p.Domain = &repelv1.Parameter_Integer{Integer: &repelv1.IntegerRange{Lower: int64(v[0]), Upper: int64(v[1]), Step: int64(v[2]), Log: kind == "logint"}}
	return p, nil
}

// Format is the inverse of Parameter, and so leaves conditions out. Parameters that mean the same give the same text.
func Format(p *repelv1.Parameter) string {
	r, n, levels := p.GetReal(), p.GetInteger(), p.GetLevels()
	var domain string
	switch {
	case p.GetDomain() == nil:
		return p.GetName()
	case p.GetCategorical() != nil:
		domain = "choice:" + join(p.GetCategorical().GetNames(), ',')
	case levels.GetLog():
		domain = "loglevels:" + joinSorted(levels.GetValues())
	case levels != nil:
		domain = "levels:" + joinSorted(levels.GetValues())
	case n.GetLog():
		domain = fmt.Sprintf("logint:%d:%d", n.GetLower(), n.GetUpper())
	case n.GetStep() > 1:
		domain = fmt.Sprintf("int:%d:%d:%d", n.GetLower(), n.GetUpper(), n.GetStep())
	case n != nil:
		domain = fmt.Sprintf("int:%d:%d", n.GetLower(), n.GetUpper())
	case r.GetLog():
		domain = fmt.Sprintf("log:%v:%v", r.GetLower(), r.GetUpper())
	case r.GetStep() > 0:
		domain = fmt.Sprintf("step:%v:%v:%v", r.GetLower(), r.GetUpper(), r.GetStep())
	default:
		domain = fmt.Sprintf("%v:%v", r.GetLower(), r.GetUpper())
	}
	return p.GetName() + "=" + domain
}

// Index returns the place of the parameter with a name, or -1.
func Index(params []*repelv1.Parameter, name string) int {
	return slices.IndexFunc(params, func(p *repelv1.Parameter) bool { return p.GetName() == name })
}

// Box parses limits of the forms NAME=LOW:HIGH and NAME=VALUE, where a value may be a
// category. A parameter that is not named keeps its whole range.
func Box(limits []string, params []*repelv1.Parameter) (*repelv1.Box, error) {
	box := &repelv1.Box{Lower: make([]float64, len(params)), Upper: make([]float64, len(params))}
	for i, p := range params {
		d := convert.Domain(p)
		box.Lower[i], box.Upper[i] = d.Lower, d.Upper
	}
	for _, limit := range limits {
		name, text, _ := strings.Cut(limit, "=")
		i := Index(params, strings.TrimSpace(name))
		if i < 0 {
			return nil, fmt.Errorf("%q: no parameter is named %q", limit, name)
		}
		lower, upper, err := interval(text, params[i])
		if err != nil {
			return nil, fmt.Errorf("%q: %w", limit, err)
		}
		if lower > box.Upper[i] || upper < box.Lower[i] {
			return nil, fmt.Errorf("%q: leaves nothing of the range from %v to %v", limit, box.Lower[i], box.Upper[i])
		}
		box.Lower[i], box.Upper[i] = max(box.Lower[i], lower), min(box.Upper[i], upper)
	}
	return box, nil
}

func interval(text string, p *repelv1.Parameter) (lower, upper float64, err error) {
	if c := p.GetCategorical(); c != nil {
		i := slices.Index(c.GetNames(), strings.TrimSpace(text))
		if i < 0 {
			return 0, 0, fmt.Errorf("want one of %q", c.GetNames())
		}
		return float64(i), float64(i), nil
	}
	v, err := numbers(text, ":")
	if err != nil {
		return 0, 0, err
	}
	if len(v) > 2 || v[0] > v[len(v)-1] {
		return 0, 0, errors.New("want NAME=LOW:HIGH or NAME=VALUE")
	}
	return v[0], v[len(v)-1], nil
}

// Gaussian parses MEAN,...:WIDTH,...[:WEIGHT].
func Gaussian(text string) (*repelv1.Gaussian, error) {
	var lists [][]float64
	for part := range strings.SplitSeq(text, ":") {
		list, err := numbers(part, ",")
		if err != nil {
			return nil, err
		}
		lists = append(lists, list)
	}
	if len(lists) == 2 {
		lists = append(lists, []float64{1})
	}
	if len(lists) != 3 || len(lists[2]) != 1 {
		return nil, errors.New("want MEAN,...:WIDTH,...[:WEIGHT]")
	}
	return &repelv1.Gaussian{Mean: lists[0], Widths: lists[1], Weight: lists[2][0]}, nil
}

// Matrix parses numbers between commas, row after row. Semicolons may part the rows.
func Matrix(text string) ([]float64, error) {
	var entries []float64
	rows := strings.Split(text, ";")
	for i, row := range rows {
		v, err := numbers(row, ",")
		if err != nil {
			return nil, err
		}
		if len(rows) > 1 && len(v) != len(rows) {
			return nil, fmt.Errorf("must be square, but has %d rows, and %d numbers in row %d", len(rows), len(v), i+1)
		}
		entries = append(entries, v...)
	}
	return entries, nil
}
