package table

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

var noValue = []string{"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "--", "–", "—", "−"}

func isNoValue(text string) bool { return slices.Contains(noValue, strings.ToLower(trim(text))) }

// A gapError is about a cell that holds nothing, as opposed to something wrong.
type gapError struct{ error }

// A tally counts the rows of some kind, and describes the first.
type tally struct {
	count int
	first string
}

func (t *tally) add(line int, c Column) {
	if t.count == 0 {
		t.first = position(line, c)
	}
	t.count++
}

func position(line int, c Column) string { return fmt.Sprintf("row %d, column %q", line, c.Name) }

// signed is the first result of a column that is not 0, with its percent sign or currency sign if it has one.
type signed struct {
	line int
	sign string
}

// A parser turns records into numbers.
type parser struct {
	columns  []Column
	style    notation
	order    []int            // of the columns, each after those that it depends on
	known    []map[string]int // for each column, the spellings whose category is known
	warnings []string

	ignored   tally // values in inactive cells
	durations tally
	signs     []signed // for each column
}

func newParser(columns []Column, style notation) *parser {
	p := &parser{columns: columns, style: style, known: make([]map[string]int, len(columns))}
	p.signs = make([]signed, len(columns))
	var visit func(i int)
	visit = func(i int) {
		if p.known[i] != nil {
			return
		}
		p.known[i] = spellings(columns[i].Categories)
		for _, condition := range columns[i].When {
			visit(condition.Column)
		}
		p.order = append(p.order, i)
	}
	for i := range columns {
		visit(i)
	}
	return p
}

func spellings(categories []string) map[string]int {
	known := make(map[string]int, len(categories))
	if i := slices.Index(categories, "None"); i >= 0 {
		known[""] = i // as pandas, and so Optuna, exports Python's None
	}
	for i, name := range categories {
		known[defuse(name)] = i
	}
	return known
}

func (p *parser) rows(records []record, skipIncomplete bool) ([]Row, error) {
	rows := make([]Row, 0, len(records))
	var gaps []error
	for _, r := range records {
		cells, err := p.row(r)
		_, incomplete := errors.AsType[gapError](err)
		switch {
		case incomplete:
			gaps = append(gaps, err)
		case err != nil:
			return nil, err
		default:
			rows = append(rows, Row{r.line, cells, p.running(r), r.texts})
		}
	}
	if len(gaps) > 0 {
		count := english.Plural(len(gaps), "incomplete row", "")
		if !skipIncomplete {
			return nil, fmt.Errorf("%w. Write 0 for an ingredient that is absent. If a parameter exists only in some rows, say so with --when. --skip-incomplete would skip %s of %d", gaps[0], count, len(records))
		}
		p.warnf("skipped %s of %d, starting with %v", count, len(records), gaps[0])
	}
	for i, s := range p.signs {
		if s.sign == "%" {
			p.warnf("results are read as numbers of percent, so 45%% is 45, starting with %s", position(s.line, p.columns[i]))
		}
	}
	if p.ignored.count > 0 {
		p.warnf("ignored %s of inactive parameters, starting with %s", english.Plural(p.ignored.count, "value", ""), p.ignored.first)
	}
	if p.durations.count > 0 {
		p.warnf("durations are read in days, as the workbook stores them, so 36 hours are 1.5, starting with %s", p.durations.first)
	}
	return rows, nil
}

func (p *parser) running(r record) bool {
	for i, c := range p.columns {
		if c.Optional && !isPlain(r.cells[i].text) && StateOf(r.cells[i].text) == Running {
			return true
		}
	}
	return false
}

func (p *parser) warnf(format string, args ...any) {
	p.warnings = append(p.warnings, fmt.Sprintf(format, args...))
}

func (p *parser) row(r record) ([]float64, error) {
	cells := make([]float64, len(p.columns))
	for _, i := range p.order {
		c := p.columns[i]
		if !c.active(cells) {
			cells[i] = math.NaN()
			if !isNoValue(r.cells[i].text) {
				p.ignored.add(r.line, c)
			}
			continue
		}
		if r.cells[i].kind == xlsx.Duration {
			p.durations.add(r.line, c)
		}
		var err error
		switch {
		case c.Optional:
			cells[i], err = p.result(r.line, i, r.cells[i])
		case r.cells[i].absent:
			err = gapError{errors.New("is missing")}
		case c.Categories != nil:
			cells[i], err = p.category(i, r.cells[i].text)
		default:
			cells[i], err = p.coordinate(c, r.cells[i])
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", position(r.line, c), err)
		}
	}
	return cells, nil
}

// active needs the cells of the columns that c depends on.
func (c Column) active(cells []float64) bool {
	for _, condition := range c.When {
		if !slices.ContainsFunc(condition.Values, func(v float64) bool { return near(cells[condition.Column], v) }) {
			return false
		}
	}
	return true
}

func (p *parser) category(column int, text string) (float64, error) {
	if i, ok := p.known[column][text]; ok {
		return float64(i), nil
	}
	i, err := p.columns[column].category(text)
	if err != nil {
		return 0, asGap(text, err)
	}
	p.known[column][text] = i
	return float64(i), nil
}

func (p *parser) coordinate(c Column, in cell) (float64, error) {
	v, err := p.style.number(in, c.Whole)
	if errors.Is(err, errNoNumber) && c.Range != "" {
		err = fmt.Errorf("%w %s", err, c.Range)
	}
	if err != nil {
		return 0, asGap(in.text, err)
	}
	above, _ := slices.BinarySearch(c.Levels, v)
	for _, level := range c.Levels[max(above-1, 0):min(above+1, len(c.Levels))] {
		if near(v, level) && (above == len(c.Levels) || c.Levels[above] != v) {
			return level, nil
		}
	}
	return v, nil
}

// asGap marks the error of a cell that is empty, or says so as "NA" does.
func asGap(text string, err error) error {
	switch {
	case trim(text) == "":
		return gapError{errors.New("is empty")}
	case isNoValue(text):
		return gapError{err}
	}
	return err
}

func (p *parser) result(line, column int, in cell) (float64, error) {
	if isNoValue(in.text) {
		return math.NaN(), nil
	}
	bare, sign := cutSign(in)
	v, err := p.style.number(bare, false)
	switch first := &p.signs[column]; {
	case err != nil && isFailure(in.text):
		return math.Inf(1), nil
	case err != nil && slices.Contains([]State{Planned, Running}, StateOf(in.text)):
		return math.NaN(), nil
	case errors.Is(err, errNoNumber):
		return 0, fmt.Errorf(`%w: write "failed" for a trial that failed, or nothing for one that is still going`, err)
	case err != nil, v == 0:
	case first.line == 0:
		*first = signed{line, sign}
	case first.sign != sign:
		return 0, fmt.Errorf("has %s, but row %d has %s: write all results alike", cmp.Or(sign, "no sign of a unit"), first.line, cmp.Or(first.sign, "none"))
	}
	return v, err
}
