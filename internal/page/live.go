package page

import (
	"io"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

type shell struct{ Tokens bool }

// Shell writes the frame of the live page, which holds no data. Its script asks for a token if the
// server has tokens, and then fetches the documents of List and Render from "pages" and "pages/ID".
func Shell(w io.Writer, tokens bool) error {
	return write(w, document{Title: "Sessions", Shell: &shell{tokens}})
}

type listing struct {
	Sessions []listed
	Next     string
}

type listed struct {
	ID, Goal, Parameters, Runs, Created string
	Labels                              []entry
}

// List writes a document that links to the live page of each of some sessions.
func List(w io.Writer, list *repelv1.ListSessionsResponse) error {
	sessions := each(list.GetSessions(), func(s *repelv1.Session) listed {
		l := listed{ID: s.GetId(), Runs: comma(int(s.GetPointCount())), Goal: goalOf(s.GetSettings(), ""), Labels: entriesOf(s.GetLabels())}
		l.Parameters = series(each(s.GetSpace().GetParameters(), func(p *repelv1.Parameter) string { return short(p.GetName()) }))
		if s.GetCreateTime() != nil {
			l.Created = formatTime(s.GetCreateTime().AsTime())
		}
		return l
	})
	return write(w, document{Title: "Sessions", Listing: &listing{sessions, list.GetNextPageToken()}})
}
