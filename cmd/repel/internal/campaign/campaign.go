// Package campaign turns flags, and the files that they name, into one description of a campaign:
// the session to have on a server, and the points that it is to hold. It calls no server itself.
package campaign

import (
	"cmp"
	"io"
	"slices"

	"github.com/repel-dpp/repel/cmd/repel/internal/spec"
	"github.com/repel-dpp/repel/cmd/repel/internal/table"
	"github.com/repel-dpp/repel/internal/field"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A Campaign is what the flags describe. Fill in the first fields and Existing, and then call Plan.
type Campaign struct {
	Flags Flags
	Stdin io.Reader
	Notef func(format string, args ...any)
	// Embedded says that the server is this process's own, so that its limits are known.
	Embedded bool

	Existing *repelv1.Session // nil unless the server has the session already
	Want     *repelv1.Session // has no id if it is temporary
	// Results names the column of results, once ReadGiven has run. It is empty if none is read, or if there are Outcomes.
	Results string
	// These are the points of --given, --candidates and --at, once they have been read.
	Given, Choices, Places PointFile

	wishes    []wish
	origins   []string          // the argument of --constraint behind each constraint of Want
	stdinFlag string            // the flag that has read Stdin
	files     map[string][]byte // by flag and name: a pipe cannot be read twice
	kept      map[string]bool   // the columns of --keep that some file has
	unread    []string          // the columns of the last file that nothing asked for
}

// Plan fills in Want, and checks it against Existing.
func (c *Campaign) Plan(id string) error {
	c.files, c.kept = map[string][]byte{}, map[string]bool{}
	if c.Flags.Change.UpdateSpace && c.Existing == nil {
		return BadFlag("--update-space", "needs --server and a --session that exists")
	}
	var err error
	if c.wishes, err = c.Flags.Law.wishes(); err != nil {
		return err
	}
	if goal, value := c.soleGoal(), c.Flags.Given.Value; goal.flag != "" && value != "" && value != goal.GetName() {
		return BadFlag("--value", "names another column than %s does: leave it out", goal.flag)
	}
	space, err := c.wantedSpace(id)
	if err != nil {
		return err
	}
	for _, w := range c.wishes {
		if w.flag == "--require" && spec.Index(space.GetParameters(), w.GetName()) >= 0 {
			return BadFlag(quote(w.flag, w.argument), "%q is a parameter, not a result: see --constraint and --box", w.GetName())
		}
	}
	c.Want = blankSession()
	c.Want.Id, c.Want.Space = id, space
	for _, r := range c.rows(c.Want) {
		if r.given && r.set != nil {
			if err := r.set(); err != nil {
				return err
			}
		}
	}
	_, err = c.Changes()
	return err
}

// session returns the existing session if there is one, since that may have conditions and settings that the flags leave out.
func (c *Campaign) session() *repelv1.Session { return cmp.Or(c.Existing, c.Want) }

// space returns the one that the session will have.
func (c *Campaign) space() *repelv1.Space {
	if c.Flags.Change.UpdateSpace {
		return c.Want.GetSpace()
	}
	return c.session().GetSpace()
}

// Parameters returns those that the session will have.
func (c *Campaign) Parameters() []*repelv1.Parameter { return c.space().GetParameters() }

// UsesResults reports whether draws will depend on the results.
func (c *Campaign) UsesResults() bool {
	return c.wsabi() || c.Goal() != repelv1.Goal_GOAL_UNSPECIFIED || c.named()
}

// Goal returns that of the flags, or else of the existing session. There is none beside Outcomes.
func (c *Campaign) Goal() repelv1.Goal {
	if c.named() {
		return repelv1.Goal_GOAL_UNSPECIFIED
	}
	return cmp.Or(c.Want.GetSettings().GetGoal(), c.Existing.GetSettings().GetGoal())
}

func (c *Campaign) wsabi() bool { return c.session().GetSettings().GetQuality().GetWsabi() != nil }

// ReadGiven reads --given. Its results come from the outcomes' columns, or from the one that a flag names,
// or else, if they are needed or the file is an export, from "value".
func (c *Campaign) ReadGiven(needResults bool) (err error) {
	f := c.Flags.Given
	if c.Results = c.ResultColumn(); c.Results == "" && needResults {
		c.Results = "value"
	}
	var results []table.Column
	for _, name := range names(c.Outcomes()) {
		asked := slices.ContainsFunc(c.wishes, func(w wish) bool { return w.GetName() == name })
		c.Results, results = "", append(results, table.Column{Name: name, Optional: true, MayLack: !asked})
	}
	if c.Results != "" {
		results = []table.Column{{Name: c.Results, Optional: true}}
	}
	if f.Given == "" {
		if f.Value != "" && !c.named() {
			return BadFlag("--value", "names a column of --given, which is missing")
		}
		return nil
	}
	if c.Given, err = c.readRecords(results); err != nil {
		return err
	}
	if stray := cmp.Or(c.Given.outside(c.Parameters()), c.Given.infeasible(c.space())); stray != nil {
		c.Notef("warning: --given %s: %v, but is kept", f.Given, stray)
	}
	for i, p := range c.Given.Points {
		if c.wsabi() && p.GetValue() < 0 && field.Finite(p.GetValue()) {
			return BadFlag("--given "+f.Given, "row %d, column %q: WSABI takes no negative value, got %v", c.Given.Rows[i], c.Results, p.GetValue())
		}
	}
	return nil
}

// Unread returns the columns of the last file that nothing has asked for.
func (c *Campaign) Unread() []string { return slices.Sorted(slices.Values(c.unread)) }

// ReadCandidates reads --candidates, with the values of a column of scores if that has a name.
func (c *Campaign) ReadCandidates(score string) (err error) {
	var scores []table.Column
	if score != "" {
		scores = []table.Column{{Name: score}}
	}
	if c.Choices, err = c.readPoints("--candidates", c.Flags.Candidates, scores...); err != nil {
		return err
	}
	if outside := c.Choices.outside(c.Parameters()); outside != nil {
		return &FlagError{"--candidates " + c.Flags.Candidates, outside}
	}
	return nil
}

// ReadPlaces reads the file of --at.
func (c *Campaign) ReadPlaces(name string) (err error) {
	c.Places, err = c.readPoints("--at", name)
	return err
}

// FiniteRank reports whether a session's kernel has a finite rank.
func FiniteRank(s *repelv1.Session) bool {
	k := s.GetSettings().GetKernel()
	return k.GetRank() > 0 || k.GetDegree() > 0
}
