"""Optuna's distributions as Repel's parameters, and their values as coordinates or fractions.

The fraction of a value is its quantile: how far through the range it lies, from 0 to 1, on the
scale on which RandomSampler is uniform.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

from repel._space import Categorical, Domain, Integer, Real

Distributions: TypeAlias = dict[str, BaseDistribution]


def to_domain(d: BaseDistribution, when: Mapping[str, Any]) -> Domain:
    if isinstance(d, FloatDistribution):
        return Real(d.low, d.high, log=d.log, step=d.step, when=when)
    if isinstance(d, IntDistribution):
        return Integer(d.low, d.high, log=d.log, step=d.step, when=when)
    if isinstance(d, CategoricalDistribution):
        return Categorical(_names(d), when=when)
    raise TypeError(f"unsupported distribution {d!r}")


def to_param(d: BaseDistribution, coordinate: float) -> Any:
    """Returns the value by which the parameter of to_domain knows a coordinate."""
    return _names(d)[int(coordinate)] if isinstance(d, CategoricalDistribution) else coordinate


def _names(d: CategoricalDistribution) -> Sequence[Any]:
    """Returns the choices, or their indices if some might not print alike in every process."""
    plain = all(
        type(c) in (str, int, float, bool, type(None)) and repr(c) != "nan" and len(ascii(c)) < 1000
        for c in d.choices
    )
    return d.choices if plain and len(set(d.choices)) == len(d.choices) else range(len(d.choices))


def to_coordinate(d: BaseDistribution, value: Any) -> float | None:
    """Returns None for a value that has no place on the parameter's scale."""
    try:
        coordinate = float(d.to_internal_repr(value))
    except ValueError:
        return None
    return coordinate if math.isfinite(coordinate) else None


def size(d: BaseDistribution) -> float:
    """Returns the number of values, which may be infinite."""
    if isinstance(d, CategoricalDistribution):
        return len(d.choices)
    if isinstance(d, FloatDistribution | IntDistribution) and d.step:
        return round((d.high - d.low) / d.step) + 1
    return 1 if d.single() else math.inf


def to_index(d: BaseDistribution, value: Any) -> int | None:
    """Numbers a finite distribution's values from 0, free of the rounding in stepped floats."""
    x = to_coordinate(d, value)
    if x is None or not d._contains(x):
        return None
    if isinstance(d, FloatDistribution | IntDistribution):
        return round((x - d.low) / d.step) if d.step else 0
    return int(x)


def to_fraction(d: BaseDistribution, coordinate: float) -> float:
    if d.single():
        return 0.5
    low, high, log = _interval(d)
    return ((math.log(coordinate) if log else coordinate) - low) / (high - low)


def from_fraction(d: BaseDistribution, fraction: float) -> Any:
    """Returns a value of the distribution. A uniform fraction gives RandomSampler's law."""
    low, high, log = _interval(d)
    x = (1 - fraction) * low + fraction * high
    if not isinstance(d, FloatDistribution | IntDistribution):
        return d.to_external_repr(min(max(round(x), 0), size(d) - 1))
    if log:
        x = math.exp(x)
    if d.step:
        x = d.low + round((x - d.low) / d.step) * d.step
    return min(max(x, d.low), d.high)


def _interval(d: BaseDistribution) -> tuple[float, float, bool]:
    """Returns the ends, widened so that each step has a whole cell, and whether they are logs."""
    if not isinstance(d, FloatDistribution | IntDistribution):
        return -0.5, size(d) - 0.5, False
    half = (d.step or 0) / 2
    if d.log:
        return math.log(d.low - half), math.log(d.high + half), True
    return d.low - half, d.high + half, False
