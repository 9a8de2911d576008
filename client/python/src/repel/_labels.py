"""Labels and times: as users give them, and as the columns of a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from numbers import Integral
from typing import Any, TypeAlias

from repel._choices import as_written
from repel._coordinates import in_order, is_empty
from repel._errors import invalid

LabelsLike: TypeAlias = Mapping[str, str | Iterable[str | None] | None]

LABEL_PREFIX = "label:"  # of a column, as `repel points` has it too
TIMES = ("create_time", "report_time")


def to_labels(labels: Mapping[str, Any] | None) -> dict[str, str]:
    """Returns texts by name, with an empty one for None."""
    return {name: _text(name, text) for name, text in _named(labels).items()}


def labels_by_point(
    labels: LabelsLike | None, count: int, ids: Sequence[int] = ()
) -> list[dict[str, str]]:
    """Is to_labels for several points. Each label is one text for all, or one for each."""
    rows: list[dict[str, str]] = [{} for _ in range(count)]
    for name, given in _named(labels).items():
        several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
        texts = list(in_order(given, ids)) if several else [given] * count
        if len(texts) != count:
            raise invalid("labels", f"need one {name!r} per point ({count}), got {len(texts)}")
        for row, text in zip(rows, texts, strict=True):
            row[name] = _text(name, text)
    return rows


def _named(labels: Any) -> Mapping[str, Any]:
    if labels is None:
        return {}
    if not isinstance(labels, Mapping) or not all(isinstance(name, str) for name in labels):
        raise invalid("labels", f'need texts by name, as in {{"plate": "P1"}}, got {labels!r}')
    return labels


def _text(name: str, value: Any) -> str:
    if not (is_empty(value) or isinstance(value, str | Integral)):
        raise invalid("labels", f"need text for {name!r}, got {value!r}")
    return "" if is_empty(value) else str(value)


def labels_in(frame: Any) -> dict[str, list[str | None]]:
    """Returns the labels that a data frame has in its columns."""
    return {
        name.removeprefix(LABEL_PREFIX): [
            None if is_empty(v) else as_written(v) for v in frame[name]
        ]
        for name in frame.columns
        if isinstance(name, str) and name.startswith(LABEL_PREFIX)
    }


def to_time(cell: Any) -> datetime | None:
    """Returns None for anything but a time with its zone."""
    if isinstance(cell, str):
        try:
            cell = datetime.fromisoformat(cell.replace("Z", "+00:00"))
        except ValueError:
            return None
    return cell if isinstance(cell, datetime) and cell.tzinfo else None


def label_bytes(labels: Mapping[str, str]) -> int:
    """Bounds what labels add to a point in a message."""
    return sum(12 + len((name + text).encode()) for name, text in labels.items())
