package table

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

// A scanner splits text into rows of cells. encoding/csv would not do: it either refuses
// padding and stray quotes, or lets an unclosed quote swallow the rows below it.
type scanner struct {
	rest      string
	line      int  // of the start of rest
	separator byte // ' ' stands for any run of blanks
}

func (s *scanner) row() ([]string, error) {
	if s.rest == "" {
		return nil, io.EOF
	}
	padding, ends := " \t", string(s.separator)+"\n"
	switch s.separator {
	case '\t':
		padding = " "
	case ' ':
		ends += "\t"
	}
	var cells []string
	for {
		s.rest = strings.TrimLeft(s.rest, padding)
		text, quoted, err := s.quoted(padding, ends)
		if err != nil {
			return nil, err
		}
		end := strings.IndexAny(s.rest, ends)
		if end < 0 {
			end = len(s.rest)
		}
		if !quoted {
			text = trim(s.rest[:end])
		}
		if quoted || text != "" || s.separator != ' ' {
			cells = append(cells, text)
		}
		last := end == len(s.rest) || s.rest[end] == '\n'
		s.rest = s.rest[min(end+1, len(s.rest)):]
		if last {
			s.line++
			return cells, nil
		}
	}
}

// quoted takes a cell in quotes, if one comes next.
func (s *scanner) quoted(padding, ends string) (text string, ok bool, err error) {
	rest, ok := strings.CutPrefix(s.rest, `"`)
	if !ok {
		return "", false, nil
	}
	for i := 0; i < len(rest); i++ {
		if strings.HasPrefix(rest[i:], `""`) {
			i++
		} else if rest[i] == '"' {
			after := rest[i+1:]
			if s.separator != ' ' {
				after = strings.TrimLeft(after, padding)
			}
			if after != "" && strings.IndexByte(ends, after[0]) < 0 {
				break
			}
			s.rest, s.line = after, s.line+strings.Count(rest[:i], "\n")
			return strings.ReplaceAll(rest[:i], `""`, `"`), true, nil
		}
	}
	return "", false, errors.New("a quote is not closed at the end of its cell")
}

type header struct {
	width  int
	places []int
}

// findHeader returns the first row that names every column, and a scanner just past it.
func findHeader(text string, columns []Column) (scanner, header, error) {
	const longestPreamble = 200
	var nearest error
	most := -1
	// Blanks come last, or a title such as "Results for x" would pass for a header.
	for _, separators := range []string{";,\t|", " "} {
		for rest, line := text, 1; rest != "" && line <= longestPreamble; line++ {
			var best header
			var past scanner
			var problem error
			for _, separator := range []byte(separators) {
				s := scanner{strings.TrimPrefix(rest, "# "), line, separator} // as numpy.savetxt marks it
				cells, err := s.row()
				if err != nil || empty(cells) {
					continue
				}
				places, found, err := locate(cells, columns)
				if err != nil {
					err = fmt.Errorf("row %d: %w", line, err)
				}
				if found == len(columns) && len(cells) > best.width {
					best, past, problem = header{len(cells), places}, s, err
				}
				if closeness := found<<16 + min(len(cells), 2); closeness > most {
					most, nearest = closeness, err
				}
			}
			if best.width > 0 {
				return past, best, problem
			}
			_, rest, _ = strings.Cut(rest, "\n")
		}
	}
	if at := jsonLine.FindStringSubmatchIndex(text); at != nil {
		nearest = fmt.Errorf("row %d: JSON starts here, after other text: remove that", lineAt(text, at[2]))
	}
	return scanner{}, header{}, cmp.Or(nearest, errors.New("has no header that names the columns"))
}

func readDelimited(text string, columns []Column) ([]record, byte, error) {
	s, h, err := findHeader(text, columns)
	if err != nil {
		return nil, 0, err
	}
	separator := s.separator
	if h.width == 1 {
		separator = 0 // none was seen
	}
	var records []record
	var labels []string // the first cell of each row, if no column claims it
	usual := 0          // the width of the first row under this header
	for s.rest != "" {
		line := s.line
		if isComment(s, columns) {
			_, s.rest, _ = strings.Cut(s.rest, "\n")
			s.line++
			continue
		}
		cells, err := s.row()
		if err != nil {
			return nil, 0, fmt.Errorf("row %d: %w", line, err)
		}
		if empty(cells) {
			continue
		}
		// Appending one output to another repeats the header.
		if !h.fits(cells, columns) {
			if places, _, err := locate(cells, columns); err == nil {
				h, usual = header{len(cells), places}, 0
				continue
			}
		}
		usual = cmp.Or(usual, len(cells))
		if !h.aligned(cells, usual, s.separator) {
			return nil, 0, fmt.Errorf("row %d: has %d cells under a header of %d; a cell that holds a separator, such as a decimal comma, needs quotes", line, len(cells), h.width)
		}
		records = append(records, record{line, h.pick(cells)})
		if !slices.Contains(h.places, 0) {
			labels = append(labels, cells[0])
		}
	}
	if n := len(labels); n > 1 && slices.IndexFunc(labels, isSummary) == n-1 {
		return nil, 0, fmt.Errorf("row %d: %q looks like a summary of the rows above, not a point: remove the row or its label", records[len(records)-1].line, labels[n-1])
	}
	return records, separator, nil
}

func (h header) pick(cells []string) []cell {
	picked := make([]cell, len(h.places))
	for i, place := range h.places {
		if place < len(cells) {
			picked[i].text = cells[place]
		}
	}
	return picked
}

// fits is a quick test that cells are data, not another header.
func (h header) fits(cells []string, columns []Column) bool {
	for i, c := range h.pick(cells) {
		if columns[i].Categories == nil {
			return isPlain(c.text)
		}
		if _, err := columns[i].category(c.text); err != nil {
			return false
		}
	}
	return true
}

// aligned reports whether cells can be trusted to stand under their names. Empty cells may
// be left off the end, and every row may end in a spare separator.
func (h header) aligned(cells []string, usual int, separator byte) bool {
	if separator == ' ' {
		return len(cells) == h.width
	}
	return len(cells) <= h.width || len(cells) == usual && empty(cells[h.width:])
}

// isComment spares #N/A, #3 and a category whose name starts like a comment.
func isComment(s scanner, columns []Column) bool {
	if !strings.HasPrefix(s.rest, "# ") && !strings.HasPrefix(s.rest, "#\n") {
		return false
	}
	cells, err := s.row()
	return err != nil || !slices.ContainsFunc(columns, func(c Column) bool { return slices.Contains(c.Categories, cells[0]) })
}

func isSummary(label string) bool {
	return slices.Contains([]string{"total", "totals", "grand total", "sum", "mean", "average"}, strings.ToLower(strings.TrimSuffix(label, ":")))
}

func empty(cells []string) bool {
	return !slices.ContainsFunc(cells, func(c string) bool { return trim(c) != "" })
}
