"""What a study's trials have measured, as a session takes it."""

from __future__ import annotations

import bisect
import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from repel._optuna.storage import digest
from repel._reports import free_name
from repel._settings import Settings


@dataclass(frozen=True)
class Outcomes:
    """The names of a study's outcomes in its session.

    Attributes:
        objectives: One for each direction.
        constraints: By the key that the trials give them.
    """

    objectives: list[str]
    constraints: dict[str, str]

    def settings(self, study: Study, given: Settings) -> Settings:
        directions = zip(self.objectives, study.directions, strict=True)
        settings = given.copy()
        settings["goal"] = {
            name: "minimize" if d == StudyDirection.MINIMIZE else "maximize"
            for name, d in directions
        }
        settings["require"] = dict.fromkeys(self.constraints.values(), (None, 0))
        if (sd := given.get("noise_sd")) is not None and not isinstance(sd, Mapping):
            settings["noise_sd"] = dict.fromkeys(self.objectives, sd)
        return settings


def name_outcomes(
    study: Study, trials: Sequence[FrozenTrial], parameters: Collection[str]
) -> Outcomes | None:
    """Returns None for one objective without constraints, which needs no name."""
    keys = sorted({key for trial in trials for key in _constraints(trial)})
    if len(study.directions) == 1 and not keys:
        return None
    objectives = [free_name(f"objective {k}", parameters) for k in range(len(study.directions))]
    # A key may be longer than a name can be.
    names = (f"constraint {key[:20]} {digest(key)[:8]}" for key in keys)
    constraints = {key: free_name(name, parameters) for key, name in zip(keys, names, strict=True)}
    return Outcomes(objectives, constraints)


def _constraints(trial: FrozenTrial) -> Mapping[str, float]:
    if hasattr(trial, "constraints"):
        return trial.constraints
    return {
        str(i): v for i, v in enumerate(trial.system_attrs.get("constraints") or ())
    }  # Optuna 4


def trial_values(
    study: Study, trials: Sequence[FrozenTrial], *, has_goal: bool
) -> dict[int, float]:
    """Returns results by trial number, as Session.add takes them: NaN for none, inf if failed."""
    if len(study.directions) > 1:
        return {trial.number: math.nan for trial in trials}
    worse = max if study.direction == StudyDirection.MINIMIZE else min
    values: dict[int, float] = {}
    complete: list[float] = []  # sorted
    for trial in trials:
        value = math.inf if has_goal and trial.state.is_finished() else math.nan
        if trial.value is not None and math.isfinite(trial.value):
            if trial.state == TrialState.COMPLETE:
                value = trial.value
                bisect.insort(complete, value)
            elif trial.state == TrialState.PRUNED and has_goal and complete:
                # Taken as failures, pruned trials would wall in the few that finish. But what
                # they report may be on another scale, and must not lure the search.
                value = worse(trial.value, complete[len(complete) // 2])
        values[trial.number] = value
    return values


def trial_results(
    study: Study, trials: Sequence[FrozenTrial], outcomes: Outcomes
) -> dict[int, dict[str, float]]:
    """Is trial_values for named outcomes: no results for none, and an infinite one if failed."""
    single = trial_values(study, trials, has_goal=True) if len(outcomes.objectives) == 1 else {}
    results: dict[int, dict[str, float]] = {}
    seen: set[str] = set()
    for trial in trials:
        results[trial.number] = row = {}
        if not trial.state.is_finished():
            continue
        constraints = _constraints(trial)
        seen.update(constraints)
        complete = trial.state == TrialState.COMPLETE
        # Optuna takes a constraint that a trial leaves out as met. One that came later is unknown.
        for key in seen if complete else constraints:
            amount = constraints.get(key, 0)
            row[outcomes.constraints[key]] = 0 if amount == -math.inf else amount
        values = [single[trial.number]] if single else trial.values if complete else [math.inf]
        # To stop a trial that breaks a constraint is common, and no sign of any other fault.
        if complete or math.isfinite(values[0]) or not any(v > 0 for v in constraints.values()):
            row.update(zip(outcomes.objectives, values, strict=False))
    return results
