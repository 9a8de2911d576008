package page

import (
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"fmt"
	"html/template"
	"io"
)

var (
	//go:embed assets/page.html
	layout string
	//go:embed assets/page.css
	style string
	//go:embed assets/page.js
	pageScript string
	//go:embed assets/live.js
	liveScript string

	templates = template.Must(template.New("").Parse(layout))
)

// Policy is the Content-Security-Policy of every document here. None can run a script but our own, or load anything from another site.
var Policy = fmt.Sprintf("default-src 'none'; base-uri 'none'; form-action 'none'; img-src data:; style-src 'unsafe-inline'; connect-src 'self'; script-src %s %s",
	hashOf(pageScript), hashOf(liveScript))

func hashOf(script string) string {
	sum := sha256.Sum256([]byte(script))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// A document has one of its last three fields.
type document struct {
	Title   string
	Report  *report
	Listing *listing
	Shell   *shell
}

func (document) Policy() string          { return Policy }
func (document) Style() template.CSS     { return template.CSS(style) }
func (document) PageScript() template.JS { return template.JS(pageScript) }
func (document) LiveScript() template.JS { return template.JS(liveScript) }

func write(w io.Writer, d document) error { return templates.Execute(w, d) }

// A report is the page of one session.
type report struct {
	Title, Goal, Time string
	Counts, Labels    []entry
	Sections          []section
	Data              data
}

// A section answers one question.
type section struct {
	ID, Link, Question string
	Parts              []part
}

// A part shows those of its fields that are set, in this order.
type part struct {
	Heading  string
	Answer   string
	Notes    []string
	Figures  []entry // in large type
	Settings []entry
	Bars     []bar
	Plots    []*plot
	Table    *table
	Group    *group
	// Beside sets the plots beside the text, where there is room.
	Beside bool
}

// A group can be folded away.
type group struct {
	Title string
	Open  bool
	Parts []part
}

type entry struct{ Name, Text, Note string }

type bar struct {
	Name, Text string
	Percent    float64 // of the room
}

type table struct {
	Columns []column
	Rows    []row
	// All marks the table that the script fills with all runs.
	All bool
}

// Wide reports whether a row would not fit across a sheet of paper.
func (t *table) Wide() bool { return len(t.Columns) > 11 }

type column struct {
	Name string
	Text bool
}

type row struct {
	Run   int64
	Cells []string
}
