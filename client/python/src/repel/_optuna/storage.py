"""What the sampler reads from Optuna's storage, and keeps there for all workers to see."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Mapping
from typing import Any, TypeAlias, TypedDict, cast

from optuna.study import Study
from optuna.trial import FrozenTrial, TrialState

Place: TypeAlias = tuple[float | None, ...]  # None where inactive: NaN would not equal itself

_STUDY_KEY = "repel:study"
_DRAW_KEY = "repel:draw"


class Draw(TypedDict, total=False):
    """The point that was drawn for a trial.

    Attributes:
        fractions: Those of the parameters whose ranges vary. Older records lack it.
    """

    session: str
    trial: int
    id: int
    place: list[float | None]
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
    return cast("Mapping[str, Any]", trial.system_attrs.get("fixed_params", {}))


def draw_of(trial: FrozenTrial) -> Draw:
    """Returns an empty record if nothing was drawn for the trial."""
    draw: Draw = trial.system_attrs.get(_DRAW_KEY, {})
    # A retried trial inherits the record of the one that failed.
    return draw if draw.get("trial") == trial.number else {}


def record_draw(study: Study, trial: FrozenTrial, draw: Draw) -> None:
    study._storage.set_trial_system_attr(trial._trial_id, _DRAW_KEY, cast("Any", draw))


def session_prefix(study: Study) -> str:
    """Tells this study from others of its name, in other storages or since deleted.

    Optuna has no atomic write, so workers that start together each work out the same key.
    Should they differ, all read the last, and its session takes in the trials of the others.
    """
    storage, study_id = study._storage, study._study_id
    if _STUDY_KEY not in storage.get_study_system_attrs(study_id):
        _set_key(study, _running(study)[0].datetime_start)
    return f"optuna-{storage.get_study_system_attrs(study_id)[_STUDY_KEY]}-"


def renew_key(study: Study, session_id: str) -> None:
    """Leaves a session to a copy of the study, unless another worker has just done so."""
    if session_id.startswith(session_prefix(study)):
        # Copies share the trials that were running when they were made, but not the latest.
        _set_key(study, _running(study)[-1].datetime_start, session_id)


def _running(study: Study) -> list[FrozenTrial]:
    return [trial for trial in all_trials(study) if trial.state == TrialState.RUNNING]


def _set_key(study: Study, *parts: object) -> None:
    storage, study_id = study._storage, study._study_id
    key = digest(storage.get_study_name_from_id(study_id), *parts)
    storage.set_study_system_attr(study_id, _STUDY_KEY, key[:16])
