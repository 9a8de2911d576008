package client

import (
	"context"
	"iter"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Sessions yields the caller's sessions in order of id. An error is the last thing yielded.
func (c *Client) Sessions(ctx context.Context) iter.Seq2[*repelv1.Session, error] {
	return pages(func(token string) ([]*repelv1.Session, string, error) {
		page, err := c.ListSessions(ctx, &repelv1.ListSessionsRequest{PageToken: token})
		return page.GetSessions(), page.GetNextPageToken(), err
	})
}

// Points yields the points that a session holds, in order of id. An error is the last
// thing yielded. It fails with SPACE_CHANGED once the session's parameters or categories are
// not those that it began with: use PointsOf then.
func (c *Client) Points(ctx context.Context, sessionID string) iter.Seq2[*repelv1.Point, error] {
	return c.points(ctx, sessionID, nil)
}

// PointsOf is Points, with the coordinates in the order of session's space. It fails with
// SPACE_CHANGED if the space has been changed since the server gave that description.
func (c *Client) PointsOf(ctx context.Context, session *repelv1.Session) iter.Seq2[*repelv1.Point, error] {
	return c.points(ctx, session.GetId(), new(session.GetSpaceVersion()))
}

func (c *Client) points(ctx context.Context, sessionID string, version *int64) iter.Seq2[*repelv1.Point, error] {
	return pages(func(token string) ([]*repelv1.Point, string, error) {
		page, err := c.ListPoints(ctx, &repelv1.ListPointsRequest{SessionId: sessionID, PageToken: token, SpaceVersion: version})
		return page.GetPoints(), page.GetNextPageToken(), err
	})
}

func pages[T any](fetch func(token string) (items []*T, next string, err error)) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		for token := ""; ; {
			items, next, err := fetch(token)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if token = next; token == "" {
				return
			}
		}
	}
}
