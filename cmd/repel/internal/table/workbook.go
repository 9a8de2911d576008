package table

import (
	"fmt"
	"iter"
	"maps"
	"math"
	"slices"
	"strconv"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

func readWorkbook(data []byte, columns []Column, o Options) (contents, error) {
	book, sheets, err := openWorkbook(data, o.Sheet)
	if err != nil {
		return contents{}, err
	}
	sheet, err := chooseSheet(book, sheets, columns)
	if err != nil {
		return contents{}, err
	}
	file, err := readSheet(book, sheet, columns, o)
	return file, inSheet(sheet, err)
}

func inSheet(sheet xlsx.Sheet, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("sheet %q: %w", sheet.Name, err)
}

// openWorkbook also returns the sheets that may be meant: the one that is asked for, or else the visible ones.
func openWorkbook(data []byte, asked string) (*xlsx.Book, []xlsx.Sheet, error) {
	book, err := xlsx.Open(data)
	if err != nil {
		return nil, nil, err
	}
	var names []string
	var visible []xlsx.Sheet
	for _, s := range book.Sheets {
		if names = append(names, s.Name); !s.Hidden {
			visible = append(visible, s)
		}
	}
	i := slices.Index(names, asked)
	if i < 0 {
		i = slices.IndexFunc(names, func(name string) bool { return fold(name) == fold(asked) })
	}
	switch {
	case asked == "" && visible == nil:
		return book, book.Sheets, nil
	case asked == "":
		return book, visible, nil
	case i < 0:
		return nil, nil, fmt.Errorf("has no sheet %q, which --sheet names: found %s", asked, list(names))
	}
	return book, book.Sheets[i : i+1], nil
}

// chooseSheet returns the only one that has the columns, by their own names if any does. If none has
// them, it returns the one that comes closest, whose error says what it lacks.
func chooseSheet(book *xlsx.Book, sheets []xlsx.Sheet, columns []Column) (chosen xlsx.Sheet, _ error) {
	const loose, exact = math.MaxInt - 1, math.MaxInt // beyond any closeness
	var rivals []string
	best := -1
	for _, sheet := range sheets {
		search, fit := headerSearch{columns: columns}, 0
		for row, err := range sheetRows(book, sheet) {
			if err != nil {
				return sheet, inSheet(sheet, err)
			}
			if row.Number > longestPreamble || fit == exact {
				break
			}
			if h := search.try(row.Number, row.texts); h.guesses != nil {
				fit = loose
			} else if h.width > 0 {
				fit = exact
			}
		}
		if fit = max(fit, search.closeness); fit > best {
			chosen, best, rivals = sheet, fit, nil
		}
		if fit == best && fit >= loose {
			rivals = append(rivals, sheet.Name)
		}
	}
	if len(rivals) > 1 {
		return chosen, fmt.Errorf("the sheets %s all have the columns: pick one with --sheet", list(rivals))
	}
	return chosen, nil
}

// A sheetRow also has its values in their places, with empty texts between them.
type sheetRow struct {
	xlsx.Row
	texts []string // the next row overwrites them, since one far cell makes 16,384
}

func sheetRows(book *xlsx.Book, sheet xlsx.Sheet) iter.Seq2[sheetRow, error] {
	return func(yield func(sheetRow, error) bool) {
		var texts []string
		for row, err := range book.Rows(sheet) {
			texts = texts[:0]
			for _, c := range row.Cells {
				texts = slices.Grow(texts, c.Column+1-len(texts))[:c.Column+1]
				texts[c.Column] = c.Value
			}
			if !yield(sheetRow{row, texts}, err) {
				return
			}
			for _, c := range row.Cells {
				texts[c.Column] = ""
			}
		}
	}
}

func readSheet(book *xlsx.Book, sheet xlsx.Sheet, columns []Column, o Options) (contents, error) {
	search, b := headerSearch{columns: columns}, body{columns: columns, options: o}
	for row, err := range sheetRows(book, sheet) {
		switch {
		case err != nil:
		case b.width > 0:
			err = b.addSheetRow(row)
		case row.Number > longestPreamble:
			err = search.failure()
		default:
			b.header = search.try(row.Number, row.texts)
			err = b.ambiguity
		}
		if err != nil {
			return contents{}, err
		}
	}
	if b.width == 0 {
		return contents{}, search.failure()
	}
	return b.contents(0)
}

func (b *body) addSheetRow(row sheetRow) error {
	if b.takeHeader(row.Number, row.texts) {
		return nil
	}
	r, blank := record{line: row.Number, cells: b.pick(nil)}, true
	for _, c := range row.Cells {
		blank = blank && trim(c.Value) == ""
		switch i, isText := slices.Index(b.places, c.Column), b.holdsText(c.Column); {
		case c.Kind == xlsx.Unsolved && i >= 0:
			return unsolved(row.Name(c))
		case c.Kind == xlsx.Unsolved && isText && !b.blanked:
			b.blanked, b.warnings = true, append(b.warnings, fmt.Sprintf("some labels, ids or statuses are read as empty, since %v", unsolved(row.Name(c))))
		case i >= 0:
			r.cells[i] = sheetCell(c)
		case isText:
			row.texts[c.Column] = c.Shown()
		}
	}
	if blank {
		return nil
	}
	return b.add(r, row.texts)
}

func unsolved(name string) error {
	return fmt.Errorf("cell %s holds a formula that has not been calculated: open the workbook in a spreadsheet program, recalculate it (Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it", name)
}

// sheetCell is the stored number, however it is rounded or scaled. A date is the text that it shows, which may name a category.
func sheetCell(in xlsx.Cell) cell {
	v, isNumber := plain(in.Value)
	out := cell{text: strconv.FormatFloat(v, 'g', -1, 64), exact: true, kind: in.Kind}
	switch {
	case in.Kind == xlsx.Date:
		return cell{text: in.Shown(), kind: in.Kind}
	case in.Kind == xlsx.Text || !isNumber:
		return cell{text: trim(in.Value)}
	case in.Kind == xlsx.Percentage:
		out.text = strconv.FormatFloat(100*v, 'g', 15, 64) + "%"
	case in.Kind == xlsx.Marked:
		out.text += "%"
	}
	return out
}

// readSheets returns a grid for each sheet that may be meant, without its empty columns.
func readSheets(data []byte, o Options) (grids []grid, err error) {
	book, sheets, err := openWorkbook(data, o.Sheet)
	for _, sheet := range sheets {
		var rows []xlsx.Row
		used := map[int]bool{}
		for row, err := range book.Rows(sheet) {
			if err != nil {
				return nil, inSheet(sheet, err)
			}
			rows = append(rows, row)
			for _, c := range row.Cells {
				used[c.Column] = true
			}
		}
		g, columns := grid{sheet: sheet.Name}, slices.Sorted(maps.Keys(used))
		for _, row := range rows {
			r := record{line: row.Number}
			for _, c := range row.Cells {
				j, _ := slices.BinarySearch(columns, c.Column)
				r.cells = append(append(r.cells, make([]cell, j-len(r.cells))...), sheetCell(c))
				if c.Kind == xlsx.Unsolved {
					r.cells[j] = cell{text: row.Name(c), kind: c.Kind}
				}
			}
			g.records = append(g.records, r)
		}
		grids = append(grids, g)
	}
	return grids, err
}
