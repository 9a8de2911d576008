"""Whether a study has tried everything that its objective can ask for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from optuna.trial import FrozenTrial, TrialState

from repel._optuna.distributions import Distributions, size, to_coordinate, to_index
from repel._optuna.layout import is_dependent


def is_covered(trials: Sequence[FrozenTrial]) -> bool:
    """Reports whether the trials prove that no combination of values is left."""
    waiting = any(t.state == TrialState.WAITING for t in trials)
    return not waiting and any(t.params for t in trials) and _is_full_tree(trials, {})


def _is_full_tree(trials: Sequence[FrozenTrial], edited: Distributions) -> bool:
    """Walks the tree of the objective's questions, given the ranges that have been edited.

    Trials that agree on all values so far go on to ask for the same parameter, in the same
    range. Every value of that range must lead to a trial that came to an end.
    """
    nodes: list[tuple[Sequence[FrozenTrial], frozenset[str]]] = [(trials, frozenset())]
    while nodes:
        group, settled = nodes.pop()
        further = [t for t in group if not settled.issuperset(t.params)]
        if not further:
            if not _is_an_end(group):
                return False
            continue
        if any(t.state == TrialState.COMPLETE and settled.issuperset(t.params) for t in group):
            return False  # something besides the values decides what is asked for
        # Any parameter that all ask for alike will do: an imported trial may have lost the order.
        ranges = {**further[-1].distributions, **edited}
        shared = [n for n in ranges if n not in settled and all(n in t.params for t in further)]
        alike = (n for n in shared if all(t.distributions[n] == ranges[n] for t in further))
        name = next(chain(alike, (n for n in shared if n in edited)), None)
        if name is None:
            return bool(shared) and _is_full_after_edit(trials, edited, shared[0])
        answers = defaultdict(list)
        for trial in further:
            answers[to_index(ranges[name], trial.params[name])].append(trial)
        answers.pop(None, None)
        if len(answers) < size(ranges[name]):
            return False
        nodes.extend((same, settled | {name}) for same in answers.values())
    return True


def _is_full_after_edit(trials: Sequence[FrozenTrial], edited: Distributions, name: str) -> bool:
    """Walks again, with the latest range of a parameter whose change no value accounts for."""
    asked = [t for t in trials if name in t.params]
    latest = asked[-1].distributions[name]
    return not is_dependent(name, asked) and _is_full_tree(trials, {**edited, name: latest})


def _is_an_end(trials: Sequence[FrozenTrial]) -> bool:
    """Reports whether trials with the same values show that the objective asks for no more.

    One that still runs may yet ask. One that failed may have been cut short by chance, so it
    takes two.
    """
    states = [trial.state for trial in trials]
    ended = TrialState.COMPLETE in states or TrialState.PRUNED in states
    return ended or states.count(TrialState.FAIL) >= 2


def failed_once(trials: Sequence[FrozenTrial]) -> FrozenTrial | None:
    """Returns a failed trial that a second run would settle: no other has had its values."""
    places = [
        {(name, to_coordinate(d, t.params[name])) for name, d in t.distributions.items()}
        for t in trials
    ]
    for trial, place in zip(trials, places, strict=True):
        if trial.state == TrialState.FAIL and sum(place <= other for other in places) == 1:
            return trial
    return None
