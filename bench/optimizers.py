"""Repel and Optuna's samplers behind one interface. All minimize."""

import warnings
from typing import Protocol

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)

import repel

optuna.logging.set_verbosity(optuna.logging.ERROR)
warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)


class Optimizer(Protocol):
    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        """Takes the results of the starting points, or of the last batch as it was run."""

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        """Returns a batch. A method that cannot keep to the candidates ignores them."""


class Repel:
    def __init__(self, client: repel.Client, space: list[repel.Domain], seed: int) -> None:
        names = {f"x{d}": domain for d, domain in enumerate(space)}
        self.session = client.create_session(names, goal="minimize", seed=seed)
        self.batch: repel.Points | None = None

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        if self.batch is None:
            self.session.add(x, y)
        else:
            self.session.report(self.batch.ids, y)

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        self.batch = self.session.draw(n, candidates=candidates)
        return self.batch.x


class Optuna:
    """Asks for a batch's trials while the earlier ones are running, which both samplers heed."""

    def __init__(self, name: str, space: list[repel.Domain], seed: int) -> None:
        samplers = {
            "GPSampler": lambda: optuna.samplers.GPSampler(seed=seed),
            "TPE": lambda: optuna.samplers.TPESampler(
                seed=seed, multivariate=True, constant_liar=True
            ),
        }
        self.study = optuna.create_study(sampler=samplers[name]())
        self.space = {f"x{d}": distribution(domain) for d, domain in enumerate(space)}
        self.batch: list[optuna.Trial] = []

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        # What was run may differ from what was asked for, so it enters as new trials.
        for trial in self.batch:
            self.study.tell(trial, state=optuna.trial.TrialState.FAIL)
        for row, value in zip(x, y, strict=True):
            params = {
                name: d.to_external_repr(float(v))
                for (name, d), v in zip(self.space.items(), row, strict=True)
            }
            self.study.add_trial(
                optuna.create_trial(params=params, distributions=self.space, value=value)
            )

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        self.batch = [self.study.ask(self.space) for _ in range(n)]
        return np.array([[t.params[name] for name in self.space] for t in self.batch], dtype=float)


def distribution(domain: repel.Domain) -> BaseDistribution:
    if isinstance(domain, repel.Categorical):
        return CategoricalDistribution(range(len(domain.names)))
    if isinstance(domain, repel.Integer):
        return IntDistribution(domain.lower, domain.upper)
    return FloatDistribution(domain.lower, domain.upper)
