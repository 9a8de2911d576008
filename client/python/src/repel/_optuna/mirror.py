"""Brings a session into line with a study: the places of its trials, and their values."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

from repel._errors import RepelError
from repel._optuna.distributions import from_fraction, to_coordinate, to_fraction
from repel._optuna.layout import Axis, Layout
from repel._optuna.storage import Place, all_trials, digest, draw_of, fixed_params
from repel._results import Points
from repel._session import Session


def to_place(coordinates: Iterable[float]) -> Place:
    return tuple(None if math.isnan(x) else x for x in coordinates)


def serves_a_copy(
    session: Session, points: Points, study: Study, trials: Sequence[FrozenTrial]
) -> bool:
    """Reports whether some of a session's points were drawn for trials that the study lacks.

    copy_study copies all that a study stores, so nothing else tells a copy from its original.
    """
    recorded = _recorded_ids(session, trials)
    others = [points[i] for i, id in enumerate(points.ids.tolist()) if id not in recorded]
    strangers = {point.id for point in others if point.engine is not None}
    if not strangers:
        return False
    trials = all_trials(study)  # other workers may have drawn them since the trials were read
    # Or they are about to record them. The caller's own trial is among these, and has no point.
    unrecorded = sum(t.state == TrialState.RUNNING and not draw_of(t) for t in trials)
    return len(strangers - _recorded_ids(session, trials)) >= max(unrecorded, 1)


def _recorded_ids(session: Session, trials: Sequence[FrozenTrial]) -> set[int]:
    return {draw["id"] for draw in map(draw_of, trials) if draw.get("session") == session.id}


def synchronize(
    session: Session,
    points: Points,
    layout: Layout,
    trials: Sequence[FrozenTrial],
    values: Mapping[int, Any],
    *,
    forget_failed: bool,
) -> None:
    """Makes the session hold the places of the trials that count, and their values.

    Those are by trial number, from trial_values or trial_results.

    Other workers draw meanwhile, so a point goes only if a trial shows that it should. For the
    same reason the trials must have been read before the points.
    """
    wanted: dict[Place, FrozenTrial] = {}
    forgotten: set[Place | None] = set()
    unused: set[tuple[int, Place]] = set()
    for trial in trials:
        draw = draw_of(trial)
        drawn = tuple(draw["place"]) if draw.get("session") == session.id else None
        place = _place(trial, layout, drawn) or drawn
        forget = forget_failed and trial.state == TrialState.FAIL
        if drawn is not None and (place != drawn or forget):
            unused.add((draw["id"], drawn))
        if forget:
            forgotten.add(place)
        elif place is not None:
            wanted[place] = trial

    held = [to_place(row) for row in points.x.tolist()]
    results: dict[int, Any] = {}
    measured = ~np.isnan([points.values, *points.results.values()]).all(axis=0) & ~points.failed
    for i, (point_id, place) in enumerate(zip(points.ids.tolist(), held, strict=True)):
        if place in wanted:
            value = values[wanted[place].number]
            numbers = list(value.values()) if isinstance(value, dict) else [value]
            # A place that failed once may work when it is tried again.
            known = measured[i] or (points.failed[i] and any(map(math.isinf, numbers)))
            if not known and not all(map(math.isnan, numbers)):
                results[point_id] = value
        elif (point_id, place) in unused or (place in forgotten and points[i].engine is None):
            with _unless_gone():
                session.remove(point_id)
    if results:
        with _unless_gone():
            session.report(list(results), list(results.values()))
    # Workers that find the same places missing send the same request.
    missing = sorted(wanted.keys() - set(held), key=lambda p: [(x is None, x) for x in p])
    if missing:
        numbers = [wanted[place].number for place in missing]
        theirs = [values[number] for number in numbers]
        rows = [[math.nan if x is None else x for x in place] for place in missing]
        session.add(rows, theirs, request_id=digest(missing, numbers, theirs))


@contextmanager
def _unless_gone() -> Iterator[None]:
    """Ignores that another worker removed a point first."""
    try:
        yield
    except RepelError as error:
        if error.reason != "POINT_NOT_FOUND":
            raise


def _place(trial: FrozenTrial, layout: Layout, drawn: Place | None) -> Place | None:
    """Returns where the trial is, or is going to be; None if that is not known."""
    params = {**fixed_params(trial), **trial.params}
    planned = dict(zip(layout.names, drawn, strict=True)) if drawn else {}
    place: dict[str, float | None] = {}
    for name, axis in layout.axes.items():
        if axis.when and not all(place[parent] in xs for parent, xs in axis.when.items()):
            place[name] = None
            continue
        if name in trial.params and axis.fractional:
            place[name] = _fraction(trial, name)
        elif name in params and not axis.fractional:
            place[name] = to_coordinate(axis.distribution, params[name])
        elif planned.get(name) is not None:  # it has not asked for this one, or not yet
            place[name] = planned[name]
        else:
            place[name] = _stand_in(trial, name, axis)
        if place[name] is None:
            return None
    return tuple(place[name] for name in layout.names)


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
