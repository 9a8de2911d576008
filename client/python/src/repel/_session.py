from __future__ import annotations

import warnings
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from google.protobuf.field_mask_pb2 import FieldMask
from numpy.typing import ArrayLike, NDArray

from repel._additions import additions, ids_of, is_export
from repel._best import Front, Recommendation, decode_recommendation
from repel._coordinates import BoxLike, PointsLike, encode_earlier, to_rows
from repel._enums import ESTIMATORS
from repel._labels import LabelsLike, label_bytes, labels_by_point, to_labels
from repel._link import Held, Link
from repel._outcomes import KEYWORDS, objectives
from repel._page import HasPage
from repel._reports import Row, ValuesLike, encode_report, is_frame, to_results
from repel._requests import (
    PREDICTED_ROWS,
    REPLY_BYTES,
    REQUEST_BYTES,
    REQUEST_ROWS,
    as_part_of_whole,
    draw_request,
    or_new_id,
    part_id,
    parts,
    point_bytes,
    put_box,
    to_ids,
)
from repel._results import (
    Fit,
    Integral,
    Point,
    Points,
    Prediction,
    SessionInfo,
    decode_fit,
    decode_integral,
    decode_point,
    decode_prediction,
    decode_session,
)
from repel._settings import Settings, check_keywords, encode_update
from repel._space import AtMost, Constraint, Domain, Space, SpaceLike, decode_space, encode_space
from repel._transport import Transport
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    from typing_extensions import Unpack


class Session(HasPage):
    """One design, held by the service. Client.create_session and get_session return one.

    Wherever a method takes points, they may be an array of shape (n, parameters). Dicts,
    a data frame, and objects with params, such as a Point, are read by parameter name.
    An inactive parameter may be left out, or be None or NaN.

    Every change takes a request_id. The client makes one up for its own retries; give your own
    to make a call safe to repeat after your program has crashed.

    If another client changes the space, this object follows for as long as the parameters stay,
    and new categories come last. After any other change, calls that pass points raise a RepelError
    with the reason SPACE_CHANGED, since your code could misread them: get the session again.

    Attributes:
        id: The session's name.
    """

    _settings = pb.Settings()  # as last seen; a session that an earlier release pickled lacks them

    def __init__(self, transport: Transport, message: pb.Session) -> None:
        self._transport = transport
        self.id = message.id
        self._settings = message.settings
        self._link = Link(transport, message.id, Held.of(message))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_link" not in state:  # an earlier release pickled it
            held = Held(state["space"], state["constraints"], 0)
            self._link = Link(self._transport, self.id, held)

    @property
    def space(self) -> dict[str, Domain]:
        """The parameters by name, in the order of the coordinates.

        Assigning to it, or to constraints, changes only this object's view: see update.
        """
        return self._link.held.space

    @space.setter
    def space(self, space: dict[str, Domain]) -> None:
        self._hold(space=space)

    @property
    def constraints(self) -> tuple[Constraint | AtMost, ...]:
        """What every drawn point satisfies: each Constraint, then each AtMost."""
        return self._link.held.constraints

    @constraints.setter
    def constraints(self, constraints: tuple[Constraint | AtMost, ...]) -> None:
        self._hold(constraints=constraints)

    def __repr__(self) -> str:
        return f"<repel.Session {self.id}>"

    def info(self) -> SessionInfo:
        """Describes the session as it is now."""
        return decode_session(self._get().session)

    def fit(self) -> Fit:
        """Returns what has been learnt: the best result, and the model and how well it predicts."""
        reply, space = self._learnt(None, with_fit=True)
        return decode_fit(space, reply.fit, reply.outcome_fits)

    def best(self, *, box: BoxLike | None = None) -> Recommendation | Front | None:
        """Returns the run that the model ranks first, with what to expect of it.

        With several objectives, or limits alone, it returns a Front of such runs. Under noise they
        need not be those of the best results, which fit() has. Only runs count that meet the limits
        and lie within the space, its constraints and the box. If none meets the limits, it warns
        and gives the nearest. If none has results, it is None, or an empty Front.
        """
        reply, space = self._learnt(box, brief=True, with_best=True)
        if reply.best and reply.best[0].misses_limits:
            warnings.warn("no run meets the limits: this is the nearest", stacklevel=2)
        if reply.best_omitted:
            warnings.warn(f"{reply.best_omitted} runs are left out, for lack of room", stacklevel=2)
        names = objectives(self._settings)
        if self._outcomes and len(names) != 1:
            return Front(space, reply.best, self._outcomes)
        return decode_recommendation(space, reply.best[0], *names) if reply.best else None

    def update(
        self,
        *,
        space: SpaceLike | None = None,
        constraints: Iterable[Constraint | AtMost] | None = None,
        earlier: Mapping[str, Any] | None = None,
        labels: Mapping[str, str | None] | None = None,
        request_id: str | None = None,
        **settings: Unpack[Settings],
    ) -> SessionInfo:
        """Replaces what is named. The rest stays, as do the points with their ids and results.

        An outcome that neither goal nor require names any more is still recorded.

        Args:
            space: All the parameters. They and their categories are matched by name. A change
                that would lose a point's value, or give it another meaning, is refused.
            constraints: All the constraints.
            earlier: The value that each new parameter has had so far.
            labels: Those of the session to set, or with None to remove.
            request_id: Makes the call safe to repeat.
            **settings: See Settings.
        """
        if not settings and all(given is None for given in (space, constraints, earlier, labels)):
            return self.info()
        check_keywords(settings)
        held, encoded = self._link.held, None
        if space is not None or constraints is not None:
            rules = held.constraints if constraints is None else constraints
            encoded = encode_space(held.space if space is None else space, rules)
        wanted = held.space if encoded is None else decode_space(encoded)[0]
        present = pb.Settings()
        if not settings.keys().isdisjoint(KEYWORDS):
            present = self._get(brief=True).session.settings
        message, paths = encode_update(settings, wanted, present)
        request = api.UpdateSessionRequest(
            session_id=self.id,
            settings=message,
            update_mask=FieldMask(paths=sorted(paths)),
            space=encoded,
            earlier=encode_earlier(wanted, earlier),
            labels=to_labels(labels),
            request_id=or_new_id(request_id),
            space_version=held.version,
        )
        if encoded is None:
            updated = self._link.call(lambda s: s.UpdateSession, request, held)[0].session
        else:  # without following, which would undo another client's change unseen
            updated = self._transport.call(lambda s: s.UpdateSession, request, self.id).session
            if updated.space_version >= held.version:  # a repeat gets its first answer
                self._link.held = Held.of(updated)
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
        same: str | Iterable[str] | None = None,
        exclude: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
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
            same: Parameters that take one value in the whole batch, as on a plate.
            exclude: Categories or levels to leave out, by parameter. Their results still teach.
            labels: Your own notes on every new point, as texts by name.
            request_id: Makes the call safe to repeat.
            progress: Is called now and then with the share of the work that is done.
        """
        held = self._link.held
        options = (box, candidates, weights, same, exclude, labels)
        request = draw_request(self.id, held.space, count, *options, request_id)
        each = point_bytes(held.space) + label_bytes(request.labels)
        if count * each <= REPLY_BYTES and progress is None:
            reply, held = self._link.call(lambda s: s.Draw, request, held, box)
            return Points(held.space, reply.points, reply.saturated, self._outcomes)
        chunks = list(self._link.chunks(request, held, box, progress))
        last, held = chunks[-1]
        points = (p for chunk, _ in chunks for p in chunk.points)
        return Points(held.space, points, last.saturated, self._outcomes)

    def stream(
        self,
        count: int,
        *,
        box: BoxLike | None = None,
        candidates: PointsLike | None = None,
        weights: ArrayLike | None = None,
        same: str | Iterable[str] | None = None,
        exclude: Mapping[str, Any] | None = None,
        labels: Mapping[str, str] | None = None,
        request_id: str | None = None,
    ) -> Generator[Point, None, None]:
        """Yields the points that draw would return, as soon as they are ready.

        A broken connection is resumed without losing or repeating a point. The server draws
        ahead of the loop, so after leaving early the session may hold points you did not see.
        """
        held = self._link.held
        options = (box, candidates, weights, same, exclude, labels)
        request = draw_request(self.id, held.space, count, *options, request_id)

        def points() -> Generator[Point, None, None]:
            with closing(self._link.chunks(request, held, box)) as chunks:
                for chunk, now in chunks:
                    yield from (decode_point(now.space, p) for p in chunk.points)

        return points()

    def add(
        self,
        points: PointsLike,
        values: ValuesLike | None = None,
        *,
        labels: LabelsLike | None = None,
        request_id: str | None = None,
    ) -> NDArray[np.int64]:
        """Adds points that were chosen elsewhere, so that draws avoid them. Returns their ids.

        They may lie outside the bounds. A value of NaN or None means that there is none yet,
        and an infinite one that the trial failed. Results by name come as for report, so None among
        dicts is a failure. Each label is one text for all the points, or a list with one for each.

        Points of another session, and data frames of them, keep their labels. If values are
        given, those that failed stay failed. A frame from `repel points` is read whole.

        Up to 100,000 points and 8 MiB are added all or none. More go in parts: if one fails
        the earlier ones stay, and a repeat with the error's request_id adds only the rest.
        """
        held = self._link.held
        rows = to_rows(held.space, points, "points")
        given: Any = points if values is None and is_export(points) else values
        results = None if given is None else self._results(given, len(rows), ids_of(points))
        messages = additions(points, results, labels, len(rows), {*held.space, *self._outcomes})
        each = point_bytes(held.space) + max((label_bytes(m.labels) for m in messages), default=0)
        if results is not None:
            each += sum(16 + len(name.encode()) for name in self._outcomes)
        request_id = or_new_id(request_id)
        ids: list[int] = []
        for part in parts(len(rows), min(REQUEST_ROWS, REQUEST_BYTES // each)):
            request = api.AddPointsRequest(session_id=self.id, request_id=part_id(request_id, part))
            request.points.extend(messages[part])
            for message, row in zip(request.points, rows[part].tolist(), strict=True):
                message.coordinates.extend(row)
            with as_part_of_whole(part, request_id):
                ids.extend(self._link.call(lambda s: s.AddPoints, request, held)[0].point_ids)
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

        In a data frame that has a column "failed", a row without results is still going.
        """
        point_ids = to_ids(ids)
        rows = self._results(values, len(point_ids), point_ids)
        if any(row.failed for row in rows):
            self._get(brief=True)  # a failure must name every outcome that there is by now
        request = api.ReportValuesRequest(session_id=self.id, request_id=or_new_id(request_id))
        encode_report(request, point_ids, rows, self._outcomes)
        self._transport.call(lambda s: s.ReportValues, request, self.id)

    def label(self, ids: ArrayLike, labels: LabelsLike, *, request_id: str | None = None) -> None:
        """Sets labels of points, which come as for add. None removes one."""
        point_ids = to_ids(ids)
        texts = [
            api.Labels(texts=row) for row in labels_by_point(labels, len(point_ids), point_ids)
        ]
        request = api.ReportValuesRequest(session_id=self.id, point_ids=point_ids, labels=texts)
        request.request_id = or_new_id(request_id)
        self._transport.call(lambda s: s.ReportValues, request, self.id)

    def points(self) -> Points:
        """Returns all the points held, in order of id."""
        request = api.ListPointsRequest(session_id=self.id, page_size=REQUEST_ROWS)
        held = self._link.held
        messages: list[pb.Point] = []
        while True:
            page, held = self._link.call(lambda s: s.ListPoints, request, held)
            messages.extend(page.points)
            if not page.next_page_token:
                return Points(held.space, messages, None, self._outcomes)
            request.page_token = page.next_page_token

    def predict(self, points: PointsLike) -> Prediction:
        """Returns the expected results and their errors, by a model fitted to those reported.

        If the session has no goal, and you gave its kernel lengthscales, a matrix or a finite
        rank, nothing is fitted: the mean is that kernel's, from a prior mean of 0.
        """
        held = self._link.held
        rows = to_rows(held.space, points, "locations")
        replies = []
        for part in parts(len(rows), min(PREDICTED_ROWS, REQUEST_BYTES // point_bytes(held.space))):
            request = api.PredictRequest(session_id=self.id)
            for row in rows[part].tolist():
                request.locations.add(coordinates=row)
            with as_part_of_whole(part):
                replies.append(self._link.call(lambda s: s.Predict, request, held)[0])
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
        return decode_integral(self._transport.call(lambda s: s.Integrate, request, self.id))

    def _hold(self, **parts: Any) -> None:
        # A new link, since copy.copy shares the old one.
        self._link = replace(self._link, held=self._link.held._replace(**parts))

    def _get(self, **fields: Any) -> api.GetSessionResponse:
        request = api.GetSessionRequest(session_id=self.id, **fields)
        reply = self._transport.call(lambda s: s.GetSession, request, self.id)
        self._settings = reply.session.settings
        return reply

    @property
    def _outcomes(self) -> list[str]:
        return [o.name for o in self._settings.outcomes]

    def _results(self, values: Any, count: int, ids: list[int]) -> list[Row]:
        if is_frame(values):
            self._get(brief=True)  # what its columns mean depends on the outcomes
        return to_results(values, count, self.space, self._outcomes, ids)

    def _learnt(self, box: BoxLike | None, **fields: Any) -> tuple[api.GetSessionResponse, Space]:
        request, held = api.GetSessionRequest(session_id=self.id, **fields), self._link.held
        put_box(request, held.space, box)
        reply, held = self._link.call(lambda s: s.GetSession, request, held, box)
        self._settings = reply.session.settings
        return reply, held.space
