package table

import (
	"encoding/json"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode"
)

// Writer writes rows as CSV, or as a JSON array of objects. It writes nothing before
// the first row or Close, and one whole row at a time.
type Writer struct {
	out     io.Writer
	json    bool
	columns []Column
	started bool
	line    []byte
}

// NewWriter returns a Writer for the format "csv" or "json".
func NewWriter(out io.Writer, format string, columns []Column) *Writer {
	return &Writer{out: out, json: format == "json", columns: columns}
}

// Write writes one row. It takes a text for each Text column, and a cell for each other: a number, the index
// of a category, or NaN for none.
func (w *Writer) Write(cells []float64, texts ...string) error {
	b := w.line[:0]
	switch {
	case w.json && w.started:
		b = append(b, ",\n  {"...)
	case w.json:
		b = append(b, "[\n  {"...)
	case !w.started:
		b = w.appendHeader(b)
	}
	for i, c := range w.columns {
		if i > 0 {
			b = append(b, ',')
		}
		if w.json {
			b = append(w.appendText(b, c.Name), ':')
		}
		switch {
		case !c.Text:
			b, cells = w.appendCell(b, c, cells[0]), cells[1:]
		case texts[0] == "":
			b, texts = w.appendCell(b, c, math.NaN()), texts[1:]
		default:
			b, texts = w.appendText(b, texts[0]), texts[1:]
		}
	}
	if w.json {
		b = append(b, '}')
	} else {
		b = append(b, '\n')
	}
	w.line, w.started = b, true
	_, err := w.out.Write(b)
	return err
}

func (w *Writer) appendCell(b []byte, c Column, v float64) []byte {
	switch none := math.IsNaN(v) || math.IsInf(v, 0); {
	case none && w.json:
		return append(b, "null"...)
	case none:
		return b
	case c.Flag:
		return strconv.AppendBool(b, v != 0)
	case c.Categories != nil:
		return w.appendText(b, c.Categories[int(v)])
	case v == 0 || math.Abs(v) >= 1e-4 && math.Abs(v) < 1e16:
		return strconv.AppendFloat(b, v, 'f', -1, 64)
	}
	return strconv.AppendFloat(b, v, 'e', -1, 64)
}

// Started reports whether a row has been written.
func (w *Writer) Started() bool { return w.started }

// Close ends the table.
func (w *Writer) Close() error {
	var end []byte
	switch {
	case w.json && w.started:
		end = []byte("\n]\n")
	case w.json:
		end = []byte("[]\n")
	case !w.started:
		end = w.appendHeader(nil)
	}
	_, err := w.out.Write(end)
	return err
}

func (w *Writer) appendHeader(b []byte) []byte {
	for i, c := range w.columns {
		if i > 0 {
			b = append(b, ',')
		}
		b = w.appendText(b, c.Name)
	}
	return append(b, '\n')
}

func (w *Writer) appendText(b []byte, text string) []byte {
	if w.json {
		quoted, _ := json.Marshal(text) // a string cannot fail
		return append(b, quoted...)
	}
	text = defuse(text)
	// More is quoted than CSV requires: whatever some reader takes for a separator, a
	// comment, padding, a Markdown fence or the start of JSON.
	if text == "" || text != trim(text) || strings.ContainsAny(text, ",;|\t\"\r\n#[{`") {
		text = `"` + strings.ReplaceAll(text, `"`, `""`) + `"`
	}
	return append(b, text...)
}

// defuse puts an apostrophe before text that a spreadsheet would run as a formula. Text
// that looks defused already gets one more, so that no two texts are written alike.
func defuse(text string) string {
	bare := strings.TrimLeftFunc(text, func(r rune) bool { return r == '\'' || unicode.IsSpace(r) })
	if strings.IndexAny(bare, "=+-@＝＋－＠") == 0 && !isPlain(bare) {
		return "'" + text
	}
	return text
}

// undefuse is the inverse of defuse.
func undefuse(text string) string {
	if bare, ok := strings.CutPrefix(text, "'"); ok && defuse(bare) == text {
		return bare
	}
	return text
}
