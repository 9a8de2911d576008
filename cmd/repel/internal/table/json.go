package table

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
)

const jsonPattern = `^\s*(\[\s*[\[\]{]|\{\s*["}])` // not a title such as "[draft] trials"

var (
	jsonStart = regexp.MustCompile(jsonPattern)
	jsonLine  = regexp.MustCompile(`(?m)` + jsonPattern)

	stringOrNonFinite = regexp.MustCompile(`"([^"\\]|\\.)*"|NaN|-?Infinity`)
)

// quoteNonFinite makes JSON of the bare NaN that Python writes for a failed trial.
func quoteNonFinite(text string) string {
	if !strings.Contains(text, "NaN") && !strings.Contains(text, "Infinity") {
		return text
	}
	return stringOrNonFinite.ReplaceAllStringFunc(text, func(s string) string {
		if s[0] == '"' {
			return s
		}
		return `"` + s + `"`
	})
}

// readJSON reads objects, in arrays or one after another. An object may leave members out, as
// some programs write an inactive parameter or a result that is not known.
func readJSON(text string, columns []Column, o Options) (contents, error) {
	text = quoteNonFinite(text)
	d := json.NewDecoder(strings.NewReader(text))
	var records []record
	var keys []string
	var places []int
	var textPlaces map[string]int
	found := slices.Repeat([]int{-1}, len(columns)) // the place of each column in sources, once an object has it
	sources := make([]string, len(columns))         // the member that each column was last found in
	line, counted, depth := 1, 0, 0
	for {
		token, err := d.Token()
		line += strings.Count(text[counted:d.InputOffset()], "\n")
		counted = int(d.InputOffset())
		switch {
		case errors.Is(err, io.EOF) && depth == 0:
			if names := missing(found, columns); len(names) > 0 && len(records) > 0 {
				return contents{}, noColumn(records[len(records)-1].line, names[0], keys)
			}
			return contents{records: records, warnings: tellGuesses(guesses(sources, found, columns))}, nil
		case err != nil:
			return contents{}, badJSON(line, err)
		case token == json.Delim('['):
			depth++
			continue
		case token == json.Delim(']'):
			depth--
			continue
		case token != json.Delim('{'):
			return contents{}, fmt.Errorf("row %d: want an object with a member for each parameter", line)
		}
		names, cells, err := readObject(d)
		if err != nil {
			return contents{}, badJSON(lineAt(text, int(d.InputOffset())), err)
		}
		if places == nil || !slices.Equal(names, keys) {
			keys = names
			places, err = locate(names, columns)
			if err := cmp.Or(err, sameSources(sources, names, places, columns)); err != nil {
				return contents{}, fmt.Errorf("row %d: %w", line, err)
			}
			textPlaces = o.locateTexts(names, places)
		}
		if records == nil && len(cells) > 1 && strings.HasPrefix(cells[0].text, `{"0":`) {
			return contents{}, errors.New(`has an object for each column: save one for each row, as pandas does with orient="records"`)
		}
		r := record{line, make([]cell, len(columns)), pickTexts(textPlaces, texts(cells))}
		for i, place := range places {
			r.cells[i].absent = true
			if place >= 0 {
				r.cells[i], found[i] = cells[place], i
			}
		}
		records = append(records, r)
		if err := o.checkLength(records); err != nil {
			return contents{}, err
		}
	}
}

// sameSources notes the member that each column is read from, and checks that it is the same in every object.
// Otherwise a run that lacks its "yield" could be given that of its "prediction".
func sameSources(sources, names []string, places []int, columns []Column) error {
	for i, place := range places {
		if place < 0 {
			continue
		}
		switch source := nameKey(sources[i]); {
		case source == "" || source == nameKey(names[place]):
			sources[i] = names[place]
		case source == nameKey(columns[i].Name) && guesses(names, places[i:i+1], columns[i:]) != nil:
			places[i] = -1
		default:
			return fmt.Errorf("has %.40q where an earlier row has %.40q: name them alike, or remove one", names[place], sources[i])
		}
	}
	return nil
}

// deepest bounds the levels of objects whose members count as columns, since each level is decoded again.
const deepest = 4

// readObject keeps repeated members, which decoding into a map would hide. It spells names and text as CSV has them.
// A member that is an object is followed by its own, with names such as "params.x"; path holds the names above.
func readObject(d *json.Decoder, path ...string) (names []string, cells []cell, err error) {
	for d.More() {
		key, err := d.Token()
		if err != nil {
			return nil, nil, err
		}
		var raw json.RawMessage
		if err := d.Decode(&raw); err != nil {
			return nil, nil, err
		}
		c := cell{text: string(raw), exact: isPlain(string(raw))}
		var text string
		if json.Unmarshal(raw, &text) == nil { // null too
			c.text = defuse(text)
		}
		here := append(slices.Clip(path), fmt.Sprint(key))
		names, cells = append(names, defuse(strings.Join(here, "."))), append(cells, c)
		if raw[0] == '{' && len(here) < deepest {
			inner := json.NewDecoder(bytes.NewReader(raw))
			_, _ = inner.Token() // raw is valid JSON
			moreNames, moreCells, _ := readObject(inner, here...)
			names, cells = append(names, moreNames...), append(cells, moreCells...)
		}
	}
	_, err = d.Token()
	return names, cells, err
}

func badJSON(line int, err error) error {
	if errors.Is(err, io.EOF) {
		err = io.ErrUnexpectedEOF
	}
	return fmt.Errorf("row %d: bad JSON: %w", line, err)
}
