package table

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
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
		{number, 0, []any{formatted{45047, "d-mmm"}}, refused}, // 1.5, typed where that is a date
		{number, 0, []any{formatted{45047, "yyyy-mm-dd"}}, refused},
		{number, 0, []any{formatted{0.02, "h:mm"}}, refused},
		{number, 0, []any{formatted{0.45, "0%"}}, refused},
		{number, 0, []any{"1.234", "0,5"}, refused},
		{whole, 0, []any{"1.024"}, refused},
		{number, 0, []any{1, true}, `error: row 3, column "x"…`},
		{result, 0, []any{formatted{0.07, "0%"}, formatted{0.004, "0%"}, formatted{0.4567, "0.0%"}}, "[[7] [0.4] [45.67]]; results are read as numbers of percent…"},
		{result, 0, []any{formatted{45, `0"%"`}, formatted{0.2, `0.0"%"`}}, "[[45] [0.2]]; results are read as numbers of percent…"},
		{result, 0, []any{0.5, formatted{0.45, "0%"}}, refused},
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
	blanks := make([]io.Reader, mostUnpacked>>20+1)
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

// Any sheet gives an error or finite numbers. The archive is packed anew, since a changed byte would only fail its checksum.
func FuzzReadSheet(f *testing.F) {
	const part = "xl/worksheets/sheet2.xml"
	seed := workbook(f, sheetOf{"Runs", [][]any{{"x"}, {formatted{0.5, "0.0"}}, {"1,5"}, {formatted{0.5, "0%"}}, {formatted{1, "d-mmm"}}, {true}}})
	parts, err := zip.NewReader(bytes.NewReader(seed), int64(len(seed)))
	if err != nil {
		f.Fatal(err)
	}
	original, err := fs.ReadFile(parts, part)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(original)
	f.Fuzz(func(t *testing.T, sheet []byte) {
		var data bytes.Buffer
		w := zip.NewWriter(&data)
		for _, p := range parts.File {
			if p.Name != part {
				_ = w.Copy(p) // a Buffer cannot fail
			}
		}
		changed, _ := w.CreateHeader(&zip.FileHeader{Name: part})
		_, _ = changed.Write(sheet)
		_ = w.Close()
		rows, _, _ := Read(data.Bytes(), []Column{{Name: "x"}}, Options{})
		for _, r := range rows {
			if x := r.Cells[0]; r.Number < 2 || x-x != 0 {
				t.Errorf("bad row %v", r)
			}
		}
	})
}
