"""The space in which a study's next trial is drawn, as its trials so far reveal it.

An objective declares its parameters only by asking for them, so a layout is a guess. Where the
trials leave doubt, a parameter is taken to be active. To draw one that goes unused does no harm,
whereas a branch that seemed to have none would be tried once and never again.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from repel._optuna.distributions import Distributions, size, to_coordinate, to_domain, to_param
from repel._space import Domain, Real

# A parameter that this many complete trials in a row have not asked for is taken to be gone.
_RECENT_TRIALS = 10
# A range that has changed twice in this many trials depends on something. Once is an edit.
_RECENT_RANGES = 30
# An integer with more values seldom repeats one, and so would seem to explain any absence.
_MOST_PARENT_VALUES = 32


@dataclass(frozen=True)
class Axis:
    """One parameter of a layout.

    Attributes:
        distribution: The range to expect.
        when: For each parent, the coordinates at which the parameter is active.
        since: The number of the first trial that asked for it.
        varies: Whether trials have asked for it with different ranges.
        fractional: Whether its coordinate is a fraction of whatever range a trial asks for.
    """

    distribution: BaseDistribution
    when: Mapping[str, list[float]] = field(default_factory=dict)
    since: int = 0
    varies: bool = False
    fractional: bool = False

    def is_constant(self) -> bool:
        return self.distribution.single() and not self.fractional


class Layout:
    """Parameters and their conditions.

    Attributes:
        axes: By name, each parent before its children.
        names: The order of the coordinates.
    """

    def __init__(self, axes: Mapping[str, Axis], order: Collection[str]) -> None:
        self.axes = axes
        self.names = [name for name in order if name in axes]

    def space(self) -> dict[str, Domain]:
        return {name: self._domain(self.axes[name]) for name in self.names}

    def _domain(self, axis: Axis) -> Domain:
        when = {
            parent: [to_param(self.axes[parent].distribution, x) for x in coordinates]
            for parent, coordinates in axis.when.items()
        }
        return Real(0, 1, when=when) if axis.fractional else to_domain(axis.distribution, when)


def latest_distributions(trials: Sequence[FrozenTrial]) -> Distributions:
    """Returns every parameter that was ever asked for, in its latest range, by name."""
    latest: Distributions = {}
    for trial in trials:
        latest.update(trial.distributions)
    return dict(sorted(latest.items()))


def infer_layout(
    trials: Sequence[FrozenTrial],
    distributions: Distributions,
    *,
    declared: bool,
    literal: Collection[str],
    branches: bool,
) -> Layout:
    """Works out which of some parameters to draw, under what conditions and on what scale.

    Args:
        trials: The whole study.
        distributions: The parameters to consider.
        declared: Whether the user listed them, so that all are drawn.
        literal: Those that must be always active and in their own units.
        branches: Whether to draw those that only some trials ask for.
    """
    askers: dict[str, list[FrozenTrial]] = {name: [] for name in distributions}
    for trial in trials:
        for name in trial.distributions.keys() & askers.keys():
            askers[name].append(trial)
    # Only a complete trial shows what is not asked for: any other may have stopped half-way.
    complete = [t for t in trials if t.state == TrialState.COMPLETE]
    recent = {t.number for t in complete[-_RECENT_TRIALS:]}
    # A name that only one trial has used may never come again, and would cost a session.
    strays = {
        name
        for name, asked in askers.items()
        if len(asked) == 1 and recent - {asked[0].number} and not declared
    }
    witnesses = {t.number for t in complete if strays.isdisjoint(t.distributions)}

    axes: dict[str, Axis] = {}
    parents: dict[str, _Parent] = {}
    # A parent is asked for at least as often as its child.
    for name in sorted(askers.keys() - strays, key=lambda name: (-len(askers[name]), name)):
        d, asked = distributions[name], askers[name]
        present = {t.number for t in asked}
        since = min(present, default=0)
        when = None
        if branches and asked and name not in literal:
            absent = witnesses - present
            # If earlier trials contradict every condition, the objective may have been edited.
            later = {number for number in absent if number > since}
            when = _explain(present, absent, parents) or _explain(present, later, parents)
        in_use = recent <= present or (branches and not recent.isdisjoint(present))
        if not (when or in_use or declared or not asked):
            continue
        fractional = is_dependent(name, asked) and name not in literal
        varies = _changes(name, asked) > 0 and not (declared and name in literal)
        axes[name] = Axis(d, when or {}, since, varies, fractional)
        if not fractional and (values := _parent_values(d)):
            parents[name] = _Parent(values, _by_coordinate(name, d, asked), present)
    return Layout(axes, distributions)


def is_dependent(name: str, trials: Sequence[FrozenTrial]) -> bool:
    """Reports whether a range keeps changing, in trials that all asked for the parameter."""
    return _changes(name, trials[-_RECENT_RANGES:]) >= 2


def _changes(name: str, trials: Sequence[FrozenTrial]) -> int:
    return sum(a.distributions[name] != b.distributions[name] for a, b in pairwise(trials))


@dataclass(frozen=True)
class _Parent:
    """A parameter on which others may depend, and the numbers of the trials that asked for it."""

    values: list[float]
    trials_at: Mapping[float | None, set[int]]
    trials: set[int]


def _parent_values(d: BaseDistribution) -> list[float]:
    if isinstance(d, CategoricalDistribution):
        return list(range(len(d.choices)))
    if isinstance(d, IntDistribution) and size(d) <= _MOST_PARENT_VALUES:
        return list(range(d.low, d.high + 1, d.step))
    return []


def _by_coordinate(
    name: str, d: BaseDistribution, trials: Sequence[FrozenTrial]
) -> dict[float | None, set[int]]:
    numbers = defaultdict(set)
    for trial in trials:
        numbers[to_coordinate(d, trial.params[name])].add(trial.number)
    return dict(numbers)


def _explain(
    present: set[int], absent: set[int], parents: Mapping[str, _Parent]
) -> dict[str, list[float]] | None:
    """Returns a few conditions that hold in all the trials of present, and in none of absent.

    It takes the parent that rules out the most trials, until none is left. Values that no trial
    has ruled out stay in the conditions.
    """
    candidates = {name: parent for name, parent in parents.items() if present <= parent.trials}
    when = {}
    while absent:
        options = [(name, *_rule_out(p, present, absent)) for name, p in candidates.items()]
        if not options:
            return None
        name, values, left = min(options, key=lambda option: len(option[2]))
        if left == absent or not values:
            return None
        when[name], absent = values, left
        del candidates[name]
    return when


def _rule_out(parent: _Parent, present: set[int], absent: set[int]) -> tuple[list[float], set[int]]:
    """Returns the parent's values that may make a child active, and the absences at those."""
    values, left = [], set()
    for value in parent.values:
        trials = parent.trials_at.get(value, set())
        if trials.isdisjoint(absent) or not trials.isdisjoint(present):
            values.append(value)
            left |= trials & absent
    return values, left
