"""The space in which a study's next trial is drawn, as its trials so far reveal it.

An objective declares its parameters only by asking for them, so a layout is a guess. Where the
trials leave doubt, a parameter is taken to be active. To draw one that goes unused does no harm,
whereas a branch that seemed to have none would be tried once and never again.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence, Set
from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any, TypeAlias

from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from repel._optuna.conditions import Parent, as_parent, explain, few_values
from repel._optuna.distributions import (
    Distributions,
    to_coordinate,
    to_domain,
    to_fraction,
    to_param,
)
from repel._results import Point
from repel._space import Domain, Real

Place: TypeAlias = dict[str, float]  # the coordinates of the active parameters

# A parameter that this many complete trials in a row have not asked for is taken to be gone.
_RECENT_TRIALS = 10
# A range depends on something if it has changed twice in this many trials, or has ever changed
# back. Any other change is taken for an edit.
_RECENT_RANGES = 30


@dataclass(frozen=True)
class Axis:
    """One parameter of a layout.

    Attributes:
        distribution: The range to expect.
        when: For each parent, the coordinates at which the parameter is active.
        since: The number of the first trial that asked for it.
        varies: Whether a trial may well ask for another range.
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

    def box(self, fixed: Mapping[str, Any]) -> list[dict[str, Any]] | None:
        """Pins what an enqueued trial fixes, so that the other parameters are drawn given it."""
        corner: dict[str, Any] = {}
        for name in fixed.keys() & self.axes.keys():
            axis = self.axes[name]
            x = to_coordinate(axis.distribution, fixed[name])
            if x is not None and axis.distribution._contains(x) and not axis.fractional:
                corner[name] = to_param(axis.distribution, x)
        return [corner, corner] if corner else None

    def place(self, point: Point) -> Place:
        return {
            n: x for n, x in zip(self.names, point.x.tolist(), strict=True) if n in point.params
        }

    def hand_over(self, point: Point) -> tuple[dict[str, Any], dict[str, float]]:
        """Splits a point into values, and fractions of the ranges that the trial has yet to name.

        Optuna takes a value if it lies in the range that is asked for, and else asks for another.
        That favours the part that all ranges share, so sample_independent serves those that vary.
        """
        values, fractions = {}, {}
        for name, x in self.place(point).items():
            axis = self.axes[name]
            if axis.fractional:
                fractions[name] = x
            elif not axis.varies:
                values[name] = axis.distribution.to_external_repr(x)
            elif not axis.distribution.single():
                fractions[name] = to_fraction(axis.distribution, x)
        return values, fractions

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
    numbers = {t.number for t in complete}
    # A name that only one trial has used may never come again.
    once = {n for n, asked in askers.items() if len(asked) == 1 and recent - {asked[0].number}}
    lapsed = {n for n, asked in askers.items() if recent.isdisjoint(t.number for t in asked)}
    regular = askers.keys() - once - lapsed

    axes: dict[str, Axis] = {}
    parents: dict[str, Parent] = {}
    # A parent is asked for at least as often as its child.
    for name in sorted(askers, key=lambda name: (-len(askers[name]), name)):
        d, asked = distributions[name], askers[name]
        present = {t.number for t in asked}
        since = min(present, default=0)
        when = None
        if branches and asked and name not in literal:
            absent = numbers - present
            # If earlier trials contradict every condition, the objective may have been edited.
            later = {number for number in absent if number > since}
            when = explain(present, absent, parents) or explain(present, later, parents)
        if declared or not asked or recent <= present:
            wanted = True
        elif name in regular or (when and name not in once):
            wanted = branches
        else:
            wanted = branches and _is_last_chance(name, asked[-1], regular, complete)
        if not wanted:
            continue
        fractional = is_dependent(name, asked) and name not in literal
        varies = fractional or (not declared and _changes(name, asked) > 0)
        axes[name] = Axis(d, when or {}, since, varies, fractional)
        if not fractional and (parent := as_parent(name, d, asked)):
            parents[name] = parent
    return Layout(axes, distributions)


def _is_last_chance(
    name: str, trial: FrozenTrial, regular: Set[str], complete: Sequence[FrozenTrial]
) -> bool:
    """Reports whether a trial's branch would never be drawn again without the parameter.

    That is so if its other parameters have few values, and no trial with the same did without.
    """
    others = trial.params.keys() & regular
    if not all(few_values(trial.distributions[other]) for other in others):
        return False
    return not any(
        name not in t.params and all(t.params.get(n, ...) == trial.params[n] for n in others)
        for t in complete
    )


def is_dependent(name: str, trials: Sequence[FrozenTrial]) -> bool:
    """Reports whether a range keeps changing, in trials that all asked for the parameter."""
    if _changes(name, trials[-_RECENT_RANGES:]) >= 2:
        return True
    ranges = [repr(d) for d, _ in groupby(t.distributions[name] for t in trials)]
    return len(set(ranges)) < len(ranges)


def _changes(name: str, trials: Sequence[FrozenTrial]) -> int:
    return sum(a.distributions[name] != b.distributions[name] for a, b in pairwise(trials))
