"""The runs to trust."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, overload

from repel._reports import free_name
from repel._results import Point, Points, decode_point
from repel._space import Space
from repel.v1 import session_pb2 as pb

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True)
class Recommendation(Point):
    """A run to trust. It is a Point, whose value or results are those of this one run.

    Attributes:
        mean: The expected result of another run there. For named outcomes it is that of the one
            objective, and NaN if there are several or none.
        error: The standard deviation of that result about the mean, noise included.
        means: The mean of each named outcome that has results.
        errors: The error of each of those.
        chance: The chance that another run there meets the limits, or None if there are none.
        misses_limits: Whether no run meets the limits, and this one only comes nearest.
    """

    mean: float
    error: float
    means: dict[str, float] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    chance: float | None = None
    misses_limits: bool = False


def decode_recommendation(
    space: Space, message: pb.Recommendation, objective: str | None = None
) -> Recommendation:
    means, errors = dict(sorted(message.means.items())), dict(sorted(message.errors.items()))
    return Recommendation(
        **vars(decode_point(space, message.point)),
        mean=means[objective] if objective else message.mean,
        error=errors[objective] if objective else message.error,
        means=means,
        errors=errors,
        chance=message.chance if message.HasField("chance") else None,
        misses_limits=message.misses_limits,
    )


class Front(Points):
    """Several runs to trust, each a Recommendation.

    They are the Pareto front, from the best in the first objective. For limits alone they are the
    runs that meet them, from the surest.
    """

    def __init__(
        self, space: Space, messages: Sequence[pb.Recommendation], outcomes: Sequence[str]
    ) -> None:
        super().__init__(space, (m.point for m in messages), None, outcomes)
        self._runs = list(messages)

    @overload
    def __getitem__(self, index: int) -> Recommendation: ...
    @overload
    def __getitem__(self, index: slice) -> Front: ...
    def __getitem__(self, index: int | slice) -> Recommendation | Front:
        if isinstance(index, slice):
            return Front(self._space, self._runs[index], list(self.results))
        return decode_recommendation(self._space, self._runs[index])

    def __iter__(self) -> Iterator[Recommendation]:
        return (self[i] for i in range(len(self)))

    def __repr__(self) -> str:
        runs = (f"\n{run.id}: {run.params} gave {run.results}" for run in self)
        return f"<{len(self)} runs to trust{''.join(runs)}>"

    def to_pandas(self) -> pandas.DataFrame:
        """Returns a data frame by id. This needs pandas.

        It has a column for each parameter; NAME, NAME_mean and NAME_error for each outcome; and
        "chance" if there are limits.
        """
        frame = self._parameters_frame()
        for name, results in self.results.items():
            frame[name] = results
            for suffix, field_name in (("_mean", "means"), ("_error", "errors")):
                column = [getattr(run, field_name).get(name, math.nan) for run in self._runs]
                frame[free_name(name + suffix, {*frame.columns, *self.results})] = column
        if any(run.HasField("chance") for run in self._runs):
            frame[free_name("chance", frame.columns)] = [run.chance for run in self._runs]
        return self._with_labels(frame)
