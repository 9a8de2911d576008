package spec

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/repel-dpp/repel/internal/field"
)

// split reads names as one line of CSV, so that a quoted name may hold the separator. For its
// errors, item says what a name stands for, and form what the whole argument should look like.
func split(text string, separator rune, item, form string) ([]string, error) {
	r := csv.NewReader(strings.NewReader(strings.TrimSpace(text)))
	r.Comma, r.TrimLeadingSpace, r.LazyQuotes = separator, true, true
	lines, err := r.ReadAll()
	if err != nil || len(lines) != 1 {
		return nil, fmt.Errorf("want %s on one line", form)
	}
	names := lines[0]
	for i := range names {
		names[i] = strings.TrimSpace(names[i])
		if names[i] == "" {
			return nil, fmt.Errorf("%s %d is empty", item, i+1)
		}
	}
	return names, nil
}

// join is the inverse of split.
func join(names []string, separator rune) string {
	var line strings.Builder
	w := csv.NewWriter(&line)
	w.Comma = separator
	_ = w.WriteAll([][]string{names}) // a Builder cannot fail
	return strings.TrimSuffix(line.String(), "\n")
}

func numbers(text, separator string) ([]float64, error) {
	var list []float64
	for part := range strings.SplitSeq(text, separator) {
		v, err := strconv.ParseFloat(strings.TrimSpace(part), 64)
		if err != nil || !field.Finite(v) {
			return nil, fmt.Errorf("%q is not a finite number", part)
		}
		list = append(list, v)
	}
	return list, nil
}

// joinSorted writes a set of numbers, alike for any order.
func joinSorted(values []float64) string {
	var texts []string
	for _, v := range slices.Compact(slices.Sorted(slices.Values(values))) {
		texts = append(texts, fmt.Sprint(cmp.Or(v, 0))) // not -0
	}
	return strings.Join(texts, ",")
}
