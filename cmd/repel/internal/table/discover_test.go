package table

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

var discoveries = map[string]string{
	"a,b\nTHF,105\nDMF,90\nTHF,1e2\n":                   `["DMF" "THF"] [90 100 105]`,
	"Screen 3\nb;a\n°C;-\nint;str\n0,5;x\n1,125;y\n":    `["x" "y"] [0.5 1.125]`,
	"a,b\nx,0.8\nx,0.7999999999999999\nx,NA\nx,\n":      `["x"] [0.8]`,
	"a,b\nNA,007\nnone,12\n":                            `["NA" "none"] ["007" "12"]; column "b" holds numbers…`,
	"a,b\n'=1+1,1\ncafe\u0301,1\n café ,1\n=1+1,1\n":    `["=1+1" "café"] [1]`,
	"a,b\nC1CC1,1\nc1cc1,2\n":                           `["C1CC1" "c1cc1"] [1 2]; column "a": "C1CC1" and "c1cc1" count as different categories`,
	"a,b\nx,auto\nx,1\nx,2\n":                           `["x"] ["1" "2" "auto"]; column "b" holds numbers, but they count as categories with no order, because of ["auto"]`,
	"a,b\nmax,1\nmean,1\n":                              `["max" "mean"] [1]`,
	`[{"a":"@x","b":2},{"a":true,"b":"3"},{"a":"@x"}] `: `["@x" "true"] [2 3]`,
	"a,b\nx,1\ny,2\nTotal,3\n":                          `error: row 4: "Total" looks like a summary…`,
	"a;b\nx;1.234\n":                                    `error: row 2, column "b": "1.234" could be…`,
	"a,b\nx,1\nx,#DIV/0!\n":                             `error: row 3, column "b": "#DIV/0!" is not a finite number`,
	"a,b\nx,\n":                                         `error: column "b" holds no values`,
	"a,c\nx,1\n":                                        `error: row 1: no column is named "b"…`,
	"":                                                  `error: column "a" holds no values`,
}

var unknown = []Column{{Name: "a"}, {Name: "b"}}

func discovered(data []byte, columns []Column) string {
	columns, warnings, err := Discover(data, columns, []int{0, 1}, Options{})
	if err != nil {
		return "error: " + err.Error()
	}
	var values []string
	for _, c := range columns {
		if c.Categories != nil {
			values = append(values, fmt.Sprintf("%q", c.Categories))
		} else {
			values = append(values, fmt.Sprint(c.Levels))
		}
	}
	return strings.Join(append([]string{strings.Join(values, " ")}, warnings...), "; ")
}

func TestDiscover(t *testing.T) {
	for text, want := range discoveries {
		if got := discovered([]byte(text), unknown); !matches(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
	conditional := []Column{{Name: "a"}, {Name: "b", When: []Condition{{}}}}
	if got, want := discovered([]byte("a,b\nsvm,rbf\nsvm,none\ntree,NA\ntree,\n"), conditional), `["svm" "tree"] ["none" "rbf"]`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

// What is discovered is finite, and free of repeats.
func FuzzDiscover(f *testing.F) {
	for text := range discoveries {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		columns, _, _ := Discover(data, unknown, []int{0, 1}, Options{})
		for _, c := range columns {
			count := len(slices.Compact(slices.Clone(c.Categories))) + len(slices.Compact(slices.Clone(c.Levels)))
			finite := !slices.ContainsFunc(c.Levels, func(v float64) bool { return v-v != 0 })
			if count == 0 || count != max(len(c.Categories), len(c.Levels)) || !slices.IsSorted(c.Levels) || !finite {
				t.Errorf("bad column %+v", c)
			}
		}
	})
}
