"""How a session's calls are put into requests: in parts if they are large, and as streams."""

from __future__ import annotations

import hashlib
import re
import uuid
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import grpc
import numpy as np
from numpy.typing import ArrayLike

from repel._coordinates import BoxLike, PointsLike, encode_box, to_rows, to_vector
from repel._errors import RepelError, invalid
from repel._labels import to_labels
from repel._space import Space, encode_exclude
from repel._transport import Attempts, Transport
from repel.v1 import service_pb2 as api

# Well inside the limits of 4 MiB a reply and, on all but the smallest servers, 16 MiB a request.
REPLY_BYTES = 3 << 20
REQUEST_BYTES = 8 << 20
REQUEST_ROWS = 100_000
PREDICTED_ROWS = 3_500  # fit in a reply, however many outcomes there are
_POINT_OVERHEAD = 48  # bytes of a point besides its coordinates


def point_bytes(space: Space) -> int:
    return 8 * len(space) + _POINT_OVERHEAD


def draw_request(
    session_id: str,
    space: Space,
    count: int,
    box: BoxLike | None,
    candidates: PointsLike | None,
    weights: ArrayLike | None,
    same: str | Iterable[str] | None,
    exclude: Mapping[str, Any] | None,
    labels: Mapping[str, str] | None,
    request_id: str | None,
) -> api.DrawRequest:
    if not 0 <= count < 2**31:
        raise invalid("count", f"must be from 0 to 2**31 - 1, got {count}")
    if weights is not None and candidates is None:
        raise invalid("candidates.weights", "weights need candidates")
    request = api.DrawRequest(session_id=session_id, count=count, request_id=or_new_id(request_id))
    names = (
        [same]
        if isinstance(same, str) or not isinstance(same, Iterable | None)
        else list(same or ())
    )
    if not all(isinstance(name, str) for name in names):
        raise invalid("same", f"need the names of parameters, got {same!r}")
    request.same.extend(names)
    request.exclude.extend(encode_exclude(exclude, space))
    request.labels.update(to_labels(labels))
    if candidates is not None:
        request.candidates.SetInParent()  # an empty list must not mean the whole space
        for row in to_rows(space, candidates, "candidates.locations").tolist():
            request.candidates.locations.add(coordinates=row)
        if weights is not None:
            request.candidates.weights.extend(to_vector(weights, "candidates.weights"))
    put_box(request, space, box)
    return request


def put_box(
    request: api.DrawRequest | api.GetSessionRequest, space: Space, box: BoxLike | None
) -> None:
    """Sets a request's box, in which the parameters that are left out have the space's bounds."""
    if box is not None:
        among = isinstance(request, api.DrawRequest) and request.HasField("candidates")
        within: Any = request
        (within.candidates if among else within).box.CopyFrom(encode_box(space, box))


def chunks_of(
    transport: Transport,
    draw: api.DrawRequest,
    received: int,
    progress: Callable[[float], object] | None,
) -> Generator[api.StreamDrawsResponse, None, None]:
    attempts = Attempts(transport, draw.session_id, draw.request_id)
    done = 0.0
    while True:
        watch = progress is not None
        request = api.StreamDrawsRequest(draw=draw, offset=received, with_progress=watch)
        try:
            rpc = attempts.stub(request).StreamDraws
        except grpc.RpcError as error:
            attempts.failed(error)
            continue
        call = rpc(iter([request]), **attempts.options())
        try:
            for chunk in call:
                received += len(chunk.points)
                if progress is not None:
                    done = max(done, chunk.progress, received / max(draw.count, 1))
                    progress(done)
                if chunk.HasField("progress"):
                    continue
                attempts.progressed()
                yield chunk
                if chunk.done:
                    with suppress(grpc.RpcError):  # the answer is complete either way
                        next(call, None)  # lets the stream end cleanly, not as cancelled
                    return
        except grpc.RpcError as error:
            attempts.failed(error)
        else:
            message = f"the stream ended after {received} of {draw.count} points"
            raise RepelError(message, grpc.StatusCode.INTERNAL, request_id=draw.request_id)
        finally:
            call.cancel()


def or_new_id(request_id: str | None) -> str:
    return request_id or uuid.uuid4().hex


def parts(rows: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, rows, size)]


def part_id(request_id: str, part: slice) -> str:
    if part.start == 0:
        return request_id
    # A suffix could pass the length limit, or collide with the caller's other ids.
    return hashlib.sha256(f"{part.start}:{request_id}".encode()).hexdigest()


@contextmanager
def as_part_of_whole(part: slice, request_id: str = "") -> Iterator[None]:
    """Restates an error about one part in the caller's row numbers and request id."""
    try:
        yield
    except RepelError as error:
        error.request_id = request_id
        if error.field:
            field = re.sub(
                r"(?<=\[)\d+", lambda m: str(int(m[0]) + part.start), error.field, count=1
            )
            error.args = (error.args[0].replace(error.field, field),)
            error.field = error.metadata["field"] = field
        raise


def to_ids(ids: ArrayLike) -> list[int]:
    array = np.asarray(ids)
    if array.size and array.dtype.kind not in "iu":
        raise invalid("point_ids", "need whole numbers, such as point.id or points.ids")
    return [int(i) for i in array.ravel()]
