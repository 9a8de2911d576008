package table

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
)

// branches has a child before its parent, and a grandchild that depends on a number.
var branches = []Column{
	{Name: "gamma", Range: "from 0 to 1", When: []Condition{{Column: 2, Values: []float64{0.3}}}},
	{Name: "model", Categories: []string{"svm", "tree"}},
	{Name: "c", Levels: []float64{0.3, 8}, When: []Condition{{Column: 1, Values: []float64{0}}}},
	{Name: "value", Optional: true},
}

// outcome puts what Read returns into one text.
func outcome(data []byte, columns []Column, o Options) string {
	rows, warnings, err := Read(data, columns, o)
	if err != nil {
		return "error: " + err.Error()
	}
	return strings.Join(append([]string{fmt.Sprint(cellsOf(rows))}, warnings...), "; ")
}

// matches takes a want that ends in "…" for a prefix.
func matches(got, want string) bool {
	prefix, cut := strings.CutSuffix(want, "…")
	return got == want || cut && strings.HasPrefix(got, prefix)
}

func checkOutcomes(t *testing.T, columns []Column, o Options, cases map[string]string) {
	t.Helper()
	for text, want := range cases {
		if got := outcome([]byte(text), columns, o); !matches(got, want) {
			t.Errorf("%q:\n got %s\nwant %s", text, got, want)
		}
	}
}

const branchesHeader = "model,c,gamma,value\n"

func TestConditionsExplainEmptyCells(t *testing.T) {
	const all = "[[0.5 0 0.3 1] [NaN 0 8 2] [NaN 1 NaN 3]]"
	checkOutcomes(t, branches, Options{}, map[string]string{
		branchesHeader + "svm,0.3,0.5,1\nsvm,8,,2\ntree,,,3\n":                     all,
		branchesHeader + "svm,0.30000000000000004,0.5,1\nsvm,8,NA,2\ntree,-,nan,3": all,
		branchesHeader + "svm,0.3,0.5,1\nsvm,8,0,2\ntree,0.3,x,3\n":                all + `; ignored 3 values of inactive parameters, starting with row 3, column "gamma"`,

		`[{"model":"svm","c":0.3,"gamma":0.5,"value":1},{"model":"svm","c":8,"gamma":null,"value":2},{"model":"tree","value":3}]`: all,

		`[{"model":"tree"},{"model":"tree","value":3}]`: "[[NaN 1 NaN NaN] [NaN 1 NaN 3]]",
		`[{"model":"tree"}]`:                            `error: row 1: no column is named "value"…`,
		"params_model,value\ntree,3\n":                  "[[NaN 1 NaN 3]]",
		"params_model,value\nsvm,3\n":                   `error: row 2, column "c": is missing…`,
		branchesHeader + "svm,0.3,inf,1\n":              `error: row 2, column "gamma": "inf" is not a finite number from 0 to 1`,
	})
}

func TestIncompleteRows(t *testing.T) {
	const text = branchesHeader + "tree,,,1\nsvm,0.3,,2\n,,,3\nsvm,NaN,,4\n"
	checkOutcomes(t, branches, Options{}, map[string]string{
		text: `error: row 3, column "gamma": is empty. Write 0 for an ingredient that is absent. If a parameter exists only in some rows, say so with --when. --skip-incomplete would skip 3 incomplete rows of 4`,
	})
	checkOutcomes(t, branches, Options{SkipIncomplete: true}, map[string]string{
		text:                `[[NaN 1 NaN 1]]; skipped 3 incomplete rows of 4, starting with row 3, column "gamma": is empty`,
		text + "smv,8,,5\n": `error: row 6, column "model": "smv" is not one of…`,
	})
}

func TestAnEmptyCellIsTheChoiceNone(t *testing.T) {
	columns := []Column{{Name: "x"}, {Name: "depth", Categories: []string{"4", "None"}}}
	checkOutcomes(t, columns, Options{}, map[string]string{
		"x,depth\n1,\n2,4.0\n3,None\n":            "[[1 1] [2 0] [3 1]]",
		`[{"x":1,"depth":null}]`:                  "[[1 1]]",
		`[{"x":1,"depth":4},{"x":2,"dpeth":4}]  `: `error: row 1, column "depth": is missing…`,
	})
	columns[1].Categories[1] = "none" // a word, which pandas writes out
	checkOutcomes(t, columns, Options{}, map[string]string{"x,depth\n1,\n": `error: row 2, column "depth": is empty…`})
}

func TestRowsOfUnits(t *testing.T) {
	const row, read = "tree,,,1\n", "[[NaN 1 NaN 1]]; row 2 is skipped, since it seems to hold units or types: …"
	checkOutcomes(t, branches, Options{}, map[string]string{
		branchesHeader + ",mol/L,1/s,%\n" + row:                   read,
		branchesHeader + "-,(°C),[m2],-\n" + row:                  read,
		branchesHeader + ",-,-,-\n" + row:                         read,
		branchesHeader + "object,int64,float64,float64\n" + row:   read,
		branchesHeader + "<chr>,,,\nname,K,,kg\n" + row:           read,
		branchesHeader + row + "str,mol/L,1/s,%\n":                `error: row 3, column "model"…`,
		branchesHeader + "svm,low,,\n" + row:                      `error: row 2, column "c"…`,
		branchesHeader + "smv,,,\n" + row:                         `error: row 2, column "model"…`,
		branchesHeader + "smv,8 mm,x,\n" + row:                    `error: row 2, column "model"…`,
		branchesHeader + "smv,#REF!,x,\n" + row:                   `error: row 2, column "model"…`,
		branchesHeader + "smv,,,failed\n" + row:                   `error: row 2, column "model"…`,
		branchesHeader + "str,,,\nstr,,,\nstr,,,\nstr,,,\n" + row: `error: row 4, column "model"…`,
	})
}

func TestResultsInPercentOrMoney(t *testing.T) {
	checkOutcomes(t, []Column{{Name: "x"}, {Name: "y", Optional: true}}, Options{}, map[string]string{
		"x,y\n1,45%\n2,0\n3,\n4,7.5 %\n":               "[[1 45] [2 0] [3 NaN] [4 7.5]]; results are read as numbers of percent…",
		"x;y\n1;4,5%\n2;1,125%\n":                      "[[1 4.5] [2 1.125]]; results are read as numbers of percent…",
		"x,y\n1,45%\n2,0.5\n":                          `error: row 3, column "y": has no sign of a unit, but row 2 has %…`,
		"x,y\n1,\"$1,250.75\"\n2,-$3.00\n3,$ 4\n4,0\n": "[[1 1250.75] [2 -3] [3 4] [4 0]]",
		"x;y\n1;1.250,75 €\n2;-3,125\u00a0€\n":         "[[1 1250.75] [2 -3.125]]",
		"x,y\n1,$5\n2,£5\n":                            `error: row 3, column "y": has £, but row 2 has $…`,
		"x,y\n1,1\n2,<5%\n":                            `error: row 3, column "y"…`,
		"x,y\n45%,1\n":                                 `error: row 2, column "x": "45%" could be a fraction…`,
	})
}

func TestReadingStopsAtTheLimit(t *testing.T) {
	x := []Column{{Name: "x"}}
	// The ends are broken, so an error about them would show that reading went on.
	for _, data := range [][]byte{
		[]byte("x\n" + strings.Repeat("1\n", 9) + `"`),
		[]byte(strings.Repeat(`{"x":1}`, 9) + "]"),
		workbook(t, sheetOf{"Runs", [][]any{{"x"}, {1}, {1}, {1}, {1}, {1}, {1}, {1}}}),
	} {
		if _, _, err := Read(data, x, Options{MaxRows: 3}); !errors.Is(err, ErrTooLong) {
			t.Errorf("%.40q: got %v", data, err)
		}
	}
	checkOutcomes(t, x, Options{MaxRows: 2}, map[string]string{"x\nmm\nfloat\n1\n2\n": "[[1] [2]]…"})
}

// Any bytes give an error, or rows in which just the inactive cells are NaN.
func FuzzReadBranches(f *testing.F) {
	f.Add([]byte(branchesHeader+"str,K,,%\nsvm,0.3,0.5,1%\nsvm,8,,\ntree,,,failed\n,,,1\n"), true)
	f.Add([]byte(`[{"model":"svm","c":8,"gamma":null,"value":2},{"model":"tree"}]`), false)
	f.Fuzz(func(t *testing.T, data []byte, skip bool) {
		rows, _, _ := Read(data, branches, Options{SkipIncomplete: skip})
		for _, r := range rows {
			gamma, model, c := r.Cells[0], r.Cells[1], r.Cells[2]
			if math.IsNaN(model) || math.IsNaN(c) != (model == 1) || math.IsNaN(gamma) != (c != 0.3) {
				t.Errorf("bad row %v", r)
			}
		}
	})
}
