package table

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// Decode returns the text of a file, with \n for every line end.
func Decode(data []byte) (string, error) {
	starts := func(magic string) bool { return bytes.HasPrefix(data, []byte(magic)) }
	var enc encoding.Encoding
	switch {
	case starts("\xd0\xcf\x11\xe0"):
		return "", errors.New("is an old workbook (.xls), or has a password: save it as .xlsx without one, or save the sheet as CSV")
	case starts("\x1f\x8b"):
		return "", errors.New("is compressed: unpack it first")
	case starts("\xff\xfe\x00\x00"), starts("\x00\x00\xfe\xff"):
		enc = utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)
	case starts("\xff\xfe"), starts("\xfe\xff"):
		enc = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case mostlyZero(data, 1):
		enc = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case mostlyZero(data, 0):
		enc = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case utf8.Valid(data): // needs no decoder, which would copy it
	case starts("\xef\xbb\xbf"):
		enc = unicode.UTF8
	default:
		// If this is the wrong code page, a name fails to match. No number changes.
		enc = charmap.Windows1252
	}
	if enc != nil {
		var err error
		data, err = enc.NewDecoder().Bytes(data)
		if err != nil {
			return "", err
		}
	}
	text := strings.TrimRight(string(data), "\x1a") // the end-of-file mark of DOS
	// Unlike a Replacer, ReplaceAll copies nothing where it finds nothing.
	text = strings.ReplaceAll(text, "\r\n", "\n")
	text = strings.ReplaceAll(text, "\r", "\n")
	text = strings.ReplaceAll(text, "\ufeff", "")
	if i := strings.IndexByte(text, 0); i >= 0 {
		return "", fmt.Errorf("row %d: holds a zero byte, so this is not text, or it mixes encodings", lineAt(text, i))
	}
	return withoutFence(text), nil
}

// withoutFence drops the lines of backticks around text that was copied from Markdown. Rows keep their numbers.
func withoutFence(text string) string {
	const fence = "```"
	if !strings.HasPrefix(text, fence) {
		return text
	}
	_, rest, _ := strings.Cut(text, "\n")
	return "\n" + strings.TrimSuffix(strings.TrimRightFunc(rest, blank), fence)
}

// mostlyZero looks at every other byte. In UTF-16, one side of each digit is zero.
func mostlyZero(data []byte, side int) bool {
	zeros := 0
	for i := side; i < len(data); i += 2 {
		if data[i] == 0 {
			zeros++
		}
	}
	return zeros > len(data)/4
}

func lineAt(text string, offset int) int {
	return 1 + strings.Count(text[:min(offset, len(text))], "\n")
}
