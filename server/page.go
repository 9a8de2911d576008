package server

import (
	"cmp"
	"context"
	"slices"

	"github.com/repel-dpp/repel/internal/field"
	"github.com/repel-dpp/repel/internal/page"
	repelv1 "github.com/repel-dpp/repel/proto/repel/v1"
	"github.com/repel-dpp/repel/server/internal/session"
)

// pageService implements repel.v1.PageService.
type pageService struct {
	repelv1.UnimplementedPageServiceServer
	*service
}

func (s pageService) RenderPage(r *repelv1.RenderPageRequest, stream repelv1.PageService_RenderPageServer) error {
	ctx := stream.Context()
	release, err := s.countStream(ctx)
	if err != nil {
		return err
	}
	defer release()
	html, _, err := s.render(ctx, r, false)
	if err != nil {
		return err
	}
	for part := range slices.Chunk(html, session.Piece) {
		if err := session.CallOf(ctx).AwaitClient(0, func() error { return stream.Send(&repelv1.RenderPageResponse{Html: part}) }); err != nil {
			return err
		}
	}
	return nil
}

func (s *service) render(ctx context.Context, r *repelv1.RenderPageRequest, refresh bool) ([]byte, session.Version, error) {
	name, err := target(ctx, r.GetSessionId(), "")
	if err := cmp.Or(err, checkCaption("title", r.GetTitle()), checkCaption("value_name", r.GetValueName())); err != nil {
		return nil, "", err
	}
	return s.sessions.Page(ctx, name, page.Options{Title: r.GetTitle(), ValueName: r.GetValueName()}, refresh)
}

func checkCaption(name, text string) error {
	const most = 1024
	if len(text) > most {
		return field.Errorf(name, "may have at most %d bytes, got %d", most, len(text))
	}
	return nil
}
