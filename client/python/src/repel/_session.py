from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Generator
from contextlib import closing
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from google.protobuf.field_mask_pb2 import FieldMask
from numpy.typing import ArrayLike, NDArray

from repel._best import Front, Recommendation, decode_recommendation
from repel._coordinates import BoxLike, PointsLike, encode_box, to_floats, to_rows, to_vector
from repel._enums import ESTIMATORS
from repel._errors import invalid
from repel._outcomes import KEYWORDS, objectives
from repel._reports import (
    Row,
    ValuesLike,
    are_by_name,
    as_added,
    as_reported,
    in_order,
    is_frame,
    to_results,
)
from repel._requests import as_part_of_whole, chunks_of, draw_request, or_new_id, part_id, to_ids
from repel._results import (
    Fit,
    Integral,
    Point,
    Points,
    Prediction,
    SessionInfo,
    decode_fit,
    decode_point,
    decode_prediction,
    decode_session,
)
from repel._settings import Settings, check_keywords, encode_update
from repel._space import decode_space
from repel._transport import Transport
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    from typing_extensions import Unpack

# Well inside the limits of 4 MiB a reply and, on all but the smallest servers, 16 MiB a request.
_REPLY_BYTES = 3 << 20
_REQUEST_BYTES = 8 << 20
_REQUEST_ROWS = 100_000
_PREDICTED_ROWS = 3_500  # fit in a reply, however many outcomes there are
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

    _settings = pb.Settings()  # as last seen; a session that an earlier release pickled lacks them

    def __init__(self, transport: Transport, message: pb.Session) -> None:
        self._transport = transport
        self.id = message.id
        self._settings = message.settings
        self.space, self.constraints = decode_space(message.space)
        self._point_bytes = 8 * len(self.space) + _POINT_OVERHEAD

    def __repr__(self) -> str:
        return f"<repel.Session {self.id}>"

    def info(self) -> SessionInfo:
        """Describes the session as it is now."""
        return decode_session(self._get().session)

    def fit(self) -> Fit:
        """Returns what has been learnt: the best result, and the model and how well it predicts."""
        reply = self._get(with_fit=True)
        return decode_fit(self.space, reply.fit, reply.outcome_fits)

    def best(self, *, box: BoxLike | None = None) -> Recommendation | Front | None:
        """Returns the run that the model ranks first, with what to expect of it.

        With several objectives, or limits alone, it returns a Front of such runs. Under noise they
        need not be those of the best results, which fit() has. Only runs count that meet the limits
        and lie within the space, its constraints and the box. If none meets the limits, it warns
        and gives the nearest. If none has results, it is None, or an empty Front.
        """
        within = None if box is None else encode_box(self.space, box)
        reply = self._get(brief=True, with_best=True, box=within)
        if reply.best and reply.best[0].misses_limits:
            warnings.warn("no run meets the limits: this is the nearest", stacklevel=2)
        if reply.best_omitted:
            warnings.warn(f"{reply.best_omitted} runs are left out, for lack of room", stacklevel=2)
        names = objectives(self._settings)
        if self._outcomes and len(names) != 1:
            return Front(self.space, reply.best, self._outcomes)
        return decode_recommendation(self.space, reply.best[0], *names) if reply.best else None

    def update(self, *, request_id: str | None = None, **settings: Unpack[Settings]) -> SessionInfo:
        """Replaces the settings that are named. The others, the points and the results stay.

        An outcome that neither goal nor require names any more is still recorded.
        """
        if not settings:
            return self.info()
        check_keywords(settings)
        present = pb.Settings()
        if not settings.keys().isdisjoint(KEYWORDS):
            present = self._get(brief=True).session.settings
        message, paths = encode_update(settings, self.space, present)
        request = api.UpdateSessionRequest(
            session_id=self.id,
            settings=message,
            update_mask=FieldMask(paths=sorted(paths)),
            request_id=or_new_id(request_id),
        )
        updated = self._transport.call(lambda s: s.UpdateSession, request, self.id).session
        self._settings = updated.settings
        if present.outcomes and updated.point_count:  # a slip of the pen makes a new outcome too
            for name in self._outcomes[len(present.outcomes) :]:
                warnings.warn(f"{name!r} is a new outcome, without results so far", stacklevel=2)
        return decode_session(updated)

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
        request = draw_request(self.id, self.space, count, box, candidates, weights, request_id)
        if count * self._point_bytes <= _REPLY_BYTES and progress is None:
            reply = self._transport.call(lambda s: s.Draw, request, self.id)
            return Points(self.space, reply.points, reply.saturated, self._outcomes)
        chunks = list(chunks_of(self._transport, request, progress))
        points = (p for chunk in chunks for p in chunk.points)
        return Points(self.space, points, chunks[-1].saturated, self._outcomes)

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
        request = draw_request(self.id, self.space, count, box, candidates, weights, request_id)

        def points() -> Generator[Point, None, None]:
            with closing(chunks_of(self._transport, request)) as chunks:
                for chunk in chunks:
                    yield from (decode_point(self.space, p) for p in chunk.points)

        return points()

    def add(
        self, points: PointsLike, values: ValuesLike | None = None, *, request_id: str | None = None
    ) -> NDArray[np.int64]:
        """Adds points that were chosen elsewhere, so that draws avoid them. Returns their ids.

        They may lie outside the bounds. A value of NaN or None means that there is none yet,
        and an infinite one that the trial failed. Results by name come as for report.

        Up to 100,000 points and 8 MiB are added all or none. More go in parts: if one fails
        the earlier ones stay, and a repeat with the error's request_id adds only the rest.
        """
        rows = to_rows(self.space, points, "points")
        results, row_bytes = self._results(values, len(rows), []), self._point_bytes
        if results is not None:
            row_bytes += sum(16 + len(name.encode()) for name in self._outcomes)
            fields = list(map(as_added, results))
        else:
            known = [math.nan] * len(rows) if values is None else to_vector(values, "values")
            if len(known) != len(rows):
                raise invalid("values", f"need one per point ({len(rows)}), got {len(known)}")
            fields = [{} if math.isnan(value) else {"value": value} for value in known]
        request_id = or_new_id(request_id)
        ids: list[int] = []
        for part in _parts(len(rows), min(_REQUEST_ROWS, _REQUEST_BYTES // row_bytes)):
            request = api.AddPointsRequest(session_id=self.id, request_id=part_id(request_id, part))
            for row, result in zip(rows[part].tolist(), fields[part], strict=True):
                request.points.add(coordinates=row, **result)
            with as_part_of_whole(part, request_id):
                ids.extend(self._transport.call(lambda s: s.AddPoints, request, self.id).point_ids)
        return np.array(ids, dtype=np.int64)

    def remove(self, ids: ArrayLike, *, request_id: str | None = None) -> None:
        """Forgets one point or several, such as trials that never ran, all or none."""
        request = api.RemovePointsRequest(
            session_id=self.id, point_ids=to_ids(ids), request_id=or_new_id(request_id)
        )
        self._transport.call(lambda s: s.RemovePoints, request, self.id)

    def report(self, ids: ArrayLike, values: ValuesLike, *, request_id: str | None = None) -> None:
        """Records the result of one point or several, all or none.

        NaN, None or an infinity marks a trial as failed: its point still repels, is left out of
        estimates, and a goal steers away from it. A pandas Series or data frame whose index is
        named "id", as from to_pandas(), and holds these ids is read by id, in whatever order it is.

        For named outcomes, give a dict of columns, a data frame, or a dict for each point. NaN for
        some outcomes then means that they were not measured, and NaN for all is a failure. A later
        report adds to a point's results, or corrects them.
        """
        point_ids = to_ids(ids)
        request = api.ReportValuesRequest(
            session_id=self.id, point_ids=point_ids, request_id=or_new_id(request_id)
        )
        if (results := self._results(values, len(point_ids), point_ids)) is not None:
            if any(row.failed for row in results):
                self._get(brief=True)  # a failure must name every outcome that there is by now
            for row in results:
                request.results.add(values=as_reported(row, self._outcomes))
        else:
            request.values.extend(to_vector(in_order(values, point_ids), "values"))
        self._transport.call(lambda s: s.ReportValues, request, self.id)

    def points(self) -> Points:
        """Returns all the points held, in order of id."""
        request = api.ListPointsRequest(session_id=self.id, page_size=_REQUEST_ROWS)
        messages: list[pb.Point] = []
        while True:
            page = self._transport.call(lambda s: s.ListPoints, request, self.id)
            messages.extend(page.points)
            if not page.next_page_token:
                return Points(self.space, messages, None, self._outcomes)
            request.page_token = page.next_page_token

    def predict(self, points: PointsLike) -> Prediction:
        """Returns the expected results and their errors, by a model fitted to those reported.

        If the session has no goal, and you gave its kernel lengthscales, a matrix or a finite
        rank, nothing is fitted: the mean is that kernel's, from a prior mean of 0.
        """
        rows = to_rows(self.space, points, "locations")
        replies = []
        for part in _parts(len(rows), min(_PREDICTED_ROWS, _REQUEST_BYTES // self._point_bytes)):
            request = api.PredictRequest(session_id=self.id)
            for row in rows[part].tolist():
                request.locations.add(coordinates=row)
            with as_part_of_whole(part):
                replies.append(self._transport.call(lambda s: s.Predict, request, self.id))
        return decode_prediction(replies)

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

    def _get(self, **fields: Any) -> api.GetSessionResponse:
        request = api.GetSessionRequest(session_id=self.id, **fields)
        reply = self._transport.call(lambda s: s.GetSession, request, self.id)
        self._settings = reply.session.settings
        return reply

    @property
    def _outcomes(self) -> list[str]:
        return [o.name for o in self._settings.outcomes]

    def _results(self, values: Any, count: int, ids: list[int]) -> list[Row] | None:
        """Returns the results of each point by name, or None if they have no names."""
        if is_frame(values):
            self._get(brief=True)  # what its columns mean depends on the outcomes
            if not self._outcomes and len(values.columns) == 1:
                return None
        if are_by_name(values):
            return to_results(values, count, self.space, self._outcomes, ids)
        if self._outcomes and values is not None and to_floats(values, "values").size > count:
            raise invalid("values", f"need results by name, such as a dict with {self._outcomes}")
        return None


def _parts(rows: int, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(start, start + size) for start in range(0, rows, size)]
