// Package table writes points as CSV or JSON, and reads them back as people save them:
// in any common encoding, with any separator, among other columns and below a title.
// Where a file can be read in two ways, Read says so and does not guess.
package table

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// Column describes a column to read or write.
type Column struct {
	Name       string
	Categories []string // if not nil, a cell is the index of one
	Whole      bool     // whole numbers are expected, which helps to read 1,024
	Optional   bool     // it holds results: a cell that is empty reads as NaN, and one that marks a failure as +Inf
}

// Row holds one cell per column.
type Row struct {
	Number int // its line in the file, from 1
	Cells  []float64
}

// record is a row of a file, cut down to the wanted columns.
type record struct {
	line  int
	cells []cell
}

type cell struct {
	text  string
	exact bool // a JSON number, which no locale has touched
}

// Read returns the rows of a file. decimal is its decimal mark, '.' or ',', or 0 to work
// that out. A file with no text has no rows.
func Read(data []byte, columns []Column, decimal rune) ([]Row, error) {
	text, err := decode(data)
	if err != nil || trim(text) == "" {
		return nil, err
	}
	var records []record
	var separator byte
	if jsonStart.MatchString(text) {
		records, err = readJSON(text, columns)
	} else {
		records, separator, err = readDelimited(text, columns)
	}
	if err != nil {
		return nil, err
	}
	style := survey(records, columns, separator, decimal)
	rows := make([]Row, len(records))
	for i, r := range records {
		rows[i] = Row{Number: r.line, Cells: make([]float64, len(columns))}
		for j, c := range columns {
			if rows[i].Cells[j], err = c.parse(r.cells[j], style); err != nil {
				return nil, fmt.Errorf("row %d, column %q: %w", r.line, c.Name, err)
			}
		}
	}
	return rows, nil
}

var (
	noValue = []string{"", "na", "n/a", "#n/a", "nan", "null", "none", "-"}
	failure = []string{"inf", "infinity", "∞", "fail", "failed"} // after any sign
)

func (c Column) parse(in cell, style notation) (float64, error) {
	switch {
	case c.Categories != nil:
		i, err := c.category(in.text)
		return float64(i), err
	case c.Optional && slices.Contains(noValue, strings.ToLower(trim(in.text))):
		return math.NaN(), nil
	case c.Optional && slices.Contains(failure, strings.TrimLeft(fold(in.text), "+-−")):
		return math.Inf(1), nil
	}
	v, err := style.number(in, c.Whole)
	if c.Optional && errors.Is(err, errNoNumber) {
		return 0, fmt.Errorf(`%w: write "failed" for a trial that failed, or nothing for one that is still going`, err)
	}
	return v, err
}

// category tries ever looser matches, since a spreadsheet turns true into TRUE and 0.10 into 0,1.
func (c Column) category(text string) (int, error) {
	for _, same := range []func(name string) bool{
		func(name string) bool { return defuse(name) == text },
		func(name string) bool { return name == trim(text) || defuse(name) == trim(text) },
		func(name string) bool { return fold(name) == fold(text) },
		func(name string) bool { return sameNumber(name, text) },
	} {
		i := slices.IndexFunc(c.Categories, same)
		if i < 0 {
			continue
		}
		if j := slices.IndexFunc(c.Categories[i+1:], same); j >= 0 {
			return 0, fmt.Errorf("%q could be %q or %q", text, c.Categories[i], c.Categories[i+1+j])
		}
		return i, nil
	}
	return 0, fmt.Errorf("%.60q is not one of %s", text, list(c.Categories))
}

// locate returns the place of each column in a header. Even with an error, it returns
// the number found.
func locate(header []string, columns []Column) (places []int, found int, err error) {
	owner := make(map[string]int, len(columns)) // of each exact spelling
	for i, c := range columns {
		owner[c.Name] = i
	}
	for i, c := range columns {
		owner[defuse(c.Name)] = i
	}
	byKey := make(map[string][]int, len(header))
	for j, h := range header {
		byKey[nameKey(h)] = append(byKey[nameKey(h)], j)
	}
	var missing, ambiguous error
	for i, c := range columns {
		matches := slices.DeleteFunc(slices.Clone(byKey[nameKey(c.Name)]), func(j int) bool {
			o, ok := owner[header[j]]
			return ok && o != i
		})
		if len(matches) == 0 {
			matches = byKey[nameKey("params_"+c.Name)] // as Optuna exports trials
		}
		switch {
		case len(matches) == 0:
			if missing == nil {
				missing = fmt.Errorf("no column is named %q: found %s", c.Name, list(header))
			}
			continue
		case len(matches) > 1:
			ambiguous = fmt.Errorf("columns %d and %d could both be %q: rename or remove one", matches[0]+1, matches[1]+1, c.Name)
		case slices.Contains(places, matches[0]):
			ambiguous = fmt.Errorf("column %q fits two names: spell it exactly", header[matches[0]])
		}
		places = append(places, matches[0])
	}
	if missing != nil {
		return nil, len(places), missing
	}
	return places, len(places), ambiguous
}

var wordBreaks = strings.NewReplacer("_", " ", "-", " ")

// nameKey makes "Learning Rate" meet learning_rate.
func nameKey(name string) string { return fold(wordBreaks.Replace(name)) }

// fold drops what does not show or does not matter: case, padding, how accents are
// encoded, and the apostrophe that marks text.
func fold(text string) string {
	text = strings.TrimLeftFunc(trim(text), func(r rune) bool { return r == '\'' || blank(r) })
	return strings.Join(strings.Fields(cases.Fold().String(norm.NFKC.String(text))), " ")
}

func blank(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' }

func trim(text string) string { return strings.TrimFunc(text, blank) }

func list(names []string) string {
	const most = 12
	if len(names) > most {
		return fmt.Sprintf("%.40q and %d more", names[:most], len(names)-most)
	}
	return fmt.Sprintf("%.40q", names)
}
