"""Brings a session into line with a study: a point for each trial, labelled with its number."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from optuna.trial import FrozenTrial

from repel._optuna.distributions import from_fraction, to_coordinate, to_fraction
from repel._optuna.layout import Axis, Layout, Place
from repel._optuna.storage import digest, draw_of, fixed_params
from repel._results import Point
from repel._session import Session


def by_trial(session: Session) -> dict[int, Point]:
    """Returns the point of each trial, and removes any that two workers have both added."""
    points = [(int(p.labels["trial"]), p) for p in session.points() if "trial" in p.labels]
    latest = dict(points)
    if doubles := [point.id for number, point in points if latest[number] is not point]:
        session.remove(doubles)
    return latest


def synchronize(
    session: Session,
    points: Mapping[int, Point],
    layout: Layout,
    trials: Sequence[FrozenTrial],
    values: Mapping[int, Any],
) -> None:
    """Makes the session hold the trials that are in values, by number, and none of the others.

    Other workers draw meanwhile, so a point goes only if its trial shows that it should. For the
    same reason the trials must have been read before the points.
    """
    unused, results, missing = [], {}, {}
    for trial in trials:
        point, value = points.get(trial.number), values.get(trial.number)
        held = layout.place(point) if point else {}
        place = {} if value is None else _place(trial, layout, held) or held
        if point and place != held:
            unused.append(point.id)
        if place and place != held:
            missing[trial.number] = [place.get(name, math.nan) for name in layout.names]
        elif place and point and point.report_time is None and _has_ended(value):
            results[point.id] = value
    if unused:
        session.remove(unused)
    if results:
        session.report(list(results), list(results.values()))
    if missing:
        theirs, labels = [values[number] for number in missing], {"trial": map(str, missing)}
        # Workers that find the same trials missing send the same request.
        last = max((p.id for p in points.values()), default=0)
        request_id = digest(missing, theirs, last, session._link.held.version)
        session.add(list(missing.values()), theirs, labels=labels, request_id=request_id)


def _has_ended(value: Any) -> bool:
    return bool(value) if isinstance(value, dict) else not math.isnan(value)


def _place(trial: FrozenTrial, layout: Layout, planned: Place) -> Place | None:
    """Returns where the trial is, or is going to be; None if that is not known."""
    params, place = fixed_params(trial), Place()
    for name, axis in layout.axes.items():
        if not all(place.get(parent) in xs for parent, xs in axis.when.items()):
            continue
        if name in trial.params and axis.fractional:
            x = _fraction(trial, name)
        elif name in params and not axis.fractional:
            x = to_coordinate(axis.distribution, params[name])
        else:  # it has not asked for this one, or not yet
            x = planned[name] if name in planned else _stand_in(trial, name, axis)
        if x is None:
            return None
        place[name] = x
    return place


def _fraction(trial: FrozenTrial, name: str) -> float | None:
    d, value = trial.distributions[name], trial.params[name]
    # Many fractions give the same integer. If the point moved, the gap would be drawn again.
    drawn = draw_of(trial).get("fractions", {}).get(name)
    if drawn is not None and from_fraction(d, drawn) == value:
        return drawn
    x = to_coordinate(d, value)
    return None if x is None else to_fraction(d, x)


def _stand_in(trial: FrozenTrial, name: str, axis: Axis) -> float | None:
    """Makes up a coordinate that a trial had no use for, the same in every worker.

    A trial from before the parameter first appeared gets none: its objective was another.
    """
    if trial.number < axis.since or not trial.params or not trial.state.is_finished():
        return None
    fraction = int(digest(trial.number, name)[:8], 16) / 16**8
    if axis.fractional:
        return fraction
    return to_coordinate(axis.distribution, from_fraction(axis.distribution, fraction))
