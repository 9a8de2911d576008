"""The descriptors of a Categorical, from the forms in which users have them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from repel._choices import read_choice
from repel._errors import invalid

_ROW_NUMBERS = ("", "id", "index", "unnamed: 0")  # what such a column is called


class Descriptors(tuple[tuple[float, ...], ...]):
    """A row of finite numbers for each choice, in their order."""

    __slots__ = ()

    def __repr__(self) -> str:
        return f"<{len(self)} rows of {len(self[0]) if self else 0} numbers>"


def to_descriptors(choices: Sequence[Any], given: Any) -> Descriptors:
    """Picks the choices' rows from a table, and the columns that tell them apart."""
    keys, columns = _table(choices, given)
    rows: dict[int, list[int]] = {}
    for row, key in enumerate(keys):
        if (index := read_choice(choices, key)) is not None:
            rows.setdefault(index, []).append(row)
    if missing := [choice for i, choice in enumerate(choices) if i not in rows]:
        raise invalid("descriptors", f"there is no row for {_some(missing)}")

    kept, constant, unfit = [], [], []
    for name, cells in columns:
        numbers = [{_number(cells[row]) for row in rows[i]} for i in range(len(choices))]
        if any(None in found for found in numbers):
            unfit.append(name)
        elif twice := [c for c, found in zip(choices, numbers, strict=True) if len(found) > 1]:
            raise invalid("descriptors", f"there are rows that differ for {_some(twice)}")
        elif len(choices) > 1 and len(set().union(*numbers)) == 1:
            constant.append(name)
        else:
            kept.append([found.pop() for found in numbers])
    if not kept:
        raise invalid("descriptors", "no column has a number for every choice, and varies")
    for names, why in ((unfit, "lack a number for some choice"), (constant, "are constant")):
        if names:
            warnings.warn(f"descriptors that {why} are left out: {_some(names)}", stacklevel=4)
    return Descriptors(zip(*kept, strict=True))


def _table(choices: Sequence[Any], given: Any) -> tuple[list[Any], list[tuple[Any, list[Any]]]]:
    """Returns what names each row, and the other columns with their names."""
    if hasattr(given, "columns"):
        columns = [(name, column.tolist()) for name, column in given.items()]
        # An index that only counts the rows comes last, or it would pass for the choices 0, 1, 2.
        index = [(None, given.index.tolist())]
        counts = given.index.name is None and index[0][1] == list(range(len(given)))
        options = columns + index if counts else index + columns
        key = max(options, key=lambda o: len({read_choice(choices, v) for v in o[1]} - {None}))
        others = (c for c in columns if c is not key and str(c[0]).lower() not in _ROW_NUMBERS)
        return key[1], list(others)
    try:
        keys = list(given if isinstance(given, Mapping) else choices)
        rows = [_cells(row) for row in (given.values() if isinstance(given, Mapping) else given)]
    except TypeError:
        rows = []
    if isinstance(given, str) or len(rows) != len(keys):
        forms = "a data frame, a dict by choice, or a row of numbers for each choice"
        raise invalid("descriptors", f"need {forms}")
    names = dict.fromkeys(name for row in rows for name in row)
    return keys, [(name, [row.get(name) for row in rows]) for name in names]


def _cells(row: Any) -> dict[Any, Any]:
    if hasattr(row, "items"):
        return dict(row.items())
    return dict(enumerate(row)) if hasattr(row, "__len__") else {0: row}


def _number(cell: Any) -> float | None:
    try:
        number = float(cell)
    except (TypeError, ValueError):
        return None
    return number if math.isfinite(number) else None


def _some(names: Sequence[Any]) -> str:
    most = 5
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(map(repr, names[:most])) + more
