package table

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

// ReadDescriptors returns a row of numbers for each category of c, from a table in which a column names the
// categories. The table may have other rows too. Columns that are constant, or lack a number, are left out with a warning.
func ReadDescriptors(data []byte, c Column, o Options) (rows [][]float64, warnings []string, err error) {
	grids, err := readGrids(data, o)
	if err != nil {
		return nil, nil, err
	}
	var best keyed
	for _, g := range grids {
		k := g.findKey(c)
		if k.found == best.found && k.found > 0 && g.sheet != "" {
			k.rival = best.sheet
		}
		if k.found > best.found || k.rival != "" {
			best = k
		}
	}
	var lacking []string
	for i, name := range c.Categories {
		if best.found == 0 || best.rows[i] == nil {
			lacking = append(lacking, name)
		}
	}
	switch {
	case lacking != nil:
		return nil, nil, fmt.Errorf("has no row for %s", list(lacking))
	case best.rival != "":
		return nil, nil, fmt.Errorf("the sheets %q and %q both have the categories: pick one with --sheet descriptors:NAME", best.rival, best.sheet)
	}
	return best.numbers(c, o)
}

// A grid is one way to read a file as rows of cells.
type grid struct {
	records   []record
	separator byte
	sheet     string
}

// readGrids returns one for each separator, or for each sheet that may be meant.
func readGrids(data []byte, o Options) (grids []grid, err error) {
	if xlsx.Is(data) {
		return readSheets(data, o)
	}
	text, err := Decode(data)
	if err != nil {
		return nil, err
	}
	if jsonStart.MatchString(text) {
		return nil, errors.New("is JSON: save it as CSV or as a workbook")
	}
	for _, separator := range []byte(";\t|, ") {
		g, s := grid{separator: separator}, scanner{text, 1, separator}
		for s.rest != "" {
			r := record{line: s.line}
			cells, err := s.row()
			if err != nil { // as under the wrong separator. If this is the right one, a category will lack its row
				_, s.rest, _ = strings.Cut(s.rest, "\n")
				s.line++
			}
			for _, text := range cells {
				r.cells = append(r.cells, cell{text: text})
			}
			if !empty(cells) {
				g.records = append(g.records, r)
			}
		}
		if slices.ContainsFunc(g.records, func(r record) bool { return len(r.cells) > 1 }) {
			grids = append(grids, g)
		}
	}
	return grids, nil
}

// A keyed grid has a column that names categories.
type keyed struct {
	grid
	key   int
	rows  [][]record // for each category
	found int        // how many have some
	rival string     // another sheet that has as many
}

// findKey looks among the first columns, since others such as a row's number may come before the names. Of
// those that have as many categories, it takes the first, unless another has the parameter's name above it.
func (g grid) findKey(c Column) (best keyed) {
	const searched = 8
	index := newIndex(c.Categories)
	for key := range searched {
		k, titled := keyed{grid: g, key: key, rows: make([][]record, len(c.Categories))}, false
		for _, r := range g.records {
			if key >= len(r.cells) {
				continue
			}
			if k.found == 0 && nameKey(r.cells[key].text) == nameKey(c.Name) {
				titled = true
			} else if i, exact := index.find(r.cells[key].text); i >= 0 {
				k.add(i, r, exact, index)
			}
		}
		if k.found > best.found || k.found == best.found && titled {
			best = k
		}
	}
	return best
}

// add gives category i a row. One that spells it exactly ousts those that only resemble it, such as another molecule in other letter case.
func (k *keyed) add(i int, r record, exact bool, index categoryIndex) {
	if k.rows[i] == nil {
		k.found++
	} else if _, wasExact := index.find(k.rows[i][0].cells[k.key].text); wasExact && !exact {
		return
	} else if exact && !wasExact {
		k.rows[i] = nil
	}
	k.rows[i] = append(k.rows[i], r)
}

// A categoryIndex is Column.category for many rows, most of which may name none.
type categoryIndex struct{ exact, loose map[string]int }

func newIndex(categories []string) categoryIndex {
	index := categoryIndex{map[string]int{}, map[string]int{}}
	for i, name := range categories {
		index.exact[name] = i
		if _, taken := index.loose[looseKey(name)]; taken {
			i = -1
		}
		index.loose[looseKey(name)] = i
	}
	return index
}

func looseKey(text string) string {
	if r := readings(text); r[point].ok || r[comma].ok {
		return fmt.Sprint(cmp.Or(r[point].value, r[comma].value))
	}
	return fold(text)
}

// find returns the category that a cell names, or -1.
func (x categoryIndex) find(text string) (i int, exact bool) {
	if i, ok := x.exact[categoryName(text)]; ok {
		return i, true
	}
	if i, ok := x.loose[looseKey(text)]; ok {
		return i, false
	}
	return -1, false
}

// numbers reads the columns beside the key.
func (k keyed) numbers(c Column, o Options) (rows [][]float64, warnings []string, err error) {
	all := slices.Concat(k.rows...)
	names, err := k.names(all)
	if err != nil {
		return nil, nil, err
	}
	columns := make([]Column, len(names))
	for i := range all {
		all[i].cells = all[i].cells[:min(len(all[i].cells), len(names))]
	}
	columns[k.key] = c
	style := survey(all, columns, k.separator, o.Decimal)
	rows = make([][]float64, len(k.rows))
	var unfit, constant []string
	for j, name := range names {
		if j == k.key || isRowNumber(name) {
			continue
		}
		name = cmp.Or(name, fmt.Sprint("column ", j+1))
		switch column, err := k.column(j, c, style); {
		case errors.Is(err, errNoNumber), errors.Is(err, errDate):
			unfit = append(unfit, name)
		case err != nil:
			return nil, nil, fmt.Errorf("column %.40q: %w", name, err)
		case len(column) > 1 && slices.Min(column) == slices.Max(column):
			constant = append(constant, name)
		default:
			for i, v := range column {
				rows[i] = append(rows[i], v)
			}
		}
	}
	if rows[0] == nil {
		return nil, nil, errors.New("has no column with a number for every category, and some that differ")
	}
	for i, left := range [][]string{unfit, constant} {
		if why := []string{"without a number for every category", "with the same number for all"}[i]; left != nil {
			warnings = append(warnings, fmt.Sprintf("left out %s %s: %s", english.Plural(len(left), "column", ""), why, list(left)))
		}
	}
	return rows, warnings, nil
}

// names returns one for each column of some rows. A table without a header has empty ones.
func (k keyed) names(rows []record) ([]string, error) {
	width := func(r record) int {
		n := len(r.cells)
		for n > 0 && trim(r.cells[n-1].text) == "" {
			n--
		}
		return n
	}
	byWidth := func(a, b record) int { return width(a) - width(b) }
	widest := slices.MaxFunc(rows, byWidth)
	names := make([]string, max(width(widest), k.key+1))
	// The header is the first of the widest rows above those, since a title is narrow.
	var header record
	first := slices.MinFunc(rows, func(a, b record) int { return a.line - b.line })
	for _, r := range k.records {
		if r.line == first.line {
			break
		}
		if width(r) > width(header) && width(r) >= len(names)/2 {
			header = r
		}
	}
	if header.cells == nil {
		return names, nil
	}
	shift := 0
	if k.key == 0 && len(header.cells) == len(names)-1 && len(slices.MinFunc(rows, byWidth).cells) == len(names) {
		shift = 1 // R writes no name above those of the rows
	}
	if len(names) > len(header.cells)+shift && k.sheet == "" {
		return nil, fmt.Errorf("row %d: has %d cells under a header of %d; a cell that holds a separator, such as a decimal comma, needs quotes", widest.line, len(names), len(header.cells))
	}
	copy(names[shift:], texts(header.cells))
	for j := range k.key {
		names[j] = cmp.Or(names[j], "index") // as pandas saves that
	}
	return names, nil
}

func isRowNumber(name string) bool {
	return slices.Contains([]string{"id", "index", "unnamed: 0", "#", "no", "no."}, fold(name))
}

// column returns the number in column j for each category.
func (k keyed) column(j int, c Column, style notation) ([]float64, error) {
	column := make([]float64, len(k.rows))
	for i, rows := range k.rows {
		for n, r := range rows {
			if j >= len(r.cells) {
				return nil, errNoNumber
			}
			v, err := descriptor(r.cells[j], style)
			if err != nil {
				return nil, fmt.Errorf("row %d: %w", r.line, err)
			}
			if n > 0 && v != column[i] {
				return nil, fmt.Errorf("rows %d and %d are both for %.60q, but differ", rows[0].line, r.line, c.Categories[i])
			}
			column[i] = v
		}
	}
	return column, nil
}

func descriptor(in cell, style notation) (float64, error) {
	if in.kind == xlsx.Unsolved {
		return 0, unsolved(in.text)
	}
	if i := slices.Index([]string{"false", "true"}, strings.ToLower(trim(in.text))); i >= 0 {
		return float64(i), nil
	}
	bare, _ := cutSign(in) // units do not matter
	return style.number(bare, false)
}
