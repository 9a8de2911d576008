package campaign

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/server"
)

// fileFlags say how to read every file of points.
type fileFlags struct {
	Decimal        string   `enum:"auto, point, comma" default:"auto" help:"The files' decimal mark: ${enum}."`
	Sheet          Repeated `placeholder:"[FLAG:]NAME" help:"The sheet of a workbook; as given:NAME, candidates:NAME, descriptors:NAME or at:NAME, of that file alone. Default: the one that has the columns."`
	SkipIncomplete bool     `help:"Skip rows with an empty cell that no --when explains, and say how many."`
}

// sheet returns the name of the sheet for the file of a flag, or "". Excel allows no colon in one.
func (f fileFlags) sheet(flag string) (name string, err error) {
	own := false
	for _, text := range f.Sheet {
		prefix, rest, scoped := strings.Cut(text, ":")
		switch {
		case scoped && !slices.Contains([]string{"given", "candidates", "descriptors", "at"}, prefix):
			return "", BadFlag(quote("--sheet", text), "want NAME, given:NAME, candidates:NAME, descriptors:NAME or at:NAME")
		case scoped && "--"+prefix == flag:
			name, own = rest, true
		case !scoped && !own:
			name = text
		}
	}
	return name, nil
}

// A rowLimit is the server's limit that the rows of a file count against. The zero value is none.
type rowLimit struct {
	name string
	most int
}

func (c *Campaign) limitOn(flag string) rowLimit {
	switch {
	case flag == "--at", flag == "--descriptors": // the first is sent in parts, and of the second only some rows
		return rowLimit{}
	case flag == "--candidates", c.Flags.Given.Given == c.Flags.Candidates: // most rows of such a sheet are only candidates
		return rowLimit{"candidates", server.DefaultLimits().Candidates}
	case FiniteRank(c.session()):
		return rowLimit{"finite_rank_points", server.DefaultLimits().FiniteRankPoints}
	}
	return rowLimit{"points", server.DefaultLimits().Points}
}

// discover fills in the open columns from the file of --candidates.
func (c *Campaign) discover(name string, columns []table.Column, open []int) ([]table.Column, error) {
	const flag = "--candidates"
	data, options, err := c.open(flag, name)
	if err != nil {
		return nil, err
	}
	columns, warnings, err := table.Discover(data, columns, open, options)
	if err := c.report(flag, name, warnings, err); err != nil {
		return nil, err
	}
	for _, i := range open {
		if columns[i].Categories != nil && c.Flags.Given.Given != "" && c.Existing == nil {
			columns[i].Categories = slices.Sorted(slices.Values(append(c.retired(columns, i), columns[i].Categories...)))
		}
	}
	return columns, nil
}

// retired returns the categories of column i that --given has, and the candidates no longer do. It
// leaves it to ReadGiven to say what is wrong with the file.
func (c *Campaign) retired(columns []table.Column, i int) []string {
	data, options, err := c.open("--given", c.Flags.Given.Given)
	if err != nil {
		return nil
	}
	names, err := table.Strangers(data, columns, i, options)
	if err != nil || names == nil {
		return nil
	}
	c.Notef("warning: --given %s: no candidate has %.40q for %q: such runs still teach, but check the spelling", c.Flags.Given.Given, names[:min(len(names), 12)], columns[i].Name)
	return names
}

func (c *Campaign) open(flag, name string) (data []byte, options table.Options, err error) {
	f := c.Flags.Given.Files
	options = table.Options{
		Decimal:        map[string]rune{"point": '.', "comma": ','}[f.Decimal],
		SkipIncomplete: f.SkipIncomplete,
		MaxRows:        c.mostRows(c.limitOn(flag)),
	}
	options.Sheet, err = f.sheet(flag)
	switch {
	case err != nil:
		return nil, options, err
	case c.files[flag+name] != nil:
		data = c.files[flag+name]
	case name == "-" && c.stdinFlag != "":
		return nil, options, BadFlag(flag, "cannot read standard input, since %s does", c.stdinFlag)
	case name == "-":
		c.stdinFlag = flag
		data, err = io.ReadAll(c.Stdin)
	default:
		data, err = os.ReadFile(name)
	}
	if err != nil {
		return nil, options, &FlagError{flag, err}
	}
	c.files[flag+name] = data
	return data, options, nil
}

// mostRows returns where to stop reading. A remote server may have raised its limits, and does
// not tell them, so there only a file beyond the largest default is refused unsent.
func (c *Campaign) mostRows(limit rowLimit) int {
	if c.Embedded || limit.most == 0 {
		return limit.most
	}
	return server.DefaultLimits().FiniteRankPoints
}

func (c *Campaign) report(flag, name string, warnings []string, err error) error {
	file, limit := flag+" "+name, c.limitOn(flag)
	_, blamed := errors.AsType[*FlagError](err)
	switch tooLong := errors.Is(err, table.ErrTooLong); {
	case blamed:
		return err
	case tooLong && c.Embedded:
		return fmt.Errorf("%s: beyond the limit on %s: %d rows are the most (%s)", file, limit.name, limit.most, LimitAdvice(limit.name))
	case tooLong:
		return fmt.Errorf("%s: beyond the limit on %s: %d rows are the most that one command sends", file, limit.name, c.mostRows(limit))
	case err != nil:
		return &FlagError{file, err}
	}
	for _, warning := range warnings {
		c.Notef("warning: %s: %s", file, warning)
	}
	return nil
}
