package region

import (
	"math"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/sampler/space"
)

func regionOf(t *testing.T, p space.Parameter) *Region {
	t.Helper()
	p.Name = "p"
	r, err := New(space.Space{Parameters: []space.Parameter{p}})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func TestLevelsAreWhatUsersWouldType(t *testing.T) {
	for _, c := range []struct {
		p    space.Parameter
		want []float64
	}{
		{space.Parameter{Lower: 0.8, Upper: 1, Step: 0.1}, []float64{0.8, 0.9, 1}},
		{space.Parameter{Lower: -0.1, Upper: 0.35, Step: 0.1}, []float64{-0.1, 0, 0.1, 0.2, 0.3}},
		{space.Parameter{Lower: 16, Upper: 250, Step: 64}, []float64{16, 80, 144, 208}},
		{space.Parameter{Lower: 1, Upper: 3.7, Step: 1, Log: true}, []float64{1, 2, 3}},
		{space.Parameter{Upper: 1, Step: 1. / 3}, []float64{0, 1. / 3, 2. / 3, 1}},
		{space.Parameter{Lower: 1, Upper: 4, Step: 1, Log: true}, []float64{1, 2, 3, 4}},
		{space.Parameter{Lower: 1<<52 - 2, Upper: 1 << 52, Step: 1}, []float64{1<<52 - 2, 1<<52 - 1, 1 << 52}},
	} {
		var got []float64
		for x := range regionOf(t, c.p).All() {
			got = append(got, x[0])
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%+v has the levels %v, want %v", c.p, got, c.want)
		}
	}
}

func TestNoValueLeavesTheBounds(t *testing.T) {
	for lower := 1e-300; lower < 1e300; lower *= 31.4159 {
		for _, p := range []space.Parameter{
			{Lower: -2.71828 * lower, Upper: 0.31415 * lower},
			{Lower: lower, Upper: 2.71828 * lower, Log: true},
			{Lower: lower, Upper: 4 * lower, Step: lower / 3},
		} {
			r := regionOf(t, p)
			a, s := r.Axes[0], r.Spans[0]
			for _, v := range []float64{a.Pick(&s, 0), a.Pick(&s, math.Nextafter(1, 0)), a.Value(s, 0), a.Value(s, 1)} {
				if !(v >= p.Lower && v <= p.Upper) {
					t.Fatalf("%v is outside %+v", v, p)
				}
			}
		}
	}
}
