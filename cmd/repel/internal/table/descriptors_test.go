package table

import (
	"reflect"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

func descriptorBook(t testing.TB, sheets ...string) string {
	book := excelize.NewFile()
	for _, name := range sheets {
		_, _ = book.NewSheet(name)
		for cell, row := range map[string][]any{"B2": {"name", "u", "v"}, "B3": {"Co", 2, 0.5}, "B4": {"CO", 1, 1250.25}} {
			_ = book.SetSheetRow(name, cell, &row)
		}
	}
	data, err := book.WriteToBuffer()
	if err != nil {
		t.Fatal(err)
	}
	return data.String()
}

var ligand = Column{Name: "ligand", Categories: []string{"CO", "Co"}}

func TestDescriptorsAsTheyAreSaved(t *testing.T) {
	for name, text := range map[string]string{
		"plain, with other rows":  "name,u,v\nCo,2,0.5\nco,9,9\nNi,3,\nCO,1,1250.25\n",
		"no header":               "CO,1,1250.25\nCo,2,0.5",
		"the index of pandas":     ",name,u,v\n0,CO,1,1250.25\n1,Co,2,0.5\n",
		"names as the index":      ",u,v\nCO,1,1250.25\nCo,2,0.5\n",
		"R's row names":           "\"u\" \"v\"\n\"CO\" 1 1250.25\n\"Co\" 2 0.5\n",
		"a title and commas":      "\ufeffLiganden, 2024\r\n\r\nName;u;v\r\n;Å;g/mol\r\nCO;1;1.250,25\r\nCo;2;0,5\r\n",
		"text, gaps and failures": "ID\tname\tsmiles\tu\tw\tv\tz\n7\tCO\tC=O\t1\tNaN\t1250.25\t3\n8\tCo\t[Co]\t2\t4\t0.5\tdivision by zero\n",
		"a row again":             "name,u,v\nCO,1,1250.25\nCo,2,0.5\nCO,1,1250.25\n",
		"a workbook":              descriptorBook(t, "data"),
	} {
		if rows, _, err := ReadDescriptors([]byte(text), ligand, Options{}); err != nil || !reflect.DeepEqual(rows, [][]float64{{1, 1250.25}, {2, 0.5}}) {
			t.Errorf("%s: got %v, %v", name, rows, err)
		}
	}
	for text, want := range map[string]string{
		"name,u\nCO,1\n":               `has no row for ["Co"]`,
		"":                             `has no row for ["CO" "Co"]`,
		"name,u\nCO,1\nCo,2\nCO,3\n":   "rows 2 and 4",
		"name,u\nCO,1\nCo,1\n":         "has no column",
		"name,u,v\nCO,1,5,2\nCo,2,3\n": "row 2: has 4 cells",
		descriptorBook(t, "a", "b"):    "pick one with --sheet",
	} {
		if _, _, err := ReadDescriptors([]byte(text), ligand, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzReadDescriptors(f *testing.F) {
	f.Add("title\n,name,u,v\n0,CO,1,True\n1,Co,\"2,5\",False\n")
	f.Add("u v\nCO 1 2\nCo 2 3\n")
	f.Fuzz(func(t *testing.T, text string) {
		rows, _, err := ReadDescriptors([]byte(text), ligand, Options{})
		if err == nil && (len(rows) != 2 || len(rows[0]) != len(rows[1]) || reflect.DeepEqual(rows[0], rows[1])) {
			t.Errorf("got %v", rows)
		}
	})
}
