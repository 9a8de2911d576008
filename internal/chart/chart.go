// Package chart draws grids of panels to PNG or SVG. A panel's size is that of its data,
// so that squares are square and neighbours line up whatever their labels need.
package chart

import (
	"bytes"
	"fmt"
	"image/color"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"unicode"

	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/font/liberation"
	"gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	dpi        = 144
	gap        = 7  // around each panel and its labels
	lineHeight = 15 // of a title or a name
	tickLength = 3
	rowHeight  = 11 // of a category
)

// Figure is a grid of panels, any of which may be nil.
type Figure struct {
	Rows [][]*Panel
	Keys []Key // shown above the panels
}

// Key explains a mark.
type Key struct {
	Label string
	Dot   Dot
}

// Format returns "png" or "svg", by the file's extension.
func Format(file string) (string, error) {
	switch ext := strings.ToLower(filepath.Ext(file)); ext {
	case ".png", ".svg":
		return ext[1:], nil
	default:
		return "", fmt.Errorf("%q must end in .png or .svg", file)
	}
}

// Save writes the figure to a file.
func (f Figure) Save(file string) error {
	format, err := Format(file)
	if err != nil {
		return err
	}
	size, paint := f.layout()
	var out bytes.Buffer
	if format == "svg" {
		c := vgsvg.New(size.X, size.Y)
		paint(draw.New(c))
		_, err = c.WriteTo(&out)
		// vgsvg embeds PNG under this label, which only browsers forgive.
		out = *bytes.NewBuffer(bytes.ReplaceAll(out.Bytes(), []byte(`"data:image/jpg;`), []byte(`"data:image/png;`)))
	} else {
		c := vgimg.NewWith(vgimg.UseWH(size.X, size.Y), vgimg.UseDPI(dpi))
		paint(draw.New(c))
		err = (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&out, c.Image())
	}
	if err != nil {
		return err
	}
	return os.WriteFile(file, out.Bytes(), 0o666)
}

// A track is a row or a column: the room for data, and for labels on either side.
type track struct{ before, data, after vg.Length }

func (t *track) fit(before, data, after vg.Length) {
	// Whole points are whole pixels, which keeps edges sharp.
	whole := func(l vg.Length) vg.Length { return vg.Length(math.Ceil(float64(l))) }
	*t = track{max(t.before, whole(before+gap)), max(t.data, data), max(t.after, whole(after+gap))}
}

// starts returns where the data of each track begins, and where the last track ends.
func starts(tracks []track, from vg.Length) (at []vg.Length, end vg.Length) {
	for _, t := range tracks {
		at = append(at, from+t.before)
		from += t.before + t.data + t.after
	}
	return at, from + gap
}

// stretch enlarges rows and columns until each category has room for its label, as far as the picture stays manageable.
func (f Figure) stretch() {
	widths, heights := map[int]vg.Length{}, map[int]vg.Length{}
	f.each(func(i, j int, p *Panel) {
		widths[j], heights[i] = max(widths[j], p.X.room()), max(heights[i], p.Y.room())
	})
	for _, lengths := range []map[int]vg.Length{widths, heights} {
		const most = 2200 // for all categories along one side
		var total vg.Length
		for _, length := range lengths {
			total += length
		}
		for k, length := range lengths {
			lengths[k] = length * most / max(total, most)
		}
	}
	f.each(func(i, j int, p *Panel) { p.Width, p.Height = max(p.Width, widths[j]), max(p.Height, heights[i]) })
}

// room returns the length at which the axis can label all its categories.
func (a Axis) room() vg.Length {
	length := rowHeight * float64(len(a.Categories))
	if a.Inactive {
		length /= 1 - strip
	}
	return vg.Length(math.Ceil(length))
}

func (f Figure) each(visit func(row, column int, p *Panel)) {
	for i, row := range f.Rows {
		for j, p := range row {
			if p != nil {
				visit(i, j, p)
			}
		}
	}
}

func (f Figure) layout() (size vg.Point, paint func(draw.Canvas)) {
	f.stretch()
	var columns []track
	rows := make([]track, len(f.Rows))
	for i, row := range f.Rows {
		for j, p := range row {
			if j == len(columns) {
				columns = append(columns, track{})
			}
			if p != nil {
				m := p.margins()
				columns[j].fit(m.left, p.Width, m.right)
				rows[i].fit(m.top, p.Height, m.bottom)
			}
		}
	}
	lefts, width := starts(columns, gap)
	style := textStyle(10, draw.XLeft, draw.YCenter)
	var keys []vg.Point // from the top left
	next := vg.Point{X: lefts[0] + 4}
	for _, key := range f.Keys {
		label := style.Width(key.Label)
		if len(keys) == 0 || next.X+8+label > width {
			next = vg.Point{X: lefts[0] + 4, Y: next.Y + lineHeight}
		}
		keys = append(keys, next)
		next.X += label + 26
	}
	tops, height := starts(rows, gap+next.Y)
	return vg.Point{X: width, Y: height}, func(c draw.Canvas) {
		c.SetColor(color.White)
		c.Fill(c.Path())
		for i, key := range f.Keys {
			at := vg.Point{X: keys[i].X, Y: height - gap - keys[i].Y + lineHeight - lineHeight/2}
			key.Dot.draw(c, at)
			c.FillText(style, at.Add(vg.Point{X: 8, Y: 1}), key.Label)
		}
		f.each(func(i, j int, p *Panel) {
			corner := vg.Point{X: lefts[j], Y: height - tops[i] - p.Height}
			p.draw(draw.Canvas{Canvas: c.Canvas, Rectangle: vg.Rectangle{Min: corner, Max: corner.Add(vg.Point{X: p.Width, Y: p.Height})}})
		})
	}
}

type margins struct {
	left, right, top, bottom vg.Length
	upright                  bool // the labels below would collide unless turned
}

func (p *Panel) ticks() (x, y []Tick) {
	along := func(a Axis, length, spacing vg.Length) []Tick {
		if a.Categories != nil { // unlike a number, a name cannot be told from its neighbours
			spacing = a.room() / vg.Length(len(a.Categories))
		}
		return a.Ticks(max(int(length/spacing+1e-9), 3))
	}
	return along(p.X, p.Width, 42), along(p.Y, p.Height, 28)
}

func (p *Panel) margins() (m margins) {
	x, y := p.ticks()
	if !p.Y.Bare {
		m.left = 2*tickLength + widest(y) + lineHeight + 2
	}
	if !p.X.Bare {
		m.bottom = 2 * lineHeight
		m.right = max(widest(x)/2-gap, 0)
		m.upright = p.crowded(x)
		if m.upright {
			m.bottom, m.right = 2*tickLength+widest(x)+lineHeight, 0
		}
	}
	if p.Title != "" {
		m.top = lineHeight
	}
	return m
}

// crowded reports whether the labels along the foot would need too much room, in all or between two neighbours.
func (p *Panel) crowded(x []Tick) bool {
	for i := 1; i < len(x); i++ {
		room := p.Width * vg.Length(p.X.Fraction(x[i].Value)-p.X.Fraction(x[i-1].Value))
		if room < (widest(x[i-1:i])+widest(x[i:i+1]))/2 {
			return true
		}
	}
	return (widest(x)+4)*vg.Length(len(x)) > p.Width
}

func widest(ticks []Tick) (width vg.Length) {
	for _, t := range ticks {
		width = max(width, textStyle(9, 0, 0).Width(t.Label))
	}
	return width
}

// draw fills c with the data, and puts the labels around it.
func (p *Panel) draw(c draw.Canvas) {
	rule := draw.LineStyle{Color: Tint(Grey, 0.8), Width: 0.5}
	c.SetLineStyle(rule)
	c.Stroke(c.Path())
	if p.X.Inactive {
		c.StrokeLine2(rule, c.X(strip), c.Min.Y, c.X(strip), c.Max.Y)
	}
	if p.Y.Inactive {
		c.StrokeLine2(rule, c.Min.X, c.Y(strip), c.Max.X, c.Y(strip))
	}
	m := p.margins()
	x, y := p.ticks()
	for _, t := range x {
		at := vg.Point{X: c.X(p.X.Fraction(t.Value)), Y: c.Min.Y - tickLength}
		c.StrokeLine2(rule, at.X, at.Y, at.X, c.Min.Y)
		style := textStyle(9, draw.XCenter, draw.YTop)
		if m.upright {
			style = turned(textStyle(9, draw.XRight, draw.YCenter))
		}
		c.FillText(style, at.Sub(vg.Point{Y: 2}), t.Label)
	}
	for _, t := range y {
		at := vg.Point{X: c.Min.X - tickLength, Y: c.Y(p.Y.Fraction(t.Value))}
		c.StrokeLine2(rule, at.X, at.Y, c.Min.X, at.Y)
		c.FillText(textStyle(9, draw.XRight, draw.YCenter), at.Add(vg.Point{X: -tickLength, Y: 1}), t.Label)
	}
	if !p.X.Bare {
		c.FillText(textStyle(10, draw.XCenter, draw.YBottom), vg.Point{X: c.Center().X, Y: c.Min.Y - m.bottom}, Printable(p.X.Name, int(p.Width/5)))
	}
	if !p.Y.Bare {
		c.FillText(turned(textStyle(10, draw.XCenter, draw.YTop)), vg.Point{X: c.Min.X - m.left, Y: c.Center().Y}, Printable(p.Y.Name, int(p.Height/5)))
	}
	c.FillText(textStyle(11, draw.XLeft, draw.YBottom), vg.Point{X: c.Min.X, Y: c.Max.Y + 6}, p.Title)
	for _, layer := range p.layers {
		layer(c)
	}
}

// plain sets text as it is, with no markup.
var plain = sync.OnceValue(func() text.Handler {
	return text.Plain{Fonts: font.NewCache(liberation.Collection())}
})

func textStyle(size vg.Length, x draw.XAlignment, y draw.YAlignment) text.Style {
	return text.Style{Color: Ink, Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}, XAlign: x, YAlign: y, Handler: plain()}
}

func turned(s text.Style) text.Style {
	s.Rotation = math.Pi / 2
	return s
}

// Printable shortens a user's text, and blanks what XML cannot hold or a line cannot show.
func Printable(s string, most int) string {
	runes := []rune(s)
	if len(runes) > most {
		runes = append(runes[:most-1], '…')
	}
	for i, r := range runes {
		if !unicode.IsGraphic(r) {
			runes[i] = ' '
		}
	}
	return string(runes)
}

// Ends returns at most so many letters of a name, in two parts. The second is the last few, in which long names often differ.
func Ends(name string, most int) []string {
	const last = 10
	letters := []rune(name)
	cut := max(len(letters)-last, 0)
	return []string{Printable(string(letters[:cut]), most-last), Printable(string(letters[cut:]), last)}
}
