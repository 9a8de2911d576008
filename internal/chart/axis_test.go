package chart

import (
	"math"
	"strings"
	"testing"
)

func TestTicks(t *testing.T) {
	for want, a := range map[string]Axis{
		"0 0.2 0.4 0.6 0.8 1":         {Upper: 1},
		"-0.2 -0.1 0 0.1":             {Lower: -0.25, Upper: 0.15},
		"1 2":                         {Lower: 0.5, Upper: 2.5, Whole: true},
		"1e-05 0.0001 0.001 0.01 0.1": {Lower: 1e-5, Upper: 0.1, Log: true},
		"1000000.5 1000001 1000001.5": {Lower: 1000000.1, Upper: 1000001.6},
		"relu a b xxxxxxxxxxxxxxxxxxxxx…xxxxxxxxxx": {Lower: -0.5, Upper: 2.5, Categories: []string{"relu", "a\x00b", strings.Repeat("x", 99)}},
		"90 105 130":                      {Lower: 80, Upper: 140, Levels: []float64{90, 105, 130}},
		"1 100":                           {Upper: 100, Levels: []float64{1, 2, 100}},
		"n/a 16 32 64":                    {Lower: 11, Upper: 90, Log: true, Levels: []float64{16, 32, 64}, Inactive: true},
		"-1e+308 0 1e+308":                {Lower: -math.MaxFloat64, Upper: math.MaxFloat64},
		"0 2e-321 4e-321 6e-321 8e-321":   {Upper: 9e-321},
		"-1e+300 -5e+299 0 5e+299 1e+300": {Lower: -1e300, Upper: 1e300},
	} {
		var labels []string
		for _, tick := range a.Ticks(5) {
			labels = append(labels, tick.Label)
			if f := a.Fraction(tick.Value); !(f > -1e-6 && f < 1+1e-6) {
				t.Errorf("the mark %s is off the axis %+v", tick.Label, a)
			}
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
