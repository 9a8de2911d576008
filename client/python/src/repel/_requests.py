"""How a session's calls are put into requests: in parts if they are large, and as streams."""

from __future__ import annotations

import hashlib
import re
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress

import grpc
import numpy as np
from numpy.typing import ArrayLike

from repel._coordinates import BoxLike, PointsLike, encode_box, to_rows, to_vector
from repel._errors import RepelError, invalid
from repel._space import Space
from repel._transport import Attempts, Transport
from repel.v1 import service_pb2 as api


def draw_request(
    session_id: str,
    space: Space,
    count: int,
    box: BoxLike | None,
    candidates: PointsLike | None,
    weights: ArrayLike | None,
    request_id: str | None,
) -> api.DrawRequest:
    if not 0 <= count < 2**31:
        raise invalid("count", f"must be from 0 to 2**31 - 1, got {count}")
    if weights is not None and candidates is None:
        raise invalid("candidates.weights", "weights need candidates")
    request = api.DrawRequest(session_id=session_id, count=count, request_id=or_new_id(request_id))
    if box is not None:
        within = request if candidates is None else request.candidates
        within.box.CopyFrom(encode_box(space, box))
    if candidates is not None:
        request.candidates.SetInParent()  # an empty list must not mean the whole space
        for row in to_rows(space, candidates, "candidates.locations").tolist():
            request.candidates.locations.add(coordinates=row)
        if weights is not None:
            request.candidates.weights.extend(to_vector(weights, "candidates.weights"))
    return request


def chunks_of(
    transport: Transport, draw: api.DrawRequest, progress: Callable[[float], object] | None = None
) -> Generator[api.StreamDrawsResponse, None, None]:
    attempts = Attempts(transport, draw.session_id, draw.request_id)
    received, done = 0, 0.0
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
