"""Search spaces, and their conversion to and from messages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Real as Number
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from repel._choices import decode_choices, encode_choices, find_choice
from repel._descriptors import Descriptors, to_descriptors
from repel._errors import invalid, unreadable
from repel.v1 import session_pb2 as pb

_LARGEST_WHOLE = 2**53  # up to here a float holds every integer

_When: TypeAlias = Mapping[str, Any] | None


class _Conditional:
    """What every kind of parameter has. Each declares the field itself, so that it comes last.

    Attributes:
        when: Makes the parameter active only where each parameter named here is active and has
            the value given, or one in the list given, as in {"model": ["svm", "poly"]}.
    """

    when: _When

    def __post_init__(self) -> None:
        if isinstance(self.when, Mapping):  # anything else is refused later, with its field
            when = {name: _listed(values) for name, values in self.when.items()}
            object.__setattr__(self, "when", when or None)


def _listed(values: Any) -> Any:
    if isinstance(values, tuple):  # one choice or several: only the parent can tell
        return values
    several = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    return list(values) if several else [values]


@dataclass(frozen=True)
class Real(_Conditional):
    """Real numbers from lower to upper, on a log scale or in steps if asked."""

    lower: float
    upper: float
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: _When = field(default=None, hash=False)


@dataclass(frozen=True)
class Integer(_Conditional):
    """Whole numbers from lower to upper, both included."""

    lower: int
    upper: int
    _: KW_ONLY
    log: bool = False
    step: int = 1
    when: _When = field(default=None, hash=False)


@dataclass(frozen=True)
class Levels(_Conditional):
    """Listed numbers, equally likely and as far apart as their values, or their logarithms.

    They come back as ints if all are whole, and otherwise as floats.
    """

    values: Sequence[float]
    _: KW_ONLY
    log: bool = False
    when: _When = field(default=None, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.values, Iterable):
            object.__setattr__(self, "values", tuple(self.values))


@dataclass(frozen=True)
class Categorical(_Conditional):
    """Unordered choices: text, numbers, bools, None, or tuples, lists and dicts of those.

    They come back as they went in. In an array, a choice is its index.

    Attributes:
        descriptors: Numbers that tell which choices are alike: a data frame with the choices in
            its index or in a column, a dict by choice, or a row for each. Columns that are constant
            or not numbers are left out, with a warning. It holds the rows that remain.
    """

    names: Sequence[Any]
    _: KW_ONLY
    when: _When = field(default=None, hash=False)
    descriptors: Any = field(default=None, hash=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.names, str):  # a lone string is refused later, with its field
            object.__setattr__(self, "names", tuple(self.names))
        rows = self.descriptors
        if rows is not None and not (
            isinstance(rows, Descriptors) and len(rows) == len(self.names)
        ):
            object.__setattr__(self, "descriptors", to_descriptors(self.names, rows))


@dataclass(frozen=True)
class Constraint:
    """Requires that the sum of coefficient times value, by parameter name, is at most upper.

    With equal=True the sum must be upper. An inactive parameter counts as 0, and a constraint
    that names only inactive ones does not apply.
    """

    coefficients: Mapping[str, float]
    upper: float
    _: KW_ONLY
    equal: bool = False


@dataclass(frozen=True)
class AtMost:
    """Lets at most count of the parameters that are named differ from 0 at a time."""

    count: int
    parameters: Sequence[str]

    def __post_init__(self) -> None:
        if not isinstance(self.parameters, Iterable):
            raise TypeError("AtMost takes a count, and then a list of names")
        if not isinstance(self.parameters, str):  # as for Categorical
            object.__setattr__(self, "parameters", tuple(self.parameters))


Domain: TypeAlias = Real | Integer | Levels | Categorical
Space: TypeAlias = Mapping[str, Domain]
SpaceLike: TypeAlias = (
    Mapping[str, Domain | Sequence[float]] | Sequence[Domain | Sequence[float]] | NDArray[Any]
)


def encode_space(space: SpaceLike, constraints: Iterable[Constraint | AtMost]) -> pb.Space:
    named = space if isinstance(space, Mapping) else {f"x{i + 1}": d for i, d in enumerate(space)}
    message = pb.Space()
    domains: dict[str, Domain] = {}
    for i, (name, given) in enumerate(named.items()):
        with _blaming(f"parameters[{i}]", name):
            domains[name] = given if isinstance(given, Domain) else _from_pair(given)
            message.parameters.append(_encode_parameter(name, domains[name]))
    for i, (name, domain) in enumerate(domains.items()):
        with _blaming(f"parameters[{i}].when", name):
            message.parameters[i].when.extend(_encode_conditions(domain.when, domains))
    for c in listed_constraints(constraints):
        if isinstance(c, AtMost):
            with _blaming(f"at_most[{len(message.at_most)}]", c):
                if isinstance(c.parameters, str):
                    raise ValueError("need a list of names, not one string")
                message.at_most.add(count=c.count, parameters=c.parameters)
            continue
        with _blaming(f"constraints[{len(message.constraints)}]", c):
            if not isinstance(c, Constraint):
                raise ValueError(
                    "need a linear Constraint or an AtMost; "
                    "for any other rule, draw among candidates that satisfy it"
                )
            message.constraints.add(coefficients=c.coefficients, upper=c.upper, equal=c.equal)
    return message


def listed_constraints(given: Iterable[Constraint | AtMost]) -> tuple[Constraint | AtMost, ...]:
    if isinstance(given, Constraint | AtMost):
        raise invalid("session.space.constraints", f"need a list, as in [{given!r}]")
    return tuple(given)


@contextmanager
def _blaming(path: str, subject: object) -> Iterator[None]:
    try:
        yield
    except (OverflowError, TypeError, ValueError) as error:
        raise invalid(f"session.space.{path}", f"{subject!r}: {error}") from None


def _from_pair(pair: Sequence[Any]) -> Domain:
    if np.shape(pair) == (2,):
        flags = [isinstance(end, bool | np.bool_) for end in pair]
        if all(flags):
            return Categorical(pair)
        if not any(flags) and not any(end is None or isinstance(end, str) for end in pair):
            return Real(float(pair[0]), float(pair[1]))
    raise ValueError("need a Real, an Integer, Levels, a Categorical or a pair (lower, upper)")


def _encode_parameter(name: str, domain: Domain) -> pb.Parameter:
    match domain:
        case Real(lower, upper, log=log, step=step):
            real = pb.RealRange(lower=lower, upper=upper, log=log, step=step or 0)
            return pb.Parameter(name=name, real=real)
        case Integer(lower, upper, log=log, step=step):
            if any(v != int(v) for v in (lower, upper, step)):
                raise ValueError("an Integer needs whole numbers")
            whole = pb.IntegerRange(lower=int(lower), upper=int(upper), log=log, step=int(step))
            return pb.Parameter(name=name, integer=whole)
        case Levels(values, log=log):
            return pb.Parameter(name=name, levels=pb.Levels(values=_numbers(values), log=log))
        case Categorical(names, descriptors=rows):
            categories = encode_choices(names)
            categories.descriptors.extend(pb.Descriptors(values=row) for row in rows or ())
            return pb.Parameter(name=name, categorical=categories)


def _numbers(values: Iterable[Any]) -> list[float]:
    for value in values:
        if isinstance(value, bool) or not isinstance(value, Number):
            raise ValueError(f"need numbers, got {value!r}; a Categorical takes other choices")
        if isinstance(value, int | np.integer) and float(value) != int(value):
            raise ValueError(f"{value} is too large to be held exactly")
    return [float(value) for value in values]


def _encode_conditions(when: _When, space: Space) -> list[pb.Condition]:
    """Sorts the conditions and their values, so that equal spaces give equal messages."""
    if when is None:
        return []
    if not isinstance(when, Mapping):
        raise ValueError('need values by the name of a parameter, as in {"model": "svm"}')
    conditions = []
    for name, values in sorted(when.items()):
        parent = space.get(name)
        if parent is None:
            raise ValueError(f"no parameter is named {name!r}")
        if isinstance(parent, Categorical):
            names = encode_choices(parent.names).names
            categories = [names[i] for i in _indices(name, parent.names, values)]
            conditions.append(pb.Condition(parameter=name, categories=categories))
        else:
            conditions.append(pb.Condition(parameter=name, values=sorted(set(_numbers(values)))))
    return conditions


def encode_exclude(exclude: Mapping[str, Any] | None, space: Space) -> list[pb.Condition]:
    if not isinstance(exclude, Mapping | None):
        raise invalid("exclude", 'need choices by parameter, as in {"ligand": ["A", "B"]}')
    try:
        return _encode_conditions({k: _listed(v) for k, v in (exclude or {}).items()}, space)
    except (TypeError, ValueError) as error:
        raise invalid("exclude", str(error)) from None


def _indices(name: str, choices: Sequence[Any], values: Sequence[Any]) -> list[int]:
    if isinstance(values, tuple) and find_choice(choices, values) is not None:
        values = [values]
    indices = set()
    for value in values:
        index = find_choice(choices, value)
        if index is None:
            raise ValueError(f"{value!r} is not a category of {name!r}")
        indices.add(index)
    return sorted(indices)


def decode_space(message: pb.Space) -> tuple[dict[str, Domain], tuple[Constraint | AtMost, ...]]:
    space: dict[str, Domain] = {}
    for i, p in enumerate(message.parameters):
        try:
            space[p.name] = _decode_domain(p)
        except ValueError as error:
            raise unreadable(f"session.space.parameters[{i}]", f"{p.name!r}: {error}") from None
    parameters = {p.name: p for p in message.parameters}
    for p in message.parameters:
        if p.when:
            when = {c.parameter: _decode_values(c, parameters[c.parameter], space) for c in p.when}
            space[p.name] = replace(space[p.name], when=when)
    return space, (
        *(Constraint(dict(c.coefficients), c.upper, equal=c.equal) for c in message.constraints),
        *(AtMost(group.count, group.parameters) for group in message.at_most),
    )


def _decode_domain(p: pb.Parameter) -> Domain:
    match p.WhichOneof("domain"):
        case "real":
            return Real(p.real.lower, p.real.upper, log=p.real.log, step=p.real.step or None)
        case "integer":
            whole = p.integer
            return Integer(whole.lower, whole.upper, log=whole.log, step=whole.step or 1)
        case "levels":
            return Levels(_ints_if_whole(p.levels.values), log=p.levels.log)
        case "categorical":
            rows = Descriptors(tuple(row.values) for row in p.categorical.descriptors)
            return Categorical(decode_choices(p.categorical), descriptors=rows or None)
    raise ValueError("this client does not know its kind: upgrade the client")


def _decode_values(condition: pb.Condition, parent: pb.Parameter, space: Space) -> list[Any]:
    domain = space[parent.name]
    if not isinstance(domain, Categorical):
        return _ints_if_whole(condition.values)
    choices = dict(zip(parent.categorical.names, domain.names, strict=True))
    return [choices[name] for name in condition.categories]


def _ints_if_whole(values: Sequence[float]) -> list[float]:
    if all(v.is_integer() and abs(v) <= _LARGEST_WHOLE for v in values):
        return [int(v) for v in values]
    return list(values)
