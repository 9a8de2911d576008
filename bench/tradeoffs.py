"""Public problems with several outcomes, from BoTorch and pymoo, and their true Pareto fronts.

A row of results holds the objectives, which are minimized, and then those that must be at most 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import moocore
import numpy as np
import pymoo.core.problem
import pymoo.optimize
import pymoo.problems
import torch
from botorch.test_functions import multi_objective, synthetic
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.algorithms.soo.nonconvex.de import DE
from scipy.stats import qmc

import repel
from harness import kept

FLOOR = 1e-6  # a smaller regret counts as solved: the fronts are known no better


def feasible(y: np.ndarray, objectives: int) -> np.ndarray:
    """Returns the objectives of the rows that meet the limits."""
    return y[(y[:, objectives:] <= 0).all(axis=1), :objectives]


class Yardstick:
    """Measures regret: the share of the true front's hypervolume that some results miss.

    The reference point lies a tenth of the true front's span beyond its worst. For one objective
    it is the worst value that is known to meet the limits.
    """

    def __init__(self, known: np.ndarray) -> None:
        front = moocore.filter_dominated(known) if known.shape[1] > 1 else known
        self.ideal = front.min(axis=0)
        self.reference = front.max(axis=0) + 0.1 * np.ptp(front, axis=0) * (known.shape[1] > 1)
        self.whole = self.volume(front)

    def volume(self, y: np.ndarray) -> float:
        y = (y - self.ideal) / (self.reference - self.ideal)
        y = y[(y < 1).all(axis=1)]
        if len(y) == 0:
            return 0
        return 1 - y.min() if y.shape[1] == 1 else moocore.hypervolume(y, ref=np.ones(y.shape[1]))

    def regret(self, y: np.ndarray) -> float:
        return max(1 - self.volume(feasible(y, len(self.ideal))) / self.whole, FLOOR)


@dataclass
class Problem:
    name: str
    bounds: np.ndarray  # a row of lower ones, and a row of upper ones
    objectives: int
    limits: int
    evaluate: Callable[[np.ndarray], np.ndarray]

    @property
    def space(self) -> list[repel.Domain]:
        return [repel.Real(lower, upper) for lower, upper in self.bounds.T.tolist()]

    def sobol(self, n: int, seed: int) -> np.ndarray:
        u = qmc.Sobol(self.bounds.shape[1], rng=seed).random_base2((n - 1).bit_length())[:n]
        return qmc.scale(u, *self.bounds)

    @cached_property
    def yardstick(self) -> Yardstick:
        return Yardstick(np.array(kept(f"front of {self.name}", self.solve)))

    def solve(self) -> list[list[float]]:
        """Returns the ends of the feasible values, or the front, among 150,000 evaluations."""
        seen, outer = [], self

        class Recorded(pymoo.core.problem.Problem):
            def _evaluate(self, x: np.ndarray, out: dict, *_: object, **__: object) -> None:
                seen.append(outer.evaluate(x))
                out["F"], out["G"] = np.hsplit(seen[-1], [outer.objectives])

        lower, upper = self.bounds
        task = Recorded(len(lower), self.objectives, self.limits, xl=lower, xu=upper)
        search = NSGA2(pop_size=500) if self.objectives > 1 else DE(pop_size=100, CR=0.9)
        pymoo.optimize.minimize(task, search, ("n_eval", 150_000), seed=1)
        y = feasible(np.vstack(seen), self.objectives)
        return moocore.filter_dominated(y).tolist() if y.shape[1] > 1 else [[y.min()], [y.max()]]


def from_botorch(name: str, **options: int) -> Problem:
    f = (getattr(multi_objective, name, None) or getattr(synthetic, name))(**options)
    objectives, limits = getattr(f, "num_objectives", 1), getattr(f, "num_constraints", 0)
    bounds = f.bounds.numpy()

    def evaluate(x: np.ndarray) -> np.ndarray:
        at = torch.tensor(np.clip(x, *bounds))
        y = f.evaluate_true(at).reshape(len(x), objectives)
        return (torch.hstack([y, -f.evaluate_slack_true(at)]) if limits else y).numpy()

    return Problem(
        f"{name} ({f.dim}, {objectives}, {limits})", bounds, objectives, limits, evaluate
    )


def from_pymoo(name: str) -> Problem:
    f = pymoo.problems.get_problem(name)

    def evaluate(x: np.ndarray) -> np.ndarray:
        return np.hstack(f.evaluate(x, return_values_of=["F", "G"]))

    title = f"{name} ({f.n_var}, {f.n_obj}, {f.n_ieq_constr})"
    return Problem(title, np.array([f.xl, f.xu]), f.n_obj, f.n_ieq_constr, evaluate)


def published() -> dict[str, list[Problem]]:
    return {
        "Several objectives": [
            from_botorch("ZDT2", dim=6),
            from_botorch("ZDT3", dim=6),
            from_botorch("GMM", num_objectives=3),
            from_botorch("DTLZ7", dim=6, num_objectives=3),
            from_botorch("Penicillin"),
            from_botorch("CarSideImpact"),
        ],
        "Several objectives and limits": [
            *map(from_botorch, ["BNH", "SRN", "DiscBrake", "WeldedBeam"]),
            from_botorch("MW7", dim=4),
            from_botorch("C2DTLZ2", dim=5, num_objectives=3),
        ],
        "One objective and limits": [
            *map(from_botorch, ["ConstrainedGramacy", "ConstrainedHartmann", "PressureVessel"]),
            *map(from_botorch, ["WeldedBeamSO", "TensionCompressionString", "SpeedReducer"]),
        ],
    }


def for_tuning() -> dict[str, list[Problem]]:
    return {
        "Several objectives": [
            *map(from_botorch, ["BraninCurrin", "VehicleSafety"]),
            from_botorch("ZDT1", dim=5),
            from_botorch("DTLZ2", dim=6, num_objectives=3),
            from_pymoo("kursawe"),
        ],
        "Several objectives and limits": [
            *map(from_botorch, ["ConstrainedBraninCurrin", "CONSTR", "OSY"]),
            *map(from_pymoo, ["tnk", "carside"]),
        ],
        "One objective and limits": list(map(from_pymoo, ["g4", "g6", "g8", "g9", "g24"])),
    }
