"""What the sampler reads from Optuna's storage, and keeps there for all workers to see."""

from __future__ import annotations

import copy
import hashlib
import re
from collections.abc import Mapping
from typing import Any, TypedDict, cast

from optuna.samplers import PartialFixedSampler
from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

_STUDY_KEY = "repel:study"
_DRAW_KEY = "repel:draw"


class Draw(TypedDict, total=False):
    """What was drawn for a trial: where, and the fractions of the ranges that vary."""

    session: str
    trial: int
    fractions: dict[str, float]


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def all_trials(study: Study) -> list[FrozenTrial]:
    # Under HyperbandPruner, study.get_trials shows one bracket only.
    trials = study._storage.get_all_trials(study._study_id, deepcopy=False)
    return [trial if trial.state.is_finished() else _snapshot(trial) for trial in trials]


def _snapshot(trial: FrozenTrial) -> FrozenTrial:
    """Detaches a trial from the thread that runs it, which adds to its dicts in place."""
    snapshot = copy.copy(trial)
    snapshot.params = trial.params.copy()
    snapshot.distributions = {name: trial.distributions[name] for name in snapshot.params}
    return snapshot


def fixed_params(trial: FrozenTrial) -> Mapping[str, Any]:
    """Returns what is enqueued for a trial, and what it has already, as after a retry."""
    return {**trial.system_attrs.get("fixed_params", {}), **trial.params}


def wrapper_params(study: Study) -> dict[str, Any]:
    """Returns what any PartialFixedSampler around the sampler fixes."""
    fixed: dict[str, Any] = {}
    sampler = study.sampler
    while isinstance(sampler, PartialFixedSampler):
        fixed, sampler = sampler._fixed_params | fixed, sampler._base_sampler
    return fixed


def draw_of(trial: FrozenTrial) -> Draw:
    """Returns an empty record if nothing was drawn for the trial."""
    draw: Draw = trial.system_attrs.get(_DRAW_KEY, {})
    # A retried trial inherits the record of the one that failed.
    return draw if draw.get("trial") == trial.number else {}


def record_draw(
    study: Study, trial: FrozenTrial, session_id: str, fractions: dict[str, float]
) -> None:
    draw = Draw(session=session_id, trial=trial.number, fractions=fractions)
    study._storage.set_trial_system_attr(trial._trial_id, _DRAW_KEY, cast("Any", draw))


def session_prefix(study: Study) -> str:
    """Names this study, and tells it from others of its name: in other storages, or deleted.

    Optuna has no atomic write, so workers that start together each work out the same key.
    Should they differ, all read the last, and its session takes in the trials of the others.
    """
    if _STUDY_KEY not in study._storage.get_study_system_attrs(study._study_id):
        _set_key(study, 0)
    key = study._storage.get_study_system_attrs(study._study_id)[_STUDY_KEY]
    return f"optuna-{re.sub(r'[^A-Za-z0-9._-]+', '_', study.study_name)[:64]}-{key[:10]}-"


def superseded(trials: list[FrozenTrial], prefix: str) -> set[str]:
    """Returns the sessions that have served a study, and serve no trial that is running."""
    busy = {draw_of(t).get("session") for t in trials if not t.state.is_finished()}
    return {s for t in trials if (s := draw_of(t).get("session", "")).startswith(prefix)} - busy


def leaves_to_a_copy(study: Study, number: int, session_id: str, drawn: list[int]) -> bool:
    """Gives up a session that has drawn for the numbers of trials that never asked it.

    copy_study copies all that a study stores, so nothing else tells a copy from its original.
    """
    trials = all_trials(study) if max(drawn, default=-1) >= number else []  # others begin meanwhile
    if not trials or (
        max(drawn) < len(trials) and (number not in drawn or draw_of(trials[number]))
    ):
        return False
    if session_id.startswith(session_prefix(study)):  # unless another worker has just done so
        _set_key(study, -1, session_id)  # copies share their running trials, but not the latest
    return True


def _set_key(study: Study, running: int, *parts: object) -> None:
    starts = [t.datetime_start for t in all_trials(study) if t.state == TrialState.RUNNING]
    key = digest(study.study_name, starts[running], *parts)
    study._storage.set_study_system_attr(study._study_id, _STUDY_KEY, key[:16])
