"""The calls that pass coordinates, while other clients may change the session's space."""

from __future__ import annotations

from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from repel._choices import encode_choices
from repel._coordinates import BoxLike
from repel._errors import RepelError
from repel._requests import chunks_of, put_box
from repel._space import AtMost, Categorical, Constraint, Domain, decode_space
from repel._transport import Transport
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb


class Held(NamedTuple):
    """One version of a space. A call keeps to one, whatever other threads do meanwhile."""

    space: dict[str, Domain]
    constraints: tuple[Constraint | AtMost, ...]
    version: int

    @staticmethod
    def of(session: pb.Session) -> Held:
        return Held(*decode_space(session.space), session.space_version)

    def extends(self, old: Held) -> bool:
        """Reports whether code that was written for an older space reads this one's points right.

        It does if the parameters are the same, and any new categories come after the others.
        """
        if list(self.space) != list(old.space):
            return False
        pairs = zip(
            map(_choices, self.space.values()), map(_choices, old.space.values()), strict=True
        )
        return all(new[: len(was)] == was and bool(new) == bool(was) for new, was in pairs)


def _choices(domain: Domain) -> list[str]:
    return list(encode_choices(domain.names).names) if isinstance(domain, Categorical) else []


@dataclass
class Link:
    """A client's way to one session.

    Attributes:
        held: The latest space that the caller's code can be trusted to read.
        follows: Whether to take up a space that extends that one.
    """

    transport: Transport
    id: str
    held: Held
    follows: bool = True

    def call(
        self, method: Callable[[Any], Any], request: Any, held: Held, box: BoxLike | None = None
    ) -> tuple[Any, Held]:
        """Sends a request that was encoded in a space, and also returns the space of the reply.

        box is the request's as the user gave it, since its open ends move with the space.
        """
        while True:
            request.space_version = held.version
            try:
                return self.transport.call(method, request, self.id), held
            except RepelError as error:
                held = self._follow(error, held)
                put_box(request, held.space, box)

    def chunks(
        self,
        request: api.DrawRequest,
        held: Held,
        box: BoxLike | None,
        progress: Callable[[float], object] | None = None,
    ) -> Generator[tuple[api.StreamDrawsResponse, Held], None, None]:
        """Is call for a streamed draw."""
        received = 0
        while True:
            request.space_version = held.version
            try:
                with closing(chunks_of(self.transport, request, received, progress)) as chunks:
                    for chunk in chunks:
                        received += len(chunk.points)
                        yield chunk, held
                return
            except RepelError as error:
                held = self._follow(error, held)
                if not received:  # the rest of a request must repeat it exactly
                    put_box(request, held.space, box)

    def _follow(self, error: RepelError, held: Held) -> Held:
        """Returns the space in which a refused request means what it did, or raises the error."""
        if error.reason != "SPACE_CHANGED" or not self.follows:
            raise error
        request = api.GetSessionRequest(session_id=self.id, brief=True)
        now = Held.of(self.transport.call(lambda s: s.GetSession, request, self.id).session)
        if not now.extends(held):
            changed = f"session {self.id!r} has other parameters or categories, or a new order"
            error.args = (f"{changed}: get it again, and check your code against its space",)
            raise error
        self.held = now
        return now
