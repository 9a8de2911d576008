package table

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/width"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

var (
	// Thousands are set off by commas or by spaces, never both.
	groupedNumber = regexp.MustCompile(`^[-+]?[1-9]\d{0,2}((,\d{3})+|( \d{3})+)(\.\d*)?$`)
	money         = regexp.MustCompile(`^([-−]?)(\p{Sc}?)[\s\pZ]*(.*?)(\p{Sc}?)$`)

	typography = strings.NewReplacer("−", "-", "–", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "'", " ", "’", " ")
	swapMarks  = strings.NewReplacer(".", ",", ",", ".")
	ungroup    = strings.NewReplacer(",", "", " ", "")
)

var (
	errNoNumber = errors.New("is not a finite number")
	errDate     = errors.New("is a date or a time: format the column as plain numbers, and type it again")
)

// The decimal marks.
const (
	point = iota
	comma
)

// A reading is what a cell means under one decimal mark.
type reading struct {
	value   float64
	ok      bool
	grouped bool // the other mark sets off thousands
}

func readings(text string) [2]reading {
	text = trim(typography.Replace(width.Fold.String(text)))
	if inner, ok := strings.CutPrefix(text, `="`); ok { // how exports keep a spreadsheet from rounding
		text = strings.TrimSuffix(inner, `"`)
	}
	return [2]reading{point: withPoint(text), comma: withPoint(swapMarks.Replace(text))}
}

func withPoint(text string) reading {
	if v, ok := plain(text); ok || !groupedNumber.MatchString(text) {
		return reading{value: v, ok: ok}
	}
	v, err := strconv.ParseFloat(ungroup.Replace(text), 64)
	return reading{v, err == nil, strings.Contains(text, ",")}
}

// plain parses a finite number in decimal digits, without the other forms that Go knows.
func plain(text string) (float64, bool) {
	if strings.Trim(text, "0123456789+-.eE") != "" {
		return 0, false
	}
	v, err := strconv.ParseFloat(text, 64)
	return v, err == nil
}

func isPlain(text string) bool {
	_, ok := plain(text)
	return ok
}

// cutSign returns a cell without its percent sign or currency sign, and that sign.
func cutSign(c cell) (_ cell, sign string) {
	text := trim(c.text)
	if c.text = strings.TrimRight(text, "%％"); c.text != text {
		return c, "%"
	}
	if !strings.ContainsFunc(text, func(r rune) bool { return unicode.Is(unicode.Sc, r) }) {
		return c, ""
	}
	if m := money.FindStringSubmatch(text); m != nil && (m[2] == "") != (m[4] == "") {
		c.text, sign = m[1]+m[3], m[2]+m[4]
	}
	return c, sign
}

// near reports whether two numbers differ by no more than a spreadsheet's 15 digits, or a few sums, explain.
func near(a, b float64) bool { return math.Abs(a-b) <= 1e-14*math.Abs(b) }

// notation is what is known of how a file writes numbers. It matters only for those such
// as 1,234 and 1.234, which have a meaning under either decimal mark.
type notation struct {
	stated    bool    // the user named the mark
	seen      [2]bool // some cell makes sense under this mark alone
	groups    bool    // and one such cell sets off thousands with the other mark
	separator byte
}

func survey(records []record, columns []Column, separator byte, decimal rune) notation {
	if decimal != 0 {
		return notation{stated: true, seen: [2]bool{point: decimal == '.', comma: decimal == ','}}
	}
	n := notation{separator: separator}
	for _, r := range records {
		for i, c := range r.cells {
			if columns[i].Categories != nil || c.exact || c.kind == xlsx.Date {
				continue
			}
			bare, _ := cutSign(c)
			if r := readings(bare.text); r[point].ok != r[comma].ok {
				n.seen[point] = n.seen[point] || r[point].ok
				n.seen[comma] = n.seen[comma] || r[comma].ok
				n.groups = n.groups || r[point].grouped || r[comma].grouped
			}
		}
	}
	return n
}

func (n notation) number(c cell, whole bool) (float64, error) {
	r := readings(c.text)
	mark := point
	switch {
	case c.kind == xlsx.Date:
		return 0, fmt.Errorf("%.60q %w", c.text, errDate)
	case c.exact:
	case n.stated:
		if n.seen[comma] {
			mark = comma
		}
	case !r[point].ok:
		mark = comma
	case r[comma].ok && r[comma].value != r[point].value:
		var ok bool
		if mark, ok = n.settle(r, whole); !ok {
			return 0, fmt.Errorf("%q could be %v or %v: give --decimal point or --decimal comma", c.text, r[point].value, r[comma].value)
		}
	}
	switch {
	case r[mark].ok:
		return r[mark].value, nil
	case r[1-mark].ok:
		return 0, fmt.Errorf("%.60q does not have the decimal mark that --decimal names", c.text)
	case strings.ContainsAny(c.text, "%％"):
		return 0, fmt.Errorf("%.60q could be a fraction or a number of percent: format the column as plain numbers", c.text)
	default:
		return 0, fmt.Errorf("%.60q %w", c.text, errNoNumber)
	}
}

// settle chooses between the two readings of a cell, if the rest of the file allows it.
func (n notation) settle(r [2]reading, whole bool) (mark int, ok bool) {
	if n.seen[point] && n.seen[comma] {
		return 0, false
	}
	if n.seen[comma] || !n.seen[point] && n.separator == ';' { // semicolons go with decimal commas
		mark = comma
	}
	if r[mark].grouped {
		// One stray mark must not make a number a thousand times larger.
		return mark, n.seen[mark] && (n.groups || whole)
	}
	return mark, n.seen[mark] || !whole || r[mark].value == math.Trunc(r[mark].value)
}

// sameNumber reports whether text, under either decimal mark, is the number that name spells.
func sameNumber(name, text string) bool {
	want, r := withPoint(name), readings(text)
	return want.ok && (r[point].ok && r[point].value == want.value || r[comma].ok && r[comma].value == want.value)
}
