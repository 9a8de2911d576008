package page

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"fmt"
	"html/template"
	"image"
	"image/png"
	"math"
	"slices"

	"github.com/repel-dpp/repel/internal/chart"
	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// mapOf shades the expected result over two parameters.
func (c *campaign) mapOf(o *outcome) part {
	m := o.Map
	// Names read best along the side, so the parameter with more categories goes there.
	categories := func(k int) int { return len(c.params[m.Parameters[k]].GetCategorical().GetNames()) }
	across, up, strides := 0, 1, []int{1, len(m.Values[0])}
	if categories(0) > categories(1) {
		across, up = 1, 0
	}
	x, y := c.params[m.Parameters[across]], c.params[m.Parameters[up]]
	p := &plot{Size: "map", X: axis{Axis: chart.AxisOf(x)}, Y: axis{Axis: chart.AxisOf(y)}}
	p.X.Name, p.X.Inactive, p.Y.Name, p.Y.Inactive = short(x.GetName()), false, short(y.GetName()), false

	known := where(m.Means, finite)
	if len(known) == 0 {
		return part{}
	}
	p.Shades = &axis{Axis: chart.Axis{Name: "expected " + o.directed(), Lower: slices.Min(known), Upper: slices.Max(known)}.Padded(1e-3)}
	const width, height = 480, 360
	columns := cells(p.X, m.Values[across], c.domains[m.Parameters[across]].Size(), width)
	rows := cells(p.Y, m.Values[up], c.domains[m.Parameters[up]].Size(), height)
	shade := func(fraction float64) float64 { return fraction }
	if o.GetGoal() == repelv1.Goal_GOAL_MINIMIZE { // so that light is good
		shade = func(fraction float64) float64 { return 1 - fraction }
	}
	shades := each(m.Means, func(mean float64) float64 { return shade(p.Shades.Fraction(mean)) })
	at := func(i, j int) float64 { return shades[i*strides[across]+j*strides[up]] }
	p.Field = picture(width, height, func(i, j int) float64 { return blend(columns[i], rows[height-1-j], at) })
	p.Scale = picture(200, 1, func(i, _ int) float64 { return shade((float64(i) + 0.5) / 200) })
	c.plotRuns(p, c.runs, func(r *run) (float64, float64) {
		return c.spot(r, m.Parameters[across], 0), c.spot(r, m.Parameters[up], 1)
	})

	best := slices.MinFunc(known, func(a, b float64) int { return cmp.Compare(convert.Cost(o.Outcome, a), convert.Cost(o.Outcome, b)) })
	note := fmt.Sprintf("The expected %s, with any other parameters as in %s.%s", o.label, c.numbered(m.Through), c.givingWay())
	if len(known) < len(m.Means) {
		note += " The constraints rule out the blank areas."
	}
	if cell := slices.Index(m.Means, best); convert.Objective(o.Outcome) && o.Target == nil { // a target is met along a whole line
		place := func(k int) string {
			i, v := m.Parameters[k], m.Values[k][cell/strides[k]%len(m.Values[k])]
			if float64(len(m.Values[k])) < c.domains[i].Size() {
				return short(c.params[i].GetName()) + " near " + c.setting(i, v, 3)
			}
			return short(c.params[i].GetName()) + " = " + short(c.setting(i, v, tableDigits))
		}
		note += fmt.Sprintf(" The model's best guess on this map is %s and %s", place(0), place(1))
		if c.limited() {
			note += ", if the limits are ignored"
		}
		note += "."
	}
	return part{Heading: fmt.Sprintf("A map of %s and %s", short(x.GetName()), short(y.GetName())), Notes: []string{note}, Plots: []*plot{p}}
}

// spot returns a run's coordinate, or for a category a place within its cell. A run has one such place for each side.
func (c *campaign) spot(r *run, index, side int) float64 {
	if c.params[index].GetCategorical() == nil {
		return r.GetCoordinates()[index]
	}
	return r.GetCoordinates()[index] + jitter(r, side)
}

// A between is a place on a grid: a share of the way from one of its values to the next.
type between struct {
	low, high int
	share     float64
}

// cells returns where each pixel of an axis lies on a grid. If that has all the values of a domain, a pixel takes the nearest.
func cells(a axis, grid []float64, domainSize float64, pixels int) []between {
	places, marks := make([]between, pixels), each(grid, a.Fraction)
	for i := range places {
		at := (float64(i) + 0.5) / float64(pixels)
		high, _ := slices.BinarySearch(marks, at)
		b := between{low: max(high-1, 0), high: min(high, len(marks)-1)}
		if b.low < b.high {
			b.share = (at - marks[b.low]) / (marks[b.high] - marks[b.low])
		}
		if float64(len(grid)) == domainSize {
			b.share = math.Round(b.share)
		}
		places[i] = b
	}
	return places
}

// blend interpolates among the corners of a cell that are not NaN. It is NaN where they have the lesser weight.
func blend(x, y between, at func(i, j int) float64) float64 {
	sum, total := 0.0, 0.0
	add := func(i, j int, weight float64) {
		if v := at(i, j); !math.IsNaN(v) {
			sum, total = sum+weight*v, total+weight
		}
	}
	add(x.low, y.low, (1-x.share)*(1-y.share))
	add(x.high, y.low, x.share*(1-y.share))
	add(x.low, y.high, (1-x.share)*y.share)
	add(x.high, y.high, x.share*y.share)
	if total < 0.5 {
		return math.NaN()
	}
	return sum / total
}

// picture returns a PNG whose pixels run from dark at 0 to light at 1, and are blank at NaN. So it reads the same in grey.
func picture(width, height int, at func(x, y int) float64) template.URL {
	img := image.NewPaletted(image.Rect(0, 0, width, height), chart.Shades)
	blank := len(chart.Shades) - 1
	for y := range height {
		for x := range width {
			shade := blank
			if v := at(x, y); !math.IsNaN(v) {
				shade = min(max(int(v*float64(blank)), 0), blank-1)
			}
			img.SetColorIndex(x, y, uint8(shade))
		}
	}
	var encoded bytes.Buffer
	_ = (&png.Encoder{CompressionLevel: png.BestSpeed}).Encode(&encoded, img) // a buffer cannot fail
	return template.URL("data:image/png;base64," + base64.StdEncoding.EncodeToString(encoded.Bytes()))
}
