// Package page renders a session as one HTML document, for a file, a notebook and the server's live page alike.
//
// Each question that the page answers has a file here, which turns a campaign into the parts of a section.
// The template in assets lays those out, and is the only way for a user's text into the document. Everything but the
// table of all runs is whole without a script, so that a preview of a mail shows it.
package page

import (
	"cmp"
	"context"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/repel-dpp/repel/internal/convert"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// A Snapshot is a session at one moment. Nothing may change its messages.
type Snapshot struct {
	Session *repelv1.Session
	Points  []*repelv1.Point // in order of id
	Time    time.Time
}

// Options are those of Render.
type Options struct {
	// Title and ValueName are as in a RenderPageRequest.
	Title, ValueName string
	// Reserve, unless it is nil, is asked for the memory that the models need at their peak, beyond BytesFor.
	Reserve func(ctx context.Context, bytes int64) error
}

// BytesFor bounds the memory of a Snapshot and its document, for so many points and bytes of text in their labels and in the space.
func BytesFor(points, parameters, outcomes int, text int64) int64 {
	const (
		perOutcome = 2 << 20 // for its plots
		perPoint   = 1024
		perCell    = 128 // as a number, in the table's data, and in a buffer that has doubled
		perText    = 24  // JSON may spell a byte with six
	)
	outcomes = max(outcomes, 1)
	return int64(outcomes)*perOutcome + int64(points)*int64(perPoint+perCell*(parameters+2*outcomes)) + perText*text
}

// Render writes the page of a session. It fits its own models, on one thread.
func Render(ctx context.Context, w io.Writer, s Snapshot, o Options) error {
	c, err := analyse(ctx, s, o)
	if err != nil {
		return err
	}
	v := &report{Title: cmp.Or(o.Title, s.Session.GetId()), Time: formatTime(s.Time), Counts: c.counts(), Data: c.data()}
	v.Goal, v.Labels = goalOf(s.Session.GetSettings(), o.ValueName), entriesOf(s.Session.GetLabels())
	questions := []func() section{c.bestSection, c.progressSection, c.mattersSection, c.modelSection, c.statusSection, c.runsSection}
	if len(c.measured) == 0 {
		questions = []func() section{c.designSection, c.statusSection, c.runsSection}
	}
	for _, ask := range questions {
		if err := ctx.Err(); err != nil {
			return err
		}
		if s := ask(); len(s.Parts) > 0 {
			v.Sections = append(v.Sections, s)
		}
	}
	return write(w, document{Title: v.Title, Report: v})
}

// valueName returns the name of a session's unnamed values, unless another is asked for.
func valueName(s *repelv1.Settings, asked string) string {
	return cmp.Or(asked, s.GetValueName(), "value")
}

func goalOf(s *repelv1.Settings, value string) string {
	if !convert.HasGoal(s) {
		return ""
	}
	return convert.DescribeOutcomes(convert.OutcomesOf(s), func(name string) string { return short(cmp.Or(name, valueName(s, value))) })
}

func entriesOf(labels map[string]string) []entry {
	return each(slices.Sorted(maps.Keys(labels)), func(name string) entry { return entry{Name: name, Text: labels[name]} })
}

func (c *campaign) counts() (counts []entry) {
	add := func(name string, n int) { counts = append(counts, entry{Name: name, Text: comma(n)}) }
	add("Runs", len(c.runs))
	add("With results", len(c.measured))
	if c.limited() {
		add("Within the limits", len(inState(c.runs, done)))
	}
	add("Running", len(inState(c.runs, running)))
	add("Failed", len(inState(c.runs, failed, expired)))
	return counts
}
