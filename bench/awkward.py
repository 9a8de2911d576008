"""Seeded campaigns with the troubles of real ones. All minimize."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import repel

TROUBLES = ["noise", "rounding", "plateau", "penalty", "slip", "failures", "narrowed", "late"]
SPACES = ["box", "integers", "categories", "grid", "mixture", "limit"]
SHAPES = ["bowl", "ridge", "peaks", "ripples", "slope"]
OLD = 12  # the runs that every method starts from

Surface = Callable[[np.ndarray], np.ndarray]


@dataclass
class Space:
    """Parameters that run from 0 to their own upper ends."""

    kind: str
    domains: list[repel.Domain]
    uppers: np.ndarray

    @staticmethod
    def make(kind: str, rng: np.random.Generator) -> "Space":
        dim = int(rng.integers(3 if kind in ("mixture", "grid") else 2, 7))
        domains: list[repel.Domain] = [repel.Real(0, 1)] * dim
        if kind == "integers":
            domains[::2] = [repel.Integer(0, int(rng.integers(5, 200))) for _ in domains[::2]]
        elif kind == "grid":
            domains = [repel.Integer(0, int(rng.integers(5, 12))) for _ in domains]
        elif kind == "categories":
            domains[-1] = repel.Categorical(list("abcdef"[: rng.integers(2, 7)]))
        uppers = [
            len(d.names) - 1 if isinstance(d, repel.Categorical) else d.upper for d in domains
        ]
        return Space(kind, domains, np.array(uppers, dtype=float))

    @property
    def whole(self) -> np.ndarray:
        return np.array([not isinstance(d, repel.Real) for d in self.domains])

    def constraints(self) -> list[repel.Constraint]:
        if self.kind not in ("mixture", "limit"):
            return []
        terms = {f"x{d}": 1.0 for d in range(len(self.domains))}
        return [repel.Constraint(terms, 1, equal=self.kind == "mixture")]

    def uniform(self, n: int, rng: np.random.Generator) -> np.ndarray:
        dim = len(self.domains)
        if self.constraints():
            return rng.dirichlet(np.ones(dim + (self.kind == "limit")), n)[:, :dim]
        x = rng.random((n, dim)) * (self.uppers + self.whole)
        return np.where(self.whole, np.floor(x), x)

    def mend(self, x: np.ndarray) -> np.ndarray:
        """Scales points into the constraint, for a method that cannot be told of it."""
        if not self.constraints():
            return x
        sums = x.sum(axis=1, keepdims=True)
        return x / (sums if self.kind == "mixture" else np.maximum(sums, 1))


def surface(shape: str, centres: np.ndarray, rng: np.random.Generator) -> Surface:
    """Returns a function on the unit scale that is lowest at or near the first centre."""
    dim = centres.shape[1]
    weights = 10 ** rng.uniform(-1, 0, dim)
    turn = np.linalg.qr(rng.normal(size=(dim, dim)))[0]

    def squares(u: np.ndarray, centre: int = 0) -> np.ndarray:
        return (u - centres[centre]) ** 2 @ weights

    surfaces: dict[str, Surface] = {
        "bowl": squares,
        "ridge": lambda u: ((u - centres[0]) @ turn) ** 2 @ np.geomspace(1, 100, dim),
        "peaks": lambda u: -sum(0.7**i * np.exp(-25 * squares(u, i)) for i in range(len(centres))),
        "ripples": lambda u: squares(u) - 0.01 * np.cos(30 * (u - centres[0])).mean(axis=1),
        "slope": lambda u: u @ (weights * turn[0]) + 0.2 * squares(u),
    }
    return surfaces[shape]


class Campaign:
    """A function whose values lie mostly from -100 to 0, as a yield's negative does."""

    def __init__(self, seed: int, number: int) -> None:
        self.number, self.seed = number, 1000 * seed + number
        rng = np.random.default_rng([seed, number])
        self.space = Space.make(SPACES[number % len(SPACES)], rng)
        self.shape = str(rng.choice(SHAPES))
        self.troubles = [t for t in TROUBLES if rng.random() < 0.3]
        if self.space.kind == "mixture" and "narrowed" in self.troubles:
            self.troubles.remove("narrowed")  # one share cannot leave its range alone
        self.batch = int(rng.choice([1, 4, 8]))
        self.runs = int(rng.choice([32, 48, 80]))

        uppers, self.sample = self.space.uppers, self.space.uniform(20_000, rng)
        centres = self.sample[:3] / uppers
        self.old = self.space.uniform(OLD, rng)
        if "narrowed" in self.troubles:  # the best place, and a third of the old runs, are beyond
            centres[0, 0] = 1.25
            self.old[::3, 0] = np.ceil(uppers[0] * rng.uniform(11, 15, OLD // 3)) / 10
            self.old[0, 1:] = self.sample[0, 1:]
        self._surface = surface(self.shape, centres, rng)
        raw = self._surface(self.sample / uppers)
        self._lowest = raw.min()
        self._highest = np.quantile(raw, 0.15 if "plateau" in self.troubles else 0.99)
        self._noise = rng.choice([1, 3, 10]) * ("noise" in self.troubles)
        self._step = rng.choice([0.1, 1, 5])
        self._penalty = rng.choice([1e4, 1e6, 2**31 - 1])
        # Trials crash on one side of a plane, and fail on one side of another.
        self._planes = rng.normal(size=(len(uppers), 2))
        self._edges = np.quantile(self.sample / uppers @ self._planes, 0.8, axis=0)

    def __str__(self) -> str:
        space = f"{self.space.kind} in {len(self.space.domains)}-D"
        return ", ".join([space, self.shape, f"{self.runs} runs by {self.batch}", *self.troubles])

    def truth(self, x: np.ndarray) -> np.ndarray:
        """Returns the values without their errors, and infinity where a trial fails or crashes."""
        u = x / self.space.uppers
        y = 100 * (self._surface(u) - self._highest) / (self._highest - self._lowest)
        y = np.minimum(y, 0) if "plateau" in self.troubles else y
        return np.where(self._beyond(u, "penalty") | self._beyond(u, "failures"), np.inf, y)

    def observe(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        y = self.truth(x) + rng.normal(0, self._noise, len(x))
        y = np.round(y / self._step) * self._step if "rounding" in self.troubles else y
        return np.where(self._beyond(x / self.space.uppers, "penalty"), self._penalty, y)

    def old_results(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the results of the old runs as they were measured, and as they were typed."""
        measured = self.observe(self.old, np.random.default_rng(self.seed))
        typed = measured.copy()
        if "slip" in self.troubles:
            typed[np.argsort(measured)[OLD // 3]] *= 10
        return measured, typed

    def _beyond(self, u: np.ndarray, trouble: str) -> np.ndarray:
        side = int(trouble == "penalty")
        return (u @ self._planes[:, side] > self._edges[side]) & (trouble in self.troubles)
