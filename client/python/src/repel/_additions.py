"""What add sends of each point beside its coordinates."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

from repel._labels import TIMES, LabelsLike, labels_by_point, labels_in, to_time
from repel._reports import UNNAMED, Row, failures_in, is_frame
from repel._results import Point, Points
from repel.v1 import session_pb2 as pb


def is_export(points: Any) -> bool:
    """Reports whether points are a table from `repel points`, which brings its own results."""
    return is_frame(points) and {"failed", *TIMES} <= set(points.columns)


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
    own_labels, failures, times = _brought(points, count, taken)
    messages = []
    for i, given in enumerate(labels_by_point(labels, count)):
        message = pb.Point(labels={k: text for k, text in (own_labels[i] | given).items() if text})
        messages.append(message)
        if rows is None:
            continue
        measured = {name: v for name, v in rows[i].results.items() if not math.isnan(v)}
        message.failed = rows[i].failed or (failures[i] and UNNAMED not in measured)
        if UNNAMED not in measured:
            message.results.update(measured)
        elif not message.failed:
            message.value = measured[UNNAMED]
        for name, column in times.items():
            if time := to_time(column[i]):
                getattr(message, name).FromDatetime(time)
    return messages


def _brought(
    points: Any, count: int, taken: Collection[str]
) -> tuple[list[dict[str, str]], list[bool], dict[str, list[Any]]]:
    if is_frame(points):
        times = {name: list(points[name]) for name in TIMES} if is_export(points) else {}
        failures = failures_in(points, taken) or [False] * count
        return labels_by_point(labels_in(points), count), failures, times
    held = [points] if isinstance(points, Point) else points
    if not isinstance(held, Sequence) or not all(isinstance(p, Point) for p in held):
        return [{}] * count, [False] * count, {}
    listed = isinstance(points, Points) and points.saturated is None
    held = list(held)
    times = {name: [getattr(p, name) for p in held] for name in TIMES} if listed else {}
    return [p.labels for p in held], [p.failed for p in held], times
