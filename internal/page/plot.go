package page

import (
	"fmt"
	"html/template"
	"math"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/sampler"
)

// A plot is laid out by the browser. All its positions are percentages and its labels are HTML, so
// that it fits any width with text of one size.
type plot struct {
	Title, Caption string
	// Size is "wide", "square", "small" or "map".
	Size string
	X, Y axis
	// Field and Scale are pictures: the background, and the key to its shades.
	Field, Scale template.URL
	Shades       *axis

	// These are SVG of our own, with numbers but no user's text. Paths are stretched, and marks keep their shape.
	paths, marks strings.Builder
	keys         []key
}

// A key explains a mark or a line.
type key struct{ Class, Label string }

func (p *plot) Paths() template.HTML { return template.HTML(p.paths.String()) }
func (p *plot) Marks() template.HTML { return template.HTML(p.marks.String()) }

// Keys returns those of all the part's plots, each once.
func (p part) Keys() (keys []key) {
	for _, plot := range p.Plots {
		for _, k := range plot.keys {
			if !slices.Contains(keys, k) {
				keys = append(keys, k)
			}
		}
	}
	return keys
}

func (p *plot) explain(class, label string) {
	if k := (key{class, label}); !slices.Contains(p.keys, k) {
		p.keys = append(p.keys, k)
	}
}

type axis struct {
	chart.Axis
	none string // the label of the strip for NaN
}

type tick struct {
	Percent float64
	Label   string
}

// Ends lets the browser shorten a label in its middle.
func (t tick) Ends() []string { return chart.Ends(t.Label, 200) }

// Marks returns a few ticks, or one for each category.
func (a axis) Marks() (ticks []tick) {
	add := func(v float64, label string) {
		if at := a.percent(v); at >= 0 && at <= 100 {
			ticks = append(ticks, tick{at, label})
		}
	}
	if a.Inactive {
		add(math.NaN(), a.none)
	}
	for i, name := range a.Categories {
		add(float64(i), strings.Join(chart.Ends(name, 200), ""))
	}
	if a.Categories == nil {
		for _, t := range a.numbers() {
			add(t.Value, shortExponents.Replace(t.Label))
		}
	}
	return ticks
}

var shortExponents = strings.NewReplacer("e-0", "e-", "e+0", "e", "e+", "e")

// numbers returns the most ticks whose labels fit across a phone.
func (a axis) numbers() (ticks []chart.Tick) {
	const most, room = 7, 30 // ticks, and letters
	a.Inactive = false
	if decades := math.Log10(a.Upper) - math.Log10(a.Lower); a.Log && a.Levels == nil && decades > 0.7 && decades < 2.5 {
		for power := int(math.Floor(math.Log10(a.Lower))); power <= int(math.Ceil(math.Log10(a.Upper))); power++ {
			for _, digit := range []float64{1, 2, 5} {
				ticks = append(ticks, chart.Tick{Value: digit * math.Pow10(power), Label: number(digit*math.Pow10(power), 3)})
			}
		}
		if len(ticks[0].Label) < 5 && len(ticks[len(ticks)-1].Label) < 6 {
			return ticks
		}
	}
	for tries := most; ; tries-- {
		ticks = a.Ticks(tries)
		letters := 0
		for _, t := range ticks {
			letters = max(letters, len(t.Label), 3)
		}
		if len(ticks)*(letters+1) <= room || tries <= 2 {
			return ticks
		}
	}
}

// Turned reports whether categories along the foot need their labels turned.
func (a axis) Turned() bool { return len(a.Categories)*(a.Widest()+1) > 32 }

// Widest returns the letters in the longest label of Marks.
func (a axis) Widest() (letters int) {
	for _, t := range a.Marks() {
		letters = max(letters, utf8.RuneCountInString(t.Label))
	}
	return letters
}

func (a axis) percent(v float64) float64 {
	if a.Log && v <= 0 {
		return math.Inf(-1)
	}
	return math.Round(1000*a.Fraction(v)) / 10
}

// parameterAxis leaves a margin around a continuous range, so that a run on a bound is seen whole.
func parameterAxis(p *repelv1.Parameter) axis {
	a := chart.AxisOf(p)
	a.Name, a.Inactive = short(a.Name), false
	if d := convert.Domain(p); !d.Discrete() && d.Lower < d.Upper {
		a = a.Padded(0.03)
	}
	return axis{Axis: a}
}

// resultAxis covers the results that are believed and some other numbers, and the limits and outliers that are near.
func (o *outcome) resultAxis(others ...float64) axis {
	numbers := append(each(o.believed(), o.result), where(others, finite)...)
	low, high := slices.Min(numbers), slices.Max(numbers)
	numbers = append(numbers, where(each(o.measured, o.result), func(y float64) bool { return y-high < high-low && low-y < high-low })...)
	a := chart.Axis{Name: o.label}
	a.Lower, a.Upper = chart.SpanOf(o.Outcome, numbers)
	// Where the lowest results are the best and span decades, a linear scale would show them all as 0.
	a.Log = o.GetGoal() == repelv1.Goal_GOAL_MINIMIZE && a.Lower > 0 && a.Upper/1000 > a.Lower && len(others) == 0
	return axis{Axis: a.Padded(0.06)}
}

func finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// runAxis has the runs' ids.
func runAxis(runs []*run) axis {
	return axis{Axis: chart.Axis{Name: "run", Lower: float64(runs[0].GetId()) - 0.5, Upper: float64(runs[len(runs)-1].GetId()) + 0.5, Whole: true}.Padded(0.01)}
}

// line joins points, and breaks off at NaN.
func (p *plot) line(class string, xs, ys []float64) {
	fmt.Fprintf(&p.paths, `<path class="%s" d="`, class)
	move, last := true, ""
	for i := range xs {
		if math.IsNaN(xs[i]) || math.IsNaN(ys[i]) {
			move = true
		} else if at := p.at(xs[i], ys[i]); move || at != last {
			p.paths.WriteString(map[bool]string{true: "M", false: "L"}[move] + at)
			move, last = false, at
		}
	}
	p.paths.WriteString(`"/>`)
}

func (p *plot) at(x, y float64) string {
	const far = 1000 // beyond the frame, which cuts paths off
	return fmt.Sprintf("%.4g %.4g", min(max(p.X.percent(x), -far), far), 100-min(max(p.Y.percent(y), -far), far))
}

// band shades the errors of a slice.
func (p *plot) band(s sampler.Slice) {
	var xs, ys []float64
	for from := 0; from < len(s.Means); from++ {
		to := from
		for to < len(s.Means) && !math.IsNaN(s.Means[to]) {
			xs, ys, to = append(xs, s.Values[0][to]), append(ys, s.Means[to]+bandErrors*s.Errors[to]), to+1
		}
		for i := to - 1; i >= from; i-- {
			xs, ys = append(xs, s.Values[0][i]), append(ys, s.Means[i]-bandErrors*s.Errors[i])
		}
		xs, ys, from = append(xs, math.NaN()), append(ys, math.NaN()), to
	}
	p.line("band", xs, ys)
}

// limits rules off the limits and the target of the outcomes on the axes, of which either may be nil.
func (p *plot) limits(x, y *outcome) {
	for i, o := range []*outcome{x, y} {
		if o == nil {
			continue
		}
		for _, v := range chart.MarksOf(o.Outcome) {
			a, xs, ys := p.X, []float64{v, v}, []float64{p.Y.Lower, p.Y.Upper}
			if i == 1 {
				a, xs, ys = p.Y, []float64{p.X.Lower, p.X.Upper}, []float64{v, v}
			}
			class := "limit"
			if o.Target != nil && v == o.GetTarget() {
				class = "target"
			}
			if v >= a.Lower && v <= a.Upper {
				p.line(class, xs, ys)
				p.explain(class, class)
			}
		}
	}
}

// The most runs in a plot. More would only hide each other, and slow the browser.
const mostInSmall, mostInLarge = 300, 1500

// plotRuns marks runs by their state, in shapes that need no colour. It thins out the ordinary ones if they are too many.
func (c *campaign) plotRuns(p *plot, runs []*run, place func(*run) (x, y float64)) {
	most := mostInLarge
	if p.Size == "small" || p.Size == "map" {
		most = mostInSmall
	}
	plain, special := evenly(where(runs, func(r *run) bool { return !r.trusted }), most), evenly(where(runs, func(r *run) bool { return r.trusted }), most)
	if shown := len(plain) + len(special); shown < len(runs) {
		p.Caption = strings.TrimSpace(fmt.Sprintf("%s %s of %s are shown.", p.Caption, comma(shown), count(len(runs), "run")))
	}
	radius := min(max(40/math.Sqrt(float64(len(plain))), 2), 4)
	if p.Size == "small" {
		radius = max(0.75*radius, 1.8)
	}
	for _, r := range append(plain, special...) {
		x, y := place(r)
		x, y = p.X.percent(x), 100-p.Y.percent(y)
		if math.IsNaN(x) || math.IsNaN(y) {
			continue
		}
		k := c.keyOf(r)
		if x < 0 || x > 100 || y < 0 || y > 100 {
			k, x, y = key{"beyond", "off the scale"}, min(max(x, 0), 100), min(max(y, 0), 100)
		}
		if p.explain(k.Class, k.Label); k.Class == "done" || k.Class == "missing" {
			fmt.Fprintf(&p.marks, `<circle class="%s" cx="%.4g%%" cy="%.4g%%" r="%.2g" data-run="%d"/>`, k.Class, x, y, radius, r.GetId())
		} else {
			if k.Class == "trusted" && len(special) > 1 && (p.Size == "small" || len(special) > 50) {
				k.Class = "trusted-small"
			}
			fmt.Fprintf(&p.marks, `<use href="#mark-%s" x="%.4g%%" y="%.4g%%" data-run="%d"/>`, k.Class, x, y, r.GetId())
		}
	}
}

func (c *campaign) keyOf(r *run) key {
	switch {
	case r.trusted:
		return key{"trusted", c.trustedWord()}
	case r.state == missing:
		return key{"missing", "not within the limits"}
	case r.state == running && len(c.measured) == 0:
		return key{"done", "run"}
	case r.state == running:
		return key{"running", "running"}
	case r.state == done:
		return key{"done", "run"}
	}
	return key{"failed", "failed"}
}

// evenly returns at most so many items, at even intervals.
func evenly[T any](items []T, most int) []T {
	if len(items) <= most {
		return items
	}
	kept := make([]T, most)
	for i := range kept {
		kept[i] = items[i*(len(items)-1)/(most-1)]
	}
	return kept
}

// jitter spreads the runs of one category across its cell, in another order along each of two sides.
func jitter(r *run, side int) float64 {
	_, share := math.Modf(float64(r.GetId()) * [...]float64{math.Phi, math.Sqrt2}[side])
	return 0.5 * (share - 0.5)
}
