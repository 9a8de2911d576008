"""The results that users hand to report and add, in the forms that they have them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from numpy.typing import ArrayLike

from repel._choices import as_written
from repel._coordinates import in_order, is_empty, is_series, to_floats, to_scalar, to_vector
from repel._errors import invalid
from repel._labels import LABEL_PREFIX, TIMES
from repel.v1 import service_pb2 as api

ValuesLike: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | Sequence[Mapping[str, Any] | None]

UNNAMED = ""  # the name of a session's one value

_YES, _NO = ("true", "yes", "y", "x", "1", "failed"), ("false", "no", "n", "0", "")


class Row(NamedTuple):
    results: dict[str, float]
    failed: bool = False


def is_frame(values: Any) -> bool:
    return hasattr(values, "columns") and any(isinstance(c, str) for c in values.columns)


def to_results(
    values: Any, count: int, parameters: Collection[str], outcomes: Collection[str], ids: list[int]
) -> list[Row]:
    """Returns each point's results. A value that has no name has the name UNNAMED."""
    listed = isinstance(values, Sequence) or (is_series(values) and values.dtype == object)
    field = "results"
    if is_frame(values):
        if "id" in values.columns and "id" not in {*parameters, *outcomes}:  # as read from a file
            values = values.set_index("id")
        rows = _from_frame(in_order(values, ids), parameters, outcomes)
    elif isinstance(values, Mapping):
        columns = {name: in_order(column, ids) for name, column in values.items()}
        rows = list(map(Row, _from_columns(_named(columns), count)))
    elif listed and any(isinstance(row, Mapping) for row in values):
        rows = [_from_row(row, f"results[{i}]") for i, row in enumerate(in_order(values, ids))]
    elif outcomes and to_floats(values, "values").size > count:
        raise invalid("values", f"need results by name, such as a dict with {outcomes}")
    else:
        field = "values"
        rows = [Row({UNNAMED: v}) for v in to_vector(in_order(values, ids), field)]
    if len(rows) != count:
        one = "one" if field == "values" else "one row"
        raise invalid(field, f"need {one} per point ({count}), got {len(rows)}")
    return rows


def _named(results: Mapping[Any, Any]) -> Mapping[str, Any]:
    for name in results:
        if not isinstance(name, str) or name == UNNAMED:
            raise invalid("results", f"an outcome's name must be text, got {name!r}")
    return results


def encode_report(
    request: api.ReportValuesRequest, ids: list[int], rows: list[Row], outcomes: Collection[str]
) -> None:
    """Fills in the points that have something to report. NaN for every outcome marks a failure."""
    for point_id, (results, failed) in zip(ids, rows, strict=True):
        reported = results
        if failed and not any(map(math.isinf, results.values())):
            if results:
                message = "a row is marked as failed, so its results are not reported"
                warnings.warn(f'{message}: clear its "failed" to use them', stacklevel=3)
            reported = dict.fromkeys(outcomes or [UNNAMED], math.nan)
        if UNNAMED in reported:
            request.values.append(reported[UNNAMED])
        elif reported or outcomes:
            request.results.add(values=reported)
        else:
            continue
        request.point_ids.append(point_id)


def _measured(results: Mapping[str, float]) -> dict[str, float]:
    return {name: v for name, v in results.items() if not math.isnan(v)}


def _from_columns(columns: Mapping[str, Any], count: int) -> list[dict[str, float]]:
    rows: list[dict[str, float]] = [{} for _ in range(count)]
    for name, column in columns.items():
        cells = (
            [None if is_empty(v) or v == "" else v for v in column] if is_series(column) else column
        )
        field = "values" if name == UNNAMED else f"results[{name!r}]"
        numbers = to_vector(cells, field)
        if len(numbers) != count:
            raise invalid(field, f"need one per point ({count}), got {len(numbers)}")
        for row, number in zip(rows, numbers, strict=True):
            row[name] = number
    return rows


def _from_frame(frame: Any, parameters: Collection[str], outcomes: Collection[str]) -> list[Row]:
    """Also takes what to_pandas() and `repel points` give, with all their other columns."""
    taken = {*parameters, *outcomes}
    others = {*parameters, *(free_name(name, taken) for name in ("failed", "expired", *TIMES))}
    names = [
        c
        for c in frame.columns
        if c in outcomes or (c not in others and not str(c).startswith(LABEL_PREFIX))
    ]
    if not names:
        raise invalid("results", "the data frame has no column of results")
    columns = _named({name: frame[name] for name in names})
    value = names[0] if len(names) == 1 else free_name("value", parameters)
    if not outcomes and value in columns:
        columns = {UNNAMED: columns[value]}
    rows = _from_columns(columns, len(frame))
    failures = flags_in(frame, "failed", taken)
    if failures is None and free_name("failed", taken) in frame.columns:
        raise invalid("results", 'the column "failed" must hold only true, false or nothing')
    if failures is None:
        return list(map(Row, rows))
    # A run that had only expired has not been reported as failed.
    expired = flags_in(frame, "expired", taken) or [False] * len(frame)
    return [Row(_measured(r), f and not e) for r, f, e in zip(rows, failures, expired, strict=True)]


def flags_in(frame: Any, name: str, taken: Collection[str]) -> list[bool] | None:
    """Returns a column of true and false, if there is one."""
    flag = free_name(name, taken)
    if flag not in frame.columns:
        return None
    words = ["" if is_empty(v) else as_written(v).strip().lower() for v in frame[flag]]
    return [word in _YES for word in words] if set(words) <= {*_YES, *_NO} else None


def _from_row(row: Any, field: str) -> Row:
    if is_empty(row):
        return Row({}, failed=True)
    if not isinstance(row, Mapping):
        raise invalid(field, f"need a dict, or None for a failure, got {row!r}")
    return Row({name: to_scalar(v, f"{field}[{name!r}]") for name, v in _named(row).items()})


def free_name(name: str, taken: Collection[str]) -> str:
    """Adds underscores to a name until it is not taken."""
    while name in taken:
        name += "_"
    return name
