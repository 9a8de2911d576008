package table

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"
)

// Discover returns a copy of columns in which those at the places open have the values that a file holds:
// Levels if all are numbers, and otherwise Categories. They are sorted, so the order of rows does not matter.
// The other columns help to find the sheet, the header and the decimal mark.
func Discover(data []byte, columns []Column, open []int, o Options) (_ []Column, warnings []string, err error) {
	file, err := readRecords(data, columns, o)
	if err != nil {
		return nil, nil, err
	}
	records := withoutUnits(file.records, columns, open)
	columns = withCategories(records, columns, open)
	style := survey(records, columns, file.separator, o.Decimal)
	for _, i := range open {
		c := &columns[i]
		if c.Categories == nil {
			c.Levels, err = levels(records, *c, i, style)
		} else {
			warnings = append(warnings, doubts(*c)...)
			err = checkTotal(records, i)
		}
		if err != nil {
			return nil, nil, err
		}
		if len(c.Categories)+len(c.Levels) == 0 {
			return nil, nil, fmt.Errorf("column %q holds no values", c.Name)
		}
	}
	return columns, warnings, nil
}

// Strangers returns the names that a file holds in a column of categories, and that fit none of those, in sorted order.
func Strangers(data []byte, columns []Column, i int, o Options) ([]string, error) {
	file, err := readRecords(data, columns, o)
	if err != nil {
		return nil, err
	}
	seen, strangers := map[string]bool{}, map[string]bool{}
	for k, r := range file.records {
		text := r.cells[i].text
		if seen[text] || isNoValue(text) || k < mostUnitRows && isUnits(r, columns) {
			continue
		}
		seen[text] = true
		if !columns[i].hasCategory(text) {
			strangers[categoryName(text)] = true
		}
	}
	return slices.Sorted(maps.Keys(strangers)), checkTotal(file.records, i)
}

// withoutUnits drops the first rows if, going by the rest, they hold units or types.
func withoutUnits(records []record, columns []Column, open []int) []record {
	for n := min(mostUnitRows, len(records)-1); n > 0; n-- {
		rest := withCategories(records[n:], columns, open)
		if !slices.ContainsFunc(records[:n], func(r record) bool { return !isUnits(r, rest) }) {
			return records[n:]
		}
	}
	return records
}

// withCategories returns a copy of columns in which the open ones that hold text have their categories.
func withCategories(records []record, columns []Column, open []int) []Column {
	columns = slices.Clone(columns)
	for _, i := range open {
		names := map[string]bool{}
		text := false
		for _, r := range records {
			name := categoryName(r.cells[i].text)
			// "None" is a choice as often as a gap. Among names so is "NA", unless a condition calls for gaps.
			gap := isNoValue(name) && !strings.EqualFold(name, "none")
			if name == "" || names[name] || gap && len(columns[i].When) > 0 {
				continue
			}
			names[name] = true
			text = text || !gap && !isQuantity(name) && !formulaError.MatchString(name)
		}
		if text {
			columns[i].Categories = slices.Sorted(maps.Keys(names))
		}
	}
	return columns
}

// categoryName undoes defuse, and drops differences that do not show. Case stays, since
// C1CCCCC1 and c1ccccc1 are different molecules.
func categoryName(text string) string {
	return undefuse(norm.NFC.String(strings.ReplaceAll(trim(text), "\u00a0", " ")))
}

// formulaError matches #DIV/0! and its like, which are no reason to take numbers for categories.
var formulaError = regexp.MustCompile(`^#[A-Z/0]+[!?]$`)

// identifier matches digits that would not come back as they were written, such as 007.
var identifier = regexp.MustCompile(`^(0\d+|\d{16,})$`)

func isQuantity(text string) bool {
	r := readings(text)
	return (r[point].ok || r[comma].ok) && !identifier.MatchString(text)
}

func levels(records []record, c Column, column int, style notation) ([]float64, error) {
	var values []float64
	for _, r := range records {
		if isNoValue(r.cells[column].text) {
			continue
		}
		v, err := style.number(r.cells[column], false)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", position(r.line, c), err)
		}
		values = append(values, v)
	}
	slices.Sort(values)
	var distinct []float64
	for _, v := range slices.Compact(values) {
		last := len(distinct) - 1
		switch {
		case last < 0 || !near(v, distinct[last]):
			distinct = append(distinct, v)
		case len(fmt.Sprint(v)) < len(fmt.Sprint(distinct[last])): // 0.8, not 0.7999999999999999
			distinct[last] = v
		}
	}
	return distinct, nil
}

// doubts tells of categories that may be slips.
func doubts(c Column) (warnings []string) {
	words := slices.DeleteFunc(slices.Clone(c.Categories), isQuantity)
	if len(words) < len(c.Categories) {
		warnings = append(warnings, fmt.Sprintf("column %q holds numbers, but they count as categories with no order, because of %s", c.Name, list(words)))
	}
	byKey := map[string]string{}
	for _, name := range c.Categories {
		if twin, ok := byKey[fold(name)]; ok {
			return append(warnings, fmt.Sprintf("column %q: %.60q and %.60q count as different categories", c.Name, twin, name))
		}
		byKey[fold(name)] = name
	}
	return warnings
}

// checkTotal keeps the label of a last row of totals from becoming a category. "mean" and "sum" may well be ones.
func checkTotal(records []record, column int) error {
	isTotal := func(r record) bool {
		label := r.cells[column].text
		return isSummary(label) && strings.Contains(strings.ToLower(label), "total")
	}
	if last := len(records) - 1; last > 0 && slices.IndexFunc(records, isTotal) == last {
		return summaryError(records[last].line, records[last].cells[column].text)
	}
	return nil
}
