"""Search spaces, and the conversion of points between names and coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from repel._errors import invalid
from repel.v1 import service_pb2 as api
from repel.v1 import session_pb2 as pb

Floats: TypeAlias = NDArray[np.float64]


@dataclass(frozen=True)
class Real:
    """Real numbers from lower to upper, on a log scale or in steps if asked."""

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None


@dataclass(frozen=True)
class Integer:
    """Whole numbers from lower to upper, both included."""

    lower: int
    upper: int
    _: KW_ONLY
    log: bool = False
    step: int = 1


@dataclass(frozen=True)
class Categorical:
    """Unordered, named choices. In an array, a choice is its index."""

    names: Sequence[str]

    def __post_init__(self) -> None:
        if not isinstance(self.names, str):  # a lone string is refused later, with its field
            object.__setattr__(self, "names", tuple(self.names))


@dataclass(frozen=True)
class Constraint:
    """Requires that the sum of coefficient times value, by parameter name, is at most upper."""

    coefficients: Mapping[str, float]
    upper: float


class _HasParams(Protocol):
    @property
    def params(self) -> Mapping[str, Any]: ...


Domain: TypeAlias = Real | Integer | Categorical
Space: TypeAlias = Mapping[str, Domain]
SpaceLike: TypeAlias = (
    Mapping[str, Domain | Sequence[float]] | Sequence[Domain | Sequence[float]] | NDArray[Any]
)
PointLike: TypeAlias = ArrayLike | Mapping[str, Any]
BoxLike: TypeAlias = Sequence[PointLike] | NDArray[Any]
PointsLike: TypeAlias = PointLike | _HasParams | Sequence[Mapping[str, Any] | _HasParams]


def encode_space(space: SpaceLike, constraints: Iterable[Constraint]) -> pb.Space:
    named = space if isinstance(space, Mapping) else {f"x{i + 1}": d for i, d in enumerate(space)}
    message = pb.Space(
        constraints=[pb.Constraint(coefficients=c.coefficients, upper=c.upper) for c in constraints]
    )
    for i, (name, domain) in enumerate(named.items()):
        try:
            message.parameters.append(_encode_parameter(name, domain))
        except (OverflowError, TypeError, ValueError) as error:
            raise invalid(f"session.space.parameters[{i}]", f"{name!r}: {error}") from None
    return message


def _encode_parameter(name: str, domain: Domain | Sequence[float]) -> pb.Parameter:
    match domain:
        case Real(lower, upper, log=log, step=step):
            real = pb.RealRange(lower=lower, upper=upper, log=log, step=step or 0)
            return pb.Parameter(name=name, real=real)
        case Integer(lower, upper, log=log, step=step):
            if any(v != int(v) for v in (lower, upper, step)):
                raise ValueError("an Integer needs whole numbers")
            whole = pb.IntegerRange(lower=int(lower), upper=int(upper), log=log, step=int(step))
            return pb.Parameter(name=name, integer=whole)
        case Categorical(names):
            if isinstance(names, str) or not all(isinstance(n, str) for n in names):
                raise ValueError("a Categorical needs a list of strings")
            return pb.Parameter(name=name, categorical=pb.Categories(names=names))
    if np.shape(domain) != (2,) or any(isinstance(end, str) for end in domain):
        raise ValueError("need a Real, an Integer, a Categorical or a pair (lower, upper)")
    return _encode_parameter(name, Real(float(domain[0]), float(domain[1])))


def decode_space(message: pb.Space) -> tuple[dict[str, Domain], tuple[Constraint, ...]]:
    return (
        {p.name: _decode_domain(p) for p in message.parameters},
        tuple(Constraint(dict(c.coefficients), c.upper) for c in message.constraints),
    )


def _decode_domain(p: pb.Parameter) -> Domain:
    if p.HasField("categorical"):
        return Categorical(p.categorical.names)
    if p.HasField("integer"):
        whole = p.integer
        return Integer(whole.lower, whole.upper, log=whole.log, step=whole.step or 1)
    return Real(p.real.lower, p.real.upper, log=p.real.log, step=p.real.step or None)


def to_params(space: Space, coordinates: Floats) -> dict[str, Any]:
    params: dict[str, Any] = {}
    for (name, domain), value in zip(space.items(), coordinates.tolist(), strict=True):
        if isinstance(domain, Categorical):
            params[name] = domain.names[int(value)]
        elif isinstance(domain, Integer) and value.is_integer():  # an added one need not be
            params[name] = int(value)
        else:
            params[name] = value
    return params


def to_floats(values: Any, field: str) -> Floats:
    """Converts anything numeric, a torch tensor that tracks gradients included."""
    if hasattr(values, "detach"):
        values = values.detach().cpu().numpy()
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise invalid(field, f"need an array of numbers: {error}") from None


def to_vector(values: ArrayLike, field: str) -> list[float]:
    """Accepts a scalar, a row or a column, but not a table."""
    array = to_floats(values, field)
    if sum(n > 1 for n in array.shape) > 1:
        raise invalid(field, f"need a list of numbers, got shape {array.shape}")
    vector: list[float] = array.ravel().tolist()
    return vector


def to_rows(space: Space, points: Any, field: str) -> Floats:
    """Returns one row of coordinates per point, from an array or from values by name."""
    if isinstance(points, Mapping) or hasattr(points, "params"):
        points = [points]
    elif hasattr(points, "columns") and any(isinstance(c, str) for c in points.columns):
        # Taking a frame's columns by position could silently swap parameters.
        columns = {name: list(points[name]) for name in space if name in points.columns}
        points = [{name: c[i] for name, c in columns.items()} for i in range(len(points))]
    if isinstance(points, Sequence):
        points = [
            _coordinates(space, p, f"{field}[{i}]") if isinstance(p, Mapping) else p
            for i, p in enumerate(getattr(point, "params", point) for point in points)
        ]
    rows, dim = to_floats(points, field), len(space)
    if rows.ndim < 2 and (dim == 1 or rows.size in (0, dim)):
        rows = rows.reshape(-1, dim)
    if rows.ndim != 2 or rows.shape[1] != dim:
        raise invalid(field, f"need shape (n, {dim}), got {rows.shape}")
    return rows


def _coordinates(space: Space, params: Mapping[str, Any], field: str) -> list[Any]:
    if missing := [name for name in space if name not in params]:
        raise invalid(field, f"lacks the parameter {missing[0]!r}")
    return [_coordinate(name, domain, params[name], field) for name, domain in space.items()]


def _coordinate(name: str, domain: Domain, value: Any, field: str) -> Any:
    if not isinstance(domain, Categorical):
        return value
    if value not in domain.names:
        raise invalid(field, f"{value!r} is not a category of {name!r}")
    return domain.names.index(value)


def encode_box(space: Space, box: BoxLike) -> api.Box:
    if isinstance(box, Mapping) or len(box) != 2:
        raise invalid("box", "need a pair of corners (lower, upper)")
    return api.Box(lower=_corner(space, box[0], False), upper=_corner(space, box[1], True))


def _corner(space: Space, corner: PointLike, upper: bool) -> list[float]:
    """Parameters that a dict leaves out keep their bounds."""
    field = "box.upper" if upper else "box.lower"
    if not isinstance(corner, Mapping):
        return to_vector(corner, field)
    if unknown := [name for name in corner if name not in space]:
        raise invalid(field, f"no parameter is named {unknown[0]!r}")
    bounds = {
        name: d.names[-upper] if isinstance(d, Categorical) else (d.lower, d.upper)[upper]
        for name, d in space.items()
    }
    return to_vector(_coordinates(space, bounds | dict(corner), field), field)
