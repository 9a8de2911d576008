package param

import (
	"math"
	"testing"

	"github.com/repel-dpp/repel/sampler/space"
)

func TestLevels(t *testing.T) {
	for name, c := range map[string]struct {
		p    space.Parameter
		want []float64
	}{
		"decimals":          {space.Parameter{Upper: 0.3, Step: 0.1}, []float64{0, 0.1, 0.2, 0.3}},
		"upper off a step":  {space.Parameter{Lower: -0.25, Upper: 0.45, Step: 0.25}, []float64{-0.25, 0, 0.25}},
		"listed":            {space.Parameter{Levels: []float64{130, 90, 105}}, []float64{90, 105, 130}},
		"listed, log scale": {space.Parameter{Levels: []float64{1, 100}, Log: true}, []float64{1, 100}},
		"categories":        {space.Parameter{Categories: []string{"a", "b"}}, []float64{0, 1}},
		"a constant":        {space.Parameter{Lower: 1.5, Upper: 1.5}, []float64{1.5}},
	} {
		d, last := Of(c.p), c.want[len(c.want)-1]
		if d.Size() != float64(len(c.want)) || d.Nearest(-1e6) != c.want[0] || d.Nearest(1e6) != last {
			t.Errorf("%s: %v values, from %v to %v", name, d.Size(), d.Nearest(-1e6), d.Nearest(1e6))
		}
		for i, v := range c.want {
			rounded, off := v+1e-13, v+0.01
			if d.Level(float64(i)) != v || !d.Contains(v) || d.Contains(off) || d.Nearest(off) != v || d.Snap(off) != off {
				t.Errorf("%s: level %d is %v, want %v and nothing beside it", name, i, d.Level(float64(i)), v)
			}
			if d.Contains(rounded) || d.Beyond(rounded) || d.Discrete() && d.Snap(rounded) != v {
				t.Errorf("%s: %v snaps to %v", name, rounded, d.Snap(rounded))
			}
		}
	}
}

func TestInterval(t *testing.T) {
	d := Of(space.Parameter{Lower: 1, Upper: 100, Log: true})
	if !math.IsInf(d.Size(), 1) || !d.Contains(3.3) || d.Contains(math.NaN()) || math.Abs(d.Unit(10)-0.5) > 1e-15 {
		t.Errorf("got %+v", d)
	}
	for v, want := range map[float64]bool{0.99: true, 1: false, 100 + 1e-12: false, 100.01: true} {
		if d.Beyond(v) != want {
			t.Errorf("Beyond(%v) is %v", v, !want)
		}
	}
}
