package xlsx

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/xuri/excelize/v2"
	"github.com/xuri/nfp"
)

// A format says how a number is shown, and so what kind of thing it is.
type format struct {
	sections []section // the first that applies to a number counts, or else the last
	show     func(value string) string
}

type section struct {
	kind     Kind
	operator string // it applies where the number, compared with the operand, is one of <, = and >
	operand  float64
}

// readFormats gives each style its format, or nil for the general one.
func (b *Book) readFormats(name string, date1904 bool) error {
	var sheet struct {
		Codes []struct {
			ID   int    `xml:"numFmtId,attr"`
			Code string `xml:"formatCode,attr"`
		} `xml:"numFmts>numFmt"`
		Styles []struct {
			ID int `xml:"numFmtId,attr"`
		} `xml:"cellXfs>xf"`
	}
	if err := b.decodeIfPresent(name, &sheet); err != nil {
		return err
	}
	codes, formats := map[int]string{}, map[int]*format{}
	for _, c := range sheet.Codes {
		codes[c.ID] = c.Code
	}
	for _, style := range sheet.Styles {
		if _, ok := formats[style.ID]; !ok {
			formats[style.ID] = newFormat(style.ID, codes[style.ID], date1904)
		}
		b.formats = append(b.formats, formats[style.ID])
	}
	return nil
}

// newFormat takes the code that the workbook gives for an id, which is empty for a built-in format.
func newFormat(id int, code string, date1904 bool) *format {
	within := func(first, last int) bool { return first <= id && id <= last }
	sections, style := []section{{kind: Number}}, excelize.Style{NumFmt: id}
	switch {
	case strings.EqualFold(code, "general"), code == "" && id == 0:
		return nil
	case code != "":
		sections, style = parseSections(code), excelize.Style{CustomNumFmt: &code}
	case within(9, 10), within(67, 68):
		sections[0].kind = Percentage
	case within(14, 22), within(45, 47):
		sections[0].kind = Date
	case within(27, 36), within(50, 58), within(71, 81): // East Asian and Thai, which differ with the reader's locale
		sections[0].kind, style = Date, excelize.Style{CustomNumFmt: new("yyyy-mm-dd hh:mm:ss")}
	}
	// excelize shows a number only as a cell of a workbook.
	scratch := sync.OnceValue(func() *excelize.File {
		book := excelize.NewFile()
		index, _ := book.NewStyle(&style) // if the format is unknown, the general one serves
		_ = book.SetCellStyle("Sheet1", "A1", "A1", index)
		_ = book.SetWorkbookProps(&excelize.WorkbookPropsOptions{Date1904: &date1904})
		return book
	})
	return &format{sections, func(value string) string {
		_ = scratch().SetCellDefault("Sheet1", "A1", value) // the sheet and the cell exist
		shown, _ := scratch().GetCellValue("Sheet1", "A1")
		return cmp.Or(strings.TrimSpace(shown), value)
	}}
}

// parseSections returns those for numbers: by default the positive, the negative and 0.
func parseSections(code string) (sections []section) {
	parser := nfp.NumberFormatParser()
	parsed := parser.Parse(code)
	for i, p := range parsed[:min(len(parsed), 3)] {
		s := section{kind: kindOfTokens(p.Items), operator: []string{">", "<", ""}[i]}
		if i == 0 && len(parsed) == 2 {
			s.operator = ">="
		}
		for _, t := range p.Items {
			if t.TType == nfp.TokenTypeCondition && len(t.Parts) == 2 {
				s.operator = t.Parts[0].Token.TValue
				s.operand, _ = strconv.ParseFloat(t.Parts[1].Token.TValue, 64)
			}
		}
		if p.Type != nfp.TokenSectionText {
			sections = append(sections, s)
		}
	}
	return sections
}

func kindOfTokens(tokens []nfp.Token) Kind {
	has := func(kind, text string) bool {
		return slices.ContainsFunc(tokens, func(t nfp.Token) bool { return t.TType == kind && strings.Contains(t.TValue, text) })
	}
	digits := slices.IndexFunc(tokens, func(t nfp.Token) bool { return t.TType == nfp.TokenTypeZeroPlaceHolder })
	switch date := slices.IndexFunc(tokens, func(t nfp.Token) bool { return t.TType == nfp.TokenTypeDateTimes }); {
	case date >= 0 && (digits < 0 || date < digits): // and not a unit without its quotes, as in 0.0 mM
		return Date
	case has(nfp.TokenTypeElapsedDateTimes, ""):
		return Duration
	case has(nfp.TokenTypePercent, ""):
		return Percentage
	case has(nfp.TokenTypeLiteral, "%"):
		return Marked
	}
	return Number
}

func (f *format) kindOf(value string) Kind {
	v, _ := strconv.ParseFloat(value, 64)
	for i, s := range f.sections {
		if i == len(f.sections)-1 || strings.Contains(s.operator, []string{"<", "=", ">"}[cmp.Compare(v, s.operand)+1]) {
			return s.kind
		}
	}
	return Number
}

// Shown returns a cell as a spreadsheet shows it, but that a long number, such as a barcode, keeps all its digits.
func (c Cell) Shown() string {
	v, err := strconv.ParseFloat(c.Value, 64)
	switch {
	case c.Kind == Text || err != nil:
		return c.Value
	case c.format != nil && (len(c.format.sections) == 1 || c.Kind == Date): // excelize does not always pick the right section
		if shown := c.format.show(c.Value); c.Kind == Date || !strings.Contains(shown, "E+") {
			return shown
		}
	}
	if v == math.Trunc(v) {
		return strconv.FormatFloat(v, 'f', -1, 64)
	}
	return strconv.FormatFloat(v, 'g', 15, 64)
}
