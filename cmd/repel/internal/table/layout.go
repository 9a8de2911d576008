package table

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

const (
	longestPreamble = 200 // rows above the header
	mostUnitRows    = 2   // below it: one of units and one of types
)

type header struct {
	width     int
	places    []int
	ambiguity error
	names     []string
	guesses   []string
}

// A headerSearch looks for the row that names the columns, and remembers the one that came closest.
type headerSearch struct {
	columns   []Column
	closeness int
	nearest   error
}

// try returns a header of width 0 if cells lack a name.
func (s *headerSearch) try(line int, cells []string) header {
	if empty(cells) {
		return header{}
	}
	places, err := locate(cells, s.columns)
	if err != nil {
		err = fmt.Errorf("row %d: %w", line, err)
	}
	names := missing(places, s.columns)
	if len(names) == 0 {
		return header{len(cells), places, err, slices.Clone(cells), guesses(cells, places, s.columns)}
	}
	// Between rows with as many names, one of several cells beats a title.
	closeness := 4*(len(s.columns)-len(names)) + min(len(cells), 2)
	if closeness > s.closeness {
		s.closeness, s.nearest = closeness, noColumn(line, names[0], cells)
	}
	return header{}
}

func (s *headerSearch) failure() error {
	return cmp.Or(s.nearest, errors.New("has no header that names the columns"))
}

func (h header) pick(cells []string) []cell {
	picked := make([]cell, len(h.places))
	for i, place := range h.places {
		picked[i].absent = place < 0
		if place >= 0 && place < len(cells) {
			picked[i].text = cells[place]
		}
	}
	return picked
}

// A body gathers the rows below a header.
type body struct {
	header
	columns   []Column
	options   Options
	texts     map[string]int // the places of the Options' texts under this header, or nil until they are needed
	records   []record
	warnings  []string
	blanked   bool   // a warning has told of a text that is an unsolved formula
	summaries int    // rows with a label such as "Total"
	summary   string // that of the last row, if it has one
}

// takeHeader reports whether cells are another header, as appending one output to another leaves
// it. If so, the rows that follow are read by that one. It may be loose only where the last one is, and in the same way.
func (b *body) takeHeader(line int, cells []string) bool {
	picked := b.pick(cells)
	number := slices.IndexFunc(b.columns, func(c Column) bool { return c.Categories == nil })
	if number >= 0 && isPlain(picked[number].text) || !b.mayBeHeader(cells) {
		return false
	}
	search := headerSearch{columns: b.columns}
	h := search.try(line, cells)
	if h.width == 0 || h.ambiguity != nil || h.guesses != nil && !slices.Equal(h.guesses, b.guesses) {
		return false
	}
	for i, c := range b.columns {
		if c.hasCategory(picked[i].text) { // a category may be named like its column
			continue
		}
		if h.guesses == nil && b.guesses != nil { // so that was a block of the title, such as "x (setpoint)"
			b.warnings = append(b.warnings, fmt.Sprintf("all above row %d is taken for a title, since that row names the columns exactly", line))
			b.records, b.summaries = nil, 0
		}
		b.texts, b.header = nil, h
		return true
	}
	return false
}

// mayBeHeader looks for the name of one column, which is much quicker than locating all.
func (b *body) mayBeHeader(cells []string) bool {
	i := slices.IndexFunc(b.columns, Column.needed)
	if i < 0 {
		return true
	}
	key, last := nameKey(b.columns[i].Name), nameKey(b.names[b.places[i]])
	return slices.ContainsFunc(cells, func(text string) bool {
		if text == "" {
			return false
		}
		text = nameKey(text)
		return text == key || text == last || text == "params "+key
	})
}

func (b *body) textPlaces() map[string]int {
	if b.texts == nil {
		b.texts = b.options.locateTexts(b.names, b.places)
	}
	return b.texts
}

func (b *body) holdsText(place int) bool {
	for _, p := range b.textPlaces() {
		if p == place {
			return true
		}
	}
	return false
}

// add takes a record, with the whole row that it was picked from.
func (b *body) add(r record, cells []string) error {
	r.texts = pickTexts(b.textPlaces(), cells)
	b.summary = ""
	first := slices.IndexFunc(cells, func(c string) bool { return c != "" })
	if first >= 0 && isSummary(cells[first]) && !slices.ContainsFunc(b.places, func(place int) bool { return 0 <= place && place <= first }) {
		b.summary = cells[first]
		b.summaries++
	}
	b.records = append(b.records, r)
	return b.options.checkLength(b.records)
}

// contents refuses a last row that alone is labelled like a total.
func (b *body) contents(separator byte) (contents, error) {
	if len(b.records) > 1 && b.summaries == 1 && b.summary != "" {
		return contents{}, summaryError(b.records[len(b.records)-1].line, b.summary)
	}
	return contents{b.records, separator, append(b.warnings, tellGuesses(b.guesses)...)}, nil
}

func summaryError(line int, label string) error {
	return fmt.Errorf("row %d: %q looks like a summary of the rows above, not a point: remove the row or its label", line, label)
}

func isSummary(label string) bool {
	return slices.Contains([]string{"total", "totals", "grand total", "sum", "mean", "average"}, strings.ToLower(strings.TrimSuffix(label, ":")))
}

var (
	// numberLike matches what may be a damaged number, such as "5 mm", "<0.1" or "#DIV/0!", but not the unit "1/s".
	numberLike = regexp.MustCompile(`^(#.|[-+−<>≤≥~≈=$€£.,' ]*\d($|[^/]|/\d))`)
	typeName   = regexp.MustCompile(`^[<(\[]?(str|string|text|chr|character|object|category|categorical|factor|fct|nominal|bool|boolean)[>)\]]?$`)
)

// isUnits reports whether a record describes the columns: no cell can be read, and one is a word
// where a number is due, or the name of a type. An unknown category alone is more likely a slip.
func isUnits(r record, columns []Column) bool {
	described := false
	for i, c := range columns {
		text := fold(r.cells[i].text)
		switch {
		case c.hasCategory(r.cells[i].text), r.cells[i].kind != xlsx.Text:
			return false
		case text == "-": // for a quantity with no unit
			described = described || c.Categories == nil
		case isNoValue(text):
		case c.Categories != nil:
			described = described || typeName.MatchString(text)
		case numberLike.MatchString(text), isFailure(text):
			return false
		default:
			described = true
		}
	}
	return described
}

func empty(cells []string) bool {
	return !slices.ContainsFunc(cells, func(c string) bool { return trim(c) != "" })
}
