"""What calls return."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from google.protobuf.timestamp_pb2 import Timestamp
from numpy.typing import DTypeLike, NDArray

from repel._coordinates import Floats, is_whole, to_params, to_value
from repel._enums import ENGINES
from repel._labels import LABEL_PREFIX
from repel._reports import free_name
from repel._settings import Kernel, Settings, decode_kernel, decode_settings
from repel._space import AtMost, Categorical, Constraint, Domain, Space, decode_space
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    import pandas


class _Unpickled:
    """Gives the dicts of these names to an object that an earlier release pickled without them."""

    _added: tuple[str, ...] = ("results",)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: {} for name in self._added} | state)


@dataclass(frozen=True)
class Point(_Unpickled):
    """A point of a session.

    Attributes:
        id: Its number in the session, from 1.
        params: Its values by name: a float, an int or a choice. Inactive parameters are absent.
        x: Its coordinates in the order of the space; for a category, the index; NaN if inactive.
        value: The result reported for it, if any. A failed point has none.
        variance: The posterior variance here just before it was drawn. 0 if it was added.
        engine: "thinning", "inverse-cdf", "markov-chain" in a very thin region, "annealing" in
            a Latin design, or "surrogate" if a goal chose it. None if it was added.
        candidate_index: Its row among the candidates, if it was chosen from some.
        failed: Whether its result was NaN or infinite.
        in_box: Whether it was drawn in a part of the space: in a box, or under exclude or same.
        results: In place of value, if the outcomes have names: those that have been measured.
        labels: Your own notes on it, by name.
        create_time: When it was drawn or added. None if an earlier release stored it.
        report_time: Likewise, when its latest result came.
        expired: Whether it has failed only because no result came within fail_after.
    """

    _added = ("results", "labels")

    id: int
    params: dict[str, Any]
    x: Floats = field(repr=False, compare=False)
    value: float | None
    variance: float
    engine: str | None
    candidate_index: int | None
    failed: bool = False
    in_box: bool = False
    results: dict[str, float] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    create_time: datetime | None = field(default=None, repr=False, compare=False)
    report_time: datetime | None = field(default=None, repr=False, compare=False)
    expired: bool = False


class Points(_Unpickled, Sequence[Point]):
    """A sequence of points that is also an array of shape (n, parameters).

    Attributes:
        x: The coordinates, one row per point.
        ids: The points' ids.
        values: The reported results, NaN where there is none.
        results: In place of values, if the outcomes have names: such an array for each.
        failed: Whether each point has failed.
        saturated: After a draw, whether the kernel has little left to tell points apart.
            None for points that were listed.
    """

    def __init__(
        self,
        space: Space,
        messages: Iterable[pb.Point],
        saturated: bool | None,
        outcomes: Iterable[str] = (),
    ) -> None:
        self._space = space
        self._messages = points = list(messages)
        self.x: Floats = np.empty((len(points), len(space)))
        for row, point in zip(self.x, points, strict=True):
            row[:] = point.coordinates[:]
        self.ids: NDArray[np.int64] = np.array([p.id for p in points], dtype=np.int64)
        self.values: Floats = np.array([p.value if p.HasField("value") else np.nan for p in points])
        names = [*outcomes, *sorted({name for p in points for name in p.results})]
        self.results: dict[str, Floats] = {
            name: np.array([p.results.get(name, np.nan) for p in points])
            for name in dict.fromkeys(names)
        }
        self.failed: NDArray[np.bool_] = np.array([p.failed for p in points], dtype=np.bool_)
        self.saturated = saturated

    def __len__(self) -> int:
        return len(self._messages)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Points: ...
    def __getitem__(self, index: int | slice) -> Point | Points:
        if isinstance(index, slice):
            return Points(self._space, self._messages[index], self.saturated, self.results)
        return decode_point(self._space, self._messages[index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.x, dtype=dtype) if copy else np.asarray(self.x, dtype=dtype)

    def __repr__(self) -> str:
        return f"<{len(self)} points in ({', '.join(self._space)})\n{self.x}>"

    def to_pandas(self) -> pandas.DataFrame:
        """Returns a data frame by id: a column for each parameter, then "value" and "failed".

        Named outcomes take the place of "value", and each label has a column "label:NAME". There
        is one "expired" if any point has. The cell of an inactive parameter is missing. A column
        whose name is taken gains an underscore. This needs pandas.
        """
        frame = self._parameters_frame()
        for name, column in (
            *(self.results or {"value": self.values}).items(),
            ("failed", self.failed),
        ):
            frame[free_name(name, frame.columns)] = column
        if any(expired := [p.expired for p in self._messages]):
            frame[free_name("expired", frame.columns)] = expired
        return self._with_labels(frame)

    def _with_labels(self, frame: pandas.DataFrame) -> pandas.DataFrame:
        for name in sorted({name for p in self._messages for name in p.labels}):
            texts = [p.labels.get(name) for p in self._messages]
            frame[free_name(LABEL_PREFIX + name, frame.columns)] = texts
        return frame

    def _parameters_frame(self) -> pandas.DataFrame:
        import pandas

        columns: dict[str, Any] = {}
        for (name, domain), x in zip(self._space.items(), self.x.T, strict=True):
            cells = [np.nan if np.isnan(v) else to_value(domain, v) for v in x.tolist()]
            columns[name] = pandas.Series(cells, index=self.ids, dtype=_column_type(domain, x))
        return pandas.DataFrame(columns).rename_axis("id")


def _column_type(domain: Domain, x: Floats) -> str | None:
    """Keeps pandas from turning None into NaN, or whole numbers into floats."""
    if isinstance(domain, Categorical):
        return "object" if len(set(map(type, domain.names))) > 1 or domain.when else None
    if is_whole(domain) and domain.when and not np.any(x[~np.isnan(x)] % 1):
        return "Int64"
    return None


def decode_point(space: Space, message: pb.Point) -> Point:
    x = np.array(message.coordinates[:], dtype=np.float64)
    return Point(
        id=message.id,
        params=to_params(space, x),
        x=x,
        value=message.value if message.HasField("value") else None,
        variance=message.variance,
        engine=ENGINES.name(message.engine) if message.engine else None,
        candidate_index=message.candidate_index if message.HasField("candidate_index") else None,
        failed=message.failed,
        in_box=message.in_box,
        results=dict(sorted(message.results.items())),
        labels=dict(sorted(message.labels.items())),
        create_time=_time(message.create_time),
        report_time=_time(message.report_time),
        expired=message.expired,
    )


def _time(message: Timestamp) -> datetime | None:
    return message.ToDatetime(timezone.utc) if message.seconds else None


class _MeanAndVariance(NamedTuple):
    mean: Floats
    variance: Floats


class Prediction(_MeanAndVariance):
    """What to expect at some places. It unpacks as (mean, variance).

    Attributes:
        mean: The expected results.
        variance: The density by which points are drawn: high where none is near, whatever the
            results. It is in the units of kernel.variance, and no measure of the mean's accuracy.
        error: The standard deviation of a new result about the mean, noise included, in the
            results' units. None if the mean comes from a kernel that you gave.
        outcomes: A Prediction for each named outcome. If there are any, mean is NaN here.
        chance: The chance that a new run meets the limits, or None if there are none.
    """

    error: Floats | None = None
    outcomes: Mapping[str, Prediction] = MappingProxyType({})
    chance: Floats | None = None

    def __repr__(self) -> str:
        shown = ["outcomes"] if self.outcomes else ["mean", "variance", "error"]
        shown += [] if self.chance is None else ["chance"]
        return f"Prediction({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"


def decode_integral(reply: api.IntegrateResponse) -> Integral:
    return Integral(
        estimate=reply.estimate if reply.HasField("estimate") else None,
        variance=reply.variance if reply.HasField("variance") else None,
        ids=np.array(reply.point_ids[:], dtype=np.int64),
        weights=np.array(reply.weights[:], dtype=np.float64),
    )


def decode_prediction(replies: Sequence[api.PredictResponse]) -> Prediction:
    """Joins the replies for the parts of one list of places."""
    variance = np.array([v for reply in replies for v in reply.variances])

    def join(parts: Sequence[api.PredictResponse | api.OutcomePrediction]) -> Prediction:
        joined = Prediction(np.array([v for part in parts for v in part.means]), variance)
        if len(errors := [v for part in parts for v in part.errors]) == len(variance):
            joined.error = np.array(errors)
        if chances := [v for part in parts for v in part.chances]:
            joined.chance = np.array(chances)
        return joined

    whole = join(replies)
    each = zip(*(reply.outcomes for reply in replies), strict=True)
    whole.outcomes = {parts[0].name: join(parts) for parts in each}
    return whole


@dataclass(frozen=True)
class Fit(_Unpickled):
    """What a session has learnt from its results.

    Attributes:
        best: The point of the best result, if the goal is "minimize", "maximize" or a Target,
            whatever the limits. Under noise it may only have been lucky: see Session.best.
        value_count: How many points have a value.
        failed_count: How many have failed.
        lengthscales: By parameter, as fractions of its range. The longer, the smoother the
            parameter's effect. A constant has 0.
        mean: The result expected far from all points.
        signal_sd: The standard deviation of the function about that mean.
        noise_sd: The standard deviation of a result about the function.
        leave_one_out_r2: The share of the results' variance that is explained when each is
            predicted from the others: 1 is perfect, and 0 no better than their mean. None unless
            there are three results, and two that differ.
        outlier_ids: The points whose results lie so far from the rest that predictions and the
            figures here leave them out.
        noise_low: The least noise_sd that the results allow.
        noise_high: The most noise_sd that the results allow.
        noise_unclear: Whether the results cannot tell noise from fine detail, and it matters.
            Repeating a run or two would settle that.
        outcomes: A Fit for each named outcome. If there are any, only the counts here are set.
        within_limits_count: How many points have results within the limits, if there are any.
        importances: By parameter, the share of the variation over the space in which it has a
            part: its total Sobol index under the model. Interactions count for each of their
            parameters, so the sum may exceed 1. None if the model is too poor to tell.
    """

    _added = ("outcomes",)

    best: Point | None
    value_count: int
    failed_count: int
    lengthscales: dict[str, float]
    mean: float
    signal_sd: float
    noise_sd: float
    leave_one_out_r2: float | None
    outlier_ids: tuple[int, ...]
    noise_low: float | None = None  # None from an older server
    noise_high: float | None = None
    noise_unclear: bool = False
    outcomes: dict[str, Fit] = field(default_factory=dict)
    within_limits_count: int | None = None
    importances: dict[str, float] | None = None


def decode_fit(space: Space, message: pb.Fit, outcomes: Sequence[pb.Fit] = ()) -> Fit:
    limited = message.HasField("within_limits_count")
    ranged = message.noise_high >= message.noise_sd
    return Fit(
        best=decode_point(space, message.best) if message.HasField("best") else None,
        value_count=message.value_count,
        failed_count=message.failed_count,
        lengthscales={} if outcomes else dict(zip(space, message.lengthscales, strict=True)),
        mean=message.mean,
        signal_sd=message.signal_sd,
        noise_sd=message.noise_sd,
        leave_one_out_r2=message.leave_one_out_r2 if message.HasField("leave_one_out_r2") else None,
        outlier_ids=tuple(message.outlier_ids),
        noise_low=message.noise_low if ranged else None,
        noise_high=message.noise_high if ranged else None,
        noise_unclear=message.noise_unclear,
        outcomes={o.outcome: decode_fit(space, o) for o in outcomes},
        within_limits_count=message.within_limits_count if limited else None,
        importances=dict(zip(space, message.importances, strict=False)) or None,
    )


@dataclass(frozen=True, eq=False)
class Integral:
    """An estimate of the integral of the reported function over the space.

    Attributes:
        estimate: None if no point has a value.
        variance: The posterior variance of the integral, if the estimator has one.
        ids: The points that the estimate rests on.
        weights: One per id, if the estimator has weights.
    """

    estimate: float | None
    variance: float | None
    ids: NDArray[np.int64]
    weights: Floats


@dataclass(frozen=True)
class SessionInfo(_Unpickled):
    """A session at one moment.

    Attributes:
        settings: The settings as they were given.
        resolved_kernel: The kernel of the next draw, defaults filled in. None in a list of
            sessions, and for a session that has outgrown the server's memory or that it
            refuses to draw in.
        saturated: Whether the kernel has little left to tell points apart, so that draws tend
            to uniform. None where resolved_kernel is.
        approximation_error: For "nystrom" and "fourier": the largest difference found from
            the kernel they stand for, as a fraction of the signal variance.
        markov_chain: Whether the constraints leave so thin a region that proposals come from a
            Markov chain, so that draws follow their law closely but not exactly.
        labels: Your own notes on it, by name.
    """

    _added = ("labels",)

    id: str
    space: dict[str, Domain]
    constraints: tuple[Constraint | AtMost, ...]
    seed: int
    settings: Settings
    resolved_kernel: Kernel | None
    point_count: int
    saturated: bool | None
    approximation_error: float | None
    create_time: datetime
    markov_chain: bool = False
    labels: dict[str, str] = field(default_factory=dict)


def decode_session(message: pb.Session) -> SessionInfo:
    space, constraints = decode_space(message.space)
    resolved = message.HasField("resolved_kernel")
    approximate = message.HasField("approximation_error")
    return SessionInfo(
        id=message.id,
        space=space,
        constraints=constraints,
        seed=message.seed,
        settings=decode_settings(message),
        resolved_kernel=decode_kernel(message.resolved_kernel) if resolved else None,
        point_count=message.point_count,
        saturated=message.saturated if resolved else None,
        approximation_error=message.approximation_error if approximate else None,
        create_time=message.create_time.ToDatetime(timezone.utc),
        markov_chain=message.markov_chain,
        labels=dict(sorted(message.labels.items())),
    )
