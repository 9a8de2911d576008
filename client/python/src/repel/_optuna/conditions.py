"""Conditions that account for which trials asked for a parameter, and which did not."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial

from repel._optuna.distributions import size, to_coordinate

# An integer with more values seldom repeats one, and so would seem to explain any absence.
_MOST_PARENT_VALUES = 32


@dataclass(frozen=True)
class Parent:
    """A parameter on which others may depend, and the numbers of the trials that asked for it."""

    values: Sequence[float]
    trials_at: Mapping[float | None, set[int]]
    trials: set[int]


def few_values(d: BaseDistribution) -> Sequence[float]:
    """Returns the coordinates of a category or of a short range of integers, and otherwise none."""
    if isinstance(d, CategoricalDistribution):
        return range(len(d.choices))
    if isinstance(d, IntDistribution) and size(d) <= _MOST_PARENT_VALUES:
        return range(d.low, d.high + 1, d.step)
    return ()


def as_parent(name: str, d: BaseDistribution, trials: Sequence[FrozenTrial]) -> Parent | None:
    """Indexes the trials that asked for a parameter, if a condition may rest on it."""
    values = few_values(d)
    if not values:
        return None
    trials_at = defaultdict(set)
    for trial in trials:
        trials_at[to_coordinate(d, trial.params[name])].add(trial.number)
    return Parent(values, trials_at, {trial.number for trial in trials})


def explain(
    present: set[int], absent: set[int], parents: Mapping[str, Parent]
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


def _rule_out(parent: Parent, present: set[int], absent: set[int]) -> tuple[list[float], set[int]]:
    """Returns the parent's values that may make a child active, and the absences at those."""
    values, left = [], set()
    for value in parent.values:
        trials = parent.trials_at.get(value, set())
        if trials.isdisjoint(absent) or not trials.isdisjoint(present):
            values.append(value)
            left |= trials & absent
    return values, left
