package chart

import (
	"image"
	"image/color"
	"math"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The colours of marks. They stay apart under the common kinds of colour blindness.
var (
	Ink    = color.NRGBA{0x1b, 0x26, 0x3b, 0xff}
	Grey   = color.NRGBA{0x8a, 0x93, 0xa3, 0xff}
	Blue   = color.NRGBA{0x24, 0x6e, 0xb9, 0xff}
	Orange = color.NRGBA{0xe8, 0x59, 0x0c, 0xff}
	Green  = color.NRGBA{0x0c, 0x85, 0x6b, 0xff}
)

// Tint mixes c with white. A strength of 1 leaves it as it is.
func Tint(c color.NRGBA, strength float64) color.NRGBA {
	return mix(color.NRGBA{0xff, 0xff, 0xff, 0xff}, c, strength)
}

func mix(a, b color.NRGBA, t float64) color.NRGBA {
	between := func(a, b uint8) uint8 { return uint8(math.Round(float64(a)*(1-t) + float64(b)*t)) }
	return color.NRGBA{between(a.R, b.R), between(a.G, b.G), between(a.B, b.B), 0xff}
}

// Shades run from dark to light. They are few, so that they show as contours and compress well. The last is for
// places outside the field.
var Shades = func() (p color.Palette) {
	stops := []color.NRGBA{{0x12, 0x1f, 0x45, 0xff}, {0x1d, 0x4f, 0x8c, 0xff}, {0x2a, 0x8c, 0xa8, 0xff}, {0x7c, 0xc8, 0xb4, 0xff}, {0xf4, 0xf1, 0xc4, 0xff}}
	const levels = 20
	for i := range levels {
		whole, part := math.Modf((float64(i) + 0.5) / levels * float64(len(stops)-1))
		p = append(p, mix(stops[int(whole)], stops[int(whole)+1], part))
	}
	return append(p, color.White)
}()

// Panel is a pair of axes and what is drawn between them, in the order of the calls.
type Panel struct {
	Title         string
	X, Y          Axis
	Width, Height vg.Length // of the area between the axes
	layers        []func(draw.Canvas)
}

func (p *Panel) at(c draw.Canvas, x, y float64) vg.Point {
	return vg.Point{X: c.X(p.X.Fraction(x)), Y: c.Y(p.Y.Fraction(y))}
}

func (p *Panel) path(c draw.Canvas, xs, ys []float64) []vg.Point {
	path := make([]vg.Point, len(xs))
	for i := range xs {
		path[i] = p.at(c, xs[i], ys[i])
	}
	return path
}

// Field shades the panel from dark at 0 to light at top. values[j*n+i] belongs to
// X.Grid(n)[i] and Y.Grid(n)[j]. If inside is not nil, places that it rejects stay blank.
func (p *Panel) Field(values []float64, top float64, inside func(x, y float64) bool) {
	n := int(math.Sqrt(float64(len(values))))
	cell := func(pixel, pixels int) (int, float64) {
		at := (float64(pixel) + 0.5) / float64(pixels) * float64(n-1)
		return int(at), at - math.Floor(at)
	}
	w, h := int(p.Width.Dots(dpi)), int(p.Height.Dots(dpi))
	xs, ys := p.X.Grid(w), p.Y.Grid(h)
	img := image.NewPaletted(image.Rect(0, 0, w, h), Shades)
	levels := len(Shades) - 1
	for y := range h {
		j, t := cell(y, h)
		for x := range w {
			i, s := cell(x, w)
			k := j*n + i
			v := (1-t)*((1-s)*values[k]+s*values[k+1]) + t*((1-s)*values[k+n]+s*values[k+n+1])
			shade := min(max(int(v/top*float64(levels)), 0), levels-1)
			if inside != nil && !inside(xs[x], ys[y]) {
				shade = levels
			}
			img.SetColorIndex(x, h-1-y, uint8(shade))
		}
	}
	p.layers = append(p.layers, func(c draw.Canvas) { c.DrawImage(c.Rectangle, img) })
}

// Scale returns the key to a Field.
func Scale(name string, top float64, height vg.Length) *Panel {
	p := &Panel{X: Axis{Upper: 1, Bare: true}, Y: Axis{Name: name, Upper: top}, Width: 9, Height: height}
	p.Field([]float64{0, 0, top, top}, top, nil)
	return p
}

// Dot is the look of a point.
type Dot struct {
	Fill, Edge color.Color // Edge may be nil
	Radius     vg.Length
}

func (d Dot) draw(c draw.Canvas, at vg.Point) {
	if d.Edge != nil {
		c.DrawGlyphNoClip(draw.GlyphStyle{Color: d.Edge, Radius: d.Radius * 1.3, Shape: draw.CircleGlyph{}}, at)
	}
	c.DrawGlyphNoClip(draw.GlyphStyle{Color: d.Fill, Radius: d.Radius, Shape: draw.CircleGlyph{}}, at)
}

// Dots marks those of the points that lie within the axes.
func (p *Panel) Dots(xs, ys []float64, dot Dot) {
	p.layers = append(p.layers, func(c draw.Canvas) {
		for i := range xs {
			if p.X.holds(xs[i]) && p.Y.holds(ys[i]) {
				dot.draw(c, p.at(c, xs[i], ys[i]))
			}
		}
	})
}

// Line joins the points.
func (p *Panel) Line(xs, ys []float64, ink color.Color, width vg.Length) {
	p.layers = append(p.layers, func(c draw.Canvas) {
		c.StrokeLines(draw.LineStyle{Color: ink, Width: width}, c.ClipLinesXY(p.path(c, xs, ys))...)
	})
}

// Area joins the points, and fills the area down to y = 0.
func (p *Panel) Area(xs, ys []float64, ink color.NRGBA) {
	p.layers = append(p.layers, func(c draw.Canvas) {
		outline := append(p.path(c, xs, ys), p.at(c, xs[len(xs)-1], 0), p.at(c, xs[0], 0))
		c.FillPolygon(Tint(ink, 0.15), c.ClipPolygonXY(outline))
	})
	p.Line(xs, ys, ink, 1.3)
}
