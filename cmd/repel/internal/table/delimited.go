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

// findHeader returns the first row that names every column, and a scanner just past it.
func findHeader(text string, columns []Column) (scanner, header, error) {
	search := headerSearch{columns: columns}
	// Blanks come last, or a title such as "Results for x" would pass for a header.
	for _, separators := range []string{";,\t|", " "} {
		for rest, line := text, 1; rest != "" && line <= longestPreamble; line++ {
			var best header
			var past scanner
			for _, separator := range []byte(separators) {
				s := scanner{strings.TrimPrefix(rest, "# "), line, separator} // as numpy.savetxt marks it
				cells, err := s.row()
				if err != nil {
					continue
				}
				if h := search.try(line, cells); h.width > best.width {
					best, past = h, s
				}
			}
			if best.width > 0 {
				return past, best, best.ambiguity
			}
			_, rest, _ = strings.Cut(rest, "\n")
		}
	}
	if at := jsonLine.FindStringSubmatchIndex(text[:min(len(text), 1<<16)]); at != nil {
		return scanner{}, header{}, fmt.Errorf("row %d: JSON starts here, after other text: remove that", lineAt(text, at[2]))
	}
	return scanner{}, header{}, search.failure()
}

func readDelimited(text string, columns []Column, o Options) (contents, error) {
	s, h, err := findHeader(text, columns)
	if err != nil {
		return contents{}, err
	}
	separator := s.separator
	if h.width == 1 {
		separator = 0 // none was seen
	}
	b := body{header: h, columns: columns, options: o}
	usual := 0 // the width of the first row under this header
	for s.rest != "" {
		line := s.line
		if isComment(s, columns) {
			_, s.rest, _ = strings.Cut(s.rest, "\n")
			s.line++
			continue
		}
		cells, err := s.row()
		if err != nil {
			return contents{}, fmt.Errorf("row %d: %w", line, err)
		}
		if empty(cells) {
			continue
		}
		if b.takeHeader(line, cells) {
			usual = 0
			continue
		}
		usual = cmp.Or(usual, len(cells))
		if !b.aligned(cells, usual, s.separator) {
			return contents{}, fmt.Errorf("row %d: has %d cells under a header of %d; a cell that holds a separator, such as a decimal comma, needs quotes", line, len(cells), b.width)
		}
		if err := b.add(record{line: line, cells: b.pick(cells)}, cells); err != nil {
			return contents{}, err
		}
	}
	return b.contents(separator)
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
