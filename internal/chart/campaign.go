package chart

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// AxisOf gives the end values of a parameter with steps or levels a whole cell, like the others.
func AxisOf(p *repelv1.Parameter) Axis {
	d := convert.Domain(p)
	a := Axis{
		Name:       p.GetName(),
		Lower:      d.Lower,
		Upper:      d.Upper,
		Log:        d.Log,
		Whole:      p.GetInteger() != nil,
		Categories: p.GetCategorical().GetNames(),
		Levels:     d.Listed,
		Inactive:   len(p.GetWhen()) > 0,
	}
	switch {
	case d.Discrete() && d.Listed == nil:
		a.Lower, a.Upper = max(a.Lower-d.Step/2, -math.MaxFloat64), min(a.Upper+d.Step/2, math.MaxFloat64)
	case a.Levels != nil || a.Lower == a.Upper:
		a = a.Padded(0.5 / float64(max(len(a.Levels)-1, 1))) // half of the mean gap
	}
	return a
}

// SpanOf returns the range of some results, and of the limits and the target that are not far beyond them.
func SpanOf(o *repelv1.Outcome, results []float64) (low, high float64) {
	low, high = slices.Min(results), slices.Max(results)
	reach := high - low
	for _, mark := range MarksOf(o) {
		if mark >= low-reach && mark <= high+reach {
			low, high = min(low, mark), max(high, mark)
		}
	}
	return low, high
}

// MarksOf returns the limits and the target of an outcome.
func MarksOf(o *repelv1.Outcome) (marks []float64) {
	for _, mark := range []*float64{o.Lower, o.Upper, o.Target} {
		if mark != nil {
			marks = append(marks, *mark)
		}
	}
	return marks
}

// PlusMinus gives the error to two digits, and the mean to the same place.
func PlusMinus(mean, deviation float64) string {
	digits := 2 + math.Floor(math.Log10(math.Abs(mean))) - math.Floor(math.Log10(deviation))
	const most = 12
	if !(digits <= most) {
		digits = most
	}
	round := func(v, digits float64) float64 {
		v, _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', int(max(digits, 1)), 64), 64)
		return min(max(v, -math.MaxFloat64), math.MaxFloat64) // the largest numbers round to infinity
	}
	return fmt.Sprintf("%.*g ± %.6g", int(max(digits, 6)), round(mean, digits), round(deviation, 2))
}
