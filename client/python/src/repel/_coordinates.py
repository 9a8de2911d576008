"""The conversion of points between values by name and coordinates."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repel._choices import find_choice, read_choice
from repel._errors import invalid
from repel._space import Categorical, Domain, Integer, Levels, Space
from repel.v1 import service_pb2 as api


class _HasParams(Protocol):
    @property
    def params(self) -> Mapping[str, Any]: ...


Floats: TypeAlias = NDArray[np.float64]
PointLike: TypeAlias = ArrayLike | Mapping[str, Any]
BoxLike: TypeAlias = Sequence[PointLike] | NDArray[Any]
PointsLike: TypeAlias = PointLike | _HasParams | Sequence[Mapping[str, Any] | _HasParams]


def to_params(space: Space, coordinates: Floats) -> dict[str, Any]:
    """Returns the values of the active parameters."""
    return {
        name: to_value(domain, x)
        for (name, domain), x in zip(space.items(), coordinates.tolist(), strict=True)
        if not math.isnan(x)
    }


def to_value(domain: Domain, coordinate: float) -> Any:
    if isinstance(domain, Categorical):
        return domain.names[int(coordinate)]
    if is_whole(domain) and coordinate.is_integer():  # an added one need not be
        return int(coordinate)
    return coordinate


def is_whole(domain: Domain) -> bool:
    if isinstance(domain, Levels):
        return all(isinstance(level, int) for level in domain.values)
    return isinstance(domain, Integer)


def to_floats(values: Any, field: str) -> Floats:
    """Converts anything numeric, a torch tensor that tracks gradients included."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise invalid(field, f"need an array of numbers: {error}") from None


def to_vector(values: Any, field: str) -> list[float]:
    """Accepts a scalar, a row or a column, but not a table."""
    array = to_floats(values, field)
    if sum(n > 1 for n in array.shape) > 1:
        raise invalid(field, f"need a list of numbers, got shape {array.shape}")
    vector: list[float] = array.ravel().tolist()
    return vector


def to_scalar(value: Any, field: str) -> float:
    if len(vector := to_vector(value, field)) != 1:
        raise invalid(field, f"need one number, got {len(vector)}")
    return vector[0]


def to_rows(space: Space, points: Any, field: str) -> Floats:
    """Returns one row of coordinates per point, from an array or from values by name."""
    points = _labelled(space, points)
    if isinstance(points, Mapping) or hasattr(points, "params"):
        points = [points]
    elif hasattr(points, "columns") and any(isinstance(c, str) for c in points.columns):
        # Taking a frame's columns by position could silently swap parameters.
        columns = {
            name: _cells(d, points[name]) for name, d in space.items() if name in points.columns
        }
        points = [{name: c[i] for name, c in columns.items()} for i in range(len(points))]
    if isinstance(points, Sequence):
        points = [
            _coordinates(space, p, f"{field}[{i}]") if isinstance(p, Mapping) else p
            for i, p in enumerate(_labelled(space, getattr(q, "params", q)) for q in points)
        ]
    rows, dim = to_floats(points, field), len(space)
    if rows.ndim < 2 and (dim == 1 or rows.size in (0, dim)):
        rows = rows.reshape(-1, dim)
    if rows.ndim != 2 or rows.shape[1] != dim:
        raise invalid(field, f"need shape (n, {dim}), got {rows.shape}")
    return rows


def _cells(domain: Domain, column: Any) -> list[Any]:
    """Returns those of a frame's column, with the choices that a CSV file has turned into text."""
    if not isinstance(domain, Categorical):
        return list(column)
    found = ((cell, read_choice(domain.names, cell)) for cell in column)
    return [cell if index is None else domain.names[index] for cell, index in found]


def _labelled(space: Space, point: Any) -> Any:
    """Returns a Series or a named tuple as a dict, if its labels name the parameters.

    Such is a data frame's row, and by position it could silently swap them.
    """
    if is_series(point):
        by_label = dict(point.items())
    elif isinstance(point, tuple) and hasattr(point, "_asdict"):
        by_label = point._asdict()
    else:
        return point
    return by_label if all(name in by_label or d.when for name, d in space.items()) else point


def is_series(value: Any) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), "Series", ()))


def in_order(values: Any, ids: Sequence[int]) -> Any:
    """Reads a Series or a data frame by id, if its index is named "id" and holds these ids."""
    index = getattr(values, "index", None)
    if (
        getattr(index, "name", None) == "id"
        and values.index.is_unique
        and set(values.index) == set(ids)
    ):
        return values.loc[list(ids)]
    return values


def _coordinates(space: Space, params: Mapping[str, Any], field: str) -> list[Any]:
    """Gives NaN for a conditional parameter that is left out. The server refuses it if active."""
    if missing := [name for name, d in space.items() if name not in params and not d.when]:
        raise invalid(field, f"lacks the parameter {missing[0]!r}")
    return [
        _coordinate(name, domain, params[name], field) if name in params else math.nan
        for name, domain in space.items()
    ]


def _coordinate(name: str, domain: Domain, value: Any, field: str) -> Any:
    empty = is_empty(value)
    if not isinstance(domain, Categorical):
        return math.nan if empty else value
    # A data frame turns the choice None into NaN.
    index = find_choice(domain.names, None if empty else value)
    if index is not None:
        return index
    if empty and domain.when:
        return math.nan
    raise invalid(field, f"{value!r} is not a category of {name!r}")


def is_empty(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return value is None or value is getattr(sys.modules.get("pandas"), "NA", None)


def encode_earlier(space: Space, earlier: Mapping[str, Any] | None) -> dict[str, float]:
    if not isinstance(earlier, Mapping | None):
        raise invalid("earlier", f"need values by the name of a parameter, got {earlier!r}")
    coordinates = {}
    for name, value in (earlier or {}).items():
        if name not in space:
            raise invalid("earlier", f"no parameter is named {name!r}")
        coordinates[name] = to_scalar(_coordinate(name, space[name], value, "earlier"), "earlier")
    return coordinates


def encode_box(space: Space, box: BoxLike) -> api.Box:
    if isinstance(box, Mapping) or len(box) != 2:
        raise invalid("box", "need a pair of corners (lower, upper)")
    return api.Box(lower=_corner(space, box[0], False), upper=_corner(space, box[1], True))


def _corner(space: Space, corner: PointLike, upper: bool) -> list[float]:
    """Parameters that a dict leaves out keep their bounds."""
    field = "box.upper" if upper else "box.lower"
    corner = _labelled(space, corner)
    if not isinstance(corner, Mapping):
        return to_vector(corner, field)
    if unknown := [name for name in corner if name not in space]:
        raise invalid(field, f"no parameter is named {unknown[0]!r}")
    coordinates = [
        _coordinate(name, domain, corner[name], field) if name in corner else _bounds(domain)[upper]
        for name, domain in space.items()
    ]
    return to_vector(coordinates, field)


def _bounds(domain: Domain) -> tuple[float, float]:
    if isinstance(domain, Categorical):
        return 0, len(domain.names) - 1
    if isinstance(domain, Levels):
        return min(domain.values), max(domain.values)
    return domain.lower, domain.upper
