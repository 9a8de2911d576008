"""The results that users hand to report and add, in the forms that they have them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from repel._coordinates import is_empty, is_series, to_scalar, to_vector
from repel._errors import invalid

ValuesLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | Sequence[Mapping[str, Any] | None]


class Row(NamedTuple):
    results: dict[str, float]
    failed: bool = False


def is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and any(isinstance(c, str) for c in values.columns)


def are_by_name(values: Any) -> bool:
    listed = isinstance(values, Sequence) or (is_series(values) and values.dtype == object)
    rows = listed and any(isinstance(row, Mapping) for row in values)
    return rows or isinstance(values, Mapping) or is_frame(values)


def in_order(values: Any, ids: Sequence[int]) -> Any:
    """Reads a Series or a data frame by id, if its index is named "id" and holds these ids."""
    labelled = is_series(values) or (is_frame(values) and hasattr(values, "loc"))
    if labelled and values.index.name == "id" and set(values.index) == set(ids):
        return values.loc[list(ids)]
    return values


def to_results(
    values: Any, count: int, parameters: Collection[str], outcomes: Collection[str], ids: list[int]
) -> list[Row]:
    """Returns each point's results from values that are_by_name."""
    if is_frame(values):
        rows = _from_frame(in_order(values, ids), parameters, outcomes)
    elif isinstance(values, Mapping):
        columns = {name: in_order(column, ids) for name, column in values.items()}
        rows = list(map(Row, _from_columns(columns, count)))
    else:
        rows = [_from_row(row, f"results[{i}]") for i, row in enumerate(in_order(values, ids))]
    if len(rows) != count:
        raise invalid("results", f"need one row per point ({count}), got {len(rows)}")
    for name in {name for row in rows for name in row.results}:
        if not isinstance(name, str):
            raise invalid("results", f"an outcome's name must be text, got {name!r}")
    return rows


def as_added(row: Row) -> dict[str, Any]:
    """Returns the fields of a point to add, for which NaN is never a failure."""
    return {"results": _measured(row.results), "failed": row.failed}


def as_reported(row: Row, outcomes: Collection[str]) -> dict[str, float]:
    """Returns the results to report, in which NaN for every outcome marks a failure."""
    if not row.failed or any(map(math.isinf, row.results.values())):
        return row.results
    if row.results:
        message = 'a row is marked as failed, so its results are not reported: clear its "failed"'
        warnings.warn(f"{message} to use them", stacklevel=3)
    return dict.fromkeys(outcomes, math.nan)


def _measured(results: Mapping[str, float]) -> dict[str, float]:
    return {name: v for name, v in results.items() if not math.isnan(v)}


def _from_columns(columns: Mapping[str, Any], count: int) -> list[dict[str, float]]:
    rows: list[dict[str, float]] = [{} for _ in range(count)]
    for name, column in columns.items():
        cells = [None if is_empty(v) else v for v in column] if is_series(column) else column
        numbers = to_vector(cells, f"results[{name!r}]")
        if len(numbers) != count:
            raise invalid(f"results[{name!r}]", f"need one per point ({count}), got {len(numbers)}")
        for row, number in zip(rows, numbers, strict=True):
            row[name] = number
    return rows


def _from_frame(frame: Any, parameters: Collection[str], outcomes: Collection[str]) -> list[Row]:
    """Also takes what to_pandas() gives, whose "failed" tells failures from runs still going."""
    flag = free_name("failed", {*parameters, *outcomes})
    names = [c for c in frame.columns if c not in parameters and c != flag]
    if not names:
        raise invalid("results", "the data frame has no column of results")
    rows = _from_columns({name: frame[name] for name in names}, len(frame))
    if flag not in frame.columns:
        return list(map(Row, rows))
    flags = (not is_empty(failed) and bool(failed) for failed in frame[flag])
    return list(map(Row, map(_measured, rows), flags))


def _from_row(row: Any, field: str) -> Row:
    if is_empty(row):
        return Row({}, failed=True)
    if not isinstance(row, Mapping):
        raise invalid(field, f"need a dict, or None for a failure, got {row!r}")
    return Row({name: to_scalar(v, f"{field}[{name!r}]") for name, v in row.items()})


def free_name(name: str, taken: Collection[str]) -> str:
    """Adds underscores to a name until it is not taken."""
    while name in taken:
        name += "_"
    return name
