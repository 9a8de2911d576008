"""What calls return."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timezone
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import numpy as np
from numpy.typing import DTypeLike, NDArray

from repel._coordinates import Floats, is_whole, to_params, to_value
from repel._settings import ENGINES, Kernel, Settings, decode_kernel, decode_settings
from repel._space import AtMost, Categorical, Constraint, Domain, Space, decode_space
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True)
class Point:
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
        in_box: Whether it was drawn in a box smaller than the space.
    """

    id: int
    params: dict[str, Any]
    x: Floats = field(repr=False, compare=False)
    value: float | None
    variance: float
    engine: str | None
    candidate_index: int | None
    failed: bool = False
    in_box: bool = False


class Points(Sequence[Point]):
    """A sequence of points that is also an array of shape (n, parameters).

    Attributes:
        x: The coordinates, one row per point.
        ids: The points' ids.
        values: The reported results, NaN where there is none.
        failed: Whether each point has failed.
        saturated: After a draw, whether the kernel has little left to tell points apart.
            None for points that were listed.
    """

    def __init__(self, space: Space, messages: Iterable[pb.Point], saturated: bool | None) -> None:
        self._space = space
        self._messages = points = list(messages)
        self.x: Floats = np.empty((len(points), len(space)))
        for row, point in zip(self.x, points, strict=True):
            row[:] = point.coordinates[:]
        self.ids: NDArray[np.int64] = np.array([p.id for p in points], dtype=np.int64)
        self.values: Floats = np.array([p.value if p.HasField("value") else np.nan for p in points])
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
            return Points(self._space, self._messages[index], self.saturated)
        return decode_point(self._space, self._messages[index])

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.x, dtype=dtype) if copy else np.asarray(self.x, dtype=dtype)

    def __repr__(self) -> str:
        return f"<{len(self)} points in ({', '.join(self._space)})\n{self.x}>"

    def to_pandas(self) -> pandas.DataFrame:
        """Returns a data frame by id: a column for each parameter, then "value" and "failed".

        The cell of an inactive parameter is missing. If a parameter has the name of one of the
        last two columns, that column's name gains an underscore. This needs pandas.
        """
        import pandas

        columns: dict[str, Any] = {}
        for (name, domain), x in zip(self._space.items(), self.x.T, strict=True):
            cells = [np.nan if np.isnan(v) else to_value(domain, v) for v in x.tolist()]
            columns[name] = pandas.Series(cells, index=self.ids, dtype=_column_type(domain, x))
        for name, column in (("value", self.values), ("failed", self.failed)):
            while name in columns:
                name += "_"
            columns[name] = column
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
    )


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
    """

    error: Floats | None = None

    def __repr__(self) -> str:
        return f"Prediction(mean={self.mean!r}, variance={self.variance!r}, error={self.error!r})"


@dataclass(frozen=True)
class Fit:
    """What a session has learnt from its results.

    Attributes:
        best: The point of the best result, if the goal is "minimize" or "maximize". Under noise
            it may only have been lucky: see Session.best.
        value_count: How many points have a value.
        failed_count: How many have failed.
        lengthscales: By parameter, as fractions of its range. Those with the longest matter
            least. A constant has 0.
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
    """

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


def decode_fit(space: Space, message: pb.Fit) -> Fit:
    ranged = message.noise_high >= message.noise_sd
    return Fit(
        best=decode_point(space, message.best) if message.HasField("best") else None,
        value_count=message.value_count,
        failed_count=message.failed_count,
        lengthscales=dict(zip(space, message.lengthscales, strict=True)),
        mean=message.mean,
        signal_sd=message.signal_sd,
        noise_sd=message.noise_sd,
        leave_one_out_r2=message.leave_one_out_r2 if message.HasField("leave_one_out_r2") else None,
        outlier_ids=tuple(message.outlier_ids),
        noise_low=message.noise_low if ranged else None,
        noise_high=message.noise_high if ranged else None,
        noise_unclear=message.noise_unclear,
    )


@dataclass(frozen=True, kw_only=True)
class Recommendation(Point):
    """A run to trust. It is a Point, whose value is that of this one run.

    Attributes:
        mean: The expected result of another run there.
        error: The standard deviation of that result about the mean, noise included.
    """

    mean: float
    error: float


def decode_recommendation(space: Space, message: pb.Recommendation) -> Recommendation:
    point = decode_point(space, message.point)
    return Recommendation(**vars(point), mean=message.mean, error=message.error)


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
class SessionInfo:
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
    """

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
    )
