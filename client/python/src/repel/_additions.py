"""What add sends of each point beside its coordinates."""

from __future__ import annotations

import math
import warnings
from collections.abc import Collection, Sequence
from typing import Any

from repel._labels import TIMES, LabelsLike, labels_by_point, labels_in, to_time
from repel._reports import UNNAMED, Row, flags_in, is_frame
from repel._results import Point, Points
from repel.v1 import session_pb2 as pb


def is_export(points: Any) -> bool:
    """Reports whether points are a table from `repel points`, which brings its own results."""
    return is_frame(points) and "failed" in points.columns and bool({*TIMES} & {*points.columns})


def ids_of(points: Any) -> list[int]:
    """Returns the ids that some points had in their own session, by which a Series is read."""
    if isinstance(points, Points):
        return list(points.ids)
    indexed = is_frame(points) and getattr(getattr(points, "index", None), "name", None) == "id"
    return list(points.index) if indexed else []


def additions(
    points: Any,
    rows: list[Row] | None,
    labels: LabelsLike | None,
    count: int,
    taken: Collection[str],
) -> list[pb.Point]:
    """Joins the results and the labels that are given with what the points bring along.

    Their labels always come along. Their failures and times come only with results, as in a copy.
    taken has the names of the parameters and the outcomes.
    """
    brought = _from_frame(points, taken) if is_frame(points) else _from_points(points, count)
    if rows is None and any(own.get("ended") for own in brought):
        warnings.warn("the points' results are left out: to add those, pass values", stacklevel=3)
    messages = []
    for i, given in enumerate(labels_by_point(labels, count, ids_of(points))):
        own = brought[i]
        texts = own.get("labels", {}) | given
        messages.append(message := pb.Point(labels={k: text for k, text in texts.items() if text}))
        if rows is None:
            continue
        measured = {name: v for name, v in rows[i].results.items() if not math.isnan(v)}
        message.expired = bool(own.get("expired")) and not measured
        stays_failed = message.expired if own.get("expired") else bool(own.get("failed"))
        message.failed = rows[i].failed or (stays_failed and UNNAMED not in measured)
        if UNNAMED not in measured:
            message.results.update(measured)
        elif not message.failed:
            message.value = measured[UNNAMED]
        for name in TIMES:
            if time := to_time(own.get(name)):
                getattr(message, name).FromDatetime(time)
    return messages


def _from_frame(frame: Any, taken: Collection[str]) -> list[dict[str, Any]]:
    columns: dict[str, Any] = {name: flags_in(frame, name, taken) for name in ("failed", "expired")}
    columns["labels"] = labels_by_point(labels_in(frame), len(frame))
    if is_export(frame):
        columns |= {name: list(frame[name]) for name in TIMES if name in frame.columns}
    if columns["failed"] and "value" in {*frame.columns} - {*taken}:
        columns["ended"] = list(frame["value"].notna())
    return [{name: c[i] for name, c in columns.items() if c} for i in range(len(frame))]


def _from_points(points: Any, count: int) -> list[dict[str, Any]]:
    held = [points] if isinstance(points, Point) else points
    if not isinstance(held, Sequence) or not all(isinstance(p, Point) for p in held):
        return [{}] * count
    # A batch as it was drawn is being planned anew, and its time would start fail_after early.
    drawn = not isinstance(points, Points) or points.saturated is not None
    names = ("labels", "failed", "expired", *(() if drawn else TIMES))
    return [
        {"ended": p.value is not None or bool(p.results)} | {n: getattr(p, n) for n in names}
        for p in held
    ]
