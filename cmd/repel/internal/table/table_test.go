package table

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var trials = []Column{{Name: "learning_rate"}, {Name: "größe", Whole: true}, {Name: "act", Categories: []string{"relu", "café", "=1+1"}}}

const (
	clean     = "learning_rate,größe,act\n0.5,1024,café\n-0.00125,3,'=1+1\n"
	cleanRows = "[[0.5 1024 1] [-0.00125 3 2]]"
)

func encoded(enc encoding.Encoding) string {
	text, err := enc.NewEncoder().String(clean)
	if err != nil {
		panic(err)
	}
	return text
}

var forms = map[string]string{
	"clean":                clean,
	"byte-order mark":      "\ufeff" + clean,
	"UTF-16":               encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
	"UTF-16 big-endian":    encoded(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
	"UTF-16 unmarked":      encoded(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
	"UTF-16 both":          encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
	"UTF-32":               encoded(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
	"Windows-1252":         encoded(charmap.Windows1252),
	"CRLF":                 strings.ReplaceAll(clean, "\n", "\r\n") + "\x1a",
	"CR":                   strings.ReplaceAll(clean, "\n", "\r"),
	"no last newline":      strings.TrimSpace(clean),
	"tabs":                 strings.ReplaceAll(clean, ",", "\t"),
	"bars":                 strings.ReplaceAll(clean, ",", " | "),
	"blanks":               "# " + strings.ReplaceAll(clean, ",", "   "),
	"spare separator":      strings.Replace(strings.ReplaceAll(clean, "\n", ",\n"), ",\n", "\n", 1),
	"decomposed accents":   strings.NewReplacer("ö", "o\u0308", "é", "e\u0301").Replace(clean),
	"apostrophe dropped":   strings.ReplaceAll(clean, "'", ""),
	"title":                "[draft] \"Trials, größe and act\n\n,,\n" + clean,
	"empty rows, comments": "learning_rate,größe,act\n\n0.5,1024,café\n, ,\n# it's \"late\n-0.00125,3,=1+1\n\n",
	"decimal commas":       "sep=;\nlearning_rate;größe;act\n0,5;1.024;café\n−1,25E-03;3,00;=1+1\n",
	"quoted commas":        "learning_rate,größe,act\n\"0,5\" , \"1\u00a0024\",café\n\"-0,00125\",3,=1+1\n",
	"thousands":            "learning_rate,größe,act\n+.5,\"1,024\",café\n-0.00125,3.0,=1+1\n",
	"order, case, extras":  ",ACT ,\"two\nlines\",Learning Rate,GRÖSSE,note\n0,CAFÉ,\"a,\"\"b\n\",0.5,1024,5\" disk\n1,=1+1,,-0.00125,3\n",
	"Optuna":               "number,params_act,params_größe,params_learning_rate\n0,café,1024,0.5\n1,=1+1,3,-0.00125\n",
	"units in the header":  "Learning rate (1/step),Größe [mm],act\n0.5,1024,café\n-0.00125,3,=1+1\n",
	"units after a mark":   "learning rate / %;größe in µm;act (type)\n0.5;1024;café\n-0.00125;3;=1+1\n",
	"scikit-learn":         "param_act,param_größe,param_learning_rate,params\ncafé,1024,0.5,{}\n=1+1,3,-0.00125,{}\n",
	"MLflow and Ray":       "params.act,config/größe,params.model.learning_rate,old.act\ncafé,1024,0.5,relu\n=1+1,3,-0.00125,relu\n",
	"nested JSON":          `{"params":{"learning_rate":0.5,"größe":1024},"a":{"b":{"act":"café"}},"took":{"größe":1}} {"params":{"größe":3,"learning_rate":-0.00125},"a":{"b":{"act":"=1+1"}}}`,
	"code fence":           "```csv\n" + clean + "```\n",
	"two outputs":          "learning_rate,größe,act\n0.5,1024,café\n\ufeffact,größe,learning_rate\n'=1+1,3,-0.00125\n",
	"JSON":                 `[{"learning_rate":0.5,"größe":1024,"act":"café"},{"ACT":"=1+1","x":[{}],"größe":"3","learning_rate":-1.25e-3}]`,
	"JSON lines":           "{\"learning_rate\":0.5,\"größe\":1024,\"act\":\"café\"}\n[]\n[{\"learning_rate\":-0.00125,\"größe\":3,\"act\":\"=1+1\"}]",
}

func cellsOf(rows []Row) (cells [][]float64) {
	for _, r := range rows {
		cells = append(cells, r.Cells)
	}
	return cells
}

func TestReadForms(t *testing.T) {
	for name, text := range forms {
		if rows, _, err := Read([]byte(text), trials, Options{}); err != nil || fmt.Sprint(cellsOf(rows)) != cleanRows {
			t.Errorf("%s: got %v, %v; want %s", name, cellsOf(rows), err, cleanRows)
		}
	}
}

func TestRead(t *testing.T) {
	x, xy := []Column{{Name: "x"}}, []Column{{Name: "x"}, {Name: "y"}}
	valued := []Column{{Name: "x"}, {Name: "value", Optional: true}}
	choice := func(names ...string) []Column { return []Column{{Name: "c", Categories: names}} }
	for _, c := range []struct {
		text    string
		columns []Column
		decimal rune
		want    string // the cells, or a part of the error
	}{
		{"", x, 0, "[]"},
		{"x\n", x, 0, "[]"},
		{"Results for x\nx\n0,5\n1,234\n", x, 0, "[[0.5] [1.234]]"},
		{"x,y\n1.234,5\n", xy, 0, "[[1.234 5]]"},
		{"x;y\n1,234;5\n", xy, 0, "[[1.234 5]]"},
		{"x;y\n1.234;0.5\n", xy, 0, "[[1.234 0.5]]"},
		{"x;y\n1.234;2.000,5\n", xy, 0, "[[1234 2000.5]]"},
		{"x;y\n1.234;5\n", xy, '.', "[[1.234 5]]"},
		{"x;y\n1.234;5\n", xy, ',', "[[1234 5]]"},
		{"X,x\n1,2\n", []Column{{Name: "x"}, {Name: "X"}}, 0, "[[2 1]]"},
		{"x,value\n1,\n2,NaN\n3\n4,5\n", valued, 0, "[[1 NaN] [2 NaN] [3 NaN] [4 5]]"},
		{`[{"x":1.234,"value":null},{"x":2},{"x":3,"value":4}]`, valued, ',', "[[1.234 NaN] [2 NaN] [3 4]]"},
		{`[{"x":1,"value":NaN,"a \" NaN":-Infinity}]`, valued, 0, "[[1 NaN]]"},
		{"x (raw),x,Value %\n1,2,3\n", valued, 0, "[[2 3]]"},
		{"x (mm),x (in)\n1,2\n", []Column{{Name: "x"}, {Name: "x (mm)"}}, 0, "[[2 1]]"},
		{"x,value\n1,Pending\n2,running\n3,TBD\n4,–\n5,not run\n", valued, 0, "[[1 NaN] [2 NaN] [3 NaN] [4 NaN] [5 NaN]]"},
		{"x,value\n1,error\n2,Crashed!\n3,TIMED_OUT\n4,-inf\n5,+∞\n", valued, 0, "[[1 +Inf] [2 +Inf] [3 +Inf] [4 +Inf] [5 +Inf]]"},
		{"x\n－１．５\n", x, 0, "[[-1.5]]"},
		{"c\nTRUE\n0,1\n# a\n# b\n", choice("true", "0.10", "# a"), 0, "[[0] [1] [2]]"},

		{"x (h),x (min)\n1,60\n", x, 0, `columns 1 and 2 could both be "x"`},
		{"x / y,y\n1,2\n", xy, 0, `no column is named "x"`},
		{"x,value\n1,n.d.\n", valued, 0, `"n.d." is not a finite number`}, // not determined, or not detected
		{"x,value\n1,5?\n", valued, 0, `"5?" is not a finite number`},
		{`{"x":2,"guess":{"value":3}} {"x":1,"value":2,"guess":{"value":3}}`, valued, 0, `has "value" where an earlier row has "guess.value"`},
		{`{"x":1,"value":2,"guess":{"value":3}} {"x":2,"guess":{"value":3}}`, valued, 0, "[[1 2] [2 NaN]]"},
		{`{"x":{"0":1,"1":2}}`, x, 0, `orient="records"`},
		{"x,value\n1,done\n", valued, 0, `"done" is not a finite number`},
		{"x;y\n1.234;5\n", xy, 0, `row 2, column "x": "1.234" could be 1.234 or 1234`},
		{"x;y\n1.234;0,5\n", xy, 0, `row 2, column "x": "1.234" could be`},
		{"x\ty\n1\t2\n1,234\t5\n", xy, 0, `row 3, column "x": "1,234" could be 1234 or 1.234`},
		{"x\n1.024\n", []Column{{Name: "x", Whole: true}}, 0, `row 2, column "x": "1.024" could be`},
		{"x;y\n0.5;1\n", xy, ',', "--decimal names"},
		{"x,y\n0,5,0,7\n", xy, 0, "row 2: has 4 cells under a header of 2"},
		{"x,y,note\n1,2,\n0,5,1,\n", xy, 0, "row 3: has 4 cells"},
		{"x y z\n1 2\n", xy, 0, "row 2: has 2 cells"},
		{"x,y,n\n1,2,\"a\nb\"\n\n3,,\n", xy, 0, `row 5, column "y": is empty`},
		{"x,y,n\n1,2,\"open\n3,4,\n", xy, 0, "row 2: a quote is not closed"},
		{"x,y\n#N/A,2\n", xy, 0, `row 2, column "x": "#N/A" is not a finite number`},
		{"x,y\n1,0x10\n", xy, 0, "not a finite number"},
		{"x,y\n1,inf\n", xy, 0, "not a finite number"},
		{"x,y\n1,1e999\n", xy, 0, "not a finite number"},
		{"x,y\n1,5%\n", xy, 0, "percent"},
		{"id,x\na,1\nb,2\nTotal,3\n", x, 0, "row 4: \"Total\" looks like a summary"},
		{"x,y,X\n1,2,3\n", xy, 0, `row 1: columns 1 and 3 could both be "x"`},
		{"title\nx;z\n1;2\n", xy, 0, `row 2: no column is named "y": found ["x" "z"]`},
		{"1,2\n3,4\n", xy, 0, `no column is named "x"`},
		{"c\nRELU\n", choice("relu", "ReLU"), 0, `could be "relu" or "ReLU"`},
		{"c\nelu\n", choice("relu"), 0, `row 2, column "c": "elu" is not one of ["relu"]`},
		{"PK\x03\x04", x, 0, "is a damaged workbook"},
		{"x\n1\n2\n3\x00\n", x, 0, "row 4: holds a zero byte"},
		{"[\n{\"x\":1},\n{\"x\":1,\"x\":2}]", x, 0, "row 3: columns 1 and 2"},
		{"[\n{\"x\":1},\n", x, 0, "bad JSON"},
		{"// trials\n[{\"x\":1}]", x, 0, "row 2: JSON starts here"},
		{"[[1]]", x, 0, "want an object"},
	} {
		rows, _, err := Read([]byte(c.text), c.columns, Options{Decimal: c.decimal})
		if err != nil && !strings.Contains(err.Error(), c.want) || err == nil && fmt.Sprint(cellsOf(rows)) != c.want {
			t.Errorf("%q: got %v, %v; want %s", c.text, cellsOf(rows), err, c.want)
		}
	}
}

func TestLooseNamesAreToldOf(t *testing.T) {
	checkOutcomes(t, []Column{{Name: "Pd(OAc)2"}, {Name: "y", Optional: true}}, Options{}, map[string]string{
		"Pd(OAc)2 (mol%),Y (std)\n1,2\n":                              `[[1 2]]; reading the column "Pd(OAc)2 (mol%)" as "Pd(OAc)2", "Y (std)" as "y"`,
		"Pd(OAc)2_mM,Y / wt%\n1,2\nPd(OAc)2_mM,Y / wt%\n3,4\n":        "[[1 2] [3 4]]; reading…",
		"Pd(OAc)2 ºC,y. (M)\n1,2\n":                                   "[[1 2]]; reading…",
		`{"Pd(OAc)2":1,"a":{"y":2}}`:                                  `[[1 2]]; reading the column "a.y" as "y"`,
		`{"param_Pd(OAc)2":1,"params":{"Pd(OAc)2":1},"y":2}`:          "[[1 2]]",
		"Pd(OAc)2,y\n1,2\nPd(OAc)2,y (predicted)\n3,4\n":              "error: row 3…",
		"Pd(OAc)2,y (h)\n1,2\nPd(OAc)2,y (min)\n3,4\n":                "error: row 3…",
		"Pd(OAc)2 (limit),y (target)\n5,90\n\nPd(OAc)2,y\n1,2\n3,4\n": "[[1 2] [3 4]]; all above row 4 is taken for a title…",
	})
}

func written(t *testing.T, format string, columns []Column, rows [][]float64) []byte {
	t.Helper()
	var out bytes.Buffer
	w := NewWriter(&out, format, columns)
	for _, row := range rows {
		if err := w.Write(row); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return out.Bytes()
}

func TestWrite(t *testing.T) {
	columns := []Column{{Name: "@x"}, {Name: "c", Categories: []string{"=A1", "-1", `a,"b`, "+x", "'=A1"}}}
	rows := [][]float64{{1e6, 0}, {-0.1, 1}, {1e-5, 2}, {math.NaN(), 3}, {0, 4}}
	for _, c := range []struct {
		format string
		rows   [][]float64
		want   string
	}{
		{"csv", rows, "'@x,c\n1000000,'=A1\n-0.1,-1\n1e-05,\"a,\"\"b\"\n,'+x\n0,''=A1\n"},
		{"csv", nil, "'@x,c\n"},
		{"json", rows[:2], "[\n  {\"@x\":1000000,\"c\":\"=A1\"},\n  {\"@x\":-0.1,\"c\":\"-1\"}\n]\n"},
		{"json", nil, "[]\n"},
	} {
		if got := written(t, c.format, columns, c.rows); string(got) != c.want {
			t.Errorf("got\n%s\nwant\n%s", got, c.want)
		}
	}
}

// Any bytes give an error or rows that are whole and finite.
func FuzzRead(f *testing.F) {
	for _, text := range forms {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		rows, _, _ := Read(data, trials, Options{})
		for _, r := range rows {
			if c := r.Cells; r.Number < 1 || len(c) != 3 || c[0]-c[0] != 0 || c[1]-c[1] != 0 || !slices.Contains([]float64{0, 1, 2}, c[2]) {
				t.Errorf("bad row %v", r)
			}
		}
	})
}

// What is written reads back exactly, whatever the names.
func FuzzRoundTrip(f *testing.F) {
	f.Add("x", "=1+1", "'=1+1", 1.234)
	f.Add("-x", "a;b", "A;B", -1e-300)
	f.Add("[{", "# a", " @b\n", 1234.0)
	f.Add("1", "c", "1", 1.0)
	f.Add("```", "0", "1", 1.0)
	f.Fuzz(func(t *testing.T, name, a, b string, v float64) {
		// decode changes or refuses these characters, and a blank name makes an empty row.
		if !utf8.ValidString(name+" "+a+" "+b) || strings.ContainsAny(name+a+b, "\x00\x03\r\ufeff") ||
			trim(name) == "" || trim(a) == "" || trim(b) == "" || name == "c" || a == b || v-v != 0 {
			return
		}
		number, choice := Column{Name: name}, Column{Name: "c", Categories: []string{a, b}}
		for _, c := range []struct {
			columns []Column
			rows    [][]float64
		}{
			{[]Column{number}, [][]float64{{v}}},
			{[]Column{choice}, [][]float64{{0}, {1}}},
			{[]Column{choice, number}, [][]float64{{0, v}, {1, v}}},
			{[]Column{number, choice}, [][]float64{{v, 0}, {v, 1}}},
		} {
			for _, format := range []string{"csv", "json"} {
				text := written(t, format, c.columns, c.rows)
				if got, _, err := Read(text, c.columns, Options{}); err != nil || !slices.EqualFunc(cellsOf(got), c.rows, slices.Equal) {
					t.Errorf("%q read back as %v, %v; want %v", text, cellsOf(got), err, c.rows)
				}
			}
		}
	})
}
