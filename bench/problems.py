"""Problems to minimize: COCO's BBOB functions, and tables of real experiments."""

import contextlib
import csv
import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import cocoex
import numpy as np
import pandas
from scipy.stats import qmc

import repel

START = 16  # the points that all methods share


@dataclass
class Problem:
    """A function with a known minimum, and the points that every method starts from."""

    name: str
    seed: int
    space: list[repel.Domain]
    regret: Callable[[np.ndarray], float]  # the value above the minimum
    minimum: float
    noise: float = 0

    def sobol(self, n: int) -> np.ndarray:
        """Returns the first n points of one scrambled sequence."""
        lower, upper = np.array([(d.lower, d.upper) for d in self.space]).T
        whole = np.array([isinstance(d, repel.Integer) for d in self.space])
        u = qmc.Sobol(len(self.space), rng=self.seed).random_base2((n - 1).bit_length())[:n]
        x = lower + u * (upper - lower + whole)
        return np.where(whole, np.floor(x), x)

    def observe(self, x: np.ndarray, done: int) -> np.ndarray:
        """Evaluates the points that follow `done` others. Each method meets the same errors."""
        errors = np.random.default_rng([self.seed, done]).normal(0, self.noise, len(x))
        return np.array([self.regret(row) for row in x]) + self.minimum + errors


def bbob(function: int, dim: int, instance: int) -> Problem:
    f = cocoex.BareProblem("bbob", function, dim, instance)
    space: list[repel.Domain] = [repel.Real(-5, 5)] * dim
    seed = 10_000 * instance + 100 * function + dim
    return Problem(f"f{function}", seed, space, lambda x: f(x) - f.best_value(), f.best_value())


def noisy(function: int, dim: int, instance: int) -> Problem:
    """Adds Gaussian noise, of a tenth of the median regret of the starting points."""
    p = bbob(function, dim, instance)
    p.noise = 0.1 * float(np.median([p.regret(x) for x in p.sobol(START)]))
    return p


def mixed_integer(function: int, dim: int, instance: int) -> Problem:
    suite = cocoex.Suite("bbob-mixint", f"instances:{instance}", f"dimensions:{dim}")
    f = suite.get_problem_by_function_dimension_instance(function, dim, instance)
    # This suite gives its optimum away only in a file.
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        f._best_parameter("print")
        minimum = f(np.loadtxt("._bbob_problem_best_parameter.txt"))
    space = [
        repel.Integer(int(a), int(b)) if d < f.number_of_integer_variables else repel.Real(a, b)
        for d, (a, b) in enumerate(zip(f.lower_bounds, f.upper_bounds, strict=True))
    ]
    seed = 10_000 * instance + 100 * function + dim
    # The function lives only as long as its suite.
    return Problem(f"f{function}", seed, space, lambda x, _=suite: f(x) - minimum, minimum)


def has_descriptors(domain: repel.Domain) -> bool:
    return isinstance(domain, repel.Categorical) and domain.descriptors is not None


@dataclass
class Table:
    """Experiments whose results are all known. Those are in the last column, or the last few.

    A column of text is a category. One of numbers is an integer: the rank of its level, so that
    every method sees the same space. Rows that repeat a setting are averaged.
    """

    name: str
    space: list[repel.Domain]
    x: np.ndarray
    y: np.ndarray

    @staticmethod
    def read(
        path: Path, outcomes: int = 1, descriptors: Mapping[str, str] | None = None
    ) -> "Table":
        """Reads a table, and the files of descriptors for some of its columns, by their names."""
        with path.open(newline="", encoding="utf-8-sig") as file:
            header, *rows = csv.reader(file)
        columns = list(zip(*rows, strict=True))[:-outcomes]
        results = np.array([row[-outcomes:] for row in rows], dtype=float).squeeze()
        space: list[repel.Domain] = []
        indices = []
        for name, column in zip(header, columns, strict=False):
            if name == "entry":  # a row's number
                continue
            try:
                levels, index = np.unique(np.array(column, dtype=float), return_inverse=True)
                space.append(repel.Integer(0, len(levels) - 1))
            except ValueError:
                levels, index = np.unique(column, return_inverse=True)
                file_name = (descriptors or {}).get(name)
                rows = pandas.read_csv(file_name) if file_name else None
                space.append(repel.Categorical(levels.tolist(), descriptors=rows))
            indices.append(index)
        repeats = defaultdict(list)
        for setting, result in zip(zip(*indices, strict=True), results, strict=True):
            repeats[setting].append(result)
        y = np.array([np.mean(values, axis=0) for values in repeats.values()])
        return Table(path.name, space, np.array(list(repeats), dtype=float), y)

    def described_by(self, rows: Callable[[np.ndarray], np.ndarray | None]) -> "Table":
        """Returns the table with other descriptors in place of those that it has."""
        space = [
            replace(d, descriptors=rows(np.array(d.descriptors))) if has_descriptors(d) else d
            for d in self.space
        ]
        return replace(self, space=space)

    def nearest(self, x: np.ndarray, taken: list[int]) -> int:
        """Returns the closest row that is not taken, for a method that may ask for any setting."""
        widths = np.array([getattr(d, "upper", 1) for d in self.space])
        distances = (np.minimum(np.abs(self.x - x) / widths, 1) ** 2).sum(axis=1)
        distances[taken] = np.inf
        return int(distances.argmin())
