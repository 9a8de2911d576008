from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from repel._errors import RepelError, invalid
from repel._labels import to_labels
from repel._outcomes import lacks
from repel._requests import or_new_id
from repel._results import SessionInfo, decode_session
from repel._session import Session
from repel._settings import Settings, encode_settings
from repel._space import AtMost, Constraint, SpaceLike, decode_space, encode_space
from repel._transport import TLS, Transport
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack


class Client:
    """A connection to a Repel service, made at the first call.

    Threads may share a client. It can be pickled, and the pickle holds the token.

    Args:
        address: "host:port", or a list of replicas of one service to fail over between. A single
            DNS name stands for all the replicas that it resolves to.
        token: A bearer token. Beyond loopback it needs tls.
        tls: How to secure the connection. Without it, traffic is in clear.
        timeout: The most seconds that one request may take, its retries included.
        retry_for: How many seconds to keep trying while the service is unavailable or
            overloaded. A change is never made twice, however often it is tried.
    """

    def __init__(
        self,
        address: str | Sequence[str] = "127.0.0.1:50051",
        *,
        token: str | None = None,
        tls: TLS | None = None,
        timeout: float | None = None,
        retry_for: float = 30.0,
    ) -> None:
        addresses = [address] if isinstance(address, str) else address
        self._transport = Transport(addresses, token, tls, timeout, retry_for)

    def create_session(
        self,
        space: SpaceLike,
        *,
        constraints: Iterable[Constraint | AtMost] = (),
        id: str | None = None,
        seed: int | None = None,
        labels: Mapping[str, str] | None = None,
        exist_ok: bool = False,
        request_id: str | None = None,
        **settings: Unpack[Settings],
    ) -> Session:
        """Opens a session.

        Args:
            space: Parameters by name, each a Real, an Integer, Levels, a Categorical or a pair
                (lower, upper). In a list they are named x1, x2 and so on.
            constraints: What every drawn point satisfies.
            id: The session's name. The server chooses one by default.
            seed: The same seed and the same changes give the same points.
            labels: Your own notes on the session, as texts by name.
            exist_ok: If a session has this id, space and constraints, return it as it is,
                with its own seed and settings. If a goal or limits are given, it must have those.
            request_id: Makes the call safe to repeat.
            **settings: See Settings.
        """
        if seed is not None and not 0 <= seed < 2**64:
            raise invalid("session.seed", f"must be from 0 to 2**64 - 1, got {seed}")
        encoded = encode_space(space, constraints)
        wanted = decode_space(encoded)
        message = pb.Session(
            id=id or "",
            space=encoded,
            seed=seed,
            labels=to_labels(labels),
            settings=encode_settings(settings, wanted[0], "session.settings"),
        )
        request = api.CreateSessionRequest(session=message, request_id=or_new_id(request_id))
        try:
            reply = self._transport.call(lambda s: s.CreateSession, request, message.id)
        except RepelError as error:
            if not exist_ok or error.reason != "SESSION_EXISTS":
                raise
            session = self.get_session(message.id)
            # As messages, which tell the order of parameters, and the choice 1 from True.
            if encode_space(session.space, session.constraints) != encode_space(*wanted):
                error.args = (f"session {id!r} exists with another space or other constraints",)
                raise
            if lacks(session._settings, message.settings):
                words = (("goal", settings.get("goal")), ("limits", settings.get("require")))
                asked = " and ".join(f"the {word} {wish!r}" for word, wish in words if wish)
                error.args = (f"session {id!r} exists without {asked}: update it",)
                raise
            return session
        return Session(self._transport, reply.session)

    def get_session(self, id: str) -> Session:
        """Returns a session that exists."""
        request = api.GetSessionRequest(session_id=id, brief=True)
        reply = self._transport.call(lambda s: s.GetSession, request, id)
        return Session(self._transport, reply.session)

    def list_sessions(self) -> list[SessionInfo]:
        """Describes the caller's sessions, in order of id."""
        request = api.ListSessionsRequest()
        sessions: list[SessionInfo] = []
        while True:
            page = self._transport.call(lambda s: s.ListSessions, request)
            sessions.extend(map(decode_session, page.sessions))
            if not page.next_page_token:
                return sessions
            request.page_token = page.next_page_token

    def delete_session(self, id: str, *, request_id: str | None = None) -> None:
        """Deletes a session and its points."""
        request = api.DeleteSessionRequest(session_id=id, request_id=or_new_id(request_id))
        self._transport.call(lambda s: s.DeleteSession, request, id)

    def close(self) -> None:
        """Closes the connections. Sessions live on in the service.

        The client that repel.local() returned also ends its server.
        """
        self._transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exc_info: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<repel.Client {', '.join(self._transport.addresses)}>"
