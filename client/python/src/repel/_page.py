"""A session's page, which the server renders."""

from __future__ import annotations

import html
import os
from pathlib import Path

import grpc

from repel._errors import RepelError
from repel._transport import Attempts, Transport
from repel.v1 import service_pb2 as api
from repel.v1.service_pb2_grpc import PageServiceStub


class HasPage:
    """The methods by which a Session is shown."""

    id: str
    _transport: Transport

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str = "",
        value_name: str = "",
    ) -> str | None:
        """Writes a page that explains the campaign, as one file that opens offline.

        Args:
            path: The file to write. Without one, the page is returned as text.
            title: The page's heading. The default is the session's id.
            value_name: What to call the results, if the session has no named outcomes.
        """
        request = api.RenderPageRequest(session_id=self.id, title=title, value_name=value_name)
        page = _render(self._transport, request)
        if path is None:
            return page.decode()
        Path(path).write_bytes(page)
        return None

    def _repr_html_(self) -> str:
        """Shows the page in a notebook, in a frame that keeps the two apart."""
        try:
            page = _render(self._transport, api.RenderPageRequest(session_id=self.id)).decode()
        except RepelError as error:  # a session that cannot be shown is no fault of the cell
            return f"<pre>{html.escape(f'{self!r} has no page: {error}')}</pre>"
        return (
            f'<iframe title="{html.escape(self.id)}" sandbox="allow-scripts allow-downloads" '
            f'style="width: 100%; height: 44rem; border: 0" srcdoc="{html.escape(page)}"></iframe>'
        )


def _render(transport: Transport, request: api.RenderPageRequest) -> bytes:
    attempts = Attempts(transport, request.session_id, "")
    while True:
        try:
            parts = PageServiceStub(attempts.channel()).RenderPage(request, **attempts.options())
            try:
                return b"".join(part.html for part in parts)
            finally:
                parts.cancel()  # after an interrupt, the server would work on
        except grpc.RpcError as error:
            if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                text = "the server is from a release that has no pages: upgrade it"
                raise RepelError(text, error.code()) from None
            attempts.failed(error)
