from __future__ import annotations

import hashlib
import math
import re
import uuid
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager, suppress
from typing import TYPE_CHECKING, Any, Literal

import grpc
import numpy as np
from google.protobuf.field_mask_pb2 import FieldMask
from numpy.typing import ArrayLike, NDArray

from repel._coordinates import (
    BoxLike,
    PointsLike,
    encode_box,
    is_series,
    to_rows,
    to_vector,
)
from repel._errors import RepelError, invalid
from repel._results import (
    Fit,
    Integral,
    Point,
    Points,
    Prediction,
    Recommendation,
    SessionInfo,
    decode_fit,
    decode_point,
    decode_recommendation,
    decode_session,
)
from repel._settings import ESTIMATORS, Settings, encode_settings
from repel._space import decode_space
from repel._transport import Attempts, Transport
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Well inside the limits of 4 MiB a reply and, on all but the smallest servers, 16 MiB a request.
_REPLY_BYTES = 3 << 20
_REQUEST_BYTES = 8 << 20
_REQUEST_ROWS = 100_000
_POINT_OVERHEAD = 48  # bytes of a point besides its coordinates


class Session:
    """One design, held by the service. Client.create_session and get_session return one.

    Wherever a method takes points, they may be an array of shape (n, parameters). Dicts,
    a data frame, and objects with params, such as a Point, are read by parameter name.
    An inactive parameter may be left out, or be None or NaN.

    Every change takes a request_id. The client makes one up for its own retries; give your own
    to make a call safe to repeat after your program has crashed.

    Attributes:
        id: The session's name.
        space: The parameters by name, in the order of the coordinates.
        constraints: What every drawn point satisfies: each Constraint, then each AtMost.
    """

    def __init__(self, transport: Transport, message: pb.Session) -> None:
        self._transport = transport
        self.id = message.id
        self.space, self.constraints = decode_space(message.space)
        self._point_bytes = 8 * len(self.space) + _POINT_OVERHEAD

    def __repr__(self) -> str:
        return f"<repel.Session {self.id}>"

    def info(self) -> SessionInfo:
        """Describes the session as it is now."""
        request = api.GetSessionRequest(session_id=self.id)
        reply = self._transport.call(lambda s: s.GetSession, request, self.id)
        return decode_session(reply.session)

    def fit(self) -> Fit:
        """Returns what has been learnt: the best result, and the model and how well it predicts."""
        request = api.GetSessionRequest(session_id=self.id, with_fit=True)
        reply = self._transport.call(lambda s: s.GetSession, request, self.id)
        return decode_fit(self.space, reply.fit)

    def best(self, *, box: BoxLike | None = None) -> Recommendation | None:
        """Returns the run that the model ranks first, with what to expect of it.

        Under noise that need not be the run of the best result, which fit().best is. Only runs
        within the space, its constraints and the box count. If none has a result, it is None.
        The goal must be "minimize" or "maximize".
        """
        request = api.GetSessionRequest(session_id=self.id, brief=True, with_best=True)
        if box is not None:
            request.box.CopyFrom(encode_box(self.space, box))
        reply = self._transport.call(lambda s: s.GetSession, request, self.id)
        return decode_recommendation(self.space, reply.best[0]) if reply.best else None

    def update(self, *, request_id: str | None = None, **settings: Unpack[Settings]) -> SessionInfo:
        """Replaces the settings that are named. The others, the points and the values stay."""
        if not settings:
            return self.info()
        request = api.UpdateSessionRequest(
            session_id=self.id,
            settings=encode_settings(settings, self.space, "settings"),
            update_mask=FieldMask(paths=sorted(settings)),
            request_id=or_new_id(request_id),
        )
        reply = self._transport.call(lambda s: s.UpdateSession, request, self.id)
        return decode_session(reply.session)

    def draw(
        self,
        count: int = 1,
        *,
        box: BoxLike | None = None,
        candidates: PointsLike | None = None,
        weights: ArrayLike | None = None,
        request_id: str | None = None,
        progress: Callable[[float], object] | None = None,
    ) -> Points:
        """Draws the next points.

        Up to 3 MiB of points are drawn all or none. More are streamed, as are any under progress.
        If that fails part-way the session keeps what was drawn, and a repeat with the error's
        request_id completes it.

        Args:
            count: How many.
            box: (lower, upper), to draw in a part of the space. Dicts may leave parameters out.
            candidates: Points to choose among, in proportion to weight times density. With a
                box, only those within it are chosen.
            weights: One per candidate, such as acquisition scores. Equal by default.
            request_id: Makes the call safe to repeat.
            progress: Is called now and then with the share of the work that is done.
        """
        request = self._draw_request(count, box, candidates, weights, request_id)
        if count * self._point_bytes <= _REPLY_BYTES and progress is None:
            reply = self._transport.call(lambda s: s.Draw, request, self.id)
            return Points(self.space, reply.points, reply.saturated)
        chunks = list(self._chunks(request, progress))
        return Points(self.space, (p for c in chunks for p in c.points), chunks[-1].saturated)

    def stream(
        self,
        count: int,
        *,
        box: BoxLike | None = None,
        candidates: PointsLike | None = None,
        weights: ArrayLike | None = None,
        request_id: str | None = None,
    ) -> Generator[Point, None, None]:
        """Yields the points that draw would return, as soon as they are ready.

        A broken connection is resumed without losing or repeating a point. The server draws
        ahead of the loop, so after leaving early the session may hold points you did not see.
        """
        request = self._draw_request(count, box, candidates, weights, request_id)

        def points() -> Generator[Point, None, None]:
            with closing(self._chunks(request)) as chunks:
                for chunk in chunks:
                    yield from (decode_point(self.space, p) for p in chunk.points)

        return points()

    def add(
        self, points: PointsLike, values: ArrayLike | None = None, *, request_id: str | None = None
    ) -> NDArray[np.int64]:
        """Adds points that were chosen elsewhere, so that draws avoid them. Returns their ids.

        They may lie outside the bounds. A value of NaN or None means that there is none yet,
        and an infinite one that the trial failed.

        Up to 100,000 points and 8 MiB are added all or none. More go in parts: if one fails
        the earlier ones stay, and a repeat with the error's request_id adds only the rest.
        """
        rows = to_rows(self.space, points, "points")
        known = [math.nan] * len(rows) if values is None else to_vector(values, "values")
        if len(known) != len(rows):
            raise invalid("values", f"need one per point ({len(rows)}), got {len(known)}")
        request_id = or_new_id(request_id)
        ids: list[int] = []
        for part in self._parts(len(rows)):
            request = api.AddPointsRequest(
                session_id=self.id, request_id=_part_id(request_id, part)
            )
            for row, value in zip(rows[part].tolist(), known[part], strict=True):
                request.points.add(coordinates=row, value=None if math.isnan(value) else value)
            with _as_part_of_whole(part, request_id):
                ids.extend(self._transport.call(lambda s: s.AddPoints, request, self.id).point_ids)
        return np.array(ids, dtype=np.int64)

    def remove(self, ids: ArrayLike, *, request_id: str | None = None) -> None:
        """Forgets one point or several, such as trials that never ran, all or none."""
        request = api.RemovePointsRequest(
            session_id=self.id, point_ids=_to_ids(ids), request_id=or_new_id(request_id)
        )
        self._transport.call(lambda s: s.RemovePoints, request, self.id)

    def report(self, ids: ArrayLike, values: ArrayLike, *, request_id: str | None = None) -> None:
        """Records the result of one point or several, all or none.

        NaN, None or an infinity marks a trial as failed: its point still repels, is left out of
        estimates, and a goal steers away from it. A pandas Series whose index is named "id",
        as from to_pandas(), and holds these ids is read by id, in whatever order it is.
        """
        point_ids = _to_ids(ids)
        series: Any = values
        if is_series(series) and series.index.name == "id" and set(series.index) == set(point_ids):
            values = series.loc[point_ids]
        request = api.ReportValuesRequest(
            session_id=self.id,
            point_ids=point_ids,
            values=to_vector(values, "values"),
            request_id=or_new_id(request_id),
        )
        self._transport.call(lambda s: s.ReportValues, request, self.id)

    def points(self) -> Points:
        """Returns all the points held, in order of id."""
        request = api.ListPointsRequest(session_id=self.id, page_size=_REQUEST_ROWS)
        messages: list[pb.Point] = []
        while True:
            page = self._transport.call(lambda s: s.ListPoints, request, self.id)
            messages.extend(page.points)
            if not page.next_page_token:
                return Points(self.space, messages, saturated=None)
            request.page_token = page.next_page_token

    def predict(self, points: PointsLike) -> Prediction:
        """Returns the expected results and their errors, by a model fitted to those reported.

        If the session has no goal, and you gave its kernel lengthscales, a matrix or a finite
        rank, nothing is fitted: the mean is that kernel's, from a prior mean of 0.
        """
        rows = to_rows(self.space, points, "locations")
        mean, variance = np.empty(len(rows)), np.empty(len(rows))
        errors: list[float] = []
        for part in self._parts(len(rows)):
            request = api.PredictRequest(session_id=self.id)
            for row in rows[part].tolist():
                request.locations.add(coordinates=row)
            with _as_part_of_whole(part):
                reply = self._transport.call(lambda s: s.Predict, request, self.id)
            mean[part], variance[part] = reply.means[:], reply.variances[:]
            errors.extend(reply.errors)
        prediction = Prediction(mean, variance)
        prediction.error = np.array(errors) if len(errors) == len(rows) else None
        return prediction

    def integrate(
        self,
        estimator: Literal["bayesian", "wsabi", "unbiased"] | None = None,
        *,
        omit_weights: bool = False,
    ) -> Integral:
        """Estimates the integral of the reported function over the space.

        Args:
            estimator: The default is "wsabi" under that quality, otherwise "bayesian".
            omit_weights: Leave ids and weights empty, as a very large session needs.
        """
        request = api.IntegrateRequest(
            session_id=self.id,
            estimator=ESTIMATORS.number(estimator, "estimator"),
            omit_weights=omit_weights,
        )
        reply = self._transport.call(lambda s: s.Integrate, request, self.id)
        return Integral(
            estimate=reply.estimate if reply.HasField("estimate") else None,
            variance=reply.variance if reply.HasField("variance") else None,
            ids=np.array(reply.point_ids[:], dtype=np.int64),
            weights=np.array(reply.weights[:], dtype=np.float64),
        )

    def _draw_request(
        self,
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
        request = api.DrawRequest(session_id=self.id, count=count, request_id=or_new_id(request_id))
        if box is not None:
            within = request if candidates is None else request.candidates
            within.box.CopyFrom(encode_box(self.space, box))
        if candidates is not None:
            request.candidates.SetInParent()  # an empty list must not mean the whole space
            for row in to_rows(self.space, candidates, "candidates.locations").tolist():
                request.candidates.locations.add(coordinates=row)
            if weights is not None:
                request.candidates.weights.extend(to_vector(weights, "candidates.weights"))
        return request

    def _chunks(
        self, draw: api.DrawRequest, progress: Callable[[float], object] | None = None
    ) -> Generator[api.StreamDrawsResponse, None, None]:
        attempts = Attempts(self._transport, self.id, draw.request_id)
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

    def _parts(self, rows: int) -> list[slice]:
        size = max(1, min(_REQUEST_ROWS, _REQUEST_BYTES // self._point_bytes))
        return [slice(start, start + size) for start in range(0, rows, size)]


def or_new_id(request_id: str | None) -> str:
    return request_id or uuid.uuid4().hex


def _part_id(request_id: str, part: slice) -> str:
    if part.start == 0:
        return request_id
    # A suffix could pass the length limit, or collide with the caller's other ids.
    return hashlib.sha256(f"{part.start}:{request_id}".encode()).hexdigest()


@contextmanager
def _as_part_of_whole(part: slice, request_id: str = "") -> Iterator[None]:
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


def _to_ids(ids: ArrayLike) -> list[int]:
    array = np.asarray(ids)
    if array.size and array.dtype.kind not in "iu":
        raise invalid("point_ids", "need whole numbers, such as point.id or points.ids")
    return [int(i) for i in array.ravel()]
