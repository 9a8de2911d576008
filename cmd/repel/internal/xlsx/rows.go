package xlsx

import (
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/xuri/excelize/v2"
)

// A Row holds the cells that have a value or a formula, from left to right.
type Row struct {
	Number int // from 1
	Cells  []Cell
}

// A Kind says what a cell holds.
type Kind int

// A number's kind comes from its format.
const (
	Text       Kind = iota // also TRUE, FALSE and errors such as #N/A
	Number                 // whatever its format scales, rounds or adds
	Percentage             // shown as a hundred times its Value, with the sign
	Marked                 // shown as its Value, with a percent sign that is only text
	Duration               // shown as a count of hours, minutes or seconds, while its Value is in days
	Date                   // or a time on a clock
	Unsolved               // a formula whose result the file does not hold; its Value is empty
)

// A Cell has a value as it is stored, with all its digits.
type Cell struct {
	Column int // from 0
	Kind   Kind
	Value  string
	format *format // nil unless the cell is a number with a format
}

// Name returns that of a cell in a row, such as B7.
func (r Row) Name(c Cell) string {
	name, _ := excelize.CoordinatesToCellName(c.Column+1, r.Number) // Rows has checked both
	return name
}

type storedRow struct {
	Number int          `xml:"r,attr"`
	Cells  []storedCell `xml:"c"`
}

type storedCell struct {
	Name    string    `xml:"r,attr"`
	Style   int       `xml:"s,attr"`
	Type    string    `xml:"t,attr"`
	Value   *string   `xml:"v"`
	Text    *richText `xml:"is"`
	Formula *struct {
		Type  string `xml:"t,attr"`
		Range string `xml:"ref,attr"`
	} `xml:"f"`
}

// Rows yields those of a sheet that hold something, from the top. A damaged sheet ends with an error.
func (b *Book) Rows(s Sheet) iter.Seq2[Row, error] {
	return func(yield func(Row, error) bool) {
		d, err := b.open(s.part)
		r := rowReader{Book: b, decoder: d}
		for err == nil {
			var row Row
			if row, err = r.next(); err == nil && row.Cells != nil && !yield(row, nil) {
				return
			}
		}
		if !errors.Is(err, io.EOF) {
			yield(Row{}, damaged(fmt.Errorf("after row %d: %w", r.last, err)))
		}
	}
}

type rowReader struct {
	*Book
	decoder *xml.Decoder
	started bool   // the list of rows has been found
	last    int    // the number of the last whole row
	arrays  []area // those of the array formulas that reach below the last row
}

// An area is a block of cells, counted from 1, with both ends in it.
type area struct{ left, right, bottom int }

func (r *rowReader) next() (Row, error) {
	for {
		token, err := r.decoder.Token()
		if errors.Is(err, io.EOF) && !r.started {
			err = io.ErrUnexpectedEOF
		}
		if err != nil {
			return Row{}, err
		}
		switch element, _ := token.(xml.StartElement); {
		case element.Name.Local == "sheetData":
			r.started = true
		case element.Name.Local == "row":
			var stored storedRow
			if err := r.decoder.DecodeElement(&stored, &element); err != nil {
				return Row{}, err
			}
			return r.row(stored)
		case r.started && element.Name.Local != "": // such as a drawing's anchor, which has a "row" of its own
			if err := r.decoder.Skip(); err != nil {
				return Row{}, err
			}
		}
	}
}

// row takes a row or a cell that does not say where it is for the one after the last.
func (r *rowReader) row(stored storedRow) (Row, error) {
	if stored.Number == 0 && len(stored.Cells) > 0 {
		_, stored.Number, _ = excelize.CellNameToCoordinates(stored.Cells[0].Name)
	}
	row := Row{Number: stored.Number}
	if row.Number <= 0 {
		row.Number = r.last + 1
	}
	if row.Number <= r.last || row.Number > excelize.TotalRows {
		return Row{}, fmt.Errorf("row %d is out of order", row.Number)
	}
	r.arrays = slices.DeleteFunc(r.arrays, func(a area) bool { return a.bottom < row.Number })
	last := 0
	for _, s := range stored.Cells {
		column, line := last+1, row.Number
		if s.Name != "" {
			column, line, _ = excelize.CellNameToCoordinates(s.Name) // a bad name gives -1
		}
		if column <= last || column > excelize.MaxColumns || line != row.Number {
			return Row{}, fmt.Errorf("cell %.20q is out of order", s.Name)
		}
		last = column
		c, err := r.cell(s, column)
		if err != nil {
			return Row{}, err
		}
		if c.Value != "" || c.Kind == Unsolved {
			row.Cells = append(row.Cells, c)
		}
	}
	r.last = row.Number
	return row, nil
}

func (r *rowReader) cell(s storedCell, column int) (Cell, error) {
	c := Cell{Column: column - 1, Value: *cmp.Or(s.Value, new(""))}
	if r.unsolved(s, column) {
		return Cell{Column: c.Column, Kind: Unsolved}, nil
	}
	switch bare := strings.TrimSpace(c.Value); {
	case s.Text != nil:
		c.Value = s.Text.String()
	case bare == "":
		c.Value = ""
	case s.Type == "s":
		i, err := strconv.Atoi(bare)
		if err != nil || i < 0 || i >= len(r.texts) {
			return Cell{}, fmt.Errorf("the text of cell %.20q is missing", s.Name)
		}
		c.Value = r.texts[i]
	case s.Type == "b" && (bare == "0" || bare == "false"):
		c.Value = "FALSE"
	case s.Type == "b":
		c.Value = "TRUE"
	case s.Type == "d":
		c.Kind = Date
	case s.Type == "" || s.Type == "n":
		c.Kind, c.Value = Number, bare
		// Without its style a date would pass for a number.
		if s.Style < 0 || s.Style >= max(len(r.formats), 1) {
			return Cell{}, fmt.Errorf("the format of cell %.20q is missing", s.Name)
		}
		if r.formats != nil && r.formats[s.Style] != nil {
			c.format = r.formats[s.Style]
			c.Kind = c.format.kindOf(bare)
		}
	default:
		c.Value = unescape(c.Value)
	}
	return c, nil
}

// unsolved reports whether a cell holds a formula that no program has worked out. Libraries that write workbooks
// store no result for one, as openpyxl does, or they store 0 and ask for a calculation on loading, as XlsxWriter does.
func (r *rowReader) unsolved(s storedCell, column int) bool {
	if f := s.Formula; f != nil && f.Type == "array" { // whose other cells hold only their results
		_, corner, _ := strings.Cut(f.Range, ":")
		if right, bottom, err := excelize.CellNameToCoordinates(corner); err == nil {
			r.arrays = append(r.arrays, area{column, right, bottom})
		}
	}
	switch {
	case s.Text != nil, s.Formula == nil && !slices.ContainsFunc(r.arrays, func(a area) bool { return a.left <= column && column <= a.right }):
		return false
	case s.Value == nil, *s.Value == "" && s.Type != "str":
		return true
	}
	return !r.calculated && *s.Value == "0" && (s.Type == "" || s.Type == "n")
}
