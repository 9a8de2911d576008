package region

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/repel-dpp/repel/internal/vec"
	"github.com/repel-dpp/repel/sampler/internal/random"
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
		regionOf(t, c.p).Each(func(x []float64) bool { got = append(got, x[0]); return true })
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

// Thinning tests a proposal as SampleTile made it, and returns it as Sample makes it.
func TestSampleTileRepeatsSample(t *testing.T) {
	sp := space.Space{Parameters: []space.Parameter{
		{Name: "real", Lower: -2.71828, Upper: 0.31415},
		{Name: "narrow", Lower: 1e9, Upper: 1e9 + 1e-6},
		{Name: "huge", Lower: -1e300, Upper: 3e299},
		{Name: "constant", Lower: 7, Upper: 7},
		{Name: "log", Lower: 1e-5, Upper: 0.3, Log: true},
		{Name: "stepped", Lower: -0.1, Upper: 0.95, Step: 0.1},
		{Name: "log integer", Lower: 1, Upper: 1000, Step: 1, Log: true},
		{Name: "category", Categories: []string{"a", "b", "c"}},
	}}
	whole, err := New(sp)
	if err != nil {
		t.Fatal(err)
	}
	box, err := whole.Within([]float64{-1.1, 0, 1, 0, 1e-3, 0.25, 7, 1}, []float64{0.1, 2e9, 1e200, 9, 0.1, 0.7, 70, 2})
	if err != nil {
		t.Fatal(err)
	}
	for _, r := range []*Region{whole, box} {
		for first := uint64(0); first < 6000; first += vec.Lanes {
			var tiled [vec.Lanes]rand.PCG
			random.SeekEach(tiled[:], 1, first)
			units := make([]vec.Row, len(r.Axes))
			r.SampleTile(&tiled, units)
			for lane := range tiled {
				var single rand.PCG
				random.Seek(&single, 1, first+uint64(lane))
				x := r.NewPoint()
				r.Sample(&single, x)
				for d, want := range r.Unit(nil, x) {
					if got := units[d][lane]; math.Float64bits(got) != math.Float64bits(want) {
						t.Fatalf("%s: the tile has %v, want %v", sp.Parameters[r.Axes[d].Index].Name, got, want)
					}
				}
				if single != tiled[lane] {
					t.Fatal("the generators have moved by different amounts")
				}
			}
		}
	}
}
