"""An Optuna sampler that spreads trials out, or optimizes. It needs Optuna to be installed."""

from __future__ import annotations

import bisect
import hashlib
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.samplers import BaseSampler, RandomSampler
from optuna.study import Study, StudyDirection
from optuna.trial import FrozenTrial, TrialState

from repel._client import Client
from repel._errors import RepelError
from repel._session import Session
from repel._settings import Settings, check_keywords, encode_settings
from repel._space import Categorical, Constraint, Domain, Integer, Real, encode_space

if TYPE_CHECKING:
    from typing_extensions import Unpack

__all__ = ["RepelSampler"]

_Distributions = dict[str, BaseDistribution]
_Place = tuple[float, ...]

_STUDY_KEY = "repel:study"  # system attributes, which every worker sees
_DRAW_KEY = "repel:draw"
_RECENT_TRIALS = 10


class RepelSampler(BaseSampler):
    """Draws each trial away from all the others: finished, running and enqueued.

    By default it only explores, like QMCSampler. With optimize=True it goes on, after ten trials
    at most, to seek the best value by a Gaussian process, like GPSampler. Then:

    - A trial that fails or returns an infinity marks a place to steer away from.
    - A pruned trial counts with its last reported value, but never as better than the median of
      the complete trials before it. One that reported nothing counts as failed.
    - A study with several objectives is only explored, with a warning.

    The sampler has no state. The workers of a study share one session, which each brings into
    line with Optuna's storage before it draws.

    Args:
        client: The service. The default is Client().
        search_space: The parameters to draw together. By default, those that the last ten
            complete trials share, so the first trial is random. Any others are random too.
        constraints: Linear inequalities on the parameters of search_space.
        seed: Makes a study with one worker repeatable.
        optimize: Whether to seek the best value, in the study's direction.
        forget_failed: Whether to act as if failed trials had never run. Pass True only if
            failures have nothing to do with the parameters, or trials keep going back there.
        **settings: See repel.Settings. Without a goal, the default selection here is "min-error".
    """

    def __init__(
        self,
        client: Client | None = None,
        *,
        search_space: Mapping[str, BaseDistribution] | None = None,
        constraints: Iterable[Constraint] = (),
        seed: int | None = None,
        optimize: bool = False,
        forget_failed: bool = False,
        **settings: Unpack[Settings],
    ) -> None:
        check_keywords(settings)
        self._client = client or Client()
        self._search_space = None if search_space is None else dict(search_space)
        self._constraints = tuple(constraints)
        self._seed = seed
        self._optimize = optimize
        self._forget_failed = forget_failed
        self._settings = settings
        if self._constraints and search_space is None:
            raise ValueError("constraints need a search_space, or the first trial would be random")
        if (goal := settings.get("goal")) and (optimize or goal != "learn"):
            raise ValueError('give optimize=True, which follows the study, or goal="learn"')

    def infer_relative_search_space(self, study: Study, trial: FrozenTrial) -> _Distributions:
        if self._search_space is not None:
            return dict(self._search_space)
        return _recent_space(_all_trials(study))

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: _Distributions
    ) -> dict[str, Any]:
        fixed = trial.system_attrs.get("fixed_params", {})
        if all(name in fixed or d.single() for name, d in search_space.items()):
            return {}
        settings = self._settings_for(study)
        session = self._open(study, trial, search_space, settings)
        trials = _all_trials(study)
        values = _values(study, trials, has_goal=bool(settings.get("goal")))
        self._synchronize(session, trials, values, search_space)
        try:
            (point,) = session.draw(box=_box(fixed, search_space))
        except RepelError as error:
            if error.reason != "SPACE_EXHAUSTED" or self._constraints:
                raise
            warnings.warn("every point has been tried: repeating one at random", stacklevel=1)
            return {}
        place = point.x.tolist()
        record = {"session": session.id, "trial": trial.number, "id": point.id, "place": place}
        study._storage.set_trial_system_attr(trial._trial_id, _DRAW_KEY, record)
        return {
            name: d.to_external_repr(x)
            for (name, d), x in zip(search_space.items(), place, strict=True)
        }

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        if any(param_name in c.coefficients for c in self._constraints):
            raise ValueError(f"{param_name!r} is constrained: suggest it as search_space has it")
        sampler = RandomSampler(self._seed_for(trial, param_name))
        return sampler.sample_independent(study, trial, param_name, param_distribution)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Stops the study, as GridSampler does, once a finite space has been covered."""
        space = trial.distributions
        size = math.prod(float(_size(d)) for d in space.values())
        if size == math.inf or not space or (state == TrialState.FAIL and self._forget_failed):
            return
        tried = [t for t in _all_trials(study) if not self._is_forgotten(t)]
        # Trials that went down another branch, or still wait, leave something to do.
        if any(t.state == TrialState.WAITING or t.params.keys() - space.keys() for t in tried):
            return
        if len({_grid_indices(t, space) for t in tried} - {None}) >= size:
            with suppress(RuntimeError):  # with ask and tell there is no loop to stop
                study.stop()

    def _seed_for(self, trial: FrozenTrial, name: str) -> int | None:
        # Workers that were given the same seed must not make the same choices.
        return None if self._seed is None else int(_digest(self._seed, trial.number, name)[:8], 16)

    def _is_forgotten(self, trial: FrozenTrial) -> bool:
        return self._forget_failed and trial.state == TrialState.FAIL

    def _settings_for(self, study: Study) -> Settings:
        settings = self._settings.copy()
        if len(study.directions) > 1:
            if settings.pop("goal", None) or self._optimize:
                warnings.warn("a study with several objectives is only explored", stacklevel=1)
        elif self._optimize:
            lowest = study.direction == StudyDirection.MINIMIZE
            settings["goal"] = "minimize" if lowest else "maximize"
        if not settings.get("goal"):
            settings.setdefault("selection", "min-error")
        return settings

    def _open(
        self, study: Study, trial: FrozenTrial, distributions: _Distributions, settings: Settings
    ) -> Session:
        """Returns the session for this study, space and settings, creating it if need be."""
        space = {name: _to_domain(d) for name, d in distributions.items()}
        definition = (
            encode_space(space, self._constraints).SerializeToString(deterministic=True),
            encode_settings(settings, space, "settings").SerializeToString(),
        )
        session_id = f"optuna-{_study_key(study)}-{_digest(*definition)[:12]}"
        try:
            return self._client.get_session(session_id)
        except RepelError as error:
            if error.reason != "SESSION_NOT_FOUND":
                raise
        return self._client.create_session(
            space,
            constraints=self._constraints,
            id=session_id,
            seed=self._seed_for(trial, ""),
            exist_ok=True,
            **settings,
        )

    def _synchronize(
        self,
        session: Session,
        trials: list[FrozenTrial],
        values: Mapping[int, float],
        space: _Distributions,
    ) -> None:
        """Makes the session hold the places of the trials that count, and their values.

        Other workers draw meanwhile, so a point goes only if a trial shows that it should.
        """
        wanted: dict[_Place, FrozenTrial] = {}
        failed: set[_Place | None] = set()
        unused: set[tuple[int, _Place]] = set()
        for trial in trials:
            place = _place(trial, space)
            record = trial.system_attrs.get(_DRAW_KEY, {})
            # A retried trial inherits the record of the one that failed.
            if (record.get("session"), record.get("trial")) == (session.id, trial.number):
                drawn = tuple(record["place"])
                place = place or drawn  # it has not asked for every parameter, or not yet
                if place != drawn or self._is_forgotten(trial):
                    unused.add((record["id"], drawn))
            if self._is_forgotten(trial):
                failed.add(place)
            elif place is not None:
                wanted[place] = trial

        points = session.points()
        held: list[_Place] = [tuple(row) for row in points.x.tolist()]
        results: dict[int, float] = {}
        for i, (point_id, place) in enumerate(zip(points.ids.tolist(), held, strict=True)):
            if place in wanted:
                value = values[wanted[place].number]
                # A place that failed once may work when it is tried again.
                known = math.isinf(value) and points.failed[i]
                if math.isnan(points.values[i]) and not math.isnan(value) and not known:
                    results[point_id] = value
            elif (point_id, place) in unused or (place in failed and points[i].engine is None):
                with _unless_gone():
                    session.remove(point_id)
        if results:
            with _unless_gone():
                session.report(list(results), list(results.values()))
        if missing := sorted(wanted.keys() - set(held)):
            # Workers that find the same places missing send the same request.
            numbers = [wanted[place].number for place in missing]
            theirs = [values[number] for number in numbers]
            session.add(missing, theirs, request_id=_digest(missing, numbers, theirs))


@contextmanager
def _unless_gone() -> Iterator[None]:
    """Ignores that another worker removed a point first."""
    try:
        yield
    except RepelError as error:
        if error.reason != "POINT_NOT_FOUND":
            raise


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _all_trials(study: Study) -> list[FrozenTrial]:
    # Under HyperbandPruner, study.get_trials shows one bracket only.
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def _study_key(study: Study) -> str:
    """Tells this study from others of its name, in other storages or since deleted.

    Optuna has no atomic write, so workers that start together each work out the same key.
    Should they differ, all read the last, and its session takes in the trials of the others.
    """
    storage, study_id = study._storage, study._study_id
    if _STUDY_KEY not in storage.get_study_system_attrs(study_id):
        running = [t for t in _all_trials(study) if t.state == TrialState.RUNNING]
        key = _digest(storage.get_study_name_from_id(study_id), running[0].datetime_start)
        storage.set_study_system_attr(study_id, _STUDY_KEY, key[:16])
    return str(storage.get_study_system_attrs(study_id)[_STUDY_KEY])


def _recent_space(trials: list[FrozenTrial]) -> _Distributions:
    """Returns the parameters that recent trials share, in their latest ranges, by name."""
    recent = [t for t in trials if t.state == TrialState.COMPLETE][-_RECENT_TRIALS:]
    if not recent:
        # The others may have stopped, or still be, half-way through their suggestions.
        recent = sorted(trials, key=lambda t: len(t.distributions))[-1:]
    shared = set.intersection(*(set(t.distributions) for t in recent))
    return {name: recent[-1].distributions[name] for name in sorted(shared)}


def _to_domain(d: BaseDistribution) -> Domain:
    if isinstance(d, FloatDistribution):
        return Real(d.low, d.high, log=d.log, step=d.step)
    if isinstance(d, IntDistribution):
        return Integer(d.low, d.high, log=d.log, step=d.step)
    if isinstance(d, CategoricalDistribution):
        # Choices need not be strings, nor print alike in every process.
        return Categorical([str(i) for i in range(len(d.choices))])
    raise TypeError(f"unsupported distribution {d!r}")


def _size(d: BaseDistribution) -> float:
    if isinstance(d, CategoricalDistribution):
        return len(d.choices)
    if isinstance(d, FloatDistribution | IntDistribution) and d.step:
        return round((d.high - d.low) / d.step) + 1
    return 1 if d.single() else math.inf


def _coordinate(d: BaseDistribution, value: Any) -> float | None:
    """Returns None for a value that has no place on the parameter's scale."""
    try:
        coordinate = float(d.to_internal_repr(value))
    except ValueError:
        return None
    return coordinate if math.isfinite(coordinate) else None


def _place(trial: FrozenTrial, space: _Distributions) -> _Place | None:
    """Returns where the trial is, or will be if it is enqueued; None if that is not known."""
    params = {**trial.system_attrs.get("fixed_params", {}), **trial.params}
    place = []
    for name, d in space.items():
        if name not in params or (coordinate := _coordinate(d, params[name])) is None:
            return None
        place.append(coordinate)
    return tuple(place)


def _grid_indices(trial: FrozenTrial, space: _Distributions) -> tuple[int, ...] | None:
    """Returns the trial's cell in a finite space, free of the rounding in stepped floats."""
    if (place := _place(trial, space)) is None:
        return None
    indices = []
    for d, x in zip(space.values(), place, strict=True):
        if not d._contains(x):
            return None
        indices.append(
            round((x - d.low) / d.step if isinstance(d, FloatDistribution) and d.step else x)
        )
    return tuple(indices)


def _values(study: Study, trials: list[FrozenTrial], *, has_goal: bool) -> dict[int, float]:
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


def _box(fixed: Mapping[str, Any], space: _Distributions) -> list[dict[str, Any]] | None:
    """Pins the parameters that an enqueued trial fixes, so that the rest are drawn given them."""
    corner: dict[str, Any] = {}
    for name in fixed.keys() & space.keys():
        d = space[name]
        if (x := _coordinate(d, fixed[name])) is not None and d._contains(x):
            corner[name] = str(int(x)) if isinstance(d, CategoricalDistribution) else x
    return [corner, corner] if corner else None
