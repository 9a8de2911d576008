// Package table writes points as CSV or JSON, and reads them back as people save them: as text in any
// common encoding or as a workbook, among other columns and below a title.
// Where a file can be read in two ways, Read says so and does not guess.
package table

import (
	"errors"
	"fmt"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

// Column describes a column to read or write.
type Column struct {
	Name       string
	Categories []string    // if not nil, a cell is the index of one
	Levels     []float64   // in rising order; a number that differs from one only in its last digits reads as that level
	Whole      bool        // whole numbers are expected, which helps to read 1,024
	Range      string      // the numbers that are expected, such as "from 0 to 1", for messages
	Optional   bool        // it holds results: a cell that is empty reads as NaN, and one that marks a failure as +Inf
	MayLack    bool        // a file need not have this column of results, though that earns a warning
	When       []Condition // in a row where one of these fails the column is inactive, and reads as NaN
	Text       bool        // for writing: its cells are texts
	Flag       bool        // for writing: its cells are 0 for false, and 1 for true
}

// Condition holds in a row where another column is active and has one of some values.
// Conditions must not form a cycle.
type Condition struct {
	Column int
	Values []float64
}

// Options say how to read a file.
type Options struct {
	Decimal        rune   // the decimal mark, '.' or ',', or 0 to work that out
	Sheet          string // of a workbook; if empty, the only visible one that has the columns
	SkipIncomplete bool   // leave out rows that lack a cell which they need, where that is otherwise an error
	MaxRows        int    // if positive, reading stops with ErrTooLong soon after this many rows

	// Texts name further columns to read as they are, if the file has them. IsText, if not nil, is asked of all that are left.
	Texts  []string
	IsText func(name string) bool
}

// ErrTooLong means that a file has more rows than Options.MaxRows.
var ErrTooLong = errors.New("has too many rows")

// Row holds one cell per column.
type Row struct {
	Number  int // its line in the file, from 1
	Cells   []float64
	Running bool              // a cell for a result says so in a word, and is not just empty
	Texts   map[string]string // of the further columns that the file has, by the name in Options or with the prefix
}

// record is a row of a file, cut down to the wanted columns.
type record struct {
	line  int
	cells []cell
	texts map[string]string
}

type cell struct {
	text   string
	exact  bool // a number of JSON or of a workbook, which no locale has touched
	absent bool // the header or the object has no such name
	kind   xlsx.Kind
}

// Read returns the rows of a file, and warnings of what it left out or took for granted.
// A file with no text has no rows.
func Read(data []byte, columns []Column, o Options) (rows []Row, warnings []string, err error) {
	file, err := readRecords(data, columns, o)
	if err != nil {
		return nil, nil, err
	}
	records, warnings := file.records, file.warnings
	for range mostUnitRows {
		if len(records) > 0 && isUnits(records[0], columns) {
			warnings = append(warnings, fmt.Sprintf("row %d is skipped, since it seems to hold units or types: %s", records[0].line, list(texts(records[0].cells))))
			records = records[1:]
		}
	}
	for i, c := range columns {
		if c.MayLack && len(records) > 0 && !slices.ContainsFunc(records, func(r record) bool { return !r.cells[i].absent }) {
			warnings = append(warnings, fmt.Sprintf("no column is named %q, so the file adds nothing to that outcome", c.Name))
		}
	}
	p := newParser(columns, survey(records, columns, file.separator, o.Decimal))
	rows, err = p.rows(records, o.SkipIncomplete)
	return rows, append(warnings, p.warnings...), err
}

// contents are the records of a file, with what was taken for granted in finding them.
type contents struct {
	records   []record
	separator byte // of cells, or 0 if the format has none
	warnings  []string
}

func readRecords(data []byte, columns []Column, o Options) (contents, error) {
	if xlsx.Is(data) {
		return readWorkbook(data, columns, o)
	}
	text, err := Decode(data)
	if err != nil || trim(text) == "" {
		return contents{}, err
	}
	if jsonStart.MatchString(text) {
		return readJSON(text, columns, o)
	}
	return readDelimited(text, columns, o)
}

// checkLength leaves room for rows of units, which are found later.
func (o Options) checkLength(records []record) error {
	if o.MaxRows > 0 && len(records) > o.MaxRows+mostUnitRows {
		return ErrTooLong
	}
	return nil
}

func texts(cells []cell) []string {
	all := make([]string, len(cells))
	for i, c := range cells {
		all[i] = c.text
	}
	return all
}
