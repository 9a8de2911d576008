package table

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/xuri/excelize/v2"
)

// mostUnpacked bounds the memory that a small archive can claim. It has room for the default
// limit of 100,000 candidates, at some 30 columns each.
const mostUnpacked = 128 << 20

// isWorkbook reports whether a file is an archive, as a workbook is.
func isWorkbook(data []byte) bool { return bytes.HasPrefix(data, []byte("PK\x03\x04")) }

func readWorkbook(data []byte, columns []Column, o Options) ([]record, error) {
	book, err := openWorkbook(data)
	if err != nil {
		return nil, err
	}
	name, err := chooseSheet(book, columns, o.Sheet)
	if err != nil {
		return nil, err
	}
	records, err := readSheet(book, name, columns, o)
	if err != nil {
		return nil, fmt.Errorf("sheet %q: %w", name, err)
	}
	return records, nil
}

func openWorkbook(data []byte) (*excelize.File, error) {
	const advice = "save it as .xlsx, or save the sheet as CSV"
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, fmt.Errorf("is a damaged workbook (%w): %s", err, advice)
	}
	// The sizes can be trusted: package zip unpacks no more of a part than it declares.
	room := uint64(mostUnpacked)
	for _, part := range archive.File {
		if part.UncompressedSize64 > room {
			return nil, fmt.Errorf("unpacks to more than %d MiB: save the sheet as CSV", mostUnpacked>>20)
		}
		room -= part.UncompressedSize64
	}
	// With both limits alike, no part goes to a temporary file, so nothing needs closing.
	book, err := excelize.OpenReader(bytes.NewReader(data), excelize.Options{UnzipSizeLimit: mostUnpacked, UnzipXMLSizeLimit: mostUnpacked})
	if err != nil || len(book.GetSheetList()) == 0 {
		return nil, errors.New("is an archive, or a workbook of another format: " + advice)
	}
	return book, nil
}

// chooseSheet returns the sheet that is asked for or, failing that, the only visible one that has the columns.
func chooseSheet(book *excelize.File, columns []Column, asked string) (string, error) {
	names := book.GetSheetList()
	if asked != "" {
		i := slices.Index(names, asked)
		if i < 0 {
			i = slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(asked) })
		}
		if i < 0 {
			return "", fmt.Errorf("has no sheet %q, which --sheet names: found %s", asked, list(names))
		}
		return names[i], nil
	}
	var fitting []string
	closest, closeness := names[0], 0
	for _, name := range names {
		if visible, _ := book.GetSheetVisible(name); !visible {
			continue
		}
		s, err := openSheet(book, name)
		if err != nil {
			return "", fmt.Errorf("sheet %q: %w", name, err)
		}
		search := headerSearch{columns: columns}
		if s.findHeader(&search).width > 0 {
			fitting = append(fitting, name)
		} else if search.closeness > closeness {
			closest, closeness = name, search.closeness
		}
	}
	switch len(fitting) {
	case 0:
		return closest, nil // and reading it tells what it lacks
	case 1:
		return fitting[0], nil
	}
	return "", fmt.Errorf("the sheets %s all have the columns: pick one with --sheet", list(fitting))
}

// A sheet yields each row twice: as it is stored, with all digits, and as it is shown, which alone tells
// a date, a percentage or TRUE from a number. Asking for a cell's type instead would load the whole
// sheet as a dense grid, whose size the archive's does not bound.
type sheet struct {
	storedRows, shownRows *excelize.Rows
	stored, shown         []string
	line                  int
	err                   error
}

func openSheet(book *excelize.File, name string) (*sheet, error) {
	stored, err := book.Rows(name)
	if err != nil {
		return nil, err
	}
	shown, err := book.Rows(name)
	return &sheet{storedRows: stored, shownRows: shown}, err
}

func (s *sheet) next() bool {
	if s.err != nil || !s.storedRows.Next() || !s.shownRows.Next() {
		s.err = cmp.Or(s.err, s.storedRows.Error())
		return false
	}
	s.line++
	var errStored, errShown error
	s.stored, errStored = s.storedRows.Columns(excelize.Options{RawCellValue: true})
	s.shown, errShown = s.shownRows.Columns()
	s.err = cmp.Or(errStored, errShown)
	return s.err == nil
}

// asTexts returns the row as it is shown, except that a long number such as a barcode keeps all its digits.
func (s *sheet) asTexts() []string {
	texts := slices.Clone(s.shown)
	for i, stored := range s.stored[:min(len(s.stored), len(texts))] {
		if v, ok := plain(stored); ok && strings.Contains(texts[i], "E+") {
			texts[i] = strconv.FormatFloat(v, 'f', -1, 64)
		}
	}
	return texts
}

func (s *sheet) findHeader(search *headerSearch) header {
	for s.line < longestPreamble && s.next() {
		if h := search.try(s.line, s.stored); h.width > 0 {
			return h
		}
	}
	return header{}
}

func readSheet(book *excelize.File, name string, columns []Column, o Options) ([]record, error) {
	s, err := openSheet(book, name)
	if err != nil {
		return nil, err
	}
	search := headerSearch{columns: columns}
	b := body{header: s.findHeader(&search), columns: columns, options: o}
	if b.width == 0 {
		return nil, cmp.Or(s.err, search.failure())
	}
	if b.ambiguity != nil {
		return nil, b.ambiguity
	}
	for s.next() {
		if empty(s.stored) || b.takeHeader(s.stored) {
			continue
		}
		r := record{line: s.line, cells: b.pick(s.stored)}
		for i, shown := range b.pick(s.shown) {
			if !shown.absent {
				r.cells[i] = sheetCell(trim(r.cells[i].text), shown.text)
			}
		}
		if err := b.add(r, s.asTexts()); err != nil {
			return nil, err
		}
	}
	doubtTypedNumbers(b.records, columns)
	return b.records, cmp.Or(s.err, b.checkSummary())
}

var shownNumber = regexp.MustCompile(`(\d[\d,]*(\.\d+)?|\.\d+)([eE][-+]?\d+)?`)

// sheetCell returns the stored number, unless the cell shows something else, such as a date.
// Then it returns that text, which may name a category, but does not pass for a number.
func sheetCell(stored, shown string) cell {
	v, ok := plain(stored)
	if !ok || shown == stored {
		return cell{text: stored, exact: ok}
	}
	number := cell{text: strconv.FormatFloat(v, 'g', -1, 64), exact: true}
	switch {
	case strings.Contains(shown, "%") && isRounding(shown, 100*v):
		number.text = strconv.FormatFloat(100*v, 'g', 15, 64) + "%"
	case strings.Contains(shown, "%"): // the format only adds the sign
		number.text += "%"
	case strings.Contains(shown, ":"):
		return cell{text: shown}
	case !strings.ContainsFunc(shown, func(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }): // as accounts show 0
	case !isRounding(shown, v):
		return cell{text: shown}
	}
	return number
}

// isRounding reports whether the first number in a text is v, but for its sign and later digits.
func isRounding(shown string, v float64) bool {
	digits := shownNumber.FindString(shown)
	got, ok := plain(ungroup.Replace(digits))
	mantissa, exponent, _ := strings.Cut(strings.ToLower(digits), "e")
	_, decimals, _ := strings.Cut(mantissa, ".")
	power, _ := strconv.Atoi(exponent)
	return ok && math.Abs(got-math.Abs(v)) <= math.Pow10(power-len(decimals))/2+1e-13*got
}

// doubtTypedNumbers leaves a cell such as 1.234 to the rules for text where it may have been typed as text
// and mean 1234: among whole numbers, or in a column where other text has a decimal comma.
func doubtTypedNumbers(records []record, columns []Column) {
	for i, c := range columns {
		hasComma := func(r record) bool {
			read := readings(r.cells[i].text)
			return read[comma].ok && !read[point].ok
		}
		if !c.Whole && !slices.ContainsFunc(records, hasComma) {
			continue
		}
		for _, r := range records {
			if readings(r.cells[i].text)[comma].grouped {
				r.cells[i].exact = false
			}
		}
	}
}
