package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"html"
	"io"
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"github.com/repel-dpp/repel/cmd/repel/internal/xlsx"
)

// sheetOf is hidden if its name starts with a dot.
type sheetOf struct {
	name string
	rows [][]any
}

// formatted is a number in a cell with a format.
type formatted struct {
	value  float64
	format string
}

func workbook(t testing.TB, sheets ...sheetOf) []byte {
	t.Helper()
	book := excelize.NewFile()
	var errs []error
	for _, s := range sheets {
		_, err := book.NewSheet(s.name)
		errs = append(errs, err, book.SetSheetVisible(s.name, !strings.HasPrefix(s.name, ".")))
		for i, row := range s.rows {
			for j, v := range row {
				at := fmt.Sprintf("%c%d", 'A'+j, i+1)
				if f, ok := v.(formatted); ok {
					style, err := book.NewStyle(&excelize.Style{CustomNumFmt: &f.format})
					errs = append(errs, err, book.SetCellStyle(s.name, at, at, style))
					v = f.value
				}
				errs = append(errs, book.SetCellValue(s.name, at, v))
			}
		}
	}
	data, err := book.WriteToBuffer()
	if err := errors.Join(append(errs, err, book.Close())...); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

// archive packs one part.
func archive(t *testing.T, name string, content io.Reader) []byte {
	t.Helper()
	var data bytes.Buffer
	w := zip.NewWriter(&data)
	part, err := w.Create(name)
	if err != nil {
		t.Fatal(err)
	}
	_, err = io.Copy(part, content)
	if err := errors.Join(err, w.Close()); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func TestSheets(t *testing.T) {
	x := []Column{{Name: "x"}, {Name: "y"}}
	notes := sheetOf{"Read me", [][]any{{"x"}, {"was measured by hand"}}}
	first := sheetOf{"Round 1", [][]any{{"Trials, x and y"}, {}, {nil, "Y", "x"}, {nil, "mm", "s"}, {nil, 2, 1}, {}, {nil, 4, 3}}}
	second := sheetOf{"Round 2", [][]any{{"x", "y"}, {5, 6}}}
	hidden := sheetOf{".old", [][]any{{"x", "y"}, {7, 8}}}
	total := sheetOf{"Sums", [][]any{{nil, "run", "x", "y"}, {nil, "a", 1, 2}, {nil, "Total", 1, 2}}}
	for _, c := range []struct {
		sheets      []sheetOf
		asked, want string
	}{
		{[]sheetOf{notes, hidden, first}, "", "[[1 2] [3 4]]; row 4 is skipped…"},
		{[]sheetOf{first, second}, "", `error: the sheets ["Round 1" "Round 2"] all have the columns: pick one with --sheet`},
		{[]sheetOf{{"Summary", [][]any{{"x (best)", "y (max)"}, {1, 2}}}, second}, "", "[[5 6]]"},
		{[]sheetOf{first, second}, "round 2", "[[5 6]]"},
		{[]sheetOf{first, hidden}, ".old", "[[7 8]]"},
		{[]sheetOf{first}, "2", `error: has no sheet "2", which --sheet names: found ["Sheet1" "Round 1"]`},
		{[]sheetOf{notes}, "", `error: sheet "Read me": row 1: no column is named "y"…`},
		{[]sheetOf{total}, "", `error: sheet "Sums": row 3: "Total" looks like a summary…`},
	} {
		if got := outcome(workbook(t, c.sheets...), x, Options{Sheet: c.asked}); !matches(got, c.want) {
			t.Errorf("got %s\nwant %s", got, c.want)
		}
	}
}

func TestCellsOfAWorkbook(t *testing.T) {
	number, whole, result := Column{Name: "x"}, Column{Name: "x", Whole: true}, Column{Name: "x", Optional: true}
	const refused = `error: row 2, column "x"…`
	for _, c := range []struct {
		column  Column
		decimal rune
		cells   []any
		want    string
	}{
		{number, 0, []any{0.123456789012345, 1e-300, " 2 ", "0,5"}, "[[0.123456789012345] [1e-300] [2] [0.5]]"},
		{number, ',', []any{1.234}, "[[1.234]]"},
		{number, 0, []any{formatted{0.126, "0.0"}, formatted{-1234.5, "#,##0;(#,##0)"}, formatted{0.00123, "0.0E+00"}}, "[[0.126] [-1234.5] [0.00123]]"},
		{number, 0, []any{formatted{90, `0 "°C"`}, formatted{0, `0;-0;"-"`}, formatted{0.25, "#.00"}}, "[[90] [0] [0.25]]"},
		{number, 0, []any{formatted{2550.9, "#,##0,"}, formatted{25400, "# ##0.00"}, formatted{2.5e6, `0.0,, "M"`}, formatted{1.25, "# ?/?"}, formatted{3, ";;;"}}, "[[2550.9] [25400] [2.5e+06] [1.25] [3]]"},
		{number, 0, []any{formatted{2, `0 "days"`}, formatted{3, `0\ \m\m`}, formatted{4, `[Red][$€-407]0.00`}, formatted{5, `"1:"0`}, formatted{6, "@"}, formatted{7, `General" h"`}, formatted{8, "0.0 mM"}}, "[[2] [3] [4] [5] [6] [7] [8]]"},
		{number, 0, []any{formatted{1.5, "[h]"}, formatted{0.5, "[mm]"}}, "[[1.5] [0.5]]; durations are read in days…"},
		{number, 0, []any{formatted{1.5, "[h]:mm"}}, refused},
		{number, 0, []any{formatted{45047, "yyyymmdd"}}, `error: row 2, column "x": "20230501" is a date…`},
		{number, 0, []any{formatted{45047, `[$-411]ge.m.d`}}, refused},
		{number, 0, []any{formatted{45047, "d-mmm"}}, refused}, // 1.5, typed where that is a date
		{number, 0, []any{formatted{45047, "yyyy-mm-dd"}}, refused},
		{number, 0, []any{formatted{0.02, "h:mm"}}, refused},
		{number, 0, []any{formatted{0.45, "0%"}}, refused},
		{number, 0, []any{"1.234", "0,5"}, refused},
		{number, 0, []any{1.234, "0,5"}, "[[1.234] [0.5]]"},
		{whole, 0, []any{"1.024"}, refused},
		{number, 0, []any{1, true}, `error: row 3, column "x"…`},
		{result, 0, []any{formatted{0.07, "0%"}, formatted{0.004, "0%"}, formatted{0.4567, "0.0%"}}, "[[7] [0.4] [45.67]]; results are read as numbers of percent…"},
		{result, 0, []any{formatted{45, `0"%"`}, formatted{0.2, `0.0"%"`}}, "[[45] [0.2]]; results are read as numbers of percent…"},
		{result, 0, []any{0.5, formatted{0.45, "0%"}}, `error: row 3, column "x": has %, but row 2 has none…`},
		{result, 0, []any{formatted{45, "[<1]0%;0"}}, "[[45]]"},
		{result, 0, []any{formatted{0.45, "[<1]0%;0"}, formatted{-0.1, "0%;[Red]-0%"}, formatted{0, `0%;-0%;"-"`}}, "[[45] [-10] [0]]…"},
		{number, 0, []any{formatted{45047, "m/d/yy;@"}}, refused},
		{Column{Name: "x", Categories: []string{"1-May"}}, 0, []any{formatted{45047, "d-mmm"}}, "[[0]]"},
		{Column{Name: "x", Categories: []string{"True", "False", "1", "0.1"}}, 0, []any{true, false, 1, 0.1}, "[[0] [1] [2] [3]]"},
	} {
		rows := [][]any{{"x"}}
		for _, v := range c.cells {
			rows = append(rows, []any{v})
		}
		if got := outcome(workbook(t, sheetOf{"Runs", rows}), []Column{c.column}, Options{Decimal: c.decimal}); !matches(got, c.want) {
			t.Errorf("%v:\n got %s\nwant %s", c.cells, got, c.want)
		}
	}
}

func TestArchivesThatAreRefused(t *testing.T) {
	good := workbook(t, sheetOf{"Runs", [][]any{{"x"}, {1}}})
	blanks := make([]io.Reader, xlsx.MostUnpacked>>20+1)
	mebibyte := strings.Repeat(" ", 1<<20)
	for i := range blanks {
		blanks[i] = strings.NewReader(mebibyte)
	}
	for want, data := range map[string][]byte{
		"error: unpacks to more than 128 MiB…": archive(t, "xl/worksheets/sheet1.xml", io.MultiReader(blanks...)),
		"error: is an archive…":                archive(t, "points.csv", strings.NewReader("x\n1\n")),
		"error: is a damaged workbook…":        good[:len(good)/2],
		"error: is an old workbook…":           []byte("\xd0\xcf\x11\xe0"),
	} {
		if got := outcome(data, []Column{{Name: "x"}}, Options{}); !matches(got, want) {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// raw returns a workbook of one sheet, from the XML of its rows. Style i has the built-in format i. Some parts may be given in place of its own.
func raw(rows string, replaced map[string]string) []byte {
	link := func(kind, target string) string {
		return fmt.Sprintf(`<Relationship Id=%q Type="relationships/%[1]s" Target=%q/>`, kind, target)
	}
	var styles strings.Builder
	for id := range 82 {
		fmt.Fprintf(&styles, `<xf numFmtId="%d"/>`, id)
	}
	parts := map[string]string{
		"_rels/.rels":                "<Relationships>" + link("officeDocument", "xl/workbook.xml") + "</Relationships>",
		"xl/_rels/workbook.xml.rels": "<Relationships>" + link("worksheet", "/xl/Sheet.xml") + link("styles", "styles.xml") + link("sharedStrings", "texts.xml") + "</Relationships>",
		"xl/workbook.xml":            rawBook(""),
		"xl/styles.xml":              "<styleSheet><cellXfs>" + styles.String() + "</cellXfs></styleSheet>",
		"xl/texts.xml":               "<sst><si><r><t>_x0078_</t></r><r><t> </t></r><rPh><t>ekkusu</t></rPh></si></sst>",
		"xl/sheet.xml":               `<worksheet><sheetData>` + rawHeader + rows + "</sheetData><controls><from><row>1</row></from></controls></worksheet>",
	}
	maps.Copy(parts, replaced)
	var data bytes.Buffer
	w := zip.NewWriter(&data)
	for _, name := range slices.Sorted(maps.Keys(parts)) {
		part, _ := w.CreateHeader(&zip.FileHeader{Name: name}) // a Buffer cannot fail
		_, _ = io.WriteString(part, parts[name])
	}
	_ = w.Close()
	return data.Bytes()
}

const rawHeader = `<row r="1"><c r="A1" t="s"><v>0</v></c></row>`

// The name is longer than Excel allows, as some libraries write it.
func rawBook(more string) string {
	return `<workbook xmlns:r="r"><sheets><sheet name="Screen of ligands, second round." r:id="worksheet"/></sheets>` + more + "</workbook>"
}

var oneResult = []Column{{Name: "x", Optional: true}}

func TestDamagedWorkbooks(t *testing.T) {
	row := func(n int, cells string) string {
		return fmt.Sprintf(`<row r="%d"><c><v>%[1]d</v></c>%s</row>`, n, cells)
	}
	note := func(text string) string { return `<c t="inlineStr"><is><t>` + text + "</t></is></c>" }
	whole := row(2, note("R&amp;D")) + `<row><c r="A4"><v>4</v></c></row><row><c><v>5</v></c></row>`
	if got := outcome(raw(whole, nil), oneResult, Options{}); got != "[[2] [4] [5]]" {
		t.Errorf("got %s", got)
	}
	for name, data := range map[string][]byte{
		"a stray ampersand":   raw(row(2, "")+row(3, note("R&D"))+row(4, ""), nil),
		"a control character": raw(row(2, "")+row(3, note("\x0b"))+row(4, ""), nil),
		"rows out of order":   raw(row(2, "")+row(4, "")+row(3, ""), nil),
		"a row twice":         raw(row(2, "")+row(2, ""), nil),
		"a cell twice":        raw(row(2, `<c r="A2"><v>9</v></c>`), nil),
		"another row's cell":  raw(row(2, `<c r="B3"><v>9</v></c>`), nil),
		"a lost text":         raw(row(2, `<c t="s"><v>1</v></c>`), nil),
		"a lost style":        raw(row(2, `<c s="99"><v>1</v></c>`), nil),
		"cut after a row":     raw("", map[string]string{"xl/sheet.xml": "<worksheet><sheetData>" + rawHeader + row(2, "")}),
		"cut to nothing":      raw("", map[string]string{"xl/sheet.xml": ""}),
		"cut texts":           raw(whole, map[string]string{"xl/texts.xml": "<sst><si><t>x</t></si>"}),
		"cut styles":          raw(whole, map[string]string{"xl/styles.xml": "<styleSheet><cellXfs>"}),
		"a changed digit":     bytes.Replace(raw(whole, nil), []byte("<v>5"), []byte("<v>6"), 1),
	} {
		_, _, descriptors := ReadDescriptors(data, ligand, Options{})
		if got := fmt.Sprint(outcome(data, oneResult, Options{}), descriptors); strings.Count(got, "is a damaged workbook") != 2 {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestFormulas(t *testing.T) {
	const unsolved = `error: sheet "Screen of ligands, second round.": cell A2 holds a formula that has not been calculated…`
	for _, c := range []struct {
		cells  string
		onLoad bool
		want   string
	}{
		{"<c><f>1-1</f><v>0</v></c>", true, unsolved}, // XlsxWriter
		{"<c><f>1+1</f><v/></c>", true, unsolved},     // openpyxl
		{`<c t="str"><f>1+1</f></c>`, false, unsolved},
		{"<c><f>1-1</f><v>0</v></c>", false, "[[0]]"},
		{"<c><f>1+1</f><v>2</v></c>", true, "[[2]]"},
		{`<c t="str"><f>""</f><v/></c><c><v>1</v></c>`, false, "[[NaN]]"},
		{"<c><v>0</v></c><c><f>A2</f><v>0</v></c>", true, "[[0]]"},
		{`<c t="e"><f>1/0</f><v>#DIV/0!</v></c>`, false, `error: row 2, column "x": "#DIV/0!"…`},
		{`<c><f t="array" ref="A2:A3">B2:B3</f><v>1</v></c></row><row><c><v>0</v></c>`, true, strings.Replace(unsolved, "A2", "A3", 1)},
	} {
		book := map[string]string{"xl/workbook.xml": rawBook(fmt.Sprintf(`<calcPr fullCalcOnLoad="%v"/>`, c.onLoad))}
		if got := outcome(raw("<row>"+c.cells+"</row>", book), oneResult, Options{}); !matches(got, c.want) {
			t.Errorf("%s:\n got %s\nwant %s", c.cells, got, c.want)
		}
	}
}

func TestAFormulaAmongLabelsIsToldOf(t *testing.T) {
	data := raw("", map[string]string{"xl/sheet.xml": `<w><sheetData><row><c t="s"><v>0</v></c><c t="str"><v>id</v></c></row><row><c><v>1</v></c><c><f>ROW()</f></c></row></sheetData></w>`})
	if got := outcome(data, oneResult, Options{Texts: []string{"id"}}); !matches(got, "[[1]]; some labels, ids or statuses are read as empty, since cell B2…") {
		t.Errorf("got %s", got)
	}
}

func TestBuiltInFormats(t *testing.T) {
	for want, spans := range map[string][][2]int{
		"[[46024]]": {{0, 8}, {11, 13}, {37, 44}, {48, 49}, {59, 62}},
		"[[4.6024e+06]]; results are read as numbers of percent": {{9, 10}, {67, 68}},
		"is a date": {{14, 22}, {27, 36}, {45, 47}, {50, 58}, {71, 81}},
	} {
		for _, span := range spans {
			for id := span[0]; id <= span[1]; id++ {
				if got := outcome(raw(fmt.Sprintf(`<row><c s="%d"><v>46024</v></c></row>`, id), nil), oneResult, Options{}); !strings.Contains(got, want) {
					t.Errorf("format %d: got %s, want %s", id, got, want)
				}
			}
		}
	}
}

func TestTheLastColumnCostsNoMoreThanAnother(t *testing.T) {
	allocated := func(column string) uint64 {
		sheet := fmt.Sprintf(`<worksheet><sheetData><row><c r="%s1" t="s"><v>0</v></c></row>`, column)
		for n := 2; n <= 500; n++ {
			sheet += fmt.Sprintf(`<row><c r="%s%d"><v>1</v></c></row>`, column, n)
		}
		data := raw("", map[string]string{"xl/sheet.xml": sheet + "</sheetData></worksheet>"})
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		if rows, _, err := Read(data, oneResult, Options{}); len(rows) != 499 || rows[498].Cells[0] != 1 {
			t.Fatalf("got %d rows, %v", len(rows), err)
		}
		runtime.ReadMemStats(&after)
		return after.TotalAlloc - before.TotalAlloc
	}
	if far, near := allocated("XFD"), allocated("A"); far > 5*near {
		t.Errorf("column XFD takes %d bytes, and column A %d", far, near)
	}
}

func TestLabelsAreAsTheyShow(t *testing.T) {
	rows := [][]any{{"x", "lot"}, {1, formatted{7, `"P-"000`}}, {1, formatted{45047, "yyyy-mm-dd"}}, {1, 4006381333931}, {1, 0.1 + 0.2}, {1, true}}
	read, _, err := Read(workbook(t, sheetOf{"Runs", rows}), oneResult, Options{Texts: []string{"lot"}})
	var got []string
	for _, r := range read {
		got = append(got, r.Texts["lot"])
	}
	if want := []string{"P-007", "2023-05-01", "4006381333931", "0.3", "TRUE"}; !slices.Equal(got, want) {
		t.Errorf("got %q, %v; want %q", got, err, want)
	}
}

// Any parts give an error or finite numbers in rising rows. The archive is packed anew, since a changed byte would only fail its checksum.
func FuzzReadSheet(f *testing.F) {
	f.Add(`<row><c s="1"><v>0.5</v></c><c t="b"><v>1</v></c></row><row r="9"><c r="A9" t="inlineStr"><is><t>1,5</t></is></c></row>`, `[<1]0.0%;[h] "h"`, "")
	f.Add(`<row><c s="1"><f t="array" ref="A2:B3">1</f><v>2</v></c></row><row><c s="1"><v>1</v></c></row>`, "d-mmm", `<calcPr fullCalcOnLoad="1"/>`)
	f.Fuzz(func(t *testing.T, rows, format, book string) {
		data := raw(rows, map[string]string{
			"xl/workbook.xml": rawBook(book),
			"xl/styles.xml":   `<s><numFmts><numFmt numFmtId="164" formatCode="` + html.EscapeString(format) + `"/></numFmts><cellXfs><xf/><xf numFmtId="164"/></cellXfs></s>`,
		})
		_, _, _ = ReadDescriptors(data, ligand, Options{})
		_, _, _ = Read(data, nil, Options{Texts: []string{"x"}})
		read, _, _ := Read(data, []Column{{Name: "x"}}, Options{})
		for i, r := range read {
			if x := r.Cells[0]; r.Number < 2 || x-x != 0 || i > 0 && r.Number <= read[i-1].Number {
				t.Errorf("bad row %v", r)
			}
		}
	})
}
