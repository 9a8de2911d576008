"""Repel, Optuna's samplers and CMA-ES behind one interface. All minimize.

With several outcomes, a row of results holds the objectives, and then those that must be at most 0.
"""

import warnings
from typing import Protocol

import cmaes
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

    def recommend(self) -> np.ndarray | None:
        """Returns the run to trust, or None if that is simply the one of the best reading."""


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

    def recommend(self) -> np.ndarray | None:
        best = self.session.best()
        return None if best is None else best.x


class RepelOutcomes(Repel):
    def __init__(
        self,
        client: repel.Client,
        space: list[repel.Domain],
        seed: int,
        objectives: int,
        limits: int,
    ) -> None:
        super().__init__(client, space, seed)
        self.names = [f"y{k}" for k in range(objectives + limits)]
        self.session.update(
            goal=dict.fromkeys(self.names[:objectives], "minimize"),
            require=dict.fromkeys(self.names[objectives:], (None, 0)),
        )

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        super().tell(x, dict(zip(self.names, y.T, strict=True)))


class Released(Repel):
    """A server of the last release, which names no run to trust."""

    def recommend(self) -> None:
        return None


class CMAES:
    """Starts from the best starting point, with Optuna's step size. A batch is a generation."""

    def __init__(self, space: list[repel.Domain], seed: int) -> None:
        self.bounds, self.seed = np.array([(d.lower, d.upper) for d in space]), seed
        self.start = np.empty(0)
        self.strategy: cmaes.CMA | None = None

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        if self.strategy is None:
            self.start = x[y.argmin()]
        else:
            self.strategy.tell(list(zip(x, y, strict=True)))

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        if self.strategy is None:
            step = np.ptp(self.bounds, axis=1).min() / 6
            self.strategy = cmaes.CMA(
                self.start, step, self.bounds, seed=self.seed, population_size=n
            )
        return np.array([self.strategy.ask() for _ in range(n)])

    def recommend(self) -> None:
        return None


class Optuna:
    """Asks for a batch's trials while the earlier ones are running, which both samplers heed."""

    def __init__(
        self, name: str, space: list[repel.Domain], seed: int, objectives: int = 1, limits: int = 0
    ) -> None:
        samplers = {
            "GPSampler": lambda: optuna.samplers.GPSampler(seed=seed),
            "TPE": lambda: optuna.samplers.TPESampler(
                seed=seed, multivariate=True, constant_liar=True
            ),
        }
        directions = ["minimize"] * objectives
        self.study = optuna.create_study(sampler=samplers[name](), directions=directions)
        self.objectives, self.limits = objectives, [str(k) for k in range(limits)]
        self.space = {f"x{d}": distribution(domain) for d, domain in enumerate(space)}
        self.batch: list[optuna.Trial] = []

    def tell(self, x: np.ndarray, y: np.ndarray) -> None:
        # What was run may differ from what was asked for, so it enters as new trials.
        for trial in self.batch:
            self.study.tell(trial, state=optuna.trial.TrialState.FAIL)
        for row, results in zip(x, y.reshape(len(x), -1).tolist(), strict=True):
            params = {
                name: d.to_external_repr(float(v))
                for (name, d), v in zip(self.space.items(), row, strict=True)
            }
            values, limited = results[: self.objectives], results[self.objectives :]
            constraints = dict(zip(self.limits, limited, strict=True))
            self.study.add_trial(
                optuna.create_trial(
                    params=params, distributions=self.space, values=values, constraints=constraints
                )
            )

    def ask(self, n: int, candidates: np.ndarray | None = None) -> np.ndarray:
        self.batch = [self.study.ask(self.space) for _ in range(n)]
        return np.array([[t.params[name] for name in self.space] for t in self.batch], dtype=float)

    def recommend(self) -> None:
        return None


def distribution(domain: repel.Domain) -> BaseDistribution:
    if isinstance(domain, repel.Categorical):
        return CategoricalDistribution(range(len(domain.names)))
    if isinstance(domain, repel.Integer):
        return IntDistribution(domain.lower, domain.upper)
    return FloatDistribution(domain.lower, domain.upper)
