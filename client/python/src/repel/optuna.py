"""An Optuna sampler that spreads trials out, or optimizes.

It needs Optuna: `pip install optuna`.

    study = optuna.create_study(sampler=RepelSampler(repel.local(), optimize=True))
"""

from __future__ import annotations

import copy
import math
import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from repel._client import Client
from repel._errors import RepelError
from repel._optuna import mirror, storage
from repel._optuna.coverage import failed_once, is_covered
from repel._optuna.distributions import (
    Distributions,
    from_fraction,
    size,
)
from repel._optuna.layout import Layout, infer_layout, latest_distributions
from repel._optuna.refusals import at_fault
from repel._optuna.results import name_outcomes, trial_results, trial_values
from repel._results import Point
from repel._session import Session
from repel._settings import Settings, check_keywords
from repel._space import AtMost, Constraint, encode_space, listed_constraints

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["RepelSampler"]

# What another worker's call can cause, between two of this one's.
_RACES = ("SPACE_CHANGED", "SESSION_NOT_FOUND", "SESSION_EXISTS", "POINT_NOT_FOUND")


class RepelSampler(BaseSampler):
    """Draws each trial away from all the others: finished, running and enqueued.

    By default it only explores, like QMCSampler. With optimize=True it goes on, after ten trials
    at most, to seek the best value by a Gaussian process, like GPSampler. Then:

    - A trial that fails or returns an infinity marks a place to steer away from.
    - A pruned trial counts with its last reported value, but never as better than the median of
      the complete trials before it. One that reported nothing counts as failed.
    - With several objectives it seeks their Pareto front. A pruned trial then counts as failed.
    - It keeps to what trial.set_constraint asks. A trial that is stopped because it breaks a
      constraint still teaches that constraint's model.

    It learns from the trials which parameters belong to which branch of the objective, and which
    have a range that depends on others. The workers of a study share one session, which bears
    its name, and which each brings into line with Optuna's storage before and after a trial.

    Args:
        client: The service, such as repel.local(). The default is Client().
        search_space: The parameters to draw together. Any others are random. By default they
            are learnt from the trials, so the first is random, and one or two in each branch.
        constraints: What the parameters of search_space must satisfy.
        seed: Makes a study with one worker repeatable.
        optimize: Whether to seek the best value, in the study's directions.
        forget_failed: Whether to act as if failed trials had never run. Pass True only if
            failures have nothing to do with the parameters, or trials keep going back there.
        **settings: See repel.Settings. Without a goal, the default selection here is "min-error".
    """

    # A sampler that an earlier release pickled lacks these.
    _optimize = False
    _branches = True  # until the work, or the settings, turn out not to allow them
    _named = True  # until the server refuses the study's outcomes
    _refused: frozenset[tuple[str, str]] = frozenset()  # names and ranges that it cannot draw

    def __init__(
        self,
        client: Client | None = None,
        *,
        search_space: Mapping[str, BaseDistribution] | None = None,
        constraints: Iterable[Constraint | AtMost] = (),
        seed: int | None = None,
        optimize: bool = False,
        forget_failed: bool = False,
        **settings: Unpack[Settings],
    ) -> None:
        check_keywords(settings)
        self._client = client or Client()
        self._search_space = None if search_space is None else dict(search_space)
        self._constraints = listed_constraints(constraints)
        self._seed = seed
        self._optimize = optimize
        self._forget_failed = forget_failed
        self._settings = settings
        for name, given in (self._search_space or {}).items():
            if not isinstance(given, BaseDistribution):
                raise TypeError(
                    f"search_space[{name!r}] must be one of optuna.distributions, got {given!r}"
                )
        if self._constraints and search_space is None:
            raise ValueError("constraints need a search_space, or the first trial would be random")
        if (goal := settings.get("goal")) and (optimize or goal != "learn"):
            raise ValueError('give optimize=True, which follows the study, or goal="learn"')
        if settings.get("require") or settings.get("value_name"):
            raise ValueError("the study names its outcomes: for a limit, use trial.set_constraint")

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> Distributions:
        if self._search_space is not None:
            return dict(self._search_space)
        return latest_distributions(storage.all_trials(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: Distributions
    ) -> dict[str, Any]:
        fixed = {**storage.wrapper_params(study), **storage.fixed_params(trial)}
        while True:
            trials = storage.all_trials(study)
            layout = self._layout(study, trials, search_space)
            if all(name in fixed or axis.is_constant() for name, axis in layout.axes.items()):
                return {}
            try:
                session, points = self._synchronize(study, trial, trials, layout)
                point = self._draw(session, points, trial, layout.box(fixed))
                break
            except RepelError as error:
                if error.reason == "SPACE_EXHAUSTED" and not self._constraints:
                    return self._repeat(study, trial, layout)
                if error.reason not in _RACES and not self._give_way(error, layout):
                    raise
        values, fractions = layout.hand_over(point)
        storage.record_draw(study, trial, session.id, fractions)
        return {name: value for name, value in values.items() if name in search_space}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        if param_name in self._constrained():
            raise ValueError(f"{param_name!r} is constrained: suggest it as search_space has it")
        draw = storage.draw_of(study._storage.get_trial(trial._trial_id))
        if param_name in draw.get("fractions", {}):
            return from_fraction(param_distribution, draw["fractions"][param_name])
        sampler = RandomSampler(self._seed_for(trial, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Reports the result, and stops the study once a finite space has been covered."""
        ended = copy.copy(trial)
        ended.state, ended.values = state, values  # the storage has them only after this call
        trials = [ended if t.number == trial.number else t for t in storage.all_trials(study)]
        if (layout := self._layout(study, trials, latest_distributions(trials))).axes:
            with suppress(RepelError):  # the next draw catches up, or says what is wrong
                self._synchronize(study, trial, trials, layout)
        finite = all(size(d) < math.inf for d in trial.distributions.values())
        if finite and is_covered(self._remembered(trials)):
            with suppress(RuntimeError):  # with ask and tell there is no loop to stop
                study.stop()

    def _seed_for(self, trial: FrozenTrial, name: str) -> int | None:
        if self._seed is None:
            return None
        # Workers that were given the same seed must not make the same choices.
        return int(storage.digest(self._seed, trial.number, name)[:8], 16)

    def _remembered(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        return [t for t in trials if not (self._forget_failed and t.state == TrialState.FAIL)]

    def _constrained(self) -> set[str]:
        groups = (
            c.parameters if isinstance(c, AtMost) else c.coefficients for c in self._constraints
        )
        return set().union(*groups)

    def _settings_for(self, study: Study) -> Settings:
        """Returns those of a session that has no named outcomes."""
        settings = self._settings.copy()
        if len(study.directions) > 1:
            if settings.pop("goal", None):
                warnings.warn("a study with several objectives is only explored", stacklevel=1)
        elif self._optimize:
            lowest = study.direction == StudyDirection.MINIMIZE
            settings["goal"] = "minimize" if lowest else "maximize"
        if self._optimize and not settings.get("goal"):
            settings.pop("replicates", None)  # which needs one
        if not settings.get("goal"):
            settings.setdefault("selection", "min-error")
        return settings

    def _draw(
        self, session: Session, points: Mapping[int, Point], trial: FrozenTrial, box: Any
    ) -> Point:
        if (own := points.get(trial.number)) and own.engine:  # a trial that was opened again
            return own
        try:
            return session.draw(box=box, labels={"trial": str(trial.number)})[0]
        except RepelError as error:
            if error.reason == "SPACE_EXHAUSTED" and self._constraints and trial.params:
                for point in points.values():  # a retry may have no other than the one that failed
                    if trial.params.items() <= point.params.items():
                        return point
            raise

    def _synchronize(
        self, study: Study, trial: FrozenTrial, trials: list[FrozenTrial], layout: Layout
    ) -> tuple[Session, dict[int, Point]]:
        """Returns a session that is in line with the study, and the points that it had."""
        named = self._optimize and self._named
        outcomes = name_outcomes(study, trials, layout.names) if named else None
        given = self._settings
        settings = outcomes.settings(study, given) if outcomes else self._settings_for(study)
        while True:
            session = self._open(study, trial, layout, settings)
            points = mirror.by_trial(session)
            drawn = [number for number, point in points.items() if point.engine]
            if not storage.leaves_to_a_copy(study, trial.number, session.id, drawn):
                break
        values: Mapping[int, Any] = (
            trial_results(study, trials, outcomes)
            if outcomes
            else trial_values(study, trials, has_goal=bool(settings.get("goal")))
        )
        kept = {t.number: values[t.number] for t in self._remembered(trials)}
        mirror.synchronize(session, points, layout, trials, kept)
        return session, points

    def _layout(self, study: Study, trials: list[FrozenTrial], asked: Distributions) -> Layout:
        known = self._search_space if self._search_space is not None else asked
        unwanted = storage.wrapper_params(study).keys() - self._constrained()
        unwanted |= {name for name, d in known.items() if (name, repr(d)) in self._refused}
        drawable = {name: d for name, d in known.items() if name not in unwanted}
        has_prior = self._settings.get("quality") not in (None, "wsabi")  # in parameters' units
        return infer_layout(
            trials,
            drawable,
            declared=self._search_space is not None,
            literal=drawable if has_prior else self._constrained(),
            branches=self._branches,
        )

    def _open(
        self, study: Study, trial: FrozenTrial, layout: Layout, settings: Settings, tries: int = 8
    ) -> Session:
        """Returns the study's session for these settings, in the layout's space.

        Points that do not fit that space are removed, since the study has them all. Other workers
        may add more meanwhile, so only a refusal that lasts is taken to be the space's own fault.
        """
        space, prefix = layout.space(), storage.session_prefix(study)
        session_id = prefix + storage.digest(sorted(settings.items()), self._constraints)[:8]
        try:
            session = self._client.get_session(session_id)
        except RepelError as error:
            if error.reason != "SESSION_NOT_FOUND":
                raise
            labels, seed = {"study": study.study_name[:256]}, self._seed_for(trial, "")
            session = self._client.create_session(
                space,
                constraints=self._constraints,
                id=session_id,
                seed=seed,
                labels=labels,
                **settings,
            )
            for old in storage.superseded(storage.all_trials(study), prefix) - {session_id}:
                with suppress(RepelError):
                    self._client.delete_session(old)
        session._link.follows = False  # another worker's space would need another layout
        if encode_space(session.space, ()) != encode_space(space, ()):
            kernel, quality = settings.get("kernel"), settings.get("quality")  # by the new ranges
            try:
                session.update(space=space, kernel=kernel, quality=quality)
            except RepelError as error:
                if error.reason != "INVALID_FIELD" or not tries:
                    raise
                session.remove(session.points().ids)
                return self._open(study, trial, layout, settings, tries - 1)
        return session

    def _give_way(self, error: RepelError, layout: Layout) -> bool:
        """Asks for less from now on, if that can cure a refusal."""
        if self._named and "settings.outcomes" in error.field:  # too many
            self._named = False
            message = (
                "constraints are ignored, and a study with several objectives is only explored"
            )
            warnings.warn(f"{message}: {error}", stacklevel=1)
            return True
        # The conditions were the sampler's own idea, so they must not end the study.
        if error.reason == "WORK_LIMIT" and any(axis.when for axis in layout.axes.values()):
            self._branches = False
            warnings.warn(f"conditional parameters are random from now on: {error}", stacklevel=1)
            return True
        if self._branches and "settings." in error.field:  # it may list the shared parameters only
            self._branches = False
            return True
        names = [name for name in at_fault(error, layout) if name not in self._constrained()]
        if names and not self._refused:
            message = f"{names[0]!r}, and any other parameter that Repel cannot draw, is random"
            warnings.warn(f"{message}: {error}", stacklevel=1)
        self._refused |= {(name, repr(layout.axes[name].distribution)) for name in names}
        return bool(names)

    def _repeat(self, study: Study, trial: FrozenTrial, layout: Layout) -> dict[str, Any]:
        """Returns parameters for when every point that is known of has been taken."""
        trials = self._remembered(storage.all_trials(study))
        if is_covered(trials):
            warnings.warn("every point has been tried: repeating one at random", stacklevel=1)
        unsure = failed_once(trials)
        again = {} if unsure is None else unsure.params
        return {
            name: again.get(name, self.sample_independent(study, trial, name, axis.distribution))
            for name, axis in layout.axes.items()
            if not axis.varies
        }
