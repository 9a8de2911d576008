// Package xlsx reads the cells of a workbook as they are stored, and refuses a damaged one.
//
// It walks the XML itself. The row reader of excelize drops its decoder's errors, so that the rows
// after a stray character vanish, and it tells neither a cell's format nor whether it holds a formula.
package xlsx

import (
	"archive/zip"
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"path"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/net/html/charset"
)

// MostUnpacked bounds the memory that a small archive can claim. It has room for the default
// limit of 100,000 candidates, at some 30 columns each.
const MostUnpacked = 128 << 20

// Is reports whether a file is an archive, as a workbook is.
func Is(data []byte) bool { return bytes.HasPrefix(data, []byte("PK\x03\x04")) }

// A Book is an open workbook. It is not safe for concurrent use.
type Book struct {
	Sheets []Sheet // those that hold cells, in the order of their tabs; at least one

	parts      map[string]*zip.File // by partName
	texts      []string             // that cells refer to by index
	formats    []*format            // of each style
	calculated bool                 // false if the writer has left its formulas to the next program that opens the file
}

// A Sheet is one tab of a workbook.
type Sheet struct {
	Name   string
	Hidden bool
	part   string
}

func damaged(err error) error {
	return fmt.Errorf("is a damaged workbook (%w): have a spreadsheet program repair it, or write it again", err)
}

// Open reads all of a workbook but its cells. An error completes a sentence that starts with the file's name.
func Open(data []byte) (*Book, error) {
	archive, err := zip.NewReader(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return nil, damaged(err)
	}
	b := &Book{parts: map[string]*zip.File{}}
	// The sizes can be trusted: package zip unpacks no more of a part than it declares.
	room := uint64(MostUnpacked)
	for _, part := range archive.File {
		if part.UncompressedSize64 > room {
			return nil, fmt.Errorf("unpacks to more than %d MiB: save the sheet as CSV", MostUnpacked>>20)
		}
		room -= part.UncompressedSize64
		b.parts[partName(part.Name)] = part
	}
	top, err := b.links("")
	if main := top.ofType("officeDocument"); err == nil && path.Ext(main) == ".xml" {
		err = b.readMain(main)
	}
	switch {
	case err != nil:
		return nil, damaged(err)
	case b.Sheets == nil:
		return nil, errors.New("is an archive, or a workbook of another format: save it as .xlsx, or save the sheet as CSV")
	}
	return b, nil
}

func (b *Book) readMain(name string) error {
	var main struct {
		Sheets []struct {
			Name  string `xml:"name,attr"`
			State string `xml:"state,attr"`
			Link  string `xml:"id,attr"`
		} `xml:"sheets>sheet"`
		Properties struct {
			Date1904 bool `xml:"date1904,attr"`
		} `xml:"workbookPr"`
		Calculation struct {
			OnLoad bool `xml:"fullCalcOnLoad,attr"`
		} `xml:"calcPr"`
	}
	links, err := b.links(name)
	if err := errors.Join(err, b.decode(name, &main)); err != nil {
		return err
	}
	b.calculated = !main.Calculation.OnLoad
	for _, s := range main.Sheets {
		switch l := links.withID(s.Link); {
		case s.Link == "": // as an old module of macros is listed
		case l.Target == "":
			return fmt.Errorf("the sheet %.40q is missing", s.Name)
		case path.Base(l.Type) == "worksheet": // and not a chart
			b.Sheets = append(b.Sheets, Sheet{s.Name, s.State == "hidden" || s.State == "veryHidden", l.Target})
		}
	}
	return errors.Join(b.readTexts(links.ofType("sharedStrings")), b.readFormats(links.ofType("styles"), main.Properties.Date1904))
}

func (b *Book) readTexts(name string) error {
	var shared struct {
		Items []richText `xml:"si"`
	}
	err := b.decodeIfPresent(name, &shared)
	for _, item := range shared.Items {
		b.texts = append(b.texts, item.String())
	}
	return err
}

// richText is plain, or in runs that differ in font. Phonetic readings are left out.
type richText struct {
	Plain string   `xml:"t"`
	Runs  []string `xml:"r>t"`
}

func (t richText) String() string { return unescape(t.Plain + strings.Join(t.Runs, "")) }

// escaped is how a workbook spells a character that XML cannot hold.
var escaped = regexp.MustCompile(`_x[[:xdigit:]]{4}_`)

func unescape(text string) string {
	if !strings.Contains(text, "_x") {
		return text
	}
	return escaped.ReplaceAllStringFunc(text, func(code string) string {
		r, _ := strconv.ParseUint(code[2:6], 16, 16) // the pattern has checked it
		return string(rune(r))
	})
}

// A link leads from one part of the archive to another.
type link struct {
	ID     string `xml:"Id,attr"`
	Type   string `xml:"Type,attr"`
	Target string `xml:"Target,attr"`
}

type links []link

// links returns those of a part, or of the archive for "", with full names as their targets.
func (b *Book) links(name string) (links, error) {
	var all struct {
		Links links `xml:"Relationship"`
	}
	dir, file := path.Split(name)
	err := b.decodeIfPresent(dir+"_rels/"+file+".rels", &all)
	for i, l := range all.Links {
		if !strings.HasPrefix(l.Target, "/") {
			l.Target = dir + l.Target
		}
		all.Links[i].Target = partName(l.Target)
	}
	return all.Links, err
}

func (all links) withID(id string) link {
	for _, l := range all {
		if l.ID == id {
			return l
		}
	}
	return link{}
}

// ofType returns the target of the first link of a type, or "".
func (all links) ofType(kind string) string {
	for _, l := range all {
		if path.Base(l.Type) == kind {
			return l.Target
		}
	}
	return ""
}

// partName drops the differences that writers make, and that readers are to ignore.
func partName(name string) string {
	return strings.ToLower(path.Clean("/" + strings.ReplaceAll(name, `\`, "/")))[1:]
}

// open returns a decoder of a part. The archive is in memory, so nothing needs closing.
func (b *Book) open(name string) (*xml.Decoder, error) {
	if b.parts[name] == nil {
		return nil, fmt.Errorf("%.60q is missing", name)
	}
	part, err := b.parts[name].Open()
	if err != nil {
		return nil, err
	}
	d := xml.NewDecoder(part)
	d.CharsetReader = charset.NewReaderLabel
	return d, nil
}

func (b *Book) decode(name string, into any) error {
	d, err := b.open(name)
	if err != nil {
		return err
	}
	if err := d.Decode(into); err != nil {
		return fmt.Errorf("%.60q: %w", name, err)
	}
	for err == nil { // the checksum is compared at the end
		_, err = d.Token()
	}
	if !errors.Is(err, io.EOF) {
		return fmt.Errorf("%.60q: %w", name, err)
	}
	return nil
}

func (b *Book) decodeIfPresent(name string, into any) error {
	if b.parts[name] == nil {
		return nil
	}
	return b.decode(name, into)
}
