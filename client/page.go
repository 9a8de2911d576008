package client

import (
	"context"
	"errors"
	"io"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
)

// Page returns the HTML document that shows a session. It retries as the unary methods do.
func (c *Client) Page(ctx context.Context, req *repelv1.RenderPageRequest) ([]byte, error) {
	to, retry := newRoute(req.GetSessionId()), retrier{limit: c.retryFor}
	for {
		html, err := c.receivePage(to.attach(ctx), req)
		if err == nil {
			return html, nil
		}
		if status.Code(err) == codes.Unimplemented {
			err = status.Error(codes.Unimplemented, "the server is from a release that has no pages: upgrade it")
		}
		if err := retry.wait(ctx, err); err != nil {
			return nil, err
		}
	}
}

func (c *Client) receivePage(ctx context.Context, req *repelv1.RenderPageRequest) (html []byte, err error) {
	call, err := repelv1.NewPageServiceClient(c.conn).RenderPage(ctx, req)
	for err == nil {
		var part *repelv1.RenderPageResponse
		part, err = call.Recv()
		html = append(html, part.GetHtml()...)
	}
	if call != nil && errors.Is(err, io.EOF) {
		return html, nil
	}
	return nil, err
}
